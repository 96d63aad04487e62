"""The one interface for whatever the agent delivers."""

from collections.abc import Iterable
from typing import Protocol

from lifeleft.config.schema import Config
from lifeleft.engine.engine import Engine
from lifeleft.outputs.notices import Notice
from lifeleft.store.store import Commit


class Output(Protocol):
    """A destination for alerts and estimates. The main loop calls every method, so none may block.

    A notice is rendered into messages, which are committed to the outbox with the state that caused them.
    They stay there, through restarts, until the output reports them delivered.
    """

    name: str  # stored with each of its messages

    def configure(self, config: Config) -> None:
        """At the start, and after each reload."""

    def render(self, notice: Notice) -> Iterable[tuple[str, bytes]]:
        """The address and payload of each message that a notice calls for."""

    def prepare(self, commit: Commit) -> None:
        """Add to the next commit what has been delivered, and any messages of the output's own."""

    def wake(self, new_messages: bool) -> None:
        """A commit may have changed estimates. `new_messages` says whether it added to the outbox."""

    def deliver(self, engine: Engine, flush: bool) -> None:
        """Send what is due. With `flush` the agent is stopping, and limits on the rate do not apply."""

    @property
    def due(self) -> float:
        """When to call `deliver` again at the latest, on the monotonic clock."""

    @property
    def busy(self) -> bool:
        """Whether a short wait at shutdown would get more delivered."""
