"""The engine as a sink of Quix Streams.

Quix hands over one record at a time, and the engine is cheap only by the batch. So records are gathered
until a checkpoint, whose first step is to flush its sinks. What the flush writes to the stores and to the
outputs is then committed in one Kafka transaction with the offsets.
"""

import logging
import threading
import time
from collections.abc import Iterable
from typing import Any, cast

from confluent_kafka import KafkaException
from quixstreams import Application
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.exceptions import QuixException
from quixstreams.sinks.base import BaseSink
from quixstreams.state.rocksdb import RocksDBStorePartition

from lifeleft.cluster.kafka import Kafka, client_options, consumer_options, explain, prepare, settings_of
from lifeleft.cluster.probes import routes
from lifeleft.cluster.share import Record, Share, Writes
from lifeleft.config.schema import Config
from lifeleft.engine.engine import Engine
from lifeleft.engine.history import NoHistory
from lifeleft.engine.results import Results
from lifeleft.engine.spec import MonitorSpec
from lifeleft.errors import InputError
from lifeleft.mqtt.topics import Topics
from lifeleft.outputs.acknowledgements import AlertRecords
from lifeleft.outputs.http.server import serve
from lifeleft.outputs.http.view import View
from lifeleft.outputs.mqtt.estimates import EstimatePublisher
from lifeleft.outputs.mqtt.messages import retained_messages
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.rejections import Rejection
from lifeleft.service.compiling import reporting_compilation
from lifeleft.service.logs import set_up_logs
from lifeleft.service.pipeline import log_changes
from lifeleft.service.systemd import Notifier
from lifeleft.store.database import lock_folder
from lifeleft.store.learning import LearningState

log = logging.getLogger(__name__)

_MOST_IN_BATCH = 50_000
# A dead worker's open transaction holds up every reader until it times out.
_TRANSACTION_TIMEOUT_MS = 30_000


class _EngineSink(BaseSink):
    """Also the `Running` engine that the HTTP threads read."""

    store = None
    alert_records = AlertRecords({})

    def __init__(
        self,
        frame: StreamingDataFrame,
        outputs: str,
        config: Config,
        specs: list[MonitorSpec],
        statistics: AgentStatistics,
    ) -> None:
        super().__init__()
        self.config, self.lock = config, threading.RLock()
        self.learning: dict[str, LearningState] = {}  # a worker has no lives to learn from
        self._specs, self._statistics = specs, statistics
        self._context, self._stream = frame.processing_context, frame.stream_id
        frame.register_store()
        self._store = self._context.state_manager.get_store(self._stream)
        self._outputs, self._topics = outputs, Topics(config.mqtt.prefix, config.mqtt.discovery_prefix)
        self._estimates = EstimatePublisher(self._publish, config.mqtt.client_id or "", config)
        self._idle = Engine(specs, 1, NoHistory())
        self._idle.warm_up()
        self._share, self._partitions = Share(self._idle, {}), dict(self._store.partitions)
        self._records: list[Record] = []
        self._uncounted: tuple[Results, list[Rejection]] = Results(), []

    @property
    def _is_current(self) -> bool:
        """A partition that is taken away and given back is a new object, so this notices that too."""
        return self._partitions == self._store.partitions

    def latest_waveform(self, device: str) -> None:
        """The bridge analyses waveforms, and sends on only their indicators."""

    @property
    def engine(self) -> Engine:
        return self._share.engine if self._is_current else self._idle

    def add(
        self, value: Any, key: Any, timestamp: int, headers: Any, topic: str, partition: int, offset: int
    ) -> None:
        if not self._records:
            self._begin_batch()
        self._records.append((partition, key, value))

    def _begin_batch(self) -> None:
        """The last checkpoint is through, and so is any recovery of the stores."""
        log_changes(self._uncounted[0])
        self._statistics.count(*self._uncounted)
        self._uncounted = Results(), []
        if self._is_current:
            return
        partitions = dict(self._store.partitions)
        stored = {
            number: cast(RocksDBStorePartition, each).iter_items(b"") for number, each in partitions.items()
        }
        self._share = Share(self._idle, {})  # frees the old devices first
        self._share = Share(Engine(self._specs, self.config.limits.devices, NoHistory()), stored)
        self._partitions = partitions
        devices = sum(len(state.visible()) for state in self.engine.monitors.values())
        log.info(
            "working on partitions %s, with %d devices", ", ".join(map(str, sorted(partitions))), devices
        )

    def flush(self) -> None:
        if not self._records:
            return
        if not self._is_current:
            raise InputError(
                "Kafka gave this worker's partitions to another while it was out of touch; start it again"
            )
        records, self._records, began = self._records, [], time.monotonic()
        results, rejections = self._uncounted
        with self.lock:
            self._write(self._share.take(records, results, rejections))
            for notice in self._share.notices:
                self._publish(retained_messages(notice, self._topics))
            self._estimates.wake()
            self._statistics.estimates += self._estimates.send(self.engine)
        self._statistics.messages += len(records)
        self._statistics.batch_seconds.observe(time.monotonic() - began)

    def on_paused(self) -> None:
        self._records = []

    def _publish(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Keyed by their MQTT topic, for a bridge to pass on."""
        for topic, payload in messages:
            self._context.producer.produce(self._outputs, payload, topic.encode())

    def _write(self, writes: Writes) -> None:
        for partition, changes in writes.items():
            transaction = self._context.checkpoint.get_store_transaction(self._stream, partition)
            for key, value in changes.items():
                if value is None:
                    transaction.delete(key, prefix=b"")
                else:
                    transaction.set_bytes(key, value, prefix=b"")


def _application(kafka: Kafka, config: Config) -> Application:
    settings, options = kafka.settings, client_options(kafka.settings)
    return Application(
        settings.brokers,
        consumer_group=f"{settings.name}.workers",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=settings.commit_every,
        commit_every=_MOST_IN_BATCH,
        consumer_poll_timeout=min(settings.commit_every, 1.0),
        producer_extra_config={"transaction.timeout.ms": _TRANSACTION_TIMEOUT_MS} | options,
        consumer_extra_config=consumer_options(settings) | options,
        state_dir=config.state.dir,
        loglevel=None,
    )


def _beat(sink: _EngineSink, statistics: AgentStatistics) -> None:
    """Quix has no hook for an idle loop, so a worker counts as alive unless it is stuck in a batch."""
    notifier = Notifier()
    notifier.send("READY=1")
    while True:
        with sink.lock:
            statistics.heartbeat = time.monotonic()
        notifier.alive("working")
        time.sleep(min(notifier.feed_every, 1.0))


def run_worker(config: Config, specs: list[MonitorSpec]) -> None:
    """Until SIGTERM or SIGINT, which Quix handles."""
    settings, statistics = settings_of(config), AgentStatistics()
    if config.mqtt.home_assistant and not config.mqtt.client_id:
        raise InputError("in a cluster, home_assistant needs the bridge's client_id in [mqtt]")
    set_up_logs(config.log)
    view = View(statistics)
    with (
        reporting_compilation(statistics, Notifier()),
        lock_folder(config.state.dir),
        serve(config.http, routes(view)) as url,
    ):
        log.info("the worker is starting; metrics at %s", url)
        kafka = prepare(settings)
        try:
            application = _application(kafka, config)
            frame = application.dataframe(application.topic(kafka.inputs, value_deserializer="bytes"))
            frame.sink(sink := _EngineSink(frame, kafka.outputs, config, specs, statistics))
            view.pipeline, statistics.problem, statistics.connected = sink, None, True
            threading.Thread(target=_beat, args=[sink, statistics], daemon=True).start()
            application.run()
        except KafkaException as error:
            raise explain(settings, error.args[0]) from None
        except QuixException as error:
            raise InputError(f"the worker had to stop, and another will take over: {error}") from None
    log.info("stopped")
