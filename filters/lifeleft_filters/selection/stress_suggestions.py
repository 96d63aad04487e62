"""Finds a column that seems to set the pace of wear, in a history that was fitted without it."""

import re
from dataclasses import replace

import numpy as np

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.phrases import quoted
from lifeleft_filters.core.spelling import option
from lifeleft_filters.core.stress import StressRequest
from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import age_correlations, single
from lifeleft_filters.selection.stress_data import StressData, stress_data, wear_series
from lifeleft_filters.stress.estimation import estimate, z_spreads

_MOST_DEVICES, _MOST_COLUMNS = 40, 20
_RISES_WITH_WEAR = 0.5  # a mean correlation with age, beyond which a column is an effect of wear and no cause
_TRIAL_EFFECT = 0.1  # on ln A, of one standard deviation of z
_WORTH_A_FIT, _CLEAR_GAIN = 0.3, 8.0  # in log-likelihood: of that trial, and of the fit
_LEAST_EFFECT = 0.15
_TEMPERATURE = re.compile(r"temp|celsius|°c|deg_?c|_c$", re.IGNORECASE)


def suggested_stress(history: History, options: FitOptions) -> list[str]:
    """`options` name the signals and conditions that the model reads, and `history` has every column."""
    count = len(history.devices)
    history = history.subset(np.unique(np.linspace(0, count - 1, _MOST_DEVICES).round().astype(np.int64)))
    requests = [
        each for name in history.columns if name not in options.signals and (each := _request(history, name))
    ]
    if not requests:
        return []
    try:
        series = wear_series(history, options, options.signals)
    except ModelError:
        return []
    candidates: list[tuple[StressRequest, StressData]] = []
    for request in requests[:_MOST_COLUMNS]:
        try:
            candidates.append((request, stress_data(history, replace(options, stresses=(request,)), series)))
        except ModelError:
            continue  # it is constant, or some device lacks it
    if not candidates:
        return []
    without = estimate(candidates[0][1].paths(False), np.zeros(1)).fit

    def slope(candidate: tuple[StressRequest, StressData]) -> float:
        paths = candidate[1].paths(False)
        trial = _TRIAL_EFFECT / z_spreads(paths)
        return max(paths.fit(sign * trial, without.shape).log_likelihood for sign in (-1, 1))

    request, data = max(candidates, key=slope)
    if slope((request, data)) < without.log_likelihood + _WORTH_A_FIT:
        return []
    paths = data.paths(False)
    found = estimate(paths, np.full(1, np.nan)).fit
    if (
        found.log_likelihood < without.log_likelihood + _CLEAR_GAIN
        or abs(found.coefficients * z_spreads(paths))[0] < _LEAST_EFFECT
    ):
        return []
    return [
        f"wear seems {'faster' if found.coefficients[0] > 0 else 'slower'} where {quoted(request.field)} is "
        f"higher; fit again with {option('stress', f'{request.field}:{request.law}')}"
    ]


def _request(history: History, name: str) -> StressRequest | None:
    column = single(history, name, history.pick([name])[:, 0])
    if not len(column.ages) or abs(age_correlations(column).mean()) > _RISES_WITH_WEAR:
        return None
    if _TEMPERATURE.search(name):
        return StressRequest(name, "arrhenius")
    return StressRequest(name, "power" if column.values.min() >= 0 else "exponential")
