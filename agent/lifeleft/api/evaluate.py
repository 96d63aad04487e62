"""How well lives would have been predicted, on devices that the model did not learn from."""

from pathlib import Path
from typing import NamedTuple

from lifeleft.api.arguments import Messages, ModelArguments, UsageError, unit_in_name
from lifeleft.api.loading import (
    fit_options,
    layout_for_arguments,
    load_for_model,
    load_history,
    load_lifetimes,
)
from lifeleft.evaluation.predictions import (
    Evaluation,
    Settings,
    cross_validate,
    evaluate_along_lives,
    evaluate_at_last_rows,
)
from lifeleft.evaluation.summary import Summary, summarise
from lifeleft.files.frames import Source
from lifeleft.files.layout import Layout
from lifeleft.files.lives import read_true_lives
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.spelling import option
from lifeleft_filters.kinds.registry import kind_named
from lifeleft_filters.model import Model


class EvaluateResult(NamedTuple):
    evaluation: Evaluation
    summary: Summary
    notes: list[str]
    warnings: list[str]
    device_column: str


def evaluate(
    history: Source,
    layout: Layout,
    given: ModelArguments,
    messages: Messages,
    settings: Settings,
    model_file: Path | Model | None = None,
    truth: Source | None = None,
) -> EvaluateResult:
    """Cross-validates the fit, unless a model file or the true lives are given."""
    if truth and not model_file and (given.kind == AUTO or kind_named(given.kind).needs_history):
        raise UsageError(
            f"{option('truth')} scores a model that is already fitted; give it with {option('model')}"
        )
    if truth:
        model, loaded = load_for_model(history, layout, model_file, given, messages)
        ages_at_failure, notes = read_true_lives(truth, layout, loaded)
        messages.note(*notes)
        found = evaluate_at_last_rows(model, loaded.history, settings, ages_at_failure)
    elif model_file:
        model, loaded = load_for_model(history, layout, model_file, given, messages, with_failures=True)
        found = evaluate_along_lives(model, loaded.history, settings, limit_given=given.limit is not None)
    else:
        layout = layout_for_arguments(layout, given, messages)
        loaded = load_history(history, layout, messages)
        options = fit_options(given, layout, loaded, load_lifetimes(given, layout, loaded, messages))
        found = cross_validate(loaded.history, options, settings, messages.progress)
    summary = summarise(found, history.name, loaded.age_unit or unit_in_name(loaded.age_column))
    return EvaluateResult(found, summary, messages.notes, found.warnings, loaded.device_column)


def write_report(path: Path, result: EvaluateResult) -> None:
    from lifeleft.evaluation.report import render_report

    path.write_text(render_report(result.evaluation, result.summary, result.notes), "utf-8", errors="replace")
