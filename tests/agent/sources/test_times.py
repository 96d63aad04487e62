from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.fixtures.messages import NOW, PLAIN, SENT, decode, reasons

BERLIN = PLAIN + 'timezone = "Europe/Berlin"\n'
AUTUMN = datetime.fromisoformat("2026-10-25T01:00:00Z").timestamp()  # 03:00 becomes 02:00


def time_of(sent, source=PLAIN, received=NOW):
    out = decode({"ts": sent, "a": 1}, source, received=received)
    ((_, time, values),) = out.readings
    assert values == {"a": 1}
    assert (time is None) == bool(out.rejections)
    return reasons(out)[0] if time is None else time


@pytest.mark.parametrize("power", [0, 3, 6, 9])
@pytest.mark.parametrize("written", [int, float, str])
def test_the_unit_of_an_epoch_follows_from_its_size(power, written):
    assert time_of(written(int(SENT) * 10**power)) == SENT


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-10T08:15:00Z",
        "2026-03-10t08:15:00z",
        " 2026-03-10 08:15:00+00 ",
        "2026-03-10T08:15Z",
        "2026-03-10T03:15:00-05:00",
        "2026-03-10T13:45:00+0530",
        "2026-03-10T13:45:00+5:30",
        "2026-03-10 10:15:00 +02:00",
        "2026-03-10 08:15:00 UTC",
        "2026-03-10 10:15:00 GMT+2",
        "2026-03-10 10:15:00.000 +0200 EET",
        "2026-03-10T10:15:00+02:00[Europe/Kyiv]",
        "20260310T081500Z",
        "Tue, 10 Mar 2026 08:15:00 GMT",
        "Tue Mar 10 2026 03:15:00 GMT-0500 (Central Daylight Time)",
        "/Date(1773130500000+0100)/",
        # Without a zone, and so in Berlin's.
        "2026-03-10T09:15:00",
        "2026/3/10 9:15:00 AM",
        "10.03.2026, 09:15:00",
        "DT#2026-03-10-09:15:00",
        "20260310091500",
        20260310091500,
    ],
)
def test_spellings_of_one_moment(text):
    assert time_of(text, BERLIN) == SENT


@pytest.mark.parametrize(
    "sent", ["2026-03-10T08:15:00.123456789Z", "2026-03-10 08:15:00,1234567 UTC", 1773130500123456789]
)
def test_fractions_are_cut_to_microseconds(sent):
    assert time_of(sent) == SENT + 0.123456


@pytest.mark.parametrize(
    "sent", ["03/04/2026 08:15", "2026-03-10 08:15:00 CST", "2026-02-30", "soon", True, {}]
)
def test_an_unreadable_or_ambiguous_time_is_not_guessed(sent):
    assert time_of(sent) == "bad_time"


def test_time_format_resolves_day_and_month():
    assert time_of("10/03/2026 09:15", BERLIN + 'time_format = "%d/%m/%Y %H:%M"') == SENT


@pytest.mark.parametrize(
    "sent", [0, -1, 86_400, "2000-01-01T00:00:09Z", NOW + 601, 4294967295, 1e300, float("nan"), "9999-12-31"]
)
def test_an_implausible_clock_gives_way_to_the_time_of_arrival(sent):
    assert time_of(sent) == "bad_clock"


def test_the_tolerance_can_be_set():
    assert time_of(NOW + 600) == NOW + 600
    assert time_of(NOW + 3000, PLAIN + 'clock_tolerance = "1h"') == NOW + 3000


def test_a_local_time_in_the_future_suggests_the_zone():
    assert "set timezone" in decode({"ts": "2026-03-10T09:15:00", "a": 1}).rejections[0].detail


def local(seconds):
    return datetime.fromtimestamp(seconds, ZoneInfo("Europe/Berlin")).strftime("%Y-%m-%dT%H:%M:%S")


@pytest.mark.parametrize("change", [AUTUMN, datetime.fromisoformat("2026-03-29T01:00:00Z").timestamp()])
@pytest.mark.parametrize("delay", [-120, 2, 1500])
def test_live_local_times_run_on_through_a_clock_change(change, delay):
    for sent in range(int(change) - 7200, int(change) + 7200, 300):
        assert time_of(local(sent), BERLIN, sent + delay) == sent


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "minutes",
    [range(-120, 121, 10), range(-120, 121, 60), range(-80, -10, 10), range(10, 90, 10), range(-50, 51, 10)],
)
def test_a_stored_batch_is_placed_on_both_sides_of_the_repeated_hour(minutes, order):
    sent = [AUTUMN + 60 * minute for minute in minutes]
    batch = [{"ts": local(time), "a": time} for time in sent[::order]]
    assert decode(batch, BERLIN, received=AUTUMN + 86400).readings == [("pump", t, {"a": t}) for t in sent]
