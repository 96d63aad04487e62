"""A worker's share of the fleet: the engine over some partitions' devices. It knows nothing of Quix."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from lifeleft.cluster import wire
from lifeleft.cluster.rows import Shape, restore, row_key
from lifeleft.engine.engine import Engine
from lifeleft.engine.inputs import Rebuild, Tick
from lifeleft.engine.results import Results
from lifeleft.rejections import Rejection

Record = tuple[int, object, object]
"""Partition, key and value."""
Writes = dict[int, dict[bytes, bytes | None]]
"""By partition and key; None deletes."""


class Share:
    """`stored` is all that each partition's store holds. A new assignment makes a new share."""

    def __init__(self, engine: Engine, stored: Mapping[int, Iterable[tuple[bytes, bytes]]]) -> None:
        self.engine = engine
        self._homes = {device: home for home, items in stored.items() for device in restore(engine, items)}
        self._shapes = {name: Shape(state) for name, state in engine.monitors.items()}
        self._described: set[int] = set()
        self._ticks = dict.fromkeys(stored, Tick(-math.inf, -math.inf))
        self._judged = -math.inf
        engine.refresh()

    def take(self, records: Iterable[Record], results: Results, rejections: list[Rejection]) -> Writes:
        """Apply a batch, and return what the stores must be told."""
        decoded_records: list[tuple[str, dict[str, Any]]] = []
        homes: dict[str, int] = {}
        for partition, key, value in records:
            decoded = wire.decode(key, value)
            if isinstance(decoded, Rejection):
                rejections.append(decoded)
            elif decoded[0]:
                homes[decoded[0]] = partition
                decoded_records.append(decoded)
            else:
                self._ticks[partition] = Tick(decoded[1]["now"], decoded[1]["listening_since"])
        self._catch_up(results)
        for given in wire.inputs(decoded_records, self.engine.fields):
            self.engine.apply(given, results)
        # Silence is judged by the partition that is furthest behind, so a backlog raises no alert.
        if (tick := min(self._ticks.values())).now != self._judged:
            self._judged = tick.now
            self.engine.apply(tick, results)
        self._catch_up(results)
        self.engine.refresh()
        return self._writes(homes)

    def _catch_up(self, results: Results) -> None:
        """With no history to replay, this is quick."""
        self.engine.merge_late(results)
        while self.engine.apply(Rebuild(0.0), results):
            pass

    def _writes(self, homes: dict[str, int]) -> Writes:
        writes: Writes = defaultdict(dict)
        forgotten = self.engine.history.forgotten
        self.engine.history.clear()
        for monitor, device in forgotten:
            writes[self._home(device, homes)][row_key(monitor, device)] = None
        for monitor, shape in self._shapes.items():
            for device, value in shape.take_unsaved():
                writes[self._home(device, homes)][row_key(monitor, device)] = value
        for _, device in forgotten:
            if not any(state.row_of(device) is not None for state in self.engine.monitors.values()):
                self._homes.pop(device, None)
        for partition in writes.keys() - self._described:
            writes[partition].update({shape.key: shape.description for shape in self._shapes.values()})
            self._described.add(partition)
        return writes

    def _home(self, device: str, latest: dict[str, int]) -> int:
        if device not in self._homes:
            self._homes[device] = latest[device]
        return self._homes[device]
