"""The readings of a backtest that were set aside, rejected or remarked on."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from lifeleft.engine.backtest import HELD, Backtest
from lifeleft.engine.flags import FLAGS
from lifeleft.engine.rejections import REASONS
from lifeleft_filters.core.arrays import Ints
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
_FLAG_NOTES = {
    "stops_recognised": "stops were recognised, and readings at rest left out",
    "routine_recoveries": "routine recoveries were recognised, and the forecast follows the peaks",
    "rise_paused": (
        "the signal has paused on its way to the limit, so the device stays degrading with no life given; "
        "the sensor may be at the end of its range"
    ),
    "implausible_signal": (
        "the signal is implausibly far from its healthy level, and was not followed; "
        "unless the machine was stopped, check the sensor and its unit"
    ),
    "missing_stress": "a stress is missing or absurd, so the device's usual one was assumed",
    "stress_ignored": "the signal wore on while the stress showed no load, so plain age was used",
    "stress_out_of_range": "a stress is outside the range for which its law is known to hold",
    "ignored_sensor": "a sensor is ignored, since the others disagree with it",
    "beyond_history": (
        "the forecast is flagged beyond_history and is less sure, since the model's history had no such age, "
        "level or rate of wear, or too few failures"
    ),
}


def describe_outcomes(model: Model, history: History, result: Backtest, at: Ints) -> Iterator[str]:
    """A line for each thing that happened, with the first few places. `at` is what `backtest` was given."""
    owners = history.owners()

    def places(rows: Ints) -> str:
        found = [
            f"{quoted(history.devices[owners[row]])} at {history.ages[row]:.10g}" for row in rows[:_EXAMPLES]
        ]
        return ", ".join(found + ["..."] * (len(rows) > _EXAMPLES))

    kinds = {
        f"rejected, since {model.explain(each)}"
        if each >= FIRST_REJECTED
        else _REMARKS[each]: result.outcomes == each
        for each in Outcome
        if each != Outcome.USED
    }
    kinds["left out as at rest, far too low, or between two peaks"] = result.outcomes == HELD
    kinds["rejected before the model"] = result.rejected & (result.outcomes < FIRST_REJECTED)
    for what, marked in kinds.items():
        if len(rows := np.flatnonzero(marked)):
            yield f"{counted(len(rows), 'reading')} {what}: {places(rows)}"
    yield from _reasons(result)
    for flag, note in _FLAG_NOTES.items():
        if len(flagged := np.flatnonzero(result.flags >> FLAGS.index(flag) & 1)):
            rows = at[flagged[np.unique(owners[at[flagged]], return_index=True)[1]]]
            if flag == "ignored_sensor":
                bits = int(np.bitwise_or.reduce(result.ignored))
                note += f" ({', '.join(name for bit, name in enumerate(model.signals) if bits >> bit & 1)})"
            yield f"{note}: {places(rows)}"
    for index in np.flatnonzero(result.unconfirmed):
        yield (
            f"the last reading, {result.observed[index]:.4g}, is past the limit, and none has come since to "
            f"confirm or deny that: {places(at[index : index + 1])}"
        )


def _reasons(result: Backtest) -> Iterator[str]:
    """The engine's own; those of the model have been given."""
    numbers, of_model = Counter[str](), {each.name.lower() for each in Outcome}
    for rejection in result.rejections:
        numbers[rejection.reason] += rejection.number
    for reason, number in numbers.items():
        if reason not in of_model:
            yield f"{counted(number, 'reading')} not used ({reason}): {REASONS[reason]}"
