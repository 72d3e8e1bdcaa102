"""What weighbridges call things, and a ticket that comes as one JSON object."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterable
from contextlib import suppress
from datetime import tzinfo

from pydantic_core import from_json

from twin.core.book import Ticket, booking_problem
from twin.core.measures import DAY_S, POUND_KG, SHORT_TON_KG
from twin.core.readings import Reading, Rejected
from twin.feeds.files.input_table import folded, matches
from twin.feeds.numbers import UnreadableError, number_of
from twin.feeds.samples import MAX_PAYLOAD_BYTES
from twin.feeds.stamps import message_time
from twin.feeds.times import TimeError

# Of each tuple, an earlier pattern outranks a later one.
SUPPLIER = "supplier(name)?|lieferant|anlieferer|fournisseur|proveedor|fornitore|leverancier"
CUSTOMER = "(customer|client|account|company)(name)?|kunde|klant"
BUYER = "buyer(name)?|consignee|soldto|shipto|abnehmer|acheteur"
SHIPMENT = "(shipment|consignment|bol|billoflading|deliverynote)(id|no|nr|number)?"
SENDERS = (
    SUPPLIER,
    CUSTOMER,
    "municipality|council|authority|district|origin|source|generator|producer",
    "(supplier|customer)(id|code|no)",
    "hauler|haulier|carrier",
)
NUMBER = "(weigh(bridge)?)?(ticket|docket|transaction|wiegeschein)(id|no|nr|num|number|nummer)?"
TIMES = (
    "(arrival|entry|in|gross)(date)?time|(date)?timein|arriv(ed|al)(at)?",
    "(load|ticket|delivery|weigh(ed|ing)?|ship(ment|ped|ping)?|local)?"
    "(ts|timestamp|datetime|dateandtime|time)(utc|local)?|(weighed|shipped)(at)?"
    "|zeitstempel|datum(uhr)?zeit|(uhr)?zeit|heure|hora|tijd",
    "(date)?timeout",
)
DATE = "(report|ticket|delivery|arrival|load|ship(ment|ped|ping)?)?date(in)?|day|datum|fecha|data"
_MASS = "(weight|wt|wgt|mass|gewicht|amount|quantity|qty)"
NET = f"nett?o?{_MASS}?|{_MASS}net|(poids|peso)nett?o?|load{_MASS}"
WEIGHT = f"{_MASS}?|tonnage"
GROSS, TARE = f"(gross|brutto|brut){_MASS}?", f"tar[ea]{_MASS}?"
DIRECTION = "direction|inout|inboundoutbound|movement|richtung"
OUTBOUND = "out(bound|going|ward)?|o|ausgang|shipment|sale|dispatch"

KG = {"kg": 1.0, "t": 1000.0, "lb": POUND_KG, "short_ton": SHORT_TON_KG}
_UNITS = {
    "kg": "kgs?|kilos?|kilograms?",
    "t": "t|te|mt|tonnes?|tonnen|metric tons?",
    "lb": "lbs?|pounds?",
    "short_ton": "st|(short|us) tons?",
    "ton": "tons?|tn",
}
_ENDING = re.compile(
    "(.*?) ?(?:in )?\\b(?:" + "|".join(f"(?P<{k}>{v})" for k, v in _UNITS.items()) + ")"
)


def split_mass(text: str) -> tuple[str, str]:
    """A heading without its unit of mass, and that unit. A bare ``ton`` may be of either kind.

    >>> split_mass("Net (lb)"), split_mass("netKg"), split_mass("Net")
    (('net', 'lb'), ('net', 'kg'), ('net', ''))
    """
    if found := _ENDING.fullmatch(words := folded(text)):
        return found[1].replace(" ", ""), next(key for key in _UNITS if found[key])
    return words.replace(" ", ""), ""


def mass_place(names: Iterable[str], *patterns: str) -> int | None:
    """The first name that is a mass of this kind."""
    parts = list(map(split_mass, names))
    found = (
        place
        for pattern in patterns
        for place, (stem, unit) in enumerate(parts)
        if (stem or unit) and re.fullmatch(pattern, stem)
    )
    return next(found, None)


def tidy(name: object) -> str:
    """One line of text."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(name)).split())


def tickets_in(
    payload: bytes, topic: str, zone: tzinfo, arrival_ts: float | None
) -> list[Reading | Rejected]:
    """A message holds one ticket, or a list of them."""
    message = None
    with suppress(ValueError):
        message = (
            from_json(payload.removeprefix(BOM_UTF8)) if len(payload) <= MAX_PAYLOAD_BYTES else None
        )
    each = message if isinstance(message, list) else [message]
    return [ticket_of(one, topic, zone, arrival_ts) for one in each]


def ticket_of(
    message: object, place: str, zone: tzinfo, arrival_ts: float | None
) -> Reading | Rejected:
    """Its keys are those of a file's headings. They may stand under ``value``."""
    fields = dict(message) if isinstance(message, dict) else {}
    fields |= inner if isinstance(inner := fields.get("value"), dict) else {}
    fields = {key: value for key, value in fields.items() if type(value) in (str, int, float)}

    def value(*patterns: str) -> object:
        return next((fields[k] for pattern in patterns for k in fields if matches(pattern, k)), "")

    try:
        at = mass_place(fields, NET, WEIGHT)
        key = "" if at is None else list(fields)[at]
        if (
            unit := split_mass(key)[1] or split_mass(str(value("unit|uom")))[1]
        ) not in KG or not key:
            example = '{"supplier": "North", "net_kg": 6850, "ticket": "100231"}'
            raise UnreadableError(
                "bad ticket", f"it needs a net mass with its unit, as in {example}"
            )
        if matches(OUTBOUND, str(value(DIRECTION))):
            raise UnreadableError("bad ticket", "the load is outbound; enter it as a shipment")
        ts = _ticket_time(value(*TIMES), value(DATE), zone, arrival_ts)
        supplier, number = tidy(value(*SENDERS)), tidy(value(NUMBER))
        ticket = Ticket(ts, supplier, number_of(fields[key]) * KG[unit], number or None).reading()
        if problem := booking_problem(ticket):
            raise UnreadableError("bad ticket", problem)
    except UnreadableError as error:
        return error.rejected(place)
    except TimeError as error:
        return Rejected("bad time", f"{place}: {error}")
    return ticket


def _ticket_time(time: object, date: object, zone: tzinfo, arrival_ts: float | None) -> float:
    """A date alone means 12:00, as in a file, unless the message has arrived on that day."""
    if date and not time:
        with suppress(TimeError):  # A key such as "data" may hold something else.
            is_whole = ":" in str(date)
            ts = message_time(date if is_whole else f"{date} 12:00", zone, arrival_ts or 0.0)
            if is_whole or not arrival_ts or abs(arrival_ts - ts) > DAY_S / 2:
                return ts
    if arrival_ts and not time:
        return arrival_ts
    is_clock = date and re.match(r"\d\d?:", str(time))
    return message_time(f"{date} {time}" if is_clock else time, zone, arrival_ts or 0.0)
