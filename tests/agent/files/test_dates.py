import pytest

from lifeleft.errors import InputError
from lifeleft.files.history import read_history
from lifeleft.files.layout import Layout


def dated(*cells, heading="age"):
    return f"device;{heading};rms\n" + "".join(f"a;{cell};{row}.5\n" for row, cell in enumerate(cells))


def ages(reader, content, **options):
    return [row[1] for row in reader.rows(content, **options)]


@pytest.mark.parametrize(
    "cells",
    [
        ("2026-01-31", "2026-02-01 13:30"),
        ("2026-01-31T00:00:00Z", "2026-02-01T15:30:00.000+02:00"),
        ("2026-01-31 00:00:00 UTC", "2026-02-01 08:30:00 -0500"),
        ("2026-01-31 01:00 CET", "2026-02-01 13:30+00"),
        ("2026/01/31 00:00", "2026/2/1 13:30"),
        ("31/01/2026", "01/02/2026 13:30:00"),
        ("1/31/2026 12:00:00 AM", "2/1/2026 1:30 pm"),
        ("01.02.2026", "02.02.26 13:30:00,000"),
        ("31-Jan-26 00:00:00", "01-Feb-26 13:30:00"),
        ("January 31, 2026", "Sun, 1 Feb 2026 13:30"),
        ("2026年1月31日", "2026年2月1日 13:30"),
        ("1769817600", "1769952600"),
        ("1769817600000", "1769952600000"),
        ("46053", "46054.5625"),
        ("20260131000000", "20260201133000"),
    ],
    ids=lambda cells: cells[1],
)
def test_dates_become_hours_since_the_first_row(reader, cells):
    loaded = reader.load(dated(*cells, heading="timestamp"), age="timestamp")
    assert (loaded.history.ages.tolist(), loaded.age_unit, loaded.dated) == ([0, 37.5], "h", True)


def test_each_device_counts_from_its_own_first_row_even_an_empty_one(reader):
    content = "device,when,rms\nb,2026-01-09,3\na,2026-01-01,\na,2026-01-03,1\nb,2026-01-08,2\n"
    assert reader.rows(content, age_unit="d") == [("a", 2, 1), ("b", 0, 2), ("b", 1, 3)]
    assert 'age is counted in "cycles"' in reader.rejection(content, age_unit="cycles")


def test_an_open_order_of_day_and_month_is_asked_for(reader):
    content = dated("03/04/2026", "04/04/2026")
    message = (
        'line 2, column "age": "03/04/2026" could be 3 April or 4 March; pass --day-first or --month-first'
    )
    assert message in reader.rejection(content)
    assert ages(reader, content, day_first=True) == [0, 24]
    assert ages(reader, content, day_first=False) == [0, 31 * 24]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (
            ("13/01/2026", "01/14/2026"),
            'line 3, column "age": "01/14/2026" is not a real date, with the day first',
        ),
        (("2026-02-28", "2026-02-30"), "is not a real date"),
        (("2026-01-01", "2026-01-02", "soon"), "--date-format"),
        (("2026-01-01T00:00Z", "2026-01-02T00:00"), "--timezone"),
        (("10:00:00", "11:00:00"), "a time without a date"),
        (("5", "-1"), "below zero"),
    ],
)
def test_a_bad_date_or_age_is_rejected(reader, cells, cause):
    assert cause in reader.rejection(dated(*cells))


def test_a_time_that_could_be_a_day_number_is_asked_for(reader):
    content = dated("46053", "46055", heading="time")
    assert "--date-format none" in reader.rejection(content, age="time")
    assert ages(reader, content, age="time", date_format="none") == [46053, 46055]
    assert ages(reader, content, age="time", date_format="excel") == [0, 48]
    assert ages(reader, dated("46053", "46055", heading="hours"), age="hours") == [46053, 46055]
    assert "--date-format excel" in reader.notes(dated("46053", "46055"))


def test_a_pattern_reads_any_other_form(reader):
    assert ages(reader, dated("2026_031 00h", "2026_032 06h"), date_format="%Y_%j %Hh") == [0, 30]


def test_a_date_and_a_time_in_two_columns_are_joined(reader):
    content = "device,Date,Time,rms\na,2026-01-31,06:00,1\na,2026-01-31,18:30,2\n"
    assert ages(reader, content) == ages(reader, content, age="time") == [0, 12.5]


def test_a_zone_makes_hours_right_across_both_clock_changes(reader):
    spring = dated("2026-03-29 01:30", "2026-03-29 03:30")
    autumn = dated(
        *(f"2026-10-25 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00"))
    )
    assert ages(reader, spring, timezone="Europe/Berlin") == [0, 1]
    assert ages(reader, autumn, timezone="Europe/Berlin") == [0, 0.5, 1, 1.5, 2, 2.5]
    assert "Europe/Berlin" in reader.rejection(spring, timezone="Mars")


def test_a_clock_beside_the_age_is_no_signal(reader):
    content = "device,age,ts,time,rms\na,1,1769817600,2026-01-31T00:00:00Z,2\n"
    assert reader.load(content).history.columns == ("rms",)


def test_a_unit_of_time_in_the_heading_is_recorded_or_converted(reader):
    content = dated("1", "2", heading="Age (d)")
    assert (ages(reader, content), reader.load(content).age_unit) == ([1, 2], "d")
    assert ages(reader, content, age_unit="h") == [24, 48]


@pytest.mark.parametrize(
    ("last", "hours"),
    [
        ("2026-01-01T05:30:00+00:00", 5.5),
        ("2026-01-01T05:30:00+02:00", 3.5),
        ("2026-01-01T24:00:00+00:00", 24),
        ("2026-01-01 05:30:00.0000Z", 5.5),
        ("2026-02-30T05:30:00+00:00", None),
        ("2026-01-01T05:3é:00+00:00", None),
    ],
)
def test_a_time_that_only_looks_like_the_others_is_read_for_itself(tmp_path, last, hours):
    others = "a,2026-01-01T00:00:00+00:00,1\n" * 1000
    (path := tmp_path / "times.csv").write_text(f"device,age,x\n{others}a,{last},2", "utf-8")
    if hours is None:
        with pytest.raises(InputError, match="line 1002"):
            read_history(path, Layout())
    else:
        assert read_history(path, Layout()).history.ages.tolist() == [0, hours]
