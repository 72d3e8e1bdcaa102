"""Saved what-ifs on the page: save, open, rename and delete."""

from collections.abc import Callable, Iterator
from functools import partial

import streamlit as st

from twin.core.roles import Role
from twin.render.formatter import Formatter
from twin.render.markup import Part, div
from twin.stores.folder import DataFolder
from twin.whatif import saved
from twin.whatif.question import AskedPeriod
from twin.whatif.saved import SavedWhatIf
from twin.whatif.scenario import Scenario
from twin.whatif.wording import listed_changes

from ..common import login
from ..common.forms import Form, Proposal
from ..common.parts import draw, notice
from . import draft

_FORM = "whatif"
_SAVE, _RENAME, _DELETE, _SUBJECT = "Save", "Rename", "Delete", "whatif-subject"
"""The form is about a saved what-if, or about the list as it was saved."""


def begin_saving() -> None:
    Form(_FORM).open(_SAVE)
    st.session_state[_SUBJECT] = None


def saving(fmt: Formatter, period: AskedPeriod, verdict: Callable[[], str | None]) -> None:
    """The form that saves the listed changes, while it is open."""

    def propose() -> Proposal:
        new = saved.stamped(draft.scenario(), title, period, verdict(), by=_author())
        earlier = saved.titled(period.folder, title)

        def save() -> str:
            saved.save_scenario(period.folder, new, earlier)
            named = draft.scenario().changed(title=new.title)
            st.session_state.update({draft.SCENARIO: named, _SUBJECT: named})
            lacking = "" if verdict() else " It has no result, because these changes were not run."
            return f"Saved as \u201c{new.title}\u201d.{lacking}"

        if not earlier:
            return Proposal(save)
        changes = listed_changes(fmt, earlier.scenario or Scenario())
        about = "; ".join(filter(None, [*(each.words for each in changes), _stamp(fmt, earlier)]))
        return Proposal(
            save, [f"this replaces \u201c{earlier.title}\u201d{about and f' ({about})'}"]
        )

    if (form := Form(_FORM)).subject == _SAVE:
        with st.form(form.key("save"), border=False):
            title = st.text_input("Name", draft.scenario().title or "", 120, form.key("name"))
            form.buttons({"Save it": propose})
        st.button("Do not save", on_click=form.close, type="tertiary")
    elif st.session_state.get(_SUBJECT) == draft.scenario():
        form.confirmation()


def _author() -> str | None:
    """Raises ``InputError`` unless the visitor is an engineer now."""
    return login.require(Role.ENGINEER).name or None


def _stamp(fmt: Formatter, each: SavedWhatIf) -> str:
    if not (kept := each.scenario and each.scenario.saved):
        return ""
    return f"saved on {fmt.moment(kept.on.timestamp())}" + (f" by {kept.by}" if kept.by else "")


def listing(
    fmt: Formatter, period: AskedPeriod, may_save: bool, opened: Callable[[Scenario], None]
) -> None:
    folder, form = period.folder, Form(_FORM)
    own = saved.saved_what_ifs(folder)
    examples = saved.saved_what_ifs(folder, examples=True)
    fitting = [each for each in examples if each.scenario and period.knows_all_of(each.scenario)]

    subject = st.session_state.get(_SUBJECT)
    subject = subject if isinstance(subject, SavedWhatIf) else None

    def ask(verb: str, each: SavedWhatIf) -> None:
        st.session_state[_SUBJECT] = each  # As it was shown: someone may save over it meanwhile.
        form.open(verb)

    with st.expander("Saved what-ifs and examples"), st.container(key="whatif-library"):
        with st.container():
            if subject:
                form.confirmation()
        if not own:
            draw(div("small", "None is saved yet."))
        for each in (*own, *fitting):
            is_own, name = each in own, each.path.name
            with st.container(key=f"whatif-card {is_own} {name}", gap="xsmall"):
                draw(_card(fmt, each) if is_own else div("label", f"Example: {each.title}"))
                row = st.container(horizontal=True)
                if each.scenario:
                    row.button("Open", f"open {is_own} {name}", None, opened, (each.scenario,))
                for verb in (_RENAME, _DELETE) if may_save and is_own else ():
                    if each.scenario or verb == _DELETE:
                        row.button(verb, f"{verb} {name}", None, ask, (verb, each))
                if may_save and form.subject and subject and subject.path == each.path:
                    _managing(form, folder, subject)


def _card(fmt: Formatter, each: SavedWhatIf) -> Iterator[Part]:
    yield div("label", each.title)
    if not each.scenario:
        yield notice(f"It cannot be read. {each.problem}")
    elif kept := each.scenario.saved:
        period = fmt.period(kept.start.timestamp(), kept.end.timestamp())
        yield div("", fmt.worded(kept.verdict or "Saved without a result."))
        ahead = ", looking ahead" * kept.looks_ahead
        yield div("small", f"{period}{ahead}; {_stamp(fmt, each)}")


def _managing(form: Form, folder: DataFolder, each: SavedWhatIf) -> None:
    def rename() -> str:
        _author()
        saved.rename(folder, each, title)
        return f"Renamed \u201c{each.title}\u201d."

    def delete() -> str:
        _author()
        saved.delete(folder, each)
        return f"Deleted \u201c{each.title}\u201d."

    with st.form(form.key("manage"), border=False):
        if form.subject == _RENAME:
            title = st.text_input("New name", each.title, 120, form.key("name"))
            form.buttons({"Rename it": partial(Proposal, rename)})
        else:
            draw(notice("Delete it for everyone? That cannot be undone."))
            form.buttons({"Delete it": partial(Proposal, delete)})
    st.button("Cancel", on_click=form.close, type="tertiary")
