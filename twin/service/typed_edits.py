"""An amendment or a mass, as it is typed in a command."""

from collections.abc import Iterable

from twin.core.book import NET, Lot, lots_of
from twin.core.entries import Entry
from twin.core.errors import InputError, unknown
from twin.core.measures import in_metric
from twin.core.readings import BOOKED, CLASS_JOIN, OTHER, SHIPMENT, TICKET, class_of
from twin.service.edits import AMENDABLE
from twin.service.stock import Stock, lot_of, shipment_of
from twin.stores.folder import DataFolder


def changed(folder: DataFolder, entry: Entry, typed: Iterable[str]) -> Entry:
    """An entry with some ``KEY=VALUE`` changed. An empty value takes a material or the bale out."""
    plant = folder.plant()
    keys = {
        "audit": ["product", "bale", "load", "other", *plant.materials],
        "stop_reason": ["reason"],
        TICKET: ["supplier", "number", "kg"],
        SHIPMENT: ["buyer", "number", "add", "remove", "kg"],
    }
    known = keys.get(entry.kind, ["kg"])
    for pair in typed if entry.kind in AMENDABLE else ():
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or not set(key.split(CLASS_JOIN)) <= set(known):
            raise InputError(unknown("key", key, known) if equals else f"{pair!r} is not KEY=VALUE")
        if key in ("supplier", "buyer") and entry.kind in BOOKED:
            entry = entry._replace(source=text)
        elif key == ("number" if entry.kind in BOOKED else "load"):
            entry = entry._replace(ref=text or None)
        elif entry.kind == TICKET:
            entry = entry._replace(value={NET: kilograms(key, text)})
        elif entry.kind == SHIPMENT:
            entry = _reloaded(folder, entry, key, text)
        elif isinstance(entry.value, dict) and key not in ("product", "bale"):
            key = (
                OTHER
                if key == "other" and key not in plant.materials
                else class_of(key.split(CLASS_JOIN))
            )
            sorted_kg = {name: kg for name, kg in entry.value.items() if name != key}
            entry = entry._replace(value=sorted_kg | ({key: kilograms(key, text)} if text else {}))
        elif key == "bale":
            entry = entry._replace(ref=Stock(folder).find(text, entry.source).id if text else None)
        elif key == "product":
            entry = entry._replace(source=text)
        else:
            entry = entry._replace(value=kilograms(key, text) if key == "kg" else text)
    return entry


def _reloaded(folder: DataFolder, entry: Entry, key: str, text: str) -> Entry:
    """A shipment with a bale more or less, or with another mass of its one loose product."""
    lots = list(lots_of(entry.value))
    if key == "kg":
        if len(lots) > 1 or lots[0].bale:
            raise InputError("kg: this mass is the sum of the bales; add or remove a bale")
        lots = [Lot(lots[0].product, "", kilograms(key, text))]
    elif key == "add":
        lots.append(lot_of(Stock(folder).find(text, None, entry.ts)))
    else:
        ids = [lot.bale for lot in lots]
        bale = text if text in ids else Stock(folder).find(text, None, entry.ts).lasting_id
        if bale not in ids:
            raise InputError(f"remove: bale {bale} is not in this shipment")
        del lots[ids.index(bale)]
    return entry._replace(value=shipment_of(entry.ts, entry.source, lots, entry.ref).value)


def kilograms(key: str, text: str) -> float:
    """A plain number is in kilograms. Others name their unit, as in ``11 lb``."""
    kg = in_metric(f"{text} kg" if text[-1:].isdigit() else text, "mass_kg")
    if isinstance(kg, str):
        raise InputError(f"{key}: {text[:40]!r} is not a mass; write 5.2 or '11 lb'")
    return float(kg)
