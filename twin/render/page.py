"""A report as one HTML file that prints well and asks nothing of the network.

>>> page = Page("Early shift", subtitle="2 March 2026")
>>> page.heading("Products")
>>> page.table(Table(["Product", "Grade"], [["PET <clear>", "A"], ["Paper", Flagged("Off")]]))
>>> "PET &lt;clear&gt;" in page.html()
True

Every plain string is shown as text. But Plotly reads tags in a figure's labels: pass users' names
through ``markup.plot_text`` there.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

from twin.render import palette
from twin.render.formatter import Formatter
from twin.render.markup import Flagged, Html, Part, div, markup, tag
from twin.render.table import Table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; script-src {}"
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
td.number, td.time {{ white-space: nowrap }}
.warning {{ color: {palette.WARNING}; font-weight: 600 }}
.alarm {{ color: {palette.ALARM}; font-weight: 600 }}
.tiles {{ display: flex; flex-wrap: wrap; gap: .6em; margin: 1em 0 }}
.tiles > div {{ flex: 1 1 auto; background: {palette.PANEL}; padding: .6em .9em }}
.tiles .value {{ font-size: 1.45em; line-height: 1.3 }}
figure {{ margin: 1em 0 }}
.charts {{ display: grid; grid-template-columns: repeat(3, 1fr); font-size: .8em }}
.charts.pairs {{ grid-template-columns: 1fr 1fr }}
.charts:not(.pairs) .chips > :not(:first-child) {{ display: none }}
.charts .chips {{ font-weight: 600 }}
.charts .area {{ color: {palette.MUTED}; margin: .9em 3.6em 0 3.8em }}
figure > svg {{ max-width: 100%; height: auto }}
figure, tr, .tiles {{ break-inside: avoid }}
@page {{ margin: 14mm }}
@media print {{
  body {{ font-size: 10pt; margin: 0; padding: 0; max-width: none }}
  .scroll {{ overflow: visible }}
  th, td {{ padding: .25em .4em }}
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


class Page:
    """Add parts from top to bottom, then take the ``html``."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._parts: list[Part] = [tag("h1", "", title)]
        self._has_plots = False
        self.note(subtitle)

    def heading(self, text: str, level: Literal[2, 3] = 2) -> None:
        self._parts.append(tag(f"h{level}", "", text))

    def paragraph(self, text: str | Flagged) -> None:
        self._parts.append(tag("p", "", text))

    def note(self, text: str) -> None:
        """Small print: a method, a source, a caveat."""
        self._parts.append(text and tag("p", "note", text))

    def bullets(self, items: Iterable[str | Flagged]) -> None:
        self._parts.append(tag("ul", "", (tag("li", "", item) for item in items)))

    def tiles(self, figures: Iterable[tuple[str, str | Flagged]]) -> None:
        """A row of key figures, each a label and a value."""
        tiles = (div("", div("note", label), div("value", value)) for label, value in figures)
        self._parts.append(div("tiles", tiles))

    def table(self, table: Table, fmt: Formatter | None = None, level: Literal[2, 3] = 2) -> None:
        """With its title as a heading of this ``level``, and its note."""
        if table.title:
            self.heading(table.title, level)
        if table.rows:
            self._parts.append(div("scroll", table.html(fmt)))
            self.note(table.note)
        else:
            self.paragraph(table.empty)

    def svg(self, drawing: Part, caption: str = "") -> None:
        """A drawing that ``markup`` has built."""
        self._parts.append(tag("figure", "", drawing, caption and tag("figcaption", "", caption)))

    def plot(self, figure: "Figure", caption: str = "") -> None:
        """A Plotly figure, in the palette's template."""
        from plotly.io import to_json

        spec = figure.to_dict()
        spec["layout"]["template"] = palette.TEMPLATE
        data = Html(to_json(spec, validate=False).replace("<", "\\u003c"))
        self._has_plots = True
        area = div("plot", style=f"height:{int(spec['layout'].get('height', 380))}px")
        self.svg([area, tag("script", "", data, type="application/json")], caption)

    def html(self) -> str:
        scripts, allowed = "", "'none'"
        if self._has_plots:
            from plotly.offline import get_plotlyjs

            scripts = f"<script>{get_plotlyjs()}</script><script>{_SCRIPT}</script>"
            allowed = "'unsafe-inline' 'unsafe-eval'"
        body = "\n".join(map(markup, self._parts))
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY.format(allowed)}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<link rel="icon" href="data:,">{tag("title", "", self._title)}'
            f"<style>{palette.shared_css()}{_STYLE}</style></head>\n<body>\n{body}\n{scripts}</body></html>\n"
        )
