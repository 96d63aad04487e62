"""Checks that the faults of real sensors and clocks do no harm."""

import itertools

import numpy as np

from lifeleft_filters.conformance.subject import Subject, require, require_near, require_status, same, take
from lifeleft_filters.core.codes import FIRST_REJECTED, Outcome, Status
from lifeleft_filters.core.filter import Steps

_TOO_WIDE = "; is the deviation of the expected reading too large?"


def outliers(subject: Subject) -> None:
    """One outlier moves nothing."""
    at = subject.at(0.62)
    readings = subject.readings[: at + 10].copy()
    clean = subject.follow(readings)
    for name, share in (("a spike", 3.0), ("a reading just past the limit", 1.05), ("a drop-out", -0.3)):
        readings[at] = subject.worn(share)
        steps = subject.follow(readings)
        require(steps.outcomes[at] == Outcome.OUTLIER, f"{name} was not taken for an outlier" + _TOO_WIDE)
        require(Status.FAILED not in steps.statuses, f"the device is failed, with {name} as its only fault")
        # The reading that the outlier replaced is lost, and so is the little that it would have told.
        before = subject.lives(clean.beliefs[at - 1]) - (subject.ages[at] - subject.ages[at - 1])
        require_near(subject.lives(steps.beliefs[at]), before, f"at {name}, a percentile", 0.1)
        later = subject.lives(clean.beliefs[-1])
        require_near(subject.lives(steps.beliefs[-1]), later, f"after {name}, a percentile", 0.1)


def step(subject: Subject) -> None:
    """A lasting step toward the limit is followed."""
    at, model = subject.at(0.33), subject.model
    readings = subject.readings[: at + 10].copy()
    clean = subject.follow(readings)
    readings[at:] += subject.worn(0.4) - subject.worn(0)
    steps = subject.follow(readings)
    require(Outcome.STEP in steps.outcomes[at:], "the step was not recognised" + _TOO_WIDE)
    require(Outcome.RECOVERY not in steps.outcomes, "the step was taken for a repair")
    levels = model.health(np.array([steps.beliefs[-1], clean.beliefs[-1]])).levels
    size = np.mean(steps.observed[at:] - clean.observed[at:])
    require_near(levels[0] - levels[1], size, "the change in the level", 0.3)
    after, without = subject.median(steps.beliefs[-1]), subject.median(clean.beliefs[-1])
    require(after <= 0.8 * without, f"the median life is {after:.4g}, and {without:.4g} without the step")


def repair(subject: Subject) -> None:
    """A large step toward health is flagged once, and gives a longer life."""
    at = subject.at(0.85)
    steps = subject.follow(np.concatenate([subject.readings[:at], subject.readings[:10]]))
    flagged = np.flatnonzero(steps.outcomes == Outcome.RECOVERY) - at
    require(len(flagged) == 1, f"the repair was flagged {len(flagged)} times")
    require_near(flagged, 2, "the number of readings before the flag", absolute=2)
    after, before = subject.median(steps.beliefs[-1]), subject.median(steps.beliefs[at - 1])
    require(after > before, f"the median life went from {before:.4g} to {after:.4g}")


def repeated_ages(subject: Subject) -> None:
    """Two readings at one age are both used."""
    rows = np.repeat(np.arange(subject.at(0.8)), 2)
    noise = np.random.default_rng(0).normal(0, 0.005, len(rows)) * (subject.worn(1) - subject.worn(0))
    steps = subject.follow(subject.readings[rows] + noise, subject.ages[rows])
    used = np.mean(steps.outcomes == Outcome.USED)
    require(used > 0.9, f"only {used:.0%} were used; does the expected reading allow for the sensor's noise?")
    once = subject.median(subject.follow().beliefs[rows[-1]])
    require_near(subject.median(steps.beliefs[-1]), once, "the median life", 0.35)


def stuck(subject: Subject) -> None:
    """A stuck clock or a stuck sensor leaves no NaN, and is no failure."""
    for ages in (np.zeros(40), np.full(40, subject.life / 2), subject.ages[:40]):
        steps = subject.follow(np.full(40, subject.worn(0.3)), ages)
        require(Status.FAILED not in steps.statuses, "the device is failed at 30% of its wear")
        _require_numbers(subject, steps, -1, "with a stuck sensor", every=1)


def absurd_values(subject: Subject) -> None:
    """Absurd values leave no NaN, and the forecast recovers from them."""
    model, values = subject.model, subject.sense(subject.readings)
    at, late = subject.at(0.5), subject.at(0.9)
    sound = np.vstack([model.prior(), subject.follow().beliefs])  # before each reading
    for absurd, spoilt in itertools.product(
        (1e300, -1e300, 1e50, -1e50, 5e-324, np.inf, np.nan),
        (slice(0, 1), slice(at, at + 1), slice(at, at + 6)),
    ):
        some, when = values.copy(), f"long after readings of {absurd:g}"
        some[spoilt, : len(model.signals)] = absurd
        first = spoilt.start
        steps = take(model, subject.ages[first:], some[first:], sound[first], absurd=True)
        _require_numbers(subject, steps, at - first, when)
        before = np.vstack([sound[first], steps.beliefs[:-1]])
        rejected = (steps.outcomes >= FIRST_REJECTED) & (steps.outcomes != Outcome.MODEL_ERROR)
        require(same(steps.beliefs[rejected], before[rejected]), "a rejected reading changed the belief")
        require_status(steps.statuses[late - first], Status.DEGRADING, when)
        median = subject.median(steps.beliefs[late - first])
        require(median < subject.life, f"{when}, the median life is {median:.4g}")


def long_gaps(subject: Subject) -> None:
    """A very long gap between two readings leaves no NaN."""
    for lives in (3.0, 1e3, 1e9):
        ages = subject.ages.copy()
        for first in (subject.at(0.5), 0):
            ages[first:] += lives * subject.life
            steps = take(subject.model, ages, subject.sense(subject.readings), absurd=True)
            _require_numbers(subject, steps, first + 5, f"after a gap of {lives:g} lives")


def _require_numbers(subject: Subject, steps: Steps, start: int, when: str, every: int = 5) -> None:
    require(steps.outcomes[-1] != Outcome.MODEL_ERROR, subject.model.explain(Outcome.MODEL_ERROR))
    require(np.isfinite(steps.beliefs[start:]).all(), f"{when}, the belief is not finite")
    lives = subject.lives(steps.beliefs[steps.statuses != Status.LEARNING][::every].copy())
    require(not np.isnan(lives).any(), f"{when}, a percentile is NaN")


CHECKS = outliers, step, repair, repeated_ages, stuck, absurd_values, long_gaps
