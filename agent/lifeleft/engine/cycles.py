"""Kernels that find a habit in a signal's large falls: a machine that stops, or a routine recovery.

The signal, signed so that wear raises it, is cut into cycles at each large fall. How full a cycle is,
(mean − low) / (high − low), tells the two apart. A machine that stops comes back at once and stays, so its
cycles are nearly full. Fouling that is washed off grows back slowly, so those are about half full.
"""

import math

from lifeleft.engine.records import Record, Restart
from lifeleft.engine.silence import DAY, LONG_WEEKEND_SECONDS
from lifeleft_filters.core.jit import kernel

_CYCLES_FOR_HABIT = 2
_FULL = 0.8
_REST_RATIO = 0.25  # a signal that has a zero rests below this share of its running level
_LEAST_REST_READINGS, _READINGS_TO_KNOW_NOISE = 4, 16
_MOST_OTHER_SWINGS = 24
_LEAST_DUTY = 0.15  # without that ratio, rare high stretches are more likely a fault than the only running
_LONGEST_ROUTINE_SECONDS, _LONGEST_ROUTINE_READINGS = 14 * DAY, 400
# As shares of the way from the healthy level to the limit:
_LEAST_FALL, _LEAST_SWING, _LEAST_STOP, _HIGHEST_ROUTINE_PEAK = 0.05, 0.2, 0.3, 0.75


@kernel
def noise_band(screen: Record) -> float:
    """About four standard deviations. A step of a few grades or counts is never far."""
    return float(max(8.0 * screen.noise, 4.0 * screen.whole_numbers))


@kernel
def is_near_zero(screen: Record, settings: Record, limit: float, high: float, low: float) -> bool:
    """Whether `low` is only a small part of `high`, and the difference matters."""
    least = max(noise_band(screen), _LEAST_FALL * (limit - low) if limit < math.inf else 0.0)
    return bool(settings.has_zero and abs(low) < _REST_RATIO * high and high - low > least)


@kernel
def _is_swing(screen: Record, settings: Record, limit: float, high: float, low: float) -> bool:
    least = max(noise_band(screen), _LEAST_SWING * (limit - min(screen.baseline, low)))
    return bool(high - low > least or is_near_zero(screen, settings, limit, high, low))


@kernel
def _cycles_needed(screen: Record) -> int:
    """A signal that often swings in other ways will sometimes seem to have a habit by chance."""
    return int(_CYCLES_FOR_HABIT + screen.other_swings // 3)


@kernel
def _classify(screen: Record, settings: Record, limit: float, time: float) -> None:
    """Count the cycle that has just ended as a stop, a routine recovery, or neither."""
    low, mean, count = screen.low, screen.up_sum / screen.up_count, screen.top_count + screen.down_count
    swing = screen.high - low
    fullness = (mean - low) / max(swing - 0.4 * noise_band(screen), 0.5 * swing)
    margin = limit - min(screen.baseline, low)
    far = mean < limit and mean - low > _LEAST_STOP * margin and screen.up_count > _LEAST_DUTY * count
    # Noise has its dips too, but those are brief and not much deeper than the rest of it.
    depth = (mean - low) / max(noise_band(screen), 1e-300)
    far &= depth > (1.5 if screen.down_count >= _LEAST_REST_READINGS else 3.0)
    rests = low < screen.rest_ceiling and (is_near_zero(screen, settings, limit, mean, low) or far)
    stop = settings.detects_stops and rests and fullness > _FULL and screen.up_count >= 3
    stop &= screen.count >= _READINGS_TO_KNOW_NOISE
    # In its first days, a device is far likelier to have stopped than to have failed and been repaired.
    # A dip of some seconds is likelier still to be noise.
    seconds = time - screen.cycle_time
    early = time - screen.first_time < LONG_WEEKEND_SECONDS and seconds * screen.down_count > 60.0 * count
    screen.stops = screen.stops + 1 + early if stop else 0

    routine = seconds <= _LONGEST_ROUTINE_SECONDS if seconds > 60.0 else count <= _LONGEST_ROUTINE_READINGS
    # A part that is renewed near its limit must be warned of each time.
    partial = screen.follows_peaks or screen.high < limit - (1.0 - _HIGHEST_ROUTINE_PEAK) * margin
    abrupt = screen.fall_count <= max(2, count / 8) and swing > 1.5 * noise_band(screen)
    recovery = settings.holds_low and routine and partial and abrupt and fullness <= _FULL and count >= 6
    alike = (
        0.6 * count < screen.last_cycle_count < count / 0.6 and 0.6 * swing < screen.last_swing < swing / 0.6
    )
    screen.other_swings = min(screen.other_swings + (not (stop or recovery)), _MOST_OTHER_SWINGS)
    screen.follows_peaks &= recovery or screen.recoveries > 0  # two other cycles in a row end the habit
    screen.recoveries = (min(screen.recoveries + 1, _cycles_needed(screen)) if alike else 1) * recovery
    screen.last_cycle_count, screen.last_swing = count, swing


@kernel
def _recognise(screen: Record, update: Record) -> None:
    if screen.stops >= _cycles_needed(screen):
        mean, screen.running_count = screen.up_sum / screen.up_count, screen.up_count
        misled = screen.baseline < 0.5 * (screen.low + mean)  # the model has seen readings at rest
        if misled:
            screen.baseline = screen.level = mean
        screen.rest_ceiling = min(screen.rest_ceiling, 0.5 * (screen.low + screen.baseline))
        screen.rest_below, screen.stops = (
            min(screen.low + _REST_RATIO * (screen.baseline - screen.low), screen.rest_ceiling),
            0,
        )
        if misled:
            update.restart, update.argument = Restart.STOPS.value, 0.5 * (screen.low + mean)
    elif screen.recoveries >= _cycles_needed(screen) and not screen.follows_peaks:
        screen.follows_peaks = True
        update.restart, update.argument = Restart.CYCLES.value, screen.last_cycle_age


@kernel
def follow_cycle(
    screen: Record, settings: Record, limit: float, value: float, age: float, update: Record
) -> bool:
    """Take the median of the last three values. True if a cycle has just ended with a fall."""
    # A device that was first seen running begins its first cycle at its first fall.
    before_first = not (screen.fall_count or screen.going_up)
    if math.isnan(screen.low) or (before_first and _is_swing(screen, settings, limit, screen.low, value)):
        screen.low, screen.going_up, screen.cycle_time, screen.cycle_age = value, False, update.time, age
        screen.high, screen.up_sum, screen.up_count, screen.down_count = value, 0.0, 0, 0
    if screen.going_up:
        if not _is_swing(screen, settings, limit, screen.high, value):
            screen.high = max(screen.high, value)
            screen.up_sum, screen.up_count = screen.up_sum + value, screen.up_count + 1
            if value >= 0.75 * screen.high + 0.25 * screen.low:
                screen.top_count = screen.up_count
            return False
        _classify(screen, settings, limit, update.time)
        _recognise(screen, update)
        screen.last_cycle_age, screen.cycle_age, screen.cycle_time = screen.cycle_age, age, update.time
        screen.low, screen.going_up = value, False
        screen.down_count = screen.fall_count = max(screen.up_count - screen.top_count, 0) + 1
        screen.up_sum, screen.up_count = 0.0, 0
        return True
    screen.up_sum, screen.up_count = screen.up_sum + value, screen.up_count + 1
    fall = screen.high - screen.low
    if _is_swing(screen, settings, limit, value, screen.low):
        screen.high, screen.going_up, screen.top_count = value, True, screen.up_count
    elif value <= screen.low + max(0.15 * fall, 0.5 * noise_band(screen)):
        # The rise is counted from the last time that the signal was near its low.
        screen.down_count, screen.up_sum, screen.up_count = screen.down_count + screen.up_count, 0.0, 0
        if value < screen.low - 0.1 * fall and screen.fall_count:
            screen.fall_count = screen.down_count
        screen.low = min(screen.low, value)
    return False
