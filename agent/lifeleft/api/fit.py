"""Learns a model from past readings, or from the ages at which units failed."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from lifeleft.api.arguments import Messages, ModelArguments, UsageError
from lifeleft.api.loading import fit_options, load_history
from lifeleft.files.layout import Layout
from lifeleft_filters.core.phrases import counted
from lifeleft_filters.core.spelling import limit_options, option
from lifeleft_filters.model import Model
from lifeleft_filters.selection.fitting import fit_model


class FitResult(NamedTuple):
    model: Model
    report: list[str]  # what was chosen and how well it did
    dated: bool  # whether ages were counted from dates
    notes: list[str]
    warnings: list[str]


def fit(history: Path | None, layout: Layout, given: ModelArguments, messages: Messages) -> FitResult:
    if history is None and not (given.lifetimes and len(layout.signals) == 1 and given.limit is not None):
        raise UsageError(
            f"give a HISTORY file, or else {option('lifetimes')} with one name in {option('signals')} and "
            + limit_options()
        )
    loaded = load_history(history, layout, messages) if history else None
    options, past = fit_options(given, layout, loaded, messages), loaded.history if loaded else None
    if past:
        flagged = "" if past.failed is None else f", {past.failed.sum():,} marked as failed"
        messages.show(
            f"Read {counted(len(past.ages), 'row')} of {counted(len(past.devices), 'device')}{flagged}."
        )
    if lives := options.lifetimes:
        running = (~lives.failed).sum()
        messages.show(f"Read {counted(len(lives.ages), 'lifetime')}, {running:,} of units still running.")
    model, report, warnings = fit_model(past, options, messages.progress)
    model = replace(
        model,
        device_column=loaded.device_column if loaded else layout.usual_device,
        age_column=loaded.age_column if loaded else layout.age or layout.usual_age,
        age_unit=loaded.age_unit if loaded else layout.age_unit,
        grades=layout.notation.grades,
    )
    return FitResult(model, report, bool(loaded and loaded.dated), messages.notes, warnings)
