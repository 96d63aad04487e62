"""Fit a new model, and decide by cross-validation whether it is better than the one in force."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lifeleft.engine.spec import MonitorSpec
from lifeleft.learning.job import Answer
from lifeleft.learning.lives import Life, history_of
from lifeleft.learning.loss import loss
from lifeleft.store.learning import FEWEST_FAILURES, Fold, LearningState, Learnt, model_name
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.phrases import counted, listed
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.registry import kind_to_learn
from lifeleft_filters.model import Model
from lifeleft_filters.stressed_model import model_from_document, stresses_of, with_stresses

_FOLDS = 5


def decide(spec: MonitorSpec, state: LearningState, lives: Sequence[Life], unseen: Sequence[str]) -> Answer:
    """`spec` has the config's model. No life is scored by a model that was fitted on it."""
    failures = sorted(life.name for life in lives if life.failed)
    if failures == state.considered:
        return Answer()
    name, model_for = model_name(spec, state.in_force), _scoring_models(spec, state, unseen)
    judges = [life for life in lives if life.failed and life.name not in state.overruled and model_for(life)]
    if len(judges) < FEWEST_FAILURES:
        which = " since the rollback" if state.overruled else ""
        if spec.config.model and not state.in_force and not which:
            which = " since it came into force"
        return Answer(
            f"Kept {name}: {counted(len(judges), 'failure')}{which} so far, and it takes {FEWEST_FAILURES}.",
            failures,
        )
    try:
        folds = [(fit(spec, training), held_out) for training, held_out in _split(lives)]
        new = {life.name: loss(spec, model, life) for model, held_out in folds for life in held_out}
        # A life on which the model in force cannot be scored counts in its favour.
        old = {life.name: loss(spec, model, life) if (model := model_for(life)) else 0.0 for life in lives}
        others = [life for life in lives if not life.failed]
        is_better, why = compare(
            *([(old[life.name], new[life.name]) for life in each] for each in (judges, others))
        )
        if not is_better:
            return Answer(f"Kept {name}, as a new fit was not clearly better. {why}", failures)
        model = fit(spec, lives)
    except ModelError as error:
        return Answer(
            f"Kept {name}, as {counted(len(failures), 'failure')} gave no usable fit: {error}.", failures
        )
    article = "an" if model.kind[0] in "aeiou" else "a"
    stored = [Fold(each.to_document(), [life.name for life in held_out]) for each, held_out in folds]
    return Answer(
        f"Adopted {article} {model.kind} model, fitted on {counted(len(failures), 'failure')}"
        + f" and {len(others):,} without failure" * bool(others)
        + f", in place of {name}. {why}",
        failures,
        list(Learnt(time.time(), len(failures), model.to_document(), stored)),
    )


def compare(
    failures: Sequence[tuple[float, float]], others: Sequence[tuple[float, float]]
) -> tuple[bool, str]:
    """From each life's loss with the old model and with the new: whether the new is better, and why."""
    old, new = np.transpose(failures)
    gain, error = float(np.mean(old - new)), float(np.std(old - new, ddof=1)) / math.sqrt(len(old))
    why = (
        f"On {counted(len(old), 'held-out failure')} the new fit's loss was {new.mean():.3f} against "
        f"{old.mean():.3f}: a gain of {gain:.3f}, with a standard error of {error:.3f}."
    )
    # The first failures are the shortest lives, and a model of those may condemn every healthy device.
    harm = float(np.mean([after - before for before, after in others])) if others else 0.0
    if gain > error and not harm < gain:
        return (
            False,
            f"{why} But it forecast too short a life for those that did not fail, and lost {harm:.3f} there.",
        )
    return gain > error, why


def fit(spec: MonitorSpec, lives: Sequence[Life]) -> Model:
    from lifeleft_filters.selection.fitting import fit_model

    own, limit = spec.configured, spec.failure_limit
    rising = None if limit is None else own.rising
    options = FitOptions(
        kind_to_learn(own.kind), signals=own.signals, conditions=own.conditions, limit=limit, rising=rising
    )
    model = fit_model(history_of(spec, lives), options).model
    if limit is not None and (model.limit, model.rising) != (limit, rising):
        raise ModelError(f'the best kind was "{model.kind}", which would not keep the limit of {limit:g}')
    if (model.signals, model.conditions) != (own.signals, own.conditions):
        raise ModelError(f"it could use only {listed(model.signals + model.conditions)}")
    columns = {key: getattr(own, key) for key in ("device_column", "age_column", "age_unit", "grades")}
    return with_stresses(replace(model, **columns), stresses_of(own))


def _split(lives: Sequence[Life]) -> list[tuple[list[Life], list[Life]]]:
    """The training and held-out lives of each fold, stratified by failure and by length."""
    ordered = sorted(lives, key=lambda life: (not life.failed, life.end))
    count = min(_FOLDS, sum(life.failed for life in lives))
    return [
        ([life for at, life in enumerate(ordered) if at % count != fold], ordered[fold::count])
        for fold in range(count)
    ]


def _scoring_models(
    spec: MonitorSpec, state: LearningState, unseen: Sequence[str]
) -> Callable[[Life], Model | None]:
    """For each life, the model in force as it is without that life, or None if there is no such model."""
    if (learnt := state.in_force) is None:
        return lambda life: spec.configured if not spec.config.model or life.name in unseen else None
    whole, without = model_from_document(learnt.model), {}
    for fold in learnt.folds:
        without.update(dict.fromkeys(fold.held_out, model_from_document(fold.model)))
    return lambda life: without.get(life.name, whole)
