"""Bring an answer into view, since it may lie beyond the screen's edge."""

import streamlit as st


def into_view(name: str, occasion: object) -> None:
    """The element with ``data-answer`` of this name. It scrolls once for each occasion."""
    found = f'document.querySelector("[data-answer={name}]")'
    scroll = f'setTimeout(() => {found}?.scrollIntoView({{block: "nearest"}}), 600)'
    place = st.container(key=f"whatif-scroll-{name}")
    place.html(f"<script>{scroll} // {occasion}</script>", unsafe_allow_javascript=True)
