"""The agent's session with its broker, and with a second one if the outputs go there."""

import json
from itertools import takewhile

from lifeleft.config.schema import Config
from lifeleft.config.topic_pattern import disjoint
from lifeleft.mqtt.messages import Message, Messages
from lifeleft.mqtt.session import Session
from lifeleft.mqtt.subscriptions import Filters
from lifeleft.mqtt.topics import Topics
from lifeleft.outputs.mqtt.messages import OFFLINE
from lifeleft.service.pipeline import Pipeline

_SECOND_IDS = 1 << 16  # added to the second session's packet ids, to keep them apart in a batch


def filters_by_broker(config: Config, sources: list[str]) -> list[Filters]:
    """For the broker of the sources, and for that of the outputs if it is another."""
    topics = Topics(config.mqtt.prefix)
    events = [topics.events(monitor.name) for monitor in config.monitors if config.mqtt.events]
    if config.mqtt.output:
        return [Filters(sources), Filters((), events)]
    merged = disjoint([*sources, *events])
    only_events = [each for each in merged if each in events and each not in sources]
    return [Filters([each for each in merged if each not in only_events], only_events)]


class Brokers:
    """`input` and `output` are one session unless the config has [mqtt.output]. Raises InputError."""

    def __init__(self, pipeline: Pipeline, config: Config) -> None:
        self._pipeline, mqtt = pipeline, config.mqtt
        self.client_id = mqtt.client_id or pipeline.own_client_id
        will = Topics(mqtt.prefix).status(self.client_id), OFFLINE
        self.input = self.output = Session(
            mqtt, self.client_id, config.payload_bytes, None if mqtt.output else will
        )
        if mqtt.output:
            # Another id, since two addresses may lead to one broker.
            self.output = Session(mqtt.output, mqtt.output.client_id or f"{self.client_id}-output", will=will)
        self.second = [self.output] if mqtt.output else []
        self.sessions = [self.input, *self.second]
        self._keys = dict(zip(self.sessions, ("", "output_"), strict=False))  # start their keys in the store
        self._noted: set[Session] = set()
        self._newest: dict[str, str | None] = {}  # each monitor's latest device

    def start(self) -> None:
        for session, key in self._keys.items():
            session.session_expected = self._pipeline.store.meta(f"{key}session") == _identity(session)
        self._pipeline.mqtt.use(self.output, self.client_id)
        self.subscribe()

    def is_like(self, other: "Brokers") -> bool:
        ours, theirs = self.input, other.input
        return (ours.settings, ours.payload_bytes) == (theirs.settings, theirs.payload_bytes)

    def subscribe(self) -> None:
        """To what the pipeline's config asks for. The broker's session may still hold an earlier one's."""
        pipeline = self._pipeline
        wanted = filters_by_broker(pipeline.config, pipeline.decoder.subscriptions)
        for (session, key), filters in zip(self._keys.items(), wanted, strict=True):
            now = [*filters.sources, *filters.events]
            held = json.loads(pipeline.store.meta(f"{key}subscriptions") or "[]")
            former = [each for each in held if each not in now]
            session.follow(filters, former)
            pipeline.pending.meta[f"{key}subscriptions"] = json.dumps(now + former).encode()
        self._noted, self._newest = set(), {}

    def maintain(self, may_connect: bool) -> None:
        for session, key in self._keys.items():
            session.maintain(may_connect)
            if session not in self._noted and not session.problem:
                self._noted.add(session)
                sources, events, _ = session.subscriptions.wanted
                self._pipeline.pending.meta |= {
                    f"{key}subscriptions": json.dumps([*sources, *events]).encode(),
                    f"{key}session": _identity(session),
                }
        if self.output.subscribed and self.output.subscriptions.wanted.events:
            self._follow_new_devices()

    def _follow_new_devices(self) -> None:
        """A filter with one + misses the events of a name with a dot on RabbitMQ, or may not be allowed."""
        topics, wanted = self._pipeline.topics, self.output.subscriptions.wanted
        filter_of = topics.split_events if self.output.capabilities.wildcards else topics.event
        more: set[str | None] = set()
        for monitor, devices in self._pipeline.devices().items():
            newest = self._newest.get(monitor)
            if (last := next(reversed(devices), None)) != newest:
                new = takewhile(lambda device: device != newest, reversed(devices))  # noqa: B023
                more.update(filter_of(monitor, device) for device in new)
                self._newest[monitor] = last
        if added := sorted(each for each in more if each and each not in wanted.spare):
            self.output.follow(wanted._replace(spare=[*wanted.spare, *added]))

    def receive_second(self, into: Messages) -> None:
        """The events from the broker of the outputs."""
        messages: list[Message] = []
        self.output.receive(messages)
        into.extend(
            (topic, payload, id_ and id_ + _SECOND_IDS, flags) for topic, payload, id_, flags in messages
        )

    def acknowledge(self, packet_ids: list[int]) -> None:
        if self.second:
            self.output.acknowledge([each - _SECOND_IDS for each in packet_ids if each > _SECOND_IDS])
            packet_ids = [each for each in packet_ids if each < _SECOND_IDS]
        self.input.acknowledge(packet_ids)

    def close(self) -> None:
        for session in self.sessions:
            session.close()


def _identity(session: Session) -> bytes:
    return json.dumps([session.settings.url, session.client_id]).encode()
