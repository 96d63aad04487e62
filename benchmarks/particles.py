"""The example particle filter beside ProgPy's, and how often its intervals hold on simulated cracks.

python -m benchmarks particles
"""

import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import lifeleft
from benchmarks.measure import Row
from lifeleft.kinds import register
from lifeleft_filters.conformance.subject import BAND, take
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_sim.plant import CRACK, Device, simulate_fleet

sys.path.append(str(Path(__file__).parents[1] / "examples/crack-growth"))
from lifeleft_crack import CrackGrowth

TRAINING, TESTED, FLEETS = 20, 60, 5
SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)  # of each life, where the interval is judged
FORECAST_STEPS = 10  # that ProgPy takes over the true remaining life; the example takes about as many

Work = Callable[[], int]  # does some work, and says for how many readings


def rows(repeats: int = 3) -> Iterator[Row]:
    register(CrackGrowth)
    *training, device = simulate_fleet(CRACK, TRAINING + 1)
    model = _fitted(training)._inner
    parameters = model.filter.parameters()["plugin"]
    example, medians = CrackGrowth(parameters, True), dict[str, float]()
    middle = len(device.ages) // 2

    def updates() -> int:
        ages, readings = device.ages.tolist(), device.readings.tolist()
        belief = example.prior(0.0, readings[0])
        for before, age, reading in zip(ages, ages[1:], readings[1:], strict=False):
            belief = example.update(example.predict(belief, before, age - before), reading)
        return len(ages) - 1

    def forecasts() -> int:
        beliefs = take(model, device.ages, device.readings[:, None]).beliefs
        medians["ours"] = model.forecast(beliefs, BAND, mean=False).percentiles[middle, 1]
        return len(beliefs)

    peer = _ProgPy(parameters, device, medians)
    both = "Update and three percentiles"
    for name, ours, theirs, about, target in (
        (both, forecasts, peer.with_predictor, "with its MonteCarlo predictor", "20 times less"),
        ("Update alone", updates, peer.updates, "ParticleFilter", "20 times less"),
        (
            "Update alone",
            updates,
            lambda: peer.updates(resample_fcn=_systematic),
            "with a NumPy resampler",
            "",
        ),
        (both, forecasts, peer.with_own_loop, "with that resampler and a NumPy forecast loop", ""),
    ):
        mine, other = _costs(ours, theirs, repeats)
        what, ratio = f"{name}, {example.count} particles", f"{other / mine:,.1f} times less"
        yield Row(what, f"{mine:,.0f} µs", f"ProgPy {about}: {other:,.0f} µs", ratio, target)
    what = f"Median life in mid-life, as a check; the truth is {device.life - device.ages[middle]:.0f}"
    yield Row(what, f"{medians['ours']:.0f}", f"ProgPy: {medians['theirs']:.0f}")
    with warnings.catch_warnings(action="ignore", category=lifeleft.LifeleftWarning):
        held = np.array([_held(seed) for seed in range(1, FLEETS + 1)])
    stages = ", ".join(f"{each:.0%}" for each in held.mean(axis=(0, 1)))
    what = f"90% intervals that held, {FLEETS * TESTED} cracks"
    yield Row(what, f"{held.mean():.1%} (by stage: {stages})", target="85 to 95%")


def _columns(devices: list[Device]) -> dict[str, Any]:
    return {
        "device": [each.name for each in devices for _ in each.ages],
        "age": np.concatenate([each.ages for each in devices]),
        CRACK.signal: np.concatenate([each.readings for each in devices]),
    }


def _fitted(devices: list[Device]) -> lifeleft.Model:
    return lifeleft.fit(_columns(devices), kind=CrackGrowth.name, fails_above=CRACK.limit, failed="all")


def _held(seed: int) -> list[Any]:
    """For each new crack and each of `SHARES`, through `fit` and `predict`."""
    fleet = simulate_fleet(CRACK, TRAINING + TESTED, seed)
    model, held = _fitted(fleet[:TRAINING]), []
    for device in fleet[TRAINING:]:
        at, found = [int(share * len(device.ages)) for share in SHARES], model.predict(_columns([device]))
        left = device.life - device.ages[at]
        held.append((np.take(found["p05"], at) <= left) & (left <= np.take(found["p95"], at)))
    return held


def _costs(ours: Work, theirs: Work, repeats: int) -> tuple[float, float]:
    """Median microseconds a reading. The two take turns, after a first run that compiles."""

    def cost(work: Work) -> float:
        start = time.process_time()
        readings = work()
        return (time.process_time() - start) / readings * 1e6

    with warnings.catch_warnings(action="ignore"):
        mine, other = zip(*[(cost(ours), cost(theirs)) for _ in range(repeats + 1)][1:], strict=True)
    return statistics.median(mine), statistics.median(other)


def _systematic(weights: Floats) -> Ints:
    points = (np.arange(len(weights)) + np.random.random()) / len(weights)
    return np.minimum(np.searchsorted(np.cumsum(weights), points), len(weights) - 1)


class _ProgPy:
    """The same state, step, noise and parameters, as a vectorised model. It skips the example's jitter."""

    def __init__(self, parameters: dict[str, Any], device: Device, medians: dict[str, float]) -> None:
        from progpy import PrognosticsModel

        self._parameters, self._device, self._medians = parameters, device, medians
        self._random, self._middle = np.random.default_rng(0), len(device.ages) // 2

        def next_state(model: Any, state: Any, load: Any, span: float) -> Any:
            crack = self._grown(state["crack"], np.exp(state["log_rate"]), span)
            return model.StateContainer(np.array([np.atleast_1d(crack), np.atleast_1d(state["log_rate"])]))

        definition = {
            "is_vectorized": True,
            "inputs": [],
            "states": ["crack", "log_rate"],
            "outputs": ["crack"],
            "events": ["broken"],
            "next_state": next_state,
            "output": lambda model, state: model.OutputContainer({"crack": state["crack"]}),
            "threshold_met": lambda model, state: {"broken": state["crack"] >= CRACK.limit},
        }
        self._model = type("Crack", (PrognosticsModel,), definition)(process_noise_dist="none")
        self._halfway = self._filtered(self._middle + 1)
        self._step = (device.life - device.ages[self._middle]) / FORECAST_STEPS

    def _grown(self, crack: Any, rate: Any, span: float) -> Any:
        power, sd = self._parameters["exponent"] / 2, (self._parameters["process"] * span) ** 0.5
        scaled = rate * self._random.normal(span, sd, np.shape(crack))
        return crack + scaled * (crack + scaled * crack**power / 2) ** power

    def _filtered(self, readings: int, **options: Any) -> Any:
        from progpy.state_estimators import ParticleFilter
        from progpy.uncertain_data import MultivariateNormalDist

        given, device = self._parameters, self._device
        spreads = np.diag([3 * given["noise_sd"], given["log_rate_sd"]]) ** 2
        prior = MultivariateNormalDist(
            ["crack", "log_rate"], [device.readings[0], given["log_rate"]], spreads
        )
        noise, load = {"crack": given["noise_sd"]}, self._model.InputContainer({})
        filter_ = ParticleFilter(
            self._model, prior, num_particles=given["particles"], measurement_noise=noise, t0=0.0, **options
        )
        for age, reading in zip(device.ages[1:readings].tolist(), device.readings[1:].tolist(), strict=False):
            filter_.estimate(age, load, {"crack": reading})
        return filter_

    def updates(self, **options: Any) -> int:
        self._filtered(len(self._device.ages), **options)
        return len(self._device.ages) - 1

    def with_predictor(self) -> int:
        """One forecast in mid-life, which is of average length. Its update is not counted."""
        from progpy.predictors import MonteCarlo

        found = MonteCarlo(self._model).predict(self._halfway.x, dt=self._step, save_freq=1e9)
        self._medians["theirs"] = np.quantile(found.time_of_event.key("broken"), BAND)[1]
        return 1

    def with_own_loop(self) -> int:
        """ProgPy's predictor runs one particle at a time, so a user might write this in its place."""
        count, particles = self.updates(resample_fcn=_systematic), self._halfway.particles
        for _ in range(count):
            crack, rate = particles["crack"], np.exp(particles["log_rate"])
            lives = np.zeros(len(crack))
            while (running := crack < CRACK.limit).any():
                lives += self._step * running
                crack = self._grown(np.minimum(crack, CRACK.limit), rate, self._step)
            np.quantile(lives, BAND)
        return count
