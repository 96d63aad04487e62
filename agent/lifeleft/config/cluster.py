"""The [cluster] table."""

from typing import Any

from pydantic import Field, SecretStr, field_validator

from lifeleft.config.section import Seconds, Section

_SET_BY_LIFELEFT = {
    "bootstrap.servers": "use brokers",
    "group.id": "use name",
    "session.timeout.ms": "use takeover_after",
    **dict.fromkeys(
        "acks enable.idempotence enable.auto.commit isolation.level transactional.id partitioner".split(),
        "counting each reading once depends on it",
    ),
}


def _flattened(table: dict[str, Any], start: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{start}{key}.")
        else:
            flat[start + key] = str(value).lower() if isinstance(value, bool) else str(value)
    return flat


class Cluster(Section):
    """Where Kafka is. Only `lifeleft cluster` reads this."""

    brokers: str = Field(min_length=1)
    name: str = Field("lifeleft", pattern=r"^[A-Za-z0-9_-]{1,80}$")
    partitions: int = Field(32, ge=1)
    replicas: int | None = Field(None, ge=1)
    retention: Seconds = Field(7 * 86400.0, ge=60)
    commit_every: Seconds = Field(1.0, ge=0.05, le=30)
    takeover_after: Seconds = Field(15.0, ge=6, le=300)
    kafka: dict[str, SecretStr] = Field(default_factory=dict)

    @field_validator("brokers", mode="before")
    @classmethod
    def _join_brokers(cls, brokers: object) -> object:
        return ",".join(map(str, brokers)) if isinstance(brokers, list) else brokers

    @field_validator("kafka", mode="before")
    @classmethod
    def _check_kafka(cls, table: object) -> object:
        """TOML reads an unquoted sasl.username as a table within a table."""
        if not isinstance(table, dict):
            return table
        flat = _flattened(table)
        for key in flat.keys() & _SET_BY_LIFELEFT:
            raise ValueError(f'"{key}" cannot be set here; {_SET_BY_LIFELEFT[key]}')
        return flat
