"""The broker that a command connects to, as its options describe it."""

from collections.abc import Mapping

from pydantic import ValidationError

from lifeleft.api.arguments import UsageError
from lifeleft.config.network import Mqtt


def broker_settings(keys: Mapping[str, str]) -> Mqtt:
    """From keys of [mqtt], each of which has an option of the same name."""
    try:
        return Mqtt.model_validate(keys)
    except ValidationError as error:
        problem = error.errors()[0]
        raise UsageError(problem["msg"].removeprefix("Value error, "), *map(str, problem["loc"])) from None
