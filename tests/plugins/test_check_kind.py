"""The conformance suite passes a sound kind, and names what is wrong with a broken one."""

import re

import numpy as np
import pytest

from lifeleft.kinds import DeviceHistory, check_kind
from lifeleft_filters.conformance.running import CHECKS
from lifeleft_filters.kinds.registry import KINDS
from lifeleft_sim.textbook import Wandering, draw_fleet
from tests.fixtures.manual import blocks
from tests.fixtures.tools import ROOT
from tests.plugins.packages import OWN, LinearWear, variant, write_history


def only(*names):
    return set(CHECKS) - set(names)


def failures(kind, *names, **options):
    with pytest.raises(AssertionError) as raised:
        check_kind(kind, skip=only(*names), **options)
    return str(raised.value)


def test_the_python_of_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_history(tmp_path / "history.csv", draw_fleet(Wandering(limit=7.1, diffusion=0.02), 5))
    exec("".join(blocks(ROOT / "docs/plugins.md", "python")), names := {"__name__": __name__})
    assert names["model"].kind == "linear-wear"
    assert 0 < names["forecasts"]["p50"][15] < 50


def unseeded(self, belief, reading):
    return LinearWear.update(self, belief, reading + np.random.default_rng().normal(0, 1e-6))


def counting(self, belief, reading):
    self.seen = [*getattr(self, "seen", [])[-2:], reading]
    return LinearWear.update(self, belief, reading + 1e-6 * sum(self.seen))


def leaking(self, belief, reading):
    vars(self).setdefault("seen", []).append(reading)
    return LinearWear.update(self, belief, reading)


def dividing(self, belief, age, elapsed):
    return LinearWear.predict(self, belief, age, elapsed**2 / elapsed if np.ndim(elapsed) == 0 else elapsed)


def overflowing(self, belief, age, elapsed):
    return LinearWear.predict(self, belief, age, elapsed) if age < 1e4 else [np.inf] * 5


def too_long(self, belief, age, limit):
    return lambda lives: LinearWear.life_distribution(self, belief, age, limit)(lives / 3)


BROKEN = [
    ("accuracy", {"life_distribution": too_long}, r"the median is [\d.]+, but the true life is"),
    ("accuracy", {"life_distribution": lambda *_: [np.nan]}, "life_distribution returned NaN"),
    ("accuracy", {"life_distribution": lambda *_: lambda lives: lives}, "which is not a probability"),
    ("accuracy", {"life_distribution": lambda *_: lambda lives: 0.5}, r"the shape \(\) for 65 lives"),
    (
        "accuracy",
        {"expected_reading": lambda *_: 1.0, "update": lambda _, belief, __: belief},
        "expected_reading did not return two numbers",
    ),
    ("accuracy", {"belief_size": 4}, r"prior returned the shape \(5,\), but belief_size is 4"),
    ("failure", {"life_distribution": lambda *_: [0.0]}, "it is failed before 93% of its life"),
    ("ordered_percentiles", {"life_distribution": lambda *_: None}, r"only \d+% of the readings gave"),
    ("repeatable", {"update": unseeded}, "a second run differs"),
    ("batches", {"update": counting}, "keep all state"),
    ("restart", {"update": counting}, "the beliefs differ after a restart"),
    ("memory", {"update": leaking, "life_distribution": lambda *_: None}, "keeps at least 4 bytes"),
    ("outliers", {"expected_reading": lambda _, belief: (belief[0], 50.0)}, "was not taken for an outlier"),
    ("step", {"expected_reading": lambda _, belief: (belief[0], 50.0)}, "the step was not recognised"),
    ("repair", {"expected_reading": lambda _, belief: (belief[0], 50.0)}, "flagged 0 times"),
    ("repeated_ages", {"predict": dividing}, r"ZeroDivisionError: .* \(test_check_kind.py, line \d+\)"),
    ("long_gaps", {"predict": overflowing}, "predict returned NaN or infinity"),
    ("units", {"fit": classmethod(lambda *_: OWN)}, "after a fit in other units"),
    (
        "forecast_to_own_limit",
        {
            "life_distribution": lambda self, belief, age, _: LinearWear.life_distribution(
                self, belief, age, 12.0
            )
        },
        "to a nearer limit",
    ),
    ("fit", {"fit": classmethod(lambda *_: {"rate": np.nan})}, "not finite JSON values"),
    ("fit", {"fit": classmethod(lambda *_: {"rate": print})}, "one is of type builtin_function"),
    ("fit", {"fit": classmethod(lambda *_: None)}, "of type NoneType, not a dict"),
]


@pytest.mark.parametrize(("check", "members", "cause"), BROKEN, ids=[each[0] for each in BROKEN])
def test_a_broken_kind_fails_with_its_cause(check, members, cause):
    assert re.search(f"\n- {check}: .*\n  .*{cause}", failures(variant(**members), check))
    assert "linear-wear" not in KINDS


def test_one_error_lists_every_failed_check_and_no_other():
    text = failures(variant(update=counting, life_distribution=too_long), "accuracy", "model_file", "restart")
    assert re.findall(r"^- (\w+)", text, re.MULTILINE) == ["accuracy", "restart"]


def test_a_kind_that_needs_no_history_is_checked_in_both_forms():
    fit = classmethod(
        lambda cls, history, *rest: (
            LinearWear.fit(history, *rest) if history else OWN | {"rate": -1, "rate_sd": 0}
        )
    )
    text = failures(variant(needs_history=False, fit=fit), "accuracy")
    assert ("from the limit alone" in text, "fitted to the history" in text) == (True, False)


def test_an_authors_own_devices_are_used():
    ages = np.arange(80.0)
    noise = np.random.default_rng(0).normal(0, 0.05, (6, 80))
    bent = [DeviceHistory(ages, 20 - 11 * (ages / 79) ** 8 + each) for each in noise]
    straight = [DeviceHistory(ages, 20 - (0.15 + at / 500) * ages + each) for at, each in enumerate(noise)]
    check_kind(LinearWear, straight, fails_below=10, skip=only("accuracy", "failure"))
    assert "- accuracy" in failures(LinearWear, "accuracy", history=bent, fails_below=10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"skip": ["speed"]}, 'there is no check "speed"; the checks are accuracy'),
        ({"fails_above": 3}, "give a history together with exactly one"),
        ({"history": [([0], [1])], "fails_above": 3}, r"history\[0\] should be a DeviceHistory"),
        ({"history": [DeviceHistory([0, 1], [1])], "fails_above": 3}, "one reading for each age"),
        ({"history": [DeviceHistory([1, 0], [1, 2])], "fails_above": 3}, "never fall"),
        ({"history": [DeviceHistory([0, 1], [1, 4])], "fails_above": 3}, "after at least 60 readings"),
    ],
)
def test_unusable_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        check_kind(LinearWear, **arguments)


def test_the_names_that_skip_takes_are_kept():
    released = (
        "accuracy failure no_readings empty_batch ordered_percentiles probabilities warm_start units "
        "outliers step repair repeated_ages stuck absurd_values long_gaps repeatable batches restart "
        "model_file measurements memory same_limit failure_at_own_limit forecast_to_own_limit "
        "limits_in_a_batch limit_in_the_file absurd_limits"
    )
    assert set(released.split()) <= set(CHECKS)
