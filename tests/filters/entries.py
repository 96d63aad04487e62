"""A model of every kind, and of every other form that behaves differently, each with a device to follow."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.selection.fitting import fit_model
from lifeleft_sim.plant import BATTERY, PUMP, simulate_fleet
from lifeleft_sim.textbook import Growing, Unit, Wandering, draw_fleet

TRAINING_DEVICES = 12


class Plant(NamedTuple):
    """Units whose readings run from `new` to `limit`, and what their sensors make of a reading."""

    units: list[Unit]
    new: float
    limit: float
    columns: tuple[str, ...] = ("signal",)
    sense: Callable = lambda readings: readings[:, None]


class Entry(NamedTuple):
    kind: str
    plant: Callable[[], Plant]
    source: str = "history"  # or "lifetimes", or "limit"
    conditions: tuple[str, ...] = ()
    graded: bool = False
    devices: int = TRAINING_DEVICES  # to fit to; with few, every member of an ensemble has weight


def _equipment(equipment, new):
    devices = simulate_fleet(equipment, TRAINING_DEVICES + 1)
    return Plant([Unit(each.ages, each.readings, each.life) for each in devices], new, equipment.limit)


@functools.cache
def pumps():
    return _equipment(PUMP, 2.0)


@functools.cache
def batteries():
    return _equipment(BATTERY, 100.0)


@functools.cache
def steady_wear():
    return Plant(
        draw_fleet(Wandering(diffusion=0.03, noise=0.1, interval=0.8), TRAINING_DEVICES + 1), 2.0, 12.0
    )


@functools.cache
def growth():
    law = Growing(0.0, 1.0, 0.03, 0.002, 3e-4, 0.01, limit=7.0)
    return Plant(draw_fleet(law, TRAINING_DEVICES + 1), np.e, law.limit)


def inspections():
    return steady_wear()._replace(sense=lambda readings: np.clip(np.floor(readings / 2) - 1, 0, 9)[:, None])


def three_sensors():
    def sense(readings):
        load = np.resize([10.0, 20.0], len(readings))
        noise = np.random.default_rng(len(readings)).normal(0, 0.05, (len(readings), 3))
        return np.column_stack([(readings[:, None] + noise) * [1, -3, 20] + np.outer(load, [1, 5, 0]), load])

    return pumps()._replace(columns=("vibration", "flow", "heat", "load"), sense=sense)


ENTRIES = {
    "power": Entry("power", pumps),
    "wiener": Entry("wiener", steady_wear),
    "wiener-from-ages": Entry("wiener", steady_wear, "lifetimes"),
    "exponential": Entry("exponential", growth),
    "exponential-from-limit": Entry("exponential", batteries, "limit"),
    "hmm": Entry("hmm", steady_wear),
    "hmm-graded": Entry("hmm", inspections, graded=True),
    "fleet": Entry("fleet", batteries),
    "regression": Entry("regression", pumps),
    "ensemble": Entry("ensemble", pumps, devices=4),
    "ensemble-fused": Entry("ensemble", three_sensors, conditions=("load",), devices=6),
    "trend": Entry("trend", pumps, "limit"),
    "fused": Entry("fleet", three_sensors, conditions=("load",)),
}


@functools.cache
def fitted(name, age_factor=1.0, signal_factor=1.0):
    return fit_entry(ENTRIES[name], age_factor, signal_factor)


def fit_entry(entry, age_factor=1.0, signal_factor=1.0):
    """The entry's model, as `lifeleft fit` would make it from all but the last unit, in other units."""
    plant = entry.plant()
    units, signals = (
        plant.units[: entry.devices],
        tuple(each for each in plant.columns if each not in entry.conditions),
    )
    options = FitOptions(entry.kind, signals, entry.conditions)
    if len(signals) == 1:
        limit = signal_factor * plant.sense(np.array([plant.limit]))[0, 0]
        options = replace(options, limit=limit, rising=plant.limit > plant.new)
    everyone = np.ones(len(units), bool)
    if entry.source == "lifetimes":
        options = replace(
            options, lifetimes=Lifetimes(age_factor * np.array([unit.life for unit in units]), everyone)
        )
    history = History(
        tuple(f"unit-{number}" for number in range(len(units))),
        np.cumsum([0, *(len(unit.ages) for unit in units)]),
        age_factor * np.concatenate([unit.ages for unit in units]),
        plant.columns,
        signal_factor * np.concatenate([plant.sense(unit.readings) for unit in units]),
        everyone,
    )
    return fit_model(history if entry.source == "history" else None, options).model
