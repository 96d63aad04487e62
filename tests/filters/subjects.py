"""Runs the package's conformance checks as tests."""

import pytest

from lifeleft_filters.conformance.running import CHECKS
from lifeleft_filters.conformance.subject import NotApplicableError, Subject

every_check = pytest.mark.parametrize(
    "check", [pytest.param(name, marks=[pytest.mark.slow] * (name == "units")) for name in CHECKS]
)


def subject_of(entry, fit):
    """`fit(age_factor=1.0, signal_factor=1.0)` gives the entry's model in those units."""
    plant = entry.plant()
    return Subject(
        entry.kind, fit, fit(), *plant.units[-1], plant.new, plant.limit, plant.sense, entry.graded
    )


def run_check(name, subject):
    try:
        CHECKS[name](subject)
    except NotApplicableError as why:
        pytest.skip(str(why))
