"""Each paper's own figures beside ours. The sections on real data need LIFELEFT_DATA.

python -m benchmarks.papers
"""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from hmmlearn.hmm import CategoricalHMM  # type: ignore[import-untyped]

from lifeleft.files.history import read_history
from lifeleft.files.layout import Layout
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.filter import Filter, update_signal
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import age_correlations, single
from lifeleft_filters.kinds.exponential import model as exponential
from lifeleft_filters.kinds.hmm import model as hmm
from lifeleft_filters.kinds.power.fit import BOTH, SENSOR_NOISE, UNIT_VARIATION, fit_case, total_squared_error
from lifeleft_filters.kinds.wiener import fit as wiener_fit
from lifeleft_filters.kinds.wiener import model as wiener
from lifeleft_filters.kinds.wiener.lifetimes import Rates, Wear, em_step
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.age_only import fit_age_only
from lifeleft_filters.scoring.scores import phm08
from lifeleft_filters.selection.fitting import fit_model
from lifeleft_sim.textbook import Growing, Unit, Wandering, draw_fleet

Row = tuple[str, str, str]  # what is measured, the paper's figure, ours

BAND = np.array([0.05, 0.5, 0.95])
GYROSCOPE = {
    "period": 150,
    "transitions": [[0.8, 0.1, 0.1], [0, 0.6, 0.4], [0, 0, 1]],
    "hazard": {"shape": 1.6, "scale": 960, "state_effect": 0.1},
    "grades": [1, 2, 3],
    "grade_chances": [[0.6, 0.3, 0.1], [0.2, 0.4, 0.4], [0.2, 0.3, 0.5]],
}
LI_CORRELATIONS = {
    2: 0.6753, 3: 0.6440, 4: 0.7816, 7: -0.7615, 11: 0.8106,
    12: -0.7897, 15: 0.7248, 17: 0.6731, 20: -0.7141, 21: -0.7167,
}  # fmt: skip


def _beliefs(model: Filter, ages: Floats, readings: Floats) -> Floats:
    rows = np.zeros(len(ages), np.int64)
    return update_signal(model, model.prior()[None], rows, ages, readings[:, None]).beliefs


def _lives(model: Filter, units: list[Unit], picks: list[Ints]) -> Floats:
    beliefs = [
        _beliefs(model, unit.ages, unit.readings)[rows] for unit, rows in zip(units, picks, strict=True)
    ]
    return model.forecast(np.concatenate(beliefs), BAND, None, None, mean=False).percentiles


def _truths(units: list[Unit], picks: list[Ints]) -> Floats:
    return np.concatenate([unit.life - unit.ages[rows] for unit, rows in zip(units, picks, strict=True)])


def _cover(lives: Floats, truths: Floats) -> str:
    return f"{np.mean((lives[:, 0] <= truths) & (truths <= lives[:, 2])):.1%}"


def _history(units: list[Unit]) -> History:
    ages, readings = [unit.ages for unit in units], [unit.readings for unit in units]
    names, starts = tuple(map(str, range(len(units)))), np.cumsum([0, *map(len, ages)])
    failed = np.ones(len(units), np.bool_)
    return History(names, starts, np.concatenate(ages), ("level",), np.concatenate(readings)[:, None], failed)


def zheng(data: Path) -> Iterator[Row]:
    """Its crack data are not public, so only the order of its three cases can be compared."""
    theirs = {
        UNIT_VARIATION: "-43.1, 94.2, 0.0518",
        SENSOR_NOISE: "-37.5, 83.0, 0.0259",
        BOTH: "-29.0, 67.9, 0.0063",
    }
    sets = {"Simulated": (_history(draw_fleet(Wandering(), 100)), Wandering.limit)}
    for name, age, limit in (("alloy_a", "megacycles", 1.6), ("virkler", "cycles", 49.8)):
        sets[f"`{name}`"] = read_history(data / name / f"{name}.csv", Layout("unit", age)).history, limit
    for name, (history, limit) in sets.items():
        for case, figures in theirs.items():
            found = fit_case(history, FitOptions(limit=limit, rising=True), case)
            ours = (
                f"{found.log_likelihood:.1f}, {found.aic:.1f}, "
                f"{total_squared_error(found.filter, history):.4g}"
            )
            yield f"{name}, {case.name}: log-likelihood, AIC, total squared error", figures, ours


def chen() -> Iterator[Row]:
    valves = Lifetimes(np.array([33.83, 36.65, 45.57, 36.6, 42.12, 39.03]), np.ones(6, np.bool_))
    wear = Wear(0.07, 1e-4)
    rates = Rates(float(np.mean(wear.distance / valves.ages)), 0.1 * wear.diffusion)
    for rounds in range(1, 1001):
        rates = em_step(rates, valves, wear)
        if rounds in (1, 10, 50, 1000):
            ours = f"{rates.mean:.6f}, {rates.variance / wear.diffusion:.2g}"
            yield f"Valves: μ, η at round {rounds:,} of EM", "0.0018, 0.0005 at its end", ours
    yield from _chens_claim()


def _chens_claim() -> Iterator[Row]:
    law = Wandering()
    lives = Lifetimes(np.array([unit.life for unit in draw_fleet(law, 30, seed=1)]), np.ones(30, np.bool_))
    units = draw_fleet(law, 1000)
    picks = [(np.array([0.1, 0.3, 0.5, 0.7, 0.9]) * len(unit.ages)).astype(np.int64) for unit in units]
    ages, truths = (
        np.concatenate([unit.ages[rows] for unit, rows in zip(units, picks, strict=True)]),
        _truths(units, picks),
    )
    # Readings alone are the same filter with next to no prior on the rate.
    known = {
        "fails_above": law.limit,
        "start": law.start,
        "diffusion_sd": law.diffusion,
        "noise_sd": law.noise,
    }
    vague = wiener.from_parameters(known | {"rate": law.rate, "rate_sd": 100 * law.rate})
    both = wiener_fit.fit(None, FitOptions(limit=law.limit, rising=True, lifetimes=lives))[0]
    for name, claim, found in (
        ("30 failure ages alone", "worse", fit_age_only(lives).forecast(ages, BAND).percentiles),
        ("readings alone", "worse", _lives(vague, units, picks)),
        ("both", "best", _lives(both, units, picks)),
    ):
        error = np.abs(np.minimum(found[:, 1], vague.horizon) - truths).mean()
        yield f"Simulated, {name}: mean error, 90% cover", claim, f"{error:.1f}, {_cover(found, truths)}"


def sun() -> Iterator[Row]:
    law = Growing()
    units = draw_fleet(law, 1000)
    yield "Simulated: median life", "about 496", f"{np.median([unit.life for unit in units]):.0f}"
    right = {
        "start": 0.2,
        "start_sd": law.log_start_deviation,
        "rate": 0.005,
        "rate_sd": 1e-4,
        "noise_sd": 1e-3,
    }
    picks = [np.arange(19, len(unit.ages)) for unit in units]
    for name, factor in (("right", 1.0), ("100 times too large", 100.0), ("100 times too small", 0.01)):
        given = {key: factor * value for key, value in right.items()}
        model = exponential.from_parameters(given | {"fails_above": law.limit, "offset": law.offset})
        cover = _cover(_lives(model, units, picks), _truths(units, picks))
        yield f"Simulated, starting values {name}: 90% cover from reading 20", "not given", cover


def sun_battery(data: Path) -> Iterator[Row]:
    history = read_history(
        data / "nasa_battery" / "nasa_battery.csv", Layout(device="battery", age="cycle")
    ).history
    cell = history.subset([history.devices.index("B0005")])
    ages, capacities = cell.ages, cell.values[:, 0].copy()
    model = exponential.from_limit(1.4, rising=False, offset=None)
    lives = model.forecast(_beliefs(model, ages, capacities), BAND, None, None).percentiles
    for share, theirs in ((0.3, 82.4), (0.6, 48.2), (0.9, 11.9)):
        now = share * 125
        seen = int(np.searchsorted(ages, now, side="right"))
        low, median, high = lives[seen - 1] - (now - ages[seen - 1])
        rate, start = np.polyfit(ages[:seen], np.log(capacities[:seen]), 1)
        plain = (np.log(1.4) - start) / rate - now
        ours = f"{median:.1f} ({low:.0f} to {high:.0f}); a plain log-linear fit gives {plain:.0f}"
        yield f"B0005 at {share:.0%} of life, with {125 - now:g} cycles left", str(theirs), ours


def shang() -> Iterator[Row]:
    model = hmm.from_parameters(GYROSCOPE)
    ages = np.linspace(0.0, 600.0, 5)
    beliefs = _beliefs(model, ages, np.array([1.0, 1, 2, 2, 3]))
    means = model.forecast(beliefs, BAND, None, None).means
    for age, theirs, ours in zip(ages, (873.7, 663.5, 465.8, 316.8, 169.3), means, strict=True):
        yield f"Gyroscope: mean life at {age:g} h", str(theirs), f"{ours:.2f}"
    states = ", ".join(f"{each:.4f}" for each in model.details(beliefs)["state_probabilities"][2])
    yield "Gyroscope: state probabilities at 300 h", "0.7794, 0.1096, 0.1110", states
    yield _beside_hmmlearn(model)


def _beside_hmmlearn(model: Filter, devices: int = 1000, rounds: int = 6) -> Row:
    peer = CategoricalHMM(3)
    peer.startprob_ = np.eye(3)[0]
    peer.transmat_, peer.emissionprob_ = (
        np.array(GYROSCOPE["transitions"]),
        np.array(GYROSCOPE["grade_chances"]),
    )
    symbols = np.random.default_rng(0).integers(0, 3, (rounds, devices))
    beliefs, rows = np.tile(model.prior(), (devices, 1)), np.arange(devices)
    started = time.process_time()
    for number, shown in enumerate(symbols):
        update_signal(model, beliefs, rows, np.full(devices, 150.0 * number), shown[:, None] + 1.0)
        model.forecast(beliefs, BAND, None, None, mean=False)
    between = time.process_time()
    for symbol in symbols[0]:
        peer.predict_proba(np.array([[symbol]]))
    ours, theirs = 1e6 * (between - started) / symbols.size, 1e6 * (time.process_time() - between) / devices
    figures = f"{ours:.1f} µs, {theirs / ours:.0f} times less than hmmlearn's update of one reading"
    return f"CPU for an update and three percentiles, in batches of {devices:,}", "not given", figures


def li(data: Path) -> Iterator[Row]:
    # With no header, engine and cycle are c1 and c2, and sensor 1 is c6.
    signals = tuple(f"c{5 + sensor}" for sensor in LI_CORRELATIONS)
    training = read_history(
        data / "cmapss" / "train_FD001.txt", Layout(signals=signals, failed="all")
    ).history
    for (sensor, theirs), values in zip(LI_CORRELATIONS.items(), training.pick(signals).T, strict=True):
        ours = age_correlations(single(training, "sensor", values)).mean()
        yield f"FD001: sensor {sensor}'s correlation with age", f"{theirs:.4f}", f"{ours:.4f}"
    options = FitOptions("wiener", signals, fusion="lifetime")
    straight = fit_model(training, options).model
    assert straight.fusion is not None
    index = _smoothed(training, straight.fusion.apply(training.pick(straight.signals)).indices[:, 0])
    yield (
        "FD001: the smoothed index's correlation with age",
        "0.9002",
        f"{age_correlations(single(training, 'index', index)).mean():.4f}",
    )
    test = read_history(data / "cmapss" / "test_FD001.txt", Layout(signals=signals)).history
    truths = np.loadtxt(data / "cmapss" / "RUL_FD001.txt")
    curved = fit_model(training, replace(options, kind="fleet")).model
    for name, model in (("a straight line (`wiener`)", straight), ("`fleet`", curved)):
        what = f"FD001 test engines, {name}: score, share within −10..13, MSE"
        yield what, "95.87, 81%, 68.29", _li_scores(model, test, truths)


def _smoothed(history: History, values: Floats) -> Floats:
    """The centred mean of ten readings, as the paper takes it. It looks ahead, so no forecast uses it."""
    window, parts = np.ones(10), np.split(values, history.starts[1:-1])
    return np.concatenate(
        [
            np.convolve(part, window, "same") / np.convolve(np.ones(len(part)), window, "same")
            for part in parts
        ]
    )


def _li_scores(model: Model, test: History, truths: Floats, horizon: float = 125.0) -> str:
    beliefs = np.tile(model.prior(), (len(test.devices), 1))
    for device in range(len(beliefs)):
        engine = test.subset([device])
        model.update(beliefs, np.full(len(engine.ages), device), engine.ages, engine.pick(model.signals))
    errors = model.forecast(beliefs, BAND, horizon).means - np.minimum(truths, horizon)
    return f"{phm08(errors):.0f}, {np.mean((errors >= -13) & (errors <= 10)):.0%}, {np.mean(errors**2):.0f}"


def _print(title: str, rows: Iterable[Row]) -> None:
    print(f"\n## {title}\n\n| Figure | Paper | lifeleft |\n|---|---|---|")
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)


def main() -> None:
    _print("Chen, Li and Yu 2017: wiener", chen())
    _print("Shang, Li, Liu and Sheng 2012: hmm", shang())
    _print("Sun and others 2015: exponential", sun())
    if not os.environ.get("LIFELEFT_DATA"):
        print("\nLIFELEFT_DATA is not set, so the figures on real data are left out.", file=sys.stderr)
        return
    data = Path(os.environ["LIFELEFT_DATA"])
    _print("Sun and others 2015: a real battery", sun_battery(data))
    _print("Zheng, Hu, Si, Zhang and Zhang 2017: power", zheng(data))
    _print("Li, Si, Liu and Pei 2022: fusion", li(data))


if __name__ == "__main__":
    main()
