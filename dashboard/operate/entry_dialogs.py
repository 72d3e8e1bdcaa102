"""The dialogs of the Entries page: one entry with what can be done to it, and a bale's weight."""

from collections.abc import Callable, Iterable
from functools import partial

import streamlit as st

from twin.core.book import MAX_NAME, NET, lots_of
from twin.core.entries import BALE_WEIGHT, Entry
from twin.core.errors import InputError
from twin.core.readings import BOOKED, SHIPMENT, TICKET, Reading
from twin.core.roles import Role
from twin.model.plausibility import doubt
from twin.queries.entries import listing
from twin.render import entries as words
from twin.render import trade
from twin.render.formatter import Formatter, sentence
from twin.render.markup import div
from twin.render.quality import bale_name, bale_name_by_id
from twin.service import edits
from twin.service.entries import ListedEntry
from twin.service.stock import Stock, lot_of
from twin.stores.folder import DataFolder

from ..common.forms import Form, Proposal
from ..common.parts import distinct, draw, pick
from . import audit_form
from .frame import Frame

BALE = "bale"
"""The subject of the dialog for a bale's weight. Any other is an entry's id."""


def show(frame: Frame, folder: DataFolder, subject: str) -> None:
    title = "Correct a bale's weight" if subject == BALE else f"Entry {subject}"

    @st.dialog(title, width="medium", on_dismiss=Form("correction").close)
    def dialog() -> None:
        own = _Dialog(frame, folder)
        with st.form(own.form.key("form"), border=False, enter_to_submit=False):
            own.bale() if subject == BALE else own.entry(subject)

    dialog()


class _Dialog:
    def __init__(self, frame: Frame, folder: DataFolder) -> None:
        self.form, self._frame, self._folder = Form("correction"), frame, folder
        self._fmt = Formatter(frame.context.plant, frame.fmt.short_tons)

    def bale(self) -> None:
        fmt, folder = self._fmt, self._folder
        hint = "As the Quality page lists it: the product, and the number"
        typed = st.text_input("Bale", "", 80, self.form.key("bale"), placeholder=hint).strip()
        true_kg = audit_form.weight_field(self.form, fmt, f"True weight, in {fmt.kilo}", None)
        draw(div("small", "If the scale's weight is withdrawn, the twin estimates the mass."))

        def propose(is_withdrawn: bool) -> Proposal:
            if not typed or (true_kg is None and not is_withdrawn):
                raise InputError("name the bale" + ", and give its weight" * (not is_withdrawn))
            bale, kg = Stock(folder).find(typed), None if is_withdrawn else true_kg
            earlier = (each.entry for each in listing(folder).newest_first)
            is_corrected = any(e.kind == BALE_WEIGHT and e.ref == bale.id for e in earlier)
            if is_corrected and folder.status().get("correction"):  # Its weight may be changing.
                raise InputError("the twin is correcting its figures; try again when that is done")
            now = "is withdrawn" if kg is None else f"is now {fmt.weight(kg)}"
            said = f"the weight of {bale_name(fmt.plant, bale)}, {fmt.weight(bale.mass_kg)}, {now}"
            odd = doubt(fmt.plant, Reading(bale.ts, bale.product, "bale_kg", kg), None)
            make = partial(edits.bale_weight, folder, bale, kg)
            return self._proposal(Role.OPERATOR, make, said, [odd])

        labels = {"Save the weight": False, "Withdraw the scale's weight": True}
        self.form.buttons({label: partial(propose, does) for label, does in labels.items()})

    def entry(self, key: str) -> None:
        fmt, everything = self._fmt, listing(self._folder)
        if not (listed := everything.by_id.get(key)):
            draw(div("calm", "This entry is no longer listed."))
            self._only_close()
            return
        entry, role = listed.entry, everything.role_for(listed.entry)
        what = words.what_in_full(fmt, entry, everything.origin(entry))
        about = f"{words.kind_name(entry)}, {words.when(fmt, entry.ts)}: {what}"
        fate = sentence(f"By {entry.by}; {words.fate(listed)}")
        draw(div("about", about), div("notice" if listed.state == "held" else "small", fate))
        undone = everything.withdrawal_of(entry)
        may_change = self._frame.context.visitor.role.includes(role)
        if not may_change or (listed.state == "withdrawn" and not undone):
            why = "To restore this entry, undo the withdrawal of its import."
            why = why if may_change else f"Only an {role} can change this entry."
            draw(div("", words.amounts(fmt, entry)), div("small", why))
            self._only_close()
            return

        def decision(
            make: Callable[[DataFolder, ListedEntry, str], Entry], target: ListedEntry, done: str
        ) -> Callable[[], Proposal]:
            made = partial(make, self._folder, target)
            return partial(self._proposal, role, made, f"entry {key} is {done} ({about})")

        if undone:
            draw(div("", words.amounts(fmt, entry)))
            self.form.buttons({"Undo the withdrawal": decision(edits.withdrawal, undone, "back")})
            return
        buttons: dict[str, Callable[[], Proposal]] = {}
        if entry.kind in edits.AMENDABLE:
            buttons["Save the amendment"] = partial(self._amendment, listed, self._fields(entry))
        if listed.state == "held" and entry.kind not in BOOKED:
            buttons["Approve unchanged"] = decision(edits.approval, listed, "approved")
        self.form.buttons(buttons | {"Withdraw": decision(edits.withdrawal, listed, "withdrawn")})

    def _only_close(self) -> None:
        if st.form_submit_button("Close"):
            self.form.close()
            st.rerun()

    def _fields(self, entry: Entry) -> Entry:
        """The entry as it is typed."""
        form, fmt, plant, old = self.form, self._fmt, self._fmt.plant, entry.value
        if entry.kind == "stop_reason":
            reason = st.text_input("Reason", str(old), key=form.key("reason"), max_chars=200)
            return entry._replace(value=reason.strip())
        if entry.kind in (TICKET, SHIPMENT):
            return self._load_fields(entry)
        if not isinstance(old, dict):
            kg = audit_form.weight_field(form, fmt, f"Weight, in {fmt.kilo}", float(old or 0))
            return entry._replace(value=kg)
        with st.container(key="amounts"):
            with st.container(horizontal=True):
                sources = dict.fromkeys([entry.source, *plant.products, *plant.infeeds])
                source = pick(
                    "Sample of", sources, partial(words.source_name, plant), key=form.key("source")
                )
                is_of_feed = entry.source in plant.infeeds
                bale = (audit_form.load_field if is_of_feed else audit_form.bale_field)(
                    form, entry.ref or ""
                )
            draw(div("small", f"In {fmt.kilo}. For another time, withdraw it and enter it again."))
            keys = dict.fromkeys([*old, *audit_form.material_keys(plant, entry.source)])
            classes = [(plant.material_label(key), key) for key in keys]
            sorted_kg = audit_form.amounts(form, fmt, classes, old, columns=4)
        return entry._replace(source=source, value=sorted_kg, ref=bale or None)

    def _load_fields(self, entry: Entry) -> Entry:
        form, fmt, row = self.form, self._fmt, st.container(horizontal=True)
        whose = "Supplier" if entry.kind == TICKET else "Buyer"
        source = row.text_input(whose, entry.source, MAX_NAME, form.key("source")).strip()
        number = row.text_input("Number", entry.ref or "", MAX_NAME, form.key("number")).strip()
        old = entry.value if isinstance(entry.value, dict) else {}
        lots, value = lots_of(old), dict[str, float]()
        if bales := {lot.bale: lot for lot in lots if lot.bale}:
            stock = Stock(self._folder)
            products = {lot.product for lot in lots} & stock.plant.products.keys()
            options = bales | {
                b.lasting_id: lot_of(b) for own in products for b in stock.bales(own)
            }
            made = {b.lasting_id: b for own in products for b in stock.made(own)}

            def name(key: str) -> str:
                if key not in made:
                    return bale_name_by_id(fmt.plant, options[key].product, key)
                whose = f"{fmt.plant.label(made[key].product)} " * (len(products) > 1)
                return whose + trade.bale_choice(fmt, made[key])

            names = distinct(options, name)
            chosen = st.multiselect(
                "Bales", names, list(bales), names.__getitem__, form.key("bales")
            )
            value = {f"{options[key].product}/{key}": options[key].mass_kg for key in chosen}
        for key in (key for key in old if key == NET or key.endswith("/")):
            label = f"{'Net' if key == NET else fmt.plant.label(key[:-1])}, in {fmt.kilo}"
            value[key] = audit_form.weight_field(form, fmt, label, old[key], key) or 0.0
        return entry._replace(source=source, value=value, ref=number or None)

    def _amendment(self, listed: ListedEntry, new: Entry) -> Proposal:
        old, context = listed.entry, self._frame.context
        if new.value == "":
            raise InputError("give the reason, or withdraw the entry")
        is_of_bale = new.kind == "audit" and new.source not in context.plant.infeeds
        if is_of_bale and (new.source, new.ref) != (old.source, old.ref):
            bale = audit_form.named_bale(context, new.source, new.ref or "")
            new = new._replace(ref=bale.id if bale else None)
        doubts = [doubt(context.plant, new.reading(), None)]
        if listed.state == "held" and new.kind == "audit":  # An amendment approves its time too.
            doubts.append(
                audit_form.odd_time(self._fmt, new.reading(), self._frame.view().now["ts"])
            )

        def make(by: str) -> Entry:
            return edits.amendment(self._folder, listed, by, new.source, new.value, new.ref)

        said = f"entry {old.id} now says: {words.what(self._fmt, new)}"
        return self._proposal(Role.OPERATOR, make, said, doubts)

    def _proposal(
        self,
        role: Role,
        make: Callable[[str], Entry],
        said: str,
        doubts: Iterable[str | None] = (),
    ) -> Proposal:
        return Proposal(partial(self._frame.save, make, said, role), list(filter(None, doubts)))
