"""Which columns hold the device, the age, the failure and the readings."""

from dataclasses import dataclass, replace

from lifeleft.errors import InputError
from lifeleft.files.ages import holds_times, with_clock
from lifeleft.files.dates import holds_dates
from lifeleft.files.headings import counts_cycles
from lifeleft.files.labels import failure_column
from lifeleft.files.layout import Layout
from lifeleft.files.table import Column, Role, Table, bare_key
from lifeleft_filters.core.arrays import Flags
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.core.spelling import option

_AGE_WORDS = {"cycle", "cycles", "hours", "runhours", "runtime", "operatinghours", "days", "km", "mileage"}


@dataclass(frozen=True)
class Roles:
    """Columns of one length."""

    device: Column | None
    age: Column
    failed: Column | None
    others: list[Column]
    failure_words: tuple[str, ...] = ()
    rejected: Flags | None = None  # the rows whose values were all of bad quality


def assign_roles(table: Table, layout: Layout) -> Roles:
    if not table.has_header and not layout.notation.columns:
        layout = _by_position(table, layout)
    device = _device(table, layout)
    age = _age(table, layout)
    # A column called "failed" is never a sensor, even when --failed says otherwise.
    usual = table.find("failed")
    failed = usual
    name, words = failure_column(table, layout.failed or "failed")
    if layout.failed:
        failed = None if layout.failed == "all" else table.require(name, "failed")
    if age in (device, failed) or (device and device is failed):
        raise InputError(
            f"{table.source}: {option('device')}, "
            f"{option('age')} and {option('failed')} should name different columns"
        )
    others = [column for column in table.columns if column not in (device, age, failed, usual)]
    return _with_clock(table, Roles(device, age, failed, others, words))


def _by_position(table: Table, layout: Layout) -> Layout:
    """Without a header, the device comes first and the age next, unless the first column is dates."""
    names = [column.name for column in table.columns]
    if layout.age or layout.usual_age in names or len(names) < 2:
        return layout
    alone = layout.one_device or (not layout.device and (len(names) == 2 or holds_dates(table.columns[0])))
    device, age = (None, names[0]) if alone else (layout.device or names[0], names[1])
    table.notes.append(
        f"{table.source} has no header, so its columns are {names[0]} to {names[-1]}; took {age} as the age"
        + (f" and {device} as the device" if device and not layout.device else "")
    )
    return replace(layout, device=device, age=age)


def _device(table: Table, layout: Layout) -> Column | None:
    if layout.device:
        return table.require(layout.device, "device")
    if layout.one_device or "{device}" in (layout.tag_pattern or ""):
        return None
    return _usual(table, layout.usual_device, Layout.usual_device)


def _age(table: Table, layout: Layout) -> Column:
    if layout.age:
        return table.require(layout.age, "age")
    if usual := _usual(table, layout.usual_age, Layout.usual_age):
        return usual
    dated = dated_columns(table, table.columns)
    counters = [column for column in table.columns if bare_key(column.name) in _AGE_WORDS]
    if len(dated) == 1 and not counters:
        return dated[0]
    counters = counters or [column for column in table.columns if counts_cycles(column.name)]
    if likely := counters + dated:
        table.refuse(
            f"{table.source} has no column {quoted(layout.usual_age)}; "
            f"name the one to use, {listed(column.name for column in likely)} perhaps, with {option('age')}"
        )
        return likely[0]
    return table.require(layout.usual_age, "age")


def dated_columns(table: Table, columns: list[Column]) -> list[Column]:
    """Of several, those that do not change say only when the export began or was made."""
    data = [column for column in columns if column.role is Role.DATA]
    dated = list(filter(holds_dates, data)) or [column for column in data if holds_times(table, column)]
    return [column for column in dated if (column.cells != column.cells[0]).any()] or dated


def _usual(table: Table, name: str, default: str) -> Column | None:
    if column := table.find(name):
        return column
    if column := table.find(default):
        table.notes.append(f"{table.source} has no column {quoted(name)}, so took {quoted(column.name)}")
    return column


def _with_clock(table: Table, roles: Roles) -> Roles:
    """Join a column of dates and one of times of day, whichever of them was named."""
    at = table.columns.index(roles.age)
    for first in (at, at - 1):
        pair = table.columns[max(first, 0) : first + 2]
        if len(pair) == 2 and (joined := with_clock(*pair)):
            others = [column for column in roles.others if column not in pair]
            return replace(roles, age=replace(joined, name=roles.age.name), others=others)
    return roles
