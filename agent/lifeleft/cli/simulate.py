"""`lifeleft simulate`"""

import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft.api import options
from lifeleft.api.outputs import check_output
from lifeleft.cli.config_lines import age_keys, toml_table
from lifeleft.cli.console import tell
from lifeleft.cli.feed import Feed, feed_options, send
from lifeleft.cli.option_groups import with_groups
from lifeleft.cli.options import open_output
from lifeleft.files.csv_out import Value, write_csv

if TYPE_CHECKING:
    from lifeleft_sim.plant import Equipment


@with_groups(feed=feed_options)
def command(
    feed: Feed,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write a history as CSV.")
    ] = None,
    equipment: Annotated[str, typer.Option(metavar="A,B", help="Any of pump, battery and crack.")] = "pump",
    devices: Annotated[
        int, typer.Option(min=1, max=100_000, metavar="N", help="How many devices of each type.")
    ] = 20,
    running: Annotated[
        float,
        typer.Option(min=0, max=1, metavar="SHARE", help="The share whose readings stop before failure."),
    ] = 0.0,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same plant.")] = 0,
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the true lives as CSV.")] = None,
) -> None:
    """Simulate equipment that wears out, into a history file or onto a broker."""
    from lifeleft.api.simulate import history_rows, simulate
    from lifeleft_sim.plant import EQUIPMENT

    names = options.names(equipment.lower())
    if not names or not set(names) <= EQUIPMENT.keys():
        raise typer.BadParameter(f"choose from {', '.join(EQUIPMENT)}", param_hint="--equipment")
    if not out and not feed.has_target:
        raise typer.BadParameter("name a file with --out, or a broker with --url or --config")
    if out and truth and out.resolve() == truth.resolve():
        raise typer.BadParameter("--out and --truth should be different files")
    for path, option in ((out, "out"), (truth, "truth")):
        if path:
            check_output(path, option, feed.config)
    types = [EQUIPMENT[name] for name in names]
    history, lives = simulate(types, devices, running, seed)
    if truth:
        _write(truth, ["device", "life"], lives.items())
    if out:
        _write(out, ["device", "age", *history.columns, "failed"], history_rows(history))
        tell(
            f"Wrote {len(history.ages):,} readings to {out}. To learn from them:",
            *(_fit_command(out, each) for each in types),
        )
    if feed.has_target:
        send(feed, history, "age", [_monitor(each) for each in types])


def _write(path: Path, header: list[str], rows: Iterable[Sequence[Value]]) -> None:
    with open_output(None if str(path) == "-" else path) as stream:
        write_csv(stream, header, rows)


def _fit_command(path: Path, equipment: "Equipment") -> str:
    limit = f"--fails-{'above' if equipment.rising else 'below'} {equipment.limit:g}"
    return (
        f"  lifeleft fit {shlex.quote(str(path))} --signals {equipment.signal} {limit} "
        f"--age-unit {equipment.age_unit} --out {equipment.name}.json"
    )


def _monitor(equipment: "Equipment") -> str:
    limit = {"fails_above" if equipment.rising else "fails_below": equipment.limit}
    age = age_keys("age", equipment.age_unit)
    return toml_table("[[monitor]]", name=equipment.name, signal=equipment.signal, **limit, **age)
