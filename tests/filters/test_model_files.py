"""Model files that people already have, or will copy from the docs, keep working."""

import json
import re

import pytest

from lifeleft_filters.core.document import Part
from lifeleft_filters.kinds.registry import KINDS, kind_named
from lifeleft_filters.model import Model
from tests.filters.freeze_model_file import FOLDER, last_forecast
from tests.fixtures.tools import ROOT

FROZEN = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}
PAGE = (ROOT / "docs" / "model-files.md").read_text("utf-8")
EXAMPLES = [json.loads(block) for block in re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)]

# For each example in turn: its readings at an age, and the life that they are heading for.
WEARING = [
    (lambda age: [2 + 5.1 * age / 2000], 2000),
    (lambda age: [1.5 + 5.6 ** (age / 1700)], 1700),
    (lambda age: [12 - 9 * age / 3000], 3000),
    (lambda age: [12 - 9 * age / 3000], 3000),
    (lambda age: [9 + 41 * (age / 250_000) ** 3], 250_000),
    (lambda age: [1 + age // 150], 500),
    (lambda age: [2 + 5.1 * age / 2500], 2500),
    (lambda age: [2 + 5.1 * age / 2000], 2000),
    (lambda age: [2 + 5.1 * age / 2000], 2000),
    (lambda age: [2 + 5 * age / 2000, 100 - 25 * age / 2000], 2000),
]


def test_every_kind_has_a_frozen_file_and_an_example():
    assert {case["model"]["kind"] for case in FROZEN.values()} == set(KINDS)
    assert {example["kind"] for example in EXAMPLES} == set(KINDS)


@pytest.mark.parametrize("name", FROZEN)
def test_a_released_file_still_opens_and_means_the_same(name):
    case = FROZEN[name]
    lives = last_forecast(Model.from_document(case["model"]), case["ages"], case["values"])
    # A filter may improve. A key that had changed its meaning would move the forecast much further.
    then = case["p05_p50_p95"]
    if name == "v1-trend":  # it has another method now, whose intervals are wider
        assert lives[0] < then[0] < then[2] < lives[2]
        assert lives[1] == pytest.approx(then[1], rel=0.1)
    else:
        assert lives == pytest.approx(then, rel=0.05)


@pytest.mark.parametrize(("example", "wear"), list(zip(EXAMPLES, WEARING, strict=True)))
def test_an_example_in_the_docs_forecasts_the_wear_it_describes(example, wear):
    readings, life = wear
    ages = [life * step / 100 for step in range(71)]
    low, _, high = last_forecast(Model.from_document(example), ages, [readings(age) for age in ages])
    assert 0 < low <= 0.305 * life
    assert 0.295 * life <= high < 5 * life


@pytest.mark.parametrize("kind", KINDS)
def test_the_docs_name_every_parameter(kind):
    keys = getattr(kind_named(kind).model, "Parameters", Part).model_fields
    assert not [key for key in keys if f"`{key}`" not in PAGE and f'"{key}"' not in PAGE]
