"""The columns of users' sheets: their usual names, and the units that they may have."""

from collections.abc import Mapping
from typing import NamedTuple

from twin.core.measures import POUND_KG

Factors = Mapping[str, float]
"""What a number is multiplied by, for each unit that its column may name."""

KG = {"kg": 1.0, "g": 1e-3, "t": 1e3, "tonnes": 1e3, "lb": POUND_KG, "lbs": POUND_KG}
MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "inch": 25.4}
TPH = {"tph": 1.0, "th": 1.0, "kgh": 1e-3, "kgs": 3.6, "kgmin": 0.06}
SECONDS = {"s": 1.0, "min": 60.0}
PLAIN = {"": 1.0}


class SheetColumn(NamedTuple):
    """A column's name for messages, the names that it goes by, and the units that may follow."""

    name: str
    stem: str
    factors: Factors = PLAIN

    @property
    def pattern(self) -> str:
        return f"({self.stem})({'|'.join(self.factors)}|pct|percent|frac)?"


STREAM = SheetColumn("stream", "stream|product|(sampling|sample)point|location")
SAMPLE = SheetColumn("sample", "sample(id|no|number|name)?")
MATERIAL = SheetColumn("material", "material|fraction|category")
UNIT = SheetColumn("unit", "unit|machine")
MASS = SheetColumn("mass_kg", "(net)?(mass|weight)|weighed|retained", KG)
TOTAL = SheetColumn("total_kg", "total|sum|sample(mass|weight)", KG)
RATE = SheetColumn("rate_tph", "(feed)?rate|flow|throughput", TPH)
ERROR = SheetColumn("error_pct", "error")
RATIO = SheetColumn("ratio", "ratio")
RELATIVE_TO = SheetColumn("relative_to", "relativeto")
MIN_SHARE = SheetColumn("min_share", "min(imum)?(share)?")
MAX_SHARE = SheetColumn("max_share", "max(imum)?(share)?")
LOWER = SheetColumn("lower_mm", "lower|sieve(size)?|mesh", MM)
UPPER = SheetColumn("upper_mm", "upper", MM)
UNDER = SheetColumn("under_kg", "unders?(size)?", KG)
OVER = SheetColumn("over_kg", "overs?(size)?", KG)
RESIDENCE = SheetColumn("residence_s", "residence(time)?", SECONDS)
TARGET_SHARE = SheetColumn("target_share", "targetshare")
RECOVERY = SheetColumn("recovery", "recovery|yield")
PURITY = SheetColumn("purity", "purity")
POINT = SheetColumn("point", "(operating)?point")
POSITION = SheetColumn("position", "(splitter)?position", MM | {"deg": 1.0})

KNOWN = "|".join(
    column.pattern for column in list(vars().values()) if isinstance(column, SheetColumn)
)
REMARKS = r"date|time|shift|by|name|operator|sampler|notes?|comments?|remarks?|no|id|role|"
