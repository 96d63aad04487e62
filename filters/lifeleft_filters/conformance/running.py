"""Runs every check on a kind, and gathers the failures in one error."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence

from lifeleft_filters.conformance import devices, forecasts, limits, readings, state
from lifeleft_filters.conformance.subject import CheckError, NotApplicableError, Subject
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.kind import Kind
from lifeleft_filters.core.phrases import listed
from lifeleft_filters.kinds import registry
from lifeleft_filters.kinds.plugins import installed
from lifeleft_filters.kinds.plugins.faults import cause_of
from lifeleft_filters.kinds.plugins.interface import DeviceHistory, ModelKind
from lifeleft_filters.kinds.plugins.kind import describe

CHECKS: dict[str, Callable[[Subject], None]] = {
    check.__name__: check for module in (forecasts, readings, state, limits) for check in module.CHECKS
}
"""Users pass these names to `skip`, so a name never changes."""


def run(
    kind: type[ModelKind] | str,
    history: Sequence[DeviceHistory] | None,
    fails_above: float | None,
    fails_below: float | None,
    skip: Collection[str],
) -> None:
    skipped = {skip} if isinstance(skip, str) else set(skip)
    if unknown := sorted(skipped - set(CHECKS)):
        raise ModelError(f"there is no check {listed(unknown)}; the checks are {', '.join(CHECKS)}")
    given = [limit for limit in (fails_above, fails_below) if limit is not None]
    if len(given) != (history is not None):
        raise ModelError("give a history together with exactly one of fails_above and fails_below")
    data = devices.simulated() if history is None else devices.split(history, given[0], fails_below is None)
    chosen = [name for name in CHECKS if name not in skipped]
    with _available(kind) as found:
        forms = {"": False} if found.needs_history else {"": True}
        if found.uses_history and not found.needs_history:
            forms = {"fitted to the history, ": False, "from the limit alone, ": True}
        lines = [
            line
            for label, from_limit in forms.items()
            for line in _failures(found.name, data, from_limit, chosen, label)
        ]
    if lines:
        raise AssertionError("\n".join([f'kind "{found.name}" failed these checks:', *lines]))


@contextlib.contextmanager
def _available(kind: type[ModelKind] | str) -> Iterator[Kind]:
    """A class is registered only for as long as the checks run."""
    if isinstance(kind, str):
        found = registry.kind_named(kind)
        if not found.origin and (points := installed.declared().get(kind)):
            raise registry.name_clash(kind, installed.packages_of(points))
        yield found
        return
    found = describe(kind)
    earlier = registry.KINDS.get(found.name)
    registry.register(found)
    try:
        yield found
    finally:
        if earlier:
            registry.KINDS[found.name] = earlier
        else:
            del registry.KINDS[found.name]


def _failures(kind: str, data: devices.Devices, from_limit: bool, chosen: list[str], label: str) -> list[str]:
    """Checks that fail for the same cause are listed together."""
    try:
        subject = devices.subject_of(kind, data, from_limit)
    except ModelError as error:
        return [f"- fit: {label}there is no model, so no other check ran.", f"  {error}"]
    causes: dict[str, list[str]] = defaultdict(list)
    for name in chosen:
        try:
            CHECKS[name](subject)
        except NotApplicableError:
            pass
        except Exception as error:
            causes[str(error) if isinstance(error, CheckError | ModelError) else cause_of(error)].append(name)
    lines = []
    for cause, names in causes.items():
        wanted = CHECKS[names[0]].__doc__ if len(names) == 1 else None
        lines += [f"- {', '.join(names)}:" + f" {wanted}" * bool(wanted), f"  {label}{cause}"]
    return lines
