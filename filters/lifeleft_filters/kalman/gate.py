"""The innovation gate, which tells a spike from a lasting change.

A reading far from its prediction is an outlier. If the next ones return, it was a spike and has moved
nothing. The third in a row on one side confirms a step, which the belief then follows. It takes a few
more if they disagree among themselves, or if this sensor spikes so often that three might be chance.
"""

import math

from lifeleft_filters.core.codes import Outcome
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import Header
from lifeleft_filters.kalman.step import KalmanState

USED, OUTLIER, STEP, RECOVERY, OUT_OF_DOMAIN, *_ = map(int, Outcome)  # as kernels report them

_GATE = 4.5  # standard deviations
_GATE_WITHIN_RUN = 2.5  # the same, after an outlier on that side
_CONFIRMING_RUN = 3
_LONGEST_RUN = 8
_LOG_SPIKE_RUN_PROBABILITY = -18.0  # how unlikely it must be that a run is only spikes
_SPIKE_MEMORY = 300.0  # readings
_INFLATION_STEP = 1.06
_RECOVERED_SHARE = 1 / 3  # of the margin


@kernel
def innovation_gate(header: Header, innovation: float, sd: float, margin: float) -> tuple[int, float]:
    """Use a reading if |innovation| ≤ 4.5·sd·inflation. Returns its outcome, and the ramp of a step.

    `margin` is the distance from a new unit's level to the limit. Only the gate's own fields change.
    """
    inflation = 1.0 + header.inflation
    sd *= inflation
    # Settles where a third of the innovations exceed the sd, so that a sensor noisier than the model
    # is not shut out, while a few outliers widen nothing.
    change = _INFLATION_STEP**2 if abs(innovation) > sd else 1.0 / _INFLATION_STEP
    header.inflation = max(inflation * change - 1.0, 0.0)

    run = abs(header.outlier_run) if header.outlier_run * innovation > 0 else 0.0
    header.spike_rate += (abs(header.outlier_run) - run - header.spike_rate) / _SPIKE_MEMORY
    if abs(innovation) <= sd * (_GATE_WITHIN_RUN if run else _GATE):
        header.spike_rate += run / _SPIKE_MEMORY
        header.outlier_run = 0.0
        return USED, 0.0
    first, last = (header.first_innovation, header.last_innovation) if run else (innovation, innovation)
    header.first_innovation, header.last_innovation = first, innovation
    run += 1.0
    ramp = _ramp((last - first) / max(run - 2.0, 1.0), innovation - last, innovation, sd)
    flat = max(abs(last - first), abs(innovation - last)) < 4.0 * sd + 0.1 * abs(innovation)
    if run < _confirming_run(header) + (0 if flat or ramp else 2):
        header.outlier_run = math.copysign(run, innovation)
        return OUTLIER, 0.0
    header.outlier_run = 0.0
    recovered = header.readings >= _CONFIRMING_RUN and -innovation > _RECOVERED_SHARE * margin
    return (RECOVERY if recovered else STEP), ramp


@kernel
def _confirming_run(header: Header) -> float:
    """The length n at which spike_rate^n is negligible."""
    if not header.readings:
        return 2.0  # only the prior speaks against a new device's readings
    length = _LOG_SPIKE_RUN_PROBABILITY / math.log(min(header.spike_rate, 0.5))
    return min(max(length - 0.5, _CONFIRMING_RUN), _LONGEST_RUN)


@kernel
def _ramp(early: float, late: float, innovation: float, sd: float) -> float:
    """(early + late)/2, the innovation's change a reading, if it keeps growing: then the rate is wrong."""
    growing = early * innovation > 0 and late * innovation > 0 and abs(early + late) > 3.0 * sd
    steadily = 5.0 * min(abs(early), abs(late)) > max(abs(early), abs(late))
    # A ramp that began within the last few readings cannot have gone much further than this.
    recent = 4.0 * _LONGEST_RUN * abs(late) > abs(innovation)
    return 0.5 * (early + late) if growing and steadily and recent else 0.0


@kernel
def reset_level(state: KalmanState, reading: float, noise: float, rate_change: float) -> KalmanState:
    """After a confirmed step, x ← y, a ← a + Δa and P ← diag(R, Paa + Δa²): the jump is not a rate."""
    return KalmanState(reading, state.rate + rate_change, noise, 0.0, state.rate_variance + rate_change**2)
