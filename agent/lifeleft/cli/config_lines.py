"""Lines of config for the user to paste."""

from lifeleft.api.arguments import unit_in_name

UNKNOWN_UNIT = "units"


def toml_table(header: str, **keys: str | float | None) -> str:
    """Keys whose value is None are left out."""
    lines = [f"{key} = {_value(value)}" for key, value in keys.items() if value is not None]
    return "\n".join([header, *lines]) + "\n"


def _value(value: str | float) -> str:
    if not isinstance(value, str):
        return repr(float(value))
    escaped = (
        "\\" + each if each in '"\\' else each if each.isprintable() else f"\\U{ord(each):08X}"
        for each in value
    )
    return '"' + "".join(escaped).replace("${", "$${") + '"'


def age_keys(age_field: str, stated_unit: str | None) -> dict[str, str]:
    """The keys of a monitor whose age is counted by a field."""
    return {"age": age_field, "age_unit": stated_unit or unit_in_name(age_field) or UNKNOWN_UNIT}
