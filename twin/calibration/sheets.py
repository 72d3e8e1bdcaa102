"""Open users' sheets, tell them apart by their columns, and read their cells."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import StrEnum
from functools import cached_property
from pathlib import Path

from twin.calibration import columns
from twin.calibration.columns import SheetColumn
from twin.core.errors import InputError, unknown
from twin.feeds.files.cells import Row, sheet_heads
from twin.feeds.files.input_table import InputTable, folded, matches, open_table, split_unit
from twin.feeds.files.lines import head_of
from twin.feeds.files.numerals import Numbers
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.stoplogs import is_stop_column, is_stop_log
from twin.model.plant import Plant

MAX_ROWS = 20_000


class SheetKind(StrEnum):
    SAMPLES = "samples"
    FLOWS = "flows"
    LIMITS = "limits"
    SIEVES = "sieves"
    TROMMEL = "trommel trial"
    OPTICAL = "optical trial"
    POSITIONS = "splitter positions"
    STOPS = "stops"


class Names:
    """Finds ids by the id or the label, in any case and spelling. An id wins over a label."""

    def __init__(self, what: str, labels: Mapping[str, str]) -> None:
        self._what, self._ids = what, list(labels)
        self._by_key = {_key(label): name for name, label in labels.items()}
        self._by_key |= {_key(name): name for name in labels}

    def get(self, text: str) -> str | None:
        return text if text in self._ids else self._by_key.get(_key(text))

    def find(self, text: str, place: str) -> str:
        if not text:
            raise InputError(f"{place}: names no {self._what}")
        if (name := self.get(text)) is None:
            raise InputError(f"{place}: {unknown(self._what, text, self._ids)}")
        return name


def _key(text: str) -> str:
    return folded(text).replace(" ", "") or text


class Sheet:
    """One table, with the plant's names for its materials."""

    def __init__(self, path: Path, tab: str | None, plant: Plant, options: ReadOptions) -> None:
        self.path, self.tab, self._options = path, tab, options
        self.source = f"{path.name} ({tab})" if tab else path.name
        self._materials = Names("material", {m: plant.material_label(m) for m in plant.materials})
        self.table: InputTable = open_table(path, self._knows, replace(options, sheet=tab))
        self._numbers = Numbers(self.table, options.decimal)
        self._indices: dict[str, int | None] = {}
        self._factors: dict[tuple[int, str], float] = {}

    def _knows(self, name: str) -> bool:
        return (
            matches(columns.KNOWN, name) or is_stop_column(name) or self._material(name) is not None
        )

    def _material(self, heading: str) -> str | None:
        bare = re.sub(rf"(?i)[ _]*%$|[ _]({'|'.join(columns.KG)}|pct|frac)$", "", heading)
        spellings = filter(None, (heading, split_unit(heading)[0], bare))
        return next(filter(None, map(self._materials.get, spellings)), None)

    @cached_property
    def kind(self) -> SheetKind | None:
        has, materials = self._columns, self.material_columns
        by_material = has(columns.MATERIAL) and has(columns.MASS)
        tests = {
            SheetKind.TROMMEL: has(columns.UNDER) and has(columns.OVER),
            SheetKind.SIEVES: by_material and has(columns.LOWER),
            SheetKind.OPTICAL: has(columns.RATE) and has(columns.RECOVERY) and has(columns.PURITY),
            SheetKind.LIMITS: has(columns.STREAM)
            and (has(columns.MIN_SHARE) or has(columns.MAX_SHARE)),
            SheetKind.SAMPLES: has(columns.STREAM)
            and (materials or (by_material and not has(columns.RATE))),
            SheetKind.FLOWS: has(columns.STREAM)
            and (has(columns.RATE) or has(columns.MASS) or has(columns.RATIO)),
            SheetKind.POSITIONS: (has(columns.POINT) or has(columns.POSITION)) and materials,
            SheetKind.STOPS: is_stop_log(self.table),
        }
        return next((kind for kind, holds in tests.items() if holds), None)

    @cached_property
    def material_columns(self) -> dict[str, int]:
        found: dict[str, int] = {}
        for index, heading in enumerate(self.table.header):
            if material := self._material(heading):
                if material in found:
                    raise InputError(
                        f"{self.table.name}: two columns name the material {material!r}"
                    )
                found[material] = index
        return found

    def refuse_stray_numbers(self) -> None:
        """A misspelt material must not drop out of a sheet unnoticed."""
        for index, heading in enumerate(self.table.header):
            if self._knows(heading) or matches(columns.REMARKS, heading):
                continue
            if any(self._numbers.read(row, index, percent=True) for row in self.rows):
                self._materials.find(heading, self.table.name)

    @cached_property
    def rows(self) -> list[Row]:
        rows: list[Row] = []
        for row in self.table.rows():
            if row.problem:
                raise InputError(f"{self.place(row)}: {row.problem}")
            if len(rows) == MAX_ROWS:
                raise InputError(f"{self.table.name}: has over {MAX_ROWS:,} rows")
            rows.append(row)
        return rows

    def filled_rows(self, *wanted: SheetColumn | int) -> list[Row]:
        """Those with something in these columns: a blank workbook comes with its rows named."""
        return [row for row in self.rows if any(self.text(row, column) for column in wanted)]

    def place(self, row: Row) -> str:
        return self.table.place(row.line)

    def index(self, column: SheetColumn | int) -> int | None:
        if isinstance(column, int):
            return column
        if column.name not in self._indices:
            found = self._columns(column)
            if len(found) > 1 and column is not columns.STREAM:
                both = " and ".join(repr(self.table.header[i]) for i in found[:2])
                raise InputError(f"{self.table.name}: {both} both mean {column.name}; keep one")
            self._indices[column.name] = found[0] if found else None
        return self._indices[column.name]

    def _columns(self, column: SheetColumn) -> list[int]:
        taken = self.material_columns.values()
        return [index for index in self.table.columns(column.pattern) if index not in taken]

    def text(self, row: Row, column: SheetColumn | int) -> str:
        index = self.index(column)
        return "" if index is None or row.cells[index] in ("-", "\u2013") else row.cells[index]

    def material(self, row: Row) -> str:
        return self._materials.find(self.text(row, columns.MATERIAL), self.place(row))

    def unit(self, row: Row, plant: Plant, kind: str) -> str:
        """The row's unit, or else the plant's only one of the kind, or else that of ``--unit``."""
        of_kind = {u: plant.label(u) for u, unit in plant.units.items() if unit.kind == kind}
        if not of_kind:
            raise InputError(f"{self.place(row)}: the plant has no unit of the kind {kind!r}")
        named = self.text(row, columns.UNIT) or (self._options.unit if len(of_kind) > 1 else None)
        if not named and len(of_kind) > 1:
            raise InputError(f"{self.place(row)}: names no unit; add the column unit, or --unit")
        return Names(f"{kind} unit", of_kind).find(named or next(iter(of_kind)), self.place(row))

    def plain(self, row: Row, column: SheetColumn | int, signed: bool = False) -> float | None:
        """A cell's number as written, or ``None`` if the cell is empty."""
        index = self.index(column)
        if index is None or not (text := self.text(row, index)):
            return None
        number = self._numbers.read(row, index, percent=True)
        if number is None or not abs(number) < 1e12 or (number < 0 and not signed):
            wanted = "a number" if signed else "a number from 0 up"
            raise InputError(
                f"{self.place(row)}: {self.table.header[index][:60]} must be {wanted}, "
                f"not {text[:40]!r}"
            )
        return number

    def number(self, row: Row, column: SheetColumn, at: int | None = None) -> float | None:
        """In the unit of ``column``'s name. ``at`` reads another column in the same way."""
        index = self.index(column) if at is None else at
        typed = index is not None and re.fullmatch(r"(.*\d) ?([a-zA-Z/]+)", row.cells[index][:60])
        if index is not None and typed and _key(typed[2]) in column.factors:
            bare = row._replace(cells=[*row.cells[:index], typed[1]])
            return (self.plain(bare, index) or 0.0) * column.factors[_key(typed[2])]
        if index is None or (number := self.plain(row, index)) is None:
            return None
        if "%" in row.cells[index]:
            raise InputError(
                f"{self.place(row)}: {row.cells[index]!r} is a percentage, not a {column.name}"
            )
        if (index, column.name) not in self._factors:
            factor = self._stated_factor(index, column)
            # Tonnes or kilograms, millimetres or centimetres: a wrong guess would go unnoticed.
            is_weighing = self.kind is SheetKind.FLOWS and column is columns.MASS
            if factor is None and (column.factors is columns.MM or is_weighing):
                raise InputError(
                    f"{self.table.name}: give the unit in the name of the column "
                    f"{self.table.header[index][:60]!r}: {', '.join(column.factors)}"
                )
            self._factors[index, column.name] = factor or 1.0
        return number * self._factors[index, column.name]

    def needed(self, row: Row, column: SheetColumn, is_share: bool = False) -> float:
        number = self.share(row, column) if is_share else self.number(row, column)
        if number is None:
            raise InputError(f"{self.place(row)}: {column.name} is missing")
        return number

    def _stated_factor(self, index: int, column: SheetColumn) -> float | None:
        heading = self.table.header[index]
        below = self.table.units[index].strip("[]()-\u2013 ")
        if self._materials.get(heading) and not below:
            return None
        if stated := below or split_unit(heading)[1]:
            if _key(stated) not in column.factors:
                problem = unknown("unit", stated, column.factors)
                raise InputError(f"{self.table.name}: column {heading[:60]!r}: {problem}")
            return column.factors[_key(stated)]
        words = folded(heading).split()
        endings = ("".join(words[-2:]), words[-1]) if len(words) > 1 else ()
        glued = re.fullmatch(f"(?:{column.stem})(?P<unit>.+)", _key(heading))
        spellings = (*endings, *([glued["unit"]] if glued else []))
        return next((column.factors[u] for u in spellings if u in column.factors), None)

    def in_percent(self, row: Row, index: int) -> bool:
        label = f"{self.table.header[index]} {self.table.units[index]} {row.cells[index]}"
        return bool(re.search(r"(?i)%|(?<![a-z])(pct|percent)\b", label))

    def share(self, row: Row, column: SheetColumn | int) -> float | None:
        """From 0 to 1. Percent needs its sign, in the cell or in the column's name."""
        index = self.index(column)
        if index is None or (number := self.plain(row, index)) is None:
            return None
        share = number / 100 if self.in_percent(row, index) else number
        if share > 1:
            raise InputError(
                f"{self.place(row)}: {self.table.header[index][:60]} must be from 0 to 1, not "
                f"{share:g}; for percent, put % in the column's name"
            )
        return share


def open_sheets(path: Path, plant: Plant, options: ReadOptions) -> Iterator[Sheet]:
    """Each table of a file that has anything in it, whether or not its kind is known."""
    if not head_of(path).startswith(b"PK\x03\x04"):
        yield Sheet(path, None, plant, options)
    elif options.sheet is not None:
        yield Sheet(path, options.sheet, plant, options)
    else:
        for tab, rows in sheet_heads(path, 100).items():
            if any(any(row.cells) for row in rows):
                yield Sheet(path, tab, plant, options)
