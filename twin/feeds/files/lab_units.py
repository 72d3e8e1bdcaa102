"""The units of a laboratory's sheet: in its cells, headings and titles, or in an audit tag."""

import re
from collections.abc import Callable
from typing import NamedTuple

from twin.feeds.files.cells import Row
from twin.feeds.files.input_table import InputTable
from twin.feeds.numbers import UnreadableError
from twin.model.plant import Plant
from twin.model.settings.tags import UNITS, Tag
from twin.model.signals import audit_tags

KG_PER_UNIT = UNITS["audit"]
SPELLINGS = {
    **{unit: unit for unit in (*KG_PER_UNIT, "%")},
    **dict.fromkeys(("kgs", "kilograms"), "kg"),
    **dict.fromkeys(("lbs", "pounds"), "lb"),
    **dict.fromkeys(("pct", "percent", "wt%", "wt %", "mass %"), "%"),
    "grams": "g",
}
_UNIT = "|".join(SPELLINGS)
_WITH_UNIT = re.compile(
    # PET (kg), PET in kg, PET_kg, PET% and 12kg. A bare G or T may be part of a name.
    rf"(.+?)(?: in)?(?:,? ?[(\[](?:in )?|[ _,/]+(?!(?-i:[GT])$)|(?<=\d)|(?=%))({_UNIT})\.?[)\]]?",
    re.IGNORECASE,
)
_IN_TITLE = re.compile(rf"(?:\bin |[(\[]|(?:^|: ?)(?=kg|lb))({_UNIT})(?![\w/-])", re.IGNORECASE)


class SortedAmount(NamedTuple):
    name: str
    number: float
    unit: str
    """Empty if neither its cell nor its column states one."""


def split_lab_unit(text: str) -> tuple[str, str]:
    """A heading or a cell without its unit of mass or its %, and that unit."""
    parts = _WITH_UNIT.fullmatch(" ".join(text[:200].split()))
    if not parts or re.search(r"[<>] ?[\d.,]+ ?\w+$", parts[0]):  # Film <5 g is a name.
        return text, ""
    return parts[1], SPELLINGS.get(parts[2].lower(), parts[2])


class SheetUnits:
    """``of_totals`` are the units in the headings of the sheet's totals."""

    def __init__(
        self, table: InputTable, plant: Plant, of_totals: set[str], warn: Callable[[str], object]
    ) -> None:
        self._plant, self._of_totals, self._warn = plant, of_totals, warn
        self._unit = table.column("units?|uom|einheit")
        self._title_units = [unit for title in table.titles for unit in _IN_TITLE.findall(title)]

    def factors(
        self, row: Row, source: str, units: set[str], totals: list[SortedAmount]
    ) -> dict[str, float]:
        """The kilograms in each unit of a row. That of bare numbers is under ``""``."""
        factors, bare = dict(KG_PER_UNIT), ""
        if "" in units:
            bare = self._bare_unit(row, units, totals)
        elif len(units) == 1:
            (bare,) = units  # For a total without a unit.
        if "%" in (bare, *units):
            if not (total := next((total for total in totals if total.unit in KG_PER_UNIT), None)):
                problem = "shares need the sample's mass, in a column such as Total (kg)"
                raise UnreadableError("unknown unit", problem)
            factors["%"] = total.number * KG_PER_UNIT[total.unit] / 100
        stated = {bare, *units, *(total.unit for total in totals)} & KG_PER_UNIT.keys()
        own = {n: tag for n, tag in audit_tags(self._plant, source).items() if tag.unit}
        if stated and own and stated.isdisjoint(tag.unit for tag in own.values()):
            name, tag = next(iter(own.items()))
            problem = f"the sheet is in {min(stated)}, but the tag {name!r} has {tag.unit}"
            raise UnreadableError("unknown unit", f"{problem}; correct one of the two")
        if bare or "" in units:
            factors[""] = factors[bare] if bare else self._tag_factor(own)
        return factors

    def _bare_unit(self, row: Row, units: set[str], totals: list[SortedAmount]) -> str:
        """What a title, a column of units or the total says of classes that have no unit."""
        texts = self._title_units if self._unit is None else [row.cells[self._unit]]
        said = {SPELLINGS.get(text.lower(), text) for text in texts} - {""}
        of_totals = {*(t.unit for t in totals), *self._of_totals} - {""}
        if said != {"%"}:
            said |= of_totals - {"%"} or of_totals
        if len(said) > 1 or said - {"%", *KG_PER_UNIT} or (not said and units != {""}):
            problem = "the unit of the classes is not clear; give it in each heading: PET (kg)"
            raise UnreadableError("unknown unit", problem)
        return next(iter(said), "")

    def _tag_factor(self, own: dict[str, Tag]) -> float:
        """For a sheet without units. A laboratory weighs all streams alike."""
        tags = (own or audit_tags(self._plant)).values()
        if len(factors := {tag.scale * tag.factor("audit") for tag in tags}) == 1:
            return factors.pop()
        if factors or self._plant.units_of_measure == "US":
            problem = "the masses have no unit; give it in a heading such as Total (lb)"
            raise UnreadableError("unknown unit", f"{problem}, or in the stream's audit tag")
        self._warn("the masses have no unit, and are taken to be in kg")
        return 1.0
