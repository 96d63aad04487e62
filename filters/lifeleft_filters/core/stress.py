"""How a user names a stress. Quick to import."""

from typing import Literal, NamedTuple, get_args

Law = Literal["arrhenius", "power", "exponential"]
LAWS: tuple[Law, ...] = get_args(Law)


class StressRequest(NamedTuple):
    field: str
    law: Law
    coefficient: float | None = None  # None to learn it
