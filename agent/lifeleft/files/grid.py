"""From rows of cells, as text files and sheets have them, to a table."""

import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.header import find_header, is_data
from lifeleft.files.labels import clean_label
from lifeleft.files.table import Cells, Table, as_cells, check_size
from lifeleft_filters.core.phrases import counted, quoted

Row = tuple[int, list[str]]  # the line number, and the cells

SAMPLE_ROWS = 200
_CHUNK_CELLS, _CHUNK_ROWS = 20_000, 500  # more rows would cost passes of the garbage collector
_FOOTER_ROWS = 8
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|average|avg|mean|median|min(imum)?|max(imum)?|count|summe|gesamt|mittelwert",
    re.IGNORECASE,
)


def fill_from_rows(table: Table, rows: Iterator[Row], headings: Sequence[str], line_word: str) -> None:
    filled = (row for row in rows if _has_content(row[1]))
    head = [(line, [cell.strip() for cell in cells]) for line, cells in islice(filled, SAMPLE_ROWS)]
    if not head:
        raise InputError(f"{table.source} is empty")
    check_size(table.source, 1, max(len(cells) for _, cells in head))
    head = [(line, _uncommented(cells)) for line, cells in head]
    header, first = find_header([cells for _, cells in head], headings)
    skipped = [row for index, row in enumerate(head[:first]) if index != header]
    _note_skipped(table, skipped, "above the data", line_word)
    table.has_header = header is not None
    heading = [] if header is None else head[header][1]
    width = len(heading) or len(head[first][1])
    if table.separator is None:  # in a sheet, a cell cannot slip into another column
        width = max(len(cells) for _, cells in head[header or 0 :])
    body = _body(chain(head[first:], rows), heading, min(_CHUNK_CELLS // width + 1, _CHUNK_ROWS))
    lines, chunks = _gather(table, _without_footer(table, body, width, line_word), width, line_word)
    columns = [np.concatenate([chunk[at] for chunk in chunks]) for at in range(width)] if chunks else []
    table.fill(_names(table, heading, width), columns, np.array(lines, np.int64), line_word)


def _has_content(cells: list[str]) -> bool:
    return any(map(str.strip, cells)) and not cells[0].startswith("```")


def _uncommented(cells: list[str]) -> list[str]:
    """Without the "# " that numpy and loggers put before a header."""
    return [cells[0][2:], *cells[1:]] if cells[0].startswith("# ") and not is_data(cells[0][2:]) else cells


def _is_comment_or_header(cells: list[str], heading: list[str]) -> bool:
    """A comment, or the header again where two exports were joined."""
    if cells[0].startswith("#") and not any(cells[1:]) and not cells[0].isupper():
        return True
    return bool(heading) and cells[0].strip() == heading[0] and [cell.strip() for cell in cells] == heading


def _body(rows: Iterator[Row], heading: list[str], size: int) -> Iterator[list[Row]]:
    """The rows of data, a block at a time. The first cell is enough to pass most of them."""
    doubtful = {"", "#", "`", *(name[:1] for name in heading[:1])}
    while block := list(islice(rows, size)):
        yield [
            row
            for row in block
            if ((cells := row[1]) and cells[0].lstrip()[:1] not in doubtful)
            or (_has_content(cells) and not _is_comment_or_header(cells, heading))
        ]


def _without_footer(
    table: Table, blocks: Iterator[list[Row]], width: int, line_word: str
) -> Iterator[list[Row]]:
    """Skips totals and remarks below the data."""
    held: list[Row] = []
    for block in blocks:
        held += block
        yield held[:-_FOOTER_ROWS]
        held = held[-_FOOTER_ROWS:]
    end = len(held)
    while end > 1 and _is_footer(held[end - 1][1], held[end - 2][1], width):
        end -= 1
    _note_skipped(table, held[end:], "below the data", line_word)
    yield held[:end]


def _is_footer(cells: list[str], above: list[str], width: int) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    if _SUMMARY.fullmatch(filled[0].rstrip(":")):
        return filled[0] not in above
    return (
        width > 1
        and not is_data(filled[0])
        and (len(filled) == 1 or filled[0].startswith("#"))
        and filled[0] not in above
        and not any(map(is_data, filled))
    )


def _note_skipped(table: Table, rows: list[Row], where: str, line_word: str) -> None:
    if rows:
        line, cells = rows[0]
        table.notes.append(
            f"{table.source}, {line_word} {line}: skipped {counted(len(rows), line_word)} {where}, "
            f"starting {quoted(' '.join(cells).strip())}"
        )


def _gather(
    table: Table, blocks: Iterator[list[Row]], width: int, line_word: str
) -> tuple["array[int]", list[Cells]]:
    """The line numbers, and the cells in compact blocks with a row for each column."""
    lines = array("q")
    chunks: list[Cells] = []
    short: list[int] = []
    for block in filter(None, blocks):
        numbers, rows = zip(*block, strict=True)
        for line, cells in block if set(map(len, rows)) != {width} else ():
            if len(cells) != width:
                short += [line] * (len(cells) < width)
                _fit_width(table, cells, width, f"{table.source}, {line_word} {line}")
        lines.extend(numbers)
        check_size(table.source, len(lines), width)
        chunks.append(as_cells(list(chain.from_iterable(rows))).reshape(-1, width).T)
    if short and table.separator and len(short) < len(lines):
        table.notes.append(
            f"{table.source}, line {short[0]}: fewer than {width} cells, so the last were taken as empty "
            f"({counted(len(short), 'such line')})"
        )
    return lines, chunks


def _fit_width(table: Table, cells: list[str], width: int, place: str) -> None:
    if table.separator == " ":
        raise InputError(
            f"{place}: {counted(len(cells), 'cell')} where {width} are expected, and spaces do not show "
            "which column each is in; write NaN in empty cells and quote names with spaces, "
            "or pass --separator"
        )
    if table.separator and any(map(str.strip, cells[width:])):
        raise InputError(
            f"{place}: {len(cells)} cells where {width} are expected; a cell that holds "
            f"{quoted(table.separator)} must be in quotes, or else name the right separator with --separator"
        )
    cells[:] = cells[:width] + [""] * (width - len(cells))


def _names(table: Table, heading: list[str], width: int) -> list[str]:
    given = list(table.notation.columns)
    if len(given) > width:
        raise InputError(
            f"--columns has {len(given)} names, but {table.source} has {counted(width, 'column')}"
        )
    names = given + [" ".join(clean_label(cell).split()) for cell in heading[len(given) :]]
    return names + [""] * (width - len(names))
