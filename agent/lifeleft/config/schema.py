"""The whole config file."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lifeleft.config.assets import Assets
from lifeleft.config.cluster import Cluster
from lifeleft.config.monitor import Monitor
from lifeleft.config.network import Http, Mqtt
from lifeleft.config.notify import Notify
from lifeleft.config.paths import ConfigPath
from lifeleft.config.section import SELDOM_GIVEN, Section
from lifeleft.config.source import Source
from lifeleft.config.spans import refuse_repeats
from lifeleft.limits import PAYLOAD_BYTES


class StateSettings(Section):
    """Where the database is."""

    dir: ConfigPath = Field(Path("state"), validate_default=True)


class Limits(Section):
    """The bounds on memory, disk and output."""

    devices: int = Field(100_000, ge=1)
    finished_lives: int = Field(2_000, ge=0)
    metric_devices: int = Field(2_000, ge=0)
    estimates_per_second: int = Field(1_000, ge=1)


class Log(Section):
    """What goes to stderr."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


class Config(Section):
    """Every table is optional here; `run` and `check` ask for a source and a monitor."""

    mqtt: Mqtt = Mqtt()
    http: Http = Http()
    state: StateSettings = Field(default_factory=dict, validate_default=True)
    limits: Limits = Limits()
    log: Log = Log()
    cluster: Annotated[Cluster | None, SELDOM_GIVEN] = None
    assets: Annotated[Assets | None, SELDOM_GIVEN] = None
    notify: Annotated[tuple[Notify, ...], SELDOM_GIVEN] = ()
    sources: tuple[Source, ...] = Field((), alias="source")
    monitors: tuple[Monitor, ...] = Field((), alias="monitor")

    @property
    def payload_bytes(self) -> int:
        """The most that any source takes."""
        return max((source.payload_bytes for source in self.sources), default=PAYLOAD_BYTES)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        refuse_repeats((monitor.name for monitor in self.monitors), "monitors")
        return self
