"""What went wrong in a plug-in's code, in one line."""

import re
import traceback
from pathlib import Path

from lifeleft_filters.core.phrases import printable

FAULTS = Exception, SystemExit  # a plug-in must not end the agent
_LONGEST = 300  # characters; numba's messages fill pages
_COLOURS = re.compile(r"\x1b\[[\d;]*m")


class ResultError(Exception):
    """A plug-in returned something that cannot be used. The message says all."""


def cause_of(error: BaseException) -> str:
    """With the last line of the plug-in's own file that ran."""
    if isinstance(error, ResultError):
        return str(error)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith("<frozen")
        and not {"lifeleft_filters", "importlib"} & set(Path(frame.filename).parts)
    ]
    own = [frame for frame in frames if Path(frame.filename).parent == Path(frames[0].filename).parent]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    text = " ".join(_COLOURS.sub("", str(error)).split())[:_LONGEST]
    return printable(f"{type(error).__name__}{': ' * bool(text)}{text}{place}")


def refusal_of(error: BaseException) -> str:
    """From `fit` or `__init__`, where a plain ValueError is a message for the user."""
    return printable(str(error)) if type(error) is ValueError else cause_of(error)
