"""A monitor's kept lives as a history, from a copy of the state, so that the agent may be running."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from lifeleft.config.load import load_config
from lifeleft.engine.engine import Engine
from lifeleft.engine.spec import MonitorSpec
from lifeleft.errors import InputError
from lifeleft.files.csv_out import write_csv
from lifeleft.monitors import load_monitors
from lifeleft.store import export
from lifeleft.store.database import FILE_NAME
from lifeleft.store.learning import with_learnt
from lifeleft.store.lives import KeptLife
from lifeleft.store.store import open_copy


@dataclass
class Export:
    spec: MonitorSpec
    database: Path
    header: list[str]
    lives: Iterator[KeptLife]

    def write(self, stream: TextIO) -> list[bool]:
        """Write the history as CSV, and return whether each life ended in a failure."""
        failures = []

        def rows() -> Iterator[export.Row]:
            for life in self.lives:
                failures.append(life.failed)
                yield from export.rows_of(life)

        write_csv(stream, self.header, rows())
        return failures


@contextmanager
def open_export(config: Path, monitor: str | None) -> Iterator[Export]:
    settings = load_config(config)
    specs = [spec for spec in load_monitors(settings) if monitor in (None, spec.config.name)]
    if len(specs) != 1:
        known = ", ".join(each.name for each in settings.monitors)
        raise InputError(f"choose a monitor with --monitor: {known}")
    with open_copy(settings.state.dir, settings.limits.finished_lives) as store:
        specs = [with_learnt(spec, store.learning.read(spec)) for spec in specs]
        engine = Engine(specs, settings.limits.devices, store.lives)
        (state,) = engine.monitors.values()
        store.restore(engine)
        store.snapshot(engine)
        lives = export.kept_lives(state, store.lives)
        yield Export(state.spec, settings.state.dir / FILE_NAME, export.header(state), lives)
