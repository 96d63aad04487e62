"""Opening a connection to the broker, and the short-lived clients of the commands."""

import secrets
import socket
import ssl
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from lifeleft.config.network import Mqtt
from lifeleft.config.secrets import load_certificate, read_secret
from lifeleft.errors import InputError

_TIMEOUT_SECONDS = 30.0
_MOST_IN_FLIGHT = 20  # what Mosquitto allows an MQTT 5 client unless told otherwise
_MOST_HEARD_BYTES = 64 << 20


class Credentials:
    """The password and certificates, read once so that a bad file is reported before any connection."""

    def __init__(self, settings: Mqtt) -> None:
        self._username = settings.username
        self._password = read_secret(settings.password, settings.password_file)
        self._tls = _tls_context(settings) if settings.encrypted else None

    def apply(self, client: paho.Client) -> None:
        if self._username:
            client.username_pw_set(self._username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)


def _tls_context(settings: Mqtt) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"cannot use ca_file {settings.ca_file}: {error.strerror or error}") from None
    if settings.cert_file:
        load_certificate(context, settings.cert_file, settings.key_file)
    return context


def protocols(settings: Mqtt) -> list[MQTTProtocolVersion]:
    """The versions to try, in order."""
    versions = {"5": paho.MQTTv5, "3.1.1": paho.MQTTv311}
    return list(versions.values()) if settings.protocol == "auto" else [versions[settings.protocol]]


def connect(client: paho.Client, settings: Mqtt, **options: Any) -> None:
    """Open the socket and send CONNECT, or raise InputError with the cause."""
    try:
        client.connect(*settings.address, keepalive=int(settings.keepalive), **options)
    except ssl.SSLCertVerificationError as error:
        raise InputError(
            f"the certificate of {settings.url} is not trusted ({error.verify_message}); "
            "check ca_file, the host name in url, and this machine's clock"
        ) from None
    except ssl.SSLError as error:
        raise InputError(f"TLS with {settings.url} failed ({error.reason}); is that its TLS port?") from None
    except OSError as error:
        raise InputError(f"cannot reach the broker at {settings.url}: {error.strerror or error}") from None
    if isinstance(sock := client.socket(), socket.socket):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def wants_older_protocol(answer: ReasonCode | None) -> bool:
    """Brokers without MQTT 5 say so, or just hang up."""
    return answer is None or answer == "Unsupported protocol version"


def explain_refusal(settings: Mqtt, answer: ReasonCode | None) -> str:
    """Why no session began, given the CONNACK's reason, or None if there was no CONNACK."""
    if answer is None:
        guess = "does it need a client certificate?" if settings.encrypted else "does it expect mqtts://?"
        return f"{settings.url} did not answer as an MQTT broker; {guess}"
    login = str(answer) in ("Not authorized", "Bad user name or password")
    return f"{settings.url} refused the connection: {answer}" + (
        "; check username and password" if login else ""
    )


class _ShortConnection:
    """A clean session, driven from the caller's thread."""

    def __init__(self, settings: Mqtt) -> None:
        self._settings = settings
        credentials = Credentials(settings)
        answers: list[ReasonCode] = []
        for protocol in protocols(settings):
            answers.clear()
            self._client = paho.Client(
                CallbackAPIVersion.VERSION2,
                f"lifeleft-{secrets.token_hex(6)}",
                protocol=protocol,
                reconnect_on_failure=False,
            )
            self._client.on_connect = lambda _, __, ___, answer, ____: answers.append(answer)
            credentials.apply(self._client)
            connect(self._client, settings)
            self._run_until(lambda: bool(answers), 5.0)
            answer = answers[0] if answers else None
            if answer is not None and not answer.is_failure:
                return
            self._client.disconnect()
            if not wants_older_protocol(answer):
                break
        raise InputError(explain_refusal(settings, answer))

    def _run_until(self, done: Callable[[], bool], seconds: float) -> bool:
        """False if the connection or the time ran out first."""
        deadline = time.monotonic() + seconds
        while not done():
            left = deadline - time.monotonic()
            if left <= 0 or self._client.loop(min(left, 1.0)) != paho.MQTT_ERR_SUCCESS:
                return done()
        return True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()


class Publisher(_ShortConnection):
    """Publishes at QoS 1. Leaving the `with` block waits until the broker has taken everything."""

    def __init__(self, settings: Mqtt) -> None:
        super().__init__(settings)
        self._in_flight: dict[int, str] = {}
        self._rejection = ""
        self._client.on_publish = self._on_publish

    def publish(self, topic: str, payload: bytes) -> None:
        self._settle(_MOST_IN_FLIGHT - 1)
        try:
            self._in_flight[self._client.publish(topic, payload, qos=1).mid] = topic
        except ValueError as error:
            raise InputError(f"cannot publish on {topic!r}: {error}") from None

    def wait(self, seconds: float) -> None:
        """Sleep, keeping the connection alive."""
        self._run_until(lambda: False, seconds)

    def _on_publish(self, _: paho.Client, __: object, mid: int, answer: ReasonCode, ___: object) -> None:
        topic = self._in_flight.pop(mid, "")
        if answer.is_failure:
            self._rejection = f"{self._settings.url} refused a message on {topic!r}: {answer}"

    def _settle(self, most_in_flight: int) -> None:
        if not self._run_until(lambda: len(self._in_flight) <= most_in_flight, _TIMEOUT_SECONDS):
            raise InputError(
                f"lost {self._settings.url} with {len(self._in_flight)} messages unconfirmed, "
                f"the first on {next(iter(self._in_flight.values()))!r}"
            )
        if self._rejection:
            raise InputError(self._rejection)

    def __exit__(self, *error: object) -> None:
        try:
            if error[0] is None:
                self._settle(0)
        finally:
            super().__exit__()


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
            self._client.subscribe([(topic, 0) for topic in topics])
        except ValueError as error:
            raise InputError(f"cannot subscribe to {', '.join(topics)}: {error}") from None
        self._run_until(lambda: size > _MOST_HEARD_BYTES or any(code.is_failure for code in grants), seconds)
        for topic, grant in zip(topics, grants, strict=False):
            if grant.is_failure:
                raise InputError(f"{self._settings.url} refused the subscription to {topic}: {grant}")
        return heard


def listen(settings: Mqtt, topics: Sequence[str], seconds: float) -> list[tuple[str, bytes, bool]]:
    """The topic, payload and retain flag of each message heard in so many seconds."""
    with _Listener(settings) as listener:
        return listener.hear(topics, seconds)
