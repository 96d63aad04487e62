import gzip
import tracemalloc

import pytest

from lifeleft import limits
from lifeleft.sources import fast_paths, fields, routes
from tests.fixtures.messages import NOW, PLAIN, decode, decoder, reasons, values


def nested(depth):
    return '{"a":' * depth + "1" + "}" * depth


def wide(count):
    return {f"f{index}": 1 for index in range(count)}


@pytest.mark.parametrize(
    "build",
    [
        lambda: '{"a": 1}'.ljust(limits.PAYLOAD_BYTES + 1),
        lambda: gzip.compress(b" " * (10 * limits.PAYLOAD_BYTES), 1),
        lambda: nested(limits.NESTING + 1),
        lambda: nested(50_000),
        lambda: "[" * 400_000,
        lambda: "[" + "{}," * limits.ITEMS_IN_MESSAGE + "{}]",
        lambda: wide(limits.FIELDS_IN_READING + 1),
        lambda: [wide(101)] * (limits.VALUES_IN_MESSAGE // 100),
    ],
)
def test_past_a_limit_the_message_is_rejected_whole(build):
    out = decode(build())
    assert (out.readings, reasons(out)) == ([], ["too_large"])
    assert len(out.rejections[0].payload) <= 1024


def test_at_each_limit_the_message_is_read():
    assert values(decode('{"a": 1}'.ljust(limits.PAYLOAD_BYTES))) == {"a": 1}
    assert len(values(decode(nested(limits.NESTING)))) == 1
    assert len(values(decode(wide(limits.FIELDS_IN_READING)))) == limits.FIELDS_IN_READING
    assert len(values(decode({"x" * limits.NAME_LENGTH: 1, "a": [1] * limits.ARRAY_ITEMS}))) == 257


def test_a_waveform_or_a_long_name_costs_only_itself():
    message = {"rms": 1, "samples": [0] * 4096, "x" * 10_000: 2}
    out = decode(message)
    assert (values(out), reasons(out)) == ({"rms": 1}, ["too_large", "bad_name"])
    assert all(len(each.detail) < 300 for each in out.rejections)
    assert decode(message, PLAIN + 'skip = ["samples", "x*"]').rejections == []


@pytest.mark.parametrize("damage", [lambda raw: raw[:-9], lambda raw: raw + raw, lambda raw: raw[:12] + raw])
def test_damaged_gzip_is_rejected(damage):
    assert reasons(decode(damage(gzip.compress(b'{"a": 1}')))) == ["invalid_payload"]


def test_rejections_of_one_message_are_bounded():
    assert len(decode(dict.fromkeys(wide(1000), "NaN")).rejections) == limits.REJECTIONS_IN_MESSAGE


def test_ever_new_topics_names_and_words_do_not_grow_the_decoder(monkeypatch):
    monkeypatch.setattr(routes, "GENERATION_BYTES", 10_000)
    monkeypatch.setattr(fields, "_NAMES_REMEMBERED", 50)
    monkeypatch.setattr(fast_paths, "_MAX_REMEMBERED", 50)
    running = decoder(PLAIN)
    tracemalloc.start()
    try:
        for index in range(3000):
            # Long enough to stay out of the JSON parser's own cache of strings, which is bounded.
            name = f"{index:070}"
            assert decode({name: 1, "job": f"j{index % 200}"}, running, f"plant/{name}/data").readings
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 150_000


def test_a_topic_that_falls_silent_is_evicted_and_one_in_use_is_kept():
    running = decoder(PLAIN)
    for minute in range(10):
        for device in (f"passing-{minute}", "lasting"):
            decode({"a": 1}, running, f"plant/{device}/data", received=NOW + 60 * minute)
    kept = {topic.split("/")[1] for topic in running._routes.recent | running._routes.older}
    assert kept == {"passing-8", "passing-9", "lasting"}
