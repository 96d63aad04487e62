"""From the file of [assets] to an `AssetList`. Any bad row refuses the whole file."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from lifeleft.asset_list import AssetList
from lifeleft.assets.columns import OF_ASSET, OF_BEARING, OF_WAVEFORM, Columns, refuse
from lifeleft.assets.own_values import own_values
from lifeleft.config.assets import Assets
from lifeleft.config.monitor import Monitor
from lifeleft.config.waveform import Bearing, check_bearing
from lifeleft.errors import InputError
from lifeleft.files.csv_out import unescape_formula
from lifeleft.files.dates import from_numbers, holds_dates, read_dates
from lifeleft.files.layout import Notation
from lifeleft.files.opening import read_table
from lifeleft.files.table import Column, NoRowsError
from lifeleft.names import clean_name
from lifeleft.rejections import RejectedError
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.core.spelling import Spelling, Value, spelled
from lifeleft_filters.model import Model

_CONTROL, _BETWEEN_ALIASES = re.compile(r"[\x00-\x1f\x7f-\x9f]"), re.compile(r"[,;|\n]")
_LONGEST_LABEL = 200
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d\d")
_YEARS, _SPREADSHEET_DAYS = (1900, 2200), (10_000, 110_000)


class _ConfigKeys(Spelling):
    def option(self, name: str, value: Value) -> str:
        written = str(value).lower() if isinstance(value, bool) else value
        return f"[assets] {name}" + ("" if value is None else f" = {written}")

    def offers(self, name: str) -> bool:
        return name in Assets.model_fields


def read_assets(settings: Assets, monitors: Sequence[tuple[Monitor, Model]]) -> AssetList:
    try:
        with spelled(_ConfigKeys()):
            return _read(settings, monitors)
    except OSError as error:
        raise InputError(f"cannot read the asset list {settings.file}: {error.strerror}") from None
    except ImportError:  # on a reload, this must not end the agent
        raise InputError(
            f"{settings.file} needs the fit extra; save it as CSV, or run: pip install 'lifeleft[fit]'"
        ) from None


def _read(settings: Assets, monitors: Sequence[tuple[Monitor, Model]]) -> AssetList:
    notation = Notation(**settings.model_dump(exclude={"file"}), is_list=True)
    try:
        table = read_table(settings.file, notation, OF_ASSET[:1])
    except NoRowsError:
        return AssetList(str(settings.file), notes=[f"{settings.file} lists no asset yet"])
    columns = Columns(table, [monitor.name for monitor, _ in monitors])
    index = _devices(columns)
    devices = list(index)
    follows = np.array([monitor.followed(devices) for monitor, _ in monitors], np.bool_)
    values = own_values(columns, follows, monitors)
    if idle := [devices[at] for at in np.flatnonzero(~follows.any(axis=0))]:
        table.notes.append(
            f"{table.source}: no monitor follows {counted(len(idle), 'asset')}: {listed(idle, 4)}"
        )
    return AssetList(
        table.source,
        index,
        _labels(columns, "name"),
        _labels(columns, "group"),
        _installed(columns),
        _aliases(columns, index),
        values,
        _waveform(columns),
        table.notes,
    )


def _id(column: Column, row: int, text: str) -> str:
    if _ROUNDED_BY_A_SPREADSHEET.fullmatch(text):
        raise InputError(
            f"{column.about(row)} was rounded by a spreadsheet; format the column as text, and type it again"
        )
    try:
        return clean_name(unescape_formula(text), "device")
    except RejectedError as error:
        raise InputError(f"{column.place(row)}: {error.detail}") from None


def _devices(columns: Columns) -> dict[str, int]:
    column = columns.get("device")
    assert column is not None
    index: dict[str, int] = {}
    for row, text in enumerate(columns.texts("device")):
        if (first := index.setdefault(_id(column, row, text), row)) != row:
            raise InputError(f"{column.about(row)} is listed already, at {column.place(first)}")
    return index


def _labels(columns: Columns, key: str) -> list[str]:
    """On one line, since a cell of a spreadsheet may have several. Equal ones share their memory."""
    if (column := columns.get(key)) is None:
        return columns.texts(key)
    texts, codes = column.distinct()
    labels = [" ".join(_CONTROL.sub(" ", unescape_formula(text)).split()) for text in texts]
    refuse(column, np.array([len(each) > _LONGEST_LABEL for each in labels])[codes], "is too long")
    return [labels[code] for code in codes.tolist()]


def _aliases(columns: Columns, index: dict[str, int]) -> dict[str, str]:
    found: dict[str, str] = {}
    column = columns.get("aliases")
    for (device, row), cell in zip(index.items(), columns.texts("aliases"), strict=True):
        for text in filter(str.strip, _BETWEEN_ALIASES.split(cell)) if column and cell else ():
            assert column is not None
            if (alias := _id(column, row, text.strip())) == device:
                continue
            if alias in index or found.setdefault(alias, device) != device:
                owner = "a device of its own" if alias in index else f"an alias of {quoted(found[alias])}"
                raise InputError(
                    f"{column.place(row)}: {quoted(alias)} is {owner} too; one id can be only one asset"
                )
    return found


def _installed(columns: Columns) -> Floats:
    table, column = columns.table, columns.get("installed")
    if column is None or not column.sample():
        return np.full(len(table.columns[0].cells), np.nan)
    if holds_dates(column) or not all(re.fullmatch(r"[\d.]+", each) for each in column.sample()):
        return read_dates(table, column, np.arange(len(column.cells)), None)
    numbers = columns.numbers("installed")
    is_year = (numbers >= _YEARS[0]) & (numbers <= _YEARS[1])
    is_day = (numbers >= _SPREADSHEET_DAYS[0]) & (numbers <= _SPREADSHEET_DAYS[1])
    refuse(column, ~(is_year | is_day | np.isnan(numbers)), "is no date; write it like 2024-03-18")
    years = (np.where(is_year, numbers, 1970).astype(np.int64) - 1970).astype("datetime64[Y]")
    table.notation = dataclasses.replace(table.notation, date_format="excel")
    return np.where(
        is_year,
        years.astype("datetime64[s]").astype(np.float64),
        from_numbers(table, column, numbers, "excel"),
    )


def _waveform(columns: Columns) -> dict[str, Floats]:
    given = {key: (column, columns.numbers(key)) for key in OF_WAVEFORM if (column := columns.get(key))}
    for key, (column, values) in given.items():
        refuse(column, values < 0 if key == "contact_angle" else values <= 0, "should be above zero")
    if keys := [key for key in OF_BEARING if key in given]:
        table = np.column_stack([given[key][1] for key in keys])
        bearings, rows = np.unique(np.nan_to_num(table, nan=-1.0), axis=0, return_index=True)
        for row, bearing in sorted(zip(rows.tolist(), bearings.tolist(), strict=True)):
            if numbers := {key: value for key, value in zip(keys, bearing, strict=True) if value >= 0}:
                try:
                    Bearing.check_keys(set(numbers))
                    check_bearing(numbers)
                except ValueError as error:
                    raise InputError(f"{given[min(numbers)][0].place(row)}: {error}") from None
    return {key: values for key, (_, values) in given.items()}
