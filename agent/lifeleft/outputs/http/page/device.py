"""One device in full."""

import math
from collections.abc import Iterator

from lifeleft import phrases
from lifeleft.engine.flags import HABITS
from lifeleft.outputs.http.page.address import Address
from lifeleft.outputs.http.page.alerts import firing_alerts, past
from lifeleft.outputs.http.page.figures import figures, signal_name
from lifeleft.outputs.http.page.fleet import badges
from lifeleft.outputs.http.page.markup import Content, Html, tag
from lifeleft.outputs.http.page.scenarios import what_if
from lifeleft.outputs.http.staleness import REASONS
from lifeleft.outputs.http.view import Detail, Entry
from lifeleft.outputs.http.wording import explain_flag, life_left, no_forecast, not_updated
from lifeleft.outputs.sentences import ago
from lifeleft_filters.core.codes import Status
from lifeleft_filters.stressed_model import stresses_of
from lifeleft_filters.vibration.iso import ZONE_MEANINGS


def device_panel(detail: Detail | None, address: Address, now: float) -> Content:
    back = tag("a", "back", "← All devices", href=address._replace(monitor="", device="").link)
    if detail is None:
        gone = tag("p", "quiet", "No device ", tag("bdi", "", address.device), " is followed.")
        return [back, gone] if address.device else None
    entry, estimate = detail.entry, detail.entry.estimate
    facts = estimate.device * bool(estimate.device_name), estimate.group, estimate.monitor
    about = " · ".join(
        [*filter(None, facts), f"{entry.spec.model.kind} model", f"heard {ago(now - entry.heard)}"]
    )
    return [
        back,
        tag(
            "header",
            "",
            tag("h2", "", tag("bdi", "", estimate.device_name or estimate.device)),
            badges(entry),
        ),
        tag("p", "quiet", about),
        _headline(entry, now),
        _notices(entry, now),
        tag(
            "dl",
            "facts",
            (tag("div", "", tag("dt", "", term), tag("dd", "", fact)) for term, fact in _facts(entry, now)),
        ),
        figures(detail),
        what_if(detail, address, now),
        firing_alerts(entry.alerts, now),
        _waveform(detail, now),
        past(detail.log, now),
    ]


def _waveform(detail: Detail, now: float) -> Content:
    if (latest := detail.waveform) is None:
        return None
    from lifeleft.outputs.http.page.waveform import waveform_section  # few agents need it

    about = ago(now - latest.time) + f" · axis {latest.axis}" * bool(latest.axis)
    return tag("h3", "", "Latest waveform"), waveform_section(latest.outline, about)


def _headline(entry: Entry, now: float) -> Html:
    estimate, words = entry.estimate, life_left(entry.spec, entry.estimate)
    low, _, high = estimate.percentiles
    if estimate.status == Status.FAILED:
        headline, meaning = "End of life", "It has passed its limit, or was reported failed."
    elif math.isnan(low):
        headline, meaning = no_forecast(estimate)
    elif math.isinf(low):
        headline, meaning = (
            words,
            "So far, its readings point to no failure as far ahead as the model looks.",
        )
    else:
        headline = f"{words} left"
        meaning = "90% sure" if math.isfinite(high) else "95% sure; the far end is beyond the model's horizon"
        if now - estimate.time >= 3600:
            meaning += f", counted from its last reading, {ago(now - estimate.time)}"
    strong = tag("strong", "quiet" if entry.stale else "", headline[0].upper() + headline[1:])
    return tag("div", "headline", strong, tag("span", "quiet", meaning))


def _notices(entry: Entry, now: float) -> Iterator[Html]:
    if stale := entry.stale:
        since = f"Forecast {not_updated(stale.since, now)}: "
        yield tag("p", "notice warning", tag("strong", "", since), f"{REASONS[stale.reason]}.")
    for flag in entry.estimate.flags:
        tone = "info" if flag in HABITS else "warning"
        yield tag("p", f"notice {tone}", explain_flag(flag, entry.estimate))


def _aside(fact: str, remark: str) -> Content:
    return fact, " ", tag("small", "quiet", remark) if remark else None


def _facts(entry: Entry, now: float) -> Iterator[tuple[str, Content]]:
    """Only those that are known."""
    spec, estimate = entry.spec, entry.estimate
    unit = estimate.age_unit, spec.basis.unit_seconds
    if estimate.status != Status.FAILED:
        yield from _forecast_facts(entry, now)
    if math.isfinite(estimate.level):
        limit = "" if estimate.limit is None else f"limit {estimate.limit:.4g}"
        level = f"{phrases.number(estimate.level)} {estimate.signal_unit or ''}"
        yield signal_name(entry), _aside(level.rstrip(), limit)
    if estimate.iso_zone:
        yield "ISO 20816-3 zone", _aside(estimate.iso_zone, ZONE_MEANINGS[estimate.iso_zone])
    if isinstance(factor := estimate.details.get("acceleration_factor"), float):
        references = ", ".join(f"{each.field} = {each.reference:g}" for each in stresses_of(spec.model))
        yield "Pace of wear", _aside(f"{factor:.3g} times", f"that at {references}")
    if math.isfinite(estimate.age):
        yield "Age", phrases.amount(estimate.age, *unit)
    yield "Readings", f"{estimate.readings:,}"


def _forecast_facts(entry: Entry, now: float) -> Iterator[tuple[str, Content]]:
    spec, estimate = entry.spec, entry.estimate
    for dated, undated, life in (
        ("Replace by", "Replace within", estimate.replace_in),
        ("Expected failure", "Median life left", estimate.percentiles[1]),
    ):
        if life is not None and math.isfinite(life):
            if date := phrases.date(estimate.date_after(life), now):
                yield dated, _aside(date, "" if spec.fixed_pace else "at its recent rate of use")
            else:
                yield undated, phrases.amount(life, estimate.age_unit, spec.basis.unit_seconds)
    for rule in spec.config.alerts:
        if not math.isnan(chance := estimate.failure_probabilities[rule.name]):
            yield f"Fails within {phrases.span(*rule.within, estimate.age_unit)}", phrases.percent(chance)
