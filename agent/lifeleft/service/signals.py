"""SIGTERM, SIGINT and SIGHUP as flags, which the main loop acts on between batches."""

import os
import signal


class Signals:
    def __init__(self) -> None:
        self.stop = self.reload = False
        # `wakeup` turns readable, to end a sleep. Only the sleeper may drain it: Python runs the handler
        # and then repeats an interrupted select, which must still find the byte.
        self.wakeup, write_end = os.pipe()
        os.set_blocking(self.wakeup, False)
        os.set_blocking(write_end, False)
        signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._note)

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGHUP:
            self.reload = True
        else:
            self.stop = True
