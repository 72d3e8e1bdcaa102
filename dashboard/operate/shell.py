"""What any app that shows the operator's pages begins with."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import streamlit as st
from streamlit.navigation.page import StreamlitPage

from twin.render import palette

from ..common import forms, login
from ..common.context import Context
from . import accuracy, alarms, downtime, line, overview, quality

OPERATOR_PAGES: dict[str, Callable[[Context], None]] = {
    "Overview": overview.show,
    "Line": line.show,
    "Quality": quality.show,
    "Accuracy": accuracy.show,
    "Downtime": downtime.show,
    "Alarms and sensors": alarms.show,
}

_STYLE = palette.shared_css() + Path(__file__).with_name("style.css").read_text(encoding="utf-8")
_ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">'
    f'<path fill="{palette.BLUE}" d="M1 9h6v6H1zM9 9h6v6H9zM5 1h6v6H5z"/></svg>'
)
# Streamlit puts an open menu at the page's end, so the Tab key would reach it last.
_TAB_INTO_MENUS = """<script>
document.currentScript.remove()
document.onkeydown = event => {
  const isOpen = event.target.matches("[data-testid=stPopoverButton][aria-expanded=true]")
  const first = document.querySelector("[data-testid=stPopoverBody] :is(button, input)")
  if (event.key != "Tab" || event.shiftKey || !isOpen || !first) return
  event.preventDefault()
  first.focus()
}
</script>"""


def set_up(title: str) -> None:
    """The page's title, icon and style. A script calls this first."""
    st.set_page_config(page_title=title, page_icon=_ICON, layout="wide")
    st.html(f"<style>{_STYLE}</style>")
    st.container(key="unseen-keys").html(_TAB_INTO_MENUS, unsafe_allow_javascript=True)


def navigation(
    titles: Iterable[str],
    show: Callable[[str], None],
    hidden: bool = False,
    menus: Mapping[str, Sequence[str]] | None = None,
) -> StreamlitPage:
    """Links along the top. Returns the chosen page, whose ``run()`` calls ``show`` with its title.

    A title's first word is the page's path. The titles in ``menus`` have no link of their own.
    """

    def run(title: str) -> None:
        login.watch()
        forms.turn_to(title)
        for place, own in enumerate((menus or {}).values(), start=len(pages) + 1):
            if title in own:  # Streamlit does not mark the menu of the page on show.
                menu = f'[data-testid="stTopNav"] > :nth-child({place}) button'
                st.html(f"<style>{menu} {{ background: var(--grid) }}</style>")
        show(title)

    pages = {
        title: st.Page(
            partial(run, title), title=title, url_path=title.split()[0].lower(), default=not n
        )
        for n, title in enumerate(titles)
    }
    grouped = {
        name: [pages.pop(t) for t in own if t in pages] for name, own in (menus or {}).items()
    }
    return st.navigation({"": [*pages.values()], **grouped}, position="hidden" if hidden else "top")
