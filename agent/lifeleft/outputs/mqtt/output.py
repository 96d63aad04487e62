"""Publishing: the outbox until the broker confirms it, and the newest estimates at a bounded rate."""

import logging
import math
import time

from lifeleft.config.schema import Config
from lifeleft.engine.engine import Engine
from lifeleft.mqtt.session import Session
from lifeleft.outputs.mqtt.estimates import EstimateSender
from lifeleft.store.outbox import Outbox

log = logging.getLogger(__name__)

_RETRY_REFUSED_SECONDS = 60.0


class Sender:
    """Serves one connection. The next starts the outbox again, and sends every estimate anew."""

    def __init__(self, link: Session, outbox: Outbox, config: Config) -> None:
        self.connection = link.connections
        self._link, self._outbox = link, outbox
        self.estimates = EstimateSender(link.publish_retained, link.client_id, config)
        self._sent_up_to = 0
        self._in_flight: dict[int, tuple[int, str]] = {}  # by packet id
        self._refused: dict[str, set[int]] = {}  # by topic
        self._retry_at = math.inf
        self._outbox_drained = False

    @property
    def confirmed(self) -> bool:
        """The broker has answered every letter."""
        return self._outbox_drained and not self._in_flight

    def wake(self, letters: bool) -> None:
        """There may be new estimates, and new letters if so told."""
        self.estimates.wake()
        self._outbox_drained &= not letters

    def collect(self) -> list[int]:
        """The ids of the letters that the broker has taken, or that a later one has made pointless."""
        delivered = []
        for packet_id, rejection in self._link.answers:
            letter, topic = self._in_flight.pop(packet_id, (0, ""))
            if letter and rejection is None:
                delivered += [letter, *(older for older in self._refused.pop(topic, ()) if older < letter)]
            elif letter:
                if self._retry_at == math.inf:
                    log.warning(
                        "the broker refused an alert on %s (%s); check its access list", topic, rejection
                    )
                    self._retry_at = time.monotonic() + _RETRY_REFUSED_SECONDS
                self._refused.setdefault(topic, set()).add(letter)
        self._link.answers.clear()
        return delivered

    def send_letters(self) -> None:
        if self._retry_at < time.monotonic() and not self._in_flight:
            self._sent_up_to, self._retry_at, self._outbox_drained = 0, math.inf, False
        room = self._link.send_window - len(self._in_flight)
        if room > 0 and not self._outbox_drained:
            letters = self._outbox.waiting(self._sent_up_to, room)
            for self._sent_up_to, topic, payload in letters:
                self._in_flight[self._link.publish(topic, payload, 1)] = self._sent_up_to, topic
            self._outbox_drained = len(letters) < room

    def send_estimates(self, engine: Engine, hurry: bool = False) -> int:
        """Return how many went out. In a `hurry` the limits on rate do not apply."""
        # A letter may clear an estimate's topic, so letters go first.
        return self.estimates.send(engine, hurry, blocked=self._link.congested or not self._outbox_drained)
