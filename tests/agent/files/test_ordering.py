import random

import pytest


def flagged(*flags, heading="broke"):
    return f"device,age,rms,{heading}\n" + "".join(
        f"{'ab'[row // 3]},{row % 3},{row},{flag}\n" for row, flag in enumerate(flags)
    )


def test_the_order_of_rows_changes_nothing(reader):
    rows = [f"pump-{device},{age},{device * age % 7}" for device in (2, 9, 10) for age in range(30)] + [
        "pump-2,5,99"
    ]
    expected = reader.rows("\n".join(["device,age,rms", *rows]))
    assert [row[0] for row in expected[::31]] == ["pump-2", "pump-9", "pump-10"]
    for seed in range(5):
        random.Random(seed).shuffle(rows)
        assert reader.rows("\n".join(["device,age,rms", *rows])) == expected


def test_two_values_at_one_age_are_both_kept_and_noted(reader):
    content = "device,age,rms\na,1,3\na,1,2\n"
    assert reader.rows(content) == [("a", 1, 2), ("a", 1, 3)]
    assert "with different values; kept both" in reader.notes(content)


def test_rows_without_an_age_or_a_value_are_rejected_and_noted(reader):
    content = "device,age,rms\na,1,2\na,,3\na,3,\na,4,5\n"
    assert reader.rows(content) == [("a", 1, 2), ("a", 4, 5)]
    assert 'line 3, column "age": no age' in reader.notes(content)
    assert "line 4: no value" in reader.notes(content)


def test_a_failure_without_a_value_keeps_its_age(reader):
    assert reader.rows("device,age,rms,failed\na,1,2,0\na,9,,1\n") == [("a", 1, 2), ("a", 9, None)]


@pytest.mark.parametrize(
    "flags",
    [
        "0,0,1,0,0,0",
        "1,1,1,0,0,0",
        ",,1,,,",
        "1,,,0,,",
        "0.0,0.0,1.0,0.0,0.0,0.0",
        "no,No,YES,n,n,n",
        "FALSE,FALSE,TRUE,FALSE,FALSE,FALSE",
        "running,ok,Failed,running,running,suspended",
        "F,F,F,S,S,S",
        "f,f,t,f,f,f",
    ],
)
def test_a_failure_is_flagged_on_the_last_row_or_on_all(reader, flags):
    history = reader.load(flagged(*flags.split(",")), failed="broke").history
    assert (history.failed.tolist(), history.starts.tolist(), history.columns) == (
        [True, False],
        [0, 3, 6],
        ("rms",),
    )


def test_who_failed_is_unknown_until_something_says(reader):
    assert reader.load("device,age,rms\na,1,2\n").history.failed is None
    assert reader.load("device,age,rms\na,1,2\n", failed="all").history.failed.tolist() == [True]
    assert reader.load(flagged(*"001000", heading="Failed")).history.failed.tolist() == [True, False]
    assert reader.load(flagged(*"000111", heading="censored"), failed="censored").history.failed.tolist() == [
        True,
        False,
    ]
    assert 'line 4, column "broke": "2" does not say' in reader.rejection(flagged(*"002000"), failed="broke")


def test_a_life_ends_at_its_first_flag(reader):
    content = flagged(*"011000")
    assert reader.load(content, failed="broke").history.starts.tolist() == [0, 2, 5]
    assert "skipped the rows after a failure (1 row)" in reader.notes(content, failed="broke")


def test_readings_after_a_failure_are_a_new_life_only_if_asked(reader):
    content = "device,age,rms,failed\na,0,1,0\na,5,2,1\na,6,1,0\na,9,2,0\n"
    assert 'line 3, column "failed": "1" says that "a" failed' in reader.rejection(content)
    assert reader.rows(content, split_lives=True) == [
        ("a", 0, 1),
        ("a", 5, 2),
        ("a (2)", 0, 1),
        ("a (2)", 3, 2),
    ]
    assert reader.load(content, split_lives=True).history.failed.tolist() == [True, False]


def test_two_lives_under_one_name_are_never_interleaved(reader):
    content = "device,age,rms\n" + "".join(f"a,{age},{age + life}\n" for life in (1, 2) for age in range(5))
    assert 'line 7, column "age": "0" starts the readings of "a" again' in reader.rejection(content)
    history = reader.load(content, split_lives=True).history
    assert (history.devices, history.values[:, 0].tolist()) == (
        ("a", "a (2)"),
        [1, 2, 3, 4, 5, 2, 3, 4, 5, 6],
    )


def test_a_life_that_has_just_begun_is_split_off_but_a_late_correction_is_no_new_life(reader):
    first = "device,age,rms\n" + "".join(f"a,{age},{age}\n" for age in range(5))
    assert reader.load(first + "a,0,0.1\n", split_lives=True).history.devices == ("a", "a (2)")
    assert "kept both" in reader.notes(first + "a,3,3.1\n")
