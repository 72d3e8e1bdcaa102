"""A workbook to take to the plant: a sheet for each kind of measurement, with the plant's names."""

import io
from collections.abc import Sequence
from itertools import pairwise

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from twin.calibration.fitting import GUIDE
from twin.core.readings import FEED
from twin.model.plant import Plant
from twin.render.formatter import one_line

_SIEVES_MM = (0, 10, 20, 40, 80, 120, 200, 300, None)
_GUIDE = {
    "Samples": "A row for each sorted sample: kilograms of each material. Take two or three from "
    "every stream that you can reach, on a clean line in steady running. A stream is the feed, a "
    "product, a unit (its inflow) or UNIT.PORT. An empty cell counts as 0, unless its whole "
    "column is empty.",
    "Flows": "A belt scale's mean rate_tph, or the mass_t weighed over the whole campaign, or a "
    "ratio to the stream under relative_to. error_pct is one standard deviation. Name a material "
    "only if the flow is of that material alone.",
    "Limits": "What you know without sampling: the least and the most of a material that leaves "
    "by a port, from 0 to 1. A max_share of 0 closes the port to it.",
    "Sieves": "Kilograms of a material between two sieves. Change the sizes to those of yours.",
    "Trommel": "For each feed rate and size class, the kilograms that left by each port in the "
    "same time. residence_s is how long a marked large item took to pass, if you timed one.",
    "Optical": "A row for each trial, at several rates and mixes. Shares run from 0 to 1.",
    "Positions": "A row for each position of a splitter: each material's share to primary.",
    "Stops": "A row for each stop, with the date and time of its start and end. The type is down, "
    "clogged or planned.",
}


def blank_workbook(plant: Plant) -> bytes:
    book = Workbook()
    tables = _tables(plant)
    guide = [[name, _GUIDE[name]] for name in tables]
    intro = "Fill in what you measure, and leave the rest empty. Add rows as you need them."
    _fill(book.active, [[plant.title or plant.name, intro], *guide])
    book.active.title = GUIDE
    book.active.column_dimensions["B"].width = 100
    for row in book.active.iter_rows():
        for cell in row:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
    for name, rows in tables.items():
        _fill(book.create_sheet(name), rows)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _tables(plant: Plant) -> dict[str, list[Sequence[object]]]:
    def units(kind: str) -> list[str]:
        return [name for name, unit in plant.units.items() if unit.kind == kind]

    ends = [to for unit in plant.units.values() for to in unit.destinations]
    ports = [
        f"{name}.{port}"
        for name, unit in plant.units.items()
        for port, to in zip(unit.ports, unit.destinations, strict=True)
        if unit.sorts and (to not in plant.products or ends.count(to) > 1)
    ]
    streams, materials = [FEED, *plant.products, *ports], list(plant.materials)
    classes = list(pairwise(_SIEVES_MM))
    tables: dict[str, list[Sequence[object]]] = {
        "Samples": [
            ["stream", "sample", *(f"{material} (kg)" for material in materials)],
            *([stream, number] for stream in streams for number in (1, 2, 3)),
        ],
        "Flows": [
            ["stream", "rate_tph", "mass_t", "error_pct", "material", "ratio", "relative_to"],
            *([stream] for stream in streams),
        ],
        "Limits": [["stream", "material", "min_share", "max_share"]],
        "Sieves": [
            ["material", "sample", "lower_mm", "upper_mm", "mass_kg"],
            *([material, 1, *sizes] for material in materials for sizes in classes),
        ],
        "Trommel": [
            ["unit", "rate_tph", "lower_mm", "upper_mm", "under_kg", "over_kg", "residence_s"],
            *([unit, None, *sizes] for unit in units("trommel") for sizes in classes[:5] * 2),
        ],
        "Optical": [
            ["unit", "rate_tph", "target_share", "recovery", "purity"],
            *([u] for u in units("optical") if len(plant.units[u].ports) == 2 for _ in range(4)),
        ],
        "Positions": [
            ["unit", "position", *materials],
            *([unit] for unit in units("splitter") for _ in range(4)),
        ],
        "Stops": [["unit", "start", "end", "type", "reason"]],
    }
    return {name: rows for name, rows in tables.items() if rows[1:] or name in ("Limits", "Stops")}


def _fill(sheet: Worksheet, rows: list[Sequence[object]]) -> None:
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            if isinstance(value, str):
                text = one_line(value)
                cell = sheet.cell(number, column, text)
                cell.data_type = "s"  # A name that begins with = is no formula.
                cell.font = Font(bold=number == 1)
                width = sheet.column_dimensions[get_column_letter(column)]
                width.width = min(40, max(width.width, len(text) + 3))
            else:
                sheet.cell(number, column, value)
    sheet.freeze_panes = "B2"
