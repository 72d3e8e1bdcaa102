"""Tables as people save them: find the header, and hand on the rows that hold data.

Cells stay text. ``numerals.Numbers`` and ``timecolumns.TimeColumn`` read them.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache, partial
from itertools import islice, zip_longest
from pathlib import Path

from twin.core.errors import InputError, unknown
from twin.core.text import decode, encoding_of
from twin.feeds.files.cells import MAX_COLUMNS, Row, sheet_heads, sheet_rows, text_rows
from twin.feeds.files.lines import head_of
from twin.feeds.files.options import NO_OPTIONS, ReadOptions

HEADER_WITHIN_ROWS = 100

Knows = Callable[[str], bool]
"""Says whether a cell is a column name that the caller has a use for."""
_AllRows = Callable[[], Iterator[Row]]

_SEPARATORS = ",;\t|"
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman",
               "gbk", "cp932", "cp949", "cp950")  # fmt: skip
_HEAD_CELLS = 3 * MAX_COLUMNS
_COMMENT_MARKS = ("#", "//", "```")
_SUMMARY_WORDS = (
    "total", "totals", "grand total", "subtotal", "sum", "average", "avg", "mean", "min", "max",
    "minimum", "maximum", "count", "summe", "gesamt", "mittelwert", "totaal", "totale", "somme",
)  # fmt: skip
_SUMMARIES = frozenset(word + end for word in _SUMMARY_WORDS for end in ("", ":"))
_UNIT = re.compile(
    r"[\[(].*[\])]|\W+|\w{1,4}/\w{1,4}|[a-z]{2,4}([-/.: ][a-z]{2,4}){2,5}|hh?:mm|mm:ss"
    r"|units?|k?g|t|tph|tonnes?|lbs?|mm|m|m3|ms|s|sec|min|h|utc|bool|text",
    re.IGNORECASE,
)
_ROLE = re.compile("value|quality|status|time ?(stamp)?|date ?time")
_DATE_OR_TIME = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|^\d{10}")


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """Without case, accents and punctuation: ``Start-Time (UTC)`` is ``start time utc``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", name[:200]))
    plain = "".join(letter for letter in spaced if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


def unspaced(name: str) -> str:
    return folded(name).replace(" ", "")


class InputTable:
    """A header, and rows that can be gone through any number of times."""

    def __init__(
        self,
        path: Path,
        sheet: str | None,
        separator: str | None,
        head: list[Row],
        rows: _AllRows,
        knows: Knows,
    ) -> None:
        name = str(path) if sheet is None else f"{path}, sheet {sheet!r}"
        if not any(any(row.cells) for row in head):
            raise InputError(f"{name}: is empty")
        self.name = name
        """The file, and the sheet if it is a workbook."""
        self.path, self.sheet = path, sheet
        self.separator = separator
        """``None`` in a workbook."""
        self._all_rows, self._knows = rows, knows
        influx = (i for i, row in enumerate(head) if _is_influx_header(row.cells))
        index = next(influx, _best_header(head, knows)[1])
        if index + 1 < len(head) and _has_repeated_roles(head[index + 1].cells):
            index += 1
        self.titles = [cell for row in head[:index] for cell in row.cells if cell]
        """The cells above the header."""
        self.header = _uncommented(head[index].cells)
        if index and _has_repeated_roles(self.header):
            self.header = _with_names_above(self.header, head[index - 1].cells)
        if _is_influx_header(self.header):  # Each series has a header with its own columns.
            later = (cell for row in rows() if _is_influx_header(row.cells) for cell in row.cells)
            self.header += [cell for cell in dict.fromkeys(later) if cell not in self.header]
        while self.header and not self.header[-1]:
            self.header.pop()
        if len(self.header) > MAX_COLUMNS:
            raise InputError(f"{name}: has over {MAX_COLUMNS:,} columns")
        has_units = index + 1 < len(head) and _is_units(head[index + 1].cells)
        self.units = _fitted(head[index + 1] if has_units else Row(0, []), len(self.header)).cells
        """The row of units below the header. Its cells are empty if there is none."""
        self._top = head[: index + (2 if has_units else 1)]
        """The titles, the header and the units, which a paged export repeats."""

    def place(self, line: int) -> str:
        return f"{self.name}, {'line' if self.separator else 'row'} {line}"

    def columns(self, pattern: str) -> list[int]:
        """The columns whose name ``matches``."""
        return [index for index, name in enumerate(self.header) if matches(pattern, name)]

    def column(self, *patterns: str) -> int | None:
        """The first column that matches, trying each pattern in turn."""
        return next((index for pattern in patterns for index in self.columns(pattern)), None)

    def rows(self) -> Iterator[Row]:
        """The rows of data, each as wide as the header. Check each row's ``problem``."""
        width = len(self.header)
        names = {name.casefold() for name in self.header if name}
        titles = {tuple(filter(None, row.cells)) for row in self._top}
        watched = names | _SUMMARIES | {title[0].casefold() for title in titles if title}
        is_flux = "_time" in names
        order: list[int | None] | None = None
        for row in islice(self._all_rows(), len(self._top), None):
            cells = row.cells
            first = next(filter(None, cells), "")
            if (not first and not row.problem) or self._is_comment(first, cells):
                continue
            if is_flux and first in ("#group", "#datatype", "#default"):
                continue
            if first.casefold() in watched:
                if sum(cell.casefold() in names for cell in cells) >= min(2, len(names)):
                    order = self._order_under(row)
                    continue
                if tuple(filter(None, cells)) in titles or _is_summary(first, cells):
                    continue
            if order is not None:
                moved = ["" if i is None or i >= len(cells) else cells[i] for i in order]
                row = row._replace(cells=moved)
            yield row if len(row.cells) == width else _fitted(row, width)

    def _is_comment(self, first: str, cells: list[str]) -> bool:
        """``#N/A`` and ``#12`` begin rows of data."""
        return first.startswith(_COMMENT_MARKS) and (first[1:2] in ("", " ") or not any(cells[1:]))

    def _order_under(self, repeated: Row) -> list[int | None] | None:
        """Where each column is under a later header: exports that were joined need not agree."""
        before = [name.casefold() for name in self.header]
        now = [name.casefold() for name in repeated.cells]
        if now[: len(before)] == before and not any(now[len(before) :]):
            return None
        for name in repeated.cells:
            if name and name.casefold() not in before and self._knows(name):
                raise InputError(
                    f"{self.place(repeated.line)}: a second header adds the column "
                    f"{name[:80]!r}; split the file there"
                )
        return [now.index(name) if name in now else None for name in before]


def matches(pattern: str, name: str) -> bool:
    """Whether a name matches as a whole once ``unspaced``, with or without its unit."""
    spellings = {name, split_unit(name)[0]}
    return any(re.fullmatch(pattern, unspaced(text)) for text in spellings)


def split_unit(name: str) -> tuple[str, str]:
    """``Feed [t/h]`` is ``Feed`` in ``t/h``."""
    parts = re.fullmatch(r"(.{1,200}?) ?[\[(]([^\[(]{1,40})[\])]", name)
    return (parts[1], parts[2].strip()) if parts else (name, "")


def open_table(path: Path, knows: Knows, options: ReadOptions = NO_OPTIONS) -> InputTable:
    """Open a CSV, TSV or xlsx file, told by its content. Text may be packed with gzip.

    The header is the row with the most known names. It also settles the separator and the sheet.
    """
    return only_table(open_tables(path, knows, options))


def only_table(tables: list[InputTable]) -> InputTable:
    if len(tables) > 1:
        names = ", ".join(repr(table.sheet) for table in tables)
        raise InputError(f"{tables[0].path}: choose a sheet with --sheet: {names}")
    return tables[0]


def open_tables(path: Path, knows: Knows, options: ReadOptions) -> list[InputTable]:
    """As ``open_table``, but each sheet that holds data."""
    knows = cache(knows)
    head = head_of(path)
    if head.startswith(b"PK\x03\x04"):
        return _open_workbook(path, knows, options.sheet)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or encrypted workbook; save it as xlsx or CSV")
    text = decode(head)
    if len(re.findall("[\x01-\x08\x0e-\x19]", text)) > len(text) / 50:
        raise InputError(f"{path}: is neither text nor an xlsx workbook")
    declared = re.match(r'"?sep=([^\w"\n])"?[,;\t]*\n', text, re.IGNORECASE)
    rows = partial(text_rows, path, code_page=options.encoding or _code_page(head, knows))
    heads = {mark: _head(rows(mark)) for mark in (declared[1] if declared else _SEPARATORS)}
    separator = max(heads, key=lambda mark: _best_header(heads[mark], knows)[0])
    return [InputTable(path, None, separator, heads[separator], partial(rows, separator), knows)]


def _code_page(head: bytes, knows: Knows) -> str | None:
    """For text that is not Unicode, the code page with more known names than the Western one."""
    if encoding_of(head) != "cp1252":
        return None

    def known_names(code_page: str) -> int:
        cells = set(re.split(r'[,;\t|"\r\n]', head.decode(code_page, "replace")))
        return sum(knows(cell.strip()) for cell in cells if not cell.isascii())

    best = max(_CODE_PAGES, key=known_names)
    return None if best == "cp1252" else best


def _head(rows: Iterable[Row]) -> list[Row]:
    """The rows among which to look for the header: fewer if they are very wide."""
    head, cells = [], 0
    for row in islice(rows, HEADER_WITHIN_ROWS):
        head.append(row)
        if (cells := cells + sum(map(bool, row.cells))) > _HEAD_CELLS:
            break
    return head


def _open_workbook(path: Path, knows: Knows, sheet: str | None) -> list[InputTable]:
    heads = {name: _head(rows) for name, rows in sheet_heads(path, HEADER_WITHIN_ROWS).items()}
    if sheet is not None:
        chosen = [name for name in heads if name.strip().casefold() == sheet.strip().casefold()]
        if not chosen:
            raise InputError(f"{path}: {unknown('sheet', sheet, heads)}")
    else:
        known = {name: _best_header(rows, knows)[0][0] for name, rows in heads.items()}
        filled = [name for name, rows in heads.items() if any(any(row.cells) for row in rows)]
        chosen = [name for name in filled if known[name] >= 2] or filled
    if not chosen:
        raise InputError(f"{path}: the workbook is empty")
    return [
        InputTable(path, name, None, heads[name], partial(sheet_rows, path, name), knows)
        for name in chosen
    ]


def _best_header(rows: list[Row], knows: Knows) -> tuple[tuple[int, int], int]:
    """The score and the index of the row that is most like a header."""

    def score(row: Row) -> tuple[int, int]:
        cells = {cell for cell in _uncommented(row.cells[:MAX_COLUMNS]) if cell}
        known = {cell for cell in cells if knows(cell)}
        numbers = sum(cell[0].isdigit() for cell in cells - known)
        # "Start:, 06:00, End:, 14:00" above a table has known names too, but between values.
        return max(len(known) - numbers, bool(known) and not numbers), len(cells) - 2 * numbers

    scores = [score(row) if any(row.cells) else (-1, 0) for row in rows] or [(-1, 0)]
    return max(scores), scores.index(max(scores))


def _uncommented(cells: list[str]) -> list[str]:
    return [cells[0].removeprefix("# "), *cells[1:]] if cells else []


def _is_influx_header(cells: list[str]) -> bool:
    return "_time" in cells or cells[:2] == ["name", "tags"]


def _has_repeated_roles(cells: list[str]) -> bool:
    """As in ``Time, Value, Time, Value``, below a row with the names of the tags."""
    roles = [cell.casefold() for cell in cells if cell]
    return roles.count("value") > 1 and all(map(_ROLE.fullmatch, roles))


def _with_names_above(roles: list[str], above: list[str]) -> list[str]:
    header, name = [], ""
    for role, cell in zip_longest(roles, above[: len(roles)], fillvalue=""):
        name = cell or name
        header.append(name or role if role.casefold() == "value" else role)
        name = "" if role.casefold() == "value" else name
    return header


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = sum(_UNIT.fullmatch(cell) is not None for cell in filled)
    return 2 * units >= len(filled) > 0 and not any(cell[0].isdigit() for cell in filled)


def _is_summary(first: str, cells: list[str]) -> bool:
    """A tag may be called ``Total`` too, but its rows have a date."""
    dated = any(
        _DATE_OR_TIME.search(cell) and not re.fullmatch(r"\d+(:\d\d)+", cell) for cell in cells
    )
    return first.casefold() in _SUMMARIES and not dated


def _fitted(row: Row, width: int) -> Row:
    problem = row.problem
    if not problem and any(row.cells[width:]):
        problem = f"has {len(row.cells)} cells under {width} column names"
    return Row(row.line, row.cells[:width] + [""] * (width - len(row.cells)), problem)
