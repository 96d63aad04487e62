"""From rows of cells, as text files and sheets have them, to the tables that they hold."""

import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from lifeleft.errors import InputError
from lifeleft.files.dates import looks_like_date
from lifeleft.files.header import (
    ROWS_BELOW_HEADER,
    SERIES_ROWS,
    data_positions,
    find_headers,
    is_data,
    is_key,
    units_in,
    with_groups,
)
from lifeleft.files.numbers import is_missing, looks_like_number
from lifeleft.files.parts import Part, Row
from lifeleft.files.table import NoRowsError, Table, bare_key, check_size
from lifeleft.files.titles import is_summary, title_key, titles_in
from lifeleft_filters.core.phrases import counted, quoted

SAMPLE_ROWS = 200
_FOOTER_ROWS = 24
_DIGITS = frozenset("0123456789")
_COMMENT_MARKS = frozenset("#$`")
_MARKER = re.compile(r"\$\w+\$")  # such as WinCC's $RT_OFF$ and $RT_COUNT$


def read_parts(table: Table, rows: Iterator[Row], headings: Sequence[str], line_word: str) -> list[Part]:
    """Tables that have the same header are one part."""
    filled = (row for row in rows if _has_content(row[1]))
    head = [(line, [cell.strip() for cell in cells]) for line, cells in islice(filled, SAMPLE_ROWS)]
    if not head:
        raise InputError(f"{table.source} is empty")
    check_size(table.source, 1, max(len(cells) for _, cells in head))
    if table.notation.is_list:
        return [_read_list(table, head, filled, headings, line_word)]
    sample = [(line, _uncommented(cells)) for line, cells in head]
    headers, first = find_headers([cells for _, cells in sample], headings)
    table.has_header = bool(headers)
    start = headers[0] if headers else first
    # In a sheet, a cell cannot slip into another column.
    least_width = 0 if table.separator else max(len(cells) for _, cells in head[start:])
    splitter = _Splitter(table, line_word, {head[at][0] for at in headers}, least_width)
    splitter.begin(head[:start], sample[start] if headers else None)
    splitter.read(chain(head[first:], rows))
    return splitter.finish()


def _read_list(
    table: Table, head: list[Row], rest: Iterator[Row], headings: Sequence[str], line_word: str
) -> Part:
    wanted = set(map(bare_key, headings))
    start = next((at for at, (_, cells) in enumerate(head) if wanted & set(map(bare_key, cells))), 0)
    heading = head[start][1]
    rows = (row for row in chain(head[start + 1 :], rest) if not row[1][0].startswith("# "))
    if not (block := list(islice(rows, SAMPLE_ROWS))):
        if not wanted & set(map(bare_key, heading)):
            raise InputError(f"{table.source} has no column {quoted(headings[0])}")
        raise NoRowsError(table.source)
    width = len(heading) if table.separator else max(len(heading), *(len(cells) for _, cells in block))
    part = Part(table, line_word, heading, [], width, block[0])
    part.start_section(1, {})
    while block:
        part.add(block)
        block = list(islice(rows, SAMPLE_ROWS))
    return part


def _has_content(cells: list[str]) -> bool:
    return any(map(str.strip, cells)) and not cells[0].startswith("```")


def _uncommented(cells: list[str]) -> list[str]:
    """Without the "# " that numpy and loggers put before a header."""
    return [cells[0][2:], *cells[1:]] if cells[0].startswith("# ") and not is_data(cells[0][2:]) else cells


def _is_comment(cells: list[str]) -> bool:
    """Unlike "#N/A", or a device called "#1"."""
    if not cells[0].startswith("#") or is_missing(cells[0]):
        return False
    if cells[0] in ("#group", "#datatype", "#default"):  # InfluxDB's annotations
        return True
    return not any(cells[1:]) or not any(map(is_data, cells)) or _uncommented(cells) is not cells


class _Splitter:
    """Follows the rows from table to table. The last few are held back, since they may be a trailer."""

    def __init__(self, table: Table, line_word: str, header_lines: set[int], least_width: int) -> None:
        self._table, self._word = table, line_word
        self._header_lines, self._least_width = header_lines, least_width
        self._parts: dict[tuple[tuple[str, ...], tuple[str, ...]], Part] = {}
        self._part: Part | None = None  # None until the first row of data under a header
        self._header: Row = (0, [])
        self._above: list[Row] = []
        self._below: list[Row] = []
        self._body: list[Row] = []
        self._comments: deque[Row] = deque(maxlen=_FOOTER_ROWS)
        self._titles: dict[str, str] = {}
        self._title_keys: set[str] = set()
        self._tables = 0
        self._skipped: dict[str, tuple[Row, int]] = {}

    def begin(self, above: list[Row], header: Row | None) -> None:
        self._header, self._above, self._below, self._part = header or (0, []), above, [], None
        self._title_keys |= {title_key(cells) for _, cells in above}
        for row in above if self._tables == 0 else ():
            self._check_separator(row)

    def read(self, rows: Iterator[Row]) -> None:
        key, body = -1, self._body
        for row in rows:
            cells = row[1]
            # Two characters are enough to pass nearly every row.
            if 0 <= key < len(cells) and cells[key][:1] in _DIGITS and cells[0][:1] not in _COMMENT_MARKS:
                if self._comments:
                    self._take_comments()
                body.append(row)
            elif _has_content(cells):
                self._examine((row[0], [cell.strip() for cell in cells]))
                key = self._part.key if self._part else -1
            if self._part and len(body) > self._part.chunk_rows + _FOOTER_ROWS:
                self._part.add(body[:-_FOOTER_ROWS])
                del body[:-_FOOTER_ROWS]

    def finish(self) -> list[Part]:
        if self._part is None and self._below and not self._parts:  # a table of words alone
            last = self._below.pop()
            self._open(last)
        if self._part:
            remarks = [row for row in self._comments if not _is_comment(row[1])]
            self._skip("below the data", self._close() + remarks)
        else:
            self._skip("below the data", [*self._above, self._header, *self._below] if self._parts else [])
        for where, ((line, cells), count) in self._skipped.items():
            self._table.notes.append(
                f"{self._table.source}, {self._word} {line}: skipped {counted(count, self._word)} {where}, "
                f"starting {quoted(' '.join(_uncommented(cells)).strip())}"
            )
        if not self._parts:
            raise NoRowsError(self._table.source)
        return list(self._parts.values())

    def _examine(self, row: Row) -> None:
        line, cells = row
        self._check_separator(row)
        if _MARKER.fullmatch(cells[0]):
            self._skip("of the logger's own", [row])
        elif self._is_header(line, plain := _uncommented(cells)):
            self._next_table((line, plain))
        elif _is_comment(cells):
            self._comments.append(row)
        elif self._part is None:
            is_detail = is_key(cells[0]) or not any(map(is_data, cells))
            if self._header[1] and len(self._below) < ROWS_BELOW_HEADER and is_detail:
                self._below.append(row)
            else:
                self._open(row)
        elif self._is_title(cells):
            self._comments.append(row)
        else:
            self._take_comments()
            self._body.append(row)

    def _check_separator(self, row: Row) -> None:
        """A table with another separator would pass for lines of text."""
        (line, cells), heading = row, self._header[1]
        if len(cells) == 1 < len(heading) and not cells[0].startswith("#") and self._table.separator:
            names = {bare_key(name) for name in re.split(r"[,;\t|]", cells[0]) if name}
            if len(names & set(map(bare_key, heading))) > 1:
                raise InputError(
                    f"{self._table.source}, line {line}: this table has another separator than the one on "
                    f"line "
                    f"{self._header[0]}; write both with the same, or put each in a file of its own"
                )

    def _is_header(self, line: int, cells: list[str]) -> bool:
        heading, part = self._header[1], self._part
        if line in self._header_lines or cells == heading:
            return True
        filled = set(filter(None, cells))
        if not heading or len(filled) < 2 or cells[0].startswith("#"):
            return False
        if part is None:  # what was taken as a header was a title
            return bool(self._parts) and any(tuple(cells) == known for known, _ in self._parts)
        names = {at: bare_key(heading[at]) for at in part.data if at < len(heading) and heading[at]}
        if any(bare_key(cells[at]) == name for at, name in names.items() if at < len(cells)):
            return not is_data(cells[part.key]) if 0 <= part.key < len(cells) else True
        if not part.data or any(map(is_data, cells)):
            return False
        if set(names.values()) & set(map(bare_key, filled)):
            return True
        # With other headings it must stand apart, or it could be a damaged row.
        if title_key(cells) in self._title_keys - {""}:
            return False
        before_line, before = self._body[-1]
        apart = line > before_line + 1 and not filled & set(before)
        return apart and not any(map(is_missing, filled)) and not is_summary(cells)

    def _is_title(self, cells: list[str]) -> bool:
        """One cell of text, where a number or a date should be."""
        assert self._part
        text = cells[0]
        if self._part.width < 2 or any(cells[1:]) or is_data(text) or is_missing(text):
            return False
        return (0 in self._part.data and text[0].isalpha()) or title_key(cells) in self._title_keys - {""}

    def _next_table(self, header: Row) -> None:
        above = self._close() if self._part else [*self._above, self._header, *self._below]
        self.begin(sorted([*above, *self._comments]), header)
        self._comments.clear()

    def _take_comments(self) -> None:
        """A title between rows starts a table too, under the same header."""
        if not self._comments:
            return
        assert self._part
        titles = titles_in([cells for _, cells in self._comments])
        self._skip("between tables", [row for row in self._comments if not _is_comment(row[1])])
        self._comments.clear()
        if titles:
            self._skip("between tables", self._close())
            self._start_section(titles)

    def _open(self, first: Row) -> None:
        """Begin the table whose header has been read, with its first row of data."""
        heading, above, below = self._header[1], self._above, self._below
        titles = titles_in([cells for _, cells in (*above, *below, *self._comments)])
        self._comments.clear()
        if below and not units_in(below[0][1]) and (joined := with_groups(heading, below[0][1])):
            heading, below = joined, below[1:]
        elif above and (joined := with_groups(above[-1][1], heading)):
            heading, above = joined, above[:-1]
        units = next(filter(None, (units_in(cells) for _, cells in below)), [])
        name = (tuple(heading), tuple(units))
        if name not in self._parts:
            width = max(len(heading) or len(first[1]), self._least_width)
            self._parts[name] = Part(self._table, self._word, heading, units, width, first)
        self._part = self._parts[name]
        self._part.annotate([cells for _, cells in above])
        if self._tables:
            self._skip("between tables", [row for row in above + below if not _is_comment(row[1])])
        else:
            self._check_above(above, first)
            self._skip("above the data", above + below)
        self._start_section(titles)
        self._body.append(first)

    def _start_section(self, titles: dict[str, str]) -> None:
        assert self._part
        self._tables += 1
        self._titles = dict(islice((self._titles | titles).items(), _FOOTER_ROWS))
        self._part.start_section(self._tables, self._titles)

    def _check_above(self, above: list[Row], first: Row) -> None:
        shape = data_positions(first[1])
        alike = [row for row in above if len(row[1]) == len(first[1]) and data_positions(row[1]) == shape]
        # Settings have a name each, where readings have a date or repeat their device.
        names = {cell for _, cells in alike for cell in cells if not is_data(cell)}
        is_dated = any(looks_like_date(cell) for _, cells in alike[:1] for cell in cells)
        if len(shape) > 1 and len(alike) >= SERIES_ROWS and (is_dated or len(names) < len(alike)):
            raise InputError(
                f"{self._table.source}, {self._word} {alike[0][0]}: these look like rows of data, "
                f"but the header "
                f"is below them, on {self._word} {self._header[0]}; move it to the top, or delete them"
            )

    def _close(self) -> list[Row]:
        """Ends the present table, and gives the rows at its end that are not data."""
        assert self._part
        body, end = self._body, len(self._body)
        seen = Counter(cell.strip() for _, cells in body[-2 * _FOOTER_ROWS :] for cell in set(cells))
        while end > 1 and self._is_trailer(body[end - 1][1], seen):
            end -= 1
        self._part.add(body[:end])
        rest = [(line, [cell.strip() for cell in cells]) for line, cells in body[end:]]
        body.clear()
        return rest

    def _is_trailer(self, cells: list[str], seen: Counter[str]) -> bool:
        """A row that starts with a word of its own, and is a total or is not shaped like the data."""
        assert self._part
        at, filled = zip(*((at, cell.strip()) for at, cell in enumerate(cells) if cell.strip()), strict=True)
        if len(filled) == 1 < self._part.width - 1 and filled[0].isdecimal():  # a count of the rows
            return at[0] not in self._part.numbers and seen[filled[0]] == 1
        if any(map(_MARKER.fullmatch, filled)):
            return True
        if is_data(filled[0]) or seen[filled[0]] > 1:
            return False
        if is_summary(filled):  # unless a device has such a name: no total has a date and a value
            return (
                len(filled) < 3
                or not any(map(looks_like_date, filled))
                or not any(map(looks_like_number, filled))
            )
        if self._part.width < 2 or is_missing(filled[0]):
            return False
        if not any(map(is_data, filled)):
            return len(filled) == 1 or not any(map(is_missing, filled))
        misplaced = at[0] in self._part.data and not filled[0][0].isdecimal()
        return len(filled) <= 2 and (misplaced or title_key(cells) in self._title_keys - {""})

    def _skip(self, where: str, rows: list[Row]) -> None:
        if rows:
            first, count = self._skipped.get(where, (rows[0], 0))
            self._skipped[where] = first, count + len(rows)
