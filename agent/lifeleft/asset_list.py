"""The plant's list of assets, once it has been read and checked."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from lifeleft_filters.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class OwnValues:
    """What the list gives one monitor, for each asset. NaN or "" stands for the monitor's own value."""

    limits: Floats
    planned_costs: Floats
    failure_costs: Floats
    iso: Sequence[str]

    @functools.cached_property
    def has_costs(self) -> bool:
        return not np.isnan(self.planned_costs).all()


@dataclass(frozen=True, eq=False)
class AssetList:
    """Each sequence has an item for each asset. An empty list stands for none."""

    source: str = ""
    index: Mapping[str, int] = field(default_factory=dict)  # by device
    names: Sequence[str] = ()
    groups: Sequence[str] = ()
    installed: Floats = field(default_factory=lambda: np.zeros(0))
    aliases: Mapping[str, str] = field(default_factory=dict)  # the device that each stands for
    monitors: Mapping[str, OwnValues] = field(default_factory=dict)
    waveform: Mapping[str, Floats] = field(default_factory=dict)  # by key of [source.waveform]
    notes: Sequence[str] = ()

    @functools.cached_property
    def has_dates(self) -> bool:
        return not np.isnan(self.installed).all()

    def name_of(self, device: str) -> str:
        return "" if (at := self.index.get(device)) is None else self.names[at]

    def group_of(self, device: str) -> str:
        return "" if (at := self.index.get(device)) is None else self.groups[at]

    def pick(self, column: Floats, devices: Sequence[str]) -> Floats:
        """NaN for a device that is not listed."""
        rows = np.fromiter(map(self.index.get, devices, repeat(-1)), np.int64, len(devices))
        return np.where(rows >= 0, column[rows], np.nan) if len(column) else np.full(len(rows), np.nan)

    def waveform_of(self, sender: str) -> dict[str, float]:
        if (at := self.index.get(self.aliases.get(sender, sender))) is None:
            return {}
        return {key: float(column[at]) for key, column in self.waveform.items() if not np.isnan(column[at])}


NO_ASSETS = AssetList()
