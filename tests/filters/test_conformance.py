"""The conformance checks, on every form of every built-in kind."""

import functools
import json
import subprocess
import sys

import pytest

from lifeleft_filters.conformance.subject import BAND
from lifeleft_filters.kinds.registry import KINDS
from tests.filters.entries import ENTRIES, fitted
from tests.filters.subjects import every_check, run_check, subject_of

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


@every_check
def test_conformance(subject, check):
    run_check(check, subject)


def test_every_kind_has_an_entry():
    assert {entry.kind for entry in ENTRIES.values()} == set(KINDS)


@pytest.mark.slow
def test_running_a_model_needs_no_scipy():
    cases, means = [], []
    for name, entry in ENTRIES.items():
        each = subject_of(entry, functools.partial(fitted, name))
        count = each.at(0.85)
        values = each.sense(each.readings[:count])
        cases.append((each.model.to_document(), each.ages[:count].tolist(), values.tolist()))
        means.append(each.model.forecast(each.follow(each.readings[:count]).beliefs[-1:], BAND).means[0])
    command = [sys.executable, "-c", WITHOUT_SCIPY]
    done = subprocess.run(command, input=json.dumps(cases), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == pytest.approx(means)
