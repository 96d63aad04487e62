"""Line protocol, SenML and OPC UA, beyond what cases.jsonl holds."""

import gzip
import json

import pytest

from tests.fixtures.messages import SENT, decode, reasons, values

INFLUX, SENML, OPCUA = (f'topic = "in"\nformat = "{name}"\n' for name in ("influx", "senml", "opcua"))


def test_a_bad_line_or_field_spares_the_others():
    lines = [
        "# a comment",
        "m,device=a x=1,y=1.2.3,z=NaN",
        "",
        "m,device=a",
        'm,device=b s="78",x=-2i 1773130500',
    ]
    out = decode("\r\n".join(lines), INFLUX, "in")
    assert out.readings == [("b", SENT, {"x": -2}), ("a", None, {"x": 1})]
    assert reasons(out) == ["not_a_number", "not_finite", "invalid_payload"]


def test_a_field_called_value_takes_its_measurements_name():
    assert values(decode("oil,device=a value=1\nrms,device=a value=2", INFLUX, "in")) == {"oil": 1, "rms": 2}


def test_a_tag_can_tell_two_sensors_of_one_device_apart():
    out = decode(
        "m,unit=a,end=de rms=1\nm,unit=a,end=nde rms=2", INFLUX + 'device = "unit"\ntag = "end"', "in"
    )
    assert out.readings == [("a", None, {"de.rms": 1, "nde.rms": 2})]


def test_a_point_without_the_device_tag_names_it():
    assert 'nothing at "device"' in decode("m,host=gw x=1", INFLUX, "in").rejections[0].detail


def test_senml_takes_the_device_from_the_topic_if_it_is_there():
    pack = [{"bn": "motor/", "n": "hours", "bs": 100, "s": 5}, {"n": "rms", "v": "x"}]
    out = decode(pack, 'topic = "s/{device}"\nformat = "senml"', "s/fan")
    assert (out.readings, reasons(out)) == ([("fan", None, {"motor/hours": 105})], ["invalid_payload"])


@pytest.mark.parametrize("second", [5, {"bver": 11}, {"n": 5, "v": 1}, {"t": "soon"}, {"x_": 1}])
def test_a_malformed_senml_pack_is_rejected_whole(second):
    out = decode([{"n": "a:x", "v": 1}, second], SENML, "in")
    assert (out.readings, reasons(out)) == ([], ["invalid_payload"])


def test_a_retained_senml_time_cannot_count_from_now():
    out = decode([{"n": "a:x", "t": -5, "v": 1}], SENML, "in", retained=True)
    assert (out.readings, reasons(out)) == ([], ["retained_without_time"])


def network(payload, **header):
    data_set = {"DataSetWriterId": 3, "Timestamp": "2026-03-10T08:15:00Z", "Payload": payload, **header}
    return {"MessageType": "ua-data", "PublisherId": "cell", "Messages": [data_set]}


def test_opcua_fields_in_every_encoding():
    fields = {
        "a": {"UaType": 11, "Value": 1},
        "b": {"Value": {"Type": "Double", "Body": 2}, "StatusCode": {"Symbol": "GoodClamped"}},
        "ns=2;s=c": {"Value": [3, 4], "StatusCode": 0x00960000},
        "d": {"Value": {"x": 5}},
        "serial": {"Type": 12, "Body": "1234"},
        "e": {"Value": 0, "Status": {"Code": 0x80310000}},
    }
    out = decode(gzip.compress(json.dumps([network(fields)]).encode()), OPCUA, "in")
    assert out.readings == [("cell/3", SENT, {"a": 1, "b": 2, "c.0": 3, "c.1": 4, "d.x": 5})]
    assert reasons(out) == ["bad_quality"]


@pytest.mark.parametrize(("status", "kept"), [(0, "ab"), (0x40000000, "b"), (0x8000, ""), ("BadTimeout", "")])
def test_the_status_of_a_data_set_covers_fields_that_have_none(status, kept):
    out = decode(network({"a": 1, "b": {"Value": 2}}, Status=status), OPCUA, "in")
    assert "".join(name for _, _, found in out.readings for name in found) == kept
    assert reasons(out) == ["bad_quality"] * (2 - len(kept))


def test_opcua_metadata_is_not_rejected():
    out = decode({"MessageType": "ua-metadata", "MetaData": {"Fields": [{"BuiltInType": 11}]}}, OPCUA, "in")
    assert (out.readings, out.rejections) == ([], [])


def test_opcua_without_headers_is_named_by_its_topic():
    out = decode({"Torque": 1.5}, 'topic = "ua/{device}"\nformat = "opcua"', "ua/robot")
    assert out.readings == [("robot", None, {"Torque": 1.5})]
