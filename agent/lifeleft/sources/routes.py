"""Remembering what each topic was matched to, for as long as it is in use."""

from typing import Generic, TypeVar

Route = TypeVar("Route")

GENERATION_BYTES = 32 << 20  # about 140,000 topics
_GENERATION_SECONDS = 30.0


class RouteCache(Generic[Route]):
    """Two generations, so that a hit is one lookup in `recent`, and an unused topic is evicted."""

    def __init__(self) -> None:
        self.recent: dict[str, Route] = {}
        self.older: dict[str, Route] = {}
        self._bytes, self._since = 0, 0.0

    def keep(self, topic: str, route: Route, size: int, now: float) -> None:
        if self._bytes > GENERATION_BYTES or abs(now - self._since) > _GENERATION_SECONDS:
            self.older, self.recent, self._bytes, self._since = self.recent, {}, 0, now
        self.recent[topic] = route
        self._bytes += size
