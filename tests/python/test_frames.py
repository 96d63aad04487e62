"""A frame is read like the file that it would be saved as, and the result is a frame of its type."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lifeleft
from lifeleft.errors import InputError
from lifeleft.files.history import read_history
from lifeleft.files.layout import Layout, Notation
from lifeleft.python.frames import source_of

pytestmark = pytest.mark.filterwarnings("ignore::lifeleft.LifeleftWarning")


def rows(data, **layout):
    try:
        loaded = read_history(source_of(data, "history"), Layout(**layout))
    except InputError:
        return "rejected"
    history = loaded.history
    values = np.nan_to_num(history.values, nan=-1).tolist()
    return history.devices, history.starts.tolist(), history.ages.tolist(), history.columns, values


ROW = st.tuples(
    st.sampled_from(["a", " a", "A", "b", "7", None]),
    st.integers(0, 12),
    st.none() | st.floats(-1e6, 1e6) | st.sampled_from([np.inf, 1.48, -0.0]),
    st.none() | st.integers(-5, 5),
    st.sampled_from([True, False, None]),
    st.sampled_from(["Good", "Good", "Bad"]),
)


@settings(max_examples=60)
@given(st.lists(ROW, min_size=1, max_size=12), st.sampled_from(["age", "time"]), st.booleans())
def test_a_frame_is_read_like_its_parquet_file(tmp_path_factory, table, clock, fill_down):
    types = pl.String, pl.Int64, pl.Float64, pl.Int64, pl.Boolean, pl.String
    names = "device", clock, "vib", "grade", "failed", "quality"
    frame = pl.DataFrame(table, dict(zip(names, types, strict=True)), orient="row")
    if clock == "time":
        frame = frame.with_columns(pl.from_epoch(pl.col("time") * 1800 + 1_770_000_000))
    frame.write_parquet(path := tmp_path_factory.getbasetemp() / "frame.parquet")
    expected = rows(path, fill_down=fill_down)
    for each in (
        frame,
        frame.to_pandas(),
        frame.to_pandas().convert_dtypes(),
        frame.to_dict(as_series=False),
    ):
        assert rows(each, fill_down=fill_down) == expected


@pytest.mark.parametrize(
    ("convert", "kind"),
    [
        (lambda frame: frame, pd.DataFrame),
        (pl.from_pandas, pl.DataFrame),
        (lambda frame: pl.from_pandas(frame).lazy(), pl.LazyFrame),
        (pa.Table.from_pandas, pa.Table),
        (lambda frame: frame.to_dict("list"), dict),
        (lambda frame: frame.set_index(["device", "age"]), pd.DataFrame),
        (lambda frame: frame.astype({"device": "category", "age": "Float64"})[::-1], pd.DataFrame),
    ],
)
def test_the_result_has_the_type_of_the_readings(fitted, pumps, pumps_file, convert, kind):
    before = pumps.copy()
    result = fitted.predict(convert(pumps))
    assert type(result) is kind
    columns = result.collect() if kind is pl.LazyFrame else result
    np.testing.assert_array_equal(np.array(columns["p50"], float), fitted.predict(pumps_file).p50)
    pd.testing.assert_frame_equal(pumps, before)


def test_no_life_is_null_in_polars(limited, pumps):
    first = limited.predict(pl.from_pandas(pumps)).row(0, named=True)
    assert (first["status"], first["p50"]) == ("learning", None)


def test_numbered_devices_stay_numbers_so_that_the_result_can_be_joined(fitted, pumps):
    numbered = pumps.assign(unit=pumps.device.str[-2:].astype(int) + 2**60).drop(columns="device")
    result = fitted.predict(numbered, device="unit")
    assert len(result.merge(numbered, left_on=["device", "age"], right_on=["unit", "age"])) == len(pumps)


def test_columns_may_be_numbered_or_hold_a_comma():
    frame = pd.DataFrame([[1, 0, 2.0], [1, 1, 2.5]])
    assert lifeleft.from_limit("2", fails_above=7).predict(frame, device=0, age=1).age.tolist() == [0, 1]
    frame.columns = ["device", "age", "vib, x"]
    assert len(lifeleft.from_limit("vib", fails_above=7).predict(frame, signals=frame.columns[2:])) == 2


def test_a_32_bit_number_is_the_decimal_that_was_written():
    written = [7.1, 0.003, 123456.7, 0.0, 1e-12, 16777216.0]
    frame = {"age": range(6), "vib": np.array(written, np.float32)}
    assert rows(frame)[-1] == [[each] for each in written]


def test_times_durations_and_other_types_of_column():
    times = pd.date_range("2026-03-29 00:00", periods=3, freq="h", tz="Europe/Berlin")  # clocks go forward
    values = {"vib": [Decimal("1.5"), None, Decimal(3)]}
    berlin = Notation(timezone="Europe/Berlin")
    assert rows(pd.DataFrame(values, times))[2] == [0, 2]
    assert rows(pd.DataFrame(values, times.tz_localize(None)))[2] == [0, 3]
    assert rows(pd.DataFrame(values, times.tz_localize(None)), notation=berlin)[2] == [0, 2]
    assert rows(pd.DataFrame(values | {"age": times - times[0]}), age_unit="min")[2] == [0, 120]
    days = [datetime.date(2026, 1, day) for day in (1, 2, 4)]
    assert rows(pl.DataFrame(values | {"date": days, "wave": [[1], [2], [3]]}), age_unit="d")[2:] == (
        [0, 3],
        ("vib",),
        [[1.5], [3]],
    )


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"age": [], "vib_rms": []}), "readings has no rows of data"),
        (pd.DataFrame([[1, 2, 3]], columns=["age", "vib_rms", "vib_rms"]), "two columns of the same name"),
        ({"age": [1, 2], "vib_rms": [1]}, 'has 2 rows, but fewer in "vib_rms"'),
        ({"age": [1, 2], "vib_rms": 1}, "should be a list or an array"),
        ({"age": [1, -2], "vib_rms": [1, 1]}, 'readings, row 1, column "age": "-2" is below zero'),
        ("absent.csv", "cannot read absent.csv"),
    ],
)
def test_a_bad_frame_is_explained(limited, frame, message):
    with pytest.raises(lifeleft.LifeleftError, match=message):
        limited.predict(frame)
