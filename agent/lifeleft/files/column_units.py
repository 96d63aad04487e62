"""Brings the numbers of a column into one unit."""

from typing import NamedTuple

import numpy as np

from lifeleft.files.stacking import own_unit
from lifeleft.files.table import Column, Table, bare_key
from lifeleft.files.units import are_alike, conversion, is_time
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.phrases import quoted
from lifeleft_filters.core.spelling import option


class Measured(NamedTuple):
    values: Floats  # NaN where there is no value
    unit: str  # as the cells, the heading or --unit give it; else empty
    bounds: Ints | None = None  # for each cell, if any is a bound


def to_one_unit(
    table: Table, column: Column, texts: list[str], units: list[str], values: Floats, durations: bool
) -> str:
    """Converts `values`, but only to a unit that the user has seen or chosen: a limit may be in any."""
    own, asked = own_unit(column), _asked_unit(table, column)
    known = ~np.isnan(values) & ((values != 0) | (not durations))  # no time at all needs no unit
    first: dict[str, str] = {}
    for at in np.flatnonzero(known).tolist():
        first.setdefault(units[at], texts[at])
    stated = [unit for unit in first if unit]
    if not stated:
        return own
    target = next((unit for unit in (own, *asked) if unit and conversion(stated[0], unit)), "")
    if not target and "" not in first:
        if all(are_alike(unit, stated[0]) for unit in stated):
            target = stated[0]
        elif durations:
            target = "h" if any(map(is_time, stated)) else stated[0]
    scales = {unit: conversion(unit or target, target) if target else None for unit in first}
    if None in scales.values():
        table.refuse(_explain_units(column, first))
        return ""
    unit_of = np.array(units, object)
    for unit, scale in scales.items():
        assert scale
        values[unit_of == unit] = values[unit_of == unit] * scale[0] + scale[1]
    if others := [unit for unit in stated if not are_alike(unit, target)]:
        table.notes.append(
            f"{table.source}: converted {quoted(column.name)} from {', '.join(others)} to {target}"
        )
    elif not (own or asked or durations):
        table.notes.append(f"{table.source}: read {quoted(column.name)} in {target}; see {option('unit')}")
    return target


def _asked_unit(table: Table, column: Column) -> list[str]:
    """The unit that --unit gives this column, or else those that it gives any."""
    named = [unit for name, unit in table.notation.units if name and bare_key(name) == bare_key(column.name)]
    return named[:1] or [unit for name, unit in table.notation.units if not name]


def in_asked_unit(table: Table, column: Column, measured: Measured) -> Measured:
    asked, source = _asked_unit(table, column), table.source
    for unit in asked if measured.unit else ():
        if scale := conversion(measured.unit, unit):
            if scale != (1.0, 0.0):
                table.notes.append(
                    f"{source}: converted {quoted(column.name)} from {measured.unit} to {unit}"
                )
            return measured._replace(values=measured.values * scale[0] + scale[1], unit=unit)
    if any(bare_key(name) == bare_key(column.name) for name, _ in table.notation.units if name):
        if measured.unit:
            table.refuse(
                f"{source}: {quoted(column.name)} is in {quoted(measured.unit)}, "
                f"which cannot be converted "
                f"to {quoted(asked[0])}; name the right column, or another unit with {option('unit')}"
            )
        elif not table.problems:
            table.notes.append(f"{source}: {quoted(column.name)} states no unit, so it was not converted")
    return measured


def _explain_units(column: Column, first: dict[str, str]) -> str:
    """`first` has a cell for each unit."""
    usual, *others = sorted(first, key=bool)
    odd = next((unit for unit in others if not conversion(unit, usual or "1")), others[0])
    start = f"{column.about(column.row_of(first[odd]))} is not in the same unit as {quoted(first[usual])}"
    stated = [unit for unit in first if unit]
    choices = ["1"] if not usual and all(conversion(unit, "1") for unit in stated) else stated
    if not all(conversion(unit, choices[0]) for unit in stated):
        return f"{start}, and cannot be converted; correct it, or keep some rows with {option('where')}"
    options = " or ".join(option("unit", quoted(f"{column.name}={unit}")) for unit in choices[:4])
    plain = ". A number without a unit is taken to be in that one" * (not usual and choices != ["1"])
    return f"{start}; name the unit to read the column in, which must be that of any limit: {options}{plain}"
