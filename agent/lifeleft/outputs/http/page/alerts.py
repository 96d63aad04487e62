"""A device's alerts that are firing, and its past events and alerts."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from lifeleft import phrases
from lifeleft.outputs.http.page.fleet import alert_badge
from lifeleft.outputs.http.page.markup import Content, Html, badge, tag
from lifeleft.outputs.sentences import ago, seen_by

_EVENTS = {"replaced": "The part was replaced.", "failed": "It was reported failed."}


def firing_alerts(alerts: Sequence[Mapping[str, Any]], now: float) -> Content:
    items = []
    for alert in alerts:
        when = ago(now - datetime.fromisoformat(alert["time"]).timestamp()) if alert["time"] else "earlier"
        raised = tag("span", "quiet", f" {alert['severity']}, raised {when}. It said then:")
        seen = tag("p", "seen", seen_by(alert["acknowledged"], now)) if alert.get("acknowledged") else None
        items.append(tag("li", "", alert_badge(alert), raised, tag("p", "", alert["summary"]), seen))
    return tag("h3", "", "Alerts"), tag("ul", "alerts", items) if items else tag(
        "p", "quiet", "None is firing."
    )


def past(log: Sequence[Mapping[str, Any]], now: float) -> Content:
    return (
        (tag("h3", "", "Events and past alerts"), tag("ol", "past", (_entry(each, now) for each in log)))
        if log
        else None
    )


def _entry(entry: Mapping[str, Any], now: float) -> Html:
    what = entry["what"]
    when = phrases.date(datetime.fromisoformat(entry["time"]).timestamp(), now) if entry["time"] else ""
    if what in _EVENTS:
        said: Content = badge(what, "learning"), f" {_EVENTS[what]}"
    elif what == "acknowledged":
        said = badge(entry["name"], "learning"), f" {seen_by(entry, now)}"
    else:
        said = (
            alert_badge(entry) if what == "firing" else badge(f"{entry['name']} resolved", "steady"),
            f" {entry['summary']}",
        )
    return tag("li", "", tag("time", "quiet", when), tag("div", "", said))
