"""The one HTML builder, for reports and the dashboard. A plain string is always shown as text.

>>> div("note", "PET <clear>", text("", "6.1 t", title='"made"'))
'<div class="note">PET &lt;clear&gt;<span title="&quot;made&quot;">6.1 t</span></div>'
"""

from collections.abc import Iterable
from html import escape
from typing import Literal, NamedTuple


class Html(str):
    """Markup of the twin's own making, in which users' text is already escaped."""


class Flagged(NamedTuple):
    """Text that shows something abnormal, and so gets colour."""

    text: str
    level: Literal["warning", "alarm"] = "warning"


Part = str | Flagged | None | Iterable["Part"]


def markup(part: Part) -> str:
    if isinstance(part, str):
        return part if isinstance(part, Html) else escape(part)
    if isinstance(part, Flagged):
        return text(f"flag {part.level}", part.text)
    return "".join(map(markup, part or ()))


def tag(name: str, classes: str, *parts: Part, **attributes: object) -> Html:
    """An element of HTML or SVG. In an attribute's name, ``_`` stands for ``-``.

    An empty attribute is left out, and a float gets one decimal.
    """
    written = f' class="{escape(classes)}"' if classes else ""
    for key, value in attributes.items():
        if value is not None and value != "":
            shown = f"{value:.1f}" if isinstance(value, float) else escape(str(value))
            written += f' {key.replace("_", "-")}="{shown}"'
    return Html(f"<{name}{written}>{markup(parts)}</{name}>")


def div(classes: str, *parts: Part, **attributes: object) -> Html:
    return tag("div", classes, *parts, **attributes)


def text(classes: str, *parts: Part, **attributes: object) -> Html:
    return tag("span", classes, *parts, **attributes)


def plot_text(label: str) -> str:
    """Users' text for a Plotly label or hover text, in which Plotly would read tags."""
    return escape(label, quote=False).replace("%{", "%&#123;")
