"""Which columns of a file of lifetimes say what."""

import re
from dataclasses import dataclass, replace

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.ages import holds_times
from lifeleft.files.dates import holds_dates
from lifeleft.files.headings import names_devices
from lifeleft.files.labels import failure_column, says_why, says_yes_or_no
from lifeleft.files.layout import Layout
from lifeleft.files.lives import WHOLE_LIFE, device_column, life_column
from lifeleft.files.maintenance_records import explain_dates, usual_span, without_open_ends
from lifeleft.files.numbers import NumberReader, is_missing
from lifeleft.files.stacking import stack
from lifeleft.files.table import Column, Role, Table, as_cells, bare_key
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.core.spelling import option

_FAILURE_HEADINGS = ("failed", "failure", "status", "state", "event", "censored", "suspended", "running")
_REASON = re.compile(
    r"((removal|replacement|change)?reason(code|forremoval)?|(work|order|wo|maintenance)+type)"
)
_ENTRY = re.compile(r"(age|time)?(at)?(entry|(left)?truncation)(age|time)?")
_INTERVAL_HEADINGS = (
    ("lower", "upper"),
    ("left", "right"),
    ("last working", "found failed"),
    ("last good", "first bad"),
    ("last inspected", "state end time"),
    ("last inspection", "state end time"),
)
# These may as well be an entry age and a life. Only an end that is left open shows an interval.
_AMBIGUOUS_HEADINGS = (("start", "end"), ("from", "to"))
_COUNT = re.compile(
    r"count|freq(uency)?|quantity|qty|anzahl|n|units|(number|num|no)(in(state|group)|of(units|items))"
)
_FAILURES = re.compile(r"failures|(number|num|no|n)(of)?(failed|failures)")
_SUSPENSIONS = re.compile(
    r"(number|num|no|n)?(of)?(suspensions|suspended|(right)?censored|survivors|survived)"
)
_USE = re.compile(
    r"(run(ning)?|operating|service)?(hours|hrs|days|cycles|time|km|miles)(run|inservice)?|.*meter.*"
)
_WORK_ORDER = re.compile(r"(work)?order.*|wo(num(ber)?|no|id)?|notification")
_NO_LIFE = re.compile(rf"{_WORK_ORDER.pattern}|.*(cost|price|downtime|labou?r|priority).*")


def other_columns_advice() -> str:
    return (
        f"name the number of units in each row with {option('count')}, "
        f"each life's start and end with {option('life_span')}, each "
        f"unit's age when records began with {option('entry_age')}, "
        "or the two inspections around each failure with "
        f"{option('failed_between')}"
    )


@dataclass(frozen=True)
class LifetimeColumns:
    """The lives are in exactly one of `life`, `interval` and `span`."""

    life: Column | None
    interval: tuple[Column, Column] | None
    span: list[Column]
    device: Column | None
    failed: Column | None
    failure_words: tuple[str, ...]
    entry: Column | None
    count: Column | None
    suspensions: Column | None  # a second count, of units still running
    rest: list[Column]


def find_columns(
    table: Table, layout: Layout, entry_age: str | None, failed_between: tuple[str, ...], alone: bool
) -> LifetimeColumns:
    """Unless the file is `alone`, the layout's names may be those of a history, and absent here."""
    rest = [each for each in table.columns if each.role is Role.DATA]

    def take(column: Column | None) -> Column | None:
        if column in rest:
            rest.remove(column)
        return column

    device = take(device_column(table, layout))
    age = table.find(layout.age) if layout.age and table.has_header else None
    count, suspensions = map(take, _counts(table, layout, rest, age))
    is_tally = bool(suspensions or (count and _FAILURES.fullmatch(bare_key(count.name))))
    failed, words = (None, ()) if is_tally else _failure(table, layout, rest, alone)
    take(failed)
    entry = take(table.require(entry_age, "entry_age") if entry_age else _entry(table, rest))
    interval = _interval(table, rest, layout, failed_between, failed is not None)
    if interval and len({*interval, entry}) < 3:
        raise InputError(
            f"{option('failed_between')} takes two different columns, and {option('entry_age')} a third"
        )
    span, life = [] if interval else _span(table, layout, rest, age, device), None
    if not interval and not span:
        if alone and layout.age and layout.age.isdecimal():
            age = table.require(layout.age, "age")
        likely = [each for each in rest if each is age or not (names_devices(each) or _is_no_life(each))]
        likely = likely if any(NumberReader(table).holds_numbers(each, True) for each in likely) else rest
        name = age.name if age else layout.usual_age
        life = life_column(table, likely, name, f"name it with {option('age')}; {other_columns_advice()}")
    for column in (life, *(interval or ()), *span):
        take(column)
    if failed is None and not is_tally and layout.failed != "all":
        _check_unexplained(table, rest)
    return LifetimeColumns(life, interval, span, device, failed, words, entry, count, suspensions, rest)


def as_one_column(table: Table) -> None:
    """For a column of ages at failure beside one of ages so far, which have nothing else in their rows."""
    if len(table.columns) == 2:
        failures, others = sorted(
            table.columns, key=lambda each: not _FAILURES.fullmatch(bare_key(each.name))
        )
        if _FAILURES.fullmatch(bare_key(failures.name)) and _SUSPENSIONS.fullmatch(bare_key(others.name)):
            if says_yes_or_no(others):
                return
            ages = stack("age", [failures, others])
            failed = replace(ages, name="failed", cells=as_cells(["1", "0"]).repeat(len(failures.cells)))
            table.columns = [each.take(np.flatnonzero(ages.cells != "")) for each in (ages, failed)]


def _is_no_life(column: Column) -> bool:
    return bool(_NO_LIFE.fullmatch(bare_key(column.name)))


def _counts(
    table: Table, layout: Layout, columns: list[Column], age: Column | None
) -> tuple[Column | None, Column | None]:
    if layout.records.count:
        return None if layout.records.count == "none" else table.require(layout.records.count, "count"), None
    numeric = [each for each in columns if each is not age and NumberReader(table).holds_numbers(each)]

    def first(pattern: re.Pattern[str]) -> Column | None:
        return next((each for each in numeric if pattern.fullmatch(bare_key(each.name))), None)

    def exceeds_one(column: Column | None) -> bool:
        return column is not None and not says_yes_or_no(column)

    failures, suspensions = first(_FAILURES) or table.find("failed", among=numeric), first(_SUSPENSIONS)
    if failures and suspensions and (exceeds_one(failures) or exceeds_one(suspensions)):
        return failures, suspensions
    count = first(_COUNT) or (first(_FAILURES) if exceeds_one(first(_FAILURES)) else None)
    if count and count.sample() == [str(row + 1) for row in range(len(count.cells))] and len(count.cells) > 3:
        return None, None  # it numbers the rows
    # Alone, it is the life: a count of cycles, say.
    others = [each for each in columns if each is not count and not says_yes_or_no(each)]
    numbers = NumberReader(table)
    return count if any(
        numbers.holds_numbers(each, True) or holds_times(table, each) for each in others
    ) else None, None


def _failure(
    table: Table, layout: Layout, columns: list[Column], alone: bool
) -> tuple[Column | None, tuple[str, ...]]:
    if layout.failed and layout.failed != "all":
        name, words = failure_column(table, layout.failed)
        if named := table.require(name, "failed") if alone else table.find(name):
            return named, words
    usual = table.find(*_FAILURE_HEADINGS, among=columns)
    if (usual and says_yes_or_no(usual)) or layout.failed == "all":
        return usual if usual and says_yes_or_no(usual) else None, ()
    titles = [each for each in table.columns if each.role is Role.TITLE]
    telling = [
        each for each in (*columns, *titles) if says_why(each) or _REASON.fullmatch(bare_key(each.name))
    ]
    found = next(filter(says_yes_or_no, telling), None) or next(iter(telling), usual)
    if found and found is not usual:
        table.notes.append(f"{table.source}: took the column {quoted(found.name)} as {option('failed')}")
    return found, ()


def _check_unexplained(table: Table, columns: list[Column]) -> None:
    for column in filter(says_yes_or_no, columns):
        options = [
            option("failed", quoted(f"{column.name}={text}")) for text in column.distinct()[0][:2] if text
        ]
        # Some programs write 1 for a censored unit, and others 0.
        advice = (
            " or ".join(options) if "cens" in bare_key(column.name) else option("failed", quoted(column.name))
        )
        table.refuse(
            f"{column.about(0)} may say which units failed; if so pass {advice}, "
            f"and otherwise {option('failed', 'all')}"
        )
        return


def _entry(table: Table, columns: list[Column]) -> Column | None:
    numeric = list(filter(NumberReader(table).holds_numbers, columns))
    found = [column for column in numeric if _ENTRY.fullmatch(bare_key(column.name))]
    return found[0] if len(found) == 1 and len(numeric) > 1 else None


def _interval(
    table: Table, columns: list[Column], layout: Layout, named: tuple[str, ...], has_status: bool
) -> tuple[Column, Column] | None:
    if named:
        return table.require(named[0], "failed_between"), table.require(named[1], "failed_between")
    for headings in () if layout.records.span else (*_INTERVAL_HEADINGS, *_AMBIGUOUS_HEADINGS):
        first, second = (table.find(heading, among=columns) for heading in headings)
        if first is None or second is None or holds_times(table, first):
            continue
        others = [column for column in columns if column not in (first, second)]
        if table.find(layout.age or layout.usual_age, among=others) or any(
            WHOLE_LIFE.fullmatch(bare_key(column.name)) for column in others
        ):
            return None
        if headings in _INTERVAL_HEADINGS:
            return first, second
        if not has_status and any(text == "*" or is_missing(text) for text in second.distinct()[0]):
            return first, second
    return None


def _span(
    table: Table, layout: Layout, columns: list[Column], age: Column | None, device: Column | None
) -> list[Column]:
    """Numbers come first, unless they are plainly no lives."""
    if layout.records.span:
        return [table.require(name, "life_span") for name in layout.records.span]
    dated = [each for each in columns if holds_times(table, each) or holds_dates(without_open_ends(each))]
    numbers = NumberReader(table)
    numeric = [each for each in columns if each not in dated and numbers.holds_numbers(each, True)]
    keys = [bare_key(each.name) for each in numeric if not (says_yes_or_no(each) or _is_no_life(each))]
    if age in numeric or any(map(WHOLE_LIFE.fullmatch, keys)):
        return []
    if (meters := usual_span(numeric)) or not dated:
        return meters
    # In a list of work orders, "Hours" are those of the work.
    if any(_WORK_ORDER.fullmatch(bare_key(each.name)) for each in table.columns):
        keys = [key for key in keys if _USE.fullmatch(key) and key not in ("hours", "hrs", "time")]
    usual = usual_span(dated)
    if any(map(_USE.fullmatch, keys)) or (keys and not usual):
        return []
    if usual:
        return usual
    if len(dated) == 1 and device and len(device.distinct()[0]) < len(device.cells):
        return dated
    if len(dated) == 1 and not numeric:
        raise InputError(
            f"{table.source} has one date for each unit, in {listed(each.name for each in dated)}, "
            f"so it shows "
            f"no life; add the date of installation, or name the column of units with {option('device')}"
        )
    raise InputError(explain_dates(table, dated))
