"""Reading a history that is to be sent to a broker."""

from pathlib import Path

from lifeleft.api.arguments import Messages, ModelArguments
from lifeleft.api.feed import TIME_KEY
from lifeleft.api.loading import load_for_model, load_history
from lifeleft.errors import InputError
from lifeleft.files.history import Loaded
from lifeleft.files.layout import Layout


def load_replay(readings: Path, layout: Layout, model: Path | None, messages: Messages) -> tuple[Loaded, str]:
    """The readings, under the model's names if there is one, and the key of the age in messages."""
    if model:
        _, loaded = load_for_model(readings, layout, model, ModelArguments(), messages, with_failures=False)
    else:
        loaded = load_history(readings, layout, messages, with_failures=False)
    age_key = "age" if loaded.dated or loaded.age_column == TIME_KEY else loaded.age_column
    if taken := {TIME_KEY, age_key} & set(loaded.history.columns):
        raise InputError(
            f'{readings}: messages use the key "{min(taken)}" themselves; rename that column, '
            "or leave it out with --signals"
        )
    return loaded, age_key
