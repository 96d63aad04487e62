"""Makes a model of a candidate from some of the devices."""

from dataclasses import replace

import numpy as np

from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.fusion.inputs import Inputs
from lifeleft_filters.kinds.fitting.fitter import Candidate, Fitter
from lifeleft_filters.kinds.registry import AGE_ONLY_KIND, kind_named
from lifeleft_filters.model import Model

AGE_ALONE = "age alone"
"""Stands in a candidate's `kind` for a model that ignores the readings."""
_LONGEST_LIVES_IN_HORIZON = 10


class Builder:
    """Keeps one fitter for each kind, so that a fitter can share work between folds."""

    def __init__(self, inputs: Inputs, options: FitOptions) -> None:
        self.inputs, self.options = inputs, options
        self.everyone: Ints = np.arange(len(inputs.history.devices), dtype=np.int64)
        self.known_lives = inputs.lives.joined(options.lifetimes) if options.lifetimes else inputs.lives
        self.horizon = _LONGEST_LIVES_IN_HORIZON * float(self.known_lives.ages.max())  # for a kind with none
        self._fitters: dict[str, Fitter] = {}

    def fitter(self, name: str) -> Fitter:
        if name not in self._fitters:
            kind = kind_named(AGE_ONLY_KIND if name == AGE_ALONE else name)
            self._fitters[name] = getattr(kind.fit, "KindFitter", Fitter)(kind, self.inputs, self.options)
        return self._fitters[name]

    def build(self, candidate: Candidate, training: Ints, describe: bool = False) -> tuple[Model, list[str]]:
        """The model, and with `describe` the lines in which its kind describes it."""
        fitter, fusion = self.fitter(candidate.kind), self.inputs.fusion(training, candidate.fusion)
        history = self.inputs.indexed(fusion, training, fitter.kind.takes_inputs)
        options = replace(self.options, offset=candidate.offset)
        if candidate.kind == AGE_ALONE:
            filter_, notes = fitter.kind.fit.fit_by_age(history), list[str]()
        else:
            filter_, notes = fitter.fit(history, options, candidate, describe)
        signals, conditions = self.inputs.signals, self.inputs.conditions
        return Model(fitter.kind.name, filter_, signals, conditions, fusion=fusion), notes
