"""``twin dashboard``: the login, the navigation, and a data folder as the pages' context."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, cast

import streamlit as st

from twin.errors import InputError
from twin.reports.fallback import Fallback
from twin.reports.words import sentence
from twin.stores.folder import DataFolder
from twin.stores.protocol import SeriesStore

from . import login, whatif
from .context import Context
from .parts import draw, notice
from .passwords import OPERATOR
from .shell import OPERATOR_PAGES, navigation, set_up

PAGES: dict[str, Callable[[Context], None]] = {
    **OPERATOR_PAGES,
    "What-if": whatif.show,
}


def main(data: str, influx_url: str, tons: str) -> None:
    set_up("Sorting plant")
    role = login.role()

    def context() -> Context:
        try:
            return _context(DataFolder(data), influx_url, role == OPERATOR, tons == "short")
        except InputError as error:
            _wait_for(data, error)
            st.stop()

    page = navigation(PAGES, context, hidden=role is None)
    if role is None:
        login.ask()
    else:
        page.run()


def _context(folder: DataFolder, influx_url: str, may_write: bool, short_tons: bool) -> Context:
    folder.status()
    plant = folder.plant()
    either = _either_store(str(folder.path), influx_url, plant.name) if influx_url else None

    def status() -> dict[str, Any]:
        if folder.plant() is not plant:
            st.rerun()
        status = folder.status()
        if either and either.problem:
            status["health"]["problems"].append(
                f"{sentence(either.problem)} Until then, trends come from the data folder."
            )
        return status

    series = cast(SeriesStore, either) if either else folder.series()
    return Context(plant, status, series, folder.enter, may_write, short_tons, folder)


@lru_cache(maxsize=1)
def _either_store(data: str, influx_url: str, plant_name: str) -> Fallback:
    from twin.stores.influx import InfluxStore

    return Fallback(InfluxStore(influx_url, plant_name), DataFolder(data).series())


def _wait_for(data: str, error: InputError) -> None:
    draw(notice(f"There is nothing to show yet. {error}. This page then opens by itself."))

    @st.fragment(run_every=2)
    def look_again() -> None:
        try:
            DataFolder(data).status()
        except InputError:
            return
        if st.session_state.pop("was_empty", False):
            st.rerun()

    st.session_state["was_empty"] = False
    look_again()
    st.session_state["was_empty"] = True
