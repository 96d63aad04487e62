"""From a table in long form (one row for each tag) or wide form to one row for each reading."""

from dataclasses import replace

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.companions import holds_readings, unit_columns, with_units_applied, without_bad_values
from lifeleft.files.headings import without_value
from lifeleft.files.labels import clean_label, read_failures, read_names
from lifeleft.files.layout import Layout
from lifeleft.files.numbers import is_missing
from lifeleft.files.roles import Roles
from lifeleft.files.series import Series, check_apart, device_from_labels
from lifeleft.files.stacking import blank_like, own_unit, stack, with_unit_column
from lifeleft.files.table import Column, Role, Table, as_cells, bare_key, check_size, without_unit
from lifeleft.files.tags import Tag, split_tags
from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.core.spelling import option

_TAG_HEADINGS = (
    "tag tagname tagid tagpath signal sensor field metric parameter variable channel point measurement "
    "attribute varname entity_id series target datasource name key"
).split()
_VALUE_HEADINGS = ("value", "reading", "val", "wert", "varvalue", "floatvalue")


def reshape(table: Table, layout: Layout, roles: Roles) -> Roles:
    long = _tag_and_value(table, layout, roles)
    roles = _from_long(table, layout, roles, *long) if long else _from_columns(table, layout, roles)
    known = {bare_key(each.name) for each in (roles.age, *roles.others)}
    if absent := [name for name, _ in layout.notation.units if name and bare_key(name) not in known]:
        table.notes.append(
            f"{table.source} has no column {listed(absent)}, so {option('unit')} converted nothing in it"
        )
    return roles


def _from_columns(table: Table, layout: Layout, roles: Roles) -> Roles:
    changed = without_bad_values(table, layout, roles.others)
    emptied = [new for old, new in changed.items() if new is not old]
    if emptied:
        before = [old.cells != "" for old, new in changed.items() if new is not old]
        rejected = np.any(before, axis=0) & np.all([each.cells == "" for each in emptied], axis=0)
        roles = replace(roles, rejected=rejected)
    return _from_wide(table, layout, replace(roles, others=list(changed.values())))


def _tag_and_value(table: Table, layout: Layout, roles: Roles) -> tuple[Column, Column] | None:
    others = roles.others
    tag = table.require(layout.tag, "tag") if layout.tag else table.find(*_TAG_HEADINGS, among=others)
    usual = (*_VALUE_HEADINGS, "state") if tag and tag.name == "entity_id" else _VALUE_HEADINGS
    value = table.require(layout.value, "value") if layout.value else table.find(*usual, among=others)
    if layout.tag or layout.value:
        return tag or table.require("tag", "tag"), value or table.require("value", "value")
    in_header = layout.signals and all(table.find(name, among=roles.others) for name in layout.signals)
    return (tag, value) if tag and value and not in_header else None


def _from_long(table: Table, layout: Layout, roles: Roles, tag: Column, value: Column) -> Roles:
    names, tag_of = read_names(table, tag)
    if "" in names:
        raise InputError(f"{tag.place(int(np.argmax(tag_of == names.index(''))))}: the tag is empty")
    tags = split_tags(table, layout, names, roles.device is not None)
    keys = list(dict.fromkeys(each.key for each in tags if each))
    index = {key: at for at, key in enumerate(keys)}
    signal_of = np.array([index[each.key] if each else -1 for each in tags], np.int64)[tag_of]
    cleaned = without_bad_values(
        table, layout, [*(each for each in roles.others if each not in (tag, value)), value], value
    )
    is_bad = value.cells != cleaned[value].cells
    value = cleaned.pop(value)
    units = next(iter(unit_columns(list(cleaned))), None)
    rest = [each for each in cleaned if each is not units]
    device = _long_device(table, layout, roles, tag, names, tags, tag_of, rest)
    kept = np.flatnonzero(signal_of >= 0)
    _check_long(table, layout, Series(device, roles.age, signal_of, [value], bool(device)), tag, tags, rest)
    owner_of = device.distinct()[1] if device else np.zeros_like(tag_of)
    firsts, reading_of = _readings(owner_of[kept], roles.age.distinct()[1][kept], signal_of[kept])
    check_size(table.source, len(firsts), len(index))
    own_units = [own_unit(replace(value, name=each.signal)) if each else "" for each in tags]
    if any(own_units) and not units:
        units = Column("unit", as_cells(own_units)[tag_of], tag.place)
    headings = {each.key: each.signal for each in reversed(tags) if each}
    order = np.argsort(signal_of[kept], kind="stable")
    columns = []
    for key, own in zip(keys, np.split(order, np.cumsum(np.bincount(signal_of[kept]))[:-1]), strict=True):
        column = _spread(headings[key], value, kept[own], reading_of[own], len(firsts))
        if units:
            column = with_unit_column(column, _spread("", units, kept[own], reading_of[own], len(firsts)))
            if not column.unit and own_unit(column):  # that of the first tag alone
                column = replace(column, name=without_unit(column.name))
        columns.append(column)
    rows = kept[firsts]
    columns += _conditions(layout, rest, rows)
    roles = replace(roles, rejected=np.bincount(reading_of, ~is_bad[kept]) == 0)
    failed = None
    if roles.failed:
        yes_last = np.argsort(read_failures(table, roles.failed, roles.failure_words)[kept], kind="stable")
        failed = _spread(roles.failed.name, roles.failed, kept[yes_last], reading_of[yes_last], len(rows))
    return replace(
        roles, device=device and device.take(rows), age=roles.age.take(rows), failed=failed, others=columns
    )


def _long_device(
    table: Table,
    layout: Layout,
    roles: Roles,
    tag: Column,
    names: list[str],
    tags: list[Tag | None],
    tag_of: Ints,
    rest: list[Column],
) -> Column | None:
    if any(each and each.device for each in tags):
        return Column("device", as_cells([(each and each.device) or "" for each in tags])[tag_of], tag.place)
    device = roles.device or device_from_labels(table, layout, rest, tag_of)
    if not (device or layout.one_device or layout.signals or layout.tag or len(names) == 1):
        raise InputError(
            f"{table.source}: the column {quoted(tag.name)} could name devices or signals "
            f"({listed(names, 4)}); pass {option('device', quoted(tag.name))} "
            f"or {option('tag', quoted(tag.name))}, or if it "
            f'names both, a {option("tag_pattern")} such as "{{device}}_{{signal}}"'
        )
    return device


def _check_long(
    table: Table, layout: Layout, series: Series, tag: Column, tags: list[Tag | None], rest: list[Column]
) -> None:
    """Only the signals that are read matter. A pattern with * may give two tags the same meaning."""
    asked = set(map(bare_key, layout.measured))
    wanted = [
        at for at, each in enumerate(tags) if each and (not layout.signals or bare_key(each.signal) in asked)
    ]
    names, tag_of = read_names(table, tag)
    rows = np.flatnonzero(np.isin(tag_of, wanted))
    if not len(rows):
        return
    folded = as_cells([name.casefold() for name in names])[tag_of]
    others = [each for each in rest if each is not series.device]
    if "*" in (layout.tag_pattern or ""):
        others.append(replace(tag, cells=folded, role=Role.LABEL))
    if len(rows) < len(tag_of):
        others = [each.take(rows) for each in others]
        series = Series(
            series.device and series.device.take(rows),
            series.age.take(rows),
            series.signals[rows],
            [each.take(rows) for each in series.values],
            series.has_devices,
        )
    check_apart(table, layout, series, others)
    unused = [
        each.name
        for each in others
        if each.role is Role.DATA and bare_key(each.name) not in asked and (each.cells != each.cells[0]).any()
    ]
    if unused:
        table.notes.append(f"{table.source}: did not use {listed(unused)}")


def _conditions(layout: Layout, columns: list[Column], rows: Ints) -> list[Column]:
    wanted = set(map(bare_key, layout.conditions + layout.stresses))
    return [column.take(rows) for column in columns if bare_key(column.name) in wanted]


def _readings(owners: Ints, moments: Ints, signals: Ints) -> tuple[Ints, Ints]:
    """The first row of each reading, and each row's reading. A signal's second value starts a second one."""
    order = np.lexsort((signals, moments, owners))
    position = np.arange(len(order))
    new_moment = (np.diff(owners[order], prepend=-1) != 0) | (np.diff(moments[order], prepend=-1) != 0)
    new_signal = new_moment | (np.diff(signals[order], prepend=-1) != 0)
    repeat = position - np.maximum.accumulate(np.where(new_signal, position, 0))
    keys = np.empty_like(order)
    keys[order] = np.maximum.accumulate(np.where(new_moment, position, 0)) + repeat
    _, firsts, readings = np.unique(keys, return_index=True, return_inverse=True)
    in_file_order = np.argsort(firsts)
    return firsts[in_file_order], np.argsort(in_file_order)[readings]


def _spread(name: str, source: Column, rows: Ints, targets: Ints, length: int) -> Column:
    """A column that is empty but for the source's `rows`, which go to `targets`."""
    origin = np.full(length, -1, np.int64)
    origin[targets] = rows
    cells = source.cells[origin]
    cells[origin < 0] = ""
    place = source.place
    return Column(name, cells, lambda row: place(int(origin[row])), own_unit(source))


def _from_wide(table: Table, layout: Layout, roles: Roles) -> Roles:
    roles = _with_units(table, roles)
    data = [each for each in roles.others if each.role is Role.DATA]
    tagged = [each for each in data if layout.tag_pattern or holds_readings(each) or _is_empty_tag(each)]
    tags = (
        split_tags(table, layout, [each.name for each in tagged], roles.device is not None) if tagged else []
    )
    named = [(tag, column) for tag, column in zip(tags, tagged, strict=True) if tag]
    no_signals, has_devices = np.zeros(len(roles.age.cells), np.int64), any(tag.device for tag, _ in named)
    if not has_devices and not roles.device:
        roles = replace(roles, device=device_from_labels(table, layout, roles.others, no_signals))
    asked = set(map(bare_key, layout.signals))
    values = [each for tag, each in named if bare_key(tag.signal) in asked] or [each for _, each in named]
    others = [each for each in roles.others if each is not roles.device]
    series = Series(roles.device, roles.age, no_signals, values, has_devices or bool(roles.device))
    check_apart(table, layout, series, others)
    if has_devices:
        used = {column for _, column in named}
        return _stacked(table, layout, roles, named, [each for each in data if each not in used])
    if layout.tag_pattern:
        others = [replace(column, name=tag.signal) for tag, column in named]
    plain = {bare_key(each.name) for each in others}
    others = [  # "vib.value", where "vib" was asked for
        replace(each, name=short) if bare_key(short := without_value(each.name)) in asked - plain else each
        for each in others
    ]
    return replace(roles, others=others)


def _is_empty_tag(column: Column) -> bool:
    return any(mark in column.name for mark in "./:|") and all(map(is_missing, column.sample(20)))


def _with_units(table: Table, roles: Roles) -> Roles:
    """The age may have a column of units too."""
    if not unit_columns(roles.others):
        return roles
    position = {each.place: at for at, each in enumerate(table.columns)}
    changed = with_units_applied(
        sorted([roles.age, *roles.others], key=lambda each: position.get(each.place, 0))
    )
    return replace(roles, age=changed.pop(roles.age), others=list(changed.values()))


def _stacked(
    table: Table, layout: Layout, roles: Roles, named: list[tuple[Tag, Column]], shared: list[Column]
) -> Roles:
    """From a column for each tag to rows for each device."""
    found: dict[tuple[str | None, str], Column] = {}
    for tag, column in named:
        first = found.setdefault((tag.device, tag.key), column)
        if not np.array_equal(first.cells, column.cells):
            table.refuse(
                f"{table.source}: the columns {listed([first.name, column.name])} are both the signal "
                f"{quoted(tag.signal)} of {quoted(tag.device or '')}; "
                f"rename one, or pass a {option('tag_pattern')} "
                "that tells them apart",
                "one tag twice",
            )
    devices = list(dict.fromkeys(tag.device for tag, _ in named if tag.device))
    signals = {tag.key: "" for tag, _ in named} | {tag.key: tag.signal for tag, _ in reversed(named)}
    length, blank = len(roles.age.cells), blank_like(roles.age)
    check_size(table.source, length * len(devices), len(signals))
    stacked = [
        stack(signal, [found.get((device, key), blank) for device in devices])
        for key, signal in signals.items()
    ]
    filled = np.flatnonzero(np.any([column.cells != "" for column in stacked], axis=0))
    if len(silent := np.setdiff1d(np.arange(len(devices)), filled // length)):
        table.notes.append(f"{table.source}: no row has a value for {listed(devices[at] for at in silent)}")
    if not len(filled):
        raise InputError(f"{table.source}: no row has both an age and a value")
    rows = filled % length
    names = as_cells(list(map(clean_label, devices)))[filled // length]
    return replace(
        roles,
        device=Column("device", names, roles.age.take(rows).place),
        age=roles.age.take(rows),
        failed=roles.failed and roles.failed.take(rows),
        rejected=None,
        others=[column.take(filled) for column in stacked] + _conditions(layout, shared, rows),
    )
