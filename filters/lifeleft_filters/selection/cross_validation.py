"""Cross-validation by device: what a candidate would have said of devices that it had not seen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.replay import replay
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.age_only import fit_age_only
from lifeleft_filters.scoring.scores import MEDIAN, PROBABILITIES, checkpoints, crps, device_folds
from lifeleft_filters.selection.candidates import Builder, Candidate

_FOLDS = 5
_FRACTIONS = (0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.88, 0.95)
_FAR = 2.0  # times the longest life: a forecast beyond that is simply wrong
# Caps that keep the cost of a trial level, however long the history.
_MOST_DEVICES = 300
_MOST_ROWS_SCORED = 40_000
_MOST_ROWS_FOR_FLEET = 100_000
_MOST_ROWS_FOR_OTHERS = 6_000
_FEWEST_DEVICES = 10


class Marks(NamedTuple):
    """A row a checkpoint."""

    devices: Ints
    losses: Floats  # CRPS
    ranks: Floats  # the chance given to a life as short as the true one; NaN if there is none to compare


class _Fold(NamedTuple):
    training: Ints
    held_out: History
    rows: Ints
    devices: Ints
    truths: Floats
    cuts: Floats  # a device still running is judged only as far as it was seen
    by_age: Floats  # percentiles


class Trial:
    """Needs two failures, so that every fold has one to learn from."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._history, self.lives = builder.inputs.history, builder.inputs.lives
        folds = [self._fold(held_out) for held_out in device_folds(self.lives, _FOLDS)]
        self._folds = [fold for fold in folds if len(fold.rows)]
        self.age_only = joined(
            [_marks(fold, fold.by_age, np.full(len(fold.rows), np.nan)) for fold in self._folds]
        )

    def run(self, candidate: Candidate, held_out: bool = True) -> Iterator[Marks]:
        """One fold at a time, so that a loser can be dropped early. Unless `held_out`, one fit serves all."""
        only = None if held_out else self._build(candidate, self._builder.everyone)
        for fold in self._folds:
            model = only or self._build(candidate, fold.training)
            beliefs = replay(model.prior(), model.update, fold.held_out, fold.rows).beliefs
            percentiles = model.forecast(beliefs, PROBABILITIES, fold.cuts.max(), None, False).percentiles
            ranks = model.failure_probability(beliefs, fold.truths[:, None].copy())[:, 0]
            # While a model is still learning, its user has only the age to go by.
            percentiles = np.where(np.isnan(percentiles[:, [MEDIAN]]), fold.by_age, percentiles)
            yield _marks(fold, percentiles, np.where(self.lives.failed[fold.devices], ranks, np.nan))

    def _build(self, candidate: Candidate, training: Ints) -> Model:
        most_rows = _MOST_ROWS_FOR_FLEET if candidate.kind == "fleet" else _MOST_ROWS_FOR_OTHERS
        return self._builder.build(candidate, self._sample(training, most_rows, _MOST_DEVICES))[0]

    def _fold(self, held_out: Ints) -> _Fold:
        training = np.setdiff1d(self._builder.everyone, held_out)
        held_out = self._sample(held_out, _MOST_ROWS_SCORED // _FOLDS, _MOST_DEVICES // _FOLDS)
        history = self._history.subset(held_out)
        at = checkpoints(
            history, Lifetimes(self.lives.ages[held_out], np.ones(len(held_out), bool)), _FRACTIONS
        )
        devices = held_out[at.devices]
        cuts = np.where(self.lives.failed[devices], _FAR * self.lives.ages.max(), at.truths)
        by_age = fit_age_only(Lifetimes(self.lives.ages[training], self.lives.failed[training]))
        guesses = by_age.forecast(history.ages[at.rows], PROBABILITIES).percentiles
        return _Fold(training, history, at.rows, devices, at.truths, cuts, guesses)

    def _sample(self, devices: Ints, most_rows: int, most_devices: int) -> Ints:
        """Evenly through the lives, with failures favoured where they are few."""
        rows = np.diff(self._history.starts)[devices].mean()
        count = max(min(int(most_rows / rows), most_devices), _FEWEST_DEVICES)
        if count >= len(devices):
            return devices
        devices = devices[np.argsort(self.lives.ages[devices], kind="stable")]
        failed, running = devices[self.lives.failed[devices]], devices[~self.lives.failed[devices]]
        failures = min(max(round(count * len(failed) / len(devices)), _FEWEST_DEVICES // 2), len(failed))
        picks = [
            group[((np.arange(size) + 0.5) * len(group) / size).astype(np.int64)]
            for group, size in ((failed, failures), (running, min(count - failures, len(running))))
        ]
        return np.sort(np.concatenate(picks))


def _marks(fold: _Fold, percentiles: Floats, ranks: Floats) -> Marks:
    losses = crps(np.minimum(percentiles, fold.cuts[:, None]), fold.truths)
    if not np.isfinite(losses).all():
        raise ModelError("its forecasts are not numbers")
    return Marks(fold.devices, losses, ranks)


def joined(folds: list[Marks]) -> Marks:
    return Marks(*map(np.concatenate, zip(*folds, strict=True)))
