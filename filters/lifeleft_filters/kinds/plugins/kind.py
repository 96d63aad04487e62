"""An author's class, described as a `Kind`."""

import importlib
import inspect
import re
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.kind import AUTO, Kind
from lifeleft_filters.kinds.plugins.interface import ModelKind

if TYPE_CHECKING:
    from lifeleft_filters.core.filter import Filter

_NAME = re.compile(r"[a-z][a-z0-9_-]{0,63}")


@dataclass(frozen=True, kw_only=True)
class PluginKind(Kind):
    """All plug-ins share this package's `model` and `fit` modules."""

    source: type[ModelKind]
    distribution: str | None = None  # the installed package; None for a class that was registered
    version: str | None = None

    @property
    def model(self) -> ModuleType:
        return importlib.import_module(f"{self.package}.adapter")

    def from_parameters(self, parameters: dict[str, Any]) -> "Filter":
        filter_: Filter = self.model.Adapter(self, parameters)
        return filter_

    def from_limit(self, limit: float, rising: bool, offset: float | None = None) -> "Filter":
        if self.needs_history:
            return super().from_limit(limit, rising, offset)
        filter_: Filter = self.fit.from_devices(self, [], limit, rising, offset)
        return filter_


def describe(source: object, distribution: str | None = None, version: str | None = None) -> PluginKind:
    """Check what can be checked without a model."""
    if not (isinstance(source, type) and issubclass(source, ModelKind)):
        given = source.__name__ if isinstance(source, type) else f"an object of type {type(source).__name__}"
        raise ModelError(f"a kind is a subclass of lifeleft.kinds.ModelKind, and {given} is not")
    name = getattr(source, "name", None)
    if not isinstance(name, str) or not _NAME.fullmatch(name) or name == AUTO:
        raise ModelError(
            f'{source.__name__}.name should be a word in lower case other than "{AUTO}", not {name!r}'
        )
    if inspect.isabstract(source):
        raise ModelError(f"{source.__name__} does not define {', '.join(sorted(source.__abstractmethods__))}")
    return PluginKind(
        name,
        __name__.rpartition(".")[0],
        needs_history=bool(source.needs_history),
        uses_history=inspect.getattr_static(source, "fit") is not inspect.getattr_static(ModelKind, "fit"),
        origin="a plug-in" + f" from {distribution} {version}" * bool(distribution),
        source=source,
        distribution=distribution,
        version=version,
    )
