"""The units of time, and durations as users write them."""

import re

SECONDS_IN = {"ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}
SECONDS_IN["y"] = 365.25 * SECONDS_IN["d"]
for _word, _unit in {"second": "s", "minute": "m", "hour": "h", "day": "d", "week": "w", "year": "y"}.items():
    SECONDS_IN[_word] = SECONDS_IN[_word + "s"] = SECONDS_IN[_unit]

_PART = re.compile(r"\s*(\d+(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*")


def parse_duration(text: str) -> float:
    """Seconds in a text such as "10m", "1h30m" or "30 days"."""
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(unit not in SECONDS_IN for _, unit in parts):
        raise ValueError(f'{text!r} is not a duration; write it like "90s", "10m", "12h" or "30d"')
    return sum(float(number) * SECONDS_IN[unit] for number, unit in parts)
