"""Every kind of model. No other code outside a kind's folder names one."""

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.kind import Kind
from lifeleft_filters.kinds import exponential, fleet, hmm, power, trend, wiener

KINDS: dict[str, Kind] = {}
DEFAULT_KIND = trend.KIND.name
"""The kind of a monitor that has only a limit."""


def register(kind: Kind) -> None:
    if KINDS.setdefault(kind.name, kind) != kind:
        raise ModelError(f'there is already a kind "{kind.name}"')


def kind_named(name: str) -> Kind:
    if name not in KINDS:
        raise ModelError(f'there is no kind "{name}"; the kinds are {", ".join(sorted(KINDS))}')
    return KINDS[name]


for _package in (wiener, power, exponential, hmm, fleet, trend):
    register(_package.KIND)
