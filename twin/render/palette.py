"""One calm palette, after ISA-101: greys, one blue, and strong colour only for the abnormal."""

from pathlib import Path

INK = "#1f2933"
MUTED = "#5f6b76"
LINE = "#9aa5b1"
GRID = "#e1e5ea"
PANEL = "#f3f5f7"
PAPER = "#ffffff"
BLUE = "#2b6a9b"
PALE_BLUE = "#dbe8f3"
WARNING = "#a86200"
PALE_WARNING = "#fdf0d5"
ALARM = "#c62828"
PALE_ALARM = "#fbe3e1"

SERIES = (BLUE, MUTED, "#7fb0d6", INK, LINE, "#17405f")
"""For lines and bars that are all normal. Past these, label the marks or split the plot."""

STATES = {
    "running": (MUTED, PAPER),
    "starved": (LINE, PANEL),
    "planned": (LINE, GRID),
    "standby": (LINE, GRID),
    "bypassed": (WARNING, PALE_WARNING),
    "unknown": (LINE, PANEL),
    "blocked": (WARNING, PALE_WARNING),
    "warning": (WARNING, PALE_WARNING),
    "clogged": (ALARM, PALE_ALARM),
    "down": (ALARM, PALE_ALARM),
    "alarm": (ALARM, PALE_ALARM),
}
"""The outline and the fill of a thing in each state."""

FONT = "system-ui, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"

_AXIS = {
    "gridcolor": GRID,
    "linecolor": LINE,
    "zerolinecolor": LINE,
    "automargin": True,
    "title": {"font": {"color": MUTED}, "standoff": 10},
}
TEMPLATE = {
    "layout": {
        "font": {"family": FONT, "size": 13, "color": INK},
        "colorway": SERIES,
        "colorscale": {"sequential": [[0, PALE_BLUE], [1, SERIES[-1]]]},
        "paper_bgcolor": PAPER,
        "plot_bgcolor": PAPER,
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "title": {"x": 0, "xref": "paper", "font": {"size": 15}},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "hoverlabel": {"bgcolor": PAPER, "font": {"color": INK}},
        "margin": {"l": 60, "r": 20, "t": 40, "b": 50},
    }
}
"""For Plotly: ``figure.update_layout(template=TEMPLATE)``."""


def shared_css() -> str:
    """Each colour as a variable, such as ``--pale-blue``, and the style of the drawings."""
    colours = "".join(
        f"--{name.lower().replace('_', '-')}:{colour};"
        for name, colour in globals().items()
        if name.isupper() and str(colour).startswith("#")
    )
    files = (Path(__file__).with_name(name) for name in ("charts.css", "flowsheet.css"))
    return f":root{{{colours}}}" + "".join(file.read_text("utf-8") for file in files)
