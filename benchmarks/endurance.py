"""The long runs: fifty kills, and ten million readings from devices that come and go, or that stay."""

from collections.abc import Iterator

from benchmarks.harness import TREND, Harness, harness, scratch
from benchmarks.load import plant, publish, usual_plant
from benchmarks.measure import Row, resident_bytes
from tests.fixtures import kills

_DEVICES, _READINGS_EACH, _WAVES = 500, 600, 34


def kill_rows(_: int) -> Iterator[Row]:
    messages = kills.script(100_000, seed=2)
    with scratch() as folder:
        calm, rough = (kills.run(folder / str(count), messages, count, seed=2) for count in (0, 50))
    for what, ours, expected in (
        ("beliefs, bit for bit,", rough.beliefs, calm.beliefs),
        ("counts of readings", rough.readings, calm.readings),
        ("alert topics whose ids and states are", rough.alerts, calm.alerts),
    ):
        same = sum(ours.get(key) == value for key, value in expected.items())
        yield Row(
            f"50 kills in 100,000 messages: {what} as in an undisturbed run",
            f"{same} of {len(ours.keys() | expected.keys())}",
            target="all",
        )
    yield Row("Messages that the broker sent again after they were committed", f"{rough.resent:,}")


def _state_bytes(running: Harness) -> int:
    return sum(file.stat().st_size for file in (running.agent.folder / "state").iterdir())


def staying_rows(_: int, devices: int = 200, parts: int = 8) -> Iterator[Row]:
    """Devices that stay for ever, so that only thinning bounds their history."""
    sizes, rounds = [], 2500
    with harness(TREND, assets=devices) as running:
        for part in range(parts):
            running.feed(usual_plant(devices, range(part * rounds, (part + 1) * rounds), 70 / parts / rounds))
            sizes.append(_state_bytes(running))
    yield Row(
        f"Soak of {running.readings:,} readings, {devices} devices that stay: disk after each part",
        ", ".join(f"{size / 1e6:.0f}" for size in sizes) + " MB",
    )


def soak_rows(_: int) -> Iterator[Row]:
    """Each wave of devices wears into its alerts, and is forgotten once the next wave has reported."""
    memory, disk = [], []
    with harness() as running:
        for wave in range(_WAVES):
            running.feed(plant(_DEVICES, range(_READINGS_EACH), 0.15, first_device=wave * _DEVICES))
            gone = range(max(wave - 1, 0) * _DEVICES, wave * _DEVICES)
            publish(
                running.broker.port,
                ((b"lifeleft/wear/pump-%d/event" % number, b'{"event":"forget"}') for number in gone),
            )
            memory.append(resident_bytes(running.pid))
            disk.append(_state_bytes(running))
        running.agent.wait_for(lambda: running.agent.metric("lifeleft_devices") == _DEVICES)
    quarter = _WAVES // 4
    for what, sizes in (("memory", memory), ("disk", disk)):
        peaks = (f"{max(sizes[part * quarter :][: quarter + 2]) / 1e6:.0f}" for part in range(4))
        yield Row(
            f"Soak of {running.readings:,} readings, {_WAVES * _DEVICES:,} devices: "
            f"peak {what} in each quarter",
            ", ".join(peaks) + " MB",
            target="flat",
        )
