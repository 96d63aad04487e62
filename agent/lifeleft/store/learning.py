"""What each monitor has learnt. It is in the database, so it is in every backup."""

import contextlib
import json
import sqlite3
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from lifeleft.constants import FEWEST_FAILURES as FEWEST_FAILURES
from lifeleft.engine.spec import MonitorSpec, digest
from lifeleft.store import database
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.phrases import counted
from lifeleft_filters.stressed_model import model_from_document

_MOST_MODELS = 2  # the one in force, and the one before
_MOST_DECISIONS = 10
_MOST_SETUPS = 4  # so that an edit of the config can be undone


def life_name(device: str, life: int) -> str:
    return f"{device}#{life}"


class Fold(NamedTuple):
    model: dict[str, Any]
    held_out: list[str]


class Learnt(NamedTuple):
    time: float
    failures: int
    model: dict[str, Any]
    folds: list[Fold]  # a life that `model` was fitted on is scored by the one of these that was not

    @classmethod
    def load(cls, stored: list[Any]) -> Self:
        time, failures, model, folds = stored
        return cls(time, failures, model, [Fold(*each) for each in folds])


class Decision(NamedTuple):
    time: float
    action: str  # "adopted", "kept" or "rolled_back"
    summary: str


@dataclass(frozen=True)
class LearningState:
    """Its fields are stored by name, so they never change."""

    models: list[Learnt] = field(default_factory=list)  # the last is in force
    decisions: list[Decision] = field(default_factory=list)
    considered: list[str] = field(default_factory=list)  # the failures known at the last decision
    overruled: list[str] = field(default_factory=list)  # those known at a rollback, which decide nothing

    def dump(self) -> bytes:
        return json.dumps(asdict(self), separators=(",", ":")).encode()

    @classmethod
    def load(cls, text: bytes | str) -> Self:
        found = json.loads(text)
        models, decisions = (
            map(Learnt.load, found["models"]),
            (Decision(*each) for each in found["decisions"]),
        )
        return cls(list(models), list(decisions), found["considered"], found["overruled"])

    @property
    def in_force(self) -> Learnt | None:
        return self.models[-1] if self.models else None

    def decided(self, decision: Decision, failures: list[str], adopted: Learnt | None = None) -> Self:
        state = replace(self, decisions=[*self.decisions, decision][-_MOST_DECISIONS:], considered=failures)
        return (
            replace(state, models=[*self.models, adopted][-_MOST_MODELS:], overruled=[]) if adopted else state
        )

    def rolled_back(self, decision: Decision, failures: list[str]) -> Self:
        overruled = sorted({*self.considered, *failures})
        return replace(self.decided(decision, self.considered), models=self.models[:-1], overruled=overruled)


def setup_of(spec: MonitorSpec) -> str:
    """A learnt model holds only for the model or limit, ages and readings that it was learnt under."""
    config = spec.config
    return digest(
        spec.configured_digest, spec.basis, config.age, config.when, config.every, config.every_value
    )


def model_name(spec: MonitorSpec, learnt: Learnt | None) -> str:
    if learnt:
        return f"the {learnt.model['kind']} model learnt from {counted(learnt.failures, 'failure')}"
    return spec.config.model.name if spec.config.model else f"the {spec.configured.kind} model of the config"


def with_learnt(spec: MonitorSpec, state: LearningState) -> MonitorSpec:
    """The monitor with the model that is in force."""
    if not (spec.config.learn and state.in_force):
        return spec.with_model(None) if spec.is_learnt else spec
    try:
        return spec.with_model(model_from_document(state.in_force.model))
    except ModelError as error:
        raise ModelError(
            f'monitor "{spec.config.name}": its learnt model cannot be used ({error}); '
            "upgrade lifeleft, or set learn = false"
        ) from None


class Learning:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def read(self, spec: MonitorSpec) -> LearningState:
        query = "SELECT state FROM learning WHERE monitor = ? AND setup = ?"
        row = self._connection.execute(query, (spec.config.name, setup_of(spec))).fetchone()
        return LearningState.load(row[0]) if row else LearningState()

    def has_other_model(self, spec: MonitorSpec) -> bool:
        """Whether a model was learnt under another setup."""
        query = "SELECT state FROM learning WHERE monitor = ? AND setup != ?"
        rows = self._connection.execute(query, (spec.config.name, setup_of(spec))).fetchall()
        return any(LearningState.load(text).models for (text,) in rows)

    def write(self, spec: MonitorSpec, state: LearningState) -> None:
        execute, name = self._connection.execute, spec.config.name
        with database.transaction(self._connection):
            execute("REPLACE INTO learning VALUES (NULL, ?, ?, ?)", (name, setup_of(spec), state.dump()))
            execute(
                "DELETE FROM learning WHERE id IN "
                "(SELECT id FROM learning WHERE monitor = ? ORDER BY id DESC LIMIT -1 OFFSET ?)",
                (name, _MOST_SETUPS),
            )


def read_learning(folder: Path, spec: MonitorSpec) -> LearningState:
    """Safe beside a running agent. Without a state, nothing has been learnt."""
    path = folder / database.FILE_NAME
    try:
        path.stat()
    except FileNotFoundError:
        return LearningState()
    with database.explained(path), contextlib.closing(database.open_for_reading(path)) as connection:
        is_older = not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'learning'").fetchone()
        return LearningState() if is_older else Learning(connection).read(spec)
