"""The question "how hard may it run, to last until then?", as the page and the API take and answer it."""

import math
from typing import Any

from lifeleft import phrases
from lifeleft.config.spans import positive_span
from lifeleft.config.stress import parse_date
from lifeleft.engine.derating import Derating, deratings
from lifeleft.errors import InputError
from lifeleft.outputs.http.view import Detail
from lifeleft.outputs.http.wording import no_forecast
from lifeleft.outputs.payloads import figure
from lifeleft_filters.core.codes import Status
from lifeleft_filters.stressed_model import StressedModel

USUAL_CHANCE = "90"


def answer(detail: Detail, until: str, chance: str, now: float) -> dict[str, Any]:
    """`until` is a date, a duration from now, or an amount of age. `chance` is in percent."""
    spec, estimate = detail.entry.spec, detail.entry.estimate
    if not isinstance(spec.model, StressedModel):
        raise InputError(
            f'monitor "{estimate.monitor}" has no stress, so its forecast is the same at any load'
        )
    age, goal = _age_until(detail, until, now)
    probability = _probability(chance)
    found = deratings(spec.model, detail.snapshot, age, probability)
    aim = f"a {probability * 100:.10g}% chance to last {goal}"
    return {
        "monitor": estimate.monitor,
        "device": estimate.device,
        "life_needed": figure(age),
        "age_unit": estimate.age_unit,
        "chance": probability,
        "stresses": [
            {
                "field": each.field,
                "verdict": each.verdict,
                "value": figure(each.value) if each.verdict == "found" else None,
                "summary": _sentence(detail, each, aim, stress.range is not None),
            }
            for each, stress in zip(found, spec.model.stresses, strict=True)
        ],
    }


def _probability(text: str) -> float:
    try:
        percent = float(text.strip().removesuffix("%"))
    except ValueError:
        percent = math.nan
    if not 1 <= percent <= 99.9:
        raise InputError(f"the chance should be in percent, from 1 to 99.9, not {text!r}")
    return percent / 100


def _age_until(detail: Detail, until: str, now: float) -> tuple[float, str]:
    """Counted from the estimate, and in words."""
    spec, estimate = detail.entry.spec, detail.entry.estimate
    try:
        span = positive_span(until)
    except ValueError:
        try:
            time = parse_date(until.strip())
        except ValueError:
            raise InputError(f"{until!r} should be a date like 2027-03-01, or a span like 30d") from None
    else:
        if not span.in_seconds:
            return (
                span.amount,
                f"{phrases.amount(span.amount, estimate.age_unit, spec.basis.unit_seconds)} more",
            )
        time = now + span.amount
    if time <= now:
        raise InputError(f"{until} is not in the future")
    if not estimate.pace > 0:
        raise InputError(f"its rate of use is not known yet, so give a plain number of {estimate.age_unit}")
    return (time - estimate.time) * estimate.pace, f"until {phrases.date(time, now) or until}"


def _sentence(detail: Detail, found: Derating, aim: str, has_range: bool) -> str:
    estimate, field = detail.entry.estimate, found.field
    if estimate.status == Status.FAILED:
        return "It has reached the end of its life."
    if math.isnan(estimate.percentiles[0]):
        return no_forecast(estimate)[1]
    if found.verdict == "no_forecast":
        return f"It shows no wear that would end its life, so nothing says what {field} it can bear."
    value, known = (
        _on_the_safe_side(found),
        "for which the law is known to hold" if has_range else "that was tried",
    )
    harshest, gentlest = ("highest", "lowest")[:: 1 if found.is_highest else -1]
    if found.verdict == "whole_range":
        return f"It has {aim} even at {field} = {found.value:.4g}, the {harshest} {known}."
    if found.verdict == "none_in_range":
        return f"It does not have {aim} even at {field} = {found.value:.4g}, the {gentlest} {known}."
    return f"For {aim}, keep {field} at {value:g} or {'below' if found.is_highest else 'above'}."


def _on_the_safe_side(found: Derating) -> float:
    """To three figures."""
    step = 10.0 ** (math.floor(math.log10(abs(found.value) or 1.0)) - 2)
    return (math.floor if found.is_highest else math.ceil)(found.value / step) * step
