"""From a batch of MQTT messages to the engine's inputs, in their order."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from lifeleft.engine.engine import Engine
from lifeleft.engine.inputs import Input, Offline, Readings
from lifeleft.mqtt.messages import REDELIVERED, RETAINED, Message, Messages
from lifeleft.mqtt.topics import Topics
from lifeleft.outputs.acknowledgements import Acknowledgement
from lifeleft.rejections import Rejection
from lifeleft.service.events import read_event
from lifeleft.sources.decoded import Decoded
from lifeleft.sources.decoder import Decoder
from lifeleft.sources.scanning.merging import merged
from lifeleft.sources.scanning.scanner import Scanner
from lifeleft.store.receipts import Receipt, Receipts

_MOST_READINGS = 2_000  # held as Python objects at once


def _own_topic(topic: str, topics: Topics, engine: Engine) -> str | None:
    if not topics.is_own(topic):
        topic = topics.restored(topic, lambda name, device: engine.monitors[name].row_of(device) is not None)
    return topic if topics.is_own(topic) else None


class Inbox:
    """One batch. Read `inputs` to its end before using the rest."""

    def __init__(self, messages: Iterable[Message], first: float, last: float) -> None:
        self._messages = messages if isinstance(messages, Messages) else Messages(messages)
        self._first, self._last, self._fingerprints = first, last, self._messages.fingerprints()
        self.decoded = Decoded()
        self.lag: float | None = None  # of the last reading that has a time, behind that time
        self.has_repeats = False
        self._seen: set[tuple[int, str, bytes]] | None = None
        self._flushed = 0  # messages
        self._places: list[int] = []  # the message of each decoded reading

    def inputs(
        self,
        decoder: Decoder,
        scanner: Scanner | None,
        engine: Engine,
        topics: Topics,
        monitors: Sequence[str],
        receipts: Receipts,
    ) -> Iterator[Input | Acknowledgement]:
        """`monitors` are those whose events are wanted."""
        decoded, decode, roots, now = self.decoded, decoder.decode, topics.roots, self._last
        fields, places = engine.fields, self._places
        left_over = scanner.left_over(self._messages, now, decoded) if scanner else enumerate(self._messages)
        for place, (topic, payload, packet_id, flags) in left_over:
            if flags & REDELIVERED and self._is_repeat(place, (packet_id, topic, payload), receipts):
                detail = "the broker sent a message again that was already taken"
                decoded.rejections.append(Rejection("duplicate", detail, topic, payload))
            elif topic.startswith(roots) and (own := _own_topic(topic, topics, engine)):
                target = topics.event_target(own)
                # An empty payload only clears a retained event.
                if target and target[0] in monitors and payload:
                    yield from self._flush(scanner, fields, place)
                    event = read_event(*target, payload, now, bool(flags & RETAINED), engine.latest_time)
                    if isinstance(event, Rejection):
                        decoded.rejections.append(event._replace(topic=topic, payload=payload))
                    else:
                        yield event
            else:
                decode(topic, payload, now, flags & RETAINED != 0, decoded)
                places += [place] * (len(decoded.readings) - len(places))
                if decoded.deaths or len(places) > _MOST_READINGS:
                    yield from self._flush(scanner, fields, place)
        yield from self._flush(scanner, fields, len(self._messages))

    def _is_repeat(self, place: int, message: tuple[int, str, bytes], receipts: Receipts) -> bool:
        """NATS and EMQX send again on a live connection, so the first copy may be in this very batch."""
        if self._seen is None:
            self._seen = {(each[2], each[0], each[1]) for each in self._messages if not each[3] & REDELIVERED}
        if message[0] and message in self._seen:
            self.has_repeats = True
            return True
        self._seen.add(message)
        return int(self._fingerprints[place]) in receipts

    def _flush(self, scanner: Scanner | None, fields: Sequence[str], end: int) -> Iterator[Input]:
        """The readings so far, with those that were scanned before the message `end`."""
        decoded, found, readings = self.decoded, self.decoded.readings.copy(), None
        future = decoded.future_times
        if scanner and (scanner.columns.devices[self._flushed : end] >= 0).any():
            both = merged(scanner, self._flushed, end, found, self._places)
            arrivals = Readings.evenly(len(both.devices), self._first, self._last)
            readings = Readings(
                both.devices, both.stamps, arrivals, fields, both.values, False, both.originals
            )
            future = {int(both.positions[index]): time for index, time in future.items()}
        elif found:
            readings = Readings.gather(found, fields, self._first, self._last)
        if readings:
            self._first = float(readings.arrivals[-1])
            if len(timed := readings.stamps[~np.isnan(readings.stamps)]):
                self.lag = self._last - float(timed[-1])
            yield readings.with_future_times(future)
        self._flushed = end
        decoded.future_times.clear()
        decoded.readings.clear()
        self._places.clear()
        yield from map(Offline, decoded.deaths)
        decoded.deaths.clear()

    def receipt(self) -> Receipt:
        """What it takes to know these messages again."""
        return Receipt(len(self._messages), self._fingerprints)
