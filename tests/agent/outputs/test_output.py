"""A further output needs only the one interface to get every alert, durably and apart from MQTT."""

import json
import math

from lifeleft.outputs.notices import DeviceRemoved
from tests.fixtures.gateway import Gateway


class Recorder:
    name, due, busy = "recorder", math.inf, False

    def __init__(self, outbox):
        self.outbox, self.received, self.sent = outbox, [], []

    def render(self, notice):
        return [("log", b'{"state": "removed"}' if isinstance(notice, DeviceRemoved) else notice.payload)]

    def prepare(self, commit):
        commit.delivered += self.sent
        self.sent = []

    def wake(self, new_messages):
        pass

    def deliver(self, engine, flush):
        for number, _, payload in self.outbox.waiting(self.name, 0, 10):
            self.received.append(json.loads(payload)["state"])
            self.sent.append(number)


def test_an_output_gets_its_messages_after_a_restart_and_until_it_confirms_them(tmp_path):
    with Gateway(tmp_path) as gateway:
        gateway.pipeline.outputs.append(Recorder(gateway.pipeline.store.outbox))
        gateway.wear({"pump": 90})
        gateway.report("forget", "pump")
    with Gateway(tmp_path) as gateway:
        pipeline, outbox = gateway.pipeline, gateway.pipeline.store.outbox
        pipeline.outputs.append(recorder := Recorder(outbox))
        recorder.deliver(pipeline.engine, flush=False)
        pipeline.commit()
        assert recorder.received == ["firing", "resolved", "removed"]
        assert not outbox.waiting("recorder", 0, 10)
        assert len(outbox.waiting("mqtt", 0, 99)) == outbox.size > 2
