"""The device that each row belongs to."""

import re
from pathlib import Path

import numpy as np

from lifeleft.files.frames import Source
from lifeleft.files.headings import counts_cycles, names_devices
from lifeleft.files.labels import read_names
from lifeleft.files.layout import Layout
from lifeleft.files.roles import Roles
from lifeleft.files.series import SEVERAL_DEVICES
from lifeleft.files.table import Column, Role, Table, bare_key
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.core.spelling import option


def read_devices(table: Table, layout: Layout, roles: Roles, path: Source) -> tuple[list[str], Ints]:
    """The names, and each row's index among them."""
    if roles.device is None:
        name = layout.one_device or _sole_device(table, layout, roles, path)
        return [name], np.zeros(len(roles.age.cells), np.int64)
    names, owners = read_names(table, roles.device)
    if "" in names:
        unnamed = owners == names.index("")
        if not layout.fill_down or unnamed[0]:
            advice = (
                "fill it in"
                if unnamed[0]
                else f"fill it in, or pass {option('fill_down', True)} if it is the one above"
            )
            place = roles.device.place(int(np.argmax(unnamed)))
            table.refuse(f"{place}: the device is empty; {advice}", SEVERAL_DEVICES)
        owners = owners[np.maximum.accumulate(np.where(unnamed, 0, np.arange(len(owners))))]
    return names, owners


def _sole_device(table: Table, layout: Layout, roles: Roles, path: Source) -> str:
    """A file is one device's only if nothing in it suggests several."""
    asked = set(map(bare_key, layout.measured))
    groups = {
        column: column.distinct()[0]
        for column in roles.others
        if column.role is Role.DATA and bare_key(column.name) not in asked and _might_group(column)
    }
    rows = len(roles.age.cells)
    likely = [column.name for column, texts in groups.items() if 1 < len(texts) <= rows / 2]
    repeats = len(roles.age.distinct()[0]) < 0.6 * rows
    if layout.reduce or (repeats and counts_cycles(roles.age.name) and _in_order(roles.age)):
        # In a raw log ages repeat, and its columns of text name the steps.
        likely = [each.name for each in groups if each.name in likely and _tells_rows_apart(each, roles.age)]
        repeats = False
    if likely or repeats:
        table.refuse(
            f"{table.source} has no column {quoted(layout.usual_device)}, but seems to hold several devices; "
            f"name their column with {option('device')} "
            f"({listed(likely or (each.name for each in roles.others))}?), "
            f"or pass {option('one_device', 'NAME')}",
            SEVERAL_DEVICES,
        )
    own = [texts[0] for column, texts in groups.items() if len(texts) == 1 and names_devices(column)]
    file = path.name if isinstance(path, Path) else ""
    stem = file.encode(errors="replace").decode().partition(".")[0].strip("-")
    name = (own and own[0]) or stem or "device"
    table.notes.append(
        f"{table.source} has no column {quoted(layout.usual_device)}, so it was read as one device, "
        f"{quoted(name)}"
    )
    return name


def _tells_rows_apart(column: Column, age: Column) -> bool:
    """As devices do, which have one row each at an age. A step has many."""
    pairs = np.column_stack([column.distinct()[1], age.distinct()[1]])
    return names_devices(column) or len(np.unique(pairs, axis=0)) == len(pairs)


def _in_order(age: Column) -> bool:
    """Whether the rows of each age are together, and more than a few devices' rows would be."""
    texts, codes = age.distinct()
    return bool((np.diff(codes) >= 0).all()) and len(codes) >= 3 * len(texts)


def _might_group(column: Column) -> bool:
    sample = column.sample(50)
    return names_devices(column) or (bool(sample) and all(re.match(r"[^\W\d]", text) for text in sample))


def join_spellings(table: Table, names: list[str], owners: Ints, ages: Floats) -> Ints:
    """Names that differ only in letter case are one device, unless both have a reading at one age."""
    spellings: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        spellings.setdefault(name.casefold(), []).append(at)
    for group in (group for group in spellings.values() if len(group) > 1):
        own = [np.unique(ages[owners == at]) for at in group]
        if len(np.unique(np.concatenate(own))) == sum(map(len, own)):
            usual = group[int(np.argmax([len(each) for each in own]))]
            owners = np.where(np.isin(owners, group), usual, owners)
            table.notes.append(f"{table.source}: took {listed(names[at] for at in group)} as one device")
    return owners
