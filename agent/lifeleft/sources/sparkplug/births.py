"""What each node and device declared at birth. Births are sent once, so this is kept across restarts."""

import functools
import json
import logging
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field

from pydantic import TypeAdapter

log = logging.getLogger(__name__)

MAX_BYTES = 128 << 20  # as held in memory: about 300,000 metrics
_BIRTH_BYTES, _METRIC_BYTES = 1200, 230
_CHECKSUMS_KEPT = 8
_VERSION = 1

Declared = tuple[str, int | None, int]
"""A metric's name, alias and datatype."""


@dataclass
class Birth:
    """Its fields are stored under these names: add to them, with defaults, but never change one."""

    node: str  # "group/node"
    device: str  # "" for the node itself
    time: int  # milliseconds; 0 if the node's clock was not believable
    metrics: list[Declared]
    session: int | None = None  # bdSeq
    alive: bool = True
    aliases_since: int = 0  # before this time, an alias meant another metric
    checksums: list[int] = field(default_factory=list)  # of the latest births, this one last
    assumed: bool = False  # a later birth was missed, and is taken to be the same
    superseded: bool = False  # its node was heard to be born again since

    def __post_init__(self) -> None:
        self.names = {alias: name for name, alias, _ in self.metrics if alias is not None}
        self.datatypes = {name: datatype for name, _, datatype in self.metrics}
        texts = (self.node, self.device, *(name for name, _, _ in self.metrics))
        self.size = _BIRTH_BYTES + _METRIC_BYTES * len(self.metrics) + 2 * sum(map(sys.getsizeof, texts))
        self.stored = b""


@functools.cache
def _adapter() -> TypeAdapter[Birth]:
    """Slow to build, and most plants have no Sparkplug."""
    return TypeAdapter(Birth)


class Births:
    """When full, forgets the node that has gone longest without a birth."""

    def __init__(self) -> None:
        self.changed = False
        self._nodes: dict[str, dict[str, Birth]] = {}
        self._size = self.evictions = 0

    def find_alive(self, node: str, device: str) -> Birth | None:
        birth = self._nodes.get(node, {}).get(device)
        return birth if birth and birth.alive else None

    def revive(self, node: str, device: str) -> Birth | None:
        """The birth before a death. Data after that shows that the next birth was missed."""
        birth = self._nodes.get(node, {}).get(device)
        if birth is None or birth.superseded:
            return None
        # The session is not known, so any death ends it.
        birth.alive, birth.session, birth.stored, self.changed = True, None, b"", True
        birth.assumed = True
        return birth

    def add(self, birth: Birth, checksum: int) -> bool:
        """Store a birth. False if it is one that the broker has sent before."""
        before = self._nodes.get(birth.node, {}).get(birth.device)
        if before:
            repeated = before.alive and not before.assumed and before.checksums[-1:] == [checksum]
            if repeated or (0 < birth.time < before.time and checksum in before.checksums):
                return False
            moved = any(before.names.get(alias, name) != name for alias, name in birth.names.items())
            birth.aliases_since = birth.time if moved else min(before.aliases_since, birth.time)
            birth.checksums = before.checksums[1 - _CHECKSUMS_KEPT :]
        birth.checksums.append(checksum)
        if not birth.device:
            self.mark_dead(birth.node, "")  # its devices are born again after it, perhaps with other aliases
            for each in self._nodes.get(birth.node, {}).values():
                each.superseded, each.stored = True, b""
        self._keep(birth)
        self.changed = True
        return True

    def mark_dead(self, node: str, device: str) -> list[Birth]:
        """The births that a death ends: a device's own, or all of a node's."""
        known = self._nodes.get(node, {})
        concerned: Iterable[Birth | None] = [known.get(device)] if device else known.values()
        ended = [birth for birth in concerned if birth and birth.alive]
        for birth in ended:
            birth.alive, birth.stored, self.changed = False, b"", True
        return ended

    def _keep(self, birth: Birth) -> None:
        devices = self._nodes[birth.node] = self._nodes.pop(birth.node, {})
        before = devices.pop(birth.device, None)
        devices[birth.device] = birth
        self._size += birth.size - (before.size if before else 0)
        while self._size > MAX_BYTES:
            self.evictions += 1
            node, oldest = next(iter(self._nodes.items()))
            self._size -= oldest.pop(next(iter(oldest))).size
            if not oldest:
                del self._nodes[node]

    def dump(self) -> bytes:
        births = [birth for devices in self._nodes.values() for birth in devices.values()]
        for birth in births:
            birth.stored = birth.stored or _adapter().dump_json(birth)
        self.changed = False
        return b'{"version":%d,"sparkplug":[%b]}' % (_VERSION, b",".join(birth.stored for birth in births))

    def load(self, stored: bytes) -> None:
        """What cannot be read is ignored: a rebirth brings it all back."""
        try:
            document = json.loads(stored)
            if document["version"] != _VERSION:
                raise ValueError("they are from a newer lifeleft")
            births = list(map(_adapter().validate_python, document["sparkplug"]))
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            cause = "they are damaged" if type(error) is not ValueError else error
            log.warning("the stored Sparkplug births are not used (%s); nodes need a rebirth", cause)
            return
        for birth in births:
            self._keep(birth)
