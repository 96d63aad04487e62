"""`lifeleft backfill`"""

import gc
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft import phrases
from lifeleft.api.arguments import Messages
from lifeleft.cli.console import progress, results, tell
from lifeleft.cli.file_options import TimeColumn, file_options
from lifeleft.cli.option_groups import with_groups
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile
from lifeleft.files.layout import Layout
from lifeleft_filters.core.phrases import counted, printable, quoted

if TYPE_CHECKING:
    from lifeleft.api.backfill import BackfillResult

_MEANINGS = {
    "duplicate": "the agent has them already",
    "late": "from a time that the agent's history covers already, or their counter went back",
    "stopped": "the monitor's `when` did not hold",
}


@with_groups(layout=file_options)
def command(
    layout: Layout,
    history: Annotated[Path, typer.Argument(metavar="HISTORY", help="Dated readings, or - for stdin.")],
    config: ConfigFile = DEFAULT_CONFIG,
    time: TimeColumn = None,
) -> None:
    """Give the agent, running or stopped, dated readings from before it listened.

    It reads a file as `fit` does, but --failed has no effect, and --split-lives is refused.
    """
    # A large file makes millions of short-lived rows, beside the large heap that numba leaves.
    gc.set_threshold(50_000)
    from lifeleft.api.backfill import backfill

    with progress() as report:
        result = backfill(history, layout, time, config, Messages(tell, report))
    for line in (*_counts(result), "", *_forecasts(result)):
        print(printable(line), file=results())


def _counts(result: "BackfillResult") -> Iterator[str]:
    for monitor, number in result.used.items():
        yield f"Monitor {quoted(monitor)} used {counted(number, 'reading')}."
    if not result.used:
        yield "No new reading was used."
    for reason, number in sorted(result.rejected.items(), key=lambda each: -each[1]):
        why = _MEANINGS.get(reason) or f"for example, {result.examples[reason]}"
        yield f"Rejected {number:,} ({reason}): {why}."
    if result.uncounted:
        yield f"These counts leave out {counted(result.uncounted, 'row')}, taken just before a restart."


def _forecasts(result: "BackfillResult") -> Iterator[str]:
    rows = [("Device", "Monitor", "Status", "Life left (90%)", "Counted from", "Alerts")] + [
        (
            *(printable(each[key]) for key in ("device", "monitor", "status", "life_left")),
            phrases.date(each["time"], time.time()) or "",
            ", ".join(each["alerts"]),
        )
        for each in result.devices
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows if result.devices else ():
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
    if (total := sum(result.statuses.values())) > len(result.devices):
        each = ", ".join(f"{count:,} {status}" for status, count in result.statuses.items())
        yield f"The {len(result.devices)} most urgent of {total:,} forecasts: {each}."
    if result.agent_running:
        yield "The agent publishes these now; see `lifeleft status` or its status page."
    else:
        yield "The agent is not running. `lifeleft run` will publish these forecasts and their alerts."
