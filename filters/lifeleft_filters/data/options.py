"""What a user may say about the model to be learnt."""

from dataclasses import dataclass

from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.stress import StressRequest
from lifeleft_filters.data.history import Lifetimes


@dataclass(frozen=True)
class FitOptions:
    """Anything left unset is chosen from the history."""

    kind: str = AUTO
    signals: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    limit: float | None = None
    rising: bool | None = None  # set whenever `limit` is
    lifetimes: Lifetimes | None = None
    fusion: str | None = None  # "snr" or "lifetime"
    offset: float | None = None  # of a logarithmic signal
    start: float | None = None  # the level of a new unit, where no readings show it
    stresses: tuple[StressRequest, ...] = ()
