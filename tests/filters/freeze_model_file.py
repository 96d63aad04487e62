"""Adds a model file, and what it forecasts, to those that every later release must honour.

python -m tests.filters.freeze_model_file NAME...

Run it for a new kind or a new version of the format. A released file is never frozen again.
"""

import json
import sys
from pathlib import Path

import numpy as np

from lifeleft_filters.model import VERSION
from tests.filters.entries import ENTRIES, fitted

FOLDER = Path(__file__).parent / "model_files"


def last_forecast(model, ages, values):
    """The 5th, 50th and 95th percentiles after those readings."""
    beliefs = model.prior()[None]
    model.update(beliefs, np.zeros(len(ages), np.int64), np.array(ages, float), np.array(values, float))
    return model.forecast(beliefs, np.array([0.05, 0.5, 0.95])).percentiles[0]


def freeze(name):
    model, plant = fitted(name), ENTRIES[name].plant()
    unit = plant.units[-1]
    seen = int(0.85 * len(unit.ages))
    ages, values = unit.ages[:seen].round(3).tolist(), plant.sense(unit.readings[:seen]).round(4).tolist()
    lives = last_forecast(model, ages, values).round(3).tolist()
    parts = {"model": model.to_document(), "ages": ages, "values": values, "p05_p50_p95": lives}
    lines = [f'"{key}": {json.dumps(part, allow_nan=False)}' for key, part in parts.items()]
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"v{VERSION}-{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for wanted in sys.argv[1:]:
        freeze(wanted)
