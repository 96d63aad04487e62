"""The agent itself: whether it works, what it refused, and what it is set to do."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from lifeleft.outputs.http.page.markup import Content, Html, badge, tag
from lifeleft.outputs.sentences import ago
from lifeleft.phrases import printable

Summary = Mapping[str, Any]


def readiness(summary: Summary, now: float) -> Content:
    refused = sum(rejection["count"] for rejection in summary["refusals"] if not rejection["routine"])
    return [
        tag("a", "", f"{refused:,} refused", href="#refusals") if refused else None,
        tag("time", "quiet", f"{datetime.fromtimestamp(now, UTC):%H:%M:%S} UTC"),
        badge("connected", "steady") if summary["ready"] else badge("not ready", "critical"),
    ]


def notices(summary: Summary) -> Content:
    diagnosis = "No reading has been used since the start" if summary["ready"] else "Not ready"
    return [
        tag("p", f"notice {tone}", tag("strong", "", f"{title}: "), printable(problem))
        for tone, title, problem in (
            ("warning" if summary["ready"] else "critical", diagnosis, summary["diagnosis"]),
            ("critical", "State was lost", summary["state_lost"]),
            (
                "warning",
                "The last reload was refused, so the old config is in force",
                summary["reload_refused"],
            ),
            *(
                ("critical", f"Notifications fail, {each['name']}", each["problem"])
                for each in summary["notifications"]
            ),
            *(("warning", "Broker", warning) for warning in summary["broker_warnings"]),
        )
        if problem
    ]


def rejections(summary: Summary, now: float) -> Content:
    faults_first = sorted(summary["refusals"], key=lambda rejection: rejection["routine"])
    items = [_rejection(rejection, now) for rejection in faults_first]
    return (
        tag("h2", "", "Why messages were refused"),
        tag("ul", "", items)
        if items
        else tag("p", "quiet", "Nothing has been refused since the agent started."),
    )


def _rejection(rejection: Mapping[str, Any], now: float) -> Html:
    example = rejection["example"]
    when = ago(now - datetime.fromisoformat(example["time"]).timestamp())
    return tag(
        "li",
        "",
        tag("strong", "count", f"{rejection['count']:,}"),
        tag(
            "div",
            "",
            badge(rejection["reason"], "learning" if rejection["routine"] else "warning"),
            f" {rejection['meaning']}",
            tag("span", "quiet", " A healthy plant gives these too.") if rejection["routine"] else None,
            tag("p", "quiet", f"The latest, {when}: {printable(example['detail'])}"),
            tag("code", "", printable(f"{example['topic']}  {example['payload']}"))
            if example["topic"]
            else None,
        ),
    )


def setup(summary: Summary, now: float) -> Content:
    started = ago(now - datetime.fromisoformat(summary["started"]).timestamp())
    facts = [
        ("Agent", f"lifeleft {summary['version']}, started {started}"),
        ("Broker", summary["broker"] and f"{summary['broker']}, as {summary['client_id']}"),
        ("Outputs", summary["output_broker"] != summary["broker"] and summary["output_broker"]),
        ("Delivery", summary["delivery"]),
        (
            "Notifications",
            "; ".join(
                f"{each['name']}: {each['sent']:,} sent, {each['waiting']:,} waiting"
                for each in summary["notifications"]
            ),
        ),
        ("Topics", ", ".join(summary["subscriptions"])),
        ("Messages", f"{summary['messages']:,} since the start"),
        *(
            (
                f"Monitor {each['name']}",
                f"{each['kind']} on {', '.join(each['signals'])}; {each['readings']:,} readings",
            )
            for each in summary["monitors"]
        ),
    ]
    links = (tag("a", "", path, href=path) for path in ("metrics", "api/devices", "api/status"))
    return (
        tag("h2", "", "This gateway"),
        tag("dl", "", ((tag("dt", "", term), tag("dd", "", fact)) for term, fact in facts if fact)),
        tag("p", "links", links),
    )
