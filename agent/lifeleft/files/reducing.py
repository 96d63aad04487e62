"""From a raw log with many rows in each cycle to one reading a cycle."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.headings import counts_cycles
from lifeleft.files.labels import YES
from lifeleft.files.layout import REDUCTIONS, Layout
from lifeleft.files.ordering import Rows, grouped_order
from lifeleft.files.series import SEVERAL_DEVICES
from lifeleft.files.table import Column, Table, bare_key
from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.core.spelling import option

_LEAST_CYCLES = 3
_CHARGE = re.compile(r"cap|charge|energy|amp|watt|(?<![a-z])(m?[aw]h|q)(?![a-z])", re.IGNORECASE)
_STEP_HEADINGS = ("state", "steptype", "status", "mode", "md", "stepindex", "step", "stepid")


class Cycles(NamedTuple):
    """What the rows are grouped by, which is the age or else a counter beside the dates."""

    column: Column
    counts: Floats
    others: Sequence[Column]  # one of which may name the steps of a cycle
    is_age: bool = True  # else it may be unrelated to the readings


class _Groups:
    """One column's values, in groups of rows that begin at `starts`."""

    def __init__(self, values: Floats, starts: Ints) -> None:
        known = ~np.isnan(values)
        self.sizes = np.add.reduceat(known.astype(np.int64), starts)
        self._filled, self._values = self.sizes > 0, values[known]
        self._starts = (np.cumsum(self.sizes) - self.sizes)[self._filled]
        self._ends = self._starts + self.sizes[self._filled] - 1

    def reduced(self, method: str) -> Floats:
        result = np.full(len(self.sizes), np.nan)
        if len(self._values):
            result[self._filled] = self._reduced(method)
        return result

    def _reduced(self, method: str) -> Floats:
        values, starts, ends = self._values, self._starts, self._ends
        if method in ("first", "last"):
            return np.asarray(values[starts if method == "first" else ends])
        if method in ("max", "min"):
            return (np.maximum if method == "max" else np.minimum).reduceat(values, starts)
        if method == "range":
            return self._reduced("max") - self._reduced("min")
        if method == "mean":
            return np.asarray(np.add.reduceat(values, starts) / (ends - starts + 1))
        if method == "climb":  # the sum of all rises
            rises = np.maximum(np.diff(values, prepend=values[0]), 0)
            rises[starts] = 0
            return np.add.reduceat(rises, starts)
        ordered = values[np.lexsort((values, np.repeat(starts, ends - starts + 1)))]
        return np.asarray(ordered[(starts + ends) // 2] + ordered[(starts + ends + 1) // 2]) / 2

    def varies(self) -> bool:
        """Whether most groups hold different values."""
        varying = np.count_nonzero(self.reduced("range") > 0)
        return bool(varying >= _LEAST_CYCLES and 2 * varying > len(self._starts))

    def rises_once(self) -> bool:
        """As a counter does. It may fall back to zero at the end."""
        climb, spread = self._reduced("climb"), self._reduced("range")
        return bool(np.mean(np.abs(climb - spread) <= 0.01 * spread) > 0.9 and np.median(self.sizes) >= 3)

    def restarts(self) -> bool:
        low, high = self._reduced("min"), self._reduced("max")
        return bool(low.min() >= 0 and np.mean(low <= 0.4 * high) > 0.9)

    def repeats(self, same_device: Flags) -> bool:
        """Whether each group runs the same course. Repeated measurements begin and end anywhere."""
        sizes = self._ends - self._starts + 1
        spread = np.sqrt(np.mean((self._values - np.repeat(self._reduced("mean"), sizes)) ** 2))
        steps = np.abs(np.diff([self.reduced("first"), self.reduced("last")]))[:, same_device]
        steps = steps[~np.isnan(steps)]
        return len(steps) > _LEAST_CYCLES and bool(steps.mean() < 0.3 * spread)


def reduce_cycles(
    table: Table, layout: Layout, rows: Rows, cycles: Cycles, columns: Sequence[str], signals: Sequence[str]
) -> Rows:
    """With --reduce, or where the signal plainly counts up in each cycle. Refuses any other raw log."""
    asked = {bare_key(name) if name else "": method for name, method in layout.reduce}
    if absent := [name for name, _ in layout.reduce if name and bare_key(name) not in map(bare_key, columns)]:
        raise InputError(
            f"{option('reduce')} names {listed(absent)}, but the columns that are read are {listed(columns)}"
        )
    is_cycle = counts_cycles(cycles.column.name)
    if layout.keeps_all_rows:
        return rows
    order, starts = _grouped(rows.owners, cycles.counts)
    if SEVERAL_DEVICES in (table.problems or ()) and not (is_cycle and (np.diff(order) == 1).all()):
        return rows  # the rows of one age may well be those of the several devices
    if len(starts) == len(order) or (not asked and 4 * len(starts) > 3 * len(order)):
        return rows
    ordered = rows.take(order)
    groups = {name: _Groups(values, starts) for name, values in zip(columns, ordered.values.T, strict=True)}
    same_device = np.diff(ordered.owners[starts]) == 0
    varying = [name for name in signals or columns if groups[name].varies()]
    # One that never restarts could be smooth wear, read more often than the cycles are counted.
    counters = [name for name in varying if is_cycle and groups[name].rises_once()]
    counters = [name for name in counters if groups[name].restarts() or _CHARGE.search(name)]
    raw = [name for name in varying if name in counters or groups[name].repeats(same_device)]
    if not asked:
        raw = raw if cycles.is_age else [name for name in raw if groups[name].repeats(same_device)]
        if not raw or (not signals and 2 * len(raw) <= len(varying)):
            return rows
        if others := [name for name in raw if name not in counters or not groups[name].restarts()]:
            _refuse(table, cycles, others, "range" if set(others) <= set(counters) and signals else "max")
            return rows
        asked = dict.fromkeys(map(bare_key, raw), "max")
    methods = {
        name: asked.get(bare_key(name)) or (asked.get("") if name in (signals or columns) else None) or "mean"
        for name in columns
    }
    ends = np.append(starts[1:], len(order)) - 1
    reduced = replace(
        ordered.take(ends),
        values=np.column_stack([groups[name].reduced(method) for name, method in methods.items()]),
        failures=np.maximum.reduceat(ordered.failures, starts),
    )
    taken = ", ".join(f"the {methods[name]} of {quoted(name)}" for name in (signals or columns)[:4])
    table.notes.append(
        f"{table.source}: reduced {counted(len(order), 'row')} to {len(starts):,}, one for each "
        f"{quoted(cycles.column.name)}, by taking {taken}; see {option('reduce')}"
    )
    return _without_cut_cycles(table, reduced, cycles.column, [groups[name] for name in raw])


def _grouped(owners: Ints, counts: Floats) -> tuple[Ints, Ints]:
    """An order of the rows, and where each group starts in it. A count that comes again is a new group."""

    def starts_in(order: Ints) -> Ints:
        return np.flatnonzero(
            (np.diff(owners[order], prepend=-1) != 0) | (np.diff(counts[order], prepend=-1) != 0)
        )

    steps = np.diff(counts)
    newest_first = np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0)
    position = np.arange(len(owners)) * (-1 if newest_first else 1)
    order = grouped_order(owners, position)
    if 2 * len(starts_in(order)) > len(order):  # the rows of a cycle are not together
        order = np.lexsort((position, counts, owners))
    return order, starts_in(order)


def _refuse(table: Table, cycles: Cycles, names: list[str], example: str) -> None:
    steps = [each for name in _STEP_HEADINGS for each in cycles.others if bare_key(each.name) == name]
    texts = steps[0].distinct()[0] if steps else []
    where = option("where", "COL=VALUE")
    if len(texts) > 1:
        likely = next((text for text in texts if re.match(r"(?i)d$|.*(dchg|disch)", text)), texts[-1])
        where = f"{option('where', quoted(f'{steps[0].name}={likely}'))} (of {listed(texts, 6)})"
    methods = ", ".join(each for each in REDUCTIONS[:-1] if each != example)
    table.refuse(
        f"{table.source} has several rows for each {quoted(cycles.column.name)}, and {listed(names, 4)} "
        f"{'run' if len(names) > 1 else 'runs'} the same course within each, as in a raw log; "
        f"say which value "
        f"is the reading, as in {option('reduce', example)} (or {methods}). "
        "To read only one step, such as the "
        f"discharge, add {where}. To keep every row, pass {option('reduce', 'none')}"
    )


def _without_cut_cycles(table: Table, rows: Rows, cycle: Column, raw: list[_Groups]) -> Rows:
    """A log may begin or end within a cycle. That one has fewer rows than its neighbour, and less range."""
    cut = np.zeros(len(rows.ages), np.bool_)
    for groups in raw:
        spread = np.nan_to_num(groups.reduced("range"))
        for edge, shift in ((rows.firsts() & ~rows.lasts(), -1), (rows.lasts() & ~rows.firsts(), 1)):
            cut |= (
                edge & (groups.sizes < np.roll(groups.sizes, shift)) & (spread < 0.9 * np.roll(spread, shift))
            )
    cut &= rows.failures != YES
    if cut.any():
        table.notes.append(
            f"{cycle.about(rows.origins[np.argmax(cut)])} seems to be cut short by the start or the end of "
            f"the "
            f"log, and was left out ({counted(cut.sum(), 'such cycle')})"
        )
    return rows.take(~cut)
