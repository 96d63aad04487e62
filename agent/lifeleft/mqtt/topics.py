"""The topics that the agent writes, and the event topic that it reads."""

import hashlib
import json
import re
from urllib.parse import unquote

# Brokers hang up on control characters, and NATS reads * and > as wildcards when they stand alone.
_UNSAFE = re.compile(r"[/+#%\s\x00-\x1f\x7f-\x9f]|^[*>]$|[^\x00-\ud7ff]")


def _encode(match: re.Match[str]) -> str:
    character = match[0]
    if character > "\ud7ff" and character.isprintable():
        return character
    return "".join(f"%{byte:02X}" for byte in character.encode(errors="replace"))


def escape(name: str) -> str:
    """A name as one topic level."""
    return _UNSAFE.sub(_encode, name)


def digest(*names: str) -> str:
    """Stands for names where only letters and digits may stand."""
    return hashlib.blake2b(json.dumps(names).encode(), digest_size=10).hexdigest()


class Topics:
    """`discovery_prefix` is Home Assistant's, if devices are announced to it."""

    def __init__(self, prefix: str, discovery_prefix: str | None = None) -> None:
        self._prefix, self._discovery_prefix = prefix, discovery_prefix
        level = "([^/]+)"
        enabled = rf"|{re.escape(discovery_prefix)}/device/lifeleft_\w+/config" if discovery_prefix else ""
        self._own = re.compile(
            rf"{re.escape(prefix)}/(?:status/[^/]+|{level}/{level}/(rul|event|alert/[^/]+)){enabled}"
        )
        self.roots = tuple(f"{root}/" for root in (prefix, discovery_prefix) if root)

    def estimate(self, monitor: str, device: str) -> str:
        return f"{self._prefix}/{escape(monitor)}/{escape(device)}/rul"

    def alert(self, monitor: str, device: str, name: str) -> str:
        return f"{self._prefix}/{escape(monitor)}/{escape(device)}/alert/{escape(name)}"

    def event(self, monitor: str, device: str) -> str:
        return f"{self._prefix}/{escape(monitor)}/{escape(device)}/event"

    def events(self, monitor: str) -> str:
        """The filter for all of a monitor's events."""
        return f"{self._prefix}/{escape(monitor)}/+/event"

    def status(self, client_id: str) -> str:
        return f"{self._prefix}/status/{escape(client_id)}"

    def identity(self, monitor: str, device: str) -> str:
        """A device's id in Home Assistant."""
        return f"lifeleft_{digest(self._prefix, monitor, device)}"

    def discovery(self, monitor: str, device: str) -> str | None:
        return (
            self._discovery_prefix
            and f"{self._discovery_prefix}/device/{self.identity(monitor, device)}/config"
        )

    def is_own(self, topic: str) -> bool:
        """Whether the topic is one of these, and so never a sensor's."""
        return self._own.fullmatch(topic) is not None

    def event_target(self, topic: str) -> tuple[str, str] | None:
        """The monitor and the device, if this is an event topic."""
        match = self._own.fullmatch(topic)
        return (unquote(match[1]), unquote(match[2])) if match and match[3] == "event" else None
