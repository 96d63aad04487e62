"""Reads the files that fit, predict and evaluate take, and checks them against the arguments."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lifeleft.api.arguments import Messages, ModelArguments, UsageError, unit_in_name
from lifeleft.errors import InputError
from lifeleft.files.frames import Source
from lifeleft.files.history import Loaded, read_history
from lifeleft.files.layout import Layout, Records
from lifeleft.files.lifetimes import LoadedLifetimes, read_lifetimes
from lifeleft.files.table import heading_unit
from lifeleft.files.units import conversion, is_unit
from lifeleft.model_file import read_model
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.phrases import listed, quoted
from lifeleft_filters.core.spelling import command, limit_options, option
from lifeleft_filters.core.stress import StressRequest
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.registry import DEFAULT_KIND, kind_named
from lifeleft_filters.model import Model, limit_model
from lifeleft_filters.stress.laws import Stress
from lifeleft_filters.stressed_model import with_stresses

_VALUES_FOR_REFERENCE = 3


def load_history(path: Source, layout: Layout, messages: Messages, with_failures: bool = True) -> Loaded:
    loaded = read_history(path, layout, with_failures)
    messages.note(*loaded.notes)
    return loaded


def keeping_bounds(layout: Layout, rising: bool | None, messages: Messages) -> Layout:
    """A bound on the side of failure, such as ">50", is a reading whatever --missing says."""
    signs = ("<", "≤") if rising is False else (">", "≥")
    if bounds := [text for text in layout.notation.missing if text.startswith(signs)]:
        messages.note(
            f"{option('missing')} does not apply to {listed(bounds)}, since that could hide a failure"
        )
    missing = tuple(text for text in layout.notation.missing if text not in bounds)
    return replace(layout, notation=replace(layout.notation, missing=missing))


def layout_for_arguments(layout: Layout, given: ModelArguments, messages: Messages) -> Layout:
    if layout.records != Records() and not given.lifetimes:
        names = ", ".join(map(option, ("count", "life_span", "as_of", "cumulative")))
        raise UsageError(f"{names} describe the file of {option('lifetimes')}; give that too")
    layout = keeping_bounds(layout, given.rising, messages)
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


def load_lifetimes(
    given: ModelArguments, layout: Layout, loaded: Loaded | None, messages: Messages
) -> LoadedLifetimes | None:
    """In the unit of the history's ages, if there is one."""
    if not given.lifetimes:
        return None
    if loaded:
        layout = replace(layout, age_unit=loaded.age_unit or unit_in_name(loaded.age_column))
    read = read_lifetimes(given.lifetimes, layout, given.entry_age, given.failed_between, alone=not loaded)
    if loaded and read.dated and not layout.age_unit:
        raise InputError(
            f"{given.lifetimes} has dates, but the unit of the history's {quoted(loaded.age_column)} is "
            f"not known; "
            f"name it, as in {option('age_unit', 'h')}"
        )
    messages.note(*read.notes)
    if loaded and read.unit and not layout.age_unit:
        messages.note(
            f"took the history's ages to be in {read.unit}, like the lifetimes; see {option('age_unit')}"
        )
    return read


def fit_options(
    given: ModelArguments, layout: Layout, loaded: Loaded | None, lifetimes: LoadedLifetimes | None
) -> FitOptions:
    columns = loaded or layout
    return FitOptions(
        kind=given.kind,
        signals=columns.signals,
        conditions=columns.conditions,
        limit=given.limit,
        rising=given.rising,
        lifetimes=lifetimes.lives if lifetimes else None,
        fusion=given.fusion,
        offset=given.offset,
        start=given.start,
        stresses=_requests(given, columns),
    )


def load_for_model(
    path: Source,
    layout: Layout,
    model_file: Path | Model | None,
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
        loaded = load_history(path, layout_for_arguments(layout, given, messages), messages, with_failures)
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
    model = read_model(model_file) if isinstance(model_file, Path) else model_file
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
    layout = keeping_bounds(layout, model.rising, messages)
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
    # A column under another name may be in another unit than the model's.
    units = [
        (name, own)
        for name, field in zip(signals + conditions, model.signals + model.conditions, strict=True)
        if is_unit(own := heading_unit(field) or "")
        and conversion(heading_unit(name) or "", own)
        and name != field
    ]
    layout = replace(
        layout,
        notation=replace(layout.notation, units=(*layout.notation.units, *units)),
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
