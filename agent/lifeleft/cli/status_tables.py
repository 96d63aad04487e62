"""The answer of /api/status, laid out for a terminal."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, TextIO

from rich.console import Console, Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from lifeleft import phrases
from lifeleft.outputs.sentences import ago, findings, learning_findings, life_cells, seen_by
from lifeleft_filters.core.phrases import printable

Document = dict[str, Any]

_STYLES = {
    "failed": "bold red",
    "critical": "bold red",
    "warning": "yellow",
    "steady": "green",
    "learning": "dim",
}
_UNWRAPPED = 100_000
_LISTED_PAST = 5


def _text(words: str, style: str = "") -> Text:
    """Names come from the network, so they are never markup and hold no control characters."""
    return Text(printable(words), style)


def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()


def _since(time: str | None, status: Document) -> str:
    return ago(_seconds(status["time"]) - _seconds(time)) if time else ""


def _date(time: str | None, status: Document) -> str:
    return (time and phrases.date(_seconds(time), _seconds(status["time"]))) or ""


def _stale_since(device: Document, status: Document) -> str:
    stale = device.get("stale")
    return f"{_date(stale['since'], status) or 'the start'} ({stale['reason']})" if stale else ""


def _table(*headers: str, numbers: tuple[str, ...] = ()) -> Table:
    columns = [
        Column(name, justify="right" if name in numbers else "left", overflow="fold") for name in headers
    ]
    return Table(*columns, box=None, pad_edge=False)


def _health(status: Document, url: str) -> Iterator[Text]:
    state = _text("ready", "bold green") if status["ready"] else _text("not ready", "bold red")
    yield _text(f"lifeleft {status['version']} at {url} is ") + state
    yield _text(
        f"Started {_since(status['started'], status)}; "
        f"{status['messages']:,} messages from {status['broker'] or 'the broker'}"
    )
    if status["diagnosis"]:
        yield _text(f"Problem: {status['diagnosis']}", "yellow")
    if lost := status.get("state_lost"):  # an older agent does not say
        yield _text(f"State was lost: {lost}", "red")
    if status["reload_refused"]:
        yield _text(f"The last reload was rejected: {status['reload_refused']}", "yellow")
    for each in status.get("notifications", ()):
        if each["problem"]:
            yield _text(f"Notifications fail, {each['name']}: {each['problem']}", "red")
    for key, words in (
        ("never_heard", "Assets never heard"),
        ("not_listed", "Devices not in the asset list"),
    ):
        if (found := (status.get("assets") or {}).get(key)) and found["count"]:
            yield _text(f"{words}: {found['count']:,}, such as {', '.join(found['first'][:3])}", "yellow")
    for warning in status.get("broker_warnings", ()):
        yield _text(f"Warning: {warning}", "yellow")


def _monitors(status: Document) -> Table:
    statuses = ("failed", "degrading", "steady", "learning")
    numbers = ("Readings", *map(str.capitalize, statuses), "Alerts")
    table = _table("Monitor", "Kind", *numbers, numbers=numbers)
    for monitor in status["monitors"]:
        counts = (monitor["readings"], *map(monitor["devices"].get, statuses), monitor["alerts_firing"])
        table.add_row(_text(monitor["name"]), _text(monitor["kind"]), *(f"{count:,}" for count in counts))
    return table


def _device_table(status: Document) -> Table:
    """The listed devices, without the columns that say nothing about any of them."""
    rows = [
        {
            "Device": _text(device["device"], "bold"),
            "Name": _text(device.get("device_name", "")),
            "Group": _text(device.get("group", "")),
            "Monitor": _text(device["monitor"] if len(status["monitors"]) > 1 else ""),
            "Status": _text(
                device["status"], "dim" if device.get("stale") else _STYLES.get(device["status"], "")
            ),
            "Life left (90%)": _text(device["life_left"]),
            "Not updated since": _text(_stale_since(device, status), "yellow"),
            "Replace by": _text(_date(device.get("replace_by"), status)),
            "Acknowledged": _text(
                " ".join(
                    seen_by(each["acknowledged"], _seconds(status["time"]))
                    for each in device["alerts"]
                    if "acknowledged" in each
                )
            ),
            "Last seen": _text(_since(device["last_seen"], status)),
            "Alerts": Text(", ").join(
                _text(alert["name"], _STYLES.get(alert["severity"], "")) for alert in device["alerts"]
            ),
        }
        for device in status["devices"]
    ]
    headers = [name for first in rows[:1] for name in first if any(row[name] for row in rows)]
    table = _table(*headers)
    for row in rows:
        table.add_row(*(row[name] for name in headers))
    return table


def _devices(status: Document) -> Iterator[RenderableType]:
    shown, total = len(status["devices"]), status["matching_devices"]
    if shown:
        yield _device_table(status)
    if shown < total:
        yield _text(f"The {shown:,} most urgent of {total:,} devices; see --limit and --filter.", "dim")
    elif not total:
        some = any(any(monitor["devices"].values()) for monitor in status["monitors"])
        yield _text("No device matches the filter." if some else "No devices yet.")


def _flags(status: Document) -> Table:
    """Each meaning once, with the listed devices that it is true of."""
    devices: dict[tuple[str, str], dict[str, None]] = {}
    for device in status["devices"]:
        for flag in device.get("flag_meanings", {}).items():
            devices.setdefault(flag, {})[device["device"]] = None
    table = _table("Flag", "Devices", "Meaning")
    for (flag, meaning), names in devices.items():
        table.add_row(_text(flag), _text(", ".join(names)), _text(meaning))
    return table


def _alerts(status: Document) -> Table:
    table = _table("Alert", "Raised", "What it said then")
    for device in status["devices"]:
        for alert in device["alerts"]:
            name = _text(alert["name"], _STYLES.get(alert["severity"], ""))
            table.add_row(name, _since(alert["time"], status), _text(alert["summary"]))
    return table


def _track_records(status: Document) -> Iterator[Table]:
    """What each monitor's record shows, and then its latest lives and false alerts."""
    said, lives = _table("Track record", "", ""), []
    false = _table("False alert", "Device", "Monitor", "Raised")
    for monitor in status["monitors"]:
        if not (record := monitor.get("track_record")):  # an older agent has none
            continue
        name = monitor["name"]
        learning = monitor["learning"]
        learnt = learning_findings(learning, _seconds(status["time"])) if learning else ()
        for heading, sentence in (*findings(record), *learnt):
            said.add_row(_text(name), _text(heading), _text(sentence))
        for life in record["latest_lives"][:_LISTED_PAST]:
            lives.append({"Ended": _date(life["time"], status), "Monitor": name, **life_cells(life, record)})
        for alert in record["latest_false_alerts"][:_LISTED_PAST]:
            false.add_row(*map(_text, (alert["name"], alert["device"], name, _date(alert["time"], status))))
    ended = _table(*(lives[0] if lives else ()))
    for cells in lives:
        ended.add_row(*map(_text, cells.values()))
    yield from (said, ended, false)


def _rejections(status: Document) -> Table:
    table = _table("Rejected", "Count", "Last", "Example", numbers=("Count",))
    for rejection in status["refusals"]:
        example = rejection["example"]
        lines = [_text(example["detail"])]
        if example["topic"]:
            lines.append(_text(f"{example['topic']} {example['payload']}", "dim"))
        reason = _text(rejection["reason"], "dim" if rejection["routine"] else "yellow")
        table.add_row(
            reason, f"{rejection['count']:,}", _since(example["time"], status), Text("\n").join(lines)
        )
    return table


def print_status(status: Document, url: str, stream: TextIO) -> None:
    # In a pipe, a row stays on one line for grep.
    console = Console(file=stream, width=None if stream.isatty() else _UNWRAPPED)
    console.print(Group(*_health(status, url)))
    devices = Group(*_devices(status))
    present = _monitors(status), devices, _flags(status), _alerts(status)
    for part in (*present, *_track_records(status), _rejections(status)):
        if not isinstance(part, Table) or part.row_count:
            with console.capture() as capture:
                console.print("", part, sep="")
            stream.writelines(line.rstrip() + "\n" for line in capture.get().splitlines())
