"""Learns a model from past readings, or from the ages at which units failed."""

from dataclasses import replace
from typing import NamedTuple

from lifeleft.api.arguments import Messages, ModelArguments, UsageError
from lifeleft.api.loading import fit_options, layout_for_arguments, load_history, load_lifetimes
from lifeleft.errors import InputError
from lifeleft.files.frames import Source
from lifeleft.files.history import Loaded, read_history
from lifeleft.files.layout import Layout
from lifeleft_filters.core.phrases import counted
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.model import Model
from lifeleft_filters.selection.stress_suggestions import suggested_stress
from lifeleft_filters.selection.stressed import fit_with_stress


class FitResult(NamedTuple):
    model: Model
    report: list[str]  # what was chosen and how well it did
    dated: bool  # whether ages were counted from dates
    notes: list[str]
    warnings: list[str]
    history: History | None


def fit(history: Source | None, layout: Layout, given: ModelArguments, messages: Messages) -> FitResult:
    if history is None and not (given.lifetimes and len(layout.signals) == 1 and given.limit is not None):
        raise UsageError(
            f"give a history, or else {option('lifetimes')} with one name in {option('signals')} and "
            + limit_options()
        )
    layout = layout_for_arguments(layout, given, messages)
    loaded = load_history(history, layout, messages) if history else None
    lifetimes = load_lifetimes(given, layout, loaded, messages)
    options, past = fit_options(given, layout, loaded, lifetimes), loaded.history if loaded else None
    if past:
        flagged = "" if past.failed is None else f", {past.failed.sum():,} marked as failed"
        messages.show(
            f"Read {counted(len(past.ages), 'row')} of {counted(len(past.devices), 'device')}{flagged}."
        )
    if lives := options.lifetimes:
        running = (~lives.failed).sum()
        messages.show(f"Read {counted(len(lives.ages), 'lifetime')}, {running:,} of units still running.")
    model, report, warnings = fit_with_stress(past, options, messages.progress)
    if history and loaded and not options.stresses:
        warnings = warnings + _suggestions(
            history, layout, loaded, replace(options, signals=model.signals, conditions=model.conditions)
        )
    model = replace(
        model,
        device_column=loaded.device_column if loaded else layout.usual_device,
        age_column=loaded.age_column if loaded else layout.age or layout.usual_age,
        age_unit=loaded.age_unit if loaded else lifetimes.unit if lifetimes else None,
        grades=layout.notation.grades,
    )
    dated = loaded.dated if loaded else bool(lifetimes and lifetimes.dated)
    return FitResult(model, report, dated, messages.notes, warnings, past)


def _suggestions(path: Source, layout: Layout, loaded: Loaded, options: FitOptions) -> list[str]:
    """Where the signals were named, the other columns have not been read yet."""
    try:
        history = (
            read_history(path, replace(layout, signals=())).history if layout.signals else loaded.history
        )
    except InputError:
        history = loaded.history
    return suggested_stress(
        history if set(options.signals) <= set(history.columns) else loaded.history, options
    )
