"""How a message names an option or a command. The caller's interface chooses the spelling."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Spelling:
    """The neutral names, as keyword arguments and functions have them."""

    def option(self, name: str, value: str | None) -> str:
        return name if value is None else f'{name}="{value}"'

    def command(self, name: str) -> str:
        return f"`{name}`"


_SPELLING = ContextVar("spelling", default=Spelling())  # noqa: B039 - it has no state


@contextmanager
def spelled(spelling: Spelling) -> Iterator[None]:
    token = _SPELLING.set(spelling)
    try:
        yield
    finally:
        _SPELLING.reset(token)


def option(name: str, value: str | None = None) -> str:
    return _SPELLING.get().option(name, value)


def command(name: str) -> str:
    return _SPELLING.get().command(name)


def limit_options() -> str:
    return f"{option('fails_above')} or {option('fails_below')}"
