"""Conditions never move the user's limit."""

import numpy as np
import pytest

from lifeleft_filters.data.history import History
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.selection.inputs import prepare

UNITS, ROWS = 18, 12
RANDOM = np.random.default_rng(0)
OVENS = np.repeat([80.0, 130, 170], UNITS // 3)[:, None] + np.zeros(ROWS)
STRESSES = {
    "fixed": OVENS,
    "measured with noise": OVENS + RANDOM.normal(0, 2, OVENS.shape),
    "different for each unit": RANDOM.uniform(80, 170, (UNITS, 1)) + np.zeros(ROWS),
    "raised in steps": np.repeat([80.0, 130, 170], ROWS // 3) + np.zeros((UNITS, 1)),
}


def resistors(celsius, load_gain=0.0):
    """All start level, and hot ones wear faster. The load only shifts the reading."""
    random = np.random.default_rng(1)
    load = random.uniform(-1, 1, celsius.shape)
    wear = np.cumsum(np.exp((celsius - 130) / 40) * random.lognormal(0, 0.1, (UNITS, 1)), axis=1)
    drift = wear + load_gain * load + random.normal(0, 0.1, wear.shape)
    values = np.column_stack([drift.ravel(), celsius.ravel(), load.ravel()])
    starts, ages = np.arange(UNITS + 1) * ROWS, np.tile(np.arange(1.0, ROWS + 1), UNITS)
    return History(tuple(map(str, range(UNITS))), starts, ages, ("drift", "celsius", "load"), values)


@pytest.mark.parametrize("name", STRESSES)
def test_faster_wear_is_not_subtracted_as_an_offset(name):
    history = resistors(STRESSES[name])
    inputs = prepare(history, FitOptions(signals=("drift",), conditions=("celsius",), limit=10, rising=True))
    assert inputs.lives.ages.tolist() == true_lives(history, "drift", 10, True).ages.tolist()
    assert (inputs.conditions, inputs.correction) == ((), None)
    assert "celsius" in inputs.warnings[0]


def test_a_true_offset_is_still_corrected_beside_a_stress():
    options = FitOptions(signals=("drift",), conditions=("celsius", "load"), limit=10, rising=True)
    inputs = prepare(resistors(OVENS, load_gain=3), options)
    assert inputs.conditions == ("load",)
    assert inputs.signal().values[:, 0] == pytest.approx(resistors(OVENS).values[:, 0], abs=0.5)
