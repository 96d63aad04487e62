"""Opening a connection to the broker, and the short-lived clients of the commands."""

import contextlib
import secrets
import socket
import ssl
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from lifeleft.config.network import Broker
from lifeleft.errors import InputError
from lifeleft.mqtt.capabilities import RateLimit, capabilities_of
from lifeleft.mqtt.credentials import Credentials as Credentials

_TIMEOUT_SECONDS, _CONNACK_SECONDS = 30.0, 5.0
_MOST_IN_FLIGHT = 20  # what Mosquitto allows an MQTT 5 client unless told otherwise
_MOST_HEARD_BYTES = 64 << 20


def protocols(settings: Broker) -> list[MQTTProtocolVersion]:
    """The versions to try, in order."""
    versions = {"5": paho.MQTTv5, "3.1.1": paho.MQTTv311}
    return list(versions.values()) if settings.protocol == "auto" else [versions[settings.protocol]]


def connect(client: paho.Client, settings: Broker, **options: Any) -> None:
    """Open the socket and send CONNECT, or raise InputError with the cause."""
    client.ws_set_options(settings.websocket_path)
    try:
        client.connect(*settings.address, keepalive=int(capabilities_of(settings).keepalive), **options)
    except (paho.WebsocketConnectionError, IndexError, UnicodeError):  # the last two from odd headers
        raise InputError(
            f"{settings.url} did not accept a WebSocket for MQTT at {settings.websocket_path}; "
            "check the port, the path, and ws:// or wss://"
        ) from None
    except ssl.SSLCertVerificationError as error:
        raise InputError(
            f"the certificate of {settings.url} is not trusted ({error.verify_message}); "
            "check ca_file, the host name in url, and this machine's clock"
        ) from None
    except ssl.SSLError as error:
        raise InputError(f"TLS with {settings.url} failed ({error.reason}); is that its TLS port?") from None
    except OSError as error:
        raise InputError(f"cannot reach the broker at {settings.url}: {error.strerror or error}") from None
    if (sock := client.socket()) is not None:
        # A WebSocket offers only its descriptor.
        with (
            contextlib.suppress(OSError),
            socket.fromfd(sock.fileno(), socket.AF_INET, socket.SOCK_STREAM) as raw,
        ):
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def describe(answer: ReasonCode, properties: object) -> str:
    """A reason code, with the text or the other server that an MQTT 5 broker may add."""
    details = (getattr(properties, name, None) for name in ("ReasonString", "ServerReference"))
    return ": ".join(map(str, (answer, *filter(None, details))))


def wants_older_protocol(answer: ReasonCode | None) -> bool:
    """Brokers without MQTT 5 say so, or just hang up."""
    return answer is None or answer == "Unsupported protocol version"


def explain_refusal(settings: Broker, answer: ReasonCode | None, properties: object = None) -> str:
    """Why no session began, given the CONNACK's reason, or None if there was no CONNACK."""
    if answer is None:
        guess = (
            "does it need a client certificate?"
            if settings.encrypted
            else "does it expect mqtts://, or ws://?"
        )
        return f"{settings.url} did not answer as an MQTT broker; {guess}"
    login = str(answer) in ("Not authorized", "Bad user name or password")
    return f"{settings.url} refused the connection: {describe(answer, properties)}" + (
        "; check username and password" if login else ""
    )


def short_lived_id() -> str:
    return f"lifeleft-{secrets.token_hex(6)}"


def _run_until(client: paho.Client, done: Callable[[], bool], seconds: float) -> bool:
    """False if the connection or the time ran out first."""
    deadline = time.monotonic() + seconds
    while not done():
        left = deadline - time.monotonic()
        if left <= 0 or client.loop(min(left, 1.0)) != paho.MQTT_ERR_SUCCESS:
            return done()
    return True


class _ShortConnection:
    """A clean session, driven from the caller's thread."""

    def __init__(self, settings: Broker) -> None:
        self._settings = settings
        credentials = Credentials(settings)
        answers: list[tuple[ReasonCode, object]] = []
        for protocol in protocols(settings):
            answers.clear()
            self._client = paho.Client(
                CallbackAPIVersion.VERSION2,
                short_lived_id(),
                protocol=protocol,
                transport=settings.transport,
                reconnect_on_failure=False,
            )
            self._client.on_connect = lambda _, __, ___, answer, told: answers.append((answer, told))
            credentials.apply(self._client)
            connect(self._client, settings)
            _run_until(self._client, lambda: bool(answers), _CONNACK_SECONDS)
            answer, told = answers[0] if answers else (None, None)
            if answer is not None and not answer.is_failure:
                self._capabilities = capabilities_of(settings, told)
                return
            self._client.disconnect()
            if not wants_older_protocol(answer):
                break
        raise InputError(explain_refusal(settings, answer, told))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()


class Publisher(_ShortConnection):
    """Publishes at QoS 1 if it may. Leaving the `with` block waits until the broker has taken everything."""

    def __init__(self, settings: Broker) -> None:
        super().__init__(settings)
        self._in_flight: dict[int, str] = {}
        self.refusal = self._refused_topic = ""
        self._rate = RateLimit(self._capabilities.publishes_per_second)
        self._client.on_publish = self._on_publish

    def publish(self, topic: str, payload: bytes) -> None:
        self._settle(min(self._capabilities.in_flight, _MOST_IN_FLIGHT) - 1)
        if excess := self._capabilities.excess(topic, payload):
            raise InputError(f"cannot publish on {topic!r}: {excess}")
        while self._rate.available < 1:
            time.sleep(0.01)
        self._rate.spend()
        try:
            sent = self._client.publish(topic, payload, self._capabilities.qos)
        except ValueError as error:
            raise InputError(f"cannot publish on {topic!r}: {error}") from None
        if self._capabilities.qos or sent.rc or not sent.is_published():
            self._in_flight[sent.mid] = topic

    def wait(self, seconds: float) -> None:
        """Sleep, keeping the connection alive."""
        _run_until(self._client, lambda: False, seconds)

    def _on_publish(self, _: paho.Client, __: object, mid: int, answer: ReasonCode, ___: object) -> None:
        topic = self._in_flight.pop(mid, "")
        if answer.is_failure:
            self.refusal, self._refused_topic = str(answer), topic

    def _settle(self, most_in_flight: int) -> None:
        if not _run_until(self._client, lambda: len(self._in_flight) <= most_in_flight, _TIMEOUT_SECONDS):
            raise InputError(
                f"lost {self._settings.url} with {len(self._in_flight)} messages unconfirmed, "
                f"the first on {next(iter(self._in_flight.values()))!r}"
            )
        if self.refusal:
            raise InputError(
                f"{self._settings.url} refused a message on {self._refused_topic!r}: {self.refusal}"
            )

    def __exit__(self, *error: object) -> None:
        try:
            if error[0] is None:
                self._settle(0)
        finally:
            super().__exit__()


def shares_session(settings: Broker) -> bool:
    """Whether a second client with this login gets the agent's session, and so would erase it.

    Mosquitto's use_username_as_clientid does that. Only MQTT 5 can ask and leave nothing behind.
    """
    client = paho.Client(
        CallbackAPIVersion.VERSION2,
        short_lived_id(),
        protocol=paho.MQTTv5,
        transport=settings.transport,
        reconnect_on_failure=False,
        manual_ack=True,
    )
    present: list[bool] = []
    client.on_connect = lambda _, __, flags, *___: present.append(flags.session_present)
    Credentials(settings).apply(client)
    keep, erase = Properties(PacketTypes.CONNECT), Properties(PacketTypes.DISCONNECT)
    keep.SessionExpiryInterval, erase.SessionExpiryInterval = int(settings.session_expiry), 0
    connect(client, settings, clean_start=False, properties=keep)
    _run_until(client, lambda: bool(present), _CONNACK_SECONDS)
    client.disconnect(properties=None if any(present) else erase)
    return any(present)


def ask_over_mqtt_5(settings: Broker, topic: str, payload: bytes) -> str | None:
    """None if an MQTT 5 PUBACK accepts this message. Otherwise the refusal, or "" if there is no answer."""
    publisher = None
    try:
        if shares_session(settings):
            return ""
        with Publisher(settings.model_copy(update={"protocol": "5"})) as publisher:
            if not publisher._capabilities.qos:
                return ""
            publisher.publish(topic, payload)
    except InputError:
        return publisher.refusal if publisher else ""
    return None


class _Listener(_ShortConnection):
    def hear(self, topics: Sequence[str], seconds: float) -> list[tuple[str, bytes, bool]]:
        heard: list[tuple[str, bytes, bool]] = []
        grants: list[ReasonCode] = []
        size = 0

        def keep(_: paho.Client, __: object, message: paho.MQTTMessage) -> None:
            nonlocal size
            heard.append((message.topic, bytes(message.payload), bool(message.retain)))
            size += len(message.topic) + len(message.payload) + 200

        self._client.on_message = keep
        self._client.on_subscribe = lambda _, __, ___, codes, ____: grants.extend(codes)
        try:
            rest = list(topics)
            while some := self._capabilities.for_one_packet(rest):
                self._client.subscribe([(topic, 0) for topic in some])
                del rest[: len(some)]
        except ValueError as error:
            raise InputError(f"cannot subscribe to {', '.join(topics)}: {error}") from None
        _run_until(
            self._client, lambda: size > _MOST_HEARD_BYTES or any(code.is_failure for code in grants), seconds
        )
        for topic, grant in zip(topics, grants, strict=False):
            if grant.is_failure:
                raise InputError(f"{self._settings.url} refused the subscription to {topic}: {grant}")
        return heard


def listen(settings: Broker, topics: Sequence[str], seconds: float) -> list[tuple[str, bytes, bool]]:
    """The topic, payload and retain flag of each message heard in so many seconds."""
    with _Listener(settings) as listener:
        return listener.hear(topics, seconds)
