"""Decides which candidates go into a model, and with what weights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.kinds.fitting.fitter import Candidate
from lifeleft_filters.kinds.registry import COMBINED_KIND, DEFAULT_KIND, REGRESSION_KIND, kind_named
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.age_only import fit_age_only
from lifeleft_filters.selection.candidates import AGE_ALONE, Builder
from lifeleft_filters.selection.cross_validation import CrossValidation, FoldScores, joined
from lifeleft_filters.selection.ranges import share_seen
from lifeleft_filters.selection.search import Result
from lifeleft_filters.selection.stacking import Stacking

_LEAST_SEEN = 0.15  # of the way to the limit; a history with less shows no shape of wear
_MOST_UNTESTED = 0.9


class Combination(NamedTuple):
    """The first candidate is the winner of the search. The last weight is that of age alone."""

    candidates: Sequence[Candidate]
    weights: Floats
    alone: Sequence[FoldScores] = ()  # the scores of each candidate
    scores: FoldScores | None = None  # of the combination
    held_out: FoldScores | None = None  # the same, with each device's weights learnt from other devices

    @property
    def is_single(self) -> bool:
        return not self.weights[1:].any()


def alone(candidate: Candidate, scores: FoldScores | None = None) -> Combination:
    return Combination([candidate], np.array([1.0, 0.0]), [scores] if scores else [], scores, scores)


def stacked(builder: Builder, validation: CrossValidation, result: Result) -> Combination:
    """The search's winner, with the candidates that work in other ways."""
    best = result.candidate
    if best.kind != AGE_ALONE and builder.fitter(best.kind).preferred():
        return alone(best, result.scores)  # grades, which have no slope
    candidates, scores = [best], [result.scores]
    for kind in (REGRESSION_KIND, DEFAULT_KIND):
        # The default kind takes its limit to be exact, which a learnt one is not.
        if kind_named(kind).uses_history or builder.options.limit is not None:
            candidate = Candidate(kind, best.fusion._replace(auxiliaries=0))
            try:
                scores.append(joined(list(validation.run(candidate))))
            except ModelError:
                continue
            candidates.append(candidate)
    stacking = Stacking(scores, validation, with_age=best.kind != AGE_ALONE)
    found = Combination(candidates, stacking.weights(), scores, stacking.scores(), stacking.held_out_scores())
    return found._replace(scores=result.scores, held_out=result.scores) if found.is_single else found


def untested(builder: Builder, candidate: Candidate) -> Combination:
    """With too few failures to score anything, the default kind stands in for wear that none has shown."""
    options = builder.options
    if options.limit is None:
        return alone(candidate)
    seen = share_seen(builder.inputs, options.limit, bool(options.rising))
    prior, weight = Candidate(DEFAULT_KIND, candidate.fusion), round(min(seen**2, _MOST_UNTESTED), 3)
    if seen < _LEAST_SEEN:
        return alone(prior)
    return Combination([candidate, prior], np.array([weight, round(1 - weight, 3), 0.0]))


def build(builder: Builder, combination: Combination, always: bool = False) -> tuple[Model, list[str]]:
    """Fit the members to every device. Unless `always`, a single member is a model of its own kind.

    Members without weight stay in reserve, for the devices that the others cannot forecast.
    """
    candidates, weights = combination.candidates, combination.weights
    first, notes = builder.build(candidates[0], builder.everyone, describe=True)
    if combination.is_single and not always:
        return first, notes
    members, notes = [(first.kind, first.filter)], notes if weights[0] else []
    for candidate, weight in zip(candidates[1:], weights[1:-1], strict=True):
        model, more = builder.build(candidate, builder.everyone, describe=True)
        members.append((model.kind, model.filter))
        notes += more if weight and kind_named(model.kind).uses_history else []
    by_age = fit_age_only(builder.known_lives) if weights[-1] else None
    # Where nothing could be scored, lives may be far longer than any so far.
    horizon = builder.horizon if combination.scores else getattr(first.filter, "horizon", builder.horizon)
    filter_ = kind_named(COMBINED_KIND).fit.combine(members, weights, by_age, horizon)
    return replace(first, kind=COMBINED_KIND, filter=filter_), notes
