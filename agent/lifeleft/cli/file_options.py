"""The options with which every command reads a file of readings."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lifeleft.api.options import Options, layout_of, records_of
from lifeleft.cli.option_groups import with_groups
from lifeleft.files.layout import REDUCTIONS, Layout, Records

Readings = Annotated[Path, typer.Argument(metavar="READINGS", help="A file of readings, or - for stdin.")]


def _column(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Columns", show_default=False)


def _unusual(flag: str, metavar: str | None, text: str, **more: Any) -> Any:
    return typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel="Unusual files", show_default=False, **more
    )


def _of_records(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Lifetimes", show_default=False)


TimeColumn = Annotated[str | None, _column("COL", "The column of dates. Then --age is a counter.")]


def _notation_options(
    sheet: Annotated[
        str | None, _unusual("--sheet", "NAME", "The sheet of a workbook, several, or all.")
    ] = None,
    table: Annotated[int | None, _unusual("--table", "N", "Read only this table of the file.", min=1)] = None,
    encoding: Annotated[
        str | None, _unusual("--encoding", "NAME", "The file's encoding, such as cp1251 or gbk.")
    ] = None,
    separator: Annotated[str | None, _unusual("--separator", "CHAR", "One character, tab or space.")] = None,
    columns: Annotated[str | None, _unusual("--columns", "A,B", "Names for the columns, in order.")] = None,
    decimal_comma: Annotated[
        bool | None, _unusual("--decimal-comma/--decimal-point", None, "Whether 1,480 is 1.48 or 1480.")
    ] = None,
    day_first: Annotated[
        bool | None, _unusual("--day-first/--month-first", None, "Whether 03/04 is in April or in March.")
    ] = None,
    date_format: Annotated[
        str | None,
        _unusual("--date-format", "FORM", 'A pattern such as "%Y%m%d", or unix, excel, duration or none.'),
    ] = None,
    timezone: Annotated[
        str | None, _unusual("--timezone", "ZONE", "The time zone of times that state none.")
    ] = None,
    missing: Annotated[
        list[str] | None, _unusual("--missing", "TEXT", "A cell that means no value. May be repeated.")
    ] = None,
    grades: Annotated[str | None, _unusual("--grades", "A,B", "Text grades, from new to worn.")] = None,
    unit: Annotated[
        list[str] | None, _unusual("--unit", "COL=UNIT", "Convert a column, as in vib=mm/s. May be repeated.")
    ] = None,
) -> Options:
    return locals()


def record_options(
    count: Annotated[
        str | None, _of_records("--count", "COL|none", "The number of units in each row.")
    ] = None,
    life_span: Annotated[
        str | None,
        _of_records("--life-span", "A,B", "The dates or meter readings at which lives began and ended."),
    ] = None,
    as_of: Annotated[
        str | None, _of_records("--as-of", "DATE", "When the records end, as 2026-01-31.")
    ] = None,
    cumulative: Annotated[
        bool | None,
        _of_records("--cumulative/--no-cumulative", None, "Whether a unit's rows read one meter."),
    ] = None,
) -> Records:
    return records_of(locals())


@with_groups(notation=_notation_options)
def file_options(
    notation: Options,
    device: Annotated[str | None, _column("COL", 'The column of device names. Default: "device".')] = None,
    age: Annotated[str | None, _column("COL", 'The column of ages or dates. Default: "age".')] = None,
    signals: Annotated[str | None, _column("A,B", "The sensors. Default: the numeric columns.")] = None,
    conditions: Annotated[str | None, _column("A,B", "Operating settings, such as load.")] = None,
    failed: Annotated[
        str | None,
        _column("all|COL[=A,B]", "Each device's last row is its failure, or a column says whose is."),
    ] = None,
    age_unit: Annotated[str | None, _column("UNIT", "What age counts, such as h, d or cycles.")] = None,
    tag: Annotated[
        str | None, _unusual("--tag", "COL", "If each row holds one tag: the column of tag names.")
    ] = None,
    value: Annotated[
        str | None, _unusual("--value", "COL", "If each row holds one tag: the column of values.")
    ] = None,
    tag_pattern: Annotated[
        str | None, _unusual("--tag-pattern", "PATTERN", 'What tags or headings name: "{device}.{signal}".')
    ] = None,
    one_device: Annotated[str | None, _unusual("--one-device", "NAME", "All rows are this device's.")] = None,
    fill_down: Annotated[
        bool, _unusual("--fill-down", None, "Where the device is empty, take that of the row above.")
    ] = False,
    split_lives: Annotated[
        bool, _unusual("--split-lives", None, "A new life begins after a failure, or where age restarts.")
    ] = False,
    where: Annotated[
        list[str] | None,
        _unusual("--where", "COL=A,B", "Read only these rows; != for the others. May be repeated."),
    ] = None,
    reduce: Annotated[
        str | None,
        _unusual("--reduce", "HOW", f"One reading from each cycle's rows: {', '.join(REDUCTIONS)}."),
    ] = None,
    quality: Annotated[
        str | None, _unusual("--quality", "COL|none", "The columns that mark bad values.")
    ] = None,
    good_quality: Annotated[
        str | None, _unusual("--good-quality", "A,B", "The words or codes of a good value. Any other is bad.")
    ] = None,
) -> Layout:
    return layout_of({**locals(), **notation})
