"""Reads the files that fit, predict and evaluate take, and checks them against the arguments."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lifeleft.api.arguments import Messages, ModelArguments, UsageError, unit_in_name
from lifeleft.errors import InputError
from lifeleft.files.history import Loaded, read_history
from lifeleft.files.layout import Layout
from lifeleft.files.lifetimes import read_lifetimes
from lifeleft.model_file import read_model
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.phrases import listed
from lifeleft_filters.core.spelling import command, limit_options, option
from lifeleft_filters.core.stress import StressRequest
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.registry import DEFAULT_KIND, kind_named
from lifeleft_filters.model import Model, limit_model
from lifeleft_filters.stress.laws import Stress
from lifeleft_filters.stressed_model import with_stresses

_VALUES_FOR_REFERENCE = 3


def load_history(path: Path, layout: Layout, messages: Messages, with_failures: bool = True) -> Loaded:
    loaded = read_history(path, layout, with_failures)
    messages.note(*loaded.notes)
    return loaded


def with_stress_columns(layout: Layout, given: ModelArguments) -> Layout:
    fields = tuple(each.field for each in given.stresses)
    if len(set(fields)) < len(fields):
        raise UsageError("names one column twice", "stress")
    return replace(layout, stresses=fields)


def _requests(given: ModelArguments, columns: Loaded | Layout) -> tuple[StressRequest, ...]:
    """A column that was given by its number goes by its name."""
    if len(columns.stresses) < len(given.stresses):
        raise UsageError("names one column twice", "stress")
    return tuple(
        each._replace(field=name) for each, name in zip(given.stresses, columns.stresses, strict=True)
    )


def _known_stress(request: StressRequest, loaded: Loaded) -> Stress:
    """A model that has only a limit works at any reference, so the first load will do."""
    if request.coefficient is None:
        example = option("stress", f"{request.field}:{request.law}=0.7")
        raise UsageError(f"give the coefficient, as in {example}, or learn it with {command('fit')}")
    values = loaded.history.pick([request.field])[:, 0]
    usable = values[(values > 0) & np.isfinite(values)]
    reference = float(np.median(usable[:_VALUES_FOR_REFERENCE])) if len(usable) else 1.0
    return Stress(field=request.field, law=request.law, reference=reference, coefficient=request.coefficient)


def fit_options(
    given: ModelArguments, layout: Layout, loaded: Loaded | None, messages: Messages
) -> FitOptions:
    lifetimes = None
    if given.lifetimes:
        lifetimes, notes = read_lifetimes(given.lifetimes, layout, given.entry_age, given.failed_between)
        messages.note(*notes)
    columns = loaded or layout
    return FitOptions(
        kind=given.kind,
        signals=columns.signals,
        conditions=columns.conditions,
        limit=given.limit,
        rising=given.rising,
        lifetimes=lifetimes,
        fusion=given.fusion,
        offset=given.offset,
        start=given.start,
        stresses=_requests(given, columns),
    )


def load_for_model(
    path: Path,
    layout: Layout,
    model_file: Path | None,
    given: ModelArguments,
    messages: Messages,
    with_failures: bool = False,
) -> tuple[Model, Loaded]:
    """A model that is not learnt here, from its file or from a limit, and readings under its names."""
    if model_file is None:
        kind = kind_named(DEFAULT_KIND if given.kind == AUTO else given.kind)
        if (
            kind.needs_history
            or given.lifetimes
            or given.fusion
            or given.start is not None
            or layout.conditions
        ):
            raise UsageError(
                f"such a model is learnt: run {command('fit')}, and pass its file as {option('model')}"
            )
        if given.limit is None:
            raise UsageError(f"give {option('model')}, or else a limit with {limit_options()}")
        loaded = load_history(path, with_stress_columns(layout, given), messages, with_failures)
        names = loaded.signals or tuple(
            name for name in loaded.history.columns if name not in loaded.stresses
        )
        if len(names) > 1:
            raise InputError(
                f"a limit belongs to one signal; name one of {listed(names)} with {option('signals')}"
            )
        model = limit_model(kind.name, names[0], given.limit, bool(given.rising), given.offset)
        return with_stresses(
            model, tuple(_known_stress(each, loaded) for each in _requests(given, loaded))
        ), loaded
    model = read_model(model_file)
    others = replace(given, kind=AUTO, limit=None, rising=None)
    if (
        given.kind not in (AUTO, model.kind)
        or given.limit not in (None, model.limit)
        or others != ModelArguments()
    ):
        raise UsageError("a model file holds its own kind, limit and settings; to change them, fit again")
    if layout.conditions and not model.conditions:
        messages.note(f"the model corrects for no condition, so {listed(layout.conditions)} is not used")
        layout = replace(layout, conditions=())
    loaded = load_history(path, _layout_for(layout, model), messages, with_failures)
    if len(loaded.history.columns) != len(model.columns):
        raise UsageError(f"{option('signals')} and {option('conditions')} name one column twice")
    return model, replace(loaded, history=replace(loaded.history, columns=model.columns))


def _layout_for(layout: Layout, model: Model) -> Layout:
    """The model's columns and unit, wherever the user named none."""
    signals = _in_order("signals", layout.signals, model.signals)
    conditions = _in_order("conditions", layout.conditions, model.conditions)
    if layout.age_unit and model.age_unit and layout.age_unit != model.age_unit:
        raise UsageError(f"the model counts age in {model.age_unit}", "age_unit")
    unit = model.age_unit or layout.age_unit or unit_in_name(model.age_column)
    layout = replace(
        layout,
        signals=signals,
        conditions=conditions,
        stresses=model.columns[len(signals + conditions) :],
        age_unit=unit,
    )
    return replace(
        with_grades(layout, model.grades), usual_device=model.device_column, usual_age=model.age_column
    )


def with_grades(layout: Layout, grades: tuple[str, ...]) -> Layout:
    """A model's text grades, unless the user gave others, as for a file in another language."""
    return replace(layout, notation=replace(layout.notation, grades=layout.notation.grades or grades))


def _in_order(name: str, given: tuple[str, ...], own: tuple[str, ...]) -> tuple[str, ...]:
    if given and len(given) != len(own):
        advice = "name as many, in that order, or leave it out"
        raise UsageError(f"the model reads {len(own)} ({', '.join(own)}); {advice}", name)
    return given if given and set(given) != set(own) else own
