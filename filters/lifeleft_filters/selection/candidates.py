"""One set of choices, and how to make a model of it from some of the devices."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.core.filter import Filter
from lifeleft_filters.data.history import History, Lifetimes
from lifeleft_filters.data.lives import true_lives
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import age_correlations, single
from lifeleft_filters.fusion.index_fit import Recipe
from lifeleft_filters.kinds.exponential import fit as exponential_fit
from lifeleft_filters.kinds.fleet import fit as fleet_fit
from lifeleft_filters.kinds.hmm import fit as hmm_fit
from lifeleft_filters.kinds.hmm import model as hmm
from lifeleft_filters.kinds.power import fit as power_fit
from lifeleft_filters.kinds.registry import kind_named
from lifeleft_filters.kinds.wiener import fit as wiener_fit
from lifeleft_filters.model import Model
from lifeleft_filters.scoring.age_only import fit_family
from lifeleft_filters.selection.inputs import Inputs

AGE_ALONE = "age alone"
"""Stands in a candidate's `kind` for an `hmm` of one state, which readings cannot move."""

FITS: dict[str, Callable[[History | None, FitOptions], tuple[Filter, list[str]]]] = {
    "power": power_fit.fit,
    "wiener": wiener_fit.fit,
    "exponential": exponential_fit.fit,
    "hmm": hmm_fit.fit,
}


class Candidate(NamedTuple):
    kind: str
    recipe: Recipe
    offset: float | None = None
    style: fleet_fit.Style = fleet_fit.Style()


class Builder:
    """Keeps each fleet plan, which is the slow part and is shared between folds."""

    def __init__(self, inputs: Inputs, options: FitOptions) -> None:
        self.inputs = inputs
        self.options = options
        self.everyone: Ints = np.arange(len(inputs.history.devices), dtype=np.int64)
        self._plans: dict[Candidate, fleet_fit.Plan] = {}

    def plan(self, candidate: Candidate) -> fleet_fit.Plan:
        plain = candidate._replace(style=candidate.style.planned())
        if plain not in self._plans:
            history = self.inputs.indexed(self.inputs.fusion(self.everyone, plain.recipe), self.everyone)
            self._plans[plain] = fleet_fit.plan_fit(
                history, replace(self.options, offset=plain.offset), plain.style
            )
        return self._plans[plain]

    def build(self, candidate: Candidate, training: Ints, explain: bool = False) -> tuple[Model, list[str]]:
        """The model, and with `explain` the kind's own account of it."""
        fusion = self.inputs.fusion(training, candidate.recipe)
        history = self.inputs.indexed(fusion, training)
        options = replace(self.options, kind=candidate.kind, offset=candidate.offset)
        filter_: Filter
        notes: list[str] = []
        if candidate.kind == "fleet":
            filter_ = fleet_fit.fit_planned(history, options, candidate.style, self.plan(candidate))
        elif candidate.kind == "power" and not explain:
            filter_ = power_fit.fit_case(history, options).filter
        elif candidate.kind == AGE_ALONE:
            filter_ = _by_age(history)
        elif candidate.kind == "trend":
            filter_, notes = _trend(single(history, history.columns[0], history.values[:, 0]), options)
        else:
            if candidate.kind == "exponential" and self.inputs.sensors and options.offset is None:
                # A health index starts at zero, and has no logarithm there.
                options = replace(options, offset=math.floor(10 * np.nanmin(history.values) - 1) / 10)
            filter_, notes = FITS[candidate.kind](history, options)
        kind = "hmm" if candidate.kind == AGE_ALONE else candidate.kind
        return Model(kind, filter_, self.inputs.signals, self.inputs.conditions, fusion=fusion), notes


def _by_age(history: History) -> Filter:
    lives = true_lives(history)
    law = fit_family(True, Lifetimes(lives.ages[lives.ages > 0], lives.failed[lives.ages > 0]))
    scale, signal = math.exp(law.centre), history.values[:, 0]
    hazard = {"shape": min(max(1 / law.spread, 0.1), 50), "scale": scale, "state_effect": 0}
    shown = {"means": [np.nanmean(signal)], "sds": [np.nanstd(signal)]}
    return hmm.from_parameters({"period": scale / 50, "transitions": [[1]], "hazard": hazard, **shown})


def _trend(history: History, options: FitOptions) -> tuple[Filter, list[str]]:
    limit, rising, notes = (
        options.limit,
        options.rising,
        ['kind "trend" learns each device from its own readings'],
    )
    if limit is None:
        assert history.failed is not None
        limit = float(np.median(history.values[history.starts[1:] - 1, 0][history.failed]))
        rising = bool(age_correlations(history).mean() > 0)
        notes.append(f"the limit, {limit:.4g}, is the median of the readings at failure")
    return kind_named("trend").from_limit(limit, bool(rising), options.offset), notes
