"""The description of a model kind. It imports nothing heavy, so that checking a config stays quick."""

import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

from lifeleft_filters.core.errors import ModelError

if TYPE_CHECKING:
    from lifeleft_filters.core.filter import Filter


@dataclass(frozen=True)
class Kind:
    """`package` has a module `model`, which is imported only when a model of this kind is used.

    That module has `from_parameters`, and also `from_limit` unless the kind `needs_history`.
    """

    name: str
    package: str
    needs_history: bool = True
    limit_takes_offset: bool = False  # whether `from_limit` can model the logarithm of the signal

    @property
    def model(self) -> ModuleType:
        return importlib.import_module(f"{self.package}.model")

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
