"""The keyword arguments that several functions share. Each is the command's option of the same name."""

import difflib
import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypedDict

from lifeleft.python.frames import Data, source_of

Names = str | Iterable[str]
FilePath = str | os.PathLike[str]


class DataOptions(TypedDict, total=False):
    device: Names | None
    age: Names | None
    signals: Names | None
    conditions: Names | None
    failed: str | None
    age_unit: str | None
    tag: str | None
    value: str | None
    tag_pattern: str | None
    one_device: str | None
    fill_down: bool
    split_lives: bool
    where: Names | Mapping[str, object] | None
    reduce: Names | Mapping[str, str] | None
    quality: Names | None
    good_quality: Names | None
    sheet: Names | None
    table: int | None
    encoding: str | None
    separator: str | None
    columns: Names | None
    decimal_comma: bool | None
    day_first: bool | None
    date_format: str | None
    timezone: str | None
    missing: str | float | Iterable[str | float] | None
    grades: Names | None
    unit: Names | Mapping[str, str] | None


class ReadingOptions(DataOptions, total=False):
    stress: Names | Mapping[str, str] | None


class FitOptions(ReadingOptions, total=False):
    fails_above: float | None
    fails_below: float | None
    kind: str
    lifetimes: "Data | None"
    entry_age: str | None
    failed_between: Names | None
    fusion: Literal["snr", "lifetime"] | None
    offset: float | None
    start: float | None
    count: str | None
    life_span: Names | None
    as_of: str | None
    cumulative: bool | None


def checked(function: str, given: Mapping[str, Any], known: Iterable[str], *own: str) -> dict[str, Any]:
    """As Python itself would reject an unknown keyword. `own` are the function's other keywords."""
    for key in given.keys() - (known := list(known)):
        near = difflib.get_close_matches(key, [*known, *own], n=1)
        advice = f". Did you mean {near[0]!r}?" if near else ""
        raise TypeError(f"{function}() got an unexpected keyword argument {key!r}{advice}")
    if given.get("lifetimes") is None:
        return dict(given)
    return {**given, "lifetimes": source_of(given["lifetimes"], "lifetimes")}
