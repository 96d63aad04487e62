"""The folder through which `lifeleft backfill` hands readings to the agent, and hears what became of them."""

import contextlib
import json
import os
import secrets
import tempfile
import time
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from lifeleft.store.blobs import pack, unpack, verified
from lifeleft_filters.data.history import History

_READINGS, _REPORT, _DRAFT = ".readings", ".report", ".draft"
_LEFT_OVER_SECONDS = 86400.0


class Backfill(NamedTuple):
    history: History  # its ages are seconds since 1970
    monitors: list[str]  # the only ones that get it


class BackfillFolder:
    """Each file is private, and appears whole or not at all."""

    def __init__(self, state: Path) -> None:
        self.path = state / "backfill"

    def submit(self, backfill: Backfill) -> str:
        """Return the name of the backfill."""
        history, monitors = backfill
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.path.mkdir(mode=0o700, exist_ok=True)
        for path in [*self.path.glob(f"*{_DRAFT}"), *self.path.glob(f"*{_REPORT}")]:
            with contextlib.suppress(FileNotFoundError):
                if time.time() - path.stat().st_mtime > _LEFT_OVER_SECONDS:
                    path.unlink()
        name = f"{time.time_ns():020}-{secrets.token_hex(4)}"
        names = [history.devices, history.columns, monitors]
        blob = pack(names, [history.starts, history.ages, history.values])
        self._write(name + _READINGS, zlib.crc32(blob).to_bytes(4), blob, durable=True)
        return name

    def waiting(self) -> list[str]:
        """The oldest first."""
        try:
            names = os.listdir(self.path)
        except FileNotFoundError:
            return []
        return sorted(name.removesuffix(_READINGS) for name in names if name.endswith(_READINGS))

    def load(self, name: str) -> Backfill:
        with (self.path / (name + _READINGS)).open("rb", buffering=0) as file:
            checksum = int.from_bytes(file.read(4))
            names, (starts, times, values) = unpack(verified(file.read(), checksum, "its file"))
        devices, columns, monitors = names
        return Backfill(History(tuple(devices), starts, times, tuple(columns), values), monitors)

    def remove(self, name: str) -> None:
        (self.path / (name + _READINGS)).unlink(missing_ok=True)

    def write_report(self, name: str, report: dict[str, Any]) -> None:
        self._write(name + _REPORT, json.dumps(report).encode())

    def read_report(self, name: str) -> dict[str, Any] | None:
        try:
            return dict(json.loads((self.path / (name + _REPORT)).read_bytes()))
        except FileNotFoundError:
            return None

    def remove_report(self, name: str) -> None:
        (self.path / (name + _REPORT)).unlink(missing_ok=True)

    def _write(self, name: str, *parts: bytes, durable: bool = False) -> None:
        descriptor, draft = tempfile.mkstemp(_DRAFT, dir=self.path)
        try:
            with open(descriptor, "wb") as file:
                file.writelines(parts)
                if durable:
                    file.flush()
                    os.fsync(descriptor)
            os.replace(draft, self.path / name)
        finally:
            Path(draft).unlink(missing_ok=True)
