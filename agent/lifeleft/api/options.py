"""From options, as the command line or a Python call gives them, to checked arguments. Quick to import.

A list may be given as one text with commas. Only a real list can hold a name that has a comma.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from lifeleft.api.arguments import ModelArguments, UsageError
from lifeleft.files.layout import REDUCTIONS, Layout, Notation, Records, Where
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.core.stress import LAWS, StressRequest
from lifeleft_filters.kinds.registry import KINDS, kind_named

Options = Mapping[str, Any]

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def layout_of(given: Options) -> Layout:
    signals, conditions = names(given.get("signals")), names(given.get("conditions"))
    device, one_device, failed = (_text(given, key) for key in ("device", "one_device", "failed"))
    if device and one_device:
        raise UsageError(f"give {option('device')} or {option('one_device')}, not both")
    if both := set(signals) & set(conditions):
        raise UsageError(f"{min(both)} is in both {option('signals')} and {option('conditions')}")
    return Layout(
        device=device,
        age=_text(given, "age"),
        signals=signals,
        conditions=conditions,
        failed="all" if (failed or "").lower() == "all" else failed,
        age_unit=_text(given, "age_unit"),
        tag=_text(given, "tag"),
        value=_text(given, "value"),
        tag_pattern=_text(given, "tag_pattern"),
        one_device=one_device,
        fill_down=bool(switch(given, "fill_down")),
        split_lives=bool(switch(given, "split_lives")),
        where=_where(_repeated(given.get("where"))),
        quality=names(given.get("quality")),
        good_quality=names(given.get("good_quality")),
        reduce=_reductions(given.get("reduce")),
        notation=_notation(given),
        records=records_of(given),
    )


def _notation(given: Options) -> Notation:
    separator, columns = _text(given, "separator"), given.get("columns")
    if isinstance(columns, str):
        columns = columns.split(",") if columns else ()
    separator = _SEPARATORS.get(separator or "", separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise UsageError("should be one character, or tab or space", "separator")
    return Notation(
        encoding=_text(given, "encoding"),
        separator=separator,
        sheet=_text(given, "sheet"),
        columns=tuple(map(str.strip, _repeated(columns))),
        decimal_comma=switch(given, "decimal_comma"),
        day_first=switch(given, "day_first"),
        date_format=_text(given, "date_format"),
        timezone=_text(given, "timezone"),
        missing=_repeated(given.get("missing")),
        grades=names(given.get("grades")),
        table=whole_number(given, "table", least=1),
        units=tuple(_named(text, "unit", "vib=mm/s") for text in _repeated(given.get("unit"))),
    )


def records_of(given: Options) -> Records:
    if len(span := names(given.get("life_span"))) > 2:
        raise UsageError("name one column or two, as in installed,removed", "life_span")
    return Records(_text(given, "count"), span, _text(given, "as_of"), switch(given, "cumulative"))


def model_arguments_of(given: Options) -> ModelArguments:
    """`lifetimes` is already a path or a frame."""
    above, below, lifetimes = (
        number(given, "fails_above"),
        number(given, "fails_below"),
        given.get("lifetimes"),
    )
    entry_age, inspections = _text(given, "entry_age"), names(given.get("failed_between"))
    if above is not None and below is not None:
        raise UsageError(f"give {limit_options()}, not both")
    if (entry_age or inspections) and not lifetimes:
        raise UsageError(
            f"{option('entry_age')} and {option('failed_between')} name columns of {option('lifetimes')}; "
            "give that too"
        )
    if len(inspections) not in (0, 2):
        raise UsageError("name two columns, as in start,end", "failed_between")
    if (fusion := _text(given, "fusion")) not in (None, "snr", "lifetime"):
        raise UsageError("should be snr or lifetime", "fusion")
    limit = below if above is None else above
    return ModelArguments(
        _kind(_text(given, "kind") or AUTO),
        limit,
        None if limit is None else above is not None,
        lifetimes,
        fusion,
        number(given, "offset"),
        number(given, "start"),
        entry_age,
        inspections,
        tuple(map(_stress, _repeated(given.get("stress"), ":"))),
    )


def percents_of(given: object) -> list[float]:
    try:
        percents = sorted({float(each.removeprefix("p").removesuffix("%")) for each in names(given)})
    except ValueError:
        percents = []
    if not percents or not all(0 < percent < 100 for percent in percents):
        raise UsageError("should be numbers between 0 and 100, like 5,50,95", "percentiles")
    if len(percents) > 1 and max(percents) < 1:
        raise UsageError("counts in percent: write 5,50,95, not 0.05,0.5,0.95", "percentiles")
    return percents


def future_of(given: object) -> dict[str, float]:
    pairs = [(text, *text.rpartition("=")[::2]) for text in _repeated(given)]
    return {name.strip(): number_in(value if name else "", text, "future") for text, name, value in pairs}


def names(given: object) -> tuple[str, ...]:
    """Without repeats."""
    texts = given.split(",") if isinstance(given, str) else _repeated(given)
    return tuple(dict.fromkeys(filter(None, map(str.strip, texts))))


def _repeated(given: object, sign: str = "=") -> tuple[str, ...]:
    """The values of an option that may be repeated. A mapping's items are joined by `sign`."""
    if isinstance(given, Mapping):
        return tuple(f"{key}{sign}{','.join(_repeated(value))}" for key, value in given.items())
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(map(str, given))
    return () if given is None else (str(given),)


def _text(given: Options, key: str) -> str | None:
    if isinstance(value := given.get(key), bool):
        raise UsageError(f"should be a name, not {value}", key)
    return None if value is None else ",".join(_repeated(value))


def switch(given: Options, key: str) -> bool | None:
    if (value := given.get(key)) not in (None, False, True):
        raise UsageError(f"should be True or False, not {value!r}", key)
    return None if value is None else bool(value)


def number(given: Options, key: str) -> float | None:
    if (value := given.get(key)) is None:
        return None
    if isinstance(value, bool) or not math.isfinite(found := _float(value)):
        raise UsageError("should be a finite number", key)
    return found


def positive_number(given: Options, key: str) -> float | None:
    if (value := given.get(key)) is not None and not 0 < _float(value) < math.inf:
        raise UsageError("should be a number above zero", key)
    return number(given, key)


def whole_number(given: Options, key: str, least: int) -> int | None:
    if (value := number(given, key)) is not None and (value % 1 or value < least):
        raise UsageError(f"should be a whole number, {least} or more", key)
    return None if value is None else int(value)


def _float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def number_in(text: str, whole: str, key: str) -> float:
    if not math.isfinite(found := _float(text)):
        raise UsageError(f"{whole!r} should end in a number after =", key)
    return found


def _kind(name: str) -> str:
    if name.lower() in (AUTO, *KINDS):
        return name.lower()
    try:
        return kind_named(name).name
    except ModelError as error:
        raise UsageError(str(error), "kind") from None


def _stress(text: str) -> StressRequest:
    column, _, rest = text.rpartition(":")
    name, has_number, value = rest.partition("=")
    law = next((law for law in LAWS if law == name.strip().lower()), None)
    if not column.strip() or law is None:
        raise UsageError(
            f"write it like celsius:arrhenius or load:power=3; the laws are {', '.join(LAWS)}", "stress"
        )
    return StressRequest(column.strip(), law, number_in(value, text, "stress") if has_number else None)


def _named(text: str, key: str, example: str) -> tuple[str, str]:
    """COL=VALUE, or only VALUE for any column."""
    name, _, value = map(str.strip, text.rpartition("="))
    if not value:
        raise UsageError(f"write it like {example}", key)
    return name, value


def _where(tests: tuple[str, ...]) -> tuple[Where, ...]:
    found: dict[tuple[str, bool], tuple[str, ...]] = {}
    for text in tests:
        name, sign, values = text.partition("=")
        if not (sign and name.removesuffix("!").strip()):
            raise UsageError("write it like State=D, or State!=R,C", "where")
        key = name.removesuffix("!").strip(), name.endswith("!")
        found[key] = (*found.get(key, ()), values.strip(), *names(values))
    return tuple(Where(name, texts, negated) for (name, negated), texts in found.items())


def _reductions(given: object) -> tuple[tuple[str, str], ...]:
    pairs = [_named(each, "reduce", "max, or max,temp=mean") for each in names(given)]
    pairs = [(name, method.lower()) for name, method in pairs]
    if any(
        method not in REDUCTIONS or (method == "none" and (name or len(pairs) > 1)) for name, method in pairs
    ):
        raise UsageError(
            f"should be {', '.join(REDUCTIONS[:-1])} or none, or a list such as max,temp=mean", "reduce"
        )
    return tuple(pairs)
