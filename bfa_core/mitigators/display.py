"""A result's table, for a terminal and for a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

_HEADINGS = ("outcome", "unmitigated", "mitigated")


def text(title: str, rows: Sequence[Sequence[str]], remark: str) -> str:
    """Aligned columns under a title."""
    table = [_HEADINGS, *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    return "\n".join([title, *lines, remark]).rstrip()


def html(title: str, rows: Sequence[Sequence[str]], remark: str) -> str:
    """An HTML table in which all text stays text."""
    head = "".join(f"<th>{heading}</th>" for heading in _HEADINGS)
    body = "".join(
        "<tr>" + "".join(f"<td><code>{escape(cell)}</code></td>" for cell in row) + "</tr>"
        for row in rows
    )
    return f"<p>{escape(title)}</p><table><tr>{head}</tr>{body}</table><p>{escape(remark)}</p>"
