"""Which alerts someone has seen or has shelved, and when people were last told of each."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from lifeleft.phrases import iso_time

if TYPE_CHECKING:  # `lifeleft event` needs no database
    from lifeleft.store.outbox import AlertKey

PREFIX = "alert/"


class Acknowledgement(NamedTuple):
    monitor: str
    device: str
    alert: str
    arrival: float
    by: str = ""
    note: str = ""
    until: float | None = None  # shelves it
    time: float | None = None  # as it was reported

    @property
    def key(self) -> "AlertKey":
        return self.monitor, self.device, self.alert


@dataclass
class AlertRecord:
    """Stored by name, so its fields never change. A shelving outlasts an episode, and the rest does not."""

    id: str = ""  # of the episode that is firing
    severity: str = ""
    told: float = 0.0  # when, by the gateway's clock
    life: float | None = None  # the median that was told
    escalations: int = 0
    held: bool = False  # it fired while it was shelved, so nobody was told
    acknowledged: float | None = None
    by: str = ""
    note: str = ""
    until: float | None = None

    def is_shelved(self, now: float) -> bool:
        return self.until is not None and now < self.until

    def document(self, now: float) -> dict[str, Any] | None:
        """None unless it is acknowledged or shelved."""
        if self.acknowledged is None or (self.until is not None and not self.is_shelved(now)):
            return None
        until = {"shelved_until": iso_time(self.until)} if self.until else {}
        return {"time": iso_time(self.acknowledged // 1), "by": self.by, "note": self.note} | until


class AlertRecords:
    """In memory, with the changes that the next commit must store."""

    def __init__(self, stored: Mapping[str, bytes]) -> None:
        self._records: dict[AlertKey, AlertRecord] = {
            tuple(json.loads(key.removeprefix(PREFIX))): AlertRecord(**json.loads(value))
            for key, value in stored.items()
        }
        self._changed: set[AlertKey] = set()

    def get(self, key: "AlertKey") -> AlertRecord | None:
        return self._records.get(key)

    def items(self) -> Iterator[tuple["AlertKey", AlertRecord]]:
        return iter(list(self._records.items()))

    def edit(self, key: "AlertKey") -> AlertRecord:
        self._changed.add(key)
        return self._records.setdefault(key, AlertRecord())

    def begin(self, key: "AlertKey", alert: Mapping[str, Any], now: float) -> AlertRecord:
        """For an alert that fires. The same episode may be announced again, after a reload."""
        record = self.edit(key)
        if record.id != alert["id"]:
            self.end(key, now)
            record = self.edit(key)
            record.id, record.severity, record.told, record.life = (
                alert["id"],
                alert["severity"],
                now,
                alert["rul"]["p50"],
            )
        return record

    def end(self, key: "AlertKey", now: float) -> None:
        if (record := self._records.pop(key, None)) is None:
            return
        self._changed.add(key)
        if record.is_shelved(now):
            self._records[key] = AlertRecord(
                acknowledged=record.acknowledged, by=record.by, note=record.note, until=record.until
            )

    def unshelve(self, monitor: str, device: str) -> None:
        """A new part is not the one that was shelved."""
        for key, record in self.items():
            if key[:2] == (monitor, device) and record.until:
                self.edit(key).until = record.acknowledged = None

    def changes(self) -> dict[str, bytes | None]:
        changed, self._changed = self._changed, set()
        return {
            PREFIX + json.dumps(key): json.dumps(asdict(record)).encode()
            if (record := self._records.get(key))
            else None
            for key in changed
        }
