"""`lifeleft diagnose`."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft import phrases
from lifeleft.api.outputs import check_output
from lifeleft.cli.console import results, tell
from lifeleft_filters.core.phrases import printable

if TYPE_CHECKING:
    from lifeleft.api.diagnose import Diagnosed


def command(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="WAV, CSV, NumPy or MATLAB files.")
    ],
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Samples per second.", show_default="the file's")
    ] = None,
    rpm: Annotated[
        float | None,
        typer.Option("--rpm", metavar="RPM", help="The shaft's speed.", show_default="the file's"),
    ] = None,
    bearing: Annotated[
        str | None,
        typer.Option(
            metavar="KEY=N,...",
            help="Orders: outer, inner, ball. Or elements, ball_diameter, pitch_diameter, contact_angle.",
        ),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(
            "--unit",
            metavar="UNIT",
            help="The unit of the samples, such as m/s2.",
            show_default="the file's, or g",
        ),
    ] = None,
    scale: Annotated[
        float | None, typer.Option(metavar="N", help="Units in one count, or in a WAV file's full range.")
    ] = None,
    channel: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A channel's name or number. May be repeated.", show_default="all"),
    ] = None,
    iso: Annotated[
        str | None, typer.Option(metavar="CLASS", help="Also give the zone, as for medium-flexible.")
    ] = None,
    decimal_comma: Annotated[
        bool | None,
        typer.Option(
            "--decimal-comma/--decimal-point", help="The decimal mark of a CSV file.", show_default="detected"
        ),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The encoding of a CSV file.", show_default="detected")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Draw the spectra in this file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for each channel.")] = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print a row for each channel, for `predict`.")
    ] = False,
) -> None:
    """Give the indicators of a vibration recording, and name a bearing's fault."""
    from lifeleft.api import diagnose
    from lifeleft.api.arguments import Messages, UsageError
    from lifeleft.files.layout import Notation

    if as_json and as_csv:
        raise UsageError("choose either it or --json", "csv")
    if report:
        check_output(report, "report", *recordings)
    orders = None if bearing is None else diagnose.read_orders(bearing)
    notation = Notation(encoding=encoding, decimal_comma=decimal_comma)
    request = diagnose.Request(rate, rpm, orders, unit, scale, channel or (), iso, notation)
    messages = Messages(tell)
    found = [each for path in recordings for each in diagnose.diagnose_file(path, request, messages)]
    if as_csv:
        _write_rows(found)
    elif as_json:
        print(*(json.dumps(each.document()) for each in found), sep="\n")
    else:
        print(*("\n".join(_lines(each)) for each in found), sep="\n\n", file=results())
    if orders is None or any(each.outline.rpm is None for each in found):
        tell("to name a fault, give --rpm and --bearing", label="note")
    if report:
        report.write_text(diagnose.render_report(found), encoding="utf-8", errors="replace")
        tell(f"Wrote {report}")


def _lines(found: "Diagnosed") -> Iterator[str]:
    from lifeleft_filters.vibration.wording import INDICATORS, describe_record, headline

    outline = found.outline
    yield printable(f"{found.file}, channel {found.channel}: {describe_record(outline)}")
    yield f"{headline(outline.diagnosis.fault).capitalize()}: {outline.diagnosis.why}."
    if outline.clipped:
        yield "The waveform is clipped, so its levels are too low."
    for name, value in outline.values.items():
        zone = found.zone_in_words * (name == "velocity_rms")
        yield f"  {name:<13}{phrases.number(value):>9} {INDICATORS.get(name, ('', 'g'))[1]:<6}{zone}".rstrip()


def _write_rows(found: Sequence["Diagnosed"]) -> None:
    from lifeleft.files.csv_out import write_csv

    names = list(dict.fromkeys(name for each in found for name in each.outline.values))
    numbers = {file: float(at) for at, file in enumerate(dict.fromkeys(each.file for each in found), 1)}
    rows = (
        [
            each.file,
            each.channel,
            numbers[each.file],
            each.outline.diagnosis.fault,
            *map(each.outline.values.get, names),
        ]
        for each in found
    )
    write_csv(results(), ["file", "channel", "record", "fault", *names], rows)
