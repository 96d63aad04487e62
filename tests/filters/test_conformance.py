"""The conformance checks, on every form of every built-in kind."""

import functools
import json
import subprocess
import sys

import numpy as np
import pytest

from lifeleft_filters.kinds.registry import KINDS
from lifeleft_filters.model import Model
from tests.filters.conformance import *  # noqa: F403
from tests.filters.conformance import BAND, eventful, nearer_limit, predictions, subject_of, with_limits
from tests.filters.entries import ENTRIES, fitted

WITHOUT_SCIPY = """
import json, sys
sys.modules["scipy"] = None
import numpy as np
from lifeleft_filters.model import Model

def run(document, ages, values):
    model = Model.from_document(document)
    beliefs = model.prior()[None]
    model.update(beliefs, np.zeros(len(ages), np.int64), np.array(ages), np.array(values))
    model.health(beliefs), model.details(beliefs), model.prediction_band(beliefs[0], np.ones(1))
    model.failure_probability(beliefs, np.ones((1, 1)))
    return model.forecast(beliefs, np.array([0.5])).means[0]

print(json.dumps([run(*case) for case in json.load(sys.stdin)]))
"""


@pytest.fixture(scope="module", params=list(ENTRIES))
def subject(request):
    return subject_of(ENTRIES[request.param], functools.partial(fitted, request.param))


def test_every_kind_has_an_entry():
    assert {entry.kind for entry in ENTRIES.values()} == set(KINDS)


@pytest.mark.slow
def test_running_a_model_needs_no_scipy():
    cases, means = [], []
    for name, entry in ENTRIES.items():
        each = subject_of(entry, functools.partial(fitted, name))
        count = each.at(0.85)
        values = each.plant.sense(each.readings[:count])
        cases.append((each.model.to_document(), each.ages[:count].tolist(), values.tolist()))
        means.append(each.model.forecast(each.follow(each.readings[:count]).beliefs[-1:], BAND).means[0])
    command = [sys.executable, "-c", WITHOUT_SCIPY]
    done = subprocess.run(command, input=json.dumps(cases), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == pytest.approx(means)


def test_a_devices_limit_acts_as_the_same_limit_in_the_model_file(subject):
    limit, document = nearer_limit(subject), subject.model.to_document()
    document["parameters"]["fails_above" if subject.model.rising else "fails_below"] = limit
    edited = subject._replace(model=Model.from_document(document))
    ours, theirs = (
        subject.follow(eventful(subject), settings=with_limits(limit)),
        edited.follow(eventful(subject)),
    )
    assert np.array_equal(ours.statuses, theirs.statuses)
    assert np.array_equal(ours.outcomes, theirs.outcomes)
    found = predictions(subject, ours.beliefs, with_limits(*[limit] * len(ours.beliefs)))
    for one, other in zip(found, predictions(edited, theirs.beliefs, None), strict=True):
        assert one == pytest.approx(other, rel=1e-6, abs=1e-9, nan_ok=True)
