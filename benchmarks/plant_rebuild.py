"""How far a rebuild moves the median life of machines that are two years into a life."""

import contextlib
from pathlib import Path

import numpy as np

from benchmarks.harness import scratch
from benchmarks.plant_run import SimulatedAgent
from benchmarks.plant_scores import deviation
from lifeleft.api.arguments import Messages, ModelArguments
from lifeleft.api.fit import fit
from lifeleft.engine.inputs import Readings
from lifeleft.files.layout import Layout
from lifeleft.model_file import write_model
from lifeleft_filters.core.codes import Status
from lifeleft_filters.model import Model
from lifeleft_sim.faults import HOUR
from lifeleft_sim.machines import FAN, SHAPES, WEEK, YEAR, draw, sensor_errors, wear_curve
from lifeleft_sim.plant_year import START
from lifeleft_sim.wear import Floats

FITTED_KIND = "fleet"
_AGE = 2 * YEAR
_TRAINING_LIVES, _TRAINING_EVERY = 15, 200


def _life(random: np.random.Generator, late_onset: bool) -> Floats:
    """Hourly readings up to the limit. At two years, 40 to 95% of the time of wear has passed."""
    passed = random.uniform(0.4, 0.95)
    length = draw(random, 300.0, 3000.0) if late_onset else _AGE / passed
    onset, healthy = _AGE - passed * length, random.uniform(*FAN.healthy)
    hours = np.arange(int(onset + length) + 1)
    worn = wear_curve(random, SHAPES[random.integers(len(SHAPES))], (hours - onset) / length)
    return np.round(healthy + (FAN.limit - healthy) * (worn + sensor_errors(random, len(hours))), 3)


def _fitted_model(folder: Path, seed: int) -> Model:
    rows = ["device,age,vib"]
    for number in range(_TRAINING_LIVES):
        readings = _life(np.random.default_rng([seed, number, 1]), late_onset=False)
        ages = range((len(readings) - 1) % _TRAINING_EVERY, len(readings), _TRAINING_EVERY)
        rows += [f"{number},{age},{readings[age]}" for age in ages]
    (path := folder / "history.csv").write_text("\n".join(rows))
    arguments = ModelArguments(FITTED_KIND, FAN.limit, rising=True)
    return fit(path, Layout(failed="all", age_unit="h"), arguments, Messages()).model


def _monitor(folder: Path, model: Model | None, limit: float) -> str:
    if model is None:
        return f'[[monitor]]\nname = "fan"\nsignal = "vib"\nfails_above = {limit}\n'
    document = model.to_document()
    document["parameters"]["fails_above"] = limit
    write_model(folder / f"{limit}.json", Model.from_document(document))
    return f'[[monitor]]\nname = "fan"\nmodel = "{limit}.json"\n'


def rebuild_deviations(machines: int, seed: int, fitted: bool) -> dict[str, float]:
    """By machine, for those that are degrading in the unbroken run. The limit goes to 7.0 and back to 7.1.

    Half of the machines stay healthy until their last months, except with the model fitted to steady wear.
    """
    late = [number % 2 == 1 and not fitted for number in range(machines)]
    names = [f"{'late' if late[number] else 'slow'}-{number:03}" for number in range(machines)]
    lives = [_life(np.random.default_rng([seed, number, 2]), late[number]) for number in range(machines)]
    values = np.column_stack([life[:_AGE] for life in lives])
    with scratch() as folder:
        model = _fitted_model(folder, seed) if fitted else None
        with contextlib.closing(SimulatedAgent(folder, _monitor(folder, model, FAN.limit))) as agent:
            for first in range(0, _AGE, WEEK):
                week = values[first : first + WEEK]
                times = np.repeat(START + HOUR * (first + np.arange(len(week))), machines)
                agent.apply(Readings(names * len(week), times, times + 0.5, ("vib",), week.reshape(-1, 1)))
                agent.hour += len(week)
                agent.commit()
            unbroken = [each for each in agent.estimates() if each.status == Status.DEGRADING]
            for limit in (7.0, FAN.limit):
                before = agent.rebuilds
                agent.edit(_monitor(folder, model, limit))
                if agent.rebuilds == before:
                    raise RuntimeError("a changed limit caused no rebuild, so there is nothing to measure")
            rebuilt = {each.device: each.percentiles[1] for each in agent.estimates()}
    return {each.device: deviation(rebuilt[each.device], each.percentiles[1]) for each in unbroken}
