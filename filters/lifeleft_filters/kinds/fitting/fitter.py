"""What a kind's `fit` module offers.

It has `fit(history, options)`, which returns the filter and a few lines that describe it, or raises
`ModelError`. The history has one signal, and then the conditions if the kind `takes_inputs`. It is None only
for a kind that uses lifetimes or needs no history. A kind that needs more than that has a subclass of
`Fitter`, named `KindFitter`, in that module.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from lifeleft_filters.core.filter import Filter
from lifeleft_filters.core.kind import Kind
from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.fusion.index_fit import FusionSettings
from lifeleft_filters.fusion.inputs import Inputs

FEW_FAILURES = 10

Fit = tuple[Filter, list[str]]


class Candidate(NamedTuple):
    kind: str
    fusion: FusionSettings
    offset: float | None = None
    hyperparameters: Any = None  # the kind's own, hashable; None for its defaults


@dataclass
class Best:
    """The best candidate so far. The search changes it between one proposal and the next."""

    candidate: Candidate
    gain: float | None = None  # the share of age alone's loss that it saves; None until one could be fitted

    @property
    def weak(self) -> bool:
        return self.gain is None or self.gain < 0.25


class Fitter:
    """Fits one kind to the folds of one history, and proposes candidates for cross-validation."""

    tuned = False  # whether it is cross-validated and calibrated even when the user names the kind
    takes_offset = False  # whether it challenges on a logarithmic scale where the best so far has one
    fewest_failures = 1  # that a fit needs; cross-validation needs one more
    most_rows = 6_000  # to fit in one fold

    def __init__(self, kind: Kind, inputs: Inputs, options: FitOptions) -> None:
        self.kind, self.inputs, self.options = kind, inputs, options
        self.few_failures = inputs.lives.failed.sum() < FEW_FAILURES

    def fit(self, history: History, options: FitOptions, candidate: Candidate, describe: bool) -> Fit:
        """Of the training devices, with the offset in `options`. Only `describe` needs lines."""
        found: Fit = self.kind.fit.fit(history, options)
        return found

    def first_candidate(self) -> Candidate:
        return Candidate(self.kind.name, FusionSettings(self.options.fusion or "snr"), self.options.offset)

    def stages(self) -> dict[str, Callable[[Best], Iterator[Candidate]]]:
        """For a kind that is `tuned`: the changes to try, under a topic that the user sees."""
        return {}

    def challenges(self, best: Best) -> bool:
        """Whether automatic selection should try this kind against the best of another."""
        return True

    def preferred(self) -> bool:
        """Whether this kind suits the signal so well that it wins unless it is clearly worse."""
        return False
