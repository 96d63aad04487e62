import os
import select
import signal

import pytest

from lifeleft.config.network import Mqtt
from lifeleft.mqtt.session import Session
from lifeleft.service.signals import Signals


@pytest.fixture
def signals():
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)}
    yield (made := Signals())
    os.close(signal.set_wakeup_fd(-1))
    os.close(made.wakeup)
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.mark.parametrize(("number", "flag"), [(signal.SIGHUP, "reload"), (signal.SIGTERM, "stop")])
def test_a_signal_ends_the_next_sleep_and_only_that_one(signals, number, flag):
    def would_wake():
        return bool(select.select([signals.wakeup], [], [], 0)[0])

    assert not would_wake()
    signal.raise_signal(number)
    assert getattr(signals, flag)
    assert would_wake()
    Session(Mqtt(), "never-connected").wait(3600, signals.wakeup, reading=False)
    assert not would_wake()
