"""Tells a condition that shifts the reading from a stress, which changes how fast a device wears."""

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints

# Below this, a condition differs between devices over twice as much as within one.
_LEAST_SHARE_WITHIN = 0.2
_TOLERATED_ROUGHNESS = 1.02


def is_fixed_for_a_device(condition: Floats, owners: Ints) -> bool:
    """Its effect then shows only between devices, where a shift cannot be told from faster wear."""
    read = np.isfinite(condition)
    condition, owners = condition[read], np.unique(owners[read], return_inverse=True)[1]
    within = condition - (np.bincount(owners, condition) / np.bincount(owners))[owners]
    return bool(read.any() and np.ptp(condition) > 0 and within.var() < _LEAST_SHARE_WITHIN * condition.var())


def adds_jumps(signal: Floats, corrected: Floats, owners: Ints) -> bool:
    """A true shift makes the signal jump when the condition changes, so its correction removes jumps."""
    read = np.isfinite(signal) & np.isfinite(corrected)
    same = np.diff(owners[read]) == 0
    before, after = (np.diff(each[read])[same] for each in (signal, corrected))
    return bool(same.any() and after.var() > _TOLERATED_ROUGHNESS * before.var())
