"""The bridge is the agent with its engine left empty: inputs go to Kafka, and outputs come back from it."""

import contextlib
import logging
import time
from collections.abc import Callable, Mapping, Reversible

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer

from lifeleft.cluster import wire
from lifeleft.cluster.kafka import Kafka, client_options, consumer_options, explain, prepare, settings_of
from lifeleft.cluster.origins import Batch
from lifeleft.cluster.probes import routes
from lifeleft.config.schema import Config
from lifeleft.engine.inputs import Announced, ClockJump, Input, Rebuild, Tick
from lifeleft.engine.spec import MonitorSpec
from lifeleft.outputs.http.server import serve
from lifeleft.outputs.http.view import View
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.service.agent import Agent
from lifeleft.service.compiling import reporting_compilation
from lifeleft.service.logs import set_up_logs
from lifeleft.service.pipeline import Pipeline, StalledError
from lifeleft.service.signals import Signals
from lifeleft.service.systemd import Notifier
from lifeleft.store.outbox import OutboxMessage
from lifeleft.store.store import Commit, Store, open_store

log = logging.getLogger(__name__)

_MOST_IN_OUTBOX = 5000
_FLUSH_SECONDS = 3.0
_LOG_EVERY_SECONDS = 60.0
_BATCH_KEY = "kafka_batch"


class _Relay(Pipeline):
    """`outputs` is subscribed to what the workers publish."""

    scans = False  # each reading becomes a record of its own anyway

    def __init__(
        self,
        store: Store,
        config: Config,
        specs: list[MonitorSpec],
        statistics: AgentStatistics,
        kafka: Kafka,
        outputs: Consumer,
    ) -> None:
        self._kafka, self._outputs = kafka, outputs
        self._refused: KafkaError | None = None
        self._logged: dict[int, float] = {}  # when each error code may be logged again
        # No time limit and no bound: the agent reads nothing more until a batch is through.
        unbounded = {"message.timeout.ms": 0, "queue.buffering.max.messages": 0}
        ordered = {"enable.idempotence": True, "partitioner": "murmur2", "on_delivery": self._note_delivery}
        self._producer = Producer(client_options(kafka.settings) | unbounded | ordered)
        super().__init__(store, config, specs, statistics)
        statistics.kafka_errors = 0
        self._batch = Batch(self.own_client_id, store.meta(_BATCH_KEY))
        self._dotted: dict[str, dict[str, None]] = {}

    def apply(self, given: Input) -> None:
        if isinstance(given, Tick):
            for partition in range(self._kafka.partitions):
                self._producer.produce(self._kafka.inputs, wire.encode_tick(given), partition=partition)
            self._producer.poll(0)
        elif not isinstance(given, ClockJump | Rebuild | Announced):  # which concern only this bridge
            for device, record in wire.encode(given, self._batch.next_origin):
                self._batch.records.append((device, record.decode()))
            # A batch's receipt, which tells a redelivery, is journalled only along with some input.
            self.pending.inputs[:] = [Tick(0.0, 0.0)]

    def devices(self) -> Mapping[str, Reversible[str]]:
        """From the workers' estimates, and only those with a dot, whose events need another filter."""
        return self._dotted

    def _note_delivery(self, error: KafkaError | None, _: Message) -> None:
        self._refused = self._refused or error

    def commit(self) -> Commit:
        """Kafka takes the inputs before MQTT is acknowledged, and the outbox the outputs before Kafka is."""
        self._flush()  # the stored batch must be through before the next takes its place
        self.pending.messages += self._fetch_outputs()
        if self._batch.records:
            self.pending.meta[_BATCH_KEY] = self._batch.dump()
        commit = super().commit()
        if commit.messages:
            with contextlib.suppress(KafkaException):  # then they come again, which is harmless
                self._outputs.commit(asynchronous=True)
        if self._batch.records:
            batch, self._batch = self._batch, Batch(self.own_client_id)
            for device, record in batch.records:
                self._producer.produce(self._kafka.inputs, record.encode(), device.encode())
            self.pending.meta[_BATCH_KEY] = None
            self._flush()
        return commit

    def _flush(self) -> None:
        waiting = self._producer.flush(_FLUSH_SECONDS)
        if self._refused:
            raise explain(self._kafka.settings, self._refused)
        if waiting:
            raise StalledError(f"Kafka at {self._kafka.settings.brokers} is not taking readings")

    def _fetch_outputs(self) -> list[OutboxMessage]:
        room = _MOST_IN_OUTBOX - self.store.outbox.size - len(self.pending.messages)
        # Even with no room the consumer must poll, or it would lose its place in the group.
        (self._outputs.resume if room > 0 else self._outputs.pause)(self._outputs.assignment())
        messages = []
        for record in self._outputs.consume(max(room, 1), 0):
            if error := record.error():
                self._note_error(error)
            elif self.topics.is_own(topic := (record.key() or b"").decode(errors="replace")):
                messages.append(OutboxMessage(self.mqtt.name, topic, record.value() or b""))
                if "." in topic and (named := self.topics.estimate_subject(topic)):
                    self._dotted.setdefault(named[0], {})[named[1]] = None
        return messages

    def _note_error(self, error: KafkaError) -> None:
        self._statistics.kafka_errors = (self._statistics.kafka_errors or 0) + 1
        if (now := time.monotonic()) >= self._logged.get(error.code(), 0.0):
            self._logged[error.code()] = now + _LOG_EVERY_SECONDS
            log.warning(
                "cannot read %s from Kafka, so alerts may be held up: %s", self._kafka.outputs, error.str()
            )


def run_bridge(read: Callable[[], tuple[Config, list[MonitorSpec]]], signals: Signals) -> None:
    """`read` gives the config, at the start and on SIGHUP."""
    config, specs = read()
    settings, statistics, notifier = settings_of(config), AgentStatistics(), Notifier()
    set_up_logs(config.log)
    view = View(statistics)
    with (
        reporting_compilation(statistics, notifier, signals),
        open_store(config.state.dir, 0) as store,
        serve(config.http, routes(view)) as url,
    ):
        log.info("the bridge is starting; metrics at %s", url)
        kafka = prepare(settings)
        group = {
            "group.id": f"{settings.name}.bridges",
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
        }
        with contextlib.closing(
            Consumer(client_options(settings) | consumer_options(settings) | group)
        ) as outputs:
            outputs.subscribe([kafka.outputs])
            view.pipeline = pipeline = _Relay(store, config, specs, statistics, kafka, outputs)
            bridge = Agent(pipeline, statistics, signals, notifier)
            notifier.send("READY=1")
            bridge.run(read)
