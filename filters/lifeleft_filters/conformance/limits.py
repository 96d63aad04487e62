"""Checks that a device can have a limit of its own."""

from typing import Any

import numpy as np

from lifeleft_filters.conformance.subject import (
    BAND,
    NotApplicableError,
    Subject,
    require,
    require_near,
    require_status,
    same,
    take,
    with_limits,
)
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.filter import Settings
from lifeleft_filters.model import Model


def _nearer_limit(subject: Subject) -> float:
    """The level that the device shows at 70% of its life."""
    return float(np.median(subject.follow().observed[subject.at(0.7) - 2 : subject.at(0.7) + 3]))


def _predictions(subject: Subject, beliefs: Floats, settings: Settings) -> tuple[Any, ...]:
    model, within = subject.model, np.full((len(beliefs), 1), 0.2 * subject.life)
    return (
        *model.health(beliefs, settings),
        *model.forecast(beliefs, BAND, 5 * subject.life, settings=settings),
        model.failure_probability(beliefs, within, settings),
    )


def same_limit(subject: Subject) -> None:
    """A blank limit, or the model's own, changes nothing."""
    steps = subject.follow(subject.eventful())
    beliefs = steps.beliefs[::9].copy()
    for limit in (np.nan, subject.model.limit):
        require(
            same(subject.follow(subject.eventful(), settings=with_limits(limit)), steps), "beliefs differ"
        )
        own = _predictions(subject, beliefs, with_limits(*[limit] * len(beliefs)))
        require(same(own, _predictions(subject, beliefs, None)), "the forecasts differ")


def failure_at_own_limit(subject: Subject) -> None:
    """A device fails at its own limit."""
    if subject.model.limit is None:
        raise NotApplicableError("the model has no limit")
    model, settings, late = subject.model, with_limits(_nearer_limit(subject)), subject.at(0.9)
    usual, own = subject.follow(), subject.follow(settings=settings)
    require(Status.FAILED not in own.statuses[: subject.at(0.45)], "it is failed long before that limit")
    require_status(usual.statuses[late], Status.DEGRADING, "at 90% of the life")
    require_status(own.statuses[late], Status.FAILED, "well past that limit")
    failed = own.beliefs[[late]]
    require(not model.forecast(failed, BAND, settings=settings).percentiles.any(), "it has some life left")
    level, limit = model.health(failed, settings).levels[0], settings["limit"][0]
    require(level >= limit if model.rising else level <= limit, f"its level is only {level:.4g}")


def forecast_to_own_limit(subject: Subject) -> None:
    """The forecast runs to the device's own limit."""
    model, at = subject.model, subject.at(0.62)
    if model.limit is None or model.prediction_band(subject.follow().beliefs[at], np.zeros(1)) is None:
        raise NotApplicableError("the model does not forecast a level")
    limit = _nearer_limit(subject) / 2 + model.limit / 2
    settings = with_limits(limit)
    belief = subject.follow(settings=settings).beliefs[[at]]
    lives, means = model.forecast(belief, BAND, 5 * subject.life, settings=settings)
    usual = subject.median(belief)
    require(
        0 < lives[0, 1] < 0.9 * usual,
        f"the median life is {lives[0, 1]:.4g} to a nearer limit, and {usual:.4g} to the model's",
    )
    require(lives[0, 0] < means[0] < lives[0, 2], "the mean is outside the 90% interval")
    found = model.failure_probability(belief, lives[:, :2].copy(), settings)[0]
    require_near(found, BAND[:2], "the probability at a percentile", absolute=1e-3)
    band = model.prediction_band(belief[0], lives[0, 1:2].copy(), settings[0])
    level = np.nan if band is None else band[1, 0]
    require_near(level, limit, "the level at the median life", absolute=0.25 * abs(model.limit - limit))


def limits_in_a_batch(subject: Subject) -> None:
    """Each device in a batch gets its own limit."""
    model, count, nearer = subject.model, subject.at(0.8), _nearer_limit(subject)
    settings = with_limits(np.nan, nearer, 2 * subject.follow().observed[-1] - nearer)
    values, beliefs = subject.sense(subject.readings)[:count], np.tile(model.prior(), (3, 1))
    model.update(
        beliefs, np.tile([2, 0, 1], count), subject.ages[:count].repeat(3), values.repeat(3, 0), settings
    )
    for row in range(3):
        alone = take(model, subject.ages[:count], values, settings=settings[[row]]).beliefs[-1:]
        require(same(alone, beliefs[[row]]), "a belief differs from that of the device alone")
        together = (column[[row]] for column in _predictions(subject, beliefs, settings))
        alike = same(together, _predictions(subject, alone, settings[[row]]))
        require(alike, "a forecast differs from that of the device alone")


def limit_in_the_file(subject: Subject) -> None:
    """A device's limit acts as the same limit in the model file would."""
    limit, document = _nearer_limit(subject), subject.model.to_document()
    document["parameters"]["fails_above" if subject.model.rising else "fails_below"] = limit
    edited = subject._replace(model=Model.from_document(document))
    ours = subject.follow(subject.eventful(), settings=with_limits(limit))
    theirs = edited.follow(subject.eventful())
    require(np.array_equal(ours.statuses, theirs.statuses), "the statuses differ")
    require(np.array_equal(ours.outcomes, theirs.outcomes), "other readings are taken for outliers")
    found = _predictions(subject, ours.beliefs, with_limits(*[limit] * len(ours.beliefs)))
    for one, other in zip(found, _predictions(edited, theirs.beliefs, None), strict=True):
        require_near(one, other, "a figure of the forecast", 1e-6, 1e-9, nan_ok=True)


def absurd_limits(subject: Subject) -> None:
    """An absurd limit leaves no NaN."""
    for limit in (np.inf, -np.inf, 1e300, -1e300, 0.0):
        values, settings = subject.sense(subject.readings), with_limits(limit)
        steps = take(subject.model, subject.ages, values, settings=settings, absurd=True)
        require(np.isfinite(steps.beliefs[10:]).all(), f"with a limit of {limit:g}, a belief is not finite")
        if steps.statuses[-1] != Status.LEARNING:
            found = _predictions(subject, steps.beliefs[-1:], settings)
            require(not any(np.isnan(each).any() for each in found), f"a limit of {limit:g} gives NaN")


CHECKS = (
    same_limit,
    failure_at_own_limit,
    forecast_to_own_limit,
    limits_in_a_batch,
    limit_in_the_file,
    absurd_limits,
)
