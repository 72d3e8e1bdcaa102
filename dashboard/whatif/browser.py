"""What the page asks of the browser itself. A script runs once, and again when its text changes."""

import streamlit as st


def into_view(name: str, occasion: object) -> None:
    """Scroll to the element with ``data-answer`` of this name, once for each occasion."""
    found = f'document.querySelector("[data-answer={name}]")'
    _run(
        name, f'setTimeout(() => {found}?.scrollIntoView({{block: "nearest"}}), 600) // {occasion}'
    )


def set_query(query: str) -> None:
    """``st.query_params`` would add a step to the history, which the Back button never passes."""
    _run("query", f'history.replaceState(history.state, "", "?{query}")')


def _run(name: str, script: str) -> None:
    place = st.container(key=f"whatif-script-{name}")
    place.html(f"<script>{script}</script>", unsafe_allow_javascript=True)
