"""A device's life under other stresses, and the form that asks for the highest one."""

import math

from lifeleft import phrases
from lifeleft.errors import InputError
from lifeleft.outputs.http.derating import USUAL_CHANCE, answer
from lifeleft.outputs.http.page.address import Address
from lifeleft.outputs.http.page.markup import Content, Html, tag
from lifeleft.outputs.http.view import Detail, Entry
from lifeleft.outputs.http.wording import life_left
from lifeleft_filters.core.codes import Status


def what_if(detail: Detail, address: Address, now: float) -> Content:
    entry, estimate = detail.entry, detail.entry.estimate
    if not entry.spec.model.stress_fields or estimate.status == Status.FAILED:
        return None
    table = None
    if estimate.scenarios and math.isfinite(estimate.percentiles[0]):
        rows = [_row(entry, "As lately", estimate.percentiles, False, now)]
        rows += [_row(entry, name, *each, now) for name, each in estimate.scenarios.items()]
        head = tag(
            "tr",
            "",
            (tag("th", "", text, scope="col") for text in ("Scenario", "Life left, 90% sure", "Median")),
        )
        table = tag("table", "scenarios", tag("thead", "", head), tag("tbody", "", rows))
    return tag("h3", "", "At another load"), table, _form(entry, address), _answer(detail, address, now)


def _row(entry: Entry, name: str, lives: tuple[float, ...], out_of_range: bool, now: float) -> Html:
    spec, estimate = entry.spec, entry.estimate._replace(percentiles=lives)
    median = ""
    if math.isfinite(lives[1]):
        median = phrases.date(estimate.date_after(lives[1]), now) or phrases.amount(
            lives[1], estimate.age_unit, spec.basis.unit_seconds
        )
    doubt = tag("small", "quiet", " outside the range of the law") if out_of_range else None
    left = "needs its rate of use" if math.isnan(lives[0]) else life_left(spec, estimate)
    return tag(
        "tr",
        "",
        tag("th", "", tag("bdi", "", name), scope="row"),
        tag("td", "", left, doubt),
        tag("td", "", median),
    )


def _form(entry: Entry, address: Address) -> Html:
    kept = address._replace(monitor=entry.estimate.monitor, device=entry.estimate.device, until="", chance="")
    hidden = (
        tag("input", type="hidden", name=key, value=value) for key, value in kept._asdict().items() if value
    )
    until = tag(
        "input", name="until", value=address.until, placeholder="2027-03-01 or 30d", required="", size=16
    )
    chance = tag("input", name="chance", value=address.chance or USUAL_CHANCE, inputmode="decimal", size=3)
    labels = tag("label", "", "To last until ", until), tag("label", "", "with a chance of ", chance, " %")
    return tag("form", "derate", hidden, labels, tag("button", "", "How hard may it run?"))


def _answer(detail: Detail, address: Address, now: float) -> Content:
    if not address.until:
        return None
    try:
        found = answer(detail, address.until, address.chance or USUAL_CHANCE, now)
    except InputError as error:
        return tag("p", "notice warning", f"No answer: {error}.")
    return [
        tag("p", "notice info", text) for text in dict.fromkeys(each["summary"] for each in found["stresses"])
    ]
