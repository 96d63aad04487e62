"""Columns that describe others: the quality of their values, and their units."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lifeleft.files import quality
from lifeleft.files.headings import by_subject, subject_of, words_in
from lifeleft.files.layout import Layout
from lifeleft.files.numbers import looks_like_number
from lifeleft.files.stacking import with_unit_column
from lifeleft.files.table import Column, Role, Table, bare_key, heading_unit, name_key
from lifeleft.files.units import is_unit
from lifeleft_filters.core.arrays import Flags
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.core.spelling import option

_UNIT_HEADING = re.compile(r"(eng(ineering)?)?units?(ofmeasure(ment)?)?(abbreviation)?|uom|eu|einheit")
_LETTERS = "CFK", "shdwy", "VAW"  # units of one letter that go together

_Verdicts = dict[str, bool | None]


def holds_readings(column: Column) -> bool:
    return column.role is Role.DATA and any(map(looks_like_number, column.sample(20)))


def _described(columns: Sequence[Column], subjects: dict[Column, str]) -> dict[Column, list[Column]]:
    """What each companion describes: what its heading names, or else the values before it, or else all."""
    values = [column for column in columns if column not in subjects and holds_readings(column)]
    named, held = by_subject(values), set(values)
    headings = [re.sub(r"\d+$", "", name_key(column.name)) for column in subjects]
    repeated = len(set(headings)) < len(headings)
    described: dict[Column, list[Column]] = {}
    before: list[Column] = []
    if repeated and next(each for each in columns if each in held or each in subjects) in subjects:
        columns = columns[::-1]  # each stands before its values
    for column, earlier in zip(columns, [None, *columns], strict=False):
        if column in held:
            before = [*before, column] if earlier not in subjects else [column]
        elif column in subjects:
            subject = subjects[column]
            own = named.get(subject, [])
            own = [each for each in own if bare_key(each.name) == subject] or own
            general = before if repeated else values
            described[column] = general if not subject or (subject.isdecimal() and not own) else own
    return described


def without_bad_values(
    table: Table, layout: Layout, columns: Sequence[Column], value: Column | None = None
) -> dict[Column, Column]:
    """Each column that is not about quality, and the same with its bad values emptied.

    With one row for each tag, `value` is the column that any quality is about.
    """
    subjects = _quality_columns(table, layout, columns)
    cleaned = {column: column for column in columns}
    described = {each: [value] for each in subjects} if value else _described(columns, subjects)
    if layout.quality:  # one that was named is about all, if its heading names no other
        every = [each for each in columns if holds_readings(each) and each not in subjects]
        described = {column: values or every for column, values in described.items()}
    verdicts = _verdicts(layout, [column for column, values in described.items() if values])
    for column, values in described.items():
        bad = (
            _bad_rows(table, layout, column, values, verdicts[column], value is not None) if values else None
        )
        if bad is None:
            continue
        del cleaned[column]
        if len(rows := np.flatnonzero(bad & np.any([each.cells != "" for each in values], axis=0))):
            others = column.take(rows).distinct()[0][1:]
            table.notes.append(
                f"{column.about(rows[0])} marks a bad value{f', like {listed(others, 6)}' * bool(others)}; "
                f"rejected {counted(len(rows), 'such value')}"
            )
            for each in values:
                cleaned[each] = replace(each, cells=np.where(bad, "", cleaned[each].cells))
    return cleaned


def _quality_columns(table: Table, layout: Layout, columns: Sequence[Column]) -> dict[Column, str]:
    """With the subject of each, which is empty in a plain "Quality"."""
    if layout.quality == ("none",):
        return {}
    subjects = {column: subject_of(column.name, quality.HEADING) for column in columns}
    if layout.quality:
        keys = set(map(name_key, layout.quality))
        for name in layout.quality:
            if not any(name_key(each.name) == name_key(name) for each in table.columns):
                keys.add(name_key(table.require(name, "quality").name))
        return {each: subjects[each] or "" for each in columns if name_key(each.name) in keys}
    measured, grades = (
        {bare_key(name) for name in layout.measured},
        set(map(name_key, layout.notation.grades)),
    )
    return {
        column: subject
        for column, subject in subjects.items()
        if subject is not None
        and (bare_key(column.name) not in measured or subject == bare_key(column.name))
        and not (grades and not layout.signals and grades & set(map(name_key, column.sample())))
    }


def _kind(layout: Layout, column: Column) -> str:
    """The words in its heading that say what kind of quality it holds."""
    words = words_in(column.name)
    words = words[:-1] if words and words[-1].isdecimal() else words
    joined = ("".join(part) for count in (3, 2, 1) for part in (words[-count:], words[:count]))
    kind = next(filter(quality.HEADING.fullmatch, (name_key(heading_unit(column.name) or ""), *joined)), "")
    return "quality" if layout.quality and (not kind or quality.STATUS.fullmatch(kind)) else kind


def _verdicts(layout: Layout, columns: list[Column]) -> dict[Column, _Verdicts | None]:
    """Columns of one kind are judged together: a tag that was always bad shows no good code."""
    kinds = {column: _kind(layout, column) for column in columns}
    texts: dict[str, dict[str, None]] = {}
    for column, kind in kinds.items():
        texts.setdefault(kind, {}).update(dict.fromkeys(column.distinct()[0]))
    has_detail = any(map(quality.DETAIL.fullmatch, texts))
    judged = {kind: quality.judge(kind, list(own), has_detail) for kind, own in texts.items()}
    known = {kind: each and dict(zip(texts[kind], each, strict=True)) for kind, each in judged.items()}
    return {column: known[kind] or None for column, kind in kinds.items()}


def _bad_rows(
    table: Table,
    layout: Layout,
    column: Column,
    values: list[Column],
    judged: _Verdicts | None,
    is_long: bool,
) -> Flags | None:
    """None if the column turns out not to be about quality."""
    (texts, codes), kind = column.distinct(), _kind(layout, column)
    if quality.DETAIL.fullmatch(kind) and not layout.quality:
        return np.zeros(len(codes), np.bool_)  # Wonderware's detail says why, and its quality whether
    verdicts, is_status = [judged[text] for text in texts] if judged else None, quality.STATUS.fullmatch(kind)
    good = set(map(name_key, layout.good_quality))
    if good and (layout.quality or good & set(map(name_key, judged or texts))):
        verdicts = [not text or name_key(text) in good for text in texts]
    elif verdicts is None and layout.quality:
        verdicts = [None if text else True for text in texts]
    if verdicts is None:
        if len(texts) > 1 and not is_status and (layout.signals or is_long):
            table.notes.append(
                f"{table.source}: did not use {quoted(column.name)}, whose codes are not known "
                f"({listed(texts, 6)}); if some mark bad values, "
                f"list the others with {option('good_quality')}"
            )
        return None
    bad: Flags = np.array([each is False for each in verdicts])[codes]
    unknown = [text for text, verdict in zip(texts, verdicts, strict=True) if verdict is None]
    if is_status:
        is_word = any(name_key(text) == "bad" for text in texts)
        if not bad.any() and unknown:
            return None
        if is_word and not is_long and not good and not _is_about_values(table, column, bad, values):
            return None
    elif unknown:
        known = [text for text, verdict in zip(texts, verdicts, strict=True) if verdict and text]
        example = ",".join(known) or texts[int(np.argmax(np.bincount(codes)))]
        table.refuse(
            f"{column.place(column.row_of(unknown[0]))}: it is not known whether {listed(unknown)} "
            f"{'mark' if len(unknown) > 1 else 'marks'} a good value; list all that do, as in "
            f"{option('good_quality', quoted(example))}, or pass {option('quality', 'none')}",
            f"quality {sorted(unknown)}",
        )
    return bad


def _is_about_values(table: Table, status: Column, bad: Flags, values: list[Column]) -> bool:
    """A status of "Bad" may be the machine's. To reject those rows would hide its failure."""
    held = [set(each.cells[bad].tolist()) for each in values]
    if all(texts <= {"", "0", "0.0", "0,0"} or (len(texts) == 1 < bad.sum()) for texts in held):
        return True
    about, name = status.about(int(np.argmax(bad))), quoted(status.name)
    if bad[-1] and (np.diff(bad.astype(np.int8)) != 0).sum() * 2 <= bad.sum():
        table.notes.append(
            f"{about} was taken as the machine's state; "
            f"if it marks a bad value, pass {option('quality', name)}"
        )
    else:
        table.refuse(
            f"{about} could be about the value or about the machine; "
            f"pass {option('quality', name)} to reject such "
            f"rows, or {option('quality', 'none')} to keep them"
        )
    return False


def unit_columns(columns: Sequence[Column]) -> dict[Column, str]:
    """With the subject of each. Under the heading "unit" there may be devices, such as A, B and C."""
    subjects = {}
    for column in columns:
        if (subject := subject_of(column.name, _UNIT_HEADING)) is not None:
            texts = set(column.sample())
            known = sum(map(is_unit, texts))
            letters = all(len(text) == 1 for text in texts) and not any(
                texts <= set(each) for each in _LETTERS
            )
            if known and (bare_key(column.name) != "unit" or (2 * known > len(texts) and not letters)):
                subjects[column] = subject
    return subjects


def with_units_applied(columns: Sequence[Column]) -> dict[Column, Column]:
    """Each column of values, and the same with its units. A plain "unit" follows its values."""
    subjects = unit_columns(columns)
    changed = {column: column for column in columns if column not in subjects}
    position = {column: at for at, column in enumerate(columns)}
    for units, values in _described(columns, subjects).items() if subjects else ():
        before = [each for each in values if position[each] < position[units]]
        for each in values if subjects[units] else before[-1:] or values[:1]:
            changed[each] = with_unit_column(each, units)
    return changed
