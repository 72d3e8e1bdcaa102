"""The pieces that pages are made of. A plain string is always shown as text."""

import re
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypedDict, TypeVar

import streamlit as st

from twin.render import palette
from twin.render.formatter import Formatter
from twin.render.markup import Html, Part, div, tag, text
from twin.render.table import Table
from twin.render.verdicts import Level, Verdict

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

T = TypeVar("T")

_SIGNS = {"alarm": "\u25a0", "warning": "\u25b2"}  # So that colour never stands alone.
_DOUBLE_CLICK_S = 2.0  # On a busy server.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f]")


def draw(*parts: Part) -> None:
    """One line of HTML is patched in place at a refresh. Markdown would read only its colons."""
    one_line = _CONTROL_CHARACTERS.sub(" ", div("twin", *parts))
    st.markdown(one_line.replace(":", "&#58;"), unsafe_allow_html=True)


def plot(figure: "Figure", key: str) -> None:
    """A Plotly figure. It blinks when its data change, so a part that refreshes uses ``charts``."""
    figure.update_layout(
        paper_bgcolor=palette.PAPER,
        plot_bgcolor=palette.PAPER,
        font_family='"Source Sans", sans-serif',
        font_size=14,
        dragmode=False,
    )
    st.plotly_chart(figure, key=key, theme=None, config={"displayModeBar": False})


def downloads(label: str, files: Callable[[], Iterable[tuple[str, str, str | bytes]]]) -> None:
    """A menu of files, each with its label, name and content. They are made when it is opened.

    Streamlit can make a file at the click. But it deletes that after two refreshes of any
    visitor's page, which may be before the browser has fetched it.
    """
    with (menu := st.popover(label, key=f"downloads {label}", on_change="rerun")):
        for caption, name, content in files() if menu.open else ():
            st.download_button(caption, content, name, on_click="ignore", width="stretch")


def wait(why: Callable[[], Part]) -> NoReturn:
    """End the page here with what ``why`` says, and run it again once that is nothing."""

    @st.fragment(run_every=2)
    def look() -> None:
        if not (reason := why()):
            st.rerun()
        draw(reason)

    look()
    st.stop()


def is_first_click(button: str) -> bool:
    """Whether a click is not the second of a double click."""
    last, at_s = st.session_state.get("last button", ("", 0.0))
    st.session_state["last button"] = button, time.monotonic()
    return last != button or time.monotonic() > at_s + _DOUBLE_CLICK_S


def plain(label: str) -> str:
    """Users' text for a widget's label, where Streamlit would read Markdown and find links."""
    escaped = re.sub(r"[!-/:-@\[-`{-~]", lambda m: f"\\{m[0]}", " ".join(label.split()))
    return re.sub(r"(\\[:.@])(?=\S)", "\u2060\\1\u2060", escaped)


def sign(level: Level) -> Html | None:
    return text(f"sign {level}", _SIGNS[level]) if level in _SIGNS else None


def badge(verdict: Verdict, **attributes: str) -> Html:
    return text(f"badge {verdict.level}", sign(verdict.level), verdict.text, **attributes)


def basis(is_measured: bool) -> Html:
    return text("basis", "measured" if is_measured else "estimated")


def notice(sentence: str, level: Level = "warning") -> Html:
    """Text between backticks is a command."""
    pieces = [tag("code", "", p) if n % 2 else p for n, p in enumerate(sentence.split("`"))]
    return div(f"notice {level}", sign(level), pieces, role="status")


def bar(share: float, level: Level = "normal", mark: float | None = None) -> Html:
    """A bar that is filled to ``share``, with a tick at ``mark``."""

    def at(value: float) -> str:
        return f"{100 * min(max(value, 0), 1):.1f}%"

    tick = None if mark is None else text("mark", style=f"left:{at(mark)}")
    return div(f"bar {level}", text("fill", style=f"width:{at(share)}"), tick)


def heading(title: Part, note: Part = None) -> Html:
    return div("heading", text("title", title), text("small", note))


def panel(title: Part, note: Part, *parts: Part, classes: str = "") -> Html:
    return div(f"panel {classes}", heading(title, note), *parts)


def figure(label: Part, value: str, note: Part = None, name: str = "") -> Html:
    """A key figure, with its label above it and a remark below."""
    shown = div("value", value, data_figure=name)
    return div("figure", div("label", label), shown, div("small", note))


def table(content: Table, fmt: Formatter, bars: str = "", classes: str = "") -> Html:
    """As a panel. The column named ``bars`` is also drawn, as in a Pareto chart."""
    if not content.rows:
        return panel(content.title, None, div("calm", content.empty), classes=classes)
    if bars:
        sizes = [cell if isinstance(cell, float) else 0.0 for cell in content.column(bars)]
        most = max(sizes)
        content = content.inserted(1, "", (bar(size / most if most > 0 else 0.0) for size in sizes))
    whole = div("scroll", content.html(fmt, with_basis=True))
    return panel(content.title, content.note, whole, classes=f"listing {classes}")


class KeptWidget(TypedDict):
    key: str
    persist_state: Literal["session"]


def kept(key: str, first: object = None) -> KeptWidget:
    """A widget's arguments, by which it keeps its value from page to page."""
    if first is not None:
        st.session_state.setdefault(key, first)
    return {"key": key, "persist_state": "session"}


def distinct(options: Iterable[T], name: Callable[[T], str]) -> dict[T, str]:
    """Streamlit tells options apart by their names, so equal names get a number."""
    names, counts = {}, Counter[str]()
    for option in options:
        counts[own := name(option)] += 1
        names[option] = own if counts[own] == 1 else f"{own} ({counts[own]})"
    return names


def pick(
    label: str, options: Iterable[T], name: Callable[[T], str], first: int = 0, **style: Any
) -> T:
    """A select box."""
    names = distinct(options, name)
    return st.selectbox(label, list(names), first, names.__getitem__, **style)
