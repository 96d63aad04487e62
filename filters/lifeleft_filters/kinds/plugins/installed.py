"""The kinds that installed packages declare. Only the one that is asked for is imported."""

import importlib
import sys
from importlib.metadata import EntryPoint, entry_points

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.kind import Kind
from lifeleft_filters.kinds.plugins.faults import FAULTS, cause_of

GROUP = "lifeleft.kinds"


def declared() -> dict[str, list[EntryPoint]]:
    """Read anew each time, so that a reload finds a package that was installed since the start."""
    importlib.invalidate_caches()
    found: dict[str, list[EntryPoint]] = {}
    try:
        for point in entry_points(group=GROUP):
            found.setdefault(point.name, []).append(point)
    except Exception as error:
        raise ModelError(f"the installed packages' entry points cannot be read: {cause_of(error)}") from error
    return found


def packages_of(points: list[EntryPoint]) -> str:
    return " and ".join(sorted(point.dist.name if point.dist else point.module for point in points))


def load(name: str, points: list[EntryPoint]) -> Kind:
    from lifeleft_filters.kinds.plugins.kind import describe  # it imports numpy

    if len(points) > 1:
        raise ModelError(f'the packages {packages_of(points)} each have a kind "{name}"; keep only one')
    (point,) = points
    broken = f'kind "{name}" of the package {packages_of(points)} cannot be loaded'
    if sys.modules.get("scipy", sys) is None:
        del sys.modules["scipy"]  # the agent hides it from numba to save memory, but a plug-in may need it
    try:
        source = point.load()
    except FAULTS as error:
        raise ModelError(f"{broken}: {cause_of(error)}") from error
    try:
        kind = describe(source, *((point.dist.name, point.dist.version) if point.dist else ()))
    except ModelError as error:
        raise ModelError(f"{broken}: {error}") from None
    if kind.name != name:
        raise ModelError(f'{broken}: its class has the name "{kind.name}", which should be the same')
    return kind
