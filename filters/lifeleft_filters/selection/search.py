"""Starts from the likeliest model, and changes one choice at a time for as long as held-out devices agree."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.series import prefers_logarithm
from lifeleft_filters.fusion.index_fit import MOST_SIDES, Recipe
from lifeleft_filters.kinds.hmm.fit import are_grades
from lifeleft_filters.selection.candidates import AGE_ALONE, Builder, Candidate
from lifeleft_filters.selection.cross_validation import Marks, Trial, joined

Progress = Callable[[str, float], None]

_AGREEMENTS = 15.0, 0.5
_WANDERS = 0.0, 3.0, 10.0
_MOST_MODES = 3
_WEAK = 0.25  # a gain over age alone
_FEW_FAILURES = 10
_FEWEST_TO_GIVE_UP = 8  # devices scored
_LEAST_GAIN = 0.01


class Result(NamedTuple):
    candidate: Candidate
    marks: Marks
    tried: int


def first_candidate(builder: Builder) -> Candidate:
    options, inputs = builder.options, builder.inputs
    kind = "fleet" if options.kind == "auto" else options.kind
    sides = kind == "fleet" and inputs.sensors is not None and inputs.lives.failed.sum() >= _FEW_FAILURES
    first = Candidate(kind, Recipe(options.fusion or "snr", sides=MOST_SIDES if sides else 0), options.offset)
    if kind == "fleet" and _may_take_logarithm(builder):
        return first._replace(offset=0.0 if prefers_logarithm(inputs.signal()) else None)
    return first


class Search:
    """A challenger must beat the best so far by more than chance would."""

    def __init__(self, builder: Builder, trial: Trial) -> None:
        self._builder, self._trial = builder, trial
        self._best = first_candidate(builder)
        self._marks: Marks | None = None
        self._tried: set[Candidate] = set()
        self._graded = builder.inputs.sensors is None and are_grades(builder.inputs.signal().values[:, 0])
        self._errors: list[ModelError] = []

    def run(self, progress: Progress) -> Result:
        """Raises the first candidate's error if no candidate can be fitted."""
        stages = {
            "the likeliest model": lambda: iter([self._best]),
            "the side indices": self._sides,
            "the sensors' weights": self._weights,
            "the scale of the signal": self._scales,
            "the shape of the wear": self._shapes,
            "how much the wear wanders": self._wanders,
            "other kinds": self._kinds,
        }
        for step, (topic, candidates) in enumerate(stages.items()):
            progress(f"cross-validating {topic}", step / len(stages))
            for candidate in candidates():
                self._challenge(candidate)
        if self._marks is None:
            raise self._errors[0]
        return Result(self._best, self._marks, len(self._tried))

    def _challenge(self, candidate: Candidate) -> None:
        if candidate in self._tried:
            return
        self._tried.add(candidate)
        # Grades are what `hmm` is made for, and age is the least to assume: the others must prove themselves.
        favoured = candidate.kind == AGE_ALONE or (self._graded and candidate.kind == "hmm")
        try:
            # The other kinds are slow to fit. One that loses on the very devices it was fitted to has lost.
            if candidate.kind != "fleet" and not self._winning(
                self._trial.run(candidate, held_out=False), favoured
            ):
                return
            if marks := self._winning(self._trial.run(candidate), favoured):
                self._best, self._marks = candidate, marks
        except ModelError as error:
            self._errors.append(error)

    def _winning(self, folds: Iterator[Marks], favoured: bool) -> Marks | None:
        if self._marks is None:
            return joined(list(folds))
        if favoured:
            marks = joined(list(folds))
            return marks if sum(advantage(marks, self._marks)) > 0 else None
        done = []
        for fold in folds:
            done.append(fold)
            marks = joined(done)
            gain, doubt = advantage(marks, self._marks)
            hopeless = gain <= -doubt / 2 or gain + 2 * doubt < 2 * _LEAST_GAIN
            if hopeless and len(np.unique(marks.devices)) >= _FEWEST_TO_GIVE_UP:
                return None
        return marks if gain > max(doubt, _LEAST_GAIN) else None

    def _fused(self, **changes: Any) -> Candidate:
        return self._best._replace(recipe=self._best.recipe._replace(**changes))

    def _styled(self, **changes: Any) -> Candidate:
        return self._best._replace(style=self._best.style._replace(**changes))

    def _sides(self) -> Iterator[Candidate]:
        if self._best.recipe.sides:
            plain = self._fused(sides=0)
            yield self._styled(modes=_MOST_MODES)
            yield plain

    def _weights(self) -> Iterator[Candidate]:
        if self._builder.inputs.sensors is not None and self._best.recipe.method == "snr":
            yield self._fused(own_baselines=True)
            for agreement in _AGREEMENTS:
                yield self._fused(agreement=agreement)
            if self._builder.options.fusion is None:
                yield self._fused(method="lifetime")

    def _scales(self) -> Iterator[Candidate]:
        if _may_take_logarithm(self._builder):
            yield self._best._replace(offset=0.0 if self._best.offset is None else None)
        if not self._best.recipe.sides and self._builder.options.offset is None:
            yield self._styled(curved=True)._replace(offset=None)

    def _shapes(self) -> Iterator[Candidate]:
        is_power = self._marks is not None and self._builder.plan(self._best).design.family.power is None
        yield self._styled(shape="exponential" if is_power else "power")

    def _wanders(self) -> Iterator[Candidate]:
        for wander in _WANDERS:
            yield self._styled(wander=wander)

    def _kinds(self) -> Iterator[Candidate]:
        """Simpler kinds win where failures are few, and `hmm` where the signal is coarse or says little."""
        options, inputs = self._builder.options, self._builder.inputs
        if options.kind != "auto":
            return
        recipe = self._fused(sides=0).recipe
        weak = self._marks is None or advantage(self._marks, self._trial.age_only)[0] < _WEAK
        if not self._best.recipe.sides or weak:
            yield Candidate("power", recipe, self._best.offset)
        if options.offset is None:
            if inputs.lives.failed.sum() < _FEW_FAILURES or options.lifetimes is not None:
                yield Candidate("wiener", recipe)
            if weak or self._graded:
                yield Candidate("hmm", recipe)
        # A signal that defines failure by its limit is never ignored, and a few failures prove too little.
        if options.limit is None and inputs.lives.failed.sum() >= _FEW_FAILURES and self._loses_to_age():
            yield Candidate(AGE_ALONE, recipe)

    def _loses_to_age(self) -> bool:
        return self._marks is not None and advantage(self._marks, self._trial.age_only)[0] < 0


def advantage(marks: Marks, rival: Marks) -> tuple[float, float]:
    """The share of the rival's loss that is saved, and its standard error with devices as the unit."""
    theirs = rival.losses[: len(marks.losses)]
    devices = np.unique(marks.devices, return_inverse=True)[1]
    saved = np.bincount(devices, theirs - marks.losses) / (theirs.sum() or 1.0)
    return float(saved.sum()), float(saved.std() * len(saved) / np.sqrt(max(len(saved) - 1, 1)))


def _may_take_logarithm(builder: Builder) -> bool:
    options, inputs = builder.options, builder.inputs
    if inputs.sensors is not None or options.offset is not None:
        return False
    lowest = inputs.signal().values.min()
    return bool(lowest > 0 and (options.limit is None or options.limit > 0))
