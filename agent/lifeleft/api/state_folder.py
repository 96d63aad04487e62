"""Working in the state folder from a command, whether or not an agent is running."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from lifeleft.config.schema import Config
from lifeleft.errors import InputError
from lifeleft.store.store import Store, open_store


@contextlib.contextmanager
def store_if_free(config: Config) -> Iterator[Store | None]:
    """None if an agent is using the state."""
    with contextlib.ExitStack() as stack:
        store = None
        try:
            with as_owner(config.state.dir):
                store = stack.enter_context(open_store(config.state.dir, config.limits.finished_lives))
        except InputError as error:
            if not isinstance(error.__context__, BlockingIOError):
                raise
        yield store


@contextlib.contextmanager
def as_owner(state: Path) -> Iterator[None]:
    """What root creates in the state folder must belong to the folder's owner, who runs the agent."""
    if os.geteuid() != 0 or not state.is_dir():
        yield
        return
    owner, group = state.stat(), os.getegid()
    with contextlib.ExitStack() as back:
        os.setegid(owner.st_gid)
        back.callback(os.setegid, group)
        os.seteuid(owner.st_uid)
        back.callback(os.seteuid, 0)
        if not os.access(state, os.W_OK, effective_ids=True):
            back.close()  # then the agent cannot be running as the owner either
        yield
