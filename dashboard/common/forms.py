"""Forms that save something: each asks about what is doubtful, saves once, and says what it did."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from twin.core.errors import InputError
from twin.render.formatter import sentence
from twin.render.markup import div

from .parts import draw, plain, sign


class Proposal(NamedTuple):
    """What a button would save."""

    save: Callable[[], str]
    """Returns the confirmation."""
    doubts: Sequence[str] = ()
    """The user must confirm these first."""


@dataclass
class _Memory:
    """Streamlit may end a run at any use of its session state, but not while this is changed."""

    serial: int = 0
    presses: int = 0
    confirmation: str = ""
    refusal: str = ""
    question: tuple[str, str] | None = None
    """The button that led to it, and its words."""
    subject: str | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


def turn_to(page: str) -> None:
    """A page's forms are empty when it is opened again, so their answers go too."""
    if st.session_state.get("page") != page:
        st.session_state.update(page=page, forms={})


def _in_view(form: str, press: int) -> DeltaGenerator:
    """A place for the answer to a press. It may lie below the screen's edge, so it scrolls up."""
    name = f"answer-{form}-{press}"
    scroll = f'document.querySelector(".st-key-{name}")?.scrollIntoView({{block: "nearest"}})'
    place = st.container(key=name)
    place.html(f"<script>setTimeout(() => {scroll}, 600)</script>", unsafe_allow_javascript=True)
    return place


class Form:
    """Once it has saved, its widgets get new keys. That empties them, and voids a second click."""

    def __init__(self, name: str) -> None:
        self._memory: _Memory = st.session_state["forms"].setdefault(name, _Memory())
        self._name, self._serial = name, self._memory.serial

    def key(self, widget: str) -> str:
        return f"{self._name} {self._serial} {widget}"

    @property
    def subject(self) -> str | None:
        """What a form in a dialog is open for. Saving closes it."""
        return self._memory.subject

    def open(self, subject: str) -> None:
        self._forget_answers()
        self._memory.serial, self._memory.subject = self._memory.serial + 1, subject

    def close(self) -> None:
        self._memory.subject = None

    def buttons(self, proposals: Mapping[str, Callable[[], Proposal]]) -> None:
        """The end of an ``st.form``. A proposal, or saving it, may raise ``InputError``."""
        memory, asked = self._memory, self._memory.question
        row, pressed = st.container(horizontal=True, key=f"saving {self.key('buttons')}"), None
        for number, label in enumerate(proposals):
            key = self.key(label)
            if row.form_submit_button(label, key=key, type="secondary" if number else "primary"):
                pressed = label
        if pressed:
            self._submit(pressed, proposals[pressed], None)
        elif asked and asked[0] in proposals and st.session_state.get(self._yes_key()):
            self._submit(asked[0], proposals[asked[0]], asked[1])
        if memory.serial != self._serial:
            st.rerun()
        if memory.refusal:
            with _in_view(self._name, memory.presses):
                st.error(plain(memory.refusal))
        if memory.question:
            with _in_view(self._name, memory.presses):
                draw(div("notice question", sign("warning"), memory.question[1], role="alert"))
                st.form_submit_button("Yes, it is right", key=self._yes_key())

    def confirmation(self) -> None:
        if said := self._memory.confirmation:
            with _in_view(self._name, self._memory.presses):
                draw(div("notice saved", said, role="status"))

    def _yes_key(self) -> str:
        """So that a double click does not also answer the next question."""
        return self.key(f"yes {self._memory.presses}")

    def _submit(self, label: str, propose: Callable[[], Proposal], confirmed: str | None) -> None:
        """What was changed after a question is checked like anything new."""
        memory = self._memory
        with memory.lock:
            if memory.serial != self._serial:
                return
            memory.presses += 1
            try:
                save, doubts = propose()
                question = " ".join([*map(sentence, doubts), "Nothing is saved yet. Is it right?"])
                said = save() if not doubts or question == confirmed else None
            except InputError as error:
                self._forget_answers()
                memory.refusal = sentence(str(error))
                return
            self._forget_answers()
            if said is None:
                memory.question = label, question
            else:
                memory.serial, memory.confirmation, memory.subject = memory.serial + 1, said, None

    def _forget_answers(self) -> None:
        self._memory.confirmation, self._memory.refusal, self._memory.question = "", "", None
