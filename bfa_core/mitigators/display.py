"""Tables, for a terminal and for a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape


def table(rows: Sequence[Sequence[str]]) -> str:
    """Columns aligned on the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html(title: str, rows: Sequence[Sequence[str]], remark: str) -> str:
    """A table whose first row is its headings, and in which all text stays text."""
    head = "".join(f"<th>{escape(heading)}</th>" for heading in rows[0])
    body = "".join(
        "<tr>" + "".join(f"<td><code>{escape(cell)}</code></td>" for cell in row) + "</tr>"
        for row in rows[1:]
    )
    return f"<p>{escape(title)}</p><table><tr>{head}</tr>{body}</table><p>{escape(remark)}</p>"
