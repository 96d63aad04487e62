"""Converts the beliefs of state format 1, which held a device's past as up to 88 blocks of readings.

That format kept at most 512 evenly spaced readings of a life, which is too few to show a recent rise after a
long calm. The blocks are finest just there, so a device that was wearing carries on from them.
"""

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Status
from lifeleft_filters.kalman.belief import HEADER_WIDTH, STATUS
from lifeleft_filters.kinds.trend.bank import add, restart
from lifeleft_filters.kinds.trend.layout import BELIEF, WIDTH
from lifeleft_filters.kinds.trend.network import Network, infer
from lifeleft_filters.kinds.trend.tracker import WARM_UP

FORMER_WIDTH = 504
_TRACKED, _NOISE, _FIRST_BLOCK, _BLOCK_COUNT, _BLOCKS = 10, 12, 16, 17, 152
_RECENT_BLOCKS = 9  # which are mostly single readings


def converted(former: Floats, limit: float, network: Network) -> Floats | None:
    """None where the kept readings serve as well: they show a calm past better than block means do."""
    blocks = former[_BLOCKS:].reshape(-1, 4)[int(former[_FIRST_BLOCK]) : int(former[_BLOCK_COUNT])]
    counts, ages, means, _ = blocks.T
    if former[STATUS] < Status.DEGRADING or len(blocks) < WARM_UP or not ages[-1] > ages[0]:
        return None
    row = np.zeros(WIDTH)
    row[:HEADER_WIDTH] = former[:HEADER_WIDTH]
    belief = row.view(BELIEF)[0]
    restart(belief.bank, ages[0], means[0])
    for age, mean in zip(ages[1:], means[1:], strict=True):
        add(belief.bank, age, mean, 1.0)
    tracker, recent = belief.tracker, slice(-_RECENT_BLOCKS, None)
    tracker.age, tracker.level, tracker.noise = ages[-1], former[_TRACKED], former[_NOISE]
    tracker.interval = np.ptp(ages[recent]) / counts[recent][1:].sum() or np.ptp(ages) / counts.sum()
    belief.bank.count, belief.wearing = counts.sum(), 1.0
    infer(belief, limit, network)
    belief["posterior"] = network[-1][0]
    return row
