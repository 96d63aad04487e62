import itertools
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from lifeleft.config.topic_pattern import disjoint
from lifeleft.sources import decoder as decoder_module
from lifeleft.sources.decoded import Decoded
from tests.fixtures.messages import NOW, PLAIN, TOPIC, decode, decoder, reasons
from tests.fixtures.tools import ROOT


@pytest.mark.parametrize(
    ("pattern", "subscription", "topic", "device", "field"),
    [
        ("a/{device}/#", "a/+/#", "a/x", "x", "v"),
        ("a/+/{device}/data", "a/+/+/data", "a//x/data", "x", "v"),
        ("a/{device}/{device}/data", "a/+/+/data", "a/line/x/data", "line/x", "v"),
        ("a/{device}", "a/#", "a/hall/x", "hall/x", "v"),
        ("{device}", "+", "x", "x", "v"),
        ("a/{device...}/data", "a/#", "a/p/q/r/data", "p/q/r", "v"),
        ("a/{device}/{field...}", "a/+/#", "a/x/m/n", "x", "m.n.v"),
        ("a/pump-{device}.json", "a/+", "a/pump-7.json", "7", "v"),
    ],
)
def test_placeholders(pattern, subscription, topic, device, field):
    running = decoder(f'topic = "{pattern}"')
    assert running.subscriptions == [subscription]
    assert decode({"v": 1}, running, topic).readings == [(device, None, {field: 1})]


@pytest.mark.parametrize("topic", ["plant/a/b/data", "plant/a", "Plant/a/data", "plant/a/data/"])
def test_an_unmatched_topic_names_the_patterns(topic):
    out = decode({"v": 1}, topic=topic)
    assert reasons(out) == ["no_source"]
    assert "plant/{device}/data" in out.rejections[0].detail


def test_a_wildcard_does_not_match_the_brokers_own_topics():
    assert reasons(decode({"v": 1}, 'topic = "{device}/data"', "$SYS/data")) == ["no_source"]


def test_an_empty_level_is_no_device():
    assert reasons(decode({"v": 1}, topic="plant//data")) == ["bad_name"]


def test_overlapping_sources_read_a_message_once():
    running = decoder('topic = "plant/{device}"', PLAIN, 'topic = "plant/{device}/{field}"')
    assert running.subscriptions == ["plant/#"]
    assert decode({"v": 1}, running).readings == [("pump", None, {"v": 1})]


def test_an_ignored_topic_is_left_to_the_next_source_or_ignored():
    running = decoder('preset = "zigbee2mqtt"', 'topic = "zigbee2mqtt/bridge/{device}/load"')
    assert decode({"v": 1}, running, "zigbee2mqtt/bridge/x/load").readings == [("x", None, {"v": 1})]
    for topic in ("zigbee2mqtt/bridge/state", "zigbee2mqtt/hall/x/set", "zigbee2mqtt/x/availability"):
        assert decode({"v": 1}, running, topic) == Decoded()


FILTERS = st.builds(
    lambda levels, tail: "/".join(levels + tail),
    st.lists(st.sampled_from(["a", "b", "+"]), min_size=1, max_size=3),
    st.sampled_from([[], ["#"]]),
)


@given(st.lists(FILTERS, max_size=4))
def test_subscriptions_deliver_each_wanted_topic_exactly_once(wanted):
    subscriptions = disjoint(wanted)
    for depth in range(1, 5):
        for topic in map("/".join, itertools.product("abc", repeat=depth)):
            copies = sum(topic_matches_sub(each, topic) for each in subscriptions)
            assert any(topic_matches_sub(each, topic) for each in wanted) <= copies <= 1


def test_subscriptions_that_do_not_overlap_stay_narrow():
    assert sorted(disjoint(["a/+/x", "a/+/y", "a/+/x", "$b/c", "+/c"])) == ["$b/c", "+/c", "a/+/x", "a/+/y"]


def test_a_bug_in_a_format_is_a_rejection(monkeypatch):
    monkeypatch.setitem(decoder_module._READERS, "json", lambda _: 1 / 0)
    out = Decoded()
    decoder(PLAIN).decode(TOPIC, b"[]", NOW, False, out)
    assert reasons(out) == ["decoder_error"]


def test_protobuf_is_imported_only_for_sparkplug():
    program = f"from tests.fixtures.messages import decoder; decoder({PLAIN!r}); "
    program += "import sys; print('google.protobuf' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT) == b"False\n"
