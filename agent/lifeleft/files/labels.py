"""Cells that name something, and cells that say yes or no."""

import re
import unicodedata

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.csv_out import unescape_formula
from lifeleft.files.table import Column, Table, name_key
from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.phrases import quoted

BLANK, NO, YES = 0, 1, 2  # ordered, so that the greatest of several rows' answers stands

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\u200b\ufeff]")
_HARD_SPACE = re.compile(r"[\u00a0\u202f]")
_AS_FORMULA = re.compile(r'="(.*)"')
_YES = set("1 true t yes y x ja j wahr oui vrai si sí sim да 是 ✓".split())
_NO = {"0", "false", "no", "n", "nein", "falsch", "non", "faux", "não", "нет", "否"}
_FAILED = {"failed", "fail", "failure", "broken", "dead", "fault", "eol"}
_RUNNING = {"running", "ok", "alive", "working", "healthy", "normal", "active", "inservice", "survived"}
_RUNNING |= {"censored", "c", "suspended", "suspension", "s", "notfailed"}
_BLANK_WORDS = {"", "-", "na", "nan", "null", "none"}


def clean_label(text: str) -> str:
    """A name as it looks on the screen, without what a file needed to keep it as text."""
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", _HARD_SPACE.sub(" ", text))).strip()
    return formula[1] if (formula := _AS_FORMULA.fullmatch(text)) else unescape_formula(text)


def read_names(table: Table, column: Column) -> tuple[list[str], Ints]:
    """The different names in order of appearance, and each row's index among them."""
    texts, codes = column.distinct()
    for text in texts:
        check_encoding(table, text, column, text)
    names = list(map(clean_label, texts))
    if all(re.fullmatch(r"\d+(\.0)?|", name) for name in names):  # whole numbers that passed through floats
        names = [name.removesuffix(".0") for name in names]
    index = {name: at for at, name in enumerate(dict.fromkeys(names))}
    return list(index), np.array([index[name] for name in names], np.int64)[codes]


def read_switch(column: Column) -> Floats | None:
    """1, 0 or NaN, if the column holds only words for yes and no."""
    meanings = dict.fromkeys(_YES | {"on"}, 1.0) | dict.fromkeys(_NO | {"off"}, 0.0)
    meanings |= dict.fromkeys(_BLANK_WORDS, np.nan)
    if not all(text.casefold() in meanings for text in column.sample(20)):
        return None
    texts, codes = column.distinct()
    values = [meanings.get(text.casefold()) for text in texts]
    return None if None in values else np.array(values, np.float64)[codes]


def check_encoding(table: Table, text: str, column: Column, cell: str | None = None) -> None:
    """Reject a cell, or with no `cell` a heading, whose letters depend on an encoding that is unknown."""
    if table.unknown_encoding and not text.isascii():
        place = f"{table.source}, header" if cell is None else column.place(column.row_of(cell))
        raise InputError(
            f"{place}: {quoted(text)} is neither UTF-8 nor Western European; name the file's encoding, as in "
            "--encoding cp1251 (Cyrillic), cp1250, gbk, cp932 (Japanese) or cp949 (Korean), "
            "or save it as UTF-8"
        )


def read_failures(table: Table, column: Column) -> Codes:
    """Whether each row says that its device failed: BLANK, NO or YES."""
    texts, codes = column.distinct()
    words = [_word(text) for text in texts]
    yes, no = YES, NO
    if name_key(column.name).removeprefix("is") in _RUNNING - {"c", "s"}:
        yes, no = NO, YES
    meaning = dict.fromkeys(_YES, yes) | dict.fromkeys(_NO, no) | dict.fromkeys(_BLANK_WORDS, BLANK)
    meaning |= dict.fromkeys(_FAILED, YES) | dict.fromkeys(_RUNNING, NO)
    # F is false beside T, and a failure beside S or C.
    if "t" in words:
        meaning["f"] = no
    elif {"s", "c"} & set(words):
        meaning["f"] = YES
    for text, word in zip(texts, words, strict=True):
        if word not in meaning:
            raise InputError(
                f"{column.about(column.row_of(text))} does not say whether the device failed; write 1 or 0, "
                "yes or no, or failed or running, or name another column with --failed"
            )
    if yes == NO and set(words) & (_YES | _NO):
        table.notes.append(f"{table.source}: took a yes in the column {quoted(column.name)} as not failed")
    return np.array([meaning[word] for word in words], np.int8)[codes]


def says_yes_or_no(column: Column) -> bool:
    words = set(map(_word, column.sample())) - _BLANK_WORDS
    return bool(words) and words <= _YES | _NO | _FAILED | _RUNNING | {"f"}


def _word(text: str) -> str:
    return text if text.startswith("-") else name_key(re.sub(r"[.,]0+$", "", text))
