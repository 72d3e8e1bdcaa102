"""The sign-in form, the cookie that keeps a login, and the check before each write."""

import hashlib
import re
from pathlib import Path

import streamlit as st

from twin.core.errors import InputError
from twin.core.roles import Role
from twin.render.formatter import sentence
from twin.stores.users import LONGEST_NAME

from .parts import draw, notice, plain
from .passwords import Door, Visitor, door_of, passwords

_WATCH_EVERY_S = 5
_COOKIE_S = 400 * 86_400  # The most that browsers allow. The server decides when a login ends.


def admit(folder: Path) -> Visitor | None:
    """Who this is, or ``None`` if the script may only ``ask``. The folder holds the users."""
    state = st.session_state
    state["door"] = door_of(folder)
    # Cookies ignore the port, so each folder has its own.
    cookie = f"twin_{hashlib.sha256(bytes(folder)).hexdigest()[:12]}"
    if "token" not in state:
        sent = str(st.context.cookies.get(cookie))
        state["token"] = sent if re.fullmatch("[0-9a-f]{64}", sent) else ""
    state["admitted"] = found = _visitor_or_problem()
    visitor = found if isinstance(found, Visitor) else None
    with st.container(key="unseen"):
        if visitor and state["token"]:
            _set_cookie(cookie, state["token"], _COOKIE_S)
        elif state.pop("signed out", False):
            _set_cookie(cookie, "", 0)
    return visitor


def watch() -> None:
    """Run the page again when the answer of ``admit`` changes.

    This must follow ``st.navigation``. A refresh that is asked for before that belongs to no page,
    and the browser then empties the page on show.
    """
    admitted = st.session_state["admitted"]

    @st.fragment(run_every=_WATCH_EVERY_S)
    def look() -> None:
        if _visitor_or_problem() != admitted:
            st.rerun()

    with st.container(key="unseen-watch"):
        look()


def require(role: Role) -> Visitor:
    """Call this just before each write: the page may be older than the end of its login."""
    if not (visitor := _visitor()):
        raise InputError("nothing was saved, because you are signed out; sign in again")
    if not visitor.role.includes(role):
        raise InputError(f"nothing was saved; sign in as an {role}")
    return visitor


def ask(title: str) -> None:
    with st.container(key="login"):
        st.subheader(title, anchor=False)
        try:
            has_users, has_shared = bool(_door().users.all()), bool(passwords())
            if not (has_users or has_shared):
                raise InputError("there are no users; add one with `twin users add`, then reload")
        except InputError as error:
            draw(notice(f"Nobody can sign in: {error}.", "alarm"))
        else:
            _form(has_users, has_shared)


def offer_sign_out() -> None:
    visitor = _visitor_or_problem()
    if isinstance(visitor, Visitor) and visitor.title:
        who = ", ".join(filter(None, [plain(visitor.name), visitor.title]))
        st.button(f"Sign out ({who})", on_click=_sign_out)


def _form(has_users: bool, has_shared: bool) -> None:
    with st.form("login", border=False):
        name, hint = "", "Empty for a shared password" if has_shared else None
        if has_users:
            name = st.text_input("Name", autocomplete="username", placeholder=hint)
        password = st.text_input("Password", type="password", autocomplete="current-password")
        is_wall = st.checkbox("Wall display: stay signed in, read-only")
        if st.form_submit_button("Sign in", type="primary", width="stretch"):
            try:
                if not (name.strip() or has_shared):
                    raise InputError("enter your name too")
                token = _door().sign_in(name[: 2 * LONGEST_NAME], password, is_wall)
            except InputError as error:
                st.error(sentence(str(error)))
            else:
                st.session_state["token"] = token
                st.rerun()


def _sign_out() -> None:
    door = _door()
    door.sign_out(st.session_state["token"])
    st.session_state.clear()
    st.session_state.update({"door": door, "token": "", "signed out": True})


def _door() -> Door:
    return st.session_state["door"]


def _visitor() -> Visitor | None:
    return _door().visitor(st.session_state["token"])


def _visitor_or_problem() -> Visitor | str | None:
    try:
        return _visitor()
    except InputError as error:
        return str(error)


def _set_cookie(name: str, token: str, age_s: int) -> None:
    """Streamlit reads the cookies that a page connects with, but has no call to set one."""
    cookie = f"{name}={token}; Max-Age={age_s}; Path=/; SameSite=Strict"
    secure = 'location.protocol == "https:" ? "; Secure" : ""'
    script = f'<script>document.cookie = "{cookie}" + ({secure})</script>'
    st.html(script, unsafe_allow_javascript=True)
