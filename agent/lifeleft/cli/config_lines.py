"""Lines of config for the user to paste."""

from lifeleft.api.arguments import unit_in_name
from lifeleft.config.quoting import toml_value

UNKNOWN_UNIT = "units"


def toml_table(header: str, **keys: str | float | None) -> str:
    """Keys whose value is None are left out."""
    lines = [f"{key} = {toml_value(value)}" for key, value in keys.items() if value is not None]
    return "\n".join([header, *lines]) + "\n"


def age_keys(age_field: str, stated_unit: str | None) -> dict[str, str]:
    """The keys of a monitor whose age is counted by a field."""
    return {"age": age_field, "age_unit": stated_unit or unit_in_name(age_field) or UNKNOWN_UNIT}
