"""Kind `trend` on public records of wear, and on plant signals without any, through `lifeleft predict`."""

import csv
import io
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.released import run_python
from benchmarks.trend_sites import BAND, follow
from lifeleft_filters.core.arrays import Floats

Record = tuple[Floats, Floats]  # ages and readings


class WearSet(NamedTuple):
    signal: str
    limit: float
    rising: bool


class Stream(NamedTuple):
    name: str
    file: str
    limit: float
    within: float  # of the rule "10% within"
    rows: int | None  # watched from each start; None for all that follow


WEAR_SETS = {
    "virkler": WearSet("crack_mm", 49.79, True),
    "severson_battery": WearSet("capacity_ah", 0.885, False),
    "calce_battery": WearSet("capacity_ah", 0.77, False),
    "nasa_battery": WearSet("capacity_ah", 1.4, False),
    "alloy_a": WearSet("crack_in", 1.6, True),
    "gaas_laser": WearSet("current_increase_pct", 10.0, True),
    "femto_bearing": WearSet("peak_h", 20.0, True),
}
SMALL_SETS = ("calce_battery", "nasa_battery", "alloy_a", "gaas_laser")
STREAMS = (
    Stream("transformer_oil", "hours.csv", 85, 720, 2160),
    Stream("machine_temperature", "hours.csv", 120, 168, 4032),
    *(
        Stream(name, "seconds.csv", limit, 3600, rows)
        for name, limit in (("pump_current", 4), ("pump_voltage", 265), ("pump_vibration", 0.4))
        for rows in (100, None)
    ),
)
_STAGES = (0.5, 0.7, 0.9)
_SHORTEST, _LONGEST = 0.002, 20.0  # times the age, between which the loss holds a life


class Forecasts(NamedTuple):
    """A row a forecast."""

    answered: Floats
    covered: Floats
    too_late: Floats
    losses: Floats

    def cells(self) -> str:
        cover, late = (f"{part[self.answered].mean():.0%}" for part in (self.covered, self.too_late))
        return f"{self.answered.mean():.0%} | {cover} | {late} | {self.losses.mean():.2f}"


def read_records(path: Path, signal: str, name: int = 0, age: int = 1) -> dict[str, Record]:
    header, *rows = csv.reader(path.read_text().splitlines())
    found: dict[str, list[tuple[float, float]]] = {}
    for row in rows:
        found.setdefault(row[name], []).append((float(row[age]), float(row[header.index(signal)])))
    return {key: tuple(np.array(pairs).T.copy()) for key, pairs in found.items()}


def failed_units(folder: Path, wear: WearSet) -> Iterator[tuple[Record, float]]:
    """Those that end past the limit, each with the age of its last crossing."""
    for ages, readings in read_records(folder / f"{folder.name}.csv", wear.signal).values():
        excess = (readings - wear.limit) * (1 if wear.rising else -1)
        if excess[-1] >= 0 > excess.min():
            last = np.flatnonzero(excess < 0)[-1]
            yield (ages, readings), float(np.interp(0, excess[last : last + 2], ages[last : last + 2]))


def predict(build: Path, records: Sequence[Record], limit: float, rising: bool) -> list[Floats]:
    """For each record, a row a reading: whether it is `degrading`, and percentiles 5, 50, 95 and 10."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "readings.csv"
        rows = (
            f"u{unit},{age},{value}"
            for unit, each in enumerate(records)
            for age, value in zip(*each, strict=True)
        )
        file.write_text("\n".join(["device,age,signal", *rows]))
        side = "--fails-above" if rising else "--fails-below"
        options = "--kind", "trend", "--signals", "signal", side, limit, "--percentiles", "5,10,50,95"
        text = run_python(build, "-m", "lifeleft", "predict", file, *options)
    said: dict[tuple[str, float], list[float]] = {}
    for row in csv.DictReader(io.StringIO(text)):
        lives = [float(row[f"p{each}"] or "inf") for each in ("05", "50", "95", "10")]
        said[row["device"], float(f"{float(row['age']):.6g}")] = [row["status"] == "degrading", *lives]
    return [
        np.array([said[f"u{unit}", float(f"{age:.6g}")] for age in ages])
        for unit, (ages, _) in enumerate(records)
    ]


def wear_forecasts(build: Path, folder: Path, wear: WearSet) -> Forecasts:
    records, lives = zip(*failed_units(folder, wear), strict=True)
    rows = []
    for (ages, _), life, said in zip(records, lives, predict(build, records, *wear[1:]), strict=True):
        for at in np.searchsorted(ages, np.multiply(_STAGES, life), side="right") - 1:
            rows.append([ages[at], life - ages[at], *said[at, 1:4]])
    ages, truths, lives = np.split(np.array(rows), [1, 2], axis=1)
    misses = np.log(np.clip(truths / ages, _SHORTEST, _LONGEST) / np.clip(lives / ages, _SHORTEST, _LONGEST))
    early, late = truths[:, 0] > lives[:, 2], truths[:, 0] < lives[:, 0]
    losses = 2 * np.maximum(BAND * misses, (BAND - 1) * misses).mean(axis=1)
    return Forecasts(np.isfinite(lives[:, 0]), ~early & ~late, late, losses)


def wear_table(data: Path, today: Path, released: Path) -> Iterator[str]:
    found = {
        name: [wear_forecasts(build, data / name, wear) for build in (today, released)]
        for name, wear in WEAR_SETS.items()
    }
    columns = "Answered | Cover | Too late | Loss"
    yield f"| Data | Forecasts | {columns} | {released.name}: {columns} | Both losses where it answers |"
    means = []
    for name, (new, old) in found.items():
        both = [each.losses[old.answered].mean() for each in (new, old)]
        means += [[new.losses.mean(), old.losses.mean(), *both]] * (name != "femto_bearing")
        yield f"| {name} | {len(new.losses)} | {new.cells()} | {old.cells()} | {both[0]:.2f}, {both[1]:.2f} |"
    new, old = (
        Forecasts(*map(np.concatenate, zip(*(found[name][side] for name in SMALL_SETS), strict=True)))
        for side in (0, 1)
    )
    yield f"| The four small sets, pooled | {len(new.losses)} | {new.cells()} | {old.cells()} | |"
    yield "| Mean of the first six | | | | | {:.3f} | | | | {:.3f} | {:.3f}, {:.3f} |".format(
        *np.mean(means, axis=0)
    )


def starts_of(data: Path, stream: Stream) -> list[Record]:
    """From 100 starting rows, or from 20 in the first half where all the rest is watched."""
    ages, readings = read_records(data / "no_wear" / stream.file, "value")[stream.name]
    firsts = np.linspace(0, len(ages) - (stream.rows or len(ages) // 2), 100 if stream.rows else 20).astype(
        int
    )
    spans = (slice(first, first + stream.rows if stream.rows else None) for first in firsts)
    return [(np.round(ages[span] - ages[span][0], 4), readings[span]) for span in spans]


def false_alerts(build: Path, data: Path, stream: Stream) -> tuple[float, float]:
    """The share of starts, and of the time, in which the rule's chance is reached."""
    said = predict(build, starts_of(data, stream), stream.limit, True)
    reached = [each[:, 4] <= stream.within for each in said]
    return float(np.mean([each.any() for each in reached])), float(np.concatenate(reached).mean())


def no_wear_table(data: Path, today: Path, released: Path) -> Iterator[str]:
    yield f"| Stream | Rows | Starts | Time | Time firing | {released.name}: Starts | Time |"
    shares = []
    for stream in STREAMS:
        (starts, time), (old_starts, old_time) = (
            false_alerts(each, data, stream) for each in (today, released)
        )
        runs = (
            follow(*each, stream.limit, True, stream.within, np.array([0]))
            for each in starts_of(data, stream)
        )
        firing = np.concatenate([run.firing for run in runs]).mean()
        shares.append([starts, old_starts])
        cells = f"{starts:.0%} | {time:.2%} | {firing:.2%} | {old_starts:.0%} | {old_time:.2%}"
        yield f"| {stream.name} | {stream.rows or 'all'} | {cells} |"
    yield "| Mean | | {:.1%} | | | {:.1%} | |".format(*np.mean(shares, axis=0))


def bearing_notice(build: Path, data: Path) -> float:
    """Hours of unbroken `degrading` before the RMS of bearing 1 in IMS test 2 first reaches 0.3 g."""
    ages, readings = read_records(data / "ims_set2" / "indicators.csv", "rms_g", name=2)["1"]
    crossing = int(np.argmax(readings >= 0.3))
    degrading = predict(build, [(ages, readings)], 0.3, True)[0][:crossing, 0]
    return float(ages[crossing] - ages[np.flatnonzero(degrading == 0)[-1] + 1])
