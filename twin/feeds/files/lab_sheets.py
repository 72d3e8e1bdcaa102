"""A laboratory's sheets: a row for each sorted sample, and a column for each class."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, cached_property

from twin.core.errors import InputError, nearest, unknown
from twin.core.measures import DAY_S
from twin.core.readings import FEED, OTHER, Reading, Rejected
from twin.feeds.files.cells import Row
from twin.feeds.files.input_table import InputTable, matches, split_unit, unspaced
from twin.feeds.files.lab_units import (
    KG_PER_UNIT,
    SPELLINGS,
    SheetUnits,
    SortedAmount,
    split_lab_unit,
)
from twin.feeds.files.numerals import Numbers
from twin.feeds.files.options import ReadOptions
from twin.feeds.files.stoplogs import is_stop_log
from twin.feeds.files.stream_names import StreamNames
from twin.feeds.files.timecolumns import DATE_NAME, find_times, is_time_name
from twin.feeds.files.wide_export import has_values
from twin.feeds.numbers import UnreadableError
from twin.feeds.tag_values import may_be_a_class
from twin.feeds.tagmap import TagMap, plain_route
from twin.feeds.tickets import NUMBER, SUPPLIER
from twin.feeds.times import TimeError
from twin.model.plant import Plant
from twin.model.signals import audit_tags, lab_classes

log = logging.getLogger(__name__)

TOTAL_WITHIN = 0.02
"""How far the classes may miss a sample's total, by rounding and by loss in sorting. Assumed."""

STREAM = (
    "(material|sample)?stream(name)?|(stoff)?strom|flux|flujo",
    "produ[ck]t(name|o)?|produit|commodity|sampl(e|ing)point",
    "fra[ck]tion|material|source|location",
)
BALE = "(bale|ballen)(id|no|nr|number|nummer)?"
_MASS = "(net)?(mass|weight|wt)|gewicht|masse"
_TOTAL = (
    f"(total(sample|sorted)?|sum(me)?|gesamt)({_MASS})?|(sample|proben)({_MASS}|size|total)",
    _MASS,
)
REMARK = re.compile(
    r"#|.*[a-z] ?#|(.* )?(no|nr|number|id)\.?|week|line|supplier|sampler|truck|ticket|route|grade",
    re.IGNORECASE,
)
_SUMMARY = r"([a-z]+ly|day|shift|grand|sub)?(totals?|sum|average|avg|mean|summe|gesamt|mittelwert)"
_EMPTY = ("", "-", "\N{EN DASH}", "n/a", "na")


class Laboratory:
    """What a plant's laboratory calls things, and so the audits in its sheets."""

    def __init__(self, plant: Plant, tags: TagMap, options: ReadOptions) -> None:
        self.plant, self._tags, self.options = plant, tags, options
        self.streams = StreamNames(plant)
        self.classes = cache(self._classes)
        self.class_names = set(self.classes(None))
        self.class_names |= {_key(n) for tag in audit_tags(plant).values() for n in tag.materials}

    def knows(self, heading: str) -> bool:
        return self.is_class(heading) or matches("|".join((*STREAM, *_TOTAL, BALE)), heading)

    def is_class(self, heading: str) -> bool:
        return not self.class_names.isdisjoint(map(_key, (heading, split_lab_unit(heading)[0])))

    def wrote(self, table: InputTable) -> bool:
        """Whether a table is a laboratory's sheet, though its classes may not be mapped yet."""
        classes = sum(map(self.is_class, table.header))
        has_stream = table.column(*STREAM) is not None
        if has_values(table, self._tags):  # A stream's tag may have the name of a class.
            signals = {self._tags.signal_of(split_lab_unit(name)[0], "") for name in table.header}
            return classes >= 2 and has_stream and signals == {"audit", None}
        has_masses = classes > 0 or table.column(*_TOTAL) is not None
        return classes >= 2 or (has_stream and has_masses and not is_stop_log(table))

    def readings(self, tables: list[InputTable]) -> Iterator[Reading | Rejected]:
        """Of each sheet with samples. A summary has no times, and a list of bales no classes."""
        sheets = list(filter(self.wrote, tables))
        whole = [
            table
            for table in sheets
            if any(map(is_time_name, table.header)) and any(map(self.is_class, table.header))
        ]
        repeats = _Repeats()
        for table in tables:
            if table not in (whole or sheets):
                log.warning("%s: is not a table of samples, and is left out", table.name)
                continue
            for line, item in _LabSheet(table, self).samples():
                checked = repeats.check(item, table) if isinstance(item, Reading) else item
                if isinstance(checked, Rejected):
                    checked = checked.at(table.place(line))
                yield checked

    def _classes(self, source: str | None) -> dict[str, str]:
        """The key of each name that a column may have. That of an ignored name is empty."""
        plant = self.plant
        lists = [{"other": OTHER}, {plant.material_label(m): m for m in plant.materials}]
        lists.append({material: material for material in plant.materials})
        for whose in (None, source):  # A later list outranks an earlier one.
            ignored = {name: "" for tag in audit_tags(plant, whose).values() for name in tag.ignore}
            lists += [ignored, lab_classes(plant, whose)]
        return {_key(name): key for names in lists for name, key in names.items()}


class _LabSheet:
    def __init__(self, table: InputTable, lab: Laboratory) -> None:
        self._table, self._lab, self._plant = table, lab, lab.plant
        self._times = find_times(table, lab.plant.zone, lab.options)
        self._numbers = Numbers(table, lab.options.decimal)
        self._stream = table.column(*STREAM)
        self._names, self._units = [], []
        for heading, below in zip(table.header, table.units, strict=True):
            name, unit = split_lab_unit(heading)
            unit = unit or below.strip("[]()- ")
            if matches("|".join(_TOTAL), name):  # Beside a class, (clear) is part of the name.
                unit = unit or split_unit(name)[1]
            self._names.append(heading if _key(heading) in lab.class_names else name)
            self._units.append(SPELLINGS.get(unit.lower(), unit))
        self._bale = next((i for i in table.columns(BALE) if not self._units[i]), None)
        self._loads = [i for i in map(table.column, (NUMBER, SUPPLIER)) if i is not None]
        self._classes = [i for i, heading in enumerate(table.header) if lab.is_class(heading)]
        rest = {i: name for i, name in enumerate(self._names) if i not in self._classes}
        self._totals = [
            i
            for i in rest
            if matches(_TOTAL[0] + "|sample" * (self._units[i] in KG_PER_UNIT), rest[i])
        ] or [i for i in rest if matches(_TOTAL[1], rest[i])]
        taken = self._times.column, self._times.date_column, self._stream, self._bale, *self._totals
        taken = *taken, *self._loads
        self._others = [i for i in rest if i not in taken and not REMARK.fullmatch(rest[i])]
        self._warn = cache(lambda text: log.warning("%s: %s", table.name, text))
        of_totals = {self._units[i] for i in self._totals}
        self._factors = SheetUnits(table, lab.plant, of_totals, self._warn).factors
        self._find_stream = cache(lab.streams.find)
        self._route = cache(lambda source: plain_route(lab.plant, source, "audit"))
        if not (self._classes or self._others):
            raise InputError(
                f"{table.name}: has no column of a material, so it holds no audits. For a list of "
                "bale weights, use the headings Date, Time, Product, Bale and Weight (kg)"
            )
        if not self._classes:
            listed = ", ".join(repr(table.header[i][:60]) for i in self._others[:12])
            raise InputError(
                f"{table.name}: no column is a class that the plant file knows; list the classes "
                f"under materials in an audit tag. The other columns are {listed}"
            )
        seen = set()
        for i in self._classes:
            if (mark := (_key(self._names[i]), self._units[i] == "%")) in seen:
                raise InputError(f"{table.name}: two columns are called {table.header[i]!r}")
            seen.add(mark)

    def samples(self) -> Iterator[tuple[int, Reading | Rejected]]:
        """Each with the number of its row."""
        for row in self._table.rows():
            filled = list(filter(None, row.cells))
            if len(filled) == 1 and filled[0][0].isalpha() and not self._lab.options.unit:
                self._sheet_streams = set()  # A further title may begin another stream.
            ts = source = None
            try:
                if row.problem:
                    raise UnreadableError("unreadable line", row.problem)
                if (ts := self._time(row)) is None:
                    continue
                source = self._source(row)
                about = [*self._loads * (source in self._plant.infeeds), self._bale]
                named = (row.cells[i] for i in about if i is not None)
                ref = next((name for name in named if name.casefold() not in _EMPTY), None)
                yield row.line, self._route(source).read(source, ts, self._kg(row, source), ref=ref)
            except TimeError as error:
                yield row.line, Rejected("bad time", str(error))
            except UnreadableError as refusal:
                cause, detail = refusal.args
                yield row.line, Rejected(cause, detail, tag=source and f"{source}/audit", ts=ts)

    def _time(self, row: Row) -> float | None:
        """``None`` for a row that is no sample: a sum, a note, or one that is not filled in yet."""
        times = self._times
        clock = "" if row.cells[times.column].casefold() in _EMPTY else row.cells[times.column]
        if re.search(r"\d", clock):
            stamp = times.stamp(row)
            # A workbook gives a date as its midnight.
            is_date = matches(DATE_NAME, self._table.header[times.column]) or ":" not in clock
            if stamp.clock_s or not is_date:
                return times.instant(stamp)
        is_summary = any(matches(_SUMMARY, cell) for cell in row.cells[: self._classes[0]])
        if is_summary or not (clock or any(row.cells[i] for i in self._classes)):
            return None
        if not clock and times.date_column is not None and row.cells[times.date_column]:
            row = _with_cell(row, times.column, "12:00")
        ts = times.instant(times.stamp(row)._replace(clock_s=DAY_S / 2))
        self._warn("samples without a time of day are taken to be from 12:00")
        return ts

    def _source(self, row: Row) -> str:
        if self._stream is not None:
            if not row.cells[self._stream]:
                raise UnreadableError("unknown stream", "the stream is missing")
            return self._find_stream(row.cells[self._stream])
        if self._loads and not self._sheet_streams:
            return FEED
        if len(self._sheet_streams) != 1:
            raise UnreadableError(
                "unknown stream",
                "the sheet does not name one stream; add a column Stream, call the sheet or the "
                "file like the product, or give the product's id with --unit",
            )
        return next(iter(self._sheet_streams))

    @cached_property
    def _sheet_streams(self) -> set[str]:
        """What ``--unit`` names, or else the sheet and its titles, or else the file."""
        table, streams = self._table, self._lab.streams
        chosen = self._lab.options.unit
        if chosen and self._plant.sources().get(chosen) != "unit":  # That one is for a stop log.
            return {streams.find(chosen)}
        for texts in ([table.sheet or "", *table.titles], [table.path.name.partition(".")[0]]):
            undated = (re.sub(r"20\d\d[-\d]*|[(\[].*", "", text[:200]).strip() for text in texts)
            if found := set(filter(None, map(streams.get, [*texts, *undated]))):
                return found
        return set()

    def _kg(self, row: Row, source: str) -> dict[str, float]:
        """By class key. An empty cell is left out, as that class was not sorted apart."""
        classes = self._lab.classes(source)
        amounts: list[SortedAmount] = []
        others = self._amounts(row, self._others, strict=False)
        listed = [i for i in self._classes if classes.get(_key(self._names[i])) != ""]
        for amount in self._amounts(row, listed):
            (amounts if _key(amount.name) in classes else others).append(amount)
        if not (amounts or others):
            raise UnreadableError("no sample", "no class has a mass")
        weighed = {_key(amount.name) for amount in amounts if amount.unit != "%"}
        amounts = [a for a in amounts if a.unit != "%" or _key(a.name) not in weighed]
        totals = self._amounts(row, self._totals)
        factors = self._factors(row, source, {amount.unit for amount in amounts}, totals)
        kg: dict[str, float] = defaultdict(float)
        for name, number, unit in amounts:
            kg[classes[_key(name)]] += number * factors[unit]
        sum_kg = sum(kg.values())
        gaps = {
            total: abs(total.number * factors[total.unit] - sum_kg)
            for total in totals
            if total.unit in factors
        }
        for name, number, unit in others:
            if not number or (weighed and unit == "%"):
                continue
            # A total that is met without a column shows that the column is no part of the sample.
            is_outside = gaps and max(gaps.values()) < 0.1 * number * factors.get(unit, 0)
            if not is_outside and may_be_a_class(name, number):
                meant = nearest(name, lab_classes(self._plant, source) or self._plant.materials)
                raise UnreadableError(
                    "unknown material",
                    f"the column {name[:80]!r} is not a class of {source}"
                    f"{f' (did you mean {meant!r}?)' if meant else ''}; in the audit tag, add "
                    f'"{name[:80]}" = "MATERIAL" to materials, or the name to ignore',
                )
            self._warn(f"the column {name[:80]!r} is not a class, and is left out")
        for (name, number, unit), gap_kg in gaps.items():
            if factors[unit] and gap_kg > TOTAL_WITHIN * number * factors[unit]:
                raise UnreadableError(
                    "wrong total",
                    f"{name[:80]!r} is {number:g}, but the classes add up to "
                    f"{sum_kg / factors[unit]:.5g}; correct the row. Shares need % in headings",
                )
        return dict(kg)

    def _amounts(self, row: Row, columns: list[int], strict: bool = True) -> list[SortedAmount]:
        """The filled cells. If not ``strict``, only those that hold a number."""
        amounts = []
        for i in columns:
            if row.cells[i].casefold() in _EMPTY:
                continue
            name, (text, unit) = self._names[i], split_lab_unit(row.cells[i])
            number = self._numbers.read(_with_cell(row, i, text), i)
            unit = unit or self._units[i]
            if strict and unit not in ("", *SPELLINGS):
                raise UnreadableError(
                    "unknown unit", f"{name[:80]}: {unknown('unit', unit, KG_PER_UNIT)}"
                )
            if number is not None and 0 <= number < 1e12:
                amounts.append(SortedAmount(name, number, unit))
            elif strict:
                problem = f"{name[:80]}: {row.cells[i][:40]!r} is not a number of 0 or more"
                raise UnreadableError("not a number", problem)
        return amounts


class _Repeats:
    """A workbook may show its samples twice, as masses and as shares."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, float, str | None], InputTable] = {}
        self._values: dict[tuple[str, float], set[str]] = defaultdict(set)

    def check(self, sample: Reading, table: InputTable) -> Reading | Rejected:
        first = self._first.setdefault((sample.source, sample.ts, sample.ref), table)
        values = self._values[sample.source, sample.ts]
        if first is not table or repr(sample) in values:
            detail, tag = f"repeats a sample of {first.name}", f"{sample.source}/audit"
            return Rejected("repeated sample", detail, tag=tag, ts=sample.ts)
        values.add(repr(sample))
        # The series hold one audit of a stream for each time.
        return sample._replace(ts=sample.ts + len(values) - 1)


def _key(name: str) -> str:
    """Spelling does not count, but ``Fines <2in`` is not ``Fines >2in``."""
    return unspaced(name) + "".join(re.findall("[<>+]", name[:200]))


def _with_cell(row: Row, column: int, text: str) -> Row:
    return row._replace(cells=[*row.cells[:column], text, *row.cells[column + 1 :]])
