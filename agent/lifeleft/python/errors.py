"""The commands' errors and notes, as exceptions and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from lifeleft.api.arguments import Messages, UsageError
from lifeleft.api.extras import missing_extra
from lifeleft.errors import InputError
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.spelling import Spelling, spelled


class LifeleftError(ValueError):
    """The data, an option or a file cannot be used. The message names the cause and what to do."""

    __module__ = "lifeleft"


class LifeleftWarning(UserWarning):
    """Something was assumed, left out or is in doubt. The commands print these as notes and warnings."""

    __module__ = "lifeleft"


def warn(*lines: str) -> None:
    """At the caller's own line, however deep within lifeleft this is."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "lifeleft",
        "contextlib",
    ):
        level, frame = level + 1, frame.f_back
    for line in lines:
        warnings.warn(line, LifeleftWarning, stacklevel=level)


@contextmanager
def reporting() -> Iterator[Messages]:
    """Notes become warnings even if the work then fails, since a note may explain the error."""
    messages = Messages()
    try:
        with spelled(Spelling()):
            yield messages
    except (InputError, ModelError) as error:
        about = f"{error.about}: " if isinstance(error, UsageError) and error.about else ""
        raise LifeleftError(f"{about}{error}") from None
    except ImportError as error:
        if advice := missing_extra(error):
            raise ImportError(advice, name=error.name) from None
        raise
    finally:
        warn(*messages.notes)
