"""A bale scale's list: a row for each bale, with its time, its product and its weight."""

import re
from collections.abc import Iterator
from itertools import islice

from twin.core.errors import InputError, unknown
from twin.core.readings import Reading, Rejected
from twin.feeds import tickets as names
from twin.feeds.files.cells import Row
from twin.feeds.files.input_table import InputTable, matches
from twin.feeds.files.lab_sheets import BALE, REMARK, STREAM, Laboratory
from twin.feeds.files.masses import Masses
from twin.feeds.files.stoplogs import is_stop_log
from twin.feeds.files.timecolumns import DATE_NAME, find_times, is_time_name
from twin.feeds.files.wide_export import has_values
from twin.feeds.numbers import UnreadableError
from twin.feeds.tag_values import may_be_a_class
from twin.feeds.tagmap import TagMap, plain_route
from twin.feeds.tickets import KG, mass_place
from twin.feeds.times import TimeError

_OWN_WEIGHT = "(bale|ballen)(net)?(weight|wt|mass|gewicht)"
_WEIGHTS = _OWN_WEIGHT, names.NET, names.WEIGHT
_OF_A_LOAD = names.SUPPLIER, names.CUSTOMER, names.BUYER, names.SHIPMENT, names.DIRECTION


def is_bale_list(table: InputTable, lab: Laboratory, tags: TagMap) -> bool:
    """Not if a weight may be that of a sample or of a load, or if the tag map reads the table."""
    header = table.header
    names_bales = table.column(BALE) is not None or mass_place(header, _OWN_WEIGHT) is not None
    if not names_bales or (weight := mass_place(header, *_WEIGHTS)) is None:
        return False
    if table.column(*_OF_A_LOAD) is not None or is_stop_log(table) or has_values(table, tags):
        return False
    others = [
        i
        for i, name in enumerate(header)
        if name and i != weight and not (is_time_name(name) or REMARK.fullmatch(name))
        if not matches("|".join((BALE, *STREAM)), name)
    ]
    return not any(map(lab.is_class, header)) and not any(
        may_be_a_class(header[i], row.cells[i].replace(",", "."))
        for row in islice(table.rows(), 50)
        for i in others
    )


def bale_weights(table: InputTable, lab: Laboratory) -> Iterator[Reading | Rejected]:
    """No time and no unit is guessed: a weight corrects the tonnes that were made until then."""
    plant, options = lab.plant, lab.options
    if not any(map(is_time_name, table.header)):
        raise InputError(
            f"{table.name}: is a list of bale weights without times; add the columns Date and "
            "Time, with the time at which each bale was weighed"
        )
    times, masses = find_times(table, plant.zone, options), Masses(table, options)
    stream, bale = table.column(*STREAM), table.column(BALE)
    weight = mass_place(table.header, *_WEIGHTS)
    sheet_product = options.unit or (lab.streams.get(table.sheet) if table.sheet else None)
    if stream is None and not sheet_product:
        raise InputError(
            f"{table.name}: is a list of bale weights that names no product; add a column "
            "Product, or give the product's id with --unit"
        )
    routes = {name: plain_route(plant, name, "bale_kg") for name in plant.products}

    def time_of(row: Row) -> float:
        stamp, cell = times.stamp(row), row.cells[times.column]
        # A workbook gives a date as its midnight.
        is_date = matches(DATE_NAME, table.header[times.column]) or re.fullmatch("[^:]{3,}", cell)
        if is_date and not stamp.clock_s and stamp.offset_s is None:
            raise TimeError("a bale's weight needs the time of day; add a column Time")
        return times.instant(stamp)

    def kg_of(row: Row) -> float:
        if not (mass := masses.read(row, weight)):
            raise UnreadableError("not a number", "the weight is missing, or is not a number")
        if (unit := mass[1] if mass[1] in KG else options.mass_unit) is None:
            raise InputError(
                f"{table.place(row.line)}: the weight's unit is not clear; give it in the heading, "
                f"as in Weight (kg), or with `twin import --mass-unit`: {', '.join(KG)}"
            )
        return mass[0] * KG[unit]

    for row in table.rows():
        place = table.place(row.line)
        try:
            if row.problem:
                raise UnreadableError("unreadable line", row.problem)
            text = sheet_product or "" if stream is None else row.cells[stream]
            if not (route := routes.get(lab.streams.get(text) or "")):
                raise UnreadableError("unknown product", unknown("product", text, routes))
            label = None if bale is None else row.cells[bale] or None
            item = route.read(route.key, time_of(row), kg_of(row), ref=label)
            yield item.at(place) if isinstance(item, Rejected) else item
        except UnreadableError as error:
            yield error.rejected(place)
        except TimeError as error:
            yield Rejected("bad time", f"{place}: {error}")
