"""The device that each row belongs to."""

import re
from pathlib import Path

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.labels import read_names
from lifeleft.files.layout import Layout
from lifeleft.files.roles import Roles
from lifeleft.files.table import Column, Table, bare_key
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.phrases import listed, quoted

_DEVICE_WORDS = re.compile(
    r"(device|unit|asset|machine|equipment|engine|pump|motor|battery|cell|bearing|specimen|serial|item|tool|)"
    r"(id|name|no|nr|number)?"
)


def names_devices(column: Column) -> bool:
    """Whether a heading is a usual one for a column of devices."""
    return bool(_DEVICE_WORDS.fullmatch(bare_key(column.name)))


def natural_key(name: str) -> tuple[list[tuple[int, str]], str]:
    """Sorts pump-9 before pump-10."""
    pieces = [piece.lstrip("0") for piece in re.split(r"(\d+)", name.casefold())]
    return [(len(piece) * (at % 2), piece) for at, piece in enumerate(pieces)], name


def read_devices(table: Table, layout: Layout, roles: Roles, path: Path) -> tuple[list[str], Ints]:
    """The names, and each row's index among them."""
    if roles.device is None:
        name = layout.one_device or _sole_device(table, layout, roles, path)
        return [name], np.zeros(len(roles.age.cells), np.int64)
    names, owners = read_names(table, roles.device)
    if "" in names:
        unnamed = owners == names.index("")
        if not layout.fill_down or unnamed[0]:
            advice = "fill it in" if unnamed[0] else "fill it in, or pass --fill-down if it is the one above"
            raise InputError(f"{roles.device.place(int(np.argmax(unnamed)))}: the device is empty; {advice}")
        owners = owners[np.maximum.accumulate(np.where(unnamed, 0, np.arange(len(owners))))]
    return names, owners


def _sole_device(table: Table, layout: Layout, roles: Roles, path: Path) -> str:
    """A file is one device's only if nothing in it suggests several."""
    asked = set(map(bare_key, layout.signals + layout.conditions + layout.stresses))
    groups = {
        column: column.distinct()[0]
        for column in roles.others
        if bare_key(column.name) not in asked and _might_group(column)
    }
    rows = len(roles.age.cells)
    likely = [column.name for column, texts in groups.items() if 1 < len(texts) <= rows / 2]
    if likely or len(roles.age.distinct()[0]) < 0.6 * rows:
        raise InputError(
            f"{table.source} has no column {quoted(layout.usual_device)}, but seems to hold several devices; "
            f"name their column with --device ({listed(likely or (each.name for each in roles.others))}?), "
            "or pass --one-device NAME"
        )
    own = [texts[0] for column, texts in groups.items() if len(texts) == 1 and names_devices(column)]
    stem = path.name.encode(errors="replace").decode().partition(".")[0].strip("-")
    name = (own and own[0]) or stem or "device"
    table.notes.append(
        f"{table.source} has no column {quoted(layout.usual_device)}, so it was read as one device, "
        f"{quoted(name)}"
    )
    return name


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
