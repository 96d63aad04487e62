"""Numbers and names in words, the same way in every message, table and page."""

from collections.abc import Iterable


def number(value: float) -> str:
    """Three significant figures, but whole numbers in full."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """With line breaks and control characters escaped, for a log or a terminal."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def quoted(text: str) -> str:
    """A user's text, made short and harmless for a terminal."""
    return f'"{printable(text[:60])}{"..." if len(text) > 60 else ""}"'


def listed(names: Iterable[str], most: int = 12) -> str:
    """The first `most` names in quotes, and a count of the others."""
    every = list(names)
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + rest
