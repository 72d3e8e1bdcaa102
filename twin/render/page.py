"""A report as one HTML file that prints well and asks nothing of the network.

>>> page = Page("Early shift", subtitle="2 March 2026")
>>> page.heading("Products")
>>> page.table(["Product", "Mass, t"], [["PET <clear>", "6.1"], ["Paper", Flagged("40.2")]])
>>> "PET &lt;clear&gt;" in page.html()
True

Every string is shown as text. Only ``svg`` takes markup, and Plotly reads tags in a figure's
labels: pass users' names through ``plot_text`` there.
"""

import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, Literal, NamedTuple

from twin.core.errors import InputError
from twin.render import palette
from twin.stores.atomic import replacing

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; script-src {}"
_NUMBER = re.compile(r"[-+\u2212\u00b1<>~]?\s?[$\u00a3\u20ac]?\d")
_BLANKS = ("", "-", "\u2013", "\u2014")
_STYLE = f"""
body {{ font: 15px/1.5 {palette.FONT}; color: {palette.INK}; background: {palette.PAPER};
  max-width: 1080px; margin: 2rem auto; padding: 0 1.5rem; overflow-wrap: break-word;
  print-color-adjust: exact; -webkit-print-color-adjust: exact }}
h1 {{ font-size: 1.7em; line-height: 1.2; margin: 0 0 .2em }}
h2 {{ font-size: 1.2em; margin: 1.8em 0 .5em; border-bottom: 1px solid {palette.GRID} }}
h3 {{ font-size: 1em; margin: 1.4em 0 .4em }}
h2, h3 {{ break-after: avoid }}
p, ul {{ margin: .5em 0; max-width: 52em }}
.note, figcaption {{ color: {palette.MUTED}; font-size: .9em }}
.scroll {{ overflow-x: auto }}
table {{ border-collapse: collapse; margin: .6em 0; font-size: .93em; min-width: 50% }}
th, td {{ padding: .3em .7em; text-align: left; border-bottom: 1px solid {palette.GRID} }}
th {{ color: {palette.MUTED}; font-weight: 600; vertical-align: bottom;
  border-color: {palette.LINE} }}
.number {{ text-align: right; font-variant-numeric: tabular-nums }}
td.number {{ white-space: nowrap }}
.warning {{ color: {palette.WARNING}; font-weight: 600 }}
.alarm {{ color: {palette.ALARM}; font-weight: 600 }}
.tiles {{ display: flex; flex-wrap: wrap; gap: .6em; margin: 1em 0 }}
.tiles > div {{ flex: 1 1 8em; background: {palette.PANEL}; padding: .6em .9em }}
.tiles .value {{ font-size: 1.45em; line-height: 1.3 }}
figure {{ margin: 1em 0 }}
figure > svg {{ max-width: 100%; height: auto }}
figure, tr, .tiles {{ break-inside: avoid }}
@page {{ margin: 14mm }}
@media print {{
  body {{ font-size: 10pt; margin: 0; padding: 0; max-width: none }}
  .scroll {{ overflow: visible }}
  .modebar {{ display: none }}
}}
"""
# Plotly does not redraw for paper by itself. This width fits A4 and Letter.
_SCRIPT = """
const plots = [...document.querySelectorAll(".plot")];
for (const plot of plots) {
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  Plotly.newPlot(plot, figure.data, figure.layout,
    {responsive: true, displaylogo: false, modeBarButtonsToRemove: ["sendChartToCloud"]});
}
addEventListener("beforeprint", () => plots.forEach(p => Plotly.relayout(p, {width: 680})));
addEventListener("afterprint", () => plots.forEach(p => Plotly.relayout(p, {width: null})));
"""


class Flagged(NamedTuple):
    """Text that shows something abnormal, and so gets colour."""

    text: str
    level: Literal["warning", "alarm"] = "warning"


def plot_text(text: str) -> str:
    """Users' text, made safe for a Plotly label or hover text."""
    return escape(text, quote=False).replace("%{", "%&#123;")


class Page:
    """Add parts from top to bottom, then ``save`` or take the ``html``."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._parts = [f"<h1>{escape(title)}</h1>"]
        self._has_plots = False
        if subtitle:
            self.note(subtitle)

    def heading(self, text: str, level: Literal[2, 3] = 2) -> None:
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def paragraph(self, text: str | Flagged) -> None:
        self._parts.append(f"<p>{_shown(text)}</p>")

    def note(self, text: str) -> None:
        """Small print: a method, a source, a caveat."""
        self._parts.append(f'<p class="note">{escape(text)}</p>')

    def bullets(self, items: Iterable[str | Flagged]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{_shown(item)}</li>' for item in items)}</ul>")

    def tiles(self, figures: Iterable[tuple[str, str | Flagged]]) -> None:
        """A row of key figures, each a label and a value."""
        tiles = "".join(
            f'<div><div class="note">{escape(label)}</div>'
            f'<div class="value">{_shown(value)}</div></div>'
            for label, value in figures
        )
        self._parts.append(f'<div class="tiles">{tiles}</div>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Cells come formatted, and ``None`` shows as a dash. Columns of numbers align right."""
        body = [list(row) for row in rows]
        styles = [
            ' class="number"' if _numeric([row[column] for row in body]) else ""
            for column in range(len(header))
        ]

        def line(tag: str, cells: Sequence[object]) -> str:
            pairs = zip(styles, cells, strict=True)
            return f"<tr>{''.join(f'<{tag}{s}>{_shown(cell)}</{tag}>' for s, cell in pairs)}</tr>"

        self._parts.append(
            f'<div class="scroll"><table><thead>{line("th", header)}</thead>'
            f"<tbody>{''.join(line('td', row) for row in body)}</tbody></table></div>"
        )

    def svg(self, markup: str, caption: str = "") -> None:
        """A drawing of the twin's own making. Its text must be escaped already."""
        self._figure(markup, caption)

    def plot(self, figure: Any, caption: str = "") -> None:
        """A Plotly figure, in the palette's template."""
        from plotly.io import to_json

        spec = figure.to_dict()
        spec["layout"]["template"] = palette.TEMPLATE
        data = to_json(spec, validate=False).replace("<", "\\u003c")
        self._has_plots = True
        self._figure(
            f'<div class="plot" style="height:{int(spec["layout"].get("height", 380))}px"></div>'
            f'<script type="application/json">{data}</script>',
            caption,
        )

    def _figure(self, markup: str, caption: str) -> None:
        below = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
        self._parts.append(f"<figure>{markup}{below}</figure>")

    def html(self) -> str:
        scripts, allowed = "", "'none'"
        if self._has_plots:
            from plotly.offline import get_plotlyjs

            scripts = f"<script>{get_plotlyjs()}</script><script>{_SCRIPT}</script>"
            allowed = "'unsafe-inline' 'unsafe-eval'"
        body = "\n".join(self._parts)
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY.format(allowed)}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<link rel="icon" href="data:,"><title>{escape(self._title)}</title>'
            f"<style>{_STYLE}</style></head>\n<body>\n{body}\n{scripts}</body></html>\n"
        )

    def save(self, path: Path) -> None:
        try:
            with replacing(path) as file:
                file.write(self.html().encode())
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


def _text(cell: object) -> str:
    return "\u2013" if cell is None else cell.text if isinstance(cell, Flagged) else str(cell)


def _shown(cell: object) -> str:
    text = escape(_text(cell))
    return f'<span class="{cell.level}">{text}</span>' if isinstance(cell, Flagged) else text


def _numeric(column: Sequence[object]) -> bool:
    """Whether most of a column's cells are short and begin with a number."""
    texts = [text for text in map(_text, column) if text not in _BLANKS]
    numbers = sum(bool(_NUMBER.match(text)) for text in texts)
    return 2 * numbers >= len(texts) and all(len(text) < 32 for text in texts)
