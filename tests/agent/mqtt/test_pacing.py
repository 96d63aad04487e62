import math

import pytest

from lifeleft.mqtt.pacing import Pacing


def ten_seconds(rate, window):
    """The sizes of the batches from a pretend broker, and how often the agent woke for single messages."""
    pacing, sizes, wakes, first = Pacing(), [], 0, None
    for now in (step / 1000 for step in range(10_000)):
        waiting = min(int(now * rate) - sum(sizes), window)
        if waiting and first is None:
            first = now
        wakes += rate / 1000 if waiting and pacing.stays_awake(now - first) else 0
        if waiting and (waiting >= pacing.window or now >= pacing.deadline):
            sizes.append(waiting)
            pacing.note_batch(waiting, waiting, now - first, now)
            first = None
    return sizes, wakes


@pytest.mark.parametrize(("rate", "window"), [(500, 1), (5_000, 20)])
def test_a_small_window_does_not_limit_the_rate(rate, window):
    assert sum(ten_seconds(rate, window)[0]) > 0.99 * 10 * rate


@pytest.mark.parametrize(("rate", "most"), [(100, 13), (5_000, 750)])
def test_an_open_window_is_committed_in_few_batches(rate, most):
    assert len(ten_seconds(rate, math.inf)[0]) <= most


@pytest.mark.parametrize("window", [32, 50, 100, math.inf])
@pytest.mark.parametrize("rate", [10, 100, 300])
def test_a_slow_stream_is_never_much_more_than_a_second_behind(rate, window):
    assert sum(ten_seconds(rate, window)[0]) >= (10 - 1.1) * rate


def test_a_steady_stream_is_not_mistaken_for_a_window_for_long():
    assert ten_seconds(100, math.inf)[1] < 20
