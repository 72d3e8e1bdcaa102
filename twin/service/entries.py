"""A data folder's entries as people see them: as amended, and with what became of each."""

import math
from typing import Literal, NamedTuple

from twin.core.entries import APPROVAL, BY_MQTT, Entry, as_amended, withdrawals
from twin.core.errors import InputError
from twin.stores.book import resolve
from twin.stores.entry_list import EntryList
from twin.stores.folder import DataFolder
from twin.stores.renamed import under_ids_of

EntryState = Literal["used", "waiting", "held", "withdrawn", "replaced"]

_SHORTEST_ID = 4


class ListedEntry(NamedTuple):
    entry: Entry
    state: EntryState
    why: str = ""
    """Why it waits or is held, or who withdrew it."""
    is_amended: bool = False


def listed(folder: DataFolder, is_quick: bool = False) -> list[ListedEntry]:
    """All entries, in the order in which they came. A bale's weight is among them once held."""
    own_list = EntryList(folder, is_quick)
    journalled = own_list.with_waiting(folder.inbox.waiting())
    entries = {key: each.entry for key, each in journalled.items()}
    withdrawn = withdrawals(entries.values())
    approved = {e.target for e in entries.values() if e.kind == APPROVAL and e.id not in withdrawn}
    _, replaced, refused = resolve(journalled.values())

    held = {}
    for row in under_ids_of(folder.plant(), folder.series()).read("held").to_dict("records"):
        held[key := row["source"]] = row["why"]
        bale = row["bale"] if isinstance(row.get("bale"), str) else None
        weight = Entry(
            key, row["kind"], row["about"], row["ts"], BY_MQTT, None, row["mass_kg"], bale
        )
        entries.setdefault(key, weight)
    for edit in list(entries.values()):  # A decision on a weight repeats what the scale said.
        if edit.target and edit.target not in entries:
            weight = edit._replace(id=edit.target, kind="bale_kg", by=BY_MQTT, made_ts=None)
            entries[edit.target] = weight._replace(target=None)
    amended, status = as_amended(list(entries.values()), withdrawn), folder.status()
    newest_ts = (status["newest_ts"] or -math.inf) if status["health"]["running"] else math.inf

    def described(entry: Entry) -> ListedEntry:
        own = journalled.get(entry.id)
        if new := amended.get(entry.id):
            entry = new
        state: EntryState = "used"
        why = ""
        if by := withdrawn.get(entry.id) or withdrawn.get((own and own.import_id) or ""):
            state, why = "withdrawn", f"by {by.by}" + " with its import" * (by.target != entry.id)
        elif entry.id in held and not (new or entry.id in approved):
            state, why = "held", held[entry.id]
        elif entry.id in replaced:
            state, why = "replaced", f"by entry {replaced[entry.id]}, which has the same number"
        elif entry.id in refused:
            state, why = "held", refused[entry.id]
        elif own_list.is_booked(entry):
            pass
        elif own and own.position < 0:
            state, why = "waiting", "the twin has not taken it yet"
        elif own and own.import_id is not None and entry.ts > newest_ts:
            state, why = "waiting", "the readings have not reached its time"
        return ListedEntry(entry, state, why, bool(new))

    return [described(entry) for entry in entries.values()]


def find(folder: DataFolder, key: str) -> ListedEntry:
    """The entry whose id is ``key``, or begins so."""
    typed = key.strip().lower()
    found = [each for each in listed(folder) if each.entry.id.startswith(typed)]
    if len(found) == 1 and len(typed) >= _SHORTEST_ID:
        return found[0]
    problem = "give more characters of the id" if found else "no entry has this id"
    raise InputError(f"{key[:80]!r}: {problem}; `twin entries --data {folder.path}` lists them")
