"""An evaluation's scores."""

import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lifeleft.evaluation.predictions import Evaluation, Method, Predictions
from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.core.filter import Forecast
from lifeleft_filters.scoring.coverage import Coverage
from lifeleft_filters.scoring.scores import FRACTIONS, HIGH, LOW, MEDIAN, prognostic_horizon, resampled, score

Figures = dict[str, float]


@dataclass(frozen=True)
class Performance:
    """One forecaster's figures; NaN where there is none."""

    overall: Figures
    uncapped: Figures | None  # only with a horizon
    by_fraction: dict[str, Figures]
    alert: Figures


@dataclass(frozen=True)
class Summary:
    method: Method
    file: str
    devices: int
    failures: int
    median_life: float  # of those that failed
    folds: int | None
    kinds: dict[str, int]  # how many folds chose each
    signals: list[str]
    age_unit: str | None
    horizon: float | None
    alert_rule: Figures
    model: Performance
    age_only: Performance
    crps_change: list[float]  # the 95% interval of the change from age alone, as a share
    forecasts: list[dict[str, str | float]]

    def to_document(self) -> dict[str, Any]:
        """For strict JSON: null stands for a figure that is unknown or infinite."""
        document = asdict(self)
        for name in ("model", "age_only"):
            document[name] = document[name].pop("overall") | document[name]
        return {key: _strict(value) for key, value in document.items()}


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_strict, value))
    if isinstance(value, float):
        return float(f"{value:.10g}") if math.isfinite(value) else None
    return value


def summarise(evaluation: Evaluation, file: str, age_unit: str | None) -> Summary:
    answered = ~np.isnan(evaluation.model.scored.percentiles[:, MEDIAN])
    everywhere = np.ones_like(answered)
    failed = np.unique(evaluation.points.devices)
    return Summary(
        method=evaluation.method,
        file=file,
        devices=len(evaluation.history.devices),
        failures=len(failed),
        median_life=_median(evaluation.lives.ages[failed]),
        folds=len(evaluation.folds) if evaluation.method == "cross-validation" else None,
        kinds=dict(Counter(model.kind for model in evaluation.models).most_common()),
        signals=list(dict.fromkeys(signal for model in evaluation.models for signal in model.signals)),
        age_unit=age_unit,
        horizon=evaluation.horizon,
        alert_rule={"within": evaluation.rule.within.amount, "probability": evaluation.rule.probability},
        model=_performance(evaluation, evaluation.model, everywhere),
        # Early forecasts are the hard ones, so a model that withholds them is compared on the rest alone.
        age_only=_performance(evaluation, evaluation.age_only, answered if answered.any() else everywhere),
        crps_change=_crps_change(evaluation, answered),
        forecasts=_forecasts(evaluation),
    )


def _performance(evaluation: Evaluation, predictions: Predictions, among: Flags) -> Performance:
    def scores(forecast: Forecast, chosen: Flags, horizon: float | None) -> Figures:
        part = Forecast(forecast.percentiles[chosen], forecast.means[chosen])
        truths, devices = points.truths[chosen], points.devices[chosen]
        figures = dict(score(part, truths, horizon)._asdict())
        count = len(np.unique(devices[~np.isnan(part.percentiles[:, MEDIAN])]))
        bounds = Coverage(figures["coverage"], count).bounds if count else (math.nan, math.nan)
        figures |= {"devices": count, "coverage_low": bounds[0], "coverage_high": bounds[1]}
        for key, draws in resampled(part, truths, devices, horizon).items():
            figures[f"{key}_low"], figures[f"{key}_high"] = _bounds(draws)
        return figures

    points, horizon, whole_lives = evaluation.points, evaluation.horizon, evaluation.method != "true-lives"
    return Performance(
        overall=scores(predictions.scored, among, horizon)
        | {"prognostic_horizon": _prognostic_horizon(evaluation, predictions) if whole_lives else math.nan},
        uncapped=scores(predictions.uncut, among, None) if horizon else None,
        by_fraction={
            f"{fraction:g}": scores(predictions.scored, among & (points.fractions == fraction), horizon)
            for fraction in (FRACTIONS if whole_lives else ())
        },
        alert=_alert_figures(evaluation, predictions),
    )


def _bounds(draws: Floats) -> list[float]:
    return [float(each) for each in np.quantile(draws, [0.025, 0.975], method="nearest")]


def _crps_change(evaluation: Evaluation, among: Flags) -> list[float]:
    points = evaluation.points
    among = among & ~np.isnan(evaluation.age_only.scored.means)
    own, base = (
        resampled(
            Forecast(each.scored.percentiles[among], each.scored.means[among]),
            points.truths[among],
            points.devices[among],
            evaluation.horizon,
        )["crps"]
        for each in (evaluation.model, evaluation.age_only)
    )
    return _bounds(own / np.where(base > 0, base, np.nan) - 1)


def _prognostic_horizon(evaluation: Evaluation, predictions: Predictions) -> float:
    if np.isnan(predictions.traced).all():
        return math.nan
    devices, firsts = np.unique(evaluation.history.owners()[evaluation.traced], return_index=True)
    ages, medians = (
        np.split(each, firsts[1:])
        for each in (evaluation.history.ages[evaluation.traced], predictions.traced[:, MEDIAN])
    )
    return _median(np.array(list(map(prognostic_horizon, ages, medians, evaluation.lives.ages[devices]))))


def _alert_figures(evaluation: Evaluation, predictions: Predictions) -> Figures:
    scores = evaluation.alerts(predictions)
    leads = scores.leads[~np.isnan(scores.leads)]
    figures = {
        "due": int(scores.due.sum()),
        "warned": len(leads),
        "misses": int(scores.missed.sum()),
        "false_alarms": int(scores.false_alarms.sum()),
        "lead_time": _median(leads),
        "shortest_lead_time": float(leads.min()) if len(leads) else math.nan,
    }
    # The baseline has no forecast for a device when no other one failed, which is not a miss.
    unknown = predictions is evaluation.age_only and np.isnan(predictions.uncut.means).any()
    return dict.fromkeys(figures, math.nan) if unknown else figures


def _median(values: Floats) -> float:
    return float(np.median(values)) if len(values) else math.nan


def _forecasts(evaluation: Evaluation) -> list[dict[str, str | float]]:
    points, (percentiles, means) = evaluation.points, evaluation.model.scored
    ages = evaluation.history.ages[points.rows]
    table = np.column_stack([ages, points.truths, percentiles[:, [LOW, MEDIAN, HIGH]], means])
    keys = ("age", "truth", "p05", "p50", "p95", "mean")
    return [
        {"device": evaluation.history.devices[device], **dict(zip(keys, row, strict=True))}
        for device, row in zip(points.devices, table.tolist(), strict=True)
    ]
