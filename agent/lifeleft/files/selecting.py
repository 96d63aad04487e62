"""Before columns get their roles: labels become columns, --where picks rows, and names are put together."""

import re
from dataclasses import replace

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.ages import holds_times
from lifeleft.files.labels import clean_label
from lifeleft.files.layout import Layout, Where
from lifeleft.files.table import Column, Role, Table, as_cells, bare_key, check_size
from lifeleft.files.time_columns import melt, with_one_time_column
from lifeleft.names import any_of
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.core.spelling import option

# As Prometheus, Grafana and InfluxDB name a series: vib{machine="p1"}, vib {machine: p1} or machine=p1.
_SERIES = re.compile(r"([^{}]*?) ?\{(.*)\}( \([^()]*\))?")
_LABEL = re.compile(r'([^\W\d][\w.-]*) ?[=:] ?(?:"((?:[^"\\]|\\.)*)"|((?:[^,\\]|\\.)*))')


def prepare(table: Table, layout: Layout) -> Layout:
    """Changes the table's columns, and gives the layout that fits them."""
    layout = with_one_time_column(table, layout)
    series = [each for each in table.columns if _SERIES.fullmatch(each.name)]
    if series and not layout.tag_pattern and not set(layout.signals) & {each.name for each in series}:
        layout = _from_series_headings(table, layout, series)
    for column in list(table.columns):
        _expand_labels(table, layout, column)
    keep_rows(table, layout.where)
    for names in (layout.device or layout.usual_device, layout.tag):
        _join_names(table, names or "")
    return layout


def _from_series_headings(table: Table, layout: Layout, series: list[Column]) -> Layout:
    named = set(series)
    rest = [each for each in table.columns if each not in named]
    time = table.require(layout.age, "age") if layout.age else table.find(layout.usual_age)
    time = time or next((each for each in rest if holds_times(table, each)), None)
    if time is None:
        return layout
    labels = [each for each in rest if each.role is not Role.DATA]
    values = [each for each in table.columns if each is not time and each.role is Role.DATA]
    return melt(table, layout, labels, [(time, values)])


def _expand_labels(table: Table, layout: Layout, column: Column) -> None:
    """Each label in a column of series becomes a column of its own."""
    is_list = bare_key(column.name) in ("tags", "labels")
    is_series = bare_key(column.name) in ("tag", "series", "metric", "name") and not layout.tag_pattern
    if not (is_list or is_series) or not any(_split(text, is_list)[1] for text in column.sample(50)):
        return
    texts, codes = column.distinct()
    names, labels = zip(*(_split(text, is_list) for text in texts), strict=True)
    keys = dict.fromkeys(key for each in labels for key in each)
    check_size(table.source, len(codes), len(table.columns) + len(keys))
    at = table.columns.index(column)
    table.columns[at] = (
        replace(column, role=Role.ASIDE) if is_list else replace(column, cells=as_cells(names)[codes])
    )
    for key in keys:
        name = f"label {key}" if any(bare_key(each.name) == bare_key(key) for each in table.columns) else key
        cells = as_cells([each.get(key, "") for each in labels])[codes]
        table.columns.append(Column(name, cells, column.place, role=Role.LABEL))


def _split(text: str, is_list: bool) -> tuple[str, dict[str, str]]:
    series = _SERIES.fullmatch(text)
    if not series and not (is_list and "=" in text):
        return text, {}
    found = _LABEL.findall(series[2] if series else text)
    labels = {key: re.sub(r"\\(.)", r"\1", within or bare.strip()) for key, within, bare in found}
    name = labels.pop("__name__", "") or (series and series[1]) or "value"
    return name + ((series and series[3]) or ""), labels


def keep_rows(table: Table, tests: tuple[Where, ...]) -> None:
    for name, patterns, negated in tests:
        column = table.require(name, "where")
        texts, codes = column.distinct()
        matches = any_of(pattern.casefold() for pattern in patterns)
        kept = np.array([bool(matches(clean_label(text).casefold())) != negated for text in texts])
        if not kept.any():
            raise InputError(
                f"{option('where')} leaves no row of {table.source}: {quoted(name)} holds {listed(texts)}"
            )
        if not kept.all():
            rows = np.flatnonzero(kept[codes])
            others = (text for text, keep in zip(texts, kept, strict=True) if not keep)
            table.notes.append(
                f"{table.source}: {option('where')} left out {counted(len(codes) - len(rows), 'row')}, "
                f"whose {quoted(column.name)} is {listed(others, 6)}"
            )
            table.columns = [each.take(rows) for each in table.columns]


def _join_names(table: Table, names: str) -> None:
    """For `--device site,machine`: a column of that name, with cells such as "north/p1"."""
    if "," not in names or table.find(names):
        return
    parts = [table.find(name.strip()) for name in names.split(",")]
    if all(parts):
        columns = list(filter(None, parts))
        table.columns = [
            replace(each, role=Role.ASIDE) if each in columns else each for each in table.columns
        ]
        table.columns.append(joined_names(names, columns))


def joined_names(name: str, columns: list[Column]) -> Column:
    cells = columns[0].cells
    for column in columns[1:]:
        between = as_cells(["", "/"])[((cells != "") & (column.cells != "")).astype(np.int64)]
        cells = np.strings.add(np.strings.add(cells, between), column.cells)
    return Column(name, cells, columns[0].place, role=Role.ASIDE)
