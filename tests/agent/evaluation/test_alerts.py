import numpy as np
import pytest

from lifeleft.evaluation.alerts import score_alerts
from lifeleft_filters.data.history import History, Lifetimes


@pytest.mark.parametrize(
    ("firing", "life", "failed", "lead", "missed", "false_alarm"),
    [
        (".......###", 9, True, 2, False, False),
        (".........#", 9, True, None, True, False),
        ("......#...", 9, True, None, True, False),
        (".#......##", 9, True, 1, False, True),
        ("..########", 9, True, 7, False, True),
        (".#........", 9, False, None, False, True),
        ("........##", 9, False, None, False, False),
        ("..........", 30, True, None, False, False),
        ("..........", 10, True, None, True, False),
        ("........##", 30, True, None, False, True),
        ("....######", 5.5, True, 1.5, False, False),
    ],
)
def test_an_alert_counts_if_it_stands_before_the_failure(firing, life, failed, lead, missed, false_alarm):
    history = History(("a",), np.array([0, 10]), np.arange(10.0), (), np.empty((10, 0)))
    lives = Lifetimes(np.array([life], float), np.array([failed]))
    scores = score_alerts(history, lives, np.array([mark == "#" for mark in firing]), within=2.0)
    assert (None if np.isnan(scores.leads[0]) else scores.leads[0]) == lead
    assert (scores.missed[0], scores.false_alarms[0]) == (missed, false_alarm)
