"""`lifeleft simulate`"""

import shlex
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft.cli.config_lines import toml_table
from lifeleft.cli.console import check_output, results, tell
from lifeleft.cli.feed import Feed, feed_options, send
from lifeleft.cli.option_groups import comma_list, with_groups
from lifeleft.files.csv_out import Value, write_csv

if TYPE_CHECKING:
    from lifeleft_filters.data.history import History
    from lifeleft_sim.plant import Device, Equipment


@with_groups(feed=feed_options)
def command(
    feed: Feed,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write a history as CSV.")
    ] = None,
    equipment: Annotated[str, typer.Option(metavar="A,B", help="Any of pump, battery and crack.")] = "pump",
    devices: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="How many of each.")] = 20,
    running: Annotated[
        float,
        typer.Option(min=0, max=1, metavar="SHARE", help="The share whose readings stop before failure."),
    ] = 0.0,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same plant.")] = 0,
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the true lives as CSV.")] = None,
) -> None:
    """Simulate equipment that wears out, into a history file or onto a broker."""
    from lifeleft_sim.plant import EQUIPMENT, simulate_fleet, stop_early

    names = comma_list(equipment.lower())
    if not names or not set(names) <= EQUIPMENT.keys():
        raise typer.BadParameter(f"choose from {', '.join(EQUIPMENT)}", param_hint="--equipment")
    if not out and not feed.aimed:
        raise typer.BadParameter("name a file with --out, or a broker with --url or --config")
    if out and truth and out.resolve() == truth.resolve():
        raise typer.BadParameter("--out and --truth should be different files")
    for path, option in ((out, "--out"), (truth, "--truth")):
        if path:
            check_output(path, option, feed.config)
    types = [EQUIPMENT[name] for name in names]
    plant = [
        device for each in types for device in stop_early(simulate_fleet(each, devices, seed), running, seed)
    ]
    history = _history(plant, tuple(each.signal for each in types))
    if truth:
        _write(truth, ["device", "life"], [(device.name, device.life) for device in plant])
    if out:
        _write_history(out, history)
        tell(
            f"Wrote {len(history.ages):,} readings to {out}. To learn from them:",
            *(_fit_command(out, each) for each in types),
        )
    if feed.aimed:
        send(feed, history, "age", [_monitor(each) for each in types])


def _history(plant: "list[Device]", signals: tuple[str, ...]) -> "History":
    import numpy as np

    from lifeleft_filters.data.history import History

    starts = np.cumsum([0, *(len(device.ages) for device in plant)])
    values = np.full((starts[-1], len(signals)), np.nan)
    for device, start in zip(plant, starts, strict=False):
        values[start : start + len(device.ages), signals.index(device.equipment.signal)] = device.readings
    ages = np.concatenate([device.ages for device in plant])
    failed = np.array([device.ages[-1] >= device.life for device in plant])
    return History(tuple(device.name for device in plant), starts, ages, signals, values, failed)


def _write_history(path: Path, history: "History") -> None:
    assert history.failed is not None
    failures = set((history.starts[1:] - 1)[history.failed].tolist())
    rows = (
        (history.devices[owner], history.ages[row], *history.values[row], float(row in failures))
        for row, owner in enumerate(history.owners())
    )
    _write(path, ["device", "age", *history.columns, "failed"], rows)


def _write(path: Path, header: list[str], rows: Iterable[Sequence[Value]]) -> None:
    with (
        nullcontext(results()) if str(path) == "-" else path.open("w", encoding="utf-8", newline="") as stream
    ):
        write_csv(stream, header, rows)


def _fit_command(path: Path, equipment: "Equipment") -> str:
    limit = f"--fails-{'above' if equipment.rising else 'below'} {equipment.limit:g}"
    return (
        f"  lifeleft fit {shlex.quote(str(path))} --signals {equipment.signal} {limit} "
        f"--age-unit {equipment.age_unit} --out {equipment.name}.json"
    )


def _monitor(equipment: "Equipment") -> str:
    limit = {"fails_above" if equipment.rising else "fails_below": equipment.limit}
    return toml_table(
        "[[monitor]]",
        name=equipment.name,
        signal=equipment.signal,
        **limit,
        age="age",
        age_unit=equipment.age_unit,
    )
