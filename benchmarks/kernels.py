"""What one reading costs each kind with no I/O, beside the libraries that one would otherwise use.

python -m benchmarks.kernels
"""

import math
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.measure import Row
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.filter import Filter, update_signal
from lifeleft_filters.kalman.bank import Bank, Member
from lifeleft_filters.kinds.registry import kind_named

PROBABILITIES = np.array([0.05, 0.5, 0.95])
DEVICES = 200
AGES = np.arange(1.0, 401.0) * 2  # four fifths of a typical life
LIMIT, START, RATE, RATE_SD, AGE_SCALE, EXPONENT = 7.1, 2.0, 5.0, 0.5, 1000.0, 1.5
DIFFUSION_SD, NOISE_SD = 0.005, 0.1
TRANSITIONS = np.array([[0.8, 0.1, 0.1], [0.0, 0.6, 0.4], [0.0, 0.0, 1.0]])
EMISSIONS = np.array([[0.6, 0.3, 0.1], [0.2, 0.4, 0.4], [0.2, 0.3, 0.5]])

Work = Callable[[], int]  # does some work, and says for how many readings


def rows(repeats: int = 5) -> Iterator[Row]:
    """CPU time for an update and three warm-started percentiles, in batches of one reading a device."""
    random = np.random.default_rng(0)
    readings = _wear(random)
    grades = random.integers(1, 4, (8, DEVICES)).astype(np.float64)
    trend = kind_named("trend").from_limit(LIMIT, True, None)
    progpy = _progpy()
    contests = (
        ("power", _ours(_power(), AGES, readings), "filterpy + brentq", _filterpy(readings[:, 0]), "50"),
        ("bank of 64", _ours(_bank(), AGES, readings), "ProgPy", progpy, "1,000"),
        ("trend, while degrading", _ours(trend, AGES, readings, len(AGES) // 2), "ProgPy", progpy, "1,000"),
        ("hmm", _ours(_hmm(), np.arange(1.0, 9.0) * 150, grades), "hmmlearn", _hmmlearn(grades), "100"),
    )
    for name, ours, peer_name, peer, target in contests:
        mine, theirs = _cost(ours, repeats), _cost(peer, repeats)
        yield Row(
            f"Update and three percentiles, {name}",
            f"{mine:.2f} µs",
            f"{peer_name}: {theirs:,.0f} µs",
            f"{theirs / mine:,.0f} times less",
            f"{target} times less",
        )


def _cost(work: Work, repeats: int) -> float:
    """The median microseconds a reading, after a first run that compiles."""
    work()
    costs = []
    for _ in range(repeats):
        start = time.process_time()
        readings = work()
        costs.append((time.process_time() - start) / readings * 1e6)
    return statistics.median(costs)


def _wear(random: np.random.Generator) -> Floats:
    """A row an age, and a column a device."""
    shape = (len(AGES), DEVICES)
    process_noise = np.cumsum(random.normal(0, DIFFUSION_SD * math.sqrt(AGES[1] - AGES[0]), shape), axis=0)
    worn = np.outer((AGES / AGE_SCALE) ** EXPONENT, random.normal(RATE, RATE_SD, DEVICES))
    return START + worn + process_noise + random.normal(0, NOISE_SD, shape)


def _power() -> Filter:
    spreads = {"start_sd": 0.1, "rate_sd": RATE_SD, "diffusion_sd": DIFFUSION_SD, "noise_sd": NOISE_SD}
    wear = {"fails_above": LIMIT, "start": START, "rate": RATE, "exponent": EXPONENT, "age_scale": AGE_SCALE}
    model: Filter = kind_named("power").from_parameters(wear | spreads)
    return model


def _bank() -> Filter:
    """What kind `fleet` runs: 8 shapes by 8 rates."""
    member = Member(START, 0.0, start_sd=0.2, diffusion_sd=DIFFUSION_SD, noise_sd=NOISE_SD, limit_sd=0.1)
    members = [
        member._replace(exponent=exponent, rate=rate, rate_sd=0.1 * rate)
        for exponent in np.geomspace(0.5, 4.0, 8).tolist()
        for rate in (np.geomspace(0.6, 1.6, 8) * RATE * exponent / math.expm1(exponent)).tolist()
    ]
    return Bank(members, limit=LIMIT, rising=True, horizon=10 * AGE_SCALE, age_scale=AGE_SCALE)


def _hmm() -> Filter:
    chain = {"period": 150.0, "transitions": TRANSITIONS.tolist(), "grade_chances": EMISSIONS.tolist()}
    hazard = {"shape": 1.6, "scale": 960.0, "state_effect": 0.1}
    model: Filter = kind_named("hmm").from_parameters(chain | {"grades": [1, 2, 3], "hazard": hazard})
    return model


def _ours(model: Filter, ages: Floats, readings: Floats, untimed: int = 0) -> Work:
    devices = np.arange(DEVICES)
    first = np.tile(model.prior(), (DEVICES, 1))
    for age, values in zip(ages[:untimed], readings, strict=False):
        update_signal(model, first, devices, np.full(DEVICES, age), values[:, None])

    def work() -> int:
        beliefs, lives = first.copy(), np.full((DEVICES, len(PROBABILITIES)), math.nan)
        for age, values in zip(ages[untimed:], readings[untimed:], strict=True):
            update_signal(model, beliefs, devices, np.full(DEVICES, age), values[:, None])
            warm = lives - (ages[1] - ages[0])
            lives = model.forecast(beliefs, PROBABILITIES, None, warm, mean=False).percentiles
        return readings[untimed:].size

    return work


def _filterpy(readings: Floats) -> Work:
    """The same filter, and the simplest life distribution: it leaves out paths that cross and come back."""
    from filterpy.kalman import KalmanFilter

    def excess(life: float, age: float, belief: list[float], probability: float) -> float:
        level, rate, level_variance, covariance, _, rate_variance = belief
        increment = ((age + life) / AGE_SCALE) ** EXPONENT - (age / AGE_SCALE) ** EXPONENT
        variance = (
            level_variance + increment * (2 * covariance + increment * rate_variance) + DIFFUSION_SD**2 * life
        )
        return math.erfc((LIMIT - level - rate * increment) / math.sqrt(2 * variance)) / 2 - probability

    def work() -> int:
        kalman, last = KalmanFilter(dim_x=2, dim_z=1), 0.0
        kalman.x, kalman.P = np.array([START, RATE]), np.diag([0.01, RATE_SD**2])
        kalman.H, kalman.R, kalman.Q = np.array([[1.0, 0.0]]), np.array([[NOISE_SD**2]]), np.zeros((2, 2))
        for age, reading in zip(AGES.tolist(), readings.tolist(), strict=True):
            kalman.F[0, 1] = (age / AGE_SCALE) ** EXPONENT - (last / AGE_SCALE) ** EXPONENT
            kalman.Q[0, 0], last = DIFFUSION_SD**2 * (age - last), age
            kalman.predict()
            kalman.update(reading)
            belief = kalman.x.tolist() + kalman.P.ravel().tolist()
            for probability in PROBABILITIES.tolist():
                optimize.brentq(excess, 0, 10 * AGE_SCALE, (age, belief, probability), rtol=1e-4)
        return len(AGES)

    return work


def _progpy() -> Work:
    """One unscented prediction of two states, 100 steps to the limit. Its update is not counted."""
    from progpy import PrognosticsModel
    from progpy.predictors import UnscentedTransformPredictor
    from progpy.uncertain_data import MultivariateNormalDist

    def step(model: Any, state: Any, load: Any, span: float) -> Any:
        return model.StateContainer({"level": state["level"] + span * state["rate"], "rate": state["rate"]})

    definition = {
        "inputs": [],
        "states": ["level", "rate"],
        "outputs": ["level"],
        "events": ["worn"],
        "next_state": step,
        "output": lambda model, state: model.OutputContainer({"level": state["level"]}),
        "event_state": lambda model, state: {"worn": (LIMIT - state["level"]) / (LIMIT - START)},
    }
    wear = type("Wear", (PrognosticsModel,), definition)()
    predictor = UnscentedTransformPredictor(wear, Q=np.diag([1e-8, 1e-12]))
    belief = MultivariateNormalDist(["level", "rate"], [START, (LIMIT - START) / 100], np.diag([1e-4, 1e-8]))

    def work() -> int:
        with warnings.catch_warnings(action="ignore"):
            predictor.predict(belief, lambda age, state=None: wear.InputContainer({}), dt=1.0)
        return 1

    return work


def _hmmlearn(grades: Floats) -> Work:
    """The state's update alone, since hmmlearn knows nothing of a life."""
    from hmmlearn.hmm import CategoricalHMM

    chain = CategoricalHMM(n_components=3, n_features=3)
    chain.transmat_, chain.emissionprob_ = TRANSITIONS, EMISSIONS
    symbols = grades[:, :10].astype(np.int64) - 1

    def work() -> int:
        for device in symbols.T:
            belief = np.array([1.0, 0.0, 0.0])
            for symbol in device:
                chain.startprob_ = belief @ TRANSITIONS
                belief = chain.predict_proba([[symbol]])[0]
        return symbols.size

    return work


if __name__ == "__main__":
    for row in rows():
        print(" | ".join(row))
