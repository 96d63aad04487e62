"""What every kind of model must do, whatever its mathematics. The built-in kinds pass the same checks."""

from collections.abc import Collection, Sequence

from lifeleft_filters.kinds.plugins.interface import DeviceHistory, ModelKind


def check_kind(
    kind: type[ModelKind] | str,
    history: Sequence[DeviceHistory] | None = None,
    *,
    fails_above: float | None = None,
    fails_below: float | None = None,
    skip: Collection[str] = (),
) -> None:
    """Run the conformance suite on a model kind.

    It fits the kind, and follows one device that the fit has not seen. It checks that the forecast comes
    near the truth, that a restart changes nothing, and that outliers, repairs, long gaps and absurd
    values do no harm. It needs the `fit` extra, and takes some seconds.

    Args:
        kind: A subclass of `ModelKind`, or the name of an installed or registered kind.
        history: Devices that wear as the kind expects. The last one that fails after at least 60
            readings is followed, and the others are fitted. The default is simulated steady wear from
            2 to a limit of 12.
        fails_above: The limit of a `history` whose signal rises.
        fails_below: The limit of a `history` whose signal falls.
        skip: The names of checks to leave out, as the error gives them. For example, `"units"` does not
            apply to a kind that has physical constants in fixed units.

    Raises:
        AssertionError: Some checks failed. The message lists each of them with its cause.
        ValueError: The kind cannot be loaded, or the other arguments cannot be used.

    Examples:
        >>> class Forgetful(ModelKind):
        ...     name = "forgetful"
        ...     belief_size = 1
        ...     needs_history = False
        ...
        ...     def prior(self, age, reading):
        ...         return [reading]
        ...
        ...     def predict(self, belief, age, elapsed):
        ...         return belief
        ...
        ...     def expected_reading(self, belief):
        ...         return belief[0], 0.2
        ...
        ...     def update(self, belief, reading):
        ...         belief[0] = reading
        ...
        ...     def life_distribution(self, belief, age, limit):
        ...         return None
        >>> try:
        ...     check_kind(Forgetful)
        ... except AssertionError as error:
        ...     print(str(error).splitlines()[-1])
          kind "forgetful" failed: update returned None, not a belief
    """
    from lifeleft_filters.conformance.running import run  # a plug-in's import must not load the fitting code

    run(kind, history, fails_above, fails_below, skip)
