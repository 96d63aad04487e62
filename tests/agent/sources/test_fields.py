import pytest

from tests.fixtures.messages import PLAIN, decode, reasons, values

BARE = 'topic = "plant/{device}/{field}"\nformat = "value"\n'


@pytest.mark.parametrize(
    ("rule", "sent", "expected"),
    [
        ("signed = 16", 65535, -1),
        ("signed = 16", 32767, 32767),
        ("signed = 16", -5, -5),
        ("signed = 16", 65536, "out_of_range"),
        ("signed = 16", 1.5, "out_of_range"),
        ("signed = 32", 2**31, -(2**31)),
        ("signed = 16, invalid = 32768", 32768, "invalid_value"),
        ("signed = 16, invalid = -32768", 32768, "invalid_value"),
        ("invalid = 850, scale = 0.1", "850", "invalid_value"),
        ("invalid = 85, scale = 0.1", 850, 85),
        ("scale = 1.8, offset = 32", 100, 212),
        ("scale = 0.1, max = 78.6", 786, 78.6),
        ("scale = 0.1, max = 78.6", 787, "out_of_range"),
        ("min = 0", -0.1, "out_of_range"),
        ("scale = 1e300", 1e300, "not_finite"),
        ("hex = true", "0x10", 16),
        ("hex = true", 10, "not_a_number"),
        ("words = { worn = 2 }", "worn", 2),
    ],
)
def test_a_rule_acts_on_its_own_field_only(rule, sent, expected):
    out = decode({"a": sent, "b": 65535}, PLAIN + f"fields.a = {{ {rule} }}")
    if isinstance(expected, str):
        assert (values(out), reasons(out)) == ({"b": 65535}, [expected])
        assert "'a'" in out.rejections[0].detail
    else:
        assert (values(out), reasons(out)) == ({"a": expected, "b": 65535}, [])


def test_an_exact_rule_goes_over_a_pattern():
    source = PLAIN + 'fields.t1 = { scale = 2, rename = "oil" }\nfields."t*" = { scale = 10, offset = 1 }'
    assert values(decode({"t1": 1, "t2": 1}, source)) == {"oil": 3, "t2": 11}


def test_only_takes_either_name_and_only_the_star_is_special():
    source = PLAIN + 'only = ["oil", "p[1]", "v*"]\nskip = "vx"\nfields.t.rename = "oil"'
    out = decode({"t": 1, "p[1]": 2, "p1": 3, "vx": 4, "vy": 5, "z": float("nan")}, source)
    assert (values(out), reasons(out)) == ({"oil": 1, "p[1]": 2, "vy": 5}, [])


def test_a_mistyped_only_explains_itself():
    assert "only or skip drops 'vib'" in decode({"vib": 1}, PLAIN + 'only = "vibb"').rejections[0].detail


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ("+3.5", 3.5, 3.5),
        ('"3.5"', 3.5, 3.5),
        ("7\0", 7, 7),
        ("\u22122.5E-1", -0.25, -0.25),
        (".5", 0.5, 0.5),
        ("0.125", 0.125, 0.125),
        ("TRUE", 1, 1),
        ("47,25", None, 47.25),
        ("1,480", None, 1.48),
        ("1.480", 1.48, None),
        ("1.480,5", None, 1480.5),
        ("1,480.5", 1480.5, 1480.5),
        ("1\u202f480,5", None, 1480.5),
        ("1'480.125", 1480.125, 1480.125),
        *((text, None, None) for text in ("1_000", "0x10", "1,2,3", "3.2 mm/s", "12 34", "None", "1.4.2")),
    ],
)
def test_bare_numbers_are_read_or_rejected_but_never_guessed(text, with_point, with_comma):
    for setting, expected in (("false", with_point), ("true", with_comma)):
        out = decode(text, BARE + f"decimal_comma = {setting}", "plant/fan/rms")
        assert out.readings == ([] if expected is None else [("fan", None, {"rms": expected})])
        assert reasons(out) == (["not_a_number"] if expected is None else [])


def test_a_comma_names_the_setting_that_resolves_it():
    assert "decimal_comma = true" in decode({"a": "47,25"}).rejections[0].detail
