"""From the caller's data to a source of rows, and from results to the caller's type of frame."""

import os
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from lifeleft.errors import InputError

if TYPE_CHECKING:
    from narwhals import DataFrame, Series
    from narwhals.typing import IntoFrame

    from lifeleft.files.frames import Source
    from lifeleft.files.typed_cells import Array

Data: TypeAlias = "IntoFrame | Mapping[str, Any] | str | os.PathLike[str]"


def source_of(data: Data, name: str) -> "Source":
    """`name` is the argument's, for messages."""
    if isinstance(data, str | os.PathLike):
        return Path(data).expanduser()
    from lifeleft.files.frames import Frame

    if isinstance(data, Mapping):
        return Frame(name, {str(key): _listed_column(name, key, each) for key, each in data.items()})
    frame = _with_index(_eager(data, name))
    series = {str(key): frame.get_column(key) for key in frame.columns}
    zoned = frozenset(key for key, each in series.items() if getattr(each.dtype, "time_zone", None))
    return Frame(name, {key: _column(each) for key, each in series.items()}, zoned)


def _listed_column(name: str, key: object, values: Any) -> "Array":
    import numpy as np

    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise InputError(f"{name}[{key!r}] should be a list or an array, with a value for each row")
    if hasattr(values, "dtype"):
        return np.asarray(values)
    is_numeric = all(isinstance(each, int | float) and not isinstance(each, bool) for each in values)
    return np.array(values) if is_numeric else np.fromiter(values, object, len(values))


def _eager(data: Any, name: str) -> "DataFrame[Any]":
    import narwhals

    try:
        frame = narwhals.from_native(data, pass_through=True)
    except narwhals.exceptions.DuplicateError:
        raise InputError(f"{name} has two columns of the same name; rename one") from None
    if isinstance(frame, narwhals.LazyFrame):
        return frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        raise TypeError(
            f"{name} should be a pandas or polars DataFrame, a dict of columns or a path, "
            f"not {type(data).__name__}"
        )
    return frame


def _with_index(frame: "DataFrame[Any]") -> "DataFrame[Any]":
    """A pandas index that has a name, or holds times, is data too."""
    import narwhals

    if (index := narwhals.maybe_get_index(frame)) is None:
        return frame
    levels = [index.get_level_values(at) for at in range(index.nlevels)]
    named = {each.name or "time" * (each.dtype.kind in "mM"): each for each in levels}
    native = frame.to_native().copy(deep=False)
    for key, level in named.items():
        if key and key not in frame.columns:
            native[key] = level
    return narwhals.from_native(native, eager_only=True)


def _column(series: "Series[Any]") -> "Array":
    import numpy as np

    kind = series.dtype
    # With a gap, whole numbers would pass through floats, and a long serial number would lose digits.
    if kind.is_float() or kind.is_temporal() or (kind.is_integer() and not series.null_count()):
        return series.to_numpy()
    return np.fromiter(series.to_list(), object, len(series))


def like(data: Data, columns: "Mapping[str, Array]", source: "Source", device_column: str) -> Any:
    """For a path: pandas, or else polars, or else the dict."""
    import narwhals

    columns = {**columns, "device": _as_given(columns["device"], source, device_column)}
    if isinstance(data, str | os.PathLike):
        backend: Any = next(filter(find_spec, ("pandas", "polars")), None)
    else:
        backend = None if isinstance(data, Mapping) else narwhals.get_native_namespace(data)
    if backend is None:
        return columns
    lists = {key: each.tolist() if each.dtype == object else each for key, each in columns.items()}
    frame = narwhals.from_dict(lists, backend=backend)
    if not frame.implementation.is_pandas_like():
        frame = frame.with_columns(narwhals.selectors.by_dtype(narwhals.Float64).fill_nan(None))
    is_lazy = isinstance(narwhals.from_native(data, pass_through=True), narwhals.LazyFrame)
    return (frame.lazy() if is_lazy else frame).to_native()


def _as_given(devices: "Array", source: "Source", device_column: str) -> "Array":
    """Devices that were numbered stay numbers, so that the result can be joined to the readings."""
    from lifeleft.files.frames import Frame
    from lifeleft.files.table import name_key

    given = source.columns if isinstance(source, Frame) else {}
    kinds = [each.dtype for key, each in given.items() if name_key(key) == name_key(device_column)]
    if not kinds or kinds[0].kind not in "iu":
        return devices
    try:
        return devices.astype(kinds[0])
    except ValueError:  # a life was split, and is called "7 (2)"
        return devices
