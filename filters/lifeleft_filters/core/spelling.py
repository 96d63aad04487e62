"""How a message names an option or a command. The caller's interface chooses the spelling."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Value = str | int | list[str] | None
"""A list is for an option that may be repeated. A user's text comes already in quotes."""


class Spelling:
    """The neutral names, as keyword arguments and functions have them."""

    def option(self, name: str, value: Value) -> str:
        if isinstance(value, list):
            return f"{name}=[{', '.join(value)}]"
        if isinstance(value, str) and not value.startswith('"'):
            return f'{name}="{value}"'
        return name if value is None else f"{name}={value}"

    def offers(self, name: str) -> bool:
        return True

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


def option(name: str, value: Value = None) -> str:
    return _SPELLING.get().option(name, value)


def if_offered(name: str, advice: str) -> str:
    """Advice that needs this option, or nothing where the caller's interface lacks it."""
    return advice if _SPELLING.get().offers(name) else ""


def command(name: str) -> str:
    return _SPELLING.get().command(name)


def limit_options() -> str:
    return f"{option('fails_above')} or {option('fails_below')}"
