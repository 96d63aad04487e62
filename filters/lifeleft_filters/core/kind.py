"""The description of a model kind. It imports nothing heavy, so that checking a config stays quick."""

import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

from lifeleft_filters.core.errors import ModelError

if TYPE_CHECKING:
    from lifeleft_filters.core.filter import Filter

AUTO = "auto"
"""In place of a kind: choose one by cross-validation."""


@dataclass(frozen=True)
class Kind:
    """`package` has two modules, each imported only when it is needed.

    `model` has `from_parameters`, and also `from_limit` unless the kind `needs_history`.
    `fit` is described in `kinds.fitting.fitter`.
    """

    name: str
    package: str
    needs_history: bool = True  # if not, a limit alone gives a model
    uses_history: bool = True  # if not, a history serves only to find the signal and the limit
    uses_lifetimes: bool = False
    takes_inputs: bool = False  # if so, the conditions reach its fit and its filter as columns of their own
    limit_takes_offset: bool = False  # whether `from_limit` can model the logarithm of the signal
    rests_on: str = "the wear that its model expects"  # beside the readings, for the status page
    origin: str | None = None  # where it is from, in words; None for a built-in kind

    @property
    def model(self) -> ModuleType:
        return importlib.import_module(f"{self.package}.model")

    @property
    def fit(self) -> ModuleType:
        return importlib.import_module(f"{self.package}.fit")

    def from_parameters(self, parameters: dict[str, Any]) -> "Filter":
        filter_: Filter = self.model.from_parameters(parameters)
        return filter_

    def from_limit(self, limit: float, rising: bool, offset: float | None = None) -> "Filter":
        if self.needs_history:
            raise ModelError(
                f'kind "{self.name}" is learnt from history: fit a model, and use its model file'
            )
        filter_: Filter = self.model.from_limit(limit, rising, offset)
        return filter_
