"""All entries of the data folder, to look through and to open."""

import math
from collections.abc import Iterable

import streamlit as st

from twin.core.bale import bale_number
from twin.core.entries import Entry
from twin.queries.entries import Listing, listing
from twin.render import entries as words
from twin.render.formatter import DASH, Formatter
from twin.render.markup import Flagged, Html, Part, div
from twin.service.entries import ListedEntry
from twin.stores.folder import DataFolder

from ..common.context import Context
from ..common.forms import Form
from ..common.parts import draw, heading, notice
from . import entry_dialogs
from .frame import Frame, View

_ROWS = 15
_STATES = "Used", "Waiting", "Held", "Withdrawn", "Replaced"
_COLUMNS = "Id", "Time", "Kind", "What", "Author", "Made", "State"


def show(context: Context) -> None:
    frame, form, folder = Frame(context), Form("correction"), context.data_folder
    frame.strip()
    with st.container(key="panel-entries"):
        with st.container(horizontal=True, vertical_alignment="center"):
            draw(heading("Entries", "of all periods, newest first"))
            if not context.may_write:
                draw(div("small aside", "Viewers cannot make entries."))
            elif st.button("Correct a bale's weight"):
                form.open(entry_dialogs.BALE)
        with st.container():
            form.confirmation()
        frame.live(lambda view: _list(view, folder, form), 2)
    if form.subject:
        frame.may_redraw = False  # A dialog would lose what is being typed.
        entry_dialogs.show(frame, folder, form.subject)


def _list(view: View, folder: DataFolder, form: Form) -> None:
    fmt, everything = view.fmt, listing(folder)
    if not everything.by_id:
        draw(div("calm", "No entry yet. Audits, reasons and corrections are listed here."))
        return
    found, filters = _filtered(fmt, everything)
    health, waiting = view.status.get("health"), everything.count("waiting")
    if waiting and health and not health["running"]:
        count = "1 entry waits" if waiting == 1 else f"{waiting:,} entries wait"
        draw(notice(f"{count}, and the figures stay as they are, until `twin live` runs."))
    if not found:
        draw(div("calm", "No entry matches."))
        return
    rows = st.container(key="entries", gap=None)
    foot = st.container(horizontal=True, vertical_alignment="center")
    page, pages, note = 1, math.ceil(len(found) / _ROWS), foot.container()
    if pages > 1:  # Other filters give another key, and so the first page.
        page = foot.pagination(pages, key=f"page {filters}", width=420)
    first = (page - 1) * _ROWS
    shown = found[first : first + _ROWS]
    with note:
        of_all = f" that match, among {len(everything.by_id):,}" * (
            found != everything.newest_first
        )
        draw(div("small", f"{first + 1:,}{DASH}{first + len(shown):,} of {len(found):,}{of_all}"))
    with rows:
        draw(_row("head label", _COLUMNS))
        for each in shown:
            with st.container(horizontal=True, vertical_alignment="center", wrap=False):
                draw(_row(each.state, _cells(fmt, everything, each), each.entry))
                if st.button("Open", f"open {each.entry.id}"):
                    form.open(each.entry.id)
                    st.rerun()


def _filtered(fmt: Formatter, everything: Listing) -> tuple[list[ListedEntry], str]:
    """Also what is filtered by."""
    found, row = everything.newest_first, st.container(horizontal=True)

    def choice(label: str, options: Iterable[str]) -> str | None:
        key = f"entries {label}"
        return row.selectbox(label, options, None, key=key, placeholder="All", width=200)

    state = choice("State", _STATES)
    kind = choice("Kind", sorted({words.kind_name(each.entry) for each in found}))
    author = choice("Author", sorted({each.entry.by for each in found}, key=str.casefold))
    hint = "An id, a product, a bale, or a day such as 2026-03-02"
    typed = row.text_input("Search", "", 80, "entries search", placeholder=hint)
    wanted = " ".join(typed.casefold().split())

    def says_it(entry: Entry) -> bool:
        bale = entry.ref and f"{fmt.plant.label(entry.source)} {bale_number(entry.ref)}"
        said = entry.id, words.when(fmt, entry.ts), _what(fmt, everything, entry), bale or ""
        return wanted in "\n".join(said).casefold()

    return [
        each
        for each in found
        if state in (None, each.state.capitalize())
        and kind in (None, words.kind_name(each.entry))
        and author in (None, each.entry.by)
        and (not wanted or says_it(each.entry))
    ], repr((state, kind, author, wanted))


def _what(fmt: Formatter, everything: Listing, entry: Entry) -> str:
    return words.what_in_full(fmt, entry, everything.origin(entry))


def _cells(fmt: Formatter, everything: Listing, listed: ListedEntry) -> list[Part]:
    entry, fate = listed.entry, words.fate(listed)
    made = DASH if entry.made_ts is None else words.when(fmt, entry.made_ts)
    about = words.when(fmt, entry.ts), words.kind_name(entry), _what(fmt, everything, entry)
    return [entry.id, *about, entry.by, made, Flagged(fate) if listed.state == "held" else fate]


def _row(style: str, cells: Iterable[Part], entry: Entry | None = None) -> Html:
    named = (div(name.lower(), cell) for name, cell in zip(_COLUMNS, cells, strict=True))
    return div(f"entry-row {style}", named, data_entry=entry and entry.id)
