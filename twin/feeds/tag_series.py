"""A series as InfluxDB names it: in the database, in its exports and in Telegraf's messages."""

import re
from typing import NamedTuple

from twin.feeds.quality import QUALITY

VALUE_KEYS = ("value", "val", "v")
"""Keys and fields that hold the value itself, in order of preference."""


class TagSeries(NamedTuple):
    measurement: str
    tags: tuple[tuple[str, str], ...]
    """Every tag of the measurement. One that this series lacks is empty."""
    fields: tuple[str, ...]

    def key(self, without: str | None = None) -> str:
        """As line protocol spells it, such as ``scales,line=1``."""
        return ",".join(
            [self.measurement, *(f"{k}={v}" for k, v in self.tags if v and k != without)]
        )

    def key_beside(self, other: "TagSeries") -> str:
        """A key that does not fit the other too: ``scales,line=`` beside ``scales,line=2``."""
        more = [key for key, value in other.tags if value and (key, "") in self.tags]
        is_part = {tag for tag in self.tags if tag[1]} <= set(other.tags)
        return self.key() + (f",{more[0]}=" if more and is_part else "")

    def names(self) -> list[str]:
        """What the series as a whole may be called, the most exact first."""
        tags = {key: value for key, value in self.tags if value}
        both = [f"{tags['source']}/{tags['signal']}"] if {"source", "signal"} <= set(tags) else []
        within = [f"{self.measurement}/{value}" for value in tags.values()]
        of = [f"{value}/{self.measurement}" for value in tags.values()]
        lacking = [f"{self.key()},{key}=" for key, value in self.tags if not value]
        keys = [*lacking, self.key(), *map(self.key, tags)]
        return [*keys, *within, *of, *both, *tags.values(), self.measurement]

    def names_of(self, field: str) -> list[str]:
        whole = self.names()
        values = [name for name in self.fields if not re.fullmatch(QUALITY, _plain(name))]
        alone = whole if field.casefold() in VALUE_KEYS or values == [field] else []
        return [*(f"{name}/{field}" for name in whole), *alone, field]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name[:200].lower())


def fits_both(name: str, one: str, other: str) -> str:
    return f"{name!r} fits both {one!r} and {other!r}; give the right one as its name in [tags]"
