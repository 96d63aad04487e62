"""Every kind of model. No other code outside a kind's folder names one."""

import re
from collections.abc import Callable

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.kind import AUTO, Kind
from lifeleft_filters.core.phrases import printable, quoted
from lifeleft_filters.kinds import ensemble, exponential, fleet, hmm, power, regression, trend, wiener

KINDS: dict[str, Kind] = {}
"""The built-in and the registered kinds. `kind_named` also finds those of installed packages."""
_LOADED: dict[str, Kind] = {}  # from entry points
_PACKAGE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")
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
    """Only a plug-in can be replaced."""
    if (earlier := KINDS.get(kind.name, kind)) != kind and not earlier.origin:
        raise ModelError(f'"{kind.name}" is the name of a built-in kind; choose another')
    KINDS[kind.name] = kind


def kind_named(name: str, package: object = None) -> Kind:
    """`package` is where a model file says that its kind is from. It is only ever shown, never imported."""
    if not (isinstance(package, str) and _PACKAGE_NAME.fullmatch(package)):
        package = None
    if (kind := KINDS.get(name) or _LOADED.get(name)) is None:
        from lifeleft_filters.kinds.plugins import installed  # the built-in kinds do not pay for this

        declared = installed.declared()
        if name not in declared:
            advice = f"; the model was fitted with the package {package}, so install that" * bool(package)
            known = printable(", ".join(sorted({*KINDS, *declared})))
            raise ModelError(
                f"there is no kind {quoted(name)}"
                + (advice or f"; the kinds are {known}, and a plug-in's package must be installed first")
            )
        kind = _LOADED[name] = installed.load(name, declared[name])
    if package and not kind.origin:
        raise name_clash(name, str(package))
    return kind


def name_clash(name: str, package: str) -> ModelError:
    return ModelError(
        f'kind "{name}" of the package {package} has the name of a built-in kind, so it cannot be used; '
        "the package must rename it"
    )


def kind_to_learn(name: str) -> str:
    """Automatic selection never tries a plug-in, so one that can be fitted is fitted again."""
    kind = kind_named(name)
    return name if kind.origin and kind.uses_history else AUTO


def quoted_kinds(chosen: Callable[[Kind], bool], conjunction: str) -> str:
    """For a message: the names of the kinds that have some property."""
    return f" {conjunction} ".join(f'"{kind.name}"' for kind in KINDS.values() if chosen(kind))


for _package in (wiener, power, exponential, hmm, fleet, trend, regression, ensemble):
    register(_package.KIND)
