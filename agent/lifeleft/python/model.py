"""Models: fitting, loading and saving them, and forecasting with them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, overload

from lifeleft.api.arguments import ModelArguments, UsageError
from lifeleft.api.options import (
    future_of,
    layout_of,
    model_arguments_of,
    names,
    percents_of,
    positive_number,
    switch,
)
from lifeleft.python.errors import reporting, warn
from lifeleft.python.frames import Data, like, source_of
from lifeleft.python.options import FilePath, FitOptions, ReadingOptions, checked
from lifeleft.python.stream import Stream
from lifeleft_filters.core.kind import AUTO
from lifeleft_filters.core.phrases import listed, number
from lifeleft_filters.core.spelling import limit_options
from lifeleft_filters.kinds.registry import DEFAULT_KIND

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from narwhals.typing import IntoFrameT

    from lifeleft_filters.data.history import History
    from lifeleft_filters.model import Model as InnerModel


class Model:
    """A degradation model. Get one from `fit`, `load` or `from_limit`.

    It never changes, and it keeps nothing about the devices that it forecasts.
    """

    _inner: InnerModel
    _report: tuple[str, ...] = ()
    _history: History | None = None  # what it was fitted to
    _arguments: ModelArguments | None = None  # if it was made from a limit

    def __init__(self) -> None:
        raise TypeError("get a model from lifeleft.fit, lifeleft.load or lifeleft.from_limit")

    @property
    def kind(self) -> str:
        """The kind of model, such as `"trend"` or `"wiener"`."""
        return self._inner.kind

    @property
    def signals(self) -> tuple[str, ...]:
        """The sensors that it follows."""
        return self._inner.signals

    @property
    def columns(self) -> tuple[str, ...]:
        """All that a reading must hold: the signals, then any operating conditions and stresses."""
        return self._inner.columns

    @property
    def limit(self) -> float | None:
        """The level that means failure. With several signals, it is a level of the health index."""
        return self._inner.limit

    @property
    def age_unit(self) -> str | None:
        """The unit of ages and of remaining life, if the history stated it."""
        return self._inner.age_unit

    @property
    def report(self) -> tuple[str, ...]:
        """What `fit` chose and how well that did, as sentences. A model file does not keep them."""
        return self._report

    @overload
    def predict(
        self,
        readings: IntoFrameT,
        *,
        last: bool = False,
        percentiles: Iterable[float] = (5, 50, 95),
        horizon: float | None = None,
        future: Mapping[str, float] | None = None,
        **options: Unpack[ReadingOptions],
    ) -> IntoFrameT: ...

    @overload
    def predict(
        self,
        readings: Mapping[str, Any] | FilePath,
        *,
        last: bool = False,
        percentiles: Iterable[float] = (5, 50, 95),
        horizon: float | None = None,
        future: Mapping[str, float] | None = None,
        **options: Unpack[ReadingOptions],
    ) -> Any: ...

    def predict(
        self,
        readings: Data,
        *,
        last: bool = False,
        percentiles: Iterable[float] = (5, 50, 95),
        horizon: float | None = None,
        future: Mapping[str, float] | None = None,
        **options: Unpack[ReadingOptions],
    ) -> Any:
        """Forecast the remaining life after each reading, from that reading and the earlier ones.

        Args:
            readings: A data frame, a dict of columns, or the path of a file.
            last: Give only one row for each device, after its last reading.
            percentiles: The percentiles of remaining life to give.
            horizon: Lives beyond this are given as infinite.
            future: The value of each stress from now on, such as `{"celsius": 50}`.
            **options: The options of `lifeleft predict` for reading data, such as `device` and `age`.
                By default the columns are those that the model was fitted to.

        Returns:
            The same type of frame, sorted by device and age. Its columns are `device`, `age`, `status`,
                `p05`, `p50`, `p95` and `mean`. A life is missing while the status is `learning`.

        Examples:
            >>> import lifeleft, pandas
            >>> wear = [2 + 0.03 * hour + 0.02 * (hour % 3) for hour in range(100)]
            >>> readings = pandas.DataFrame({"device": "pump-7", "age": range(100), "vib": wear})
            >>> now = lifeleft.from_limit("vib", fails_above=7.1).predict(readings, last=True)
            >>> list(now.columns)
            ['device', 'age', 'status', 'p05', 'p50', 'p95', 'mean']
            >>> now.status[0], bool(now.p05[0] < 70 < now.p95[0])
            ('degrading', True)
        """
        with reporting() as messages:
            from lifeleft.api.predict import predict

            own = {"last": last, "horizon": horizon, "percentiles": percentiles, "future": future}
            given = checked("predict", options, ReadingOptions.__annotations__, *own)
            source, (model, arguments, layout) = source_of(readings, "readings"), self._use(given)
            result = predict(
                source,
                layout,
                arguments,
                messages,
                model,
                bool(switch(own, "last")),
                percents_of(percentiles),
                positive_number(own, "horizon"),
                future_of(future),
            )
            return like(readings, result.columns, source, result.device_column)

    def _use(self, given: Mapping[str, Any]) -> tuple[InnerModel | None, ModelArguments, Any]:
        """A model from a limit takes a stress with its readings, as the commands' limit does."""
        arguments, layout = model_arguments_of(given), layout_of(given)
        if not (self._arguments and arguments.stresses):
            return self._inner, arguments, layout
        layout = replace(layout, signals=layout.signals or self.signals)
        return None, replace(self._arguments, stresses=arguments.stresses), layout

    def stream(self) -> Stream:
        """Start to follow devices one reading at a time. See `Stream`."""
        return Stream(self)

    def plot(
        self,
        readings: Data | None = None,
        *,
        devices: str | Iterable[str | int] | None = None,
        **options: Unpack[ReadingOptions],
    ) -> Figure:
        """Draw each device's signal with its prediction band, and its remaining life as it aged.

        Args:
            readings: As for `predict`. A model that comes from `fit` draws its history by default.
            devices: The devices to draw. The default is the three with the least life left.
            **options: As for `predict`.

        Returns:
            A matplotlib figure. A notebook shows it; elsewhere, call its `savefig`.
        """
        with reporting() as messages:
            from lifeleft.api.loading import load_for_model
            from lifeleft.evaluation.device_plot import plot_devices
            from lifeleft.evaluation.plots import styled

            given = checked("plot", options, ReadingOptions.__annotations__, "devices")
            model, history, unit = self._inner, self._history, self.age_unit
            if readings is not None:
                known, arguments, layout = self._use(given)
                source = source_of(readings, "readings")
                model, loaded = load_for_model(source, layout, known, arguments, messages)
                history, unit = loaded.history, loaded.age_unit or unit
            if history is None:
                raise UsageError("this model has no history to draw; give it readings, as in plot(frame)")
            if absent := [name for name in names(devices) if name not in history.devices]:
                raise UsageError(f"there is no {listed(absent)}, only {listed(history.devices)}", "devices")
            drawn = history
            return styled(lambda: plot_devices(model, drawn, names(devices), unit))

    def save(self, path: FilePath) -> None:
        """Write a model file, which `load`, the commands and the agent all read. It is JSON, without code."""
        with reporting():
            from lifeleft.model_file import write_model

            write_model(Path(path).expanduser(), self._inner)

    def __reduce__(self) -> tuple[object, ...]:
        return _from_document, (self._inner.to_document(), self._report, self._history, self._arguments)

    def _facts(self) -> dict[str, str]:
        inner = self._inner
        facts = {"Kind": self.kind, "Signals": ", ".join(self.signals)}
        facts |= {"Conditions": ", ".join(inner.conditions), "Stresses": ", ".join(inner.stress_fields)}
        if self.limit is not None:
            level = (
                f"a health index of {number(self.limit)}" if len(self.signals) > 1 else f"{self.limit:.6g}"
            )
            facts["Fails above" if inner.rising else "Fails below"] = level
        return {name: text for name, text in (facts | {"Unit of age": self.age_unit or ""}).items() if text}

    def __repr__(self) -> str:
        return (
            f"<lifeleft.Model {'; '.join(f'{key.lower()}: {text}' for key, text in self._facts().items())}>"
        )

    def _repr_html_(self) -> str:
        from lifeleft.python.display import bullets, facts_table

        return facts_table("lifeleft.Model", self._facts()) + bullets(self.report)


def wrap(
    inner: InnerModel,
    report: Iterable[str] = (),
    history: History | None = None,
    arguments: ModelArguments | None = None,
) -> Model:
    model = object.__new__(Model)
    model._inner, model._report, model._history, model._arguments = inner, tuple(report), history, arguments
    return model


def _from_document(document: dict[str, Any], *rest: Any) -> Model:
    from lifeleft_filters.stressed_model import model_from_document

    return wrap(model_from_document(document), *rest)


def fit(history: Data | None = None, **options: Unpack[FitOptions]) -> Model:
    """Learn a model from past readings, or from the ages at which units failed.

    Args:
        history: A data frame, a dict of columns, or the path of a file. It has one row for each reading.
            It may be left out if `lifetimes`, one signal and a limit are given.
        **options: The options of `lifeleft fit`, such as `device`, `age`, `signals`, `fails_above`, `failed`
            and `kind`. Without `kind`, cross-validation chooses one.

    Raises:
        LifeleftError: The data or the options cannot give a model.

    Examples:
        >>> import lifeleft
        >>> ages = {"age": [910, 1180, 1020, 1340, 860, 1110, 1250, 990, 1070, 1150]}
        >>> lifeleft.fit(lifetimes=ages, signals=["vib"], fails_above=7.1, start=2.0).kind
        'wiener'
    """
    with reporting() as messages:
        from lifeleft.api.fit import fit as fit_model

        given = checked("fit", options, FitOptions.__annotations__)
        source = None if history is None else source_of(history, "history")
        fitted = fit_model(source, layout_of(given), model_arguments_of(given), messages)
    warn(*fitted.warnings)
    return wrap(fitted.model, fitted.report, fitted.history)


def load(path: FilePath) -> Model:
    """Read a model file that `Model.save` or `lifeleft fit` wrote.

    Examples:
        >>> import lifeleft
        >>> lifeleft.from_limit("capacity", fails_below=80).save("battery.json")
        >>> lifeleft.load("battery.json")
        <lifeleft.Model kind: trend; signals: capacity; fails below: 80>
    """
    with reporting():
        from lifeleft.model_file import read_model

        return wrap(read_model(Path(os.fspath(path)).expanduser()))


def from_limit(
    signal: str,
    *,
    fails_above: float | None = None,
    fails_below: float | None = None,
    kind: str = AUTO,
    offset: float | None = None,
) -> Model:
    """Make a model that needs no history, only the level at which a device counts as failed.

    Args:
        signal: The name of the sensor's column.
        fails_above: The limit of a signal that wear raises.
        fails_below: The limit of a signal that wear lowers.
        kind: `"trend"` by default, or `"exponential"`, or a plug-in kind that needs no history.
        offset: For `"exponential"`: it follows the logarithm of the signal less this.

    Examples:
        >>> import lifeleft
        >>> lifeleft.from_limit("vib", fails_above=7.1)
        <lifeleft.Model kind: trend; signals: vib; fails above: 7.1>
    """
    given = dict(locals())
    with reporting():
        from lifeleft_filters.model import limit_model

        arguments = model_arguments_of(given)
        if not isinstance(signal, str) or not signal.strip():
            raise UsageError("should be the name of one column", "signal")
        if arguments.limit is None:
            raise UsageError(f"give the limit with {limit_options()}")
        kind = DEFAULT_KIND if arguments.kind == AUTO else arguments.kind
        inner = limit_model(kind, signal, arguments.limit, bool(arguments.rising), arguments.offset)
        return wrap(inner, arguments=arguments)
