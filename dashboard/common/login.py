"""The login form."""

import streamlit as st

from .passwords import OPERATOR, passwords, role_of


def role() -> str | None:
    """This visitor's role, or ``None`` before a login. With no password set, all are operators."""
    return st.session_state.get("role") if passwords() else OPERATOR


def ask() -> None:
    with st.container(key="login"), st.form("login", clear_on_submit=True):
        st.subheader("Sign in", anchor=False)
        attempt = st.text_input("Password", type="password", autocomplete="current-password")
        if st.form_submit_button("Sign in", type="primary"):
            if found := role_of(attempt):
                st.session_state["role"] = found
                st.rerun()
            st.error("That password is wrong.")


def offer_sign_out() -> None:
    if "role" in st.session_state:
        st.button(f"Sign out ({st.session_state['role']})", on_click=st.session_state.clear)
