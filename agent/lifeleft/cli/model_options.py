"""The options that say which model to learn or to use."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from lifeleft.api.arguments import ModelArguments
from lifeleft.cli.option_groups import comma_list, finite, positive
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.stress import LAWS, StressRequest
from lifeleft_filters.kinds.registry import KINDS

_KINDS = AUTO, *KINDS
_KIND_HELP = f"{AUTO} (the default), {', '.join(_KINDS[1:-1])} or {_KINDS[-1]}."

ModelFile = Annotated[Path | None, typer.Option("--model", metavar="FILE", help="A model file from `fit`.")]
Horizon = Annotated[
    float | None, typer.Option(metavar="N", callback=positive, help="Cut lives here, in the age unit.")
]


def _option(metavar: str | None, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Model", show_default=False, **more)


def model_options(
    fails_above: Annotated[
        float | None, _option("X", "The limit of a rising signal.", callback=finite)
    ] = None,
    fails_below: Annotated[float | None, _option("X", "The limit of a falling one.", callback=finite)] = None,
    kind: Annotated[Literal[_KINDS], _option("KIND", _KIND_HELP, case_sensitive=False)] = AUTO,  # type: ignore[valid-type]
    lifetimes: Annotated[Path | None, _option("FILE", "The ages at which earlier units failed.")] = None,
    entry_age: Annotated[
        str | None, _option("COL", "In --lifetimes: each unit's age when records began.")
    ] = None,
    failed_between: Annotated[
        str | None, _option("A,B", "In --lifetimes: the ages last seen working, and found failed.")
    ] = None,
    fusion: Annotated[
        Literal["snr", "lifetime"] | None, _option("snr|lifetime", "How several sensors become one index.")
    ] = None,
    offset: Annotated[
        float | None, _option("X", "Model the logarithm of the signal less this.", callback=finite)
    ] = None,
    start: Annotated[
        float | None, _option("X", "A new unit's level, where no readings show it.", callback=finite)
    ] = None,
    stress: Annotated[
        list[str] | None,
        _option(
            "COL:LAW[=X]",
            f"A column that speeds up wear: {', '.join(LAWS)}. X is its coefficient, if known.",
        ),
    ] = None,
) -> ModelArguments:
    if fails_above is not None and fails_below is not None:
        raise typer.BadParameter("give --fails-above or --fails-below, not both")
    if (entry_age or failed_between) and not lifetimes:
        raise typer.BadParameter(
            "--entry-age and --failed-between name columns of --lifetimes; give that too"
        )
    if len(inspections := comma_list(failed_between)) not in (0, 2):
        raise typer.BadParameter("name two columns, as in start,end", param_hint="--failed-between")
    limit = fails_below if fails_above is None else fails_above
    rising = None if limit is None else fails_above is not None
    stresses = tuple(map(_stress, stress or ()))
    return ModelArguments(
        kind, limit, rising, lifetimes, fusion, offset, start, entry_age, inspections, stresses
    )


def _stress(text: str) -> StressRequest:
    column, _, rest = text.rpartition(":")
    name, has_number, number = rest.partition("=")
    law = next((law for law in LAWS if law == name.strip().lower()), None)
    if not column.strip() or law is None:
        raise typer.BadParameter(
            f"write it like celsius:arrhenius or load:power=3; the laws are {', '.join(LAWS)}",
            param_hint="--stress",
        )
    return StressRequest(column.strip(), law, number_in(number, text, "--stress") if has_number else None)


def number_in(text: str, whole: str, flag: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise typer.BadParameter(f"{whole!r} should end in a number after =", param_hint=flag)
    return number
