"""``twin dashboard``: the login, the navigation, and a data folder as the pages' context."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import streamlit as st

from twin.core.entries import Entry
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.core.roles import Role
from twin.core.status import Status
from twin.queries.fallback import Fallback
from twin.render.formatter import sentence
from twin.render.markup import Part
from twin.stores.folder import DataFolder
from twin.stores.renamed import under_ids_of

from .common import login
from .common.context import Context
from .common.parts import notice, wait
from .common.passwords import Visitor
from .operate import advice, entries, handover
from .operate.shell import OPERATOR_PAGES, navigation, set_up


def _lazily(module: str) -> Callable[[Context], None]:
    """These pages need much that most visitors never do."""
    return lambda context: import_module(module, __package__).show(context)


PAGES: dict[str, Callable[[Context], None]] = {
    "Overview": OPERATOR_PAGES["Overview"],
    "Advice": advice.show,
    "Alarms and sensors": OPERATOR_PAGES["Alarms and sensors"],
    **OPERATOR_PAGES,
    "Handover": handover.show,
    "Suppliers": _lazily(".operate.suppliers"),
    "Stock": _lazily(".operate.stock"),
    "Month": _lazily(".operate.month"),
    "Entries": entries.show,
    "What-if": _lazily(".whatif.page"),
}
MENUS = {
    "Laboratory": ("Quality", "Accuracy"),
    "Management": ("Month", "Suppliers", "Stock", "What-if"),
}
"""For the quality technician and the manager. The operator's pages are one click away."""


def main(data: str, influx_url: str, tons: str) -> None:
    set_up("Sorting plant")
    if not (visitor := login.admit(Path(data))):
        navigation(PAGES, lambda _: login.ask("Sorting plant"), hidden=True).run()
        return

    def context() -> Context:
        return _context(DataFolder(data), influx_url, visitor, tons == "short")

    def why_not() -> Part:
        try:
            context()
        except (InputError, OSError) as error:
            return notice(f"There is no data to show. {error}. This page opens when there is.")
        return None

    def show(title: str) -> None:
        try:
            PAGES[title](context())
        except (InputError, OSError):
            if not why_not():
                raise
            wait(why_not)

    navigation(PAGES, show, menus=MENUS).run()


def _context(folder: DataFolder, influx_url: str, visitor: Visitor, short_tons: bool) -> Context:
    folder.status()
    plant = folder.plant()
    either = _either_store(str(folder.path), influx_url, plant.name) if influx_url else None

    def status() -> Status:
        if folder.plant() != plant:
            st.rerun()
        return folder.status()

    def series_notice() -> str | None:
        problem = either.problem if either else None
        return problem and f"{sentence(problem)} Until then, trends come from the data folder."

    def enter(reading: Reading) -> Entry:
        return folder.enter(reading, login.require(Role.OPERATOR).author)

    series, may_write = (
        under_ids_of(plant, either or folder.series()),
        visitor.role.includes(Role.OPERATOR),
    )
    return Context(
        plant, status, series, enter, may_write, short_tons, folder, series_notice, visitor
    )


@st.cache_resource(max_entries=1, show_spinner=False)
def _either_store(data: str, influx_url: str, plant_name: str) -> Fallback:
    from twin.stores.influx import InfluxStore

    own = DataFolder(data).series()
    return Fallback(InfluxStore(influx_url, plant_name), own, own.is_resending)
