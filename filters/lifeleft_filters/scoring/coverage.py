"""Whether 90% intervals hold, allowing for how few devices showed it."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from scipy import special

Verdict = Literal["too narrow", "undecided", "hold", "too wide"]

_NOMINAL = 0.9
_LEAST_SHOWN = 0.7  # "hold" needs enough devices to rule out a coverage below this
_NEEDLESS = 0.97
_TAIL = 0.025


class Coverage(NamedTuple):
    """The forecasts of one device miss together, so only devices count as evidence."""

    share: float
    devices: int

    @property
    def bounds(self) -> tuple[float, float]:
        """The 95% Clopper-Pearson interval: exact for one forecast a device, and cautious for several."""
        if not self.devices:
            return 0.0, 1.0
        held, missed = self.share * self.devices, (1 - self.share) * self.devices
        return (
            float(special.betaincinv(held, missed + 1, _TAIL)) if held else 0.0,
            float(special.betaincinv(held + 1, missed, 1 - _TAIL)) if missed else 1.0,
        )

    @property
    def too_low(self) -> bool:
        return self.bounds[1] < _NOMINAL


def judge(stages: Mapping[float, Coverage]) -> Verdict:
    """Every stage must pass, since a good average can hide misses late in life, when people act."""
    if any(each.too_low for each in stages.values()):
        return "too narrow"
    if any(each.bounds[0] < _LEAST_SHOWN for each in stages.values()):
        return "undecided"
    needless = all(each.share > _NEEDLESS and each.bounds[0] > _NOMINAL for each in stages.values())
    return "too wide" if needless else "hold"


def name_stages(fractions: list[float]) -> str:
    """Such as "70 and 90% of life"."""
    return f"{_percents(fractions)} of life"


def describe_stages(stages: Mapping[float, Coverage]) -> str:
    """Such as "92 and 71% at 70 and 90% of life"."""
    answered = {fraction: each.share for fraction, each in stages.items() if each.devices}
    return f"{_percents(list(answered.values()))} at {name_stages(list(answered))}"


def _percents(shares: list[float]) -> str:
    *first, last = [f"{100 * share:.0f}" for share in shares]
    return f"{', '.join(first)} and {last}%" if first else f"{last}%"
