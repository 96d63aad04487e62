"""A trial's scores."""

import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lifeleft.evaluation.alerts import judge_alerts
from lifeleft.evaluation.trial import Answers, Method, Trial
from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.core.filter import Forecast
from lifeleft_filters.scoring.scores import FRACTIONS, HIGH, LOW, MEDIAN, prognostic_horizon, score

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


def summarise(trial: Trial, file: str, age_unit: str | None) -> Summary:
    answered = ~np.isnan(trial.model.scored.percentiles[:, MEDIAN])
    everywhere = np.ones_like(answered)
    failed = np.unique(trial.points.devices)
    return Summary(
        method=trial.method,
        file=file,
        devices=len(trial.history.devices),
        failures=len(failed),
        median_life=_median(trial.lives.ages[failed]),
        folds=trial.terms.folds if trial.method == "cross-validation" else None,
        kinds=dict(Counter(model.kind for model in trial.models).most_common()),
        signals=list(dict.fromkeys(signal for model in trial.models for signal in model.signals)),
        age_unit=age_unit,
        horizon=trial.terms.horizon,
        alert_rule={"within": trial.rule.within.amount, "probability": trial.rule.probability},
        model=_performance(trial, trial.model, everywhere),
        # Early forecasts are the hard ones, so a model that withholds them is compared on the rest alone.
        age_only=_performance(trial, trial.age_only, answered if answered.any() else everywhere),
        forecasts=_forecasts(trial),
    )


def _performance(trial: Trial, answers: Answers, among: Flags) -> Performance:
    def scores(forecast: Forecast, chosen: Flags, horizon: float | None) -> Figures:
        part = Forecast(forecast.percentiles[chosen], forecast.means[chosen])
        return dict(score(part, trial.points.truths[chosen], horizon)._asdict())

    horizon, whole_lives = trial.terms.horizon, trial.method != "true-lives"
    return Performance(
        overall=scores(answers.scored, among, horizon)
        | {"prognostic_horizon": _prognostic_horizon(trial, answers) if whole_lives else math.nan},
        uncapped=scores(answers.uncut, among, None) if horizon else None,
        by_fraction={
            f"{fraction:g}": scores(answers.scored, among & (trial.points.fractions == fraction), horizon)
            for fraction in (FRACTIONS if whole_lives else ())
        },
        alert=_alert_figures(trial, answers),
    )


def _prognostic_horizon(trial: Trial, answers: Answers) -> float:
    if np.isnan(answers.traced).all():
        return math.nan
    devices, firsts = np.unique(trial.history.owners()[trial.traced], return_index=True)
    ages, medians = (
        np.split(each, firsts[1:]) for each in (trial.history.ages[trial.traced], answers.traced[:, MEDIAN])
    )
    return _median(np.array(list(map(prognostic_horizon, ages, medians, trial.lives.ages[devices]))))


def _alert_figures(trial: Trial, answers: Answers) -> Figures:
    record = judge_alerts(trial.history, trial.lives, answers.firing, trial.rule.within.amount)
    leads = record.leads[~np.isnan(record.leads)]
    figures = {
        "due": int(record.due.sum()),
        "warned": len(leads),
        "misses": int(record.missed.sum()),
        "false_alarms": int(record.false_alarms.sum()),
        "lead_time": _median(leads),
        "shortest_lead_time": float(leads.min()) if len(leads) else math.nan,
    }
    # The baseline has no forecast for a device when no other one failed, which is not a miss.
    unknown = answers is trial.age_only and np.isnan(answers.uncut.means).any()
    return dict.fromkeys(figures, math.nan) if unknown else figures


def _median(values: Floats) -> float:
    return float(np.median(values)) if len(values) else math.nan


def _forecasts(trial: Trial) -> list[dict[str, str | float]]:
    points, said = trial.points, trial.model.scored
    table = np.column_stack(
        [trial.history.ages[points.rows], points.truths, said.percentiles[:, [LOW, MEDIAN, HIGH]], said.means]
    )
    keys = ("age", "truth", "p05", "p50", "p95", "mean")
    return [
        {"device": trial.history.devices[device], **dict(zip(keys, row, strict=True))}
        for device, row in zip(points.devices, table.tolist(), strict=True)
    ]
