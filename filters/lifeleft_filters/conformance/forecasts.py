"""Checks that forecasts are near the truth, and agree with each other."""

import numpy as np

from lifeleft_filters.conformance.subject import BAND, Subject, require, require_near, require_status, take
from lifeleft_filters.core.codes import Status

_MANY = np.array([0.001, 0.05, 0.25, 0.5, 0.75, 0.95, 0.999])


def no_readings(subject: Subject) -> None:
    """A device that has sent nothing gets no number."""
    model, prior = subject.model, subject.model.prior()[None]
    require_status(model.health(prior).statuses[0], Status.LEARNING, "before any reading")
    predictions = (
        *model.forecast(prior, BAND),
        model.failure_probability(prior, np.ones((1, 1))),
        model.health(prior).levels,
    )
    require(all(np.isnan(each).all() for each in predictions), "there is a number before any reading")


def empty_batch(subject: Subject) -> None:
    """A batch without readings is no error."""
    model, none = subject.model, np.empty((0, subject.model.width))
    shapes = (
        take(model, np.empty(0), subject.sense(subject.readings)[:0]).beliefs.shape,
        model.forecast(none, BAND).percentiles.shape,
        model.failure_probability(none, np.empty((0, 2))).shape,
    )
    require(shapes == (none.shape, (0, 3), (0, 2)), f"the results have the shapes {shapes}")


def accuracy(subject: Subject) -> None:
    """Near the end of life, the median is within a factor of two of the truth."""
    at, steps = subject.at(0.85), subject.follow()
    require_status(steps.statuses[at], Status.DEGRADING, "at 85% of the life")
    (low, median, high), truth = subject.lives(steps.beliefs[at])[0], subject.life - subject.ages[at]
    require(truth / 2 < median < 2 * truth, f"the median is {median:.4g}, but the true life is {truth:.4g}")
    require(0 < low < median < high, f"the percentiles {low:.4g}, {median:.4g} and {high:.4g} do not rise")


def ordered_percentiles(subject: Subject) -> None:
    """Most readings give percentiles, which are in order and never negative."""
    steps = subject.follow(subject.eventful())
    answered = steps.statuses != Status.LEARNING
    require(answered.mean() > 0.5, f"only {answered.mean():.0%} of the readings gave a forecast")
    for horizon in (None, 0.3 * subject.life):
        lives, means = subject.model.forecast(steps.beliefs, _MANY, horizon)
        require(np.isnan(lives[~answered]).all(), "a device that is still learning has percentiles")
        lives, means = lives[answered], means[answered]
        require((lives[:, 0] >= 0).all(), "a percentile is negative or NaN")
        require((lives[:, 1:] >= lives[:, :-1]).all(), "the percentiles are out of order")
        require(((means >= 0) & np.isfinite(means)).all(), "a mean is negative or not finite")
        if horizon:
            require((np.isinf(lives) | (lives <= horizon)).all(), "a percentile is beyond the horizon")
            require((means <= horizon * (1 + 1e-9)).all(), "a mean is beyond the horizon")


def probabilities(subject: Subject) -> None:
    """Failure probabilities and the mean agree with the percentiles."""
    model, steps, horizon = subject.model, subject.follow(), 2 * subject.life
    beliefs = steps.beliefs[steps.statuses == Status.DEGRADING][::6].copy()
    require(len(beliefs), "the status is never degrading")
    lives, means = model.forecast(beliefs, _MANY, horizon)
    found = model.failure_probability(beliefs, np.minimum(lives, horizon))
    wanted, within = np.broadcast_to(_MANY, lives.shape), np.isfinite(lives)
    require_near(found[within], wanted[within], "the probability at a percentile", absolute=1e-3)
    require((found[~within] <= wanted[~within] + 1e-3).all(), "a percentile is wrongly beyond the horizon")
    grid = horizon * np.linspace(0, 1, 600) ** 2
    curves = model.failure_probability(beliefs, np.tile(grid, (len(beliefs), 1)))
    require_near(curves[:, 0], 0, "the probability of failure within no time")
    require(np.diff(curves).min() > -1e-4, "the probability of failure falls as the span grows")
    require_near(means, np.trapezoid(1 - curves, grid), "the mean", 0.01, 1e-4 * horizon)


def warm_start(subject: Subject) -> None:
    """A guess at the percentiles does not change them."""
    model, beliefs = subject.model, subject.follow(subject.eventful()).beliefs
    cold = model.forecast(beliefs, BAND).percentiles
    last = np.roll(cold, 1, axis=0) - np.diff(subject.ages, prepend=0)[:, None]
    for warm in (last, cold * 50, cold / 50, np.full_like(cold, np.inf), np.full_like(cold, -1.0)):
        again = model.forecast(beliefs, BAND, None, warm, mean=False).percentiles
        require_near(again, cold, "a percentile", 1e-3, 1e-6 * subject.life, nan_ok=True)


def units(subject: Subject) -> None:
    """The units of age and signal do not matter."""
    age_factor, signal_factor = 3600.0, 1.0 if subject.graded else 1e-6
    model = subject.fit(age_factor, signal_factor)
    steps = take(model, age_factor * subject.ages, signal_factor * subject.sense(subject.readings))
    rows = [subject.at(share) for share in (0.5, 0.7, 0.9)]
    lives = model.forecast(steps.beliefs[rows], BAND, 5 * age_factor * subject.life).percentiles
    wanted = subject.lives(subject.follow().beliefs[rows])
    require_near(lives / age_factor, wanted, "after a fit in other units, a percentile", 0.02)


def failure(subject: Subject) -> None:
    """A device that stays past the limit has failed, and not long before."""
    model, past = subject.model, subject.worn(np.linspace(1.2, 1.4, 10))
    later = subject.ages[-1] + np.median(np.diff(subject.ages)) * np.arange(1, 11)
    steps = subject.follow(np.append(subject.readings, past), np.append(subject.ages, later))
    require(Status.FAILED not in steps.statuses[: subject.at(0.93)], "it is failed before 93% of its life")
    require_status(steps.statuses[-1], Status.FAILED, "after ten readings past the limit")
    left = any(each.any() for each in model.forecast(steps.beliefs[-1:], BAND))
    certain = model.failure_probability(steps.beliefs[-1:], np.zeros((1, 1)))[0, 0] == 1
    require(certain and not left, "a failed device has some life left")


CHECKS = accuracy, failure, no_readings, empty_batch, ordered_percentiles, probabilities, warm_start, units
