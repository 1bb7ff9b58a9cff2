"""A document as one HTML page, which fetches nothing and in which all text stays text."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from html import escape

from bfa_core.diagnostics.document import Block, Chart, Finding, Grid, Heading, printable

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2329; background: #fff;
  max-width: 1020px; margin: 24px auto; padding: 0 16px; overflow-wrap: anywhere }
h1 { font-size: 24px; margin: 0 }
h2 { font-size: 18px; margin: 26px 0 8px; border-bottom: 1px solid #d8dde2 }
p { margin: 6px 0 }
.verdict { font-size: 18px; font-weight: 600; margin-top: 12px }
.problem, .caution, .note { border-left: 4px solid #7b8794; background: #f3f5f7; padding: 5px 10px }
.problem { border-color: #b2182b; background: #fcebed }
.caution { border-color: #d98a00; background: #fff6e3 }
.beside { display: flex; flex-wrap: wrap; gap: 8px 28px }
.beside > div { flex: 1 1 300px; min-width: 0 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: 2px 10px; text-align: left; border-bottom: 1px solid #e6e9ec;
  overflow-wrap: normal }
.number { text-align: right; white-space: nowrap }
tr.noisy { background: #fff6e3 }
tr.unusable, tr.inverted { background: #fcebed }
figure { margin: 6px 0; max-width: 100% }
figcaption { font-size: 13px; color: #55606b; max-width: 520px }
svg { max-width: 100%; height: auto }
svg text { font-size: 11px; fill: #39424b }
svg .cell { font-size: 10px; pointer-events: none }
svg .named { font-size: 13px; font-weight: 600; paint-order: stroke; stroke: #fff; stroke-width: 3 }
.frame { fill: #fff; stroke: #aab2ba }
.rule { stroke: #d8dde2; fill: none }
.reach, .ring { stroke: #1d2329; fill: none }
rect.good { fill: #7fa9cf }
rect.noisy { fill: #e5a232 }
rect.unusable { fill: #b2182b }
rect.inverted { fill: #762a83 }
"""


def as_html(title: str, subtitle: str, verdict: str, blocks: Iterable[Block]) -> str:
    """The whole page. A section that opens with a chart has the rest beside it."""
    body = []
    for heading, group in itertools.groupby(blocks, lambda block: isinstance(block, Heading)):
        first, *rest = section = list(group)
        if isinstance(first, Chart) and not heading:
            others = "\n".join(map(_block, rest))
            body.append(f'<div class="beside">{_block(first)}<div>{others}</div></div>')
        else:
            body += map(_block, section)
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            f"<title>{_text(title)}: {_text(subtitle)}</title><style>{_STYLE}</style></head><body>",
            f"<h1>{_text(title)}</h1><p>{_text(subtitle)}</p>",
            f'<p class="verdict">{_text(verdict)}</p>',
            *body,
            "</body></html>\n",
        ]
    )


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<h2>{_text(block.text)}</h2>"
    if isinstance(block, Finding):
        return f'<p class="{block.level}"><b>{block.level.title()}.</b> {_text(block.text)}</p>'
    if isinstance(block, Chart):
        return f"<figure>{block.draw()}<figcaption>{_text(block.caption)}</figcaption></figure>"
    if isinstance(block, Grid):
        rows = [_row("th", block, block.headings), *(_row("td", block, row) for row in block.rows)]
        return '<div class="scroll"><table>' + "\n".join(rows) + "</table></div>"
    return f"<p>{_text(block)}</p>"


def _row(tag: str, grid: Grid, cells: Sequence[str]) -> str:
    kinds = [' class="number"' * (side == ">") for side in grid.align]
    inner = "".join(f"<{tag}{k}>{_text(c)}</{tag}>" for k, c in zip(kinds, cells, strict=True))
    shade = f' class="{_text(cells[-1])}"' * (grid.headings[-1] == "status")
    return f"<tr{shade}>{inner}</tr>"


def _text(text: str) -> str:
    return escape(printable(text))
