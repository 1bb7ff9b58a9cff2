"""The parts of a document, which is laid out as plain text here and as a page in `page`."""

from __future__ import annotations

import math
import statistics
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from bfa_core.diagnostics.rates import Interval
from bfa_core.errors import listing

WIDTH = 100
Level = Literal["problem", "caution", "note"]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Finding:
    """A problem makes numbers wrong or refused; a caution makes them costly or biased."""

    level: Level
    text: str


@dataclass(frozen=True)
class Grid:
    """A table. `align` has "<" or ">" for each column."""

    headings: Sequence[str]
    align: str
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Chart:
    """A picture that only a page shows. `draw` gives its SVG."""

    draw: Callable[[], str]
    caption: str


Block = str | Heading | Finding | Grid | Chart


def printable(value: object) -> str:
    """Text in which control characters are spelt out, so that a terminal does not obey them."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def as_text(blocks: Iterable[Block]) -> str:
    """Paragraphs wrapped and columns aligned."""
    lines: list[str] = []
    for block in blocks:
        if isinstance(block, Heading):
            lines += ["", printable(block.text), "-" * len(printable(block.text))]
        elif isinstance(block, Finding):
            lines += _wrapped(f"{block.level}: {block.text}", "* ", "  ")
        elif isinstance(block, Grid):
            table = [[printable(cell) for cell in row] for row in (block.headings, *block.rows)]
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            formats = [f"{side}{width}" for side, width in zip(block.align, widths, strict=True)]
            lines += ["  " + "  ".join(map(format, row, formats)).rstrip() for row in table]
        elif isinstance(block, str):
            lines += _wrapped(block, "", "")
    return "\n".join(lines).strip("\n")


def _wrapped(text: str, first: str, rest: str) -> list[str]:
    return textwrap.wrap(
        printable(text), WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def count(number: int, noun: str) -> str:
    """As "1 qubit" or "1,024 qubits"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def named(noun: str, names: Iterable[object]) -> str:
    """As "qubit 3" or "qubits 3, 7"."""
    distinct = list(dict.fromkeys(names))
    return f"{noun}{'s' * (len(distinct) != 1)} {listing(distinct)}"


def decimals(widths: Iterable[float]) -> int:
    """The decimals that a column of percentages needs to show uncertainties of these sizes."""
    return min(max(2, math.ceil(-math.log10(100 * statistics.median(widths) + 1e-9)) + 1), 6)


def percent(interval: Interval | None, form: str = ".2f", *, ranged: bool = True) -> str:
    """An interval in percent."""
    if interval is None:
        return "-"
    value, low, high = (100 * each for each in (interval.value, interval.low, interval.high))
    return f"{value:{form}}" + (f" ({low:{form}} to {high:{form}})" if ranged else "")


def chance(p_value: float) -> str:
    """A p-value, without digits that mean nothing."""
    return "<1e-9" if p_value < 1e-9 else f"{p_value:.2g}"
