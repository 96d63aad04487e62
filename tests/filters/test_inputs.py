"""A model hands its conditions to a filter that takes inputs."""

from types import SimpleNamespace

import numpy as np
import pytest

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Filter, blank_steps
from lifeleft_filters.model import Model


class WorkDone(Filter):
    """Its belief is the sum of signal·load/speed."""

    width, limit, rising, input_count = 1, None, True, 2

    def update(self, beliefs, measurements, settings=None):
        steps = blank_steps(measurements, self.width)
        for at, (row, (load, speed)) in enumerate(zip(measurements.rows, measurements.inputs, strict=True)):
            beliefs[row] += measurements.values[at, 0] * load / speed
            steps.beliefs[at] = beliefs[row]
        return steps


@pytest.fixture
def opened(monkeypatch):
    kind = SimpleNamespace(from_parameters=lambda parameters: WorkDone())
    monkeypatch.setattr("lifeleft_filters.model.kind_named", lambda name, package: kind)
    return lambda **keys: Model.from_document({"version": 1, "kind": "work", "parameters": {}} | keys)


def work_done(model, values):
    beliefs = np.zeros((2, 1))
    model.update(beliefs, np.array([1, 0, 1]), np.arange(3.0), np.array(values, dtype=float))
    return beliefs[:, 0].tolist()


def test_conditions_reach_the_filter_without_a_fusion(opened):
    model = opened(signals=["wear"], conditions=["load", "speed"])
    assert work_done(model, [[1, 6, 2], [2, 5, 1], [3, 8, 4]]) == [10, 9]


def test_conditions_reach_the_filter_beside_a_fused_index(opened):
    model = opened(signals=["a", "b"], conditions=["load", "speed"], fusion={"weights": [1, -1]})
    assert work_done(model, [[2, 1, 6, 2], [4, 2, 5, 1], [6, 3, 8, 4]]) == [10, 9]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"signals": ["wear"], "conditions": ["load"]}, "conditions should have length 2, not 1"),
        ({"signals": ["a", "b"], "conditions": ["load", "speed"]}, "fusion is missing"),
    ],
)
def test_columns_that_do_not_match_the_inputs_are_rejected(opened, keys, message):
    with pytest.raises(ModelError, match=message):
        opened(**keys)
