"""The fit report: what was chosen and how well it did."""

import numpy as np

from lifeleft_filters.core.phrases import counted, listed, number
from lifeleft_filters.core.spelling import command, option
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.fusion.inputs import Inputs
from lifeleft_filters.kinds.fitting.fitter import FEW_FAILURES
from lifeleft_filters.kinds.registry import kind_named, quoted_kinds
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.coverage import Coverage, describe_stages, judge, name_stages
from lifeleft_filters.selection.calibrate import held_when_calibrated
from lifeleft_filters.selection.candidates import AGE_ALONE
from lifeleft_filters.selection.cross_validation import CrossValidation, FoldScores
from lifeleft_filters.selection.search import Result, advantage

_REPORTED_FRACTIONS = (0.3, 0.45, 0.7, 0.88)  # the checkpoints nearest to those of `evaluate`


def describe_fusion(model: Model, inputs: Inputs) -> list[str]:
    notes = []
    if model.fusion is None or inputs.sensors is None:
        notes.append(f"the signal is {listed(model.signals)}")
    else:
        weights = np.abs(model.fusion.given.weights)
        ranked = [model.signals[at] for at in np.argsort(-weights, kind="stable")]
        notes.append(
            f'fused {len(ranked)} signals by "{model.fusion.given.method}" into a health index that is 0 '
            f"when new and 1 at failure; by weight: {listed(ranked)}"
        )
    if model.fusion is not None and model.conditions:
        regimes = model.fusion.given.regimes or ()
        seen = f"{len(regimes)} operating regimes" if len(regimes) > 1 else "one operating range"
        notes.append(f"corrected for {listed(model.conditions)}: {seen}; a reading outside is rejected")
        if inputs.sensors is None:
            middle = (np.array(regimes[0].low) + regimes[0].high) / 2
            usual = ", ".join(
                f"{name} = {value:.4g}" for name, value in zip(model.conditions, middle, strict=True)
            )
            notes.append(f"the level and the limit are those of the signal at {usual}")
    return notes


def describe_scores(result: Result, validation: CrossValidation, model: Model) -> tuple[list[str], list[str]]:
    """Notes, of which the first names the choice, and warnings."""
    scores = result.scores
    gain, standard_error = advantage(scores, validation.age_only)
    chosen = AGE_ALONE if result.candidate.kind == AGE_ALONE else f'kind "{model.kind}"'
    notes = [
        f"chose {chosen}, the best of {result.tried} candidates on "
        f"{len(np.unique(scores.devices))} held-out devices",
        f"its forecasts missed by {number(scores.losses.mean())} (CRPS, in the age unit), against "
        f"{number(validation.age_only.losses.mean())} from age alone: {abs(gain):.0%} "
        + ("better" if gain > 0 else "worse"),
    ]
    more, warnings = _describe_coverage(scores, validation.lives)
    notes += more
    if result.candidate.kind == AGE_ALONE:
        warnings.append(
            "no model of the readings was better than age alone, so this one goes by age and ignores them; "
            "to catch a sudden fault, add a monitor that has only an alarm limit"
        )
    elif gain <= standard_error:
        warnings.append(
            f"this model is {'not clearly' if gain > 0 else 'no'} better than age alone: the readings say "
            "little about when a device will fail"
        )
    if (failures := int(validation.lives.failed.sum())) < FEW_FAILURES:
        warnings.append(
            f"only {failures} devices failed, so these figures are rough and optimistic; "
            f"{command('evaluate')} tests the choice too"
        )
    return notes, warnings


def _describe_coverage(scores: FoldScores, lives: Lifetimes) -> tuple[list[str], list[str]]:
    held = held_when_calibrated(scores, lives)
    scored = lives.failed[scores.devices] & ~np.isnan(scores.anchors[:, 1])
    if not (scored & np.isin(scores.fractions, _REPORTED_FRACTIONS)).any():
        return [], []
    stages = {}
    for fraction in _REPORTED_FRACTIONS:
        own = held[scored & (scores.fractions == fraction)]
        stages[fraction] = Coverage(float(own.mean()) if len(own) else 0.0, len(own))
    note = f"calibrated on other devices, its 90% intervals held the true life in {describe_stages(stages)}"
    verdict = judge(stages)
    if verdict == "undecided":
        note += f"; {counted(len(np.unique(scores.devices[scored])), 'failure')} cannot show that they hold"
    if verdict != "too narrow":
        return [note], []
    where = name_stages([fraction for fraction, each in stages.items() if each.too_low])
    return [note], [f"even after calibration the intervals are too narrow at {where}; allow a wider margin"]


def untested_warning(failures: int, devices: int) -> str:
    return (
        f"only {failures} of {devices} devices failed, so the model could not be tested on held-out ones "
        "(that takes 2 of 3), and its intervals are not calibrated"
    )


def unused_options(model: Model, options: FitOptions) -> list[str]:
    """Warnings of options that had no effect."""
    warnings = []
    if options.lifetimes is not None and not kind_named(model.kind).uses_lifetimes:
        others = quoted_kinds(lambda kind: kind.uses_lifetimes, "and")
        warnings.append(f'kind "{model.kind}" does not use {option("lifetimes")}; kinds {others} do')
    if options.fusion is not None and len(model.signals) == 1:
        warnings.append(f"{option('fusion')} had no effect, since there is one signal")
    return warnings
