"""Says in plain words what was chosen and how well it did."""

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.kinds.fleet.model import Fleet
from lifeleft_filters.model import Model
from lifeleft_filters.selection.candidates import AGE_ALONE
from lifeleft_filters.selection.cross_validation import Trial
from lifeleft_filters.selection.inputs import Inputs, listed
from lifeleft_filters.selection.search import Result, advantage

_FEW_FAILURES = 10
_POOR_COVERAGE = 0.8


def of_fusion(model: Model, inputs: Inputs) -> list[str]:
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
        notes.append(f"corrected for {listed(model.conditions)}: {seen}; a reading outside is refused")
        if inputs.sensors is None:
            middle = (np.array(regimes[0].low) + regimes[0].high) / 2
            usual = ", ".join(
                f"{name} = {value:.4g}" for name, value in zip(model.conditions, middle, strict=True)
            )
            notes.append(f"the level and the limit are those of the signal at {usual}")
    return notes


def of_filter(model: Model) -> list[str]:
    """The other kinds' fits give their own account."""
    if not isinstance(model.filter, Fleet):
        return []
    given = model.filter.given
    usual = max(given.members, key=lambda member: member.weight)
    growth = f"about as age^{usual.power:.2g}"
    if usual.exponent:
        growth = "exponentially with age" + ("" if usual.power == 1 else f"^{usual.power:g}")
    if given.wear_curve:
        growth += ", on a scale learnt from how fast the signal moves at each level"
    elif given.offset is not None:
        growth += ", on a logarithmic scale"
    notes = [f"wear grows {growth}{', and wanders' if given.diffusion_sd or usual.wear_diffusion_sd else ''}"]
    if given.limit_sd:
        notes.append(f"devices failed at a level of about {given.limit:.4g}")
        if not given.wear_curve:
            notes[-1] += ", give or take " + format(given.limit_sd, ".2g" if given.offset is None else ".0%")
        if given.baseline:
            notes[-1] += "; one that starts higher fails higher"
    if given.sides:
        notes.append("what the index leaves out of the sensors sharpens the forecast")
        if len(given.sides.axes) > 1:
            notes[-1] += f", and tells {len(given.sides.axes)} ways of wearing apart"
    return notes


def of_trial(result: Result, trial: Trial, model: Model) -> tuple[list[str], list[str]]:
    """Notes, of which the first names the choice, and warnings."""
    marks = result.marks
    gain, doubt = advantage(marks, trial.age_only)
    ranks = marks.ranks[np.isfinite(marks.ranks)]
    chosen = AGE_ALONE if result.candidate.kind == AGE_ALONE else f'kind "{model.kind}"'
    notes = [
        f"chose {chosen}, the best of {result.tried} candidates on "
        f"{len(np.unique(marks.devices))} held-out devices",
        f"its forecasts missed by {_figure(marks.losses.mean())} (CRPS, in the age unit), against "
        f"{_figure(trial.age_only.losses.mean())} from age alone: {abs(gain):.0%} "
        + ("better" if gain > 0 else "worse"),
    ]
    warnings = []
    if len(ranks):
        notes.append(f"its 90% intervals held {_share_within(ranks, 0.05, 0.95):.0%} of the true lives")
        if model.calibration is not None:
            held = _share_within(ranks, *model.calibration.raw(np.array([0.05, 0.95])))
            notes[-1] += f", and are calibrated so that {held:.0%} of those fall inside"
            if held < _POOR_COVERAGE:
                warnings.append("even after calibration the intervals are too narrow; allow a wider margin")
    if result.candidate.kind == AGE_ALONE:
        warnings.append(
            "no model of the readings was better than age alone, so this one goes by age and ignores them; "
            "to catch a sudden fault, add a monitor that has only an alarm limit"
        )
    elif gain <= doubt:
        warnings.append(
            f"this model is {'not clearly' if gain > 0 else 'no'} better than age alone: the readings say "
            "little about when a device will fail"
        )
    if (failures := int(trial.lives.failed.sum())) < _FEW_FAILURES:
        warnings.append(
            f"only {failures} devices failed, so these figures are rough, and flatter the winner; "
            "`lifeleft evaluate` tests the choice too"
        )
    return notes, warnings


def _figure(size: float) -> str:
    return f"{size:,.0f}" if 100 <= size < 1e12 else f"{size:.3g}"


def _share_within(ranks: Floats, low: float, high: float) -> float:
    return float(np.mean((low <= ranks) & (ranks <= high)))


def untested(failures: int, devices: int) -> str:
    return (
        f"only {failures} of {devices} devices failed, so the model could not be tested on held-out ones "
        "(that takes 2 of 3), and its intervals are not calibrated"
    )


def unused(model: Model, options: FitOptions) -> list[str]:
    """Warnings of options that had no effect."""
    warnings = []
    if options.lifetimes is not None and model.kind not in ("wiener", "hmm"):
        warnings.append(f'kind "{model.kind}" does not use --lifetimes; kinds "wiener" and "hmm" do')
    if options.fusion is not None and len(model.signals) == 1:
        warnings.append("--fusion had no effect, since there is one signal")
    return warnings
