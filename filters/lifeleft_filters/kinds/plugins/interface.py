"""What the author of a model kind writes against. It is released as `lifeleft.kinds`, so it only grows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class DeviceHistory:
    """The past readings of one device.

    Attributes:
        ages: The age at each reading. Ages never fall, but they may repeat.
        readings: The value of the signal at each of those ages.
        failed_at: The age at failure, or `None` if the device was not seen to fail.

    Examples:
        >>> import numpy as np
        >>> device = DeviceHistory(np.array([0.0, 10.0, 20.0]), np.array([2.0, 4.1, 6.0]))
        >>> device.failed_at is None
        True
    """

    ages: NDArray[np.float64]
    readings: NDArray[np.float64]
    failed_at: float | None = None


class ModelKind(ABC):
    """The base class of a model kind: a recursive filter for one signal of one device.

    All that the filter knows of a device is its *belief*, an array of `belief_size` finite numbers.
    For each reading, lifeleft calls `predict`, `expected_reading`, `update` and `life_distribution`.
    It stores the belief, sets outliers aside, decides the status, and computes the percentiles.

    One instance serves many devices and threads, and readings are replayed after a crash. So the result
    of a method must depend only on its arguments and on the parameters. Keep the state of a random
    number generator in the belief. Each method gets its own copy of the belief, which it may change.

    If a method raises an exception or returns an unusable value, the reading is rejected with that
    cause, and the device has no forecast until a reading succeeds.

    Attributes:
        name: The name in model files, configs and options. It starts with a lower-case letter, and has
            only lower-case letters, digits, `-` and `_`.
        belief_size: The length of a belief. Set it in the class, or in `__init__`.
        needs_history: Set it to `False` if a limit alone gives a model. A monitor can then name the
            kind without a model file, and `fit` is called with an empty history.
        parameters: What `fit` returned, as read from the model file.
        rising: Whether wear raises the signal.

    Examples:
        A level that is read exactly, and that wears at an uncertain rate:

        >>> import numpy as np
        >>> class Linear(ModelKind):
        ...     name = "linear"
        ...     belief_size = 1
        ...
        ...     def prior(self, age, reading):
        ...         return np.array([reading])
        ...
        ...     def predict(self, belief, age, elapsed):
        ...         return belief + self.parameters["rate"] * elapsed
        ...
        ...     def expected_reading(self, belief):
        ...         return belief[0], 0.1
        ...
        ...     def update(self, belief, reading):
        ...         return np.array([reading])
        ...
        ...     def life_distribution(self, belief, age, limit):
        ...         rates = self.parameters["rate"] * np.array([0.5, 1.0, 2.0])
        ...         return (limit - belief[0]) / rates
        >>> model = Linear({"rate": 0.5}, rising=True)
        >>> belief = model.predict(model.prior(0.0, 2.0), 0.0, 4.0)
        >>> model.life_distribution(belief, 4.0, 10.0)
        array([24., 12.,  6.])
    """

    name: ClassVar[str]
    belief_size: int
    needs_history: ClassVar[bool] = True

    def __init__(self, parameters: Mapping[str, Any], rising: bool) -> None:
        """Open a model. Override this to check the parameters, since a user may write them by hand.

        Args:
            parameters: JSON values, from `fit` or from a model file.
            rising: Whether wear raises the signal.

        Raises:
            ValueError: The parameters cannot be used. The user sees the message.
        """
        self.parameters = parameters
        self.rising = rising

    @classmethod
    def fit(cls, history: Sequence[DeviceHistory], limit: float, rising: bool) -> Mapping[str, Any]:
        """Estimate the parameters. Without this method, users write the parameters in a model file.

        Args:
            history: The earlier devices, without their missing readings and lone spikes.
            limit: The level of the signal that means failure.
            rising: Whether wear raises the signal.

        Returns:
            The parameters, as JSON values. NumPy numbers and arrays are converted.

        Raises:
            ValueError: The history cannot give a model. The user sees the message.
        """
        if cls.needs_history:
            raise ValueError("it has no fit method, so write its parameters in a model file")
        return {}

    @abstractmethod
    def prior(self, age: float, reading: float) -> NDArray[np.float64]:
        """Give the belief about a device before its first reading.

        It is also called to start again after a lasting step in the signal, such as a repair.

        Args:
            age: The age at that reading. A device may be first seen late in its life.
            reading: The reading, on which a wide prior can be centred. `update` gets it next.

        Returns:
            A new belief.
        """

    @abstractmethod
    def predict(self, belief: NDArray[np.float64], age: float, elapsed: float) -> NDArray[np.float64]:
        """Move a belief forward in age, and add the process noise.

        Args:
            belief: The belief at `age`.
            age: The age so far.
            elapsed: How far to move. It may be zero, or very large.

        Returns:
            The belief at `age + elapsed`.
        """

    @abstractmethod
    def expected_reading(self, belief: NDArray[np.float64]) -> tuple[float, float]:
        """Say what the sensor would read now. This finds outliers, and gives the published level.

        Args:
            belief: The present belief.

        Returns:
            The mean of a reading, and its standard deviation with the sensor's noise included.
        """

    @abstractmethod
    def update(self, belief: NDArray[np.float64], reading: float) -> NDArray[np.float64]:
        """Correct a belief with a reading. It is not called for an outlier.

        Args:
            belief: What `predict` returned for the age of the reading.
            reading: A finite value of the signal.

        Returns:
            The belief after the reading.
        """

    @abstractmethod
    def life_distribution(
        self, belief: NDArray[np.float64], age: float, limit: float
    ) -> NDArray[np.float64] | Callable[[NDArray[np.float64]], NDArray[np.float64]] | None:
        """Give the distribution of the remaining useful life.

        A life of zero or less means that the device has failed already. It is reported as failed when
        that has a probability of at least 80%.

        Args:
            belief: The belief at `age`.
            age: The age so far.
            limit: The level of the signal that means failure. It can differ between devices.

        Returns:
            Equally likely samples of the remaining life, with infinity where the device does not fail.
                Or a function that takes an array of lives, from zero up to very large ones, and returns
                the probability of failure within each. Or `None` while there are too few readings.
        """
