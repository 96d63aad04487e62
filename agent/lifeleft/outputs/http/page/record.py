"""Each monitor's track record, and what it has learnt."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from lifeleft import phrases
from lifeleft.outputs.http.page.address import Address
from lifeleft.outputs.http.page.markup import Content, Html, tag
from lifeleft.outputs.sentences import findings, learning_findings, life_cells

Document = Mapping[str, Any]

_LISTED = 8


def track_records(monitors: Sequence[Document], now: float) -> Content:
    parts = [part for monitor in monitors if (part := _monitor(monitor, now))]
    nothing = "No life has ended yet. Each failure will show here how well it was forecast."
    return tag("h2", "", "Track record"), parts or tag("p", "quiet", nothing)


def _monitor(monitor: Document, now: float) -> Html | None:
    record, name = monitor["track_record"], monitor["name"]
    if not record:  # a reload has just added it
        return None
    facts = [*findings(record), *(learning_findings(monitor["learning"], now) if monitor["learning"] else ())]
    if not facts:
        return None
    lives = [
        {**life_cells(life, record), "Device": _link(name, life["device"]), "Date": _date(life["time"], now)}
        for life in record["latest_lives"][:_LISTED]
    ]
    false = [
        {"Device": _link(name, each["device"]), "Alert": each["name"], "Raised": _date(each["time"], now)}
        for each in record["latest_false_alerts"][:_LISTED]
    ]
    return tag(
        "article",
        "",
        tag("h3", "", tag("bdi", "", name)),
        tag("dl", "", ((tag("dt", "", term), tag("dd", "", fact)) for term, fact in facts)),
        tag("div", "", _table("The latest lives", lives), _table("The latest false alerts", false)),
    )


def _link(monitor: str, device: str) -> Html:
    return tag("a", "", tag("bdi", "", device), href=Address(monitor=monitor, device=device).link)


def _date(time: str | None, now: float) -> str:
    return (time and phrases.date(datetime.fromisoformat(time).timestamp(), now)) or ""


def _table(caption: str, rows: Sequence[Mapping[str, str]]) -> Html | None:
    def line(cell: str, texts: Iterable[str]) -> Html:
        return tag("tr", "", (tag(cell, "", text) for text in texts))

    if not rows:
        return None
    body = (line("td", row.values()) for row in rows)
    return tag("table", "", tag("caption", "", caption), line("th", rows[0]), body)
