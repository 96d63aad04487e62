"""Telling systemd that the agent is ready and alive. Without NOTIFY_SOCKET this does nothing."""

import contextlib
import os
import socket
import time

from lifeleft.phrases import printable

_EXTENSION_SECONDS = 300  # far longer than a slow gateway takes between two reports of progress


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog = os.environ.get("WATCHDOG_USEC", "")
        self.feed_every = int(watchdog) / 4e6 if watchdog.isdecimal() and int(watchdog) else float("inf")
        self._fed = 0.0
        self._status: str | None = None
        self.meanwhile: str | None = None  # what another thread is doing, for the status

    def send(self, *lines: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto("\n".join(lines).encode(), self._address)

    def alive(self, status: str) -> None:
        """Called by the main thread alone, so that a stuck loop starves the watchdog."""
        status = "; ".join(filter(None, (status, self.meanwhile)))
        if status != self._status:
            self._status = status
            self.send(f"STATUS={printable(status)}")
        if time.monotonic() - self._fed >= self.feed_every:
            self._fed = time.monotonic()
            self.send("WATCHDOG=1")

    def extend_timeout(self) -> None:
        """Of a start or a reload that is making progress."""
        self.send(f"EXTEND_TIMEOUT_USEC={_EXTENSION_SECONDS * 10**6}")

    def reloading(self) -> None:
        self.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
