"""The plot of a pyrolysis run."""

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from twin.planning.fuels.analysis import Pyrolysis
from twin.planning.fuels.kinetics import RELEASED
from twin.planning.fuels.pyrolysis import MassLossCurve
from twin.render import palette
from twin.render.page import Page


def pyrolysis_page(heated: Pyrolysis, product: str, subtitle: str, caption: str) -> Page:
    page = Page(f"Pyrolysis of {product}", subtitle)
    page.plot(pyrolysis_figure(heated.powder, heated.pellet), caption)
    page.note(
        "An estimate. The peaks of pure components are good to about 20 K. Expect more char than "
        "this. The pellet's thermal properties are assumed."
    )
    return page


def pyrolysis_figure(powder: MassLossCurve, pellet: MassLossCurve | None = None) -> go.Figure:
    """Mass, its rate of loss, and temperature over time. With a pellet, the powder is dotted."""
    figure = make_subplots(
        rows=3, shared_xaxes=True, row_heights=[0.5, 0.25, 0.25], vertical_spacing=0.04
    )
    sample, minutes = pellet or powder, powder.time_s / 60

    def line(row: int, name: str, values: object, colour: str, dash: str = "solid") -> None:
        style = {"color": colour, "dash": dash, "width": 2}
        trace = go.Scatter(x=minutes, y=values, name=name, line=style, showlegend=row != 2)
        figure.add_trace(trace, row=row, col=1)

    line(1, "Solid", 100 * sample.solid, palette.INK)
    line(2, "Loss", 6000 * sample.loss_per_s, palette.INK)
    if pellet:
        line(1, "Solid, as a powder", 100 * powder.solid, palette.INK, "dot")
        line(2, "Loss, as a powder", 6000 * powder.loss_per_s, palette.INK, "dot")
    colours = (palette.SERIES[2], palette.MUTED, palette.LINE, palette.BLUE)
    for product, colour in zip(RELEASED, colours, strict=True):
        line(1, product.replace("_", " ").capitalize(), 100 * sample.released(product), colour)
    line(3, "Furnace", powder.furnace_c, palette.LINE, "dash")
    if pellet:
        line(3, "Pellet's centre", pellet.centre_c, palette.BLUE, "dash")
    for row, title in enumerate(("% of wet mass", "Loss, %/min", "\u00b0C"), start=1):
        figure.update_yaxes(title=title, rangemode="tozero", row=row, col=1)
    figure.update_xaxes(title="Minutes", row=3, col=1)
    return figure.update_layout(template=palette.TEMPLATE, height=620, hovermode="x")
