"""Trying a config on its real brokers, through the agent's own code but in a session of another name."""

import contextlib
import logging
import math
import os
import time
from collections.abc import Callable, Iterator

from lifeleft import phrases
from lifeleft.api.check_signals import Finding, SignalCheck
from lifeleft.config.network import Broker
from lifeleft.config.schema import Config
from lifeleft.engine.spec import MonitorSpec
from lifeleft.errors import InputError
from lifeleft.mqtt import connection
from lifeleft.mqtt.delivery import Outgoing, Sender
from lifeleft.mqtt.messages import Message
from lifeleft.mqtt.session import STARTING, Session
from lifeleft.mqtt.subscriptions import Filters
from lifeleft.mqtt.topics import Topics
from lifeleft.outputs.mqtt.home_assistant import discovery
from lifeleft.outputs.mqtt.messages import ONLINE
from lifeleft.service.brokers import filters_by_broker

_DEVICE = "lifeleft-check"
_LONGEST_SECONDS = 60.0  # for each step


def check_brokers(config: Config, specs: list[MonitorSpec], seconds: float) -> Iterator[Finding]:
    """`seconds` is the longest that it listens to the sources."""
    logging.getLogger("lifeleft.mqtt").addHandler(logging.NullHandler())  # the findings say it all
    signals = SignalCheck(config, specs)
    brokers = [config.mqtt, *filter(None, [config.mqtt.output])]
    for settings, filters in zip(brokers, filters_by_broker(config, signals.subscriptions), strict=True):
        yield "", f"broker {settings.url}"
        try:
            with contextlib.closing(_Trial(config, specs, settings, filters, signals)) as trial:
                yield from trial.findings(seconds)
        except InputError as error:
            yield "error", str(error)


class _Trial:
    def __init__(
        self,
        config: Config,
        specs: list[MonitorSpec],
        settings: Broker,
        filters: Filters,
        signals: SignalCheck,
    ) -> None:
        self._config, self._specs, self._signals = config, specs, signals
        self._topics = Topics(config.mqtt.prefix, config.mqtt.discovery_prefix)
        self._publishes = settings is config.mqtt.output_broker
        # The will shows whether the broker takes a retained message, and its empty payload leaves nothing.
        will = (self._topics.estimate(specs[0].config.name, _DEVICE), b"") if self._publishes else None
        self._session = Session(
            settings, connection.short_lived_id(), config.payload_bytes, will, lasting=False
        )
        self._session.follow(filters)
        self._sender: Sender | None = None
        self._pipe = os.pipe()

    def close(self) -> None:
        self._session.close()
        for end in self._pipe:
            os.close(end)

    def _run_until(self, done: Callable[[], object], seconds: float = _LONGEST_SECONDS) -> bool:
        session, deadline = self._session, time.monotonic() + seconds
        while not done():
            if time.monotonic() > deadline:
                return False
            session.maintain()
            if session.wait(0.05, self._pipe[0]):
                messages: list[Message] = []
                session.receive(messages)
                session.acknowledge([message[2] for message in messages if message[2]])
                for topic, payload, *_ in messages if session.subscriptions.wanted.sources else ():
                    if not self._topics.is_own(topic):
                        self._signals.take(topic, payload)
            if self._sender:
                self._sender.advance()
        return True

    def findings(self, seconds: float) -> Iterator[Finding]:
        session, settings = self._session, self._session.settings
        if connection.shares_session(settings):
            yield "warning", (
                "it gives every client with this login the agent's session, so nothing more is tried; "
                "check with another username"
            )  # fmt: skip
            return
        self._run_until(
            lambda: session.subscribed or not (session.connections or session.problem in STARTING)
        )
        if not session.subscribed:
            raise InputError(session.problem or "it does not answer")
        began = time.monotonic()
        login = f"as {settings.username}" if settings.username else "without a username"
        tls = "with TLS and a trusted certificate" if settings.encrypted else "without TLS"
        yield "ok", f"connected {login}, over MQTT {session.version}, {tls}"
        yield from self._about_capabilities()
        refused = session.problem
        if refused:
            yield "error", refused
        if self._publishes:
            yield from self._about_outputs()
        for group in session.warnings.values():
            yield from (("warning", warning.replace(settings.url, "it", 1)) for warning in group)
        if session.subscriptions.wanted.sources and not refused:
            self._run_until(lambda: self._signals.is_complete, began + seconds - time.monotonic())
            yield from self._signals.findings(seconds)

    def _about_capabilities(self) -> Iterator[Finding]:
        settings, allowed = self._session.settings, self._session.capabilities
        facts = ["retained messages"] * (allowed.retain and self._publishes)
        facts += ["QoS 1"] * allowed.qos + ["wildcards"] * allowed.wildcards
        if allowed.packet_bytes < math.inf:
            facts.append(f"packets of up to {allowed.packet_bytes:,.0f} bytes")
        if allowed.keepalive < math.inf:
            facts.append(f"a keep-alive of {phrases.duration(allowed.keepalive)}")
        if self._session.version == "5":
            facts.append(
                f"a session of {phrases.duration(min(allowed.session_expiry, settings.session_expiry))}"
            )
        yield "ok", f"it allows {', '.join(facts)}"
        if self._session.version != "5":
            yield "note", "MQTT 3.1.1 does not tell the largest packet, or how long a session is kept"
        for spec in self._specs if self._publishes else ():
            if topic := self._topics.discovery(spec.config.name, _DEVICE):
                payload = discovery(spec, _DEVICE, self._topics, self._session.client_id)
                if excess := allowed.excess(topic, payload):
                    yield "warning", f'Home Assistant will not hear of monitor "{spec.config.name}": {excess}'

    def _about_outputs(self) -> Iterator[Finding]:
        """Subscribers know an empty message on these topics from a forgotten device."""
        topics, messages = self._topics, []
        for spec in self._specs:
            monitor = spec.config.name
            alert = topics.alert(monitor, _DEVICE, next(filter(None, reversed(spec.alert_names))))
            messages += [(alert, "an alert"), (topics.estimate(monitor, _DEVICE), "an estimate")]
        sent = [Outgoing(topic, b"", what, repeat=False) for topic, what in messages]
        if topic := topics.discovery(self._specs[0].config.name, _DEVICE):
            sent.append(
                Outgoing(topic, b"", "a discovery message", read_back=False, essential=False, repeat=False)
            )
        status = Outgoing(topics.status(self._session.client_id), ONLINE, "a status", retain=False)
        self._sender = sender = Sender(self._session, status)
        for message in sent:
            sender.send(message)
        if not self._run_until(lambda: not sender.busy):
            yield (
                "error",
                f"its answers did not come in {_LONGEST_SECONDS:g} s: {self._session.problem or 'no cause'}",
            )
        elif failed := [message for message in (status, *sent) if message.failure]:
            for message in {each.what: each for each in failed}.values():
                yield "error" if message.essential else "warning", message.failure or ""
        elif all(message.confirmed for message in sent if message.read_back):
            yield "ok", f"messages under {self._config.mqtt.prefix}/ arrive: each came back from the broker"
        else:
            yield "ok", f"it accepts messages under {self._config.mqtt.prefix}/"
        self._sender = None
