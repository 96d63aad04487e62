"""What must hold whatever arrives. Shared by the property tests and the fuzzer."""

import json
import math

from lifeleft.limits import NAME_LENGTH
from lifeleft.mqtt.messages import RETAINED
from lifeleft.rejections import REASONS
from lifeleft.sources.decoded import Decoded
from lifeleft.sources.times import EARLIEST
from tests.fixtures.messages import NOW, PLAIN, TOPIC, decode, decoder
from tests.fixtures.scanning import BothPaths, general_decoder

RULES = 'fields.a = { signed = 16, scale = 0.1, invalid = 7, min = -5 }\nfields."h*".hex = true\n'
SLICES = "[fields.hx.slices]\nf = { bytes = [3, 2, 1, 0], float = true }\ns.bytes = 0\n[fields.hx]\n"
TARGETS = [
    (PLAIN, TOPIC),
    (PLAIN + RULES + 'timezone = "Europe/Berlin"\ndecimal_comma = true', TOPIC),
    ('topic = "all"\ndevice = "id"\ntime = "ts"', "all"),
    ('topic = "{device}/{field}"\ntime = "0"\ntime_format = "%d/%m/%Y %H:%M"', "fan/a"),
    ('topic = "{device}/{field}"\nformat = "value"', "fan/a"),
    ('topic = "{device}/{field}"\nformat = "value"\ndecimal_comma = true\n' + RULES, "fan/a"),
    ('preset = "kepware"', "iotgateway"),
    ('preset = "thingsboard"', "v1/gateway/telemetry"),
    ('preset = "telegraf"', "telegraf/x"),
    ('preset = "node-red"\ntopic = "x"\ntime = "payload.ts"', "x"),
    ('preset = "ifm"\ntopic = "{device}"', "x"),
    ('topic = "{device}"\n' + SLICES, "x"),
    ('topic = "{device}/{field}"\nformat = "value"\n' + SLICES.replace("hx", "a") + 'packed = "raw"', "x/a"),
    ('topic = "all"\ndevice = "{id}/{a}"\norigin = "q"', "all"),
    ('format = "siemens"', "ie/m/j/simatic/v1/s7c1/dp"),
    ('format = "siemens"', "ie/d/j/simatic/v1/s7c1/dp/r/extruder-1/default"),
    *((f'topic = "x"\nformat = "{name}"\nidentity = "full"', "x") for name in ("senml", "opcua")),
    *((f'topic = "x"\nformat = "{name}"', "x") for name in ("influx", "senml", "opcua")),
    *(
        ('format = "sparkplug"\nrebirth = true', f"spBv1.0/g/{rest}")
        for rest in ("NBIRTH/n", "DBIRTH/n/d", "NDATA/n", "DDATA/n/d", "DDEATH/n/d", "NDEATH/n")
    ),
]
_RUNNING = {source: decoder(source) for source, _ in TARGETS}


def check(payload, source, topic, retained=False):
    """The decoders live on between calls, so that births and caches are in play."""
    running = _RUNNING[source]
    out = decode(payload, running, topic, retained=retained)
    for device, time, values in out.readings:
        assert time is None or (type(time) is float and EARLIEST <= time <= NOW + 600)
        assert time or not retained
        assert values
        assert all(type(value) is float and math.isfinite(value) for value in values.values())
        for name in (device, *values):
            assert 0 < len(name) <= NAME_LENGTH
            assert b"\0" not in name.encode()
    times = [time or math.inf for _, time, _ in out.readings]
    assert times == sorted(times)
    for rejection in out.rejections:
        assert rejection.reason in REASONS
        assert rejection.detail.isprintable()
        assert len(rejection.detail) < 2000
    assert out != Decoded() or any(name in source for name in ("sparkplug", "opcua", "siemens"))
    if running.memory_changed:
        json.loads(running.memory())
    if source in _SCANNED:
        _SCANNED[source].check([(topic, payload, 0, retained * RETAINED)])
    if not retained and "sparkplug" not in source:
        assert out == decode(payload, _GENERAL[source], topic), "a fast path differs from its format"


_GENERAL = {source: general_decoder(source) for source in _RUNNING}
_SCANNED = {source: BothPaths(source) for source, running in _RUNNING.items() if running.can_be_scanned}
