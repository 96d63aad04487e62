import gzip
import json

import pytest

from tests.fixtures.messages import PLAIN, SENT, decode, reasons, values

TEXT = '{"ts": 1773130500, "Öl": 2.5}'
TAGS = 'topic = "plant/{device}/data"\nrecords = "tags"\ntag = "id"\nvalues = "v"\nquality = "q"\n'


@pytest.mark.parametrize(
    "payload",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        TEXT.encode() + b"\0\0\0",
        TEXT.encode() + b"\r\n\0",
        TEXT.replace("Ö", "O\u0308"),
        TEXT.replace("Öl", " Öl "),
        TEXT.replace("2.5", '"\u00a02.50 "'),
        TEXT.replace("}", ', "note": "a raw\ttab, and nan"}'),
        json.dumps(TEXT),
        json.dumps([TEXT]),
        f"[[{TEXT}]]",
        gzip.compress(TEXT.encode(), mtime=0),
    ],
)
def test_spellings_of_one_message_agree(payload):
    out = decode(payload)
    assert (out.readings, out.rejections) == ([("pump", SENT, {"Öl": 2.5})], [])


def test_a_stray_byte_does_not_spoil_the_utf8_beside_it():
    assert values(decode('{"Öl": 1, "'.encode() + b'\xb0C": 2}')) == {"Öl": 1, "°C": 2}


@pytest.mark.parametrize(
    "token", ["NaN", "-Infinity", "nan", "-nan(ind)", "INF", "1e999", "9" * 5000, '"NaN"']
)
def test_a_value_that_is_not_finite_is_rejected_alone(token):
    out = decode(f'{{"a": {token}, "b": 1}}')
    assert (values(out), reasons(out)) == ({"b": 1}, ["not_finite"])


@pytest.mark.parametrize("payload", ['{"a": 1} x', '{"a": 1}{"a"', "{'a': 1}", "1 2", " ", '{"a": 2,5}'])
def test_malformed_json_is_rejected_whole(payload):
    out = decode(payload)
    assert (out.readings, reasons(out)) == ([], ["invalid_json"])


def test_the_rejection_says_where_the_json_breaks():
    assert "line 2, column 6" in decode('{"a": 1,\n"b": ?}').rejections[0].detail
    assert "cut short" in decode('{"a": 1, "b": 6').rejections[0].detail


@pytest.mark.parametrize("payload", ["", "42", "[1, 2]", "null", "[]", "{}", '"on"', '{"ts": 1773130500}'])
def test_a_message_without_named_numbers_is_counted(payload):
    out = decode(payload)
    assert (out.readings, reasons(out)) == ([], ["no_values"])


def test_unquoted_decimal_commas_are_read_when_asked_for():
    out = decode('{"a": 2,5, "b": [1,2], "c": ": 1,5"}', PLAIN + "decimal_comma = true")
    assert values(out) == {"a": 2.5, "b.0": 1, "b.1": 2}


@pytest.mark.parametrize(
    ("keys", "payload"),
    [
        ('time = "ts"', '{"ts": 1773130500, "a": 2}\n{"ts": 1773130499, "a": 1}\n'),
        ('time = "ts"', {"ts": [SENT, SENT - 1], "a": [2, 1]}),
        ('time = "ts"', [None, {"ts": SENT - 1, "a": 1}, {"ts": SENT, "a": 2}]),
        ('time = "m.t"', [{"m": {"t": SENT}, "a": 2}, {"m.t": SENT - 1, "a": 1}]),
        ('time = "0"\nfields.1.rename = "a"', [[SENT, 2], [SENT - 1, 1]]),
        ('time = "ts"\nrecords = "x.y"', {"ts": SENT, "x": [{"y": [{"a": 2}, {"ts": SENT - 1, "a": 1}]}]}),
    ],
)
def test_shapes_of_a_batch(keys, payload):
    out = decode(payload, f'topic = "plant/{{device}}/data"\n{keys}')
    assert out.readings == [("pump", SENT - 1, {"a": 1}), ("pump", SENT, {"a": 2})]


def test_columns_of_unequal_length_are_rejected():
    assert reasons(decode({"ts": [SENT, SENT - 1], "a": [2]})) == ["invalid_payload"]


def test_a_batch_without_times_keeps_every_reading_in_order():
    assert [each[2] for each in decode([{"a": 3}, {"a": 1}, {"a": 2}]).readings] == [
        {"a": 3},
        {"a": 1},
        {"a": 2},
    ]


def test_the_time_and_device_are_not_values_even_inside_them():
    source = 'topic = "all"\ndevice = "d.id"\ntime = "d.ts"\nvalues = "d"'
    assert decode({"d": {"id": 7, "ts": SENT, "a": 1}, "b": 2}, source, "all").readings == [
        ("7", SENT, {"a": 1})
    ]


@pytest.mark.parametrize(
    "name", ["", " ", "a\0b", "a\nb", "\ud800", "\uffff", "x" * 257, True, [1], {"a": 1}]
)
def test_a_bad_device_name_costs_only_its_own_reading(name):
    out = decode([{"id": name, "a": 1}, {"id": "fan\0\0", "a": 2}], 'topic = "all"\ndevice = "id"', "all")
    assert out.readings == [("fan", None, {"a": 2})]
    assert reasons(out) == ["no_device" if name == "" else "bad_name"]


def test_quality_is_compared_as_it_is_written():
    sent = {"a": True, "b": 192, "c": "Good", "d": None, "e": False, "f": 0, "g": 1, "h": "uncertain"}
    out = decode({"tags": [{"id": name, "v": 1, "q": quality} for name, quality in sent.items()]}, TAGS)
    assert (list(values(out)), reasons(out)) == (["a", "b", "c", "d"], ["bad_quality"] * 4)


def test_text_that_only_looks_like_json_is_text():
    out = decode({"tags": [{"id": "state", "v": "[offline]"}, {"id": "a", "v": 1}, {"v": 2}]}, TAGS)
    assert (values(out), reasons(out)) == ({"a": 1}, ["invalid_payload"])


def test_missing_records_are_explained():
    assert 'no records at "tags"' in decode({"a": 1}, TAGS).rejections[0].detail


@pytest.mark.parametrize("payload", ["2.5", '{"value": 2.5, "unit": "g"}'])
def test_the_topic_names_a_lone_value(payload):
    assert values(decode(payload, 'topic = "plant/{device}/{field}"', "plant/fan/rms")) == {"rms": 2.5}


def test_a_retained_batch_keeps_only_what_has_a_time():
    out = decode([{"ts": SENT, "a": 1}, {"a": 2}, {"ts": 5, "a": 3}], retained=True)
    assert out.readings == [("pump", SENT, {"a": 1})]
    assert reasons(out) == ["retained_without_time", "bad_clock"]


def test_a_preset_yields_to_the_users_keys_and_keeps_its_guards():
    source = 'preset = "tasmota"\ntopic = "hall/{device}/SENSOR"\nskip = "*.Humidity"'
    out = decode({"S": {"Id": "0316", "Humidity": 40, "Temperature": 21}}, source, "hall/oven/SENSOR")
    assert out.readings == [("oven", None, {"S.Temperature": 21})]


def test_a_device_in_the_topic_replaces_a_presets_way_of_naming():
    out = decode(
        {"values": [{"id": "a.b.c", "v": 1}]}, 'preset = "kepware"\ntopic = "kep/{device}"', "kep/mill"
    )
    assert out.readings == [("mill", None, {"a.b.c": 1})]
