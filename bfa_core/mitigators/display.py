"""A result's table, for a terminal and for a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

_HEADINGS = ("outcome", "unmitigated", "mitigated")


def table(rows: Sequence[Sequence[str]]) -> str:
    """Columns aligned on the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def text(title: str, rows: Sequence[Sequence[str]], remark: str) -> str:
    """Aligned columns under a title."""
    return "\n".join([title, table([_HEADINGS, *rows]), remark]).rstrip()


def html(title: str, rows: Sequence[Sequence[str]], remark: str) -> str:
    """An HTML table in which all text stays text."""
    head = "".join(f"<th>{heading}</th>" for heading in _HEADINGS)
    body = "".join(
        "<tr>" + "".join(f"<td><code>{escape(cell)}</code></td>" for cell in row) + "</tr>"
        for row in rows
    )
    return f"<p>{escape(title)}</p><table><tr>{head}</tr>{body}</table><p>{escape(remark)}</p>"
