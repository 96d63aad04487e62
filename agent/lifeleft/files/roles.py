"""Which columns hold the device, the age, the failure and the readings."""

from dataclasses import dataclass, replace

from lifeleft.errors import InputError
from lifeleft.files.dates import holds_dates, looks_like_clock
from lifeleft.files.layout import Layout
from lifeleft.files.table import Column, Table, bare_key
from lifeleft_filters.core.phrases import listed, quoted

_AGE_WORDS = {"cycle", "cycles", "hours", "runhours", "runtime", "operatinghours", "days", "km", "mileage"}


@dataclass(frozen=True)
class Roles:
    """Columns of one length."""

    device: Column | None
    age: Column
    failed: Column | None
    others: list[Column]


def assign_roles(table: Table, layout: Layout) -> Roles:
    if not table.has_header and not layout.notation.columns:
        layout = _by_position(table, layout)
    device = _device(table, layout)
    age = _age(table, layout)
    # A column called "failed" is never a sensor, even when --failed says otherwise.
    usual = table.find("failed")
    failed = usual
    if layout.failed:
        failed = None if layout.failed == "all" else table.require(layout.failed, "--failed")
    if age in (device, failed) or (device and device is failed):
        raise InputError(f"{table.source}: --device, --age and --failed should name different columns")
    others = [column for column in table.columns if column not in (device, age, failed, usual)]
    return _with_clock(table, Roles(device, age, failed, others))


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
        return table.require(layout.device, "--device")
    if layout.one_device or "{device}" in (layout.tag_pattern or ""):
        return None
    return _usual(table, layout.usual_device, Layout.usual_device)


def _age(table: Table, layout: Layout) -> Column:
    if layout.age:
        return table.require(layout.age, "--age")
    if usual := _usual(table, layout.usual_age, Layout.usual_age):
        return usual
    dated = [column for column in table.columns if holds_dates(column)]
    counters = [column for column in table.columns if bare_key(column.name) in _AGE_WORDS]
    if len(dated) == 1 and not counters:
        return dated[0]
    if counters:
        raise InputError(
            f"{table.source} has no column {quoted(layout.usual_age)}; "
            f"name the one to use, {listed(column.name for column in counters + dated)} perhaps, with --age"
        )
    return table.require(layout.usual_age, "--age")


def _usual(table: Table, name: str, default: str) -> Column | None:
    if column := table.find(name):
        return column
    if column := table.find(default):
        table.notes.append(f"{table.source} has no column {quoted(name)}, so took {quoted(column.name)}")
    return column


def _with_clock(table: Table, roles: Roles) -> Roles:
    """Join a column of dates and one of times of day, whichever of them was named."""

    def holds_clock(column: Column) -> bool:
        sample = column.sample(20)
        return bool(sample) and all(map(looks_like_clock, sample))

    at = table.columns.index(roles.age)
    for first in (at, at - 1):
        if not 0 <= first < len(table.columns) - 1:
            continue
        day, clock = table.columns[first : first + 2]
        if holds_clock(clock) and holds_dates(day):
            days = [text.removesuffix(" 00:00:00") for text in day.cells]
            if not any(":" in text for text in days):
                cells = day.cells.copy()
                cells[:] = [f"{date} {time}".strip() for date, time in zip(days, clock.cells, strict=True)]
                others = [column for column in roles.others if column not in (day, clock)]
                return Roles(roles.device, Column(roles.age.name, cells, day.place), roles.failed, others)
    return roles
