"""A finished bale. ``twin.accounts.bales`` grades and prices it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple, Self

from twin.core.book import name_key
from twin.core.series import Point, material_fields, materials_of

KEPT_BALES = 300
"""The bales of each product that the twin remembers. An audit cannot name an older one."""

_NO_GRADE = "-"  # In the series, where a field cannot be emptied.


def bale_number(bale_id: str) -> str:
    """The part of an id that pages show, after the product's label."""
    return bale_id.rpartition("-")[2]


def lasting_id(product: str, ts: float) -> str:
    """The permanent id of a bale that the plant reported at ``ts``. No correction changes it.

    >>> lasting_id("pet", 1772431200.0)
    'pet-260302-060000'
    """
    return f"{product}-{datetime.fromtimestamp(ts, UTC):%y%m%d-%H%M%S}"


def _former_id(row: Mapping[str, float | str]) -> str:
    """Format 1 stored no lasting id."""
    return lasting_id(str(row["source"]), float(row["ts"])) if row["weighed"] else str(row["id"])


def match_bale(typed: str, label: str, ids: Sequence[str]) -> str | None:
    """The id that a person means: by the id, its number, or the product's label and the number.

    ``ids`` are of one product, newest first. A whole id goes before a number.

    >>> [match_bale(typed, "PET", ["pet-13", "pet-3"]) for typed in ("pet-3", "3", "PET 3", "4")]
    ['pet-3', 'pet-3', 'pet-3', None]
    """
    name, label, *keys = map(name_key, (typed, label, *ids))
    number = name.removeprefix(f"{label} ")
    whole = [n for wanted in (name, number) for n, key in enumerate(keys) if key == wanted]
    found = whole or [n for n, key in enumerate(keys) if key.endswith(f"-{number}")]
    return ids[found[0]] if found else None


class BaleAudit(NamedTuple):
    """The samples that were taken of one bale. The bale's materials are what they held."""

    ts: float
    """Of the latest."""
    sample_kg: float
    estimated_purity: float | None
    """What the twin showed for the bale before its first audit."""


@dataclass(frozen=True)
class Bale:
    """Simulated or tracked. One that was weighed before any mass was tracked has no materials."""

    product: str
    id: str
    ts: float
    mass_kg: float
    is_weighed: bool = False
    materials_kg: dict[str, float] = field(default_factory=dict)
    water_kg: float = 0.0
    filled: tuple[float, float] | None = None
    """From when to when its material fell into the bunker."""
    purity: float | None = None
    purity_interval: tuple[float, float] | None = None
    """At 90 %, where the purity is estimated."""
    grade: str | None = None
    """``None`` if it meets no grade."""
    in_grade: bool = False
    """Also true for a product that has no grades."""
    price: float = 0.0
    """Of the whole bale."""
    audit: BaleAudit | None = None
    lasting_id: str = ""
    """Only a followed line's bales have one. Stock, shipments and certificates use it."""

    def point(self) -> Point:
        """Its row of the ``bale`` series."""
        fields: dict[str, float | str] = {"id": self.id, "mass_kg": self.mass_kg, "bales": 1.0}
        fields["lasting_id"] = self.lasting_id or self.id
        if self.filled or self.audit:
            fields |= material_fields(self.materials_kg) | {"water_kg": self.water_kg}
            fields |= {"grade": self.grade or _NO_GRADE, "in_grade": float(self.in_grade)}
            fields["price"] = self.price
        if self.filled:
            fields["filled_from"], fields["filled_until"] = self.filled
        if self.purity is not None and self.purity_interval:
            low, high = self.purity_interval
            fields |= {"purity": self.purity, "purity_low": low, "purity_high": high}
        if self.audit:
            fields |= {"audit_ts": self.audit.ts, "audit_kg": self.audit.sample_kg}
            if self.audit.estimated_purity is not None:
                fields["estimated_purity"] = self.audit.estimated_purity
        return Point("bale", self.product, self.ts, fields | {"weighed": float(self.is_weighed)})

    @classmethod
    def from_row(cls, row: Mapping[str, float | str]) -> Self:
        def pair(first: str, second: str) -> tuple[float, float] | None:
            return (float(row[first]), float(row[second])) if first in row else None

        audited = pair("audit_ts", "audit_kg") if row.get("audit_kg") else None
        estimated = float(row["estimated_purity"]) if "estimated_purity" in row else None
        return cls(
            str(row["source"]),
            str(row["id"]),
            float(row["ts"]),
            float(row["mass_kg"]),
            bool(row["weighed"]),
            materials_of(row),
            float(row.get("water_kg", 0.0)),
            pair("filled_from", "filled_until"),
            float(row["purity"]) if "purity" in row else None,
            pair("purity_low", "purity_high"),
            None if row.get("grade", _NO_GRADE) == _NO_GRADE else str(row["grade"]),
            bool(row.get("in_grade")),
            float(row.get("price", 0.0)),
            BaleAudit(*audited, estimated) if audited else None,
            str(row.get("lasting_id") or _former_id(row)),
        )
