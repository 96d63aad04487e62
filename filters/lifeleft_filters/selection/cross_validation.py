"""Cross-validation by device: what a candidate would have said of devices that it had not seen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.replay import replay
from lifeleft_filters.kalman.log_logistic import interpolate, log_knots
from lifeleft_filters.kinds.fitting.fitter import Candidate
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.age_only import AgeOnly
from lifeleft_filters.scoring.folds import split_devices
from lifeleft_filters.scoring.scores import HIGH, LOW, MEDIAN, PROBABILITIES, checkpoints, crps
from lifeleft_filters.selection.candidates import Builder

_FOLDS = 5
_FRACTIONS = (0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.88, 0.95)
_FURTHEST = 2.0  # times the longest life: a forecast beyond that is simply wrong
# Caps that keep the cost of cross-validation bounded, however long the history.
_MOST_DEVICES = 300
_MOST_ROWS_SCORED = 40_000
_FEWEST_DEVICES = 10


class FoldScores(NamedTuple):
    """A row a checkpoint."""

    devices: Ints
    losses: Floats  # CRPS
    fractions: Floats  # of the life, or of the age reached so far
    ages: Floats
    truths: Floats
    anchors: Floats  # the 5th, 50th and 95th percentiles; NaN while learning
    log_lives: Floats  # the same as an ensemble takes them: also ∞ while steady, and −∞ once failed
    cuts: Floats  # forecasts are cut here to be scored

    def only(self, chosen: Flags) -> "FoldScores":
        return FoldScores(*(np.asarray(column)[chosen] for column in tuple(self)))


class _Fold(NamedTuple):
    training: Ints
    held_out: History
    rows: Ints
    devices: Ints
    fractions: Floats
    truths: Floats
    cuts: Floats  # a device still running is scored only as far as it was seen
    by_age: Floats  # percentiles


class CrossValidation:
    """Needs two failures, so that every fold has one to learn from."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._history, self.lives = builder.inputs.history, builder.inputs.lives
        folds = [self._fold(*fold) for fold in split_devices(self.lives, _FOLDS, builder.options.lifetimes)]
        self._folds = [fold for fold in folds if len(fold.rows)]
        self.age_only = joined([self._scores(fold, fold.by_age) for fold in self._folds])

    def run(self, candidate: Candidate, held_out: bool = True) -> Iterator[FoldScores]:
        """One fold at a time, so that a loser can be dropped early. Unless `held_out`, one fit serves all."""
        only = None if held_out else self._build(candidate, self._builder.everyone)
        for fold in self._folds:
            model = only or self._build(candidate, fold.training)
            beliefs = replay(model.prior(), model.update, fold.held_out, fold.rows).beliefs
            percentiles = model.forecast(
                beliefs, PROBABILITIES, self._builder.horizon, None, False
            ).percentiles
            scores, statuses = self._scores(fold, percentiles), model.health(beliefs).statuses
            scores.log_lives[statuses == Status.STEADY] = np.inf
            scores.log_lives[statuses == Status.FAILED] = -np.inf
            yield scores

    def scored(self, log_lives: Floats) -> FoldScores:
        """Forecasts that were made from those of `run`, with a row for each checkpoint of every fold."""
        percentiles = interpolate(log_lives, PROBABILITIES, self._builder.horizon).percentiles
        parts = np.split(percentiles, np.cumsum([len(fold.rows) for fold in self._folds])[:-1])
        return joined([self._scores(fold, part) for fold, part in zip(self._folds, parts, strict=True)])

    def _scores(self, fold: _Fold, percentiles: Floats) -> FoldScores:
        # While a model is still learning, its user has only the age to go by.
        used = np.where(np.isnan(percentiles[:, [MEDIAN]]), fold.by_age, percentiles)
        losses = crps(np.minimum(used, fold.cuts[:, None]), fold.truths)
        if not np.isfinite(losses).all():
            raise ModelError("its forecasts are not numbers")
        ages, anchors = fold.held_out.ages[fold.rows], percentiles[:, [LOW, MEDIAN, HIGH]]
        log_lives = log_knots(anchors, self._builder.horizon)
        anchors[anchors > fold.cuts.max()] = np.inf
        return FoldScores(
            fold.devices, losses, fold.fractions, ages, fold.truths, anchors, log_lives, fold.cuts
        )

    def _build(self, candidate: Candidate, training: Ints) -> Model:
        most_rows = self._builder.fitter(candidate.kind).most_rows
        return self._builder.build(candidate, self._sample(training, most_rows, _MOST_DEVICES))[0]

    def _fold(self, training: Ints, held_out: Ints, by_age: AgeOnly | None) -> _Fold:
        assert by_age is not None
        held_out = self._sample(held_out, _MOST_ROWS_SCORED // _FOLDS, _MOST_DEVICES // _FOLDS)
        history = self._history.subset(held_out)
        as_if_failed = Lifetimes(self.lives.ages[held_out], np.ones(len(held_out), bool))
        at = checkpoints(history, as_if_failed, _FRACTIONS)
        devices = held_out[at.devices]
        cuts = np.where(self.lives.failed[devices], _FURTHEST * self.lives.ages.max(), at.truths)
        baseline = by_age.forecast(history.ages[at.rows], PROBABILITIES).percentiles
        return _Fold(training, history, at.rows, devices, at.fractions, at.truths, cuts, baseline)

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


def joined(folds: list[FoldScores]) -> FoldScores:
    return FoldScores(*map(np.concatenate, zip(*folds, strict=True)))
