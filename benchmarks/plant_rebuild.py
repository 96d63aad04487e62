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
_NEW_LIMIT, _MISTYPED_LIMIT = 7.0, 70.0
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


def _monitors(folder: Path, model: Model | None, edited_limit: float) -> str:
    """Two that follow the same machines. Only the limit of one is ever changed."""
    text = ""
    for name, limit in (("unbroken", _NEW_LIMIT), ("edited", edited_limit)):
        text += f'[[monitor]]\nname = "{name}"\n'
        if model is None:
            text += f'signal = "vib"\nfails_above = {limit}\n'
        else:
            document = model.to_document()
            document["parameters"]["fails_above"] = limit
            write_model(folder / f"{name}.json", Model.from_document(document))
            text += f'model = "{name}.json"\n'
    return text


def _deviations(agent: SimulatedAgent) -> dict[str, float]:
    """By machine, for those that are degrading in the unbroken run."""
    estimates = {(each.monitor, each.device): each for each in agent.estimates()}
    return {
        device: deviation(estimates["edited", device].percentiles[1], each.percentiles[1])
        for (monitor, device), each in estimates.items()
        if monitor == "unbroken" and each.status == Status.DEGRADING
    }


def rebuild_deviations(machines: int, seed: int, fitted: bool) -> dict[str, dict[str, float]]:
    """After a slight edit of the limit, and after one so large that every belief is rebuilt.

    Half of the machines stay healthy until their last months, except with the model fitted to slow wear.
    """
    late = [number % 2 == 1 and not fitted for number in range(machines)]
    names = [f"{'late' if late[number] else 'slow'}-{number:03}" for number in range(machines)]
    lives = [_life(np.random.default_rng([seed, number, 2]), late[number]) for number in range(machines)]
    values = np.column_stack([life[:_AGE] for life in lives])
    with scratch() as folder:
        model = _fitted_model(folder, seed) if fitted else None
        with contextlib.closing(SimulatedAgent(folder, _monitors(folder, model, FAN.limit))) as agent:
            for first in range(0, _AGE, WEEK):
                week = values[first : first + WEEK]
                times = np.repeat(START + HOUR * (first + np.arange(len(week))), machines)
                agent.apply(Readings(names * len(week), times, times + 0.5, ("vib",), week.reshape(-1, 1)))
                agent.hour += len(week)
                agent.commit()
            agent.edit(_monitors(folder, model, _NEW_LIMIT))
            slight = _deviations(agent)
            agent.edit(_monitors(folder, model, _MISTYPED_LIMIT))
            before = agent.rebuilds
            agent.edit(_monitors(folder, model, _NEW_LIMIT))
            if agent.rebuilds == before:
                raise RuntimeError("a changed limit caused no rebuild, so there is nothing to measure")
            return {"a rebuild": _deviations(agent), "an edit from 7.1 to 7.0": slight}
