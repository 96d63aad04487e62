"""The whole training: rounds of fresh examples and descent, and then a calibration."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

from lifeleft_filters.kinds.trend.network import Singles
from lifeleft_filters.kinds.trend.training.calibration import calibrated
from lifeleft_filters.kinds.trend.training.descent import Descent
from lifeleft_filters.kinds.trend.training.examples import MOST_ROWS, draw_examples

DEVICES, STEPS = 320_000, 48_000

_ROUNDS = 16
_FIRST_STEPS = 500


def train(seed: int, devices: int, steps: int, report: Callable[[str], None]) -> Singles:
    weights = descend(seed, devices, steps, report)
    return calibrated(weights, draw_examples([seed, _ROUNDS], devices // _ROUNDS, weights))


def descend(seed: int, devices: int, steps: int, report: Callable[[str], None]) -> Singles:
    """While one process descends, another draws the next round's examples with the last round's network."""
    each = devices // _ROUNDS
    first = draw_examples([seed, 0], each // 4, None)
    descent = Descent(first, devices * MOST_ROWS, _FIRST_STEPS + steps, seed)
    descent.run(_FIRST_STEPS)
    with ProcessPoolExecutor(1) as pool:
        for number in range(1, _ROUNDS + 1):
            coming = (
                pool.submit(draw_examples, [seed, number], each, descent.weights())
                if number < _ROUNDS
                else None
            )
            losses = descent.run(steps // _ROUNDS)
            if coming:
                descent.add(coming.result())
            report(f"round {number} of {_ROUNDS}: loss {losses.sum():.4f}")
    return descent.weights()
