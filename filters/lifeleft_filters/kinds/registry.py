"""Every kind of model. No other code outside a kind's folder names one."""

from collections.abc import Callable

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.kind import Kind
from lifeleft_filters.kinds import ensemble, exponential, fleet, hmm, power, regression, trend, wiener

KINDS: dict[str, Kind] = {}
PATH_KIND = "power"  # for units that were read only once
DEFAULT_KIND = trend.KIND.name
"""The kind of a monitor that has only a limit."""
LIFETIMES_KIND = wiener.KIND.name
"""The kind for failure ages with few readings or none."""
AGE_ONLY_KIND = hmm.KIND.name
"""The kind that holds a forecast from age alone. Its `fit` module has `fit_by_age`."""
AUTO_KINDS = fleet.KIND.name, power.KIND.name, wiener.KIND.name, hmm.KIND.name
"""Automatic selection tunes the first, and then tries the others in this order."""
REGRESSION_KIND = regression.KIND.name
"""The kind that assumes no shape of wear. Automatic selection combines it with the best of `AUTO_KINDS`."""
COMBINED_KIND = ensemble.KIND.name
"""The kind that holds such a combination. Its `fit` module has `average`, `combine` and `with_range`."""


def register(kind: Kind) -> None:
    if KINDS.setdefault(kind.name, kind) != kind:
        raise ModelError(f'there is already a kind "{kind.name}"')


def kind_named(name: str) -> Kind:
    if name not in KINDS:
        raise ModelError(f'there is no kind "{name}"; the kinds are {", ".join(sorted(KINDS))}')
    return KINDS[name]


def quoted_kinds(chosen: Callable[[Kind], bool], conjunction: str) -> str:
    """For a message: the names of the kinds that have some property."""
    return f" {conjunction} ".join(f'"{kind.name}"' for kind in KINDS.values() if chosen(kind))


for _package in (wiener, power, exponential, hmm, fleet, trend, regression, ensemble):
    register(_package.KIND)
