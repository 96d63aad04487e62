"""The second kernel: which frames say something of wear.

A reading at rest, or far below the device's healthy level, is held back from the model, and so is all but
the peak between two routine recoveries. Two readings in a row past the limit are never held back, so no
failure can be hidden here.
"""

import math

from lifeleft.engine.cycles import follow_cycle, is_near_zero, noise_band
from lifeleft.engine.records import Devices, Held, KernelConfig, Record, Records, Restart, Updates
from lifeleft.engine.silence import DAY, FIRST_WEEK_SECONDS, LONG_WEEKEND_SECONDS
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import entry_kernel, kernel

# The bits of an update's `habits`.
STOPS, CYCLES, LOW_UNEXPLAINED, LOW_TOO_LONG, UNCONFIRMED, MAY_BE_STOP = 1, 2, 4, 8, 16, 32

_READINGS_TO_CONFIRM = 3
_SETTLED_READINGS = 30  # near the baseline; until then the device may have been first seen when worn
_RESTS_TOO_LONG = 3.0
_SURE_STEP_SECONDS = DAY / 2
_SLOW_BASELINE_READINGS = 200


@kernel
def signed_limit(settings: Record, own: Record) -> float:
    """Infinite for a model that has no limit."""
    limit: float = settings.limit if math.isnan(own.limit) else own.limit
    return math.inf if math.isnan(limit) else float(settings.sign * limit)


@kernel
def _smooth(screen: Record, value: float) -> float:
    """Return the median of the last three values. `noise` follows the median of the lesser recent step."""
    previous, before = screen.previous, screen.before
    if screen.restarted == 2:
        # The values before a rest are of the slowing down, and the first one after it may be a spike.
        previous = before = value if math.isnan(screen.level) else screen.level
    screen.previous, screen.before, screen.count = value, previous, screen.count + 1
    screen.whole_numbers &= value % 1.0 == 0.0
    if math.isnan(before):
        return math.nan
    step, rate = min(abs(value - previous), abs(previous - before)), 1.05 + 2.0 / screen.count
    if screen.restarted:
        screen.restarted -= 1
    elif screen.noise < 1e-3 * step:
        screen.noise = step if screen.count == 3 else 1e-3 * step
    else:
        screen.noise *= rate if step > screen.noise else 1.0 / rate
    return float(max(min(value, previous), min(max(value, previous), before)))


@kernel
def _follow_level(screen: Record, limit: float, median: float) -> None:
    # A machine that stops needs a level that does not follow it as it slows down.
    weight = (
        1.0 if screen.move_count or math.isnan(screen.level) else 1.0 / max(screen.running_count / 8, 1.0)
    )
    screen.level = median if weight == 1.0 else screen.level + weight * (median - screen.level)
    if not median >= screen.baseline:
        screen.baseline = median
    screen.at_baseline += median - screen.baseline < max(0.1 * (limit - screen.baseline), noise_band(screen))
    if screen.at_baseline < _SETTLED_READINGS or math.isnan(screen.slow_baseline):
        screen.slow_baseline = screen.baseline
    elif median < screen.slow_baseline:
        screen.slow_baseline += (median - screen.slow_baseline) / _SLOW_BASELINE_READINGS


@kernel
def _is_low(screen: Record, settings: Record, limit: float, value: float) -> bool:
    if value >= limit:
        return False
    if value < screen.rest_below:
        return True
    healthy = screen.slow_baseline if screen.slow_baseline > screen.baseline else screen.baseline
    settled = screen.at_baseline >= _SETTLED_READINGS and healthy < limit
    far = settled and healthy - value > max(0.5 * (limit - healthy), noise_band(screen))
    return bool(far or is_near_zero(screen, settings, limit, screen.baseline, value))


@kernel
def _is_moving(screen: Record, limit: float, value: float) -> bool:
    """Whether a machine that stops is slowing down or warming up. If the signal settles, it is not."""
    band = max(noise_band(screen), 0.05 * (screen.level - screen.rest_below))
    if not (screen.rest_below <= value < screen.level - band and value < limit):
        screen.move_count = 0
        return False
    screen.move_count += 1
    if screen.move_count == 1:
        screen.move_start = value
    elif abs(value - screen.move_start) > band:
        screen.move_start = -math.inf
    if screen.move_count == 1 or value < screen.move_low:
        screen.move_low, screen.move_high, screen.moved_at = value, value, screen.move_count
    elif value > screen.move_high:
        screen.move_high, screen.moved_at = value, screen.move_count
    # A drift makes new extremes too, but stays near its start for a good part of a run.
    if screen.move_start > -math.inf and screen.move_count > max(2.0, screen.running_count / 8):
        return False
    return bool(screen.move_count - screen.moved_at < max(2.0, 0.25 * screen.moved_at))


@kernel
def _seconds(settings: Record, time: float, age: float) -> float:
    """A counter may stand still while a machine rests, and the time does in a file of ages."""
    by_age = age * settings.unit_seconds
    return float(by_age if by_age > time or not settings.counted else time)


@kernel
def _follow_rest(screen: Record, settings: Record, low: bool, age: float, time: float) -> int:
    """Learn how long the signal usually stays low, and return the flags of the present stay."""
    if not (low or screen.low_count):
        return 0
    if not screen.low_count:
        screen.low_time, screen.low_age, screen.low_seconds, screen.low_step = time, age, 0.0, 0.0
    else:
        # An outage, or a leap of the clock, between two low readings is not known to have been a rest.
        step = _seconds(settings, time - screen.last_low_time, age - screen.last_low_age)
        screen.low_step = min(max(step, 0.0), max(2.0 * screen.low_step, _SURE_STEP_SECONDS))
        screen.low_seconds += screen.low_step
    screen.last_low_time, screen.last_low_age, seconds = time, age, screen.low_seconds
    allowed = max(_RESTS_TOO_LONG * screen.longest_rest, LONG_WEEKEND_SECONDS)
    if not low:
        if screen.low_count >= 2:
            screen.longest_rest = max(0.98 * screen.longest_rest, min(seconds, allowed))
        screen.low_count = 0
        return 0
    screen.low_count += 1
    if screen.low_count < _READINGS_TO_CONFIRM:
        return 0
    stands = settings.counted and age == screen.low_age  # so the machine is not in use
    if settings.detects_stops and (screen.longest_rest > 0.0 or screen.rest_below > -math.inf or stands):
        return LOW_TOO_LONG if seconds > allowed else 0
    # It has never stopped before, but in its first week that means little.
    watched = _seconds(settings, screen.low_time - screen.first_time, screen.low_age - screen.first_age)
    certain = not settings.detects_stops or watched > FIRST_WEEK_SECONDS or seconds > allowed
    return LOW_UNEXPLAINED + LOW_TOO_LONG * certain


@kernel
def _check_scale(screen: Record, limit: float, value: float, update: Record) -> bool:
    """After a change of the limit, find out whether the signal has changed its unit along with it.

    Return whether the reading may be in the new unit, and must wait for the next ones to confirm that.
    """
    ratio, expected = screen.limit_ratio, screen.limit_ratio * screen.level
    miss = abs(value - expected)
    matches = value < limit and miss < min(
        0.25 * abs(expected), abs(value - screen.level) - noise_band(screen)
    )
    screen.scale_run = (screen.scale_run + 1) * (matches and not 0.75 < ratio < 1 / 0.75)
    if screen.scale_run:
        if screen.scale_run < _READINGS_TO_CONFIRM and not screen.awaits_scale:
            return True
        screen.level, screen.baseline, screen.noise = expected, ratio * screen.baseline, ratio * screen.noise
        screen.rest_below, screen.rest_ceiling = ratio * screen.rest_below, ratio * screen.rest_ceiling
    elif screen.rest_below <= value < limit <= screen.baseline:
        ratio = screen.level = screen.baseline = math.nan
        screen.rest_below, screen.rest_ceiling = -math.inf, math.inf
    else:
        if screen.awaits_scale and value >= limit:
            screen.awaits_scale, update.restart, update.argument = False, Restart.RESCALE.value, 1.0
        screen.checks_left -= not screen.awaits_scale
        return False
    screen.previous = screen.before = screen.low = screen.slow_baseline = math.nan
    screen.checks_left, screen.follows_peaks, screen.awaits_scale = 0, False, False
    update.restart, update.argument = Restart.RESCALE.value, ratio
    return False


@kernel
def _follow_peaks(screen: Record, fields: Records, limit: float, values: Floats, ended: bool) -> bool:
    """Whether the model gets this frame. At the end of a cycle it is replaced by the cycle's peak."""
    value, top = screen.previous, screen.cycle_peak
    if ended:
        found = screen.follows_peaks and top > -math.inf
        for index in range(len(values) if found else 0):
            values[index] = fields[index]["peak"]
        screen.cycle_peak, screen.last_peak = -math.inf, screen.high
        return bool(found)
    allowance = max(noise_band(screen), 0.25 * screen.last_swing)
    if top < value <= min(screen.level, screen.last_peak + allowance) + allowance:
        screen.cycle_peak = value
        for index in range(len(values)):
            fields[index]["peak"] = values[index]
    # A recovery that is overdue, or a signal above its usual peak, is wear like any other.
    screen.follows_peaks &= screen.up_count + screen.down_count <= 2 * screen.last_cycle_count
    # Lone spikes must wait: with nothing between them, the model would take them for a run.
    return bool(
        min(value, screen.before) >= limit or screen.level > screen.last_peak + 0.25 * screen.last_swing
    )


@entry_kernel
def screen_frames(config: KernelConfig, devices: Devices, frames: Updates, observed: Floats) -> int:
    """Blank the values of the frames that are held back. Return how many are held or call for a rebuild."""
    settings: Record = config.monitor[0]
    screens, all_fields, own_settings = devices.screens, devices.fields, devices.settings
    rows, ages, values, records = frames
    marked = 0
    for index in range(len(rows)):
        update: Record = records[index]
        screen: Record = screens[rows[index]]
        value, age, update.observed = settings.sign * observed[index], ages[index], observed[index]
        if not update.held and abs(value) < 1e60:
            limit = signed_limit(settings, own_settings[rows[index]])
            if screen.count == 0:
                screen.first_time, screen.first_age = update.time, age
            if screen.checks_left > 0 and _check_scale(screen, limit, value, update):
                values[index, :], update.held, marked = math.nan, Held.LOW.value, marked + 1
                continue
            low = _is_moving(screen, limit, value) or _is_low(screen, settings, limit, value)
            update.habits |= _follow_rest(screen, settings, low, age, update.time)
            jumped = not value - screen.level <= noise_band(screen) or not math.isnan(screen.unconfirmed)
            if not low:
                screen.unconfirmed = observed[index] if value >= limit and jumped else math.nan
            # A signal whose limit is below it passes that limit whenever the machine stops.
            update.habits |= MAY_BE_STOP * (
                settings.sign < 0.0 and value - limit > 0.25 * (limit - screen.baseline) > 0.0
            )
            ended = False
            if value < screen.rest_below:
                screen.restarted = 2
            else:
                median = _smooth(screen, value)
                if not (math.isnan(median) or (screen.move_count and low)):
                    ended = follow_cycle(screen, settings, limit, median, age, update)
                low = low or value < screen.rest_below
                if not (low or math.isnan(median) or _is_low(screen, settings, limit, median)):
                    _follow_level(screen, limit, median)
            if low and settings.holds_low:
                update.held = Held.LOW.value
            elif screen.recoveries or screen.follows_peaks:
                passes = _follow_peaks(
                    screen, all_fields[rows[index]], limit, values[index, : settings.inputs], ended
                )
                if screen.follows_peaks and not passes:
                    update.held = Held.IN_CYCLE.value
            if update.held:
                values[index, :], update.elapsed = math.nan, max(age - screen.passed_age, 0.0)
            else:
                screen.passed_age = age
        update.habits |= STOPS * (screen.rest_below > -math.inf) + CYCLES * screen.follows_peaks
        update.habits |= UNCONFIRMED * (not math.isnan(screen.unconfirmed))
        marked += update.held != 0 or update.restart != 0
    return marked
