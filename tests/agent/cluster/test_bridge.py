"""The bridge's commit, with a list in the place of Kafka, so that it can be stopped at an exact point."""

import contextlib
import json
from types import SimpleNamespace
from unittest import mock

import pytest
from confluent_kafka import KafkaError

from lifeleft.cluster import bridge
from lifeleft.cluster.kafka import Kafka
from lifeleft.cluster.share import Share
from lifeleft.config.load import load_config
from lifeleft.engine.engine import Engine
from lifeleft.engine.history import NoHistory
from lifeleft.engine.results import Results
from lifeleft.monitors import load_monitors
from lifeleft.mqtt.messages import REDELIVERED
from lifeleft.outputs.prometheus.agent_metrics import render_agent
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.service.inbox import Inbox
from lifeleft.store.store import open_store
from tests.fixtures.local_agent import write_config


class KilledError(Exception):
    pass


@contextlib.contextmanager
def relay(folder, produce, outputs=()):
    config = load_config(write_config(folder, "mqtt://127.0.0.1:1", '[cluster]\nbrokers = "unused"'))
    consumer, statistics = mock.Mock(**{"consume.return_value": outputs}), AgentStatistics()
    producer = SimpleNamespace(produce=produce, flush=lambda _: 0)
    with (
        open_store(config.state.dir, 0) as store,
        mock.patch.object(bridge, "Producer", return_value=producer),
    ):
        kafka = Kafka(config.cluster, "inputs", "outputs", 1)
        yield bridge._Relay(store, config, load_monitors(config), statistics, kafka, consumer), statistics


@pytest.mark.parametrize("written", [1, 3, 5])
def test_untimed_readings_count_once_wherever_the_bridge_is_killed(tmp_path, written):
    records = []

    def produce(_, value, key):
        records.append((0, key, value))
        if len(records) == written:
            raise KilledError

    def take(pipeline, flags):
        batch = [
            ("plant/a/data", json.dumps({"vib": 2 + at / 100}).encode(), at, flags) for at in range(1, 6)
        ]
        pipeline.commit()
        pipeline.take(Inbox(batch, pipeline.now() - 0.001, pipeline.now()))
        pipeline.commit()

    with relay(tmp_path, produce) as (pipeline, _), pytest.raises(KilledError):
        take(pipeline, 0)
    with relay(tmp_path, produce) as (pipeline, _):
        take(pipeline, REDELIVERED)
    results, rejections = Results(), []
    Share(Engine(load_monitors(pipeline.config), 10, NoHistory()), {0: []}).take(records, results, rejections)
    assert (len(records), len(rejections), results.accepted) == (written + 5, written, {"wear": 5})


def test_an_error_record_is_counted_and_logged_once(tmp_path, caplog):
    record = SimpleNamespace(error=lambda: KafkaError(KafkaError.TOPIC_AUTHORIZATION_FAILED))
    with relay(tmp_path, None, [record] * 3) as (pipeline, statistics):
        pipeline.commit()
    assert b"lifeleft_kafka_errors_total 3.0" in render_agent(statistics, {}, {}, 0)
    assert caplog.text.count("Topic authorization failed") == 1
