"""Lives from maintenance records: between two dates, or between two readings of a meter."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifeleft.durations import SECONDS_IN
from lifeleft.errors import InputError
from lifeleft.files.ages import read_ages, read_use
from lifeleft.files.dates import holds_dates
from lifeleft.files.labels import NO, YES, read_names
from lifeleft.files.layout import Layout
from lifeleft.files.stacking import stack
from lifeleft.files.table import Column, Table, as_cells, name_key
from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.core.spelling import option

_BEGAN = re.compile(r"install|commission|inservice|fitted|startup|mounted|einbau|inbetrieb")
_ENDED = re.compile(r"remov|fail|replac|retire|decommission|outofservice|scrap|ausbau|ausfall|^end|enddate")
_OPEN_END = re.compile(r"\b9999\b|in ?service|running|still|active|current|present|open", re.IGNORECASE)
_METER = re.compile(r"meter|counter|cumulative|reading|zähler")


class DatedLives(NamedTuple):
    rows: Ints  # the row of the file that each life is from
    ages: Floats
    answers: Codes
    unit: str


def usual_span(columns: list[Column]) -> list[Column]:
    """Where each life began and ended, if the headings say so. A work order's start and end are no life."""
    ended = [each for each in columns if _ENDED.search(name_key(each.name))]
    began = [each for each in columns if _BEGAN.search(name_key(each.name)) and each not in ended]
    if len(began) == 1 and len(columns) == 2 and holds_dates(began[0]):
        ended = [each for each in columns if each not in began]
    return began + ended if len(began) == len(ended) == 1 else []


def without_open_ends(column: Column) -> Column:
    """Empty where a system writes that a unit is still in service."""
    texts, codes = column.distinct()
    is_open = np.array([bool(_OPEN_END.search(text)) for text in texts])[codes]
    return replace(column, cells=np.where(is_open, "", column.cells)) if is_open.any() else column


def lives_between_meters(
    table: Table, layout: Layout, columns: list[Column], answers: Codes | None
) -> tuple[Floats, Codes, str | None]:
    """`columns` are the readings of the machine's meter when each part was fitted and removed."""
    if len(columns) < 2:
        raise InputError(
            f"{columns[0].about(0)} is not a date; for readings of a meter, "
            f"pass {option('age')} and {option('cumulative', True)}"
        )
    ends, unit, _ = read_use(table, columns[1], layout.age_unit)
    ages = ends - read_use(table, columns[0], unit).values
    if not (ages > 0).all():
        raise InputError(
            f"{columns[1].about(int(np.argmin(ages > 0)))} should be above {quoted(columns[0].name)}; "
            f"for a unit "
            "still running, write the meter's present reading"
        )
    table.notes.append(
        f"{table.source}: counted lives from {quoted(columns[0].name)} to {quoted(columns[1].name)}"
    )
    return ages, np.full(len(ages), YES, np.int8) if answers is None else answers, unit or None


def lives_between_dates(
    table: Table, layout: Layout, columns: list[Column], device: Column | None, answers: Codes | None
) -> DatedLives:
    """`columns` are the dates on which lives began and ended, or only those on which a part was changed."""
    last, size = columns[-1], len(columns[0].cells)
    owners = _owners(table, device, size)
    # Together, so that either column can show the order of day and month.
    both = _dates(table, stack(columns[0].name, [*columns[:-1], without_open_ends(last)]))
    starts, ends = both[:size] if len(columns) == 2 else np.full(size, np.nan), both[-size:]
    if np.isnan(unknown := starts if len(columns) == 2 else ends).any():
        raise InputError(
            f"{columns[0].about(int(np.argmax(np.isnan(unknown))))} should be a date; fill it in"
        )
    if (ends < starts).any():
        raise InputError(
            f"{last.about(int(np.argmax(ends < starts)))} is before {quoted(columns[0].name)}; correct it"
        )
    if answers is not None and (undated := np.isnan(ends) & (answers == YES)).any():
        raise InputError(f"{last.place(int(np.argmax(undated)))}: this failure has no date; fill it in")
    if answers is None:
        table.notes.append(
            f"{table.source}: took each date in {quoted(last.name)} as a failure; see {option('failed')}"
        )
    answers = np.full(size, YES, np.int8) if answers is None else answers
    as_of = _as_of(table, layout, np.append(starts, ends))
    rows = np.lexsort((ends, owners))
    owners, starts, ends, answers = owners[rows], starts[rows], ends[rows], answers[rows]
    follows = np.diff(owners, prepend=-1) == 0
    # A log of changes has no date of installation, or the machine's own in every row.
    renewed = follows & (np.isnan(starts) | (np.diff(starts, prepend=np.nan) == 0))
    starts = np.where(renewed, np.roll(ends, 1), starts)
    if renewed.any() or len(columns) == 1:
        table.notes.append(
            f"{table.source}: took each row as a change of the part, so that a life runs from one "
            f"{quoted(last.name)} of a unit to its next; {option('where')} leaves out other work"
        )
        newest = np.flatnonzero(np.diff(owners, append=-1).astype(np.bool_) & ~np.isnan(ends))
        rows, starts = np.append(rows, rows[newest]), np.append(starts, ends[newest])
        ends, answers = np.append(ends, [np.nan] * len(newest)), np.append(answers, [NO] * len(newest))
    running = np.isnan(ends)
    if running.any() and not layout.records.as_of:
        table.notes.append(
            f"{table.source}: took {counted(running.sum(), 'unit')} as still running on the file's last "
            f"date, "
            f"{np.datetime64(int(as_of), 's').astype('M8[D]')}; if the records go on longer, "
            f"pass {option('as_of', 'DATE')}"
        )
    unit = layout.age_unit or "d"
    if unit not in SECONDS_IN:
        raise InputError(
            f"{last.about(0)} is a date, but age is counted in {quoted(unit)}; name the column that counts "
            f"them with {option('age')}"
        )
    ages = np.round(np.where(running, as_of, ends) - starts, 6) / SECONDS_IN[unit]
    if (brief := (ages == 0) & ~running).any():
        table.notes.append(
            f"{last.about(int(rows[np.argmax(brief)]))} ends a life on the day that it began, so the row was "
            f"left out ({counted(brief.sum(), 'such row')})"
        )
    if not (kept := ages > 0).any():
        raise InputError(
            f"{table.source} shows no life from its start to its end; name the two columns of dates with "
            f"{option('life_span', 'A,B')}, or the column of units with {option('device')}"
        )
    names = " to ".join(quoted(each.name) for each in columns)
    table.notes.append(f"{table.source}: counted lives from {names}, in {unit}; see {option('age_unit')}")
    order = np.flatnonzero(kept)[np.argsort(rows[kept], kind="stable")]
    return DatedLives(rows[order], ages[order], np.where(running, NO, answers).astype(np.int8)[order], unit)


def _owners(table: Table, device: Column | None, size: int) -> Ints:
    if device is None:
        return np.arange(size, dtype=np.int64)
    names, owners = read_names(table, device)
    first = {name.casefold(): at for at, name in reversed(list(enumerate(names)))}
    owners = np.array([first[name.casefold()] for name in names], np.int64)[owners]
    return np.where(device.cells == "", len(names) + np.arange(size), owners)


def _dates(table: Table, column: Column) -> Floats:
    if not column.sample():
        return np.full(len(column.cells), np.nan)
    ages = read_ages(table, column, np.arange(len(column.cells), dtype=np.int64))
    if not ages.dated:
        raise InputError(
            f"{column.about(0)} is not a date; name other columns with {option('life_span')}, "
            f"or pass {option('date_format')}"
        )
    return ages.values


def _as_of(table: Table, layout: Layout, dates: Floats) -> float:
    latest = float(np.nanmax(dates))
    if not layout.records.as_of:
        return latest
    column = Column(option("as_of"), as_cells([layout.records.as_of]), lambda _: option("as_of"))
    try:
        moment = float(np.datetime64(layout.records.as_of, "s").astype(np.int64))
    except ValueError:
        raise InputError(f"{column.about(0)} is not a date like 2026-01-31") from None
    if not moment + SECONDS_IN["d"] > latest:
        raise InputError(f"{column.about(0)} is before the last date in {table.source}")
    return max(moment, latest)


def lives_between_readings(
    table: Table, layout: Layout, column: Column, ages: Floats, device: Column | None, dates: list[Column]
) -> Floats:
    """Where a unit has several rows, their numbers are lives, or else readings of a meter that runs on."""
    asked = layout.records.cumulative
    owners = _owners(table, device, len(ages))
    if asked and device is None:
        raise InputError(
            f"{table.source}: {option('cumulative', True)} needs the column of units; "
            f"name it with {option('device')}"
        )
    if asked is False or len(np.unique(owners)) == len(owners):
        return ages
    if asked is None:
        order = (
            np.lexsort((_dates(table, dates[0]), owners))
            if len(dates) == 1
            else np.argsort(owners, kind="stable")
        )
        steps = np.diff(ages[order])[np.diff(owners[order]) == 0]
        is_meter, is_monotonic = (
            _METER.search(name_key(column.name)),
            (steps >= 0).all() or (steps <= 0).all(),
        )
        if not (is_meter and is_monotonic):
            if is_meter or is_monotonic:
                table.notes.append(
                    f"{table.source}: took each {quoted(column.name)} as a whole life; if a unit's rows are "
                    f"readings of one meter that runs on, pass {option('cumulative', True)}"
                )
            return ages
    order = np.lexsort((ages, owners))
    lives = np.empty_like(ages)
    lives[order] = ages[order] - np.where(np.diff(owners[order], prepend=-1) == 0, np.roll(ages[order], 1), 0)
    table.notes.append(
        f"{table.source}: took {quoted(column.name)} as a meter that runs on from 0, so that a life is the "
        f"difference from the unit's reading before; if not, pass {option('cumulative', False)}"
    )
    return lives


def explain_dates(table: Table, dated: list[Column]) -> str:
    names = [each.name for each in dated]
    return (
        f"{table.source} has dates in {listed(names)}; name those on which each life began and ended, as in "
        f"{option('life_span', quoted(','.join(names[:2])))}, or only the one on which a part was changed. "
        f"Or name a column of lives with {option('age')}"
    )
