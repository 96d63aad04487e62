"""The readings of a backtest that the model set aside, rejected or remarked on."""

import numpy as np

from lifeleft.engine.backtest import Backtest
from lifeleft_filters.core.codes import FIRST_REJECTED, Outcome
from lifeleft_filters.core.phrases import counted, quoted
from lifeleft_filters.data.history import History
from lifeleft_filters.model import Model

_EXAMPLES = 3
_REMARKS = {
    Outcome.OUTLIER: "set aside as a spike or a drop-out",
    Outcome.STEP: "taken as a lasting step, which the forecast follows",
    Outcome.RECOVERY: "far healthier than before, which is likely maintenance",
}


def describe_outcomes(model: Model, history: History, result: Backtest) -> list[str]:
    """A line for each thing that happened, with the first few places."""
    owners = history.owners()
    lines = []
    for outcome in (each for each in Outcome if each != Outcome.USED):
        if not len(rows := np.flatnonzero(result.outcomes == outcome)):
            continue
        what = f"rejected, since {model.explain(outcome)}" if outcome >= FIRST_REJECTED else _REMARKS[outcome]
        places = [
            f"{quoted(history.devices[owners[row]])} at {history.ages[row]:.10g}" for row in rows[:_EXAMPLES]
        ]
        more = ", ..." if len(rows) > _EXAMPLES else ""
        lines.append(f"{counted(len(rows), 'reading')} {what}: {', '.join(places)}{more}")
    return lines
