"""The compiled scanners take the usual messages, and always agree with the general decoder.

`invariants.check` compares the two as well, for every property test and for the fuzzer.
"""

import json
import random
import struct
from datetime import UTC, datetime, timedelta

import pytest

from lifeleft.mqtt.messages import RETAINED
from lifeleft.sources.scanning import scanner
from lifeleft.sources.sparkplug import births
from tests.fixtures import sparkplug
from tests.fixtures.messages import NOW, PLAIN, SENT, TOPIC
from tests.fixtures.scanning import BothPaths
from tests.fixtures.sparkplug import MILLISECONDS, metric, payload

VALUE = 'topic = "{device}/{field}"\nformat = "value"'
SPARKPLUG = 'format = "sparkplug"\nrebirth = true\nskip = ["x"]'


def on(topic, *payloads):
    return [(topic, each if isinstance(each, bytes) else each.encode(), 0, 0) for each in payloads]


@pytest.mark.parametrize(
    ("source", "topic", "sent"),
    [
        (PLAIN, TOPIC, '{"ts":1773130500,"a":2.41}'),
        (PLAIN, TOPIC, '{\r\n\t"a": -1e-3, "ts": 1773130500250 ,"other": 7 }\n'),
        (PLAIN, TOPIC, '{"ts":"2026-03-10T09:15:00.25+01:00","a":0.30000000000000004}'),
        (
            PLAIN,
            TOPIC,
            '{"ts":"2026-03-10 08:15:00","a":{"b":"2.5","ts":1},"state":"läuft","on":true,"b":null}',
        ),
        (PLAIN + 'skip = ["id"]', TOPIC, '{"id":"8f3e","a":1}'),
        ('topic = "all"\ndevice = "id"', "all", '{"id":"Pump 7 ","a":1}'),
        (VALUE, "fan/a", " 2.41\n"),
    ],
)
def test_the_usual_messages_are_scanned(source, topic, sent):
    assert BothPaths(source).check(on(topic, sent, sent)) == 2


def test_numbers_are_read_to_the_last_bit():
    chance, texts = random.Random(0), []
    for _ in range(4000):
        number = chance.uniform(-1, 1) * 10.0 ** chance.randint(-4, 15)
        digits = str(chance.randrange(10 ** chance.randint(1, 18)))
        power_of_two = 2.0 ** chance.randint(-8, 40) * (1 + chance.randint(-2, 2) * 2.0**-53)
        texts += [
            repr(number),
            f"{number:.18g}",
            f"{digits}e{chance.randint(-22, 3)}",
            f"{power_of_two:.18g}",
        ]
    assert BothPaths(VALUE).check(on("fan/a", *texts)) > 0.8 * len(texts)


def test_times_are_read_to_the_last_bit():
    chance, payloads = random.Random(0), []
    for _ in range(3000):
        moment = datetime.fromtimestamp(SENT, UTC) - timedelta(seconds=chance.uniform(0, 8e8))
        text = f"{moment:%Y-%m-%dT%H:%M:%S.%f}123"[: chance.choice([19, 21, 23, 26, 29])]
        text += chance.choice(["", "Z", "+05:30", "-11:00"])
        place = chance.randrange(3 * len(text))
        text = text[:place] + chance.choice("0123569 :") + text[place + 1 :] if place < len(text) else text
        payloads.append(json.dumps({"ts": text, "a": 1}))
    assert BothPaths(PLAIN).check(on(TOPIC, *payloads)) > 0.6 * len(payloads)
    assert 0 < BothPaths(PLAIN + 'timezone = "Asia/Tokyo"').check(on(TOPIC, *payloads[:200])) < 150


_KEYS = [
    '"a"',
    '"b"',
    '"a.b"',
    '"ts"',
    '"id"',
    '"x"',
    '"r"',
    '""',
    '" a"',
    r'"\u0061"',
    '"é"',
    '"value"',
    '"0"',
]
_LEAVES = (
    '0 -0 -0.0 1 2.5 1e3 1E+400 01 1. .5 - 1e true false null tru nulll NaN Infinity [] [1] {} "" "7" '
    '"-0" "1,5" "1.500" "on" "true" "nan" ">5" "é" "\\n" 1773130500 1773130500250 1773139999 "1773130500" '
    '20260310081500 "2026-03-10T08:15:00Z" "2026-02-29T08:15:00Z" 123456789012345678901'
).split()


def _object(chance, depth=0):
    def value():
        if depth < 6 and chance.random() < 0.2:
            return _object(chance, depth + 1)
        return chance.choice(_LEAVES) if chance.random() < 0.5 else chance.choice(["1", "2.5", "1773130500"])

    keys = chance.choices(_KEYS[: chance.choice([6, 13])], k=chance.randint(1, 3))
    return "{" + ",".join(f"{key}{chance.choice([':', ' : '])}{value()}" for key in keys) + "}"


def _damaged(chance, raw):
    place = chance.randrange(len(raw) * 8)
    pasted = chance.choice([b"", chance.randbytes(1), bytes([chance.choice(b'{}",: \0')])])
    return raw[:place] + pasted + raw[place + chance.randint(0, 1) :] if place < len(raw) else raw


@pytest.mark.parametrize(
    "source",
    [
        PLAIN,
        PLAIN + 'skip = ["x*"]\nfields.r.scale = 0.1\ndecimal_comma = true\nclock_tolerance = "1s"',
        PLAIN + 'device = "id"\nonly = ["a*", "b"]',
    ],
)
def test_any_mix_of_json_reads_as_in_the_general_decoder(source):
    chance, both, scanned = random.Random(0), BothPaths(source, VALUE), 0
    for _ in range(150):
        batch = []
        for _ in range(30):
            topic = chance.choice([TOPIC, TOPIC, "plant/fan/data", "plant/ /data", "fan/a", "fan/c", "x"])
            text = _object(chance) if "plant" in topic else chance.choice(_LEAVES)
            text = text.replace("{", '{"id":"p",', "device" in source and chance.random() < 0.7)
            batch.append((topic, _damaged(chance, text.encode()), 0, RETAINED * (chance.random() < 0.05)))
        scanned += both.check(batch)
    assert scanned > 300


def test_what_the_scanner_remembers_is_bounded(monkeypatch):
    monkeypatch.setattr(scanner, "MOST_BYTES", 50_000)
    both = BothPaths(PLAIN)
    for batch in range(20):
        assert (
            both.check([each for at in range(100) for each in on(f"plant/{batch}-{at}/data", '{"a":1}')])
            == 100
        )
        assert len(both.scanner.names) < 600
    for hours in (2, 4):
        both.check(on(TOPIC, '{"a":1}'), NOW + 3600 * hours)
    assert len(both.scanner.names) < 10
    remarks = on(TOPIC, *(f'{{"a":1,"note":"no. {number}"}}' for number in range(500)))
    assert 0 < both.check(remarks) < 250
    assert len(both.scanner.names) < 250


def _birth(chance, seq):
    aliases = chance.choice([(1, 2, 3), (1, 2, 3), (2, 1, 3)])
    types = chance.choice([(9, 2, 11), (10, 7, 3), (4, 5, 13)])
    declared = (
        metric(name=name, alias=alias, datatype=kind)
        for name, alias, kind in zip("abx", aliases, types, strict=True)
    )
    return payload(*declared, time=MILLISECONDS - chance.randint(0, 3), seq=seq)


def _metric(chance, place):
    name = (
        {"alias": place + 1} if chance.random() < 0.7 else {"name": chance.choice(["a", "b", "x", "c", " a"])}
    )
    single = struct.unpack("f", struct.pack("f", chance.uniform(-1, 1) * 10 ** chance.randint(-7, 8)))[0]
    values = [
        {"float": single},
        {"float": round(single, 2)},
        {"double": chance.gauss(0, 1e3)},
        {"bool": True},
    ]
    values += [{"int": chance.getrandbits(chance.choice([7, 16, 32]))}, {"long": chance.getrandbits(64)}]
    odd = [
        {"text": "on"},
        {"text": ">5"},
        {"text": "7"},
        {"null": 1},
        {"null": 0},
        {"historical": 1},
        {"transient": 1},
    ]
    odd += [
        {"quality": 192},
        {"quality": 0},
        {"datatype": 1},
        {"datatype": 8},
        {"double": float("inf")},
        {"alias": 9},
    ]
    odd += [{"time": MILLISECONDS}, {"time": MILLISECONDS - 5}, {"time": 7}, {"bytes": b"x"}, {"float": -0.0}]
    return metric(**name | chance.choice(values) | (chance.choice(odd) if chance.random() < 0.15 else {}))


@pytest.mark.parametrize("is_cramped", [False, True])
def test_any_mix_of_sparkplug_reads_as_in_the_general_decoder(monkeypatch, is_cramped):
    if is_cramped:
        monkeypatch.setattr(births, "MAX_BYTES", 8000)
        monkeypatch.setattr(scanner, "MOST_BYTES", 20_000)
    chance, both, scanned, numbers = random.Random(0), BothPaths(SPARKPLUG, PLAIN), 0, {"m": 0, "n": 250}
    for second in range(200):
        batch = []
        for _ in range(25):
            node, device = chance.choice("mn"), chance.choice(["", "/d", "/e"])
            kind = chance.choices(["DATA", "BIRTH", "DEATH", "CMD"], [90, 7, 1, 1])[0]
            numbers[node] += kind != "CMD" and chance.choices([1, 0, 3], [200, 1, 1])[0]
            metrics = [_metric(chance, place) for place in range(chance.randint(1, 3))]
            sent = payload(*metrics, time=MILLISECONDS - chance.randint(0, 1), seq=numbers[node] % 256)
            sent = _birth(chance, numbers[node] % 256) if kind == "BIRTH" else sent
            sent = _damaged(chance, sent) if chance.random() < 0.2 else sent
            batch += on(f"spBv1.0/g/{'D' if device else 'N'}{kind}/{node}{device}", sent)
            batch += on(TOPIC, '{"a":1}', "[]")[: chance.choice([0, 0, 0, 2])]
        scanned += both.check(batch, NOW + 3 * second) - sum(each[1] == b'{"a":1}' for each in batch)
    assert scanned > 200


def test_usual_sparkplug_data_is_scanned_and_a_gap_is_still_noticed():
    both = BothPaths(SPARKPLUG)
    both.check(on("spBv1.0/g/NBIRTH/n", payload(metric(name="a", alias=1, datatype=sparkplug.FLOAT), seq=0)))
    data = [payload(metric(alias=1, float=2.41, quality=192), seq=number % 256) for number in range(1, 400)]
    assert both.check(on("spBv1.0/g/NDATA/n", *data[:300])) == 300
    assert both.check(on("spBv1.0/g/NDATA/n", *data[301:303])) == 0
    assert both.check(on("spBv1.0/g/NDATA/n", *data[303:]), NOW + 5) == len(data) - 304
