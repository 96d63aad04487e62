"""Starts from the likeliest model, and changes one choice at a time for as long as held-out devices agree."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.kinds.fitting.fitter import Best, Candidate, Fitter
from lifeleft_filters.kinds.registry import AUTO_KINDS, COMBINED_KIND
from lifeleft_filters.selection.candidates import AGE_ALONE, Builder
from lifeleft_filters.selection.cross_validation import CrossValidation, FoldScores, joined

Progress = Callable[[str, float], None]

_FEWEST_TO_GIVE_UP = 8  # devices scored
_LEAST_GAIN = 0.01


class Result(NamedTuple):
    candidate: Candidate
    scores: FoldScores
    tried: int


class Search:
    """A challenger must beat the best so far by more than one standard error."""

    def __init__(self, builder: Builder, validation: CrossValidation, first: Fitter) -> None:
        self._builder, self._validation, self._first = builder, validation, first
        self._best = Best(first.first_candidate())
        self._scores: FoldScores | None = None
        self._tried: set[Candidate] = set()
        self._errors: list[ModelError] = []

    def run(self, progress: Progress) -> Result:
        """Raises the first candidate's error if no candidate can be fitted."""
        stages: dict[str, Callable[[Best], Iterator[Candidate]]] = {
            "the likeliest model": lambda best: iter([best.candidate]),
            **self._first.stages(),
            "other kinds": self._other_kinds,
        }
        for step, (topic, candidates) in enumerate(stages.items()):
            progress(f"cross-validating {topic}", step / len(stages))
            for candidate in candidates(self._best):
                self._challenge(candidate)
        if self._scores is None:
            raise self._errors[0]
        return Result(self._best.candidate, self._scores, len(self._tried))

    def _challenge(self, candidate: Candidate) -> None:
        if candidate in self._tried:
            return
        self._tried.add(candidate)
        # Age alone assumes the least, so it wins unless it is clearly worse.
        preferred = candidate.kind == AGE_ALONE or self._builder.fitter(candidate.kind).preferred()
        try:
            # Other kinds are slow to fit, so one that loses on its own training devices is dropped at once.
            is_other = candidate.kind != self._first.kind.name
            if is_other and not self._winning(self._validation.run(candidate, held_out=False), preferred):
                return
            if scores := self._winning(self._validation.run(candidate), preferred):
                self._best.candidate, self._scores = candidate, scores
                self._best.gain = advantage(scores, self._validation.age_only)[0]
        except ModelError as error:
            self._errors.append(error)

    def _winning(self, folds: Iterator[FoldScores], preferred: bool) -> FoldScores | None:
        if self._scores is None:
            return joined(list(folds))
        if preferred:
            scores = joined(list(folds))
            return scores if sum(advantage(scores, self._scores)) > 0 else None
        done = []
        for fold in folds:
            done.append(fold)
            scores = joined(done)
            gain, standard_error = advantage(scores, self._scores)
            losing = gain <= -standard_error / 2 or gain + 2 * standard_error < 2 * _LEAST_GAIN
            if losing and len(np.unique(scores.devices)) >= _FEWEST_TO_GIVE_UP:
                return None
        return scores if gain > max(standard_error, _LEAST_GAIN) else None

    def _other_kinds(self, best: Best) -> Iterator[Candidate]:
        options = self._builder.options
        if options.kind not in (AUTO, COMBINED_KIND):
            return
        fusion, offset = best.candidate.fusion._replace(auxiliaries=0), best.candidate.offset
        for fitter in [each for each in map(self._builder.fitter, AUTO_KINDS[1:]) if each.challenges(best)]:
            yield Candidate(fitter.kind.name, fusion, offset if fitter.takes_offset else None)
        # A signal that defines failure by its limit is never ignored, and a few failures prove too little.
        if options.limit is None and not self._first.few_failures and (best.gain or 0.0) < 0:
            yield Candidate(AGE_ALONE, fusion)


def advantage(scores: FoldScores, rival: FoldScores) -> tuple[float, float]:
    """The share of the rival's loss that is saved, and its standard error with devices as the unit."""
    theirs = rival.losses[: len(scores.losses)]
    devices = np.unique(scores.devices, return_inverse=True)[1]
    saved = np.bincount(devices, theirs - scores.losses) / (theirs.sum() or 1.0)
    return float(saved.sum()), float(saved.std() * len(saved) / np.sqrt(max(len(saved) - 1, 1)))
