"""HTML for a notebook. It has no colours of its own, so that it follows the notebook's theme."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A column with a heading holds figures."""
    sides = ["right" if heading else "left" for heading in headings]

    def line(cells: Sequence[str], tag: str) -> str:
        pairs = zip(cells, sides, strict=True)
        inner = (f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>' for cell, side in pairs)
        return f"<tr>{''.join(inner)}</tr>"

    head = f"<thead>{line(headings, 'th')}</thead>" if any(headings) else ""
    body = "".join(line(cells, "td") for cells in rows)
    return f"<p><strong>{escape(title)}</strong></p><table>{head}<tbody>{body}</tbody></table>"


def facts_table(title: str, facts: Mapping[str, str]) -> str:
    return table(title, ("", ""), facts.items())


def bullets(lines: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return items and f"<ul>{items}</ul>"
