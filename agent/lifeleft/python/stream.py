"""Following devices one reading at a time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

from lifeleft.api.options import positive_number
from lifeleft.errors import InputError
from lifeleft.names import clean_name
from lifeleft.python.errors import reporting
from lifeleft.python.options import FilePath
from lifeleft.rejections import RejectedError
from lifeleft_filters.core.phrases import counted, listed, quoted

if TYPE_CHECKING:
    from lifeleft.python.model import Model


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What is known of one device. Lives are in the unit of age.

    A life is NaN while the status is `learning`, 0 once it is `failed`, and infinite where the failure is
    too far ahead to be forecast.
    """

    device: str
    """The device's name."""
    age: float
    """The age from which the lives count."""
    status: Literal["learning", "steady", "degrading", "failed"]
    """The same word that the agent publishes."""
    p05: float
    """The remaining life is shorter than this with a probability of 5%."""
    p50: float
    """The median of the remaining life."""
    p95: float
    """The remaining life is shorter than this with a probability of 95%."""
    mean: float
    """The mean of the remaining life."""
    level: float
    """The signal without its noise, or the health index."""
    readings: int
    """How many readings the model has taken."""
    flags: tuple[str, ...]
    """The agent's flags, such as `beyond_history`."""


class Stream:
    """Follows any number of devices, one reading at a time, as the agent does. Get one from `Model.stream`.

    After the same readings, its estimates are those of `Model.predict` with `last=True`.
    It is not safe to use one stream from several threads at once.

    Examples:
        >>> import lifeleft
        >>> stream = lifeleft.from_limit("vib", fails_above=7.1).stream()
        >>> for hour in range(100):
        ...     stream.update("pump-7", age=hour, values={"vib": 2 + 0.03 * hour + 0.02 * (hour % 3)})
        >>> stream.estimate("pump-7").status
        'degrading'
        >>> stream.failure_probability("pump-7", within=5) < 0.1
        True
        >>> stream.save("pumps.stream")
        >>> lifeleft.Stream.load("pumps.stream").estimate("pump-7") == stream.estimate("pump-7")
        True
    """

    def __init__(self, model: Model) -> None:
        from lifeleft.engine.stream import DeviceStream

        self._model, self._devices = model, DeviceStream(model._inner)

    @property
    def model(self) -> Model:
        """The model that it forecasts with."""
        return self._model

    @property
    def devices(self) -> tuple[str, ...]:
        """The names of its devices, in the order of their first readings."""
        return tuple(self._devices.devices)

    def update(self, device: str | int, *, age: float, values: Mapping[str, float | str | None]) -> None:
        """Take one reading. A reading that the model cannot use gives a warning.

        Args:
            device: The device's name. A new name starts a new device.
            age: The device's age. It must not be less than that of its last reading.
            values: A value for each of `Model.columns`, or `None` if it is missing. Other keys are ignored.
        """
        import numpy as np

        from lifeleft.engine.rejections import REASONS

        with reporting() as messages:
            name, age = _name(device), _number("age", age)
            reading = f"the reading of {quoted(name)} at {age:.10g}"
            if not 0 <= age < math.inf:
                raise InputError(f"{reading}: an age is a finite number, zero or more")
            if age < (last := self._devices.age(name)):
                raise InputError(
                    f"{reading} is earlier than its last, at {last:.10g}; "
                    "give readings in order of age, and call forget() when a device is replaced"
                )
            row = self._row(values)
            if all(map(math.isnan, row[: len(self._model.signals)])):
                messages.note(f"{reading} has no value, so it was not used")
                return
            if absent := [column for column in self._model.columns if column not in values]:
                messages.note(f"values has no {listed(absent)}; give None for a value that is missing")
            for each in self._devices.update(name, np.array([age]), np.array([row])):
                messages.note(f"{reading} was not used ({each.reason}): {REASONS[each.reason]}")

    def _row(self, values: Mapping[str, float | str | None]) -> list[float]:
        inner = self._model._inner
        if not hasattr(values, "keys"):
            raise TypeError(f"values should be a dict, such as {{{inner.signals[0]!r}: 2.4}}")
        if not any(signal in values for signal in inner.signals):
            given = listed(map(str, values.keys())) or "nothing"
            raise InputError(f"the model reads {listed(inner.signals)}, but values has {given}")
        ranks = {grade.strip().casefold(): float(rank) for rank, grade in enumerate(inner.grades, 1)}
        row = []
        for column in inner.columns:
            value = values.get(column)
            rank = ranks.get(value.strip().casefold()) if isinstance(value, str) else None
            number = math.nan if value is None else rank or _number(f"values[{column!r}]", value)
            row.append(number if math.isfinite(number) else math.nan)
        return row

    def estimate(self, device: str | int) -> Estimate:
        """Give the device's status and remaining life, after its last reading."""
        with reporting() as messages:
            name = self._known(device)
            if (value := self._devices.unconfirmed(name)) is not None:
                messages.note(
                    f"the last reading of {quoted(name)}, {value:.4g}, is past the limit, "
                    "and none has come since to confirm or deny that"
                )
            found = self._devices.estimate(name)
        p05, p50, p95 = found.percentiles
        return Estimate(
            device=name,
            age=found.age,
            status=cast("Any", found.status.name.lower()),
            p05=p05,
            p50=p50,
            p95=p95,
            mean=found.mean,
            level=found.level,
            readings=found.readings,
            flags=tuple(found.flags),
        )

    def failure_probability(self, device: str | int, *, within: float) -> float:
        """Give the probability that the device fails within so much more age. It is NaN while learning."""
        with reporting():
            span = positive_number({"within": within or 0}, "within")
            return self._devices.failure_probability(self._known(device), cast("float", span))

    def forget(self, device: str | int) -> None:
        """Drop all that is known of a device, as after a replacement. Its next reading starts a new life."""
        with reporting():
            self._devices.forget(self._known(device))

    def _known(self, device: str | int) -> str:
        if (name := _name(device)) not in self._devices:
            others = f", only {listed(self.devices)}" if self.devices else ""
            raise InputError(f"the stream has no device {quoted(name)}{others}")
        return name

    def save(self, path: FilePath) -> None:
        """Write the model and every device's state to one file. A crash leaves the earlier file whole."""
        with reporting():
            from lifeleft.atomic_write import replace_file

            replace_file(Path(path).expanduser(), self._encoded(), "the stream")

    @staticmethod
    def load(path: FilePath) -> Stream:
        """Read a file that `save` wrote. The stream continues as if it had never stopped."""
        with reporting():
            try:
                raw = Path(path).expanduser().read_bytes()
            except OSError as error:
                raise InputError(f"cannot read the stream {path}: {error.strerror}") from None
            return _decoded(raw, str(path))

    def _encoded(self) -> bytes:
        from lifeleft.store.stream_file import encode_stream

        return encode_stream(self._model._inner, self._devices.saved())

    def __reduce__(self) -> tuple[object, ...]:
        return _decoded, (self._encoded(), "the pickle")

    def __repr__(self) -> str:
        return f"<lifeleft.Stream of {counted(len(self.devices), 'device')}, kind {self._model.kind}>"


def _decoded(raw: bytes, source: str) -> Stream:
    from lifeleft.engine.stream import DeviceStream
    from lifeleft.python.model import wrap
    from lifeleft.store.stream_file import decode_stream

    (inner, saved), stream = decode_stream(raw, source), object.__new__(Stream)
    stream._model, stream._devices = wrap(inner), DeviceStream(inner, saved)
    return stream


def _name(device: object) -> str:
    """A row of a pandas frame turns a device's number into a float."""
    if device is None or device != device:
        raise InputError("the device's name is missing")
    try:
        whole = isinstance(device, float) and device.is_integer()
        return clean_name(f"{device:.0f}" if whole else str(device), "device")
    except RejectedError as error:
        raise InputError(error.detail) from None


def _number(what: str, value: Any) -> float:
    try:
        return float(str(value) if getattr(value, "itemsize", 8) < 8 else value)  # a 32-bit 7.1 is 7.1
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} should be a number, not {value!r}") from None
