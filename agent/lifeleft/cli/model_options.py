"""The options that say which model to learn or to use."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from lifeleft.api.arguments import ModelArguments
from lifeleft.api.options import model_arguments_of
from lifeleft.cli.option_groups import positive
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.stress import LAWS
from lifeleft_filters.kinds.registry import DEFAULT_KIND, KINDS

_KIND_HELP = (
    f"{', '.join(KINDS)}, or the name of a plug-in kind. "
    f"With {AUTO}, `fit` and `evaluate` choose one, and `predict` uses {DEFAULT_KIND}."
)

ModelFile = Annotated[Path | None, typer.Option("--model", metavar="FILE", help="A model file from `fit`.")]
Horizon = Annotated[
    float | None,
    typer.Option(
        metavar="N", callback=positive, help="Do not forecast further ahead than this, in the unit of age."
    ),
]


def _option(metavar: str | None, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Model", show_default=False, **more)


def model_options(
    fails_above: Annotated[float | None, _option("X", "The limit of a rising signal.")] = None,
    fails_below: Annotated[float | None, _option("X", "The limit of a falling signal.")] = None,
    kind: Annotated[str, _option("KIND", _KIND_HELP)] = AUTO,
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
        float | None, _option("X", "Subtract this from the signal, and model the logarithm.")
    ] = None,
    start: Annotated[float | None, _option("X", "A new unit's level, where no readings show it.")] = None,
    stress: Annotated[
        list[str] | None,
        _option(
            "COL:LAW[=X]",
            f"A column that speeds up wear: {', '.join(LAWS)}. X is its coefficient, if known.",
        ),
    ] = None,
) -> ModelArguments:
    return model_arguments_of(locals())
