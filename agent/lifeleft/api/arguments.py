"""What a caller says about the model, and how it hears of the work. Quick to import."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from lifeleft.durations import SECONDS_IN
from lifeleft.errors import InputError
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.spelling import option
from lifeleft_filters.core.stress import StressRequest

if TYPE_CHECKING:
    from lifeleft.files.frames import Source


class UsageError(InputError):
    """The arguments are wrong whatever the files hold. `about` is the option at fault, if there is one."""

    def __init__(self, message: str, about: str | None = None) -> None:
        super().__init__(message)
        self.about = about and option(about)


@dataclass(frozen=True)
class ModelArguments:
    kind: str = AUTO
    limit: float | None = None
    rising: bool | None = None
    lifetimes: "Source | None" = None
    fusion: str | None = None
    offset: float | None = None
    start: float | None = None
    entry_age: str | None = None  # these two name columns of `lifetimes`
    failed_between: tuple[str, ...] = ()
    stresses: tuple[StressRequest, ...] = ()


@dataclass(frozen=True)
class Messages:
    """Keeps the notes of one call. It also shows each at once, since a note may explain a later error."""

    show: Callable[..., None] = lambda *lines, label="": None
    progress: Callable[[str, float], None] = lambda doing, share: None
    notes: list[str] = field(default_factory=list)

    def note(self, *lines: str) -> None:
        self.notes.extend(lines)
        self.show(*lines, label="note")


def unit_in_name(age_field: str) -> str | None:
    """The unit that a name such as "cycle", "time_s" or "Age (h)" shows."""
    last: str = ["", *re.findall(r"[^\W\d_]+", age_field.lower())][-1]
    if last in SECONDS_IN or last in ("km", "miles", "starts") or last.endswith("cycles"):
        return last
    return {"cycle": "cycles", "hr": "h", "hrs": "h", "sec": "s"}.get(last)
