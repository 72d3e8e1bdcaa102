"""A visitor's list of changes and last run, which outlast a reload of the page."""

import secrets
import threading

import streamlit as st

from twin.whatif.scenario import Scenario

from .browser import set_query

SCENARIO, JOB, ASKED = "whatif-scenario", "whatif-job", "whatif-asked"
PERIOD, OPENED, HOURS, RUNS = "whatif-period", "whatif-opened", "whatif-hours", "whatif-runs"
UPLOADS = "whatif-uploads"

_EARLIER, _TOKEN = "whatif-earlier", "whatif-token"
_KEPT = SCENARIO, JOB, ASKED, PERIOD, OPENED, HOURS, RUNS, UPLOADS, _EARLIER
_MOST_DRAFTS, _MOST_STEPS = 100, 50

_drafts: dict[str, dict[str, object]] = {}
_lock = threading.Lock()


def scenario() -> Scenario:
    return st.session_state.get(SCENARIO) or Scenario()


def earlier() -> tuple[Scenario, ...]:
    return st.session_state.get(_EARLIER, ())


def keep(new: Scenario) -> None:
    if new != scenario():
        steps = (*earlier(), scenario())[-_MOST_STEPS:]
        st.session_state.update({SCENARIO: new, _EARLIER: steps})


def undo() -> None:
    if steps := earlier():
        st.session_state.update({SCENARIO: steps[-1], _EARLIER: steps[:-1]})


def resume() -> None:
    """A new session gets a copy of the draft that its address names, so no two share one."""
    if _TOKEN not in st.session_state:
        st.session_state.update(_drafts.get(st.query_params.get("draft", ""), {}))
        st.session_state[_TOKEN] = secrets.token_urlsafe(9)


def remember() -> None:
    state, token = st.session_state, st.session_state[_TOKEN]
    if SCENARIO not in state and JOB not in state:
        return
    kept = {key: state[key] for key in _KEPT if key in state}
    with _lock:
        _drafts.pop(token, None)
        _drafts[token] = kept
        if len(_drafts) > _MOST_DRAFTS:
            del _drafts[next(iter(_drafts))]
    set_query(f"draft={token}")
