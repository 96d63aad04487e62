"""From rows in any order to each device's life: sorted, without repeats, and ending at its failure."""

from dataclasses import dataclass, replace

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.labels import BLANK, NO, YES
from lifeleft.files.table import Column, Table
from lifeleft.names import natural_key
from lifeleft_filters.core.arrays import Codes, Flags, Floats, Ints
from lifeleft_filters.core.phrases import counted, quoted
from lifeleft_filters.core.spelling import option

_MIN_LIFE_ROWS = 4  # in a shuffled file, a device's age rises for about two rows at a time


@dataclass(frozen=True)
class Rows:
    """Readings, each with the row of the file that it came from."""

    names: list[str]
    owners: Ints
    ages: Floats
    values: Floats
    failures: Codes
    origins: Ints

    def take(self, rows: Ints | Flags) -> "Rows":
        arrays = self.owners[rows], self.ages[rows], self.values[rows], self.failures[rows]
        return Rows(self.names, *arrays, self.origins[rows])

    def firsts(self) -> Flags:
        """Whether each row is its device's first. The rows must be grouped by device."""
        return np.diff(self.owners, prepend=-1).astype(np.bool_)

    def lasts(self) -> Flags:
        return np.diff(self.owners, append=-1).astype(np.bool_)

    def first_of_device(self) -> Ints:
        """For each row, its device's first."""
        return np.maximum.accumulate(np.where(self.firsts(), np.arange(len(self.owners)), 0))

    def cumulative_count(self, marks: Flags) -> Ints:
        """For each row, how many of its device's rows up to it are marked."""
        total = np.cumsum(marks)
        return np.asarray(total - (total - marks)[self.first_of_device()])


def sort_rows(table: Table, rows: Rows, age: Column, split_at_restart: bool, keep_all: bool = False) -> Rows:
    """By device and age, whatever the order in the file. `keep_all` allows for several series in one."""
    rows = rows.take(_stable_order(rows.owners))
    restarts = _restarts(rows)
    if split_at_restart:
        rows = _new_lives(rows, restarts)
    again = rows.origins[restarts & (not split_at_restart)]
    rows = _merge_repeats(table, _by_name(rows), age)
    clashes = np.flatnonzero(_repeats(rows))
    suspects = np.union1d(clashes, clashes - 1)
    suspects = suspects[
        np.isin(rows.origins[suspects], again) & (rows.ages == rows.ages[rows.first_of_device()])[suspects]
    ]
    if len(suspects) and not keep_all:
        raise InputError(
            f"{age.about(rows.origins[suspects[0]])} starts the readings of "
            f"{quoted(rows.names[rows.owners[suspects[0]]])} again, with other values; "
            f"if this is a new unit, {_split_advice()}"
        )
    if len(clashes):
        table.notes.append(
            f"{age.about(rows.origins[clashes[0]])} is there twice for "
            f"{quoted(rows.names[rows.owners[clashes[0]]])}, "
            f"with different values; kept both ({counted(len(clashes), 'such row')}); see {option('reduce')}"
        )
    return rows


def _split_advice() -> str:
    return f"give each life its own name, or pass {option('split_lives', True)}"


def _repeats(rows: Rows) -> Flags:
    """Rows at the same age as their device's row before."""
    return np.asarray(~rows.firsts() & (np.diff(rows.ages, prepend=np.nan) == 0))


def _restarts(rows: Rows) -> Flags:
    """Rows at which a device's age, after rising for a while, falls back."""
    falls = (np.diff(rows.ages, prepend=np.nan) < 0) & ~rows.firsts()
    starts = np.flatnonzero(falls | rows.firsts())
    lengths = np.diff(starts, append=len(falls))
    # The newest life may have only just begun.
    short = (lengths < _MIN_LIFE_ROWS) & ~rows.lasts()[starts + lengths - 1]
    disorder = np.unique(rows.owners[starts[short]])
    return np.asarray(falls & ~np.isin(rows.owners, disorder))


def _new_lives(rows: Rows, starts: Flags) -> Rows:
    """Rows from each of `starts` on become "name (2)", "name (3)" and so on."""
    begins = starts | rows.firsts()
    lives = zip(rows.owners[begins], rows.cumulative_count(starts)[begins], strict=True)
    names: dict[str, None] = {}
    taken = set(rows.names)
    for owner, earlier in lives:
        name, number = rows.names[owner], earlier + 1
        while number > 1 and (name in names or name in taken):
            name, number = f"{rows.names[owner]} ({number})", number + 1
        names[name] = None
    return replace(rows, names=list(names), owners=np.cumsum(begins) - 1)


def _by_name(rows: Rows) -> Rows:
    order = sorted(range(len(rows.names)), key=lambda at: natural_key(rows.names[at]))
    return rows.take(grouped_order(np.argsort(order)[rows.owners], rows.ages))


def grouped_order(groups: Ints, ages: Floats | Ints) -> Ints:
    """By group and then by age. In most files each group is in order already, which saves a sort."""
    order = _stable_order(groups)
    in_order = (np.diff(groups[order]) != 0) | (np.diff(ages[order]) >= 0)
    return order if in_order.all() else np.lexsort((ages, groups))


def _stable_order(codes: Ints) -> Ints:
    """numpy sorts short integers in linear time."""
    return np.argsort(codes.astype(np.min_scalar_type(codes.max(initial=0))), kind="stable")


def _merge_repeats(table: Table, rows: Rows, age: Column) -> Rows:
    """Rows of one age become one where no two values differ, and are otherwise put in order of value."""
    repeats = _repeats(rows)
    if not repeats.any():
        return rows
    moment = np.cumsum(~repeats) - 1
    rows = rows.take(np.lexsort((*rows.values.T[::-1], moment)))
    starts = np.flatnonzero(~repeats)
    low, high = np.fmin.reduceat(rows.values, starts), np.fmax.reduceat(rows.values, starts)
    agreed = (np.count_nonzero(high > low, axis=1) == 0)[moment]
    values = np.where(agreed[:, None], low[moment], rows.values)
    same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    copies = repeats & np.concatenate([[False], same.all(axis=1)])
    if copies.any():
        table.notes.append(
            f"{age.about(rows.origins[np.argmax(copies)])} repeats another row of its device, "
            f"and was counted once ({counted(copies.sum(), 'such row')})"
        )
    failures = np.maximum.reduceat(rows.failures, starts)[moment]
    return replace(rows, values=values, failures=failures).take(~copies)


def end_at_failures(table: Table, rows: Rows, failed: Column, split_lives: bool) -> Rows:
    """Leaves YES on the last row of each life that failed, whether the file flags one row or every row."""
    yes = rows.failures == YES
    restarted = (rows.failures != YES) & np.roll(yes, 1) & ~rows.firsts()
    # A flag on the first row alone, as a merged cell leaves, applies to the whole life.
    restarted &= ~(np.roll(rows.firsts(), 1) & (rows.failures == BLANK))
    if restarted.any() and not split_lives:
        row = int(np.argmax(restarted))
        raise InputError(
            f"{failed.about(rows.origins[row - 1])} says that {quoted(rows.names[rows.owners[row]])} failed, "
            f"but later rows say that it runs; {_split_advice()}"
        )
    if restarted.any():
        split = _new_lives(rows, restarted)
        began = split.first_of_device()
        rows = _by_name(replace(split, ages=split.ages - np.where(restarted[began], split.ages[began], 0.0)))
        yes = rows.failures == YES
    whole_life = yes[rows.first_of_device()]
    failing = yes & (rows.cumulative_count(yes) == 1)
    failed_at = rows.ages[np.maximum.accumulate(np.where(failing, np.arange(len(yes)), 0))]
    after = yes & ~whole_life & (rows.ages > failed_at)
    if after.any():
        table.notes.append(
            f"{failed.about(rows.origins[np.argmax(after) - 1])} marks the failure; "
            f"skipped the rows after a failure ({counted(after.sum(), 'row')})"
        )
    return replace(rows, failures=np.where(yes | whole_life, YES, NO).astype(np.int8)).take(~after)
