"""A table of figures, which a page, the report and a CSV file all draw on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import pandas as pd

from twin.render.formatter import DASH, Formatter, number, percent, span
from twin.render.page import Flagged

Kind = Literal["text", "count", "share", "mass", "weight", "money", "span", "time"]
"""Cells hold shares from 0 to 1, kilograms, seconds and Unix time."""


class Column(NamedTuple):
    name: str
    kind: Kind = "text"
    basis: str = ""
    """``measured`` or ``estimated``, where the whole column is one or the other."""


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]
    empty: str = "None."
    """What to say if there is no row."""
    note: str = ""

    def headings(self, words: Formatter) -> list[str]:
        units = _units(words)
        return [f"{c.name}, {units[c.kind]}" if c.kind in units else c.name for c in self.columns]

    def cells(self, words: Formatter) -> list[list[str | Flagged]]:
        """As people read them. Units stand in the headings."""
        forms: dict[Kind, Callable[[Any], str | Flagged]] = {
            "text": lambda text: text,
            "count": number,
            "share": percent,
            "mass": lambda kg: number(kg / words.ton_kg, 2),
            "weight": lambda kg: number(kg / words.kilo_kg),
            "money": number,
            "span": span,
            "time": words.moment,
        }
        return [
            [
                DASH if v is None else forms[c.kind](v)
                for c, v in zip(self.columns, row, strict=True)
            ]
            for row in self.rows
        ]

    def frame(self, words: Formatter) -> pd.DataFrame:
        """For a spreadsheet: bare numbers, and the plant's times."""
        units = _units(words) | {"share": "%", "span": "min"}
        factors = {"share": 100, "mass": 1 / words.ton_kg, "weight": 1 / words.kilo_kg}
        factors |= {"span": 1 / 60}

        def bare(value: Any, kind: Kind) -> Any:
            if value is None or kind == "text":
                return value.text if isinstance(value, Flagged) else value
            if kind == "time":
                return f"{words.local(value):%Y-%m-%d %H:%M:%S}"
            return round(value * factors.get(kind, 1), 4)

        def heading(column: Column) -> str:
            remarks = ", ".join(filter(None, (units.get(column.kind), column.basis)))
            return f"{column.name} ({remarks})" if remarks else column.name

        kinds = [column.kind for column in self.columns]
        rows = [list(map(bare, row, kinds)) for row in self.rows]
        return pd.DataFrame(rows, columns=list(map(heading, self.columns)))

    def newest(self, last: int | None) -> "Table":
        """With a note, if its rows may be only the ``last`` of more."""
        note = f"The newest {last}. Choose a shorter period for others."
        return replace(self, note=note) if len(self.rows) == last else self

    def beside(self, other: "Table | None", name: str) -> "Table":
        """With another period's column of this name next to it. Rows match by their first cell."""
        if other is None:
            return self
        at = [column.name for column in self.columns].index(name) + 1
        theirs = {row[0]: row[at - 1] for row in other.rows}
        added = self.columns[at - 1]._replace(name="Compared")
        return replace(
            self,
            columns=[*self.columns[:at], added, *self.columns[at:]],
            rows=[[*row[:at], theirs.get(row[0]), *row[at:]] for row in self.rows],
        )


def _units(words: Formatter) -> dict[str, str]:
    return {"mass": words.ton, "weight": words.kilo, "money": words.plant.currency}
