"""The options that say which model to learn or to use."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from lifeleft.cli.console import tell
from lifeleft.cli.file_options import for_model
from lifeleft.cli.option_groups import finite, positive
from lifeleft.errors import InputError
from lifeleft.files.layout import Layout

if TYPE_CHECKING:
    from lifeleft.files.history import Loaded
    from lifeleft_filters.data.options import FitOptions
    from lifeleft_filters.model import Model

Kind = Literal["auto", "wiener", "power", "exponential", "hmm", "fleet", "trend"]
KINDS_WITHOUT_HISTORY = ("trend", "exponential")

ModelFile = Annotated[Path | None, typer.Option("--model", metavar="FILE", help="A model file from `fit`.")]
Horizon = Annotated[
    float | None, typer.Option(metavar="N", callback=positive, help="Cut lives here, in the age unit.")
]


def _option(metavar: str | None, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Model", show_default=False, **more)


@dataclass(frozen=True)
class Wishes:
    """What was said of the model."""

    kind: str = "auto"
    limit: float | None = None
    rising: bool | None = None
    lifetimes: Path | None = None
    fusion: str | None = None
    offset: float | None = None
    start: float | None = None


def model_options(
    fails_above: Annotated[
        float | None, _option("X", "The limit of a rising signal.", callback=finite)
    ] = None,
    fails_below: Annotated[float | None, _option("X", "The limit of a falling one.", callback=finite)] = None,
    kind: Annotated[
        Kind,
        _option(
            "KIND",
            "auto (the default), wiener, power, exponential, hmm, fleet or trend.",
            case_sensitive=False,
        ),
    ] = "auto",
    lifetimes: Annotated[Path | None, _option("FILE", "The ages at which earlier units failed.")] = None,
    fusion: Annotated[
        Literal["snr", "lifetime"] | None, _option("snr|lifetime", "How several sensors become one index.")
    ] = None,
    offset: Annotated[
        float | None, _option("X", "Model the logarithm of the signal less this.", callback=finite)
    ] = None,
    start: Annotated[
        float | None, _option("X", "A new unit's level, where no readings show it.", callback=finite)
    ] = None,
) -> Wishes:
    if fails_above is not None and fails_below is not None:
        raise typer.BadParameter("give --fails-above or --fails-below, not both")
    limit = fails_below if fails_above is None else fails_above
    rising = None if limit is None else fails_above is not None
    return Wishes(kind, limit, rising, lifetimes, fusion, offset, start)


def load_history(path: Path, layout: Layout, with_failures: bool = True) -> "Loaded":
    from lifeleft.files.history import read_history

    loaded = read_history(path, layout, with_failures)
    tell(*loaded.notes, label="note")
    return loaded


def fit_options(wishes: Wishes, layout: Layout, loaded: "Loaded | None") -> "FitOptions":
    from lifeleft.files.lives import read_lifetimes
    from lifeleft_filters.data.options import FitOptions

    lifetimes = None
    if wishes.lifetimes:
        lifetimes, notes = read_lifetimes(wishes.lifetimes, layout)
        tell(*notes, label="note")
    columns = loaded or layout
    named = {"signals": columns.signals, "conditions": columns.conditions, "lifetimes": lifetimes}
    return FitOptions(**vars(wishes) | named)


def load_for_model(
    path: Path, layout: Layout, model_file: Path | None, wishes: Wishes, with_failures: bool
) -> "tuple[Model, Loaded]":
    """A model that is not learnt here, from its file or from a limit, and readings under its names."""
    from lifeleft.model_file import read_model

    if model_file is None:
        return _load_for_limit(path, layout, wishes, with_failures)
    model = read_model(model_file)
    if (
        wishes.kind not in ("auto", model.kind)
        or wishes.limit not in (None, model.limit)
        or (replace(wishes, kind="auto", limit=None, rising=None) != Wishes())
    ):
        raise typer.BadParameter(
            "a model file holds its own kind, limit and settings; to change them, fit again"
        )
    loaded = load_history(path, for_model(layout, model), with_failures)
    if len(loaded.history.columns) != len(model.signals + model.conditions):
        raise typer.BadParameter("--signals and --conditions name one column twice")
    history = replace(loaded.history, columns=model.signals + model.conditions)
    return model, replace(loaded, history=history)


def _load_for_limit(
    path: Path, layout: Layout, wishes: Wishes, with_failures: bool
) -> "tuple[Model, Loaded]":
    from lifeleft.files.table import listed
    from lifeleft_filters.model import limit_model

    kind = "trend" if wishes.kind == "auto" else wishes.kind
    if (
        kind not in KINDS_WITHOUT_HISTORY
        or wishes.lifetimes
        or wishes.fusion
        or wishes.start is not None
        or layout.conditions
    ):
        raise typer.BadParameter("such a model is learnt: run `lifeleft fit`, and pass its file as --model")
    if wishes.limit is None:
        raise typer.BadParameter("give --model, or else a limit with --fails-above or --fails-below")
    loaded = load_history(path, layout, with_failures)
    if len(columns := loaded.history.columns) > 1:
        raise InputError(f"a limit belongs to one signal; name one of {listed(columns)} with --signals")
    return limit_model(kind, columns[0], wishes.limit, bool(wishes.rising), wishes.offset), loaded
