"""Learning kind `fleet`: the choices that cross-validation makes, and a description of the result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lifeleft_filters.data.history import History
from lifeleft_filters.data.options import FitOptions
from lifeleft_filters.data.series import prefers_logarithm
from lifeleft_filters.fusion.index_fit import MOST_AUXILIARIES
from lifeleft_filters.kinds.fitting.fitter import Best, Candidate, Fit, Fitter
from lifeleft_filters.kinds.fleet.bank_fit import Hyperparameters, Plan, fit_planned, plan_fit
from lifeleft_filters.kinds.fleet.model import Parameters

_AGREEMENTS = 15.0, 0.5
_DIFFUSION_FACTORS = 0.0, 3.0, 10.0
_MOST_MODES = 3


class KindFitter(Fitter):
    tuned = True
    most_rows = 100_000

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self._plans: dict[Candidate, Plan] = {}  # the slow part, which the folds share

    def fit(self, history: History, options: FitOptions, candidate: Candidate, describe: bool) -> Fit:
        found = fit_planned(history, options, _own(candidate), self._plan(candidate))
        return found, _describe(found.given)

    def first_candidate(self) -> Candidate:
        first = super().first_candidate()._replace(hyperparameters=Hyperparameters())
        if self.inputs.sensors is not None and not self.few_failures:
            return _fused(first, auxiliaries=MOST_AUXILIARIES)
        if self._may_take_logarithm() and prefers_logarithm(self.inputs.signal()):
            return first._replace(offset=0.0)
        return first

    def stages(self) -> dict[str, Callable[[Best], Iterator[Candidate]]]:
        return {
            "the auxiliary indices": self._auxiliary_indices,
            "the sensors' weights": self._weights,
            "the scale of the signal": self._scales,
            "the shape of the wear": self._shapes,
            "the process noise": self._diffusions,
        }

    def _auxiliary_indices(self, best: Best) -> Iterator[Candidate]:
        if best.candidate.fusion.auxiliaries:
            yield from (_changed(best.candidate, modes=_MOST_MODES), _fused(best.candidate, auxiliaries=0))

    def _weights(self, best: Best) -> Iterator[Candidate]:
        if self.inputs.sensors is not None and best.candidate.fusion.method == "snr":
            yield _fused(best.candidate, own_baselines=True)
            for agreement in _AGREEMENTS:
                yield _fused(best.candidate, agreement=agreement)
            if self.options.fusion is None:
                yield _fused(best.candidate, method="lifetime")

    def _scales(self, best: Best) -> Iterator[Candidate]:
        if self._may_take_logarithm():
            yield best.candidate._replace(offset=0.0 if best.candidate.offset is None else None)
        if not best.candidate.fusion.auxiliaries and self.options.offset is None:
            yield _changed(best.candidate, curved=True)._replace(offset=None)

    def _shapes(self, best: Best) -> Iterator[Candidate]:
        is_power = best.gain is not None and self._plan(best.candidate).design.family.power is None
        yield _changed(best.candidate, shape="exponential" if is_power else "power")

    def _diffusions(self, best: Best) -> Iterator[Candidate]:
        for factor in _DIFFUSION_FACTORS:
            yield _changed(best.candidate, diffusion=factor)

    def _may_take_logarithm(self) -> bool:
        if self.inputs.sensors is not None or self.options.offset is not None:
            return False
        limit = self.options.limit
        return bool(self.inputs.signal().values.min() > 0 and (limit is None or limit > 0))

    def _plan(self, candidate: Candidate) -> Plan:
        key = candidate._replace(hyperparameters=_own(candidate).planned())
        if key not in self._plans:
            everyone = np.arange(len(self.inputs.history.devices), dtype=np.int64)
            history = self.inputs.indexed(self.inputs.fusion(everyone, key.fusion), everyone)
            self._plans[key] = plan_fit(history, replace(self.options, offset=key.offset), _own(key))
        return self._plans[key]


def _own(candidate: Candidate) -> Hyperparameters:
    return candidate.hyperparameters or Hyperparameters()


def _changed(candidate: Candidate, **changes: Any) -> Candidate:
    return candidate._replace(hyperparameters=_own(candidate)._replace(**changes))


def _fused(candidate: Candidate, **changes: Any) -> Candidate:
    return candidate._replace(fusion=candidate.fusion._replace(**changes))


def _describe(given: Parameters) -> list[str]:
    usual = max(given.members, key=lambda member: member.weight)
    growth = f"about as age^{usual.power:.2g}"
    if usual.exponent:
        growth = "exponentially with age" + ("" if usual.power == 1 else f"^{usual.power:g}")
    if given.wear_curve:
        growth += ", on a scale learnt from how fast the signal moves at each level"
    elif given.offset is not None:
        growth += ", on a logarithmic scale"
    if given.diffusion_sd or usual.wear_diffusion_sd:
        growth += ", with process noise"
    notes = [f"wear grows {growth}"]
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
