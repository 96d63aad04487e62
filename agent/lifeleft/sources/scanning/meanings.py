"""Answers a scanner's questions about names and words, by the general decoder's own rules."""

from collections import Counter
from collections.abc import Sequence

from lifeleft.names import clean_name
from lifeleft.rejections import RejectedError
from lifeleft.sources.message import Rules
from lifeleft.sources.numbers import read_number, split_bound
from lifeleft.sources.scanning.lexicon import DEVICE, GENERAL, SKIPPED, TEXTS, UNWANTED, VALUE, WORD, Lexicon

_MOST_WORDS, _LONGEST_TEXT = 200, 300  # for one name. Beyond that they are ids or remarks, and not states


def text_of(raw: bytes) -> str | None:
    try:
        return raw.decode() if len(raw) <= _LONGEST_TEXT else None
    except UnicodeDecodeError:
        return None


class Meanings:
    def __init__(self, fields: Sequence[str]) -> None:
        self.lexicon, self._words = Lexicon(), Counter[int]()
        self._columns = {field: column for column, field in enumerate(fields)}

    def add_field(self, scope: int, key: bytes, name: str | None, rules: Rules, detail: int = 0) -> int:
        """A field is scanned only if its name needs no cleaning and has no rule."""
        meaning = GENERAL
        try:
            if name and (field := rules.fields.find(name)) in (None, (name, None, None)):
                meaning = SKIPPED if field is None else VALUE
        except RejectedError:
            pass
        return self.lexicon.add(scope, key, meaning, name, self._columns.get(name or "", UNWANTED), detail)

    def add_text(self, scope: int, raw: bytes, rules: Rules) -> None:
        """A device's name, or a word that is no number."""
        text, name, meaning = text_of(raw), None, GENERAL
        names_device = self.lexicon.entries[scope - TEXTS]["meaning"] == DEVICE
        try:
            if text is not None and names_device:
                meaning, name = DEVICE, clean_name(text, "device")
            elif text is not None and not split_bound(text)[0]:
                meaning = WORD if read_number(text, rules.source.decimal_comma) is None else GENERAL
        except RejectedError:
            pass
        self.lexicon.add(scope, raw, meaning, name)
        if meaning != DEVICE:
            self.count_word(scope - TEXTS)

    def count_word(self, name: int) -> None:
        self._words[name] += 1
        if self._words[name] > _MOST_WORDS:
            self.lexicon.entries["meaning"][name] = GENERAL
