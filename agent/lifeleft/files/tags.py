"""The device and the signal that a tag or a heading names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from lifeleft.errors import InputError
from lifeleft.files.headings import without_value
from lifeleft.files.layout import Layout
from lifeleft.files.stacking import same_quantity_keys
from lifeleft.files.table import Table, bare_key, heading_unit, without_unit
from lifeleft.files.units import is_unit
from lifeleft_filters.core.phrases import counted, listed, quoted
from lifeleft_filters.core.spelling import option

_USUAL_TAG = re.compile(r"(?P<device>.+)[./:|](?P<signal>[^\W\d][^./:|]*)")


class Tag(NamedTuple):
    device: str | None
    signal: str
    key: str = ""  # the same for one signal, whatever its letter case and unit


def split_tags(table: Table, layout: Layout, tags: Sequence[str], has_device: bool) -> list[Tag | None]:
    """None for a tag that does not fit the pattern of the others."""
    split = (
        _by_pattern(table, layout, tags) if layout.tag_pattern else _as_usual(table, layout, tags, has_device)
    )
    asked = set(map(bare_key, layout.measured))
    if left := [
        tag for tag, part in zip(tags, split, strict=True) if not part and bare_key(tag) not in asked
    ]:
        table.notes.append(
            f"{table.source}: left out {counted(len(left), 'tag')} that the pattern does not fit: "
            f"{listed(left, 6)}; see {option('tag_pattern')}"
        )
    of_device: dict[str | None, list[int]] = {}
    for at, part in enumerate(split):
        if part:
            of_device.setdefault(part.device, []).append(at)
    known = {at: part for at, part in enumerate(split) if part}
    keys = same_quantity_keys([[known[at].signal for at in own] for own in of_device.values()])
    for own, own_keys in zip(of_device.values(), keys, strict=True):
        for at, key in zip(own, own_keys, strict=True):
            split[at] = known[at]._replace(key=key)
    return split


def _match(patterns: Sequence[re.Pattern[str]], tag: str, sole: str = "") -> Tag | None:
    """A unit at the end, as in "P1.vib (mm/s)", stays with the signal."""
    unit = heading_unit(tag) or ""
    bare = without_unit(tag) if is_unit(unit) or "/" in unit else tag
    for text, rest in ((bare, tag[len(bare) :]), (tag, "")):
        for pattern in patterns:
            if match := pattern.fullmatch(text):
                named = match.groupdict()
                return Tag(named.get("device"), named.get("signal", sole) + rest)
    return None


def _by_pattern(table: Table, layout: Layout, tags: Sequence[str]) -> list[Tag | None]:
    pattern = layout.tag_pattern or ""
    # A signal that was asked for is tried first, since its name may hold the separator.
    asked = "|".join(map(re.escape, layout.measured))
    patterns = [_compile(pattern, signal) for signal in (asked, ".+") if signal]
    sole = without_unit(layout.signals[0]) if layout.signals else "value"
    split = [_match(patterns, tag, sole) or _match(patterns, without_value(tag), sole) for tag in tags]
    if not any(split):
        raise InputError(
            f"{table.source}: {option('tag_pattern', quoted(pattern))} fits none of {listed(tags)}"
        )
    if layout.signals and "{signal}" not in pattern and sole != layout.signals[0]:
        return [
            part and (part._replace(signal=layout.signals[0]) if part.signal == sole else part)
            for part in split
        ]
    return split


def _compile(pattern: str, signal: str) -> re.Pattern[str]:
    pieces = {"{device}": "(?P<device>.+)", "{signal}": f"(?P<signal>{signal})", "*": ".*"}
    parts = re.split(r"(\{device\}|\{signal\}|\*)", pattern)
    if max(parts.count("{device}"), parts.count("{signal}")) != 1 or parts.count("*") > 2:
        raise InputError(
            f"{option('tag_pattern')} takes {{device}} or {{signal}} or both, "
            f'once each, as in "{{device}}.{{signal}}"'
        )
    return re.compile("".join(pieces.get(part) or re.escape(part) for part in parts), re.IGNORECASE)


def _as_usual(table: Table, layout: Layout, tags: Sequence[str], has_device: bool) -> list[Tag | None]:
    asked = set(map(bare_key, layout.signals))
    whole: list[Tag | None] = [Tag(None, tag) for tag in tags]
    if has_device or layout.one_device or asked & set(map(bare_key, tags)):
        return whole
    split = [
        ("value" not in asked and _match([_USUAL_TAG], without_value(tag))) or _match([_USUAL_TAG], tag)
        for tag in tags
    ]
    signals = [bare_key(part.signal) for part in split if part]
    if not asked & set(signals) and not (all(split) and len(set(signals)) < len(signals)):
        return whole
    tag, first = next((tag, part) for tag, part in zip(tags, split, strict=True) if part)
    table.notes.append(
        f"{table.source}: read the tag {quoted(tag)} as the signal {quoted(first.signal)} of the "
        f"device {quoted(first.device or '')}, and the others likewise; if not, pass {option('tag_pattern')}"
    )
    return split


def check_not_in_tags(table: Table, signal: str, tags: Sequence[str]) -> None:
    """For a signal that was not found. To name just one of its tags would leave out the other machines."""
    around = re.compile(rf"(.+?[\W_]+)?{re.escape(signal)}([\W_].+)?", re.IGNORECASE)
    found = [match for match in map(around.fullmatch, map(without_unit, tags)) if match]
    if len(found) < 2:
        return
    sides = [[match[side] or "" for match in found] for side in (1, 2)]
    differs = [len(set(texts)) > 1 for texts in sides]
    if sum(differs) == 1:
        before, after = sides[0][0], sides[1][0]
        before = re.sub(r"^.*[^\W_]", "{device}", before) if differs[0] else before
        after = re.sub(r"[^\W_].*$", "{device}", after) if differs[1] else after
        raise InputError(
            f"{table.source} has no column {quoted(signal)}, "
            f"but it has {listed((each[0] for each in found), 4)}; "
            f"if those name devices, pass {option('tag_pattern', quoted(before + '{signal}' + after))}, "
            "and otherwise "
            f"name one with {option('signals')}"
        )
