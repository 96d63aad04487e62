"""From a table in long form (one row for each tag) or wide form to one row for each reading."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.labels import clean_label, read_failures, read_names
from lifeleft.files.layout import Layout
from lifeleft.files.numbers import looks_like_number
from lifeleft.files.roles import Roles
from lifeleft.files.table import Column, Table, as_cells, check_size, name_key
from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.core.phrases import counted, listed, quoted

_TAG_HEADINGS = (
    "tag tagname tagid tagpath signal sensor field metric parameter variable channel point measurement "
    "attribute name key"
).split()
_VALUE_HEADINGS = ("value", "reading", "val", "wert")
_USUAL_TAG = re.compile(r"(?P<device>.+)[./:](?P<signal>[^\W\d][^./:]*)")
_GOOD_IN_OPC, _MAX_OPC_CODES = "192", 16

_Part = tuple[str | None, str]  # the device that a tag names, if any, and the signal


def reshape(table: Table, layout: Layout, roles: Roles) -> Roles:
    if long := _tag_and_value(table, layout, roles):
        return _from_long(table, layout, roles, *long)
    if not layout.notation.grades and "quality" not in map(
        name_key, layout.signals + layout.conditions + layout.stresses
    ):
        quality = table.find("quality", among=roles.others)
        roles = replace(roles, others=_without_bad_values(table, quality, roles.others))
    return _from_wide(table, layout, roles)


def _tag_and_value(table: Table, layout: Layout, roles: Roles) -> tuple[Column, Column] | None:
    others = roles.others
    tag = table.require(layout.tag, "--tag") if layout.tag else table.find(*_TAG_HEADINGS, among=others)
    value = (
        table.require(layout.value, "--value") if layout.value else table.find(*_VALUE_HEADINGS, among=others)
    )
    if layout.tag or layout.value:
        return tag or table.require("tag", "--tag"), value or table.require("value", "--value")
    in_header = layout.signals and all(table.find(name, among=roles.others) for name in layout.signals)
    return (tag, value) if tag and value and not in_header else None


def _split_tags(table: Table, layout: Layout, roles: Roles, tags: Sequence[str]) -> list[_Part | None]:
    """What each tag names; None for one that --tag-pattern does not match."""
    if layout.tag_pattern:
        pattern = _compile(layout.tag_pattern)
        named = [match and match.groupdict() for match in map(pattern.fullmatch, tags)]
        if not any(named):
            raise InputError(
                f"{table.source}: --tag-pattern {quoted(layout.tag_pattern)} fits none of {listed(tags)}"
            )
        sole = layout.signals[0] if layout.signals else "value"
        return [(each.get("device"), each.get("signal", sole)) if each else None for each in named]
    asked_whole = set(map(name_key, layout.signals)) & set(map(name_key, tags))
    matches = [match for match in map(_USUAL_TAG.fullmatch, tags) if match]
    shared = len({match["signal"] for match in matches}) < len(matches)
    asked_part = set(map(name_key, layout.signals)) & {name_key(match["signal"]) for match in matches}
    if (
        roles.device
        or layout.one_device
        or asked_whole
        or len(matches) < len(tags)
        or not (shared or asked_part)
    ):
        return [(None, tag) for tag in tags]
    table.notes.append(
        f"{table.source}: read the tag {quoted(tags[0])} as the signal {quoted(matches[0]['signal'])} of the "
        f"device {quoted(matches[0]['device'])}, and the others likewise; if not, pass --tag-pattern"
    )
    return [(match["device"], match["signal"]) for match in matches]


def _compile(pattern: str) -> re.Pattern[str]:
    pieces = {"{device}": "(?P<device>.+)", "{signal}": "(?P<signal>.+)", "*": ".*"}
    parts = re.split(r"(\{device\}|\{signal\}|\*)", pattern)
    if max(parts.count("{device}"), parts.count("{signal}")) != 1 or parts.count("*") > 2:
        raise InputError(
            '--tag-pattern takes {device} or {signal} or both, once each, as in "{device}.{signal}"'
        )
    return re.compile("".join(pieces.get(part) or re.escape(part) for part in parts), re.IGNORECASE)


def _from_long(table: Table, layout: Layout, roles: Roles, tag: Column, value: Column) -> Roles:
    tags, tag_of = read_names(table, tag)
    if "" in tags:
        raise InputError(f"{tag.place(int(np.argmax(tag_of == tags.index(''))))}: the tag is empty")
    parts = _split_tags(table, layout, roles, tags)
    device = roles.device
    if any(part and part[0] for part in parts):
        device = Column(
            "device", as_cells([part[0] or "" if part else "" for part in parts])[tag_of], tag.place
        )
    elif not (device or layout.one_device or layout.signals or layout.tag or len(tags) == 1):
        raise InputError(
            f"{table.source}: the column {quoted(tag.name)} could name devices or signals "
            f"({listed(tags, 4)}); pass --device {quoted(tag.name)} or --tag {quoted(tag.name)}"
        )
    signals = {name_key(part[1]): part[1] for part in reversed(parts) if part}
    index = {key: at for at, key in enumerate(dict.fromkeys(name_key(part[1]) for part in parts if part))}
    signal_of = np.array([index[name_key(part[1])] if part else -1 for part in parts], np.int64)[tag_of]
    owner_of = device.distinct()[1] if device else np.zeros_like(tag_of)
    kept = np.flatnonzero(signal_of >= 0)
    firsts, reading_of = _readings(owner_of[kept], roles.age.distinct()[1][kept], signal_of[kept])
    check_size(table.source, len(firsts), len(index))
    quality = table.find("quality", "status", among=roles.others)
    (value,) = _without_bad_values(table, quality, [value])
    columns = []
    for key, at in index.items():
        own = signal_of[kept] == at
        columns.append(_spread(signals[key], value, kept[own], reading_of[own], len(firsts)))
    rows = kept[firsts]
    columns += _conditions(layout, roles.others, rows)
    failed = None
    if roles.failed:
        yes_last = np.argsort(read_failures(table, roles.failed)[kept], kind="stable")
        failed = _spread(roles.failed.name, roles.failed, kept[yes_last], reading_of[yes_last], len(rows))
    return Roles(device and device.take(rows), roles.age.take(rows), failed, columns)


def _conditions(layout: Layout, columns: list[Column], rows: Ints) -> list[Column]:
    wanted = set(map(name_key, layout.conditions + layout.stresses))
    return [column.take(rows) for column in columns if name_key(column.name) in wanted]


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
    return Column(name, cells, lambda row: place(int(origin[row])))


def _without_bad_values(table: Table, quality: Column | None, values: list[Column]) -> list[Column]:
    if quality is None:
        return values
    texts, codes = quality.distinct()
    coded = _GOOD_IN_OPC in texts and len(texts) <= _MAX_OPC_CODES
    marked = [
        text.lower().startswith("bad") or (coded and text.isdecimal() and int(text[:9]) < 64)
        for text in texts
    ]
    bad = np.array(marked)[codes]
    if not bad.any():
        return values
    table.notes.append(
        f"{quality.about(int(np.argmax(bad)))} marks a bad value; rejected {counted(bad.sum(), 'such value')}"
    )
    return [Column(value.name, np.where(bad, "", value.cells), value.place) for value in values]


def _from_wide(table: Table, layout: Layout, roles: Roles) -> Roles:
    tagged = [
        column
        for column in roles.others
        if layout.tag_pattern or any(map(looks_like_number, column.sample(20)))
    ]
    parts = _split_tags(table, layout, roles, [column.name for column in tagged]) if tagged else []
    named = {part: column for part, column in zip(parts, tagged, strict=True) if part}
    devices = list(dict.fromkeys(device for device, _ in named if device))
    if not devices:
        renamed = [Column(signal, column.cells, column.place) for (_, signal), column in named.items()]
        return Roles(roles.device, roles.age, roles.failed, renamed) if layout.tag_pattern else roles
    length = len(roles.age.cells)
    signals = list(dict.fromkeys(signal for _, signal in named))
    check_size(table.source, length * len(devices), len(signals))
    blank = Column("", as_cells([""] * length), roles.age.place)
    shared = [column for column, part in zip(tagged, parts, strict=True) if not part]
    stacked = [
        _stack(signal, [named.get((device, signal), blank) for device in devices]) for signal in signals
    ]
    filled = np.flatnonzero(np.any([column.cells != "" for column in stacked], axis=0))
    rows = filled % length
    names = as_cells(list(map(clean_label, devices)))[filled // length]
    return Roles(
        Column("device", names, roles.age.take(rows).place),
        roles.age.take(rows),
        roles.failed and roles.failed.take(rows),
        [column.take(filled) for column in stacked] + _conditions(layout, shared, rows),
    )


def _stack(name: str, columns: Sequence[Column]) -> Column:
    length = len(columns[0].cells)
    cells = np.concatenate([column.cells for column in columns])
    return Column(name, cells, lambda row: columns[row // length].place(row % length))
