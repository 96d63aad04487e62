"""Checks that a belief and a model file hold all that there is to know."""

import gc
import json
import sys
import tracemalloc

import numpy as np

from lifeleft_filters.conformance.subject import BAND, Subject, require, same, take
from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.core.filter import Measurements
from lifeleft_filters.model import Model

_HIDDEN_STATE = "; keep all state, and that of random numbers too, in the belief"


def repeatable(subject: Subject) -> None:
    """Forecasting changes nothing, and the same readings give the same beliefs."""
    model, steps = subject.model, subject.follow()
    beliefs, document = steps.beliefs.copy(), model.to_document()
    first = model.forecast(beliefs, BAND)
    warm = first.percentiles.copy()
    model.forecast(beliefs, BAND, 1.0, warm)
    model.failure_probability(beliefs, np.ones((len(beliefs), 1)))
    model.prediction_band(beliefs[-1], np.arange(3.0))
    for published in (*model.details(beliefs).values(), *model.health(beliefs)):
        np.asarray(published)[:] = 0
    require(same((beliefs, warm), (steps.beliefs, first.percentiles)), "a forecast changed its arguments")
    require(same(model.forecast(beliefs, BAND), first), "a second forecast differs from the first")
    require(same(subject.follow(), steps), "a second run differs from the first" + _HIDDEN_STATE)
    require(model.to_document() == document, "running the model changed its parameters")


def memory(subject: Subject) -> None:
    """All that a device leaves behind is its belief, so further readings take no more memory."""
    model, count = subject.model, subject.long_life
    beliefs = np.tile(model.prior(), (3, 1))
    ages = np.linspace(0, subject.ages[subject.at(0.8)], count)
    noise = np.random.default_rng(0).normal(0, 0.01, count) * (subject.worn(1) - subject.worn(0))
    values = subject.sense(np.interp(ages, subject.ages, subject.readings) + noise)

    def run(part: Ints) -> None:
        for some in np.split(part, 50):
            last = model.update(beliefs, np.ones(len(some), np.int64), ages[some], values[some]).beliefs[-1]
            model.forecast(beliefs, BAND)
        require(np.array_equal(last, beliefs[1]), "the reported belief is not the stored one")

    def growth(part: Ints) -> float:
        was_tracing = tracemalloc.is_tracing()
        tracemalloc.start()
        try:
            before = tracemalloc.get_traced_memory()[0]
            run(part)
            # Python keeps spare objects and attribute names of its own.
            gc.collect()
            getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()
            return (tracemalloc.get_traced_memory()[0] - before) / len(part)
        finally:
            if not was_tracing:
                tracemalloc.stop()

    first, *later = np.split(np.arange(count), 4)
    run(first)  # compiles the kernels and fills the caches
    # A leak shows in every part. Another thread, or a table of Python's that grows, shows only in some.
    require(any(growth(part) < 4 for part in later), "the model keeps at least 4 bytes for each reading")
    require(same(beliefs[[0, 2]], (model.prior(), model.prior())), "another device's belief changed")
    require(np.isfinite(beliefs[1]).all(), "after many readings, the belief is not finite")


def batches(subject: Subject) -> None:
    """A batch of several devices gives the same results as one reading at a time."""
    model, count = subject.model, len(subject.ages)
    rows, ages = np.tile([1, 0], count), np.repeat(subject.ages, 2)
    values = subject.sense(subject.readings).repeat(2, axis=0)
    values[1::2] = subject.sense(subject.eventful())
    alone = subject.follow()
    together, apart = np.tile(model.prior(), (2, 2, 1))
    batch = model.update(together, rows, ages, values)
    singles = [model.update(apart, rows[[at]], ages[[at]], values[[at]]) for at in range(len(rows))]
    alike = same(batch, map(np.concatenate, zip(*singles, strict=True))) and same(together, apart)
    require(alike, "the beliefs differ" + _HIDDEN_STATE)
    require(same([batch.beliefs[::2]], [alone.beliefs]), "one device affects another" + _HIDDEN_STATE)
    require(same([batch.statuses], [model.health(batch.beliefs).statuses]), "a belief lacks its status")
    some = batch.beliefs[::7].copy()
    one_by_one = [model.forecast(belief[None], BAND) for belief in some]
    alike = same(model.forecast(some, BAND), map(np.concatenate, zip(*one_by_one, strict=True)))
    require(alike, "the forecasts differ")


def restart(subject: Subject) -> None:
    """A belief that is saved and restored goes on as if it had never stopped."""
    values, whole = subject.sense(subject.eventful()), subject.follow(subject.eventful())
    reopened = Model.from_document(json.loads(json.dumps(subject.model.to_document())))
    # Among the first readings, and in the middle of confirming the step.
    for stop in (1, 4, subject.at(0.5) + 1, subject.at(0.9)):
        saved = np.frombuffer(whole.beliefs[stop - 1].tobytes())
        rest = take(reopened, subject.ages[stop:], values[stop:], saved)
        alike = same(rest, (np.asarray(column)[stop:] for column in whole))
        require(alike, f"the beliefs differ after a restart at reading {stop}" + _HIDDEN_STATE)
    alike = same(reopened.forecast(whole.beliefs, BAND), subject.model.forecast(whole.beliefs, BAND))
    require(alike, "the reopened model gives other forecasts")


def model_file(subject: Subject) -> None:
    """The model file is plain JSON, and opens as the same model."""
    document = json.loads(json.dumps(subject.model.to_document(), allow_nan=False))
    reopened = Model.from_document(document)
    require(reopened.to_document() == document, "the reopened model writes another file")
    alike = (reopened.kind, reopened.fingerprint) == (subject.kind, subject.model.fingerprint)
    require(alike, "the reopened model would not take the stored beliefs")


def measurements(subject: Subject) -> None:
    """The filter gets one record of measurements, and leaves it as it was."""
    model, values = subject.model, subject.sense(subject.readings)
    indices, added_variances = values[:, :1].copy(), np.zeros((len(values), 1))
    if model.fusion is not None:
        indices, added_variances, *_ = model.fusion.apply(values)
    inputs = values[:, len(model.signals) :][:, : model.filter.input_count].copy()
    given = Measurements(np.zeros(len(values), np.int64), subject.ages, indices, added_variances, inputs)
    kept = [np.copy(column) for column in given]
    require(indices.shape[1] == 1 + model.filter.auxiliary_count, "the number of indices is wrong")
    alike = same(model.filter.update(model.prior()[None], given), subject.follow())
    require(alike, "the filter alone gives other beliefs" + _HIDDEN_STATE)
    require(same(given, kept), "the update changed the measurements")


CHECKS = repeatable, batches, restart, model_file, measurements, memory
