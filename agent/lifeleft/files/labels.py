"""Cells that name something, and cells that say yes or no."""

import re
import unicodedata

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.csv_out import unescape_formula
from lifeleft.files.table import Column, Table, name_key
from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.core.spelling import option

BLANK, NO, YES = 0, 1, 2  # ordered, so that the greatest of several rows' answers stands

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\u200b\ufeff]")
_HARD_SPACE = re.compile(r"[\u00a0\u202f]")
_AS_FORMULA = re.compile(r'="(.*)"')
_YES = set("1 true t yes y x ja j wahr oui vrai si sí sim да 是 ✓".split())
_NO = {"0", "false", "no", "n", "nein", "falsch", "non", "faux", "não", "нет", "否"}
_FAILED = {"failed", "fail", "failure", "broken", "dead", "fault", "eol"}
_RUNNING = {"running", "ok", "alive", "working", "healthy", "normal", "active", "inservice", "survived"}
_RUNNING |= {"censored", "c", "suspended", "suspension", "s", "notfailed"}
# As maintenance systems say why a part was changed.
_FAILED |= set(
    "breakdown corrective failures emergency unplanned unscheduled reactive cm em "
    "ausfall störung defekt".split()
)
_RUNNING |= set(
    "suspensions preventive preventative planned scheduled pm operating stillrunning rightcensored".split()
)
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


def truth_of(text: str) -> bool | None:
    return True if text.casefold() in _YES else False if text.casefold() in _NO else None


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
            f"{option('encoding', 'cp1251')} (Cyrillic), cp1250, gbk, cp932 (Japanese) or cp949 (Korean), "
            "or save it as UTF-8"
        )


def failure_column(table: Table, given: str) -> tuple[str, tuple[str, ...]]:
    """The column in `--failed COL` or `--failed COL=A,B`, and its words for a failure."""
    name, _, words = given.partition("=")
    is_heading = any(column.name == given for column in table.columns)
    return (given, ()) if not words or is_heading else (name.strip(), tuple(words.split(",")))


def read_failures(table: Table, column: Column, failure_words: tuple[str, ...] = ()) -> Codes:
    """Whether each row says that its device failed: BLANK, NO or YES."""
    texts, codes = column.distinct()
    words = [_word(text) for text in texts]
    meaning = _meanings(column.name, words)
    if failure_words:
        meaning = {word: NO if word else BLANK for word in words}
        if absent := [word for word in failure_words if _word(word.strip()) not in (*meaning, "*")]:
            table.refuse(
                f"{table.source}: no row of {quoted(column.name)} says {listed(absent)}, "
                f"only {listed(texts)}; "
                f"correct {option('failed')}"
            )
        meaning |= {_word(word.strip()): YES for word in failure_words}
        if "*" in failure_words:  # as where only a failure has a cause
            meaning = {word: NO if word in _BLANK_WORDS else YES for word in words}
    elif unknown := [text for text, word in zip(texts, words, strict=True) if word not in meaning]:
        known = [text for text, word in zip(texts, words, strict=True) if meaning.get(word) == YES]
        table.refuse(
            f"{column.about(column.row_of(unknown[0]))} does not say whether the device failed"
            + f", nor does {listed(unknown[1:])}" * (len(unknown) > 1)
            + f"; list every word that means a failure, as in "
            f"{option('failed', quoted(column.name + '=' + ','.join(known or unknown[:1])))}, "
            f"or name another column with {option('failed')}"
        )
    elif meaning["yes"] == NO and set(words) & (_YES | _NO):
        table.notes.append(f"{table.source}: took a yes in the column {quoted(column.name)} as not failed")
    return np.array([meaning.get(word, BLANK) for word in words], np.int8)[codes]


def _meanings(heading: str, words: list[str]) -> dict[str, int]:
    yes, no = YES, NO
    if name_key(heading).removeprefix("is") in _RUNNING - {"c", "s"}:
        yes, no = NO, YES
    meaning = dict.fromkeys(_YES, yes) | dict.fromkeys(_NO, no) | dict.fromkeys(_BLANK_WORDS, BLANK)
    meaning |= dict.fromkeys(_FAILED, YES) | dict.fromkeys(_RUNNING, NO)
    # F is false beside T, and a failure beside S or C.
    if "t" in words:
        meaning["f"] = no
    elif {"s", "c"} & set(words) or re.search(r"fors$|stat(e|us)", name_key(heading)):
        meaning["f"] = YES
    return meaning


def says_yes_or_no(column: Column) -> bool:
    words = set(map(_word, column.sample())) - _BLANK_WORDS
    return bool(words) and words <= _YES | _NO | _FAILED | _RUNNING | {"f"}


def says_why(column: Column) -> bool:
    """Whether its words, unlike a bare yes or no, show that it tells failures from other ends."""
    words = [word for word in map(_word, column.sample()) if word not in _BLANK_WORDS]
    telling = _FAILED | _RUNNING - {"ok", "normal", "active", "c", "s"}
    is_coded = set(words) in ({"f", "s"}, {"f", "c"})
    return is_coded or (
        2 * sum(word in telling for word in words) >= len(words) > 0 and not any(map(str.isdecimal, words))
    )


def _word(text: str) -> str:
    if text.startswith("-"):
        return text
    return name_key(re.sub(r"(?i)[.,]0+$|(?<=\w)[ _-](maintenance|replacement|repair|removal)$", "", text))
