"""Keeps series apart: no column that tells two machines or two sensors apart is passed over in silence."""

import functools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifeleft.files.ages import read_ages
from lifeleft.files.headings import counts_cycles, names_devices, names_origin
from lifeleft.files.layout import Layout
from lifeleft.files.numbers import NumberReader
from lifeleft.files.selecting import joined_names
from lifeleft.files.table import Column, Role, Table, bare_key
from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.core.spelling import option

_MOST_VALUES = 64  # columns that are looked at, so that the cost stays in step with the file
_LEAST_JUMP = 3.0  # two sensors at one level would give about 1
SEVERAL_DEVICES = "several devices"  # a cause of refusal
# These tell repeated measurements of one thing apart.
_REPEATS = re.compile(
    r".*(rep(eat|licate|etition)?|trial|sample|inspector|operator|technician|user|by|shift)"
)


class Series(NamedTuple):
    """The rows of a table as they are about to be read."""

    device: Column | None
    age: Column
    signals: Ints  # each row's, with one row for each tag
    values: Sequence[Column]
    has_devices: bool


def _combined(*codes: Ints) -> Ints:
    """A code for each combination, from 0."""
    joint = codes[0]
    for each in codes[1:]:
        joint = np.unique(joint * (each.max(initial=0) + 1) + each, return_inverse=True)[1]
    return joint


def _varies_within(groups: Ints, codes: Ints) -> bool:
    any_of_group = np.zeros(groups.max(initial=0) + 1, np.int64)
    any_of_group[groups] = codes
    return bool((any_of_group[groups] != codes).any())


def device_from_labels(
    table: Table, layout: Layout, columns: Sequence[Column], signals: Ints
) -> Column | None:
    """Where the format says which columns tell series apart, those name the device."""
    labels = {each: each.distinct()[1] for each in columns if each.role is Role.LABEL}
    if layout.one_device or not labels:
        return None
    varying = [each for each, codes in labels.items() if _varies_within(signals, codes)]
    named = [each for each in labels if names_devices(each) and (each.cells != "").all()]
    # An export of InfluxDB with one machine has always gone by the name of its file.
    is_influx = any(each.name == "_time" for each in table.columns)
    chosen = [each for each in named if labels[each].any() or varying or not is_influx]
    chosen = [each for each in chosen if each in varying][:1] or chosen[:1]
    if not chosen and varying:
        series = _combined(signals, *(labels[each] for each in varying))
        enough = [each for each in varying if not _varies_within(_combined(signals, labels[each]), series)]
        chosen = [each for each in enough if (each.cells != "").all()][:1] or varying
    if not chosen:
        return None
    name = ",".join(each.name for each in chosen)
    table.notes.append(f"{table.source}: took {quoted(name)} as the device; see {option('device')}")
    return chosen[0] if len(chosen) == 1 else joined_names(name, chosen)


def check_apart(table: Table, layout: Layout, series: Series, columns: Sequence[Column]) -> None:
    """Refuses where one of `columns` splits a device's signal into series that ran at the same time."""
    if layout.one_device or layout.keeps_all_rows:
        return
    measured, values = set(map(bare_key, layout.measured)), set(series.values)
    suspects = [
        column
        for column in sorted(columns, key=lambda each: (not names_devices(each), -each.role))
        if bare_key(column.name) not in measured
        and (column not in values or names_origin(column))
        and _might_split(layout, series, column)
    ]
    if not suspects:
        return
    owners = series.device.distinct()[1] if series.device else np.zeros_like(series.signals)
    groups, ages = _combined(owners, series.signals), None
    quiet = replace(table, notes=[], problems={})  # those come when the columns are read for good
    has_repeats = functools.cache(lambda: _combined(groups, series.age.distinct()[1]).max() + 1 < len(groups))
    for column in suspects:
        if column.role is Role.DATA and not names_origin(column) and not has_repeats():
            continue
        texts, codes = column.distinct()
        is_measured = column.role is Role.DATA and 2 * len(texts) > len(codes)
        if is_measured or not _varies_within(groups, codes):
            continue
        if ages is None:
            ages = read_ages(quiet, series.age, owners).values
        for value in series.values[:_MOST_VALUES]:
            rows = np.flatnonzero((value.cells != "") & ~np.isnan(ages))
            if column.role is Role.SECTION:  # where two exports overlap, their rows are the same
                copies = _combined(groups, np.unique(ages, return_inverse=True)[1], value.distinct()[1])
                rows = rows[np.sort(np.unique(copies[rows], return_index=True)[1])]
            if value is column or not _varies_within(groups[rows], codes[rows]):
                continue
            levels = NumberReader(quiet).read(value.take(rows)) if column.role is Role.DATA else ages[rows]
            found = _clash(column, series.has_devices, groups[rows], codes[rows], ages[rows], levels)
            if found is not None:
                row = int(rows[found])
                own = [texts[code] for code in np.unique(codes[groups == groups[row]])]
                table.refuse(_explain(table, series, column, row, own), SEVERAL_DEVICES)
                return
            if column.role is not Role.DATA or names_origin(column):
                table.notes.append(
                    f"{table.source}: took rows that differ in {quoted(column.name)} ({listed(texts, 4)}) "
                    f"as one device's; see {option('device')}"
                )


def _might_split(layout: Layout, series: Series, column: Column) -> bool:
    if column.role is Role.SECTION:
        return not series.has_devices and not layout.split_lives
    if column.role is not Role.DATA:
        return column.role is not Role.ASIDE
    if names_origin(column):
        return True
    if layout.reduce or counts_cycles(series.age.name) or _REPEATS.fullmatch(bare_key(column.name)):
        return False
    return any(re.match(r"[^\W\d]", text) for text in column.sample(50))


def _clash(
    column: Column, has_devices: bool, groups: Ints, codes: Ints, ages: Floats, levels: Floats
) -> int | None:
    """A row of a group that holds several series. How sure that must be depends on what the column is."""
    order = np.lexsort((codes, ages, groups))
    groups, codes, ages = groups[order], codes[order], ages[order]
    same_group, same_age = np.diff(groups) == 0, np.diff(ages) == 0
    changes = same_group & (np.diff(codes) != 0)

    def count(marks: Flags) -> Ints:
        return np.bincount(groups[1:][marks], minlength=groups[-1] + 1)

    _, firsts, sizes = np.unique(_combined(groups, codes), return_index=True, return_counts=True)
    members, largest = np.bincount(groups[firsts]), np.zeros(groups[-1] + 1, np.int64)
    np.maximum.at(largest, groups[firsts], sizes)
    rest = np.bincount(groups) - largest  # the rows that are not of the group's usual series
    if not has_devices and (column.role is Role.TITLE or names_devices(column)):
        clashes = members > 1
    elif column.role is not Role.DATA:  # one ends before the next begins, or else they overlap
        clashes = (count(changes) >= members) | (count(changes & same_age) > 0)
    else:
        shared, differ = count(changes & same_age), _levels_differ(groups, codes, levels[order])
        # Each has one row at the ages of the others.
        together = (
            (shared > members)
            & (2 * shared > rest)
            & (count(same_group & same_age & ~changes) <= shared / 10)
        )
        in_turn = (count(changes) > members) & (2 * count(changes) >= rest)
        clashes = together | (in_turn & differ) if names_origin(column) else together & differ
    clashes &= members > 1
    return int(order[np.argmax(clashes[groups])]) if clashes.any() else None


def _levels_differ(groups: Ints, codes: Ints, levels: Floats) -> Flags:
    """For each group, whether its readings jump less when each code's are taken apart. Rows are by age."""

    def mean_step(series: Ints) -> Floats:
        order = np.argsort(series, kind="stable")
        steps = np.abs(np.diff(levels[order]))
        known = (np.diff(series[order]) == 0) & ~np.isnan(steps)
        owners, size = groups[order][1:][known], groups[-1] + 1
        counts = np.bincount(owners, minlength=size)
        return np.where(counts > 1, np.bincount(owners, steps[known], size) / np.maximum(counts, 1), np.inf)

    return mean_step(groups) > _LEAST_JUMP * mean_step(_combined(groups, codes))


def _explain(table: Table, series: Series, column: Column, row: int, texts: list[str]) -> str:
    name = column.name
    if not series.has_devices:
        return (
            f"{table.source} names no device, but seems to hold several; name their column with "
            f"{option('device')} ({quoted(name)}?), which holds {listed(texts, 4)}, "
            f"or pass {option('one_device', 'NAME')}"
        )
    whose = f"the readings of {quoted(series.device.cells[row])}" if series.device else "its readings"
    both = series.device and series.device in table.columns and f"{name},{series.device.name}"
    apart = option("device", quoted(both)) if both else f"a {option('tag_pattern')} that tells them apart"
    return (
        f"{table.source}: {whose} are several series at once, which differ in {quoted(name)} "
        f"({listed(texts, 4)}); pass {apart} to follow each, "
        f"{option('where', quoted(f'{name}={texts[0]}'))} to keep "
        f"one, or {option('reduce', 'none')} if they are all of one sensor"
    )
