"""Masses in a table of loads or bales, each with the unit that the table gives it."""

import re

from twin.feeds.files.cells import Row
from twin.feeds.files.input_table import InputTable
from twin.feeds.files.numerals import Numbers
from twin.feeds.files.options import ReadOptions
from twin.feeds.tickets import split_mass


class Masses:
    def __init__(self, table: InputTable, options: ReadOptions) -> None:
        self._table, self._numbers = table, Numbers(table, options.decimal)
        self._unit_column = table.column("(weight|mass)?units?|uom|einheit")

    def read(self, row: Row, column: int | None) -> tuple[float, str] | None:
        """With the unit of its cell, its row or its column. That may be empty, or ``ton``."""
        if column is None:
            return None
        table, cell = self._table, self._numbers.with_unit(row, column)
        digits, _, word = re.sub(r"^(\d+)(?=[a-zA-Z])", r"\1 ", cell).partition(" ")
        number, unit = self._numbers.read(row, column), ""
        if number is None and re.fullmatch(r"[-+]?[\d.]+", digits) and split_mass(word)[0] == "":
            number, unit = float(digits), split_mass(word)[1]
        of_row = "" if self._unit_column is None else row.cells[self._unit_column]
        texts = of_row, table.header[column], table.units[column]
        unit = unit or next(filter(None, (split_mass(text)[1] for text in texts)), "")
        return None if number is None else (number, unit)
