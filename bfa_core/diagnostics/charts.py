"""The page's two pictures, as SVG with no script and no plotting library."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape

from bfa_core.diagnostics.document import percent, printable
from bfa_core.diagnostics.rates import Qubit
from bfa_core.models.model import Link

_SIDE, _MOST_CELLS, _MOST_TICKS = 420, 160, 24
_RINGED, _TITLED = 5, 300
_FAINTEST_SCALE = 0.1
_POSITIVE, _NEGATIVE = (178, 24, 43), (33, 102, 172)


def correlation_map(qubits: Sequence[Qubit], links: Sequence[Link]) -> str:
    """A square of all pairs. Where qubits outnumber cells, a cell shows its strongest pair."""
    place = {each.bit: k for k, each in enumerate(qubits)}
    cells, margin = min(len(qubits), _MOST_CELLS), _margin(qubits)
    size, scale = _SIDE / cells, max(abs(links[0].correlation), _FAINTEST_SCALE)
    strongest: dict[tuple[int, ...], Link] = {}
    for link in links:
        strongest.setdefault(tuple(place[bit] * cells // len(qubits) for bit in link[:2]), link)
    parts = [
        f'<rect class="frame" width="{_SIDE}" height="{_SIDE}"/>',
        f'<path class="rule" d="M0 0L{_SIDE} {_SIDE}"/>',
    ]
    marks = []
    for rank, ((low, high), link) in reversed(list(enumerate(strongest.items()))):
        names = " and ".join(_text(qubits[place[bit]].qubit) for bit in link[:2])
        title = f"<title>{names}: r = {link.correlation:.3f}</title>" * (rank < _TITLED)
        colour = _colour(link.correlation / scale)
        for column, row in ((low, high), (high, low)):
            x, y = (column + 0.5) * size, (row + 0.5) * size
            parts.append(
                f'<rect x="{x - size / 2:.1f}" y="{y - size / 2:.1f}" width="{size:.1f}" '
                f'height="{size:.1f}" fill="{colour}">{title}</rect>'
            )
            if size >= 26 and abs(link.correlation) >= 0.02:
                ink = "#fff" if abs(link.correlation) > 0.5 * scale else "#222"
                figure = f"{link.correlation:.2f}"
                marks.append(_label(x, y, figure, "middle", f' style="fill:{ink}" class="cell"'))
        if size < 26 and rank < _RINGED:
            marks.append(_ring((high + 0.5) * size, (low + 0.5) * size, size, names, rank))
    for k in _ticks(len(qubits)):
        at, name = (k + 0.5) * _SIDE / len(qubits), _text(qubits[k].qubit, 14)
        parts += [_label(-6, at, name, "end"), _under(at, _SIDE, name, margin)]
    for step in range(-4, 5):
        y = 90 - 20 * step
        parts.append(
            f'<rect x="{_SIDE + 14}" y="{y - 10}" width="14" height="20" '
            f'fill="{_colour(step / 4)}"/>'
        )
        if step % 2 == 0:
            parts.append(_label(_SIDE + 32, y, f"{scale * step / 4:.2f}", "start"))
    return _svg("Map of correlations", margin, _SIDE + 70, _SIDE + margin, parts + marks)


def error_rates(qubits: Sequence[Qubit]) -> str:
    """A bar for each qubit. An unusable one is cut at the top, so that the rest stay readable."""
    width, height, margin = min(860, 120 + 48 * len(qubits)), 170, _margin(qubits)
    sound = [each for each in qubits if each.status in ("good", "noisy")] or qubits
    step = _round_up(max(each.error_rate.high for each in sound) / 4)
    pitch, top = width / len(qubits), 4 * step

    def level(rate: float) -> float:
        return height * (1 - min(rate / top, 1))

    parts = []
    for line in (k * step for k in range(5)):
        parts.append(f'<path class="rule" d="M0 {level(line):.1f}h{width}"/>')
        parts.append(_label(-6, level(line), f"{100 * line:.3g}%", "end"))
    for k, each in sorted(enumerate(qubits), key=lambda pair: pair[1].status != "good"):
        rate, x = each.error_rate, (k + 0.5) * pitch
        bar = max(min(0.75 * pitch, 36), 0.8 if each.status == "good" else 2.5)
        parts.append(
            f'<rect class="{each.status}" x="{x - bar / 2:.1f}" y="{level(rate.value):.1f}" '
            f'width="{bar:.1f}" height="{height - level(rate.value):.1f}">'
            f"<title>{_text(each.qubit)}: {percent(rate)}%, {each.status}</title></rect>"
        )
        if pitch >= 3:
            reach = f"M{x:.1f} {level(rate.low):.1f}V{level(rate.high):.1f}"
            parts.append(f'<path class="reach" d="{reach}"/>')
    for k in _ticks(len(qubits)):
        parts.append(_under((k + 0.5) * pitch, height, _text(qubits[k].qubit, 14), margin))
    for k, status in enumerate(sorted({each.status for each in qubits} - {"good"})):
        parts.append(f'<rect class="{status}" x="{width + 12}" y="{18 * k}" width="9" height="9"/>')
        parts.append(_label(width + 25, 18 * k + 5, status, "start"))
    return _svg("Error rates", 52, width + 80, height + margin, parts)


def _ring(x: float, y: float, size: float, names: str, rank: int) -> str:
    """Point out a small cell of the upper half. Only the strongest is named, on the open side."""
    radius = size / 2 + 5
    ring = f'<circle class="ring" cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}"/>'
    side, anchor = (1, "start") if x < _SIDE / 2 else (-1, "end")
    name = _label(x + side * (radius + 4), y, names, anchor, ' class="named"')
    return ring + name * (rank == 0 and len(names) < 40)


def _svg(title: str, left: int, width: float, height: float, parts: Sequence[str]) -> str:
    return (
        f'<svg role="img" aria-label="{title}" width="{left + width}" '
        f'viewBox="{-left} -12 {left + width} {height + 12}">{"".join(parts)}</svg>'
    )


def _label(x: float, y: float, markup: str, anchor: str, extra: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" dy=".35em" text-anchor="{anchor}"{extra}>{markup}</text>'


def _under(x: float, y: float, markup: str, margin: int) -> str:
    if margin <= 30:
        return _label(x, y + 12, markup, "middle")
    return _label(x, y + 6, markup, "end", f' transform="rotate(-90 {x:.1f} {y + 6})"')


def _text(label: object, most: int = 60) -> str:
    text = printable(label)
    return escape(text if len(text) <= most else text[: most - 1] + "…")


def _margin(qubits: Sequence[Qubit]) -> int:
    longest = min(max(len(printable(each.qubit)) for each in qubits), 14)
    return 30 if longest <= 2 else 14 + 7 * longest


def _ticks(number: int) -> range:
    return range(0, number, max(1, round(_round_up(number / _MOST_TICKS, (1, 2, 5, 10)))))


def _round_up(value: float, leads: Sequence[float] = (1, 1.5, 2, 2.5, 5, 10)) -> float:
    unit = 10.0 ** math.floor(math.log10(value))
    return next(lead * unit for lead in leads if lead * unit >= value * (1 - 1e-9))


def _colour(share: float) -> str:
    """From blue at -1 through white to red at 1, on a square-root scale so that weak pairs show."""
    depth = math.sqrt(min(abs(share), 1))
    full = _POSITIVE if share > 0 else _NEGATIVE
    return "#" + "".join(f"{round(255 + depth * (channel - 255)):02x}" for channel in full)
