"""Numbers in a table, with either decimal mark and any thousands mark."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property

from twin.core.errors import InputError
from twin.feeds.files.cells import Row
from twin.feeds.files.input_table import InputTable
from twin.feeds.files.options import DecimalMark

_OTHER = {".": ",", ",": "."}
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WHOLE = re.compile(r"[-+]?[0-9]+")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:([.,])[0-9]*)?|([.,])[0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_WITH_UNIT = re.compile(r"([-+]?[0-9][0-9., ']*(?<! )) ?(%|°?[^\W\d][^\s\d]{0,11}\d?)")
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{RIGHT SINGLE QUOTATION MARK}", "-'")
_SURVEY_ROWS = 1000
_MAX_SURVEYED_SERIES = 20_000
_MAX_CHARS = 60


@dataclass
class _Evidence:
    """What the cells of one series say about their marks."""

    decimal_marks: Counter[str] = field(default_factory=Counter)
    largest_whole: float = 0.0
    """Of the whole numbers that are written without any mark."""
    smallest_ambiguous: float = math.inf
    """Of the numbers like 1,234, with the mark taken as decimal."""


class Numbers:
    """Reads the numbers of one table.

    Only a number like ``1,234`` or ``1.234`` can be read in two ways. The first one that is met
    sets off a survey of the table. In a long table, ``name_column`` tells the series apart.
    """

    def __init__(
        self, table: InputTable, decimal: DecimalMark | None = None, name_column: int | None = None
    ) -> None:
        self._table = table
        self._given = {DecimalMark.POINT: ".", DecimalMark.COMMA: ",", None: None}[decimal]
        self._name_column = name_column
        self._settled: dict[tuple[tuple[int, str], str], bool] = {}

    def read(self, row: Row, column: int, percent: bool = False) -> float | None:
        """The number in a cell, or ``None`` for anything else. With ``percent``, 42 % is 42."""
        text = _tidied(row.cells[column])
        if percent:
            text = text.removesuffix("%").rstrip()
        return self._number(text, row, column)

    def with_unit(self, row: Row, column: int) -> str:
        """A cell such as ``1.234,5 kg`` as ``1234.5 kg``. Any other stays as it is."""
        parts = _WITH_UNIT.fullmatch(_tidied(row.cells[column]))
        if not parts or parts[1].isdigit():
            return row.cells[column]
        number = self._number(parts[1], row, column)
        return row.cells[column] if number is None else f"{number:.15g} {parts[2]}"

    def _number(self, text: str, row: Row, column: int) -> float | None:
        if _AMBIGUOUS.fullmatch(text):
            mark = text[-4]
            return float(text.replace(mark, "." if self._is_decimal(row, column, mark) else ""))
        number, decimal_mark = _certain(text)
        if decimal_mark and decimal_mark not in text:
            # 9,887,715 among decimal commas is 988,7715 or the like, spoilt by a spreadsheet.
            return None if self._is_decimal(row, column, _OTHER[decimal_mark]) else number
        return number

    def _is_decimal(self, row: Row, column: int, mark: str) -> bool:
        key = self._series(row, column), mark
        if key not in self._settled:
            self._settled[key] = self._settle(row, column, mark)
        return self._settled[key]

    def _series(self, row: Row, column: int) -> tuple[int, str]:
        return column, "" if self._name_column is None else row.cells[self._name_column]

    def _settle(self, row: Row, column: int, mark: str) -> bool:
        """Whether ``mark`` is decimal here. The nearest evidence counts first."""
        if self._given:
            return mark == self._given
        by_series, in_table = self._survey
        own = by_series.get(self._series(row, column), _Evidence())
        for marks in (own.decimal_marks, in_table):
            if marks[mark] != marks[_OTHER[mark]]:
                return marks[mark] > marks[_OTHER[mark]]
        if own.largest_whole >= 1000:  # So thousands are not marked.
            return True
        if own.largest_whole:  # 1,020 beside 980 is a thousand; 7,125 beside 8 is not.
            return own.largest_whole < own.smallest_ambiguous * math.sqrt(1000)
        # Semicolons are what a spreadsheet separates with where the comma is decimal.
        if mark == ("," if self._table.separator == ";" else "."):
            return True
        text = row.cells[column]
        raise InputError(
            f"{self._table.place(row.line)}: {text!r} can mean {text.replace(mark, '.')} or "
            f"{text.replace(mark, '')}, and no other number shows which; "
            "give the decimal mark with --decimal point or --decimal comma"
        )

    @cached_property
    def _survey(self) -> tuple[dict[tuple[int, str], _Evidence], Counter[str]]:
        by_series: dict[tuple[int, str], _Evidence] = defaultdict(_Evidence)
        in_table: Counter[str] = Counter()
        for count, row in enumerate(self._table.rows()):
            if count >= _SURVEY_ROWS and in_table:
                break
            for column, cell in enumerate([] if row.problem else row.cells):
                text = _tidied(cell).rstrip("% ")
                if not _PLAIN.fullmatch(text) and (parts := _WITH_UNIT.fullmatch(text)):
                    text = parts[1]
                series = self._series(row, column)
                room = series in by_series or len(by_series) < _MAX_SURVEYED_SERIES
                own = by_series[series] if room else _Evidence()
                if _AMBIGUOUS.fullmatch(text):
                    size = abs(float(text.replace(",", ".")))
                    own.smallest_ambiguous = min(own.smallest_ambiguous, size)
                elif _WHOLE.fullmatch(text):
                    own.largest_whole = max(own.largest_whole, abs(float(text)))
                elif mark := _certain(text)[1]:
                    own.decimal_marks[mark] += 1
                    in_table[mark] += 1
        return by_series, in_table


def _tidied(text: str) -> str:
    if len(text) > _MAX_CHARS:
        return ""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)


def _certain(text: str) -> tuple[float | None, str | None]:
    """A number that can be read in one way only, and the decimal mark that it shows."""
    if plain := _PLAIN.fullmatch(text):
        return float(text.replace(",", ".")), plain[1] or plain[2]
    if grouped := _GROUPED.fullmatch(text):
        number = float(text.replace(grouped[1], "").replace(",", "."))
        return number, grouped[2] or _OTHER.get(grouped[1])
    return None, None
