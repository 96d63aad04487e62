"""The fit report: what was chosen and how well it did."""

import numpy as np

from lifeleft_filters.core.phrases import counted, listed, number
from lifeleft_filters.core.spelling import command, option
from lifeleft_filters.data.history import Lifetimes
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.fusion.inputs import Inputs
from lifeleft_filters.kinds.fitting.fitter import FEW_FAILURES
from lifeleft_filters.kinds.registry import AGE_ONLY_KIND, kind_named, quoted_kinds
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.coverage import Coverage, describe_stages, judge, name_stages
from lifeleft_filters.selection.calibrate import held_when_calibrated
from lifeleft_filters.selection.candidates import AGE_ALONE
from lifeleft_filters.selection.combination import Combination
from lifeleft_filters.selection.cross_validation import CrossValidation, FoldScores
from lifeleft_filters.selection.search import advantage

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


def describe_choice(parts: Combination, tried: int, validation: CrossValidation, model: Model) -> list[str]:
    devices = len(np.unique(validation.age_only.devices))
    names = [_named(each.kind) for each in parts.candidates] + [AGE_ALONE]
    losses = [f"{number(each.losses.mean())}" for each in (*parts.alone, validation.age_only)]
    if parts.is_single:
        tried += len(parts.candidates) - 1
        return [f"chose {names[0]}, the best of {counted(tried, 'candidate')} on {devices} held-out devices"]
    notes = [
        f'chose kind "{model.kind}": a weighted average of forecasts, with more weight on those that did '
        f"well together on {devices} held-out devices"
    ]
    for at, (name, weight, loss) in enumerate(zip(names, parts.weights, losses, strict=True)):
        is_age = at == len(names) - 1
        if is_age and names[0] == AGE_ALONE:
            continue
        note = f"{weight:.0%} {name}" if weight else f"no weight for {name}"
        if is_age:
            note += (", which fades in the second half of life" if weight else "") + f" (CRPS {loss})"
        elif not kind_named(AGE_ONLY_KIND if name == AGE_ALONE else parts.candidates[at].kind).uses_history:
            note += ", which needs no history" + (" and counts once it sees wear" if weight else "")
        else:
            note += (
                f", the best of {counted(tried, 'model')} of the wear" * (at == 0) + f" (CRPS {loss} alone)"
            )
            note += "; it stays for a device's first readings" * (at == 0 and not weight)
        notes.append(note)
    if validation.lives.failed.sum() < FEW_FAILURES:
        notes.append("so few failures cannot show which is best, so the weights are shrunk toward equal")
    return notes


def describe_untested(parts: Combination, model: Model) -> list[str]:
    if parts.is_single:
        why = ", which needs no history, since this one shows too little wear to learn from"
        return [_named(model.kind) + why * (not kind_named(model.kind).uses_history)]
    (own, prior), (weight, rest, _) = (_named(each.kind) for each in parts.candidates), parts.weights
    return [
        f'kind "{model.kind}": {weight:.0%} {own}, fitted to the history, and {rest:.0%} {prior}, which '
        "needs none and counts once it sees wear",
        "the further the history's devices came toward the limit, the more weight it gets",
    ]


def _named(kind: str) -> str:
    return kind if kind == AGE_ALONE else f'kind "{kind}"'


def describe_scores(parts: Combination, validation: CrossValidation) -> tuple[list[str], list[str]]:
    """Notes and warnings."""
    scores = parts.held_out
    assert scores is not None
    gain, standard_error = advantage(scores, validation.age_only)
    notes = [
        f"{'its' if parts.is_single else 'the combined'} forecasts missed by {number(scores.losses.mean())} "
        f"(CRPS, in the age unit), against {number(validation.age_only.losses.mean())} from age alone: "
        f"{abs(gain):.0%} " + ("better" if gain > 0 else "worse"),
    ]
    more, warnings = _describe_coverage(scores, validation.lives, not parts.is_single)
    notes += more
    if parts.is_single and parts.candidates[0].kind == AGE_ALONE:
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


def _describe_coverage(scores: FoldScores, lives: Lifetimes, combined: bool) -> tuple[list[str], list[str]]:
    held = held_when_calibrated(scores, lives, combined)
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


def untested_warning(failures: int, devices: int, needed: int) -> str:
    which = "estimates" if not failures else "estimates for devices unlike these"
    return (
        f"only {failures} of {devices} devices failed, so the model could not be tested on held-out ones "
        f"(that takes {needed} of 3), and its intervals are not calibrated; {which} are wider, and have the "
        'flag "beyond_history"'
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
