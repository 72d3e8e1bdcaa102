"""The one type of table, for the terminal, the pages, the reports and spreadsheets.

>>> columns = ["Product", Column("Rate", "number", 2, "t/h"), Column("Purity", "share")]
>>> table = Table(columns, [["PET", 0.412, 0.961], ["Residue", 2.5, "no target"]])
>>> table.headings(), table.cells()
(['Product', 'Rate, t/h', 'Purity'], [['PET', '0.41', '96.1 %'], ['Residue', '2.50', 'no target']])
"""

import io
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from twin.render.formatter import DASH, Formatter, number, one_line, percent, span
from twin.render.markup import Flagged, Html, div, tag

Kind = Literal["text", "number", "share", "span", "mass", "weight", "money", "price", "time"]
"""Cells hold shares from 0 to 1, seconds, kilograms, money a tonne and Unix time.

The last five kinds are shown in the plant's units and time zone, so they need a ``Formatter``.
"""
Cell = float | str | Flagged | None
"""Text is shown as it is, also in a column of numbers. ``None`` is shown as a dash."""

Bare = float | str | datetime | None

_USUAL_DIGITS = {"share": 1, "mass": 2, "price": 1}


class Column(NamedTuple):
    name: str
    kind: Kind = "text"
    digits: int | None = None
    """After the decimal point. Shares usually have 1, masses 2, and other numbers none."""
    unit: str = ""
    """Of a plain ``number``. A ``Formatter`` may show another in its place."""
    basis: str = ""
    """``measured`` or ``estimated``, where the whole column is one or the other."""

    @property
    def is_number(self) -> bool:
        return self.kind not in ("text", "time")

    def scale(self, fmt: Formatter | None) -> tuple[str, float]:
        """The unit in the heading, and how much of a cell's value makes one of it."""
        if self.kind not in ("mass", "weight", "money", "price", "time"):
            return fmt.scale(self.unit) if fmt else (self.unit, 1.0)
        if fmt is None:
            raise TypeError(f"the {self.kind} column {self.name!r} needs a Formatter")
        masses = {"mass": (fmt.ton, fmt.ton_kg), "weight": (fmt.kilo, fmt.kilo_kg)}
        price = f"{fmt.plant.currency}/{fmt.ton}", 1000 / fmt.ton_kg
        return (masses | {"money": (fmt.plant.currency, 1.0), "price": price}).get(
            self.kind, ("", 1.0)
        )

    def shown(self, cell: Cell, fmt: Formatter | None) -> str | Flagged:
        if cell is None or isinstance(cell, str | Flagged):
            return DASH if cell is None else cell
        digits = _USUAL_DIGITS.get(self.kind, 0) if self.digits is None else self.digits
        if self.kind == "share":
            return percent(cell, digits)
        if self.kind == "span":
            return span(cell)
        if self.kind == "time" and fmt:
            return fmt.moment(cell)
        return number(cell / self.scale(fmt)[1], digits)


def numbers(*names: str, digits: int = 0) -> list[Column]:
    return [Column(name, "number", digits) for name in names]


INTERVAL = Column("90 % interval", "number")


def estimated(name: str, kind: Kind = "text") -> Column:
    return Column(name, kind, basis="estimated")


def measured(name: str, kind: Kind = "text") -> Column:
    return Column(name, kind, basis="measured")


def newest_note(rows: Sequence[object], last: int | None) -> str:
    """For a table whose rows may be only the ``last`` of more."""
    return f"The newest {last}. Choose a shorter period for others." if len(rows) == last else ""


class Table:
    """A bare name is a column of text. ``empty`` is what to say if there is no row."""

    def __init__(
        self,
        columns: Iterable[Column | str],
        rows: Iterable[Sequence[Cell]],
        title: str = "",
        empty: str = "None.",
        note: str = "",
    ) -> None:
        self.columns = [Column(each) if isinstance(each, str) else each for each in columns]
        self.rows = [list(row) for row in rows]
        self.title, self.empty, self.note = title, empty, note

    def column(self, name: str) -> list[Cell]:
        at = self._place(name)
        return [row[at] for row in self.rows]

    def inserted(self, at: int, column: Column | str, cells: Iterable[Cell]) -> "Table":
        """A copy with one more column."""
        columns = [*self.columns[:at], column, *self.columns[at:]]
        rows = ([*row[:at], new, *row[at:]] for row, new in zip(self.rows, cells, strict=True))
        return Table(columns, rows, self.title, self.empty, self.note)

    def beside(self, other: "Table", name: str) -> "Table":
        """With another period's column of this name next to it. Rows match by their first cell.

        Those that only the other period has come last.
        """
        at = self._place(name)
        theirs = {row[0]: row[at] for row in other.rows}
        added = self.columns[at]._replace(name="Compared")
        own, blank = {row[0] for row in self.rows}, [None] * (len(self.columns) - 1)
        rows = [*self.rows, *([key, *blank] for key in theirs if key not in own)]
        both = Table(self.columns, rows, self.title, self.empty, self.note)
        return both.inserted(at + 1, added, (theirs.get(row[0]) for row in rows))

    def _place(self, name: str) -> int:
        return [column.name for column in self.columns].index(name)

    def headings(self, fmt: Formatter | None = None) -> list[str]:
        return [", ".join(filter(None, (c.name, c.scale(fmt)[0]))) for c in self.columns]

    def cells(self, fmt: Formatter | None = None) -> list[list[str | Flagged]]:
        """As people read them."""
        return [
            [column.shown(cell, fmt) for column, cell in zip(self.columns, row, strict=True)]
            for row in self.rows
        ]

    def html(
        self, fmt: Formatter | None = None, classes: str = "", with_basis: bool = False
    ) -> Html:
        """Without the title and the note. A cell may be ``Html``."""
        styles = ["number" if column.is_number else column.kind for column in self.columns]
        bases = (div("basis", c.basis) if with_basis and c.basis else None for c in self.columns)
        head = (tag("th", *each) for each in zip(styles, self.headings(fmt), bases, strict=True))
        body = (
            tag("tr", "", (tag("td", style, cell) for style, cell in zip(styles, row, strict=True)))
            for row in self.cells(fmt)
        )
        return tag("table", classes, tag("thead", "", tag("tr", "", head)), tag("tbody", "", body))

    def bare(self, fmt: Formatter | None) -> tuple[list[str], list[list[Bare]]]:
        """Headings and rows for a spreadsheet: shares in per cent, and durations in minutes."""
        bare_scales = {"share": ("%", 0.01), "span": ("min", 60.0)}
        scales = [bare_scales.get(column.kind) or column.scale(fmt) for column in self.columns]

        def bare(cell: Cell, column: Column, scale: tuple[str, float]) -> Bare:
            if cell is None or isinstance(cell, str | Flagged):
                return cell.text if isinstance(cell, Flagged) else cell
            if column.kind == "time" and fmt:
                return fmt.local(cell).replace(tzinfo=None, microsecond=0)
            return round(cell if scale[1] == 1 else cell / scale[1], 4)

        def heading(column: Column, scale: tuple[str, float]) -> str:
            remarks = ", ".join(filter(None, (scale[0], column.basis)))
            return f"{column.name} ({remarks})" if remarks else column.name

        rows = [list(map(bare, row, self.columns, scales)) for row in self.rows]
        return list(map(heading, self.columns, scales)), rows

    def csv(self, fmt: Formatter | None = None, decimal_comma: bool = False) -> bytes:
        import pandas as pd

        from twin.stores.export import write_csv

        headings, rows = self.bare(fmt)
        cells = [[str(c) if isinstance(c, datetime) else c for c in row] for row in rows]
        frame = pd.DataFrame(cells, columns=headings)
        write_csv(frame, file := io.BytesIO(), decimal_comma=decimal_comma)
        return file.getvalue()


def workbook(sheets: Mapping[str, Sequence[Table]], fmt: Formatter | None = None) -> bytes:
    """An xlsx file. Text stays text, also where it looks like a formula."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.remove(book.worksheets[0])
    for name, tables in sheets.items():
        sheet, line, widths = book.create_sheet(name), 1, dict[int, int]()
        for table in tables:
            headings, rows = table.bare(fmt)
            body: list[Sequence[Bare]] = [headings, *rows] if rows else [[table.empty]]
            for place, row in enumerate([[table.title], *body, [table.note], []]):
                for column, value in enumerate(row, start=1):
                    cell = sheet.cell(
                        line, column, one_line(value) if isinstance(value, str) else value
                    )
                    if isinstance(value, str):
                        cell.data_type, cell.quotePrefix = "s", value.lstrip()[:1] in (*"=+-@",)
                    if place < 1 + bool(rows):
                        cell.font = Font(bold=True)
                    if len(row) > 1:
                        widths[column] = max(widths.get(column, 8), min(len(str(value)), 60))
                line += 1
        for column, width in widths.items():
            sheet.column_dimensions[get_column_letter(column)].width = width + 2
    book.save(file := io.BytesIO())
    return file.getvalue()
