"""A line's totals over one period, from its series. A figure is worked out when first asked for."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.accounts.cost import Account, account_of_parts, ratio
from twin.accounts.fuel import FuelQuality, fuel_quality
from twin.accounts.grades import Output, purity_and_recovery
from twin.accounts.kpis import quality_estimate
from twin.accounts.losses import LostMaterial, lost_materials, stop_cost_per_h
from twin.accounts.paid_hours import shift_h, working_share
from twin.accounts.usage import Usage, usage_of_balance
from twin.core.readings import FEED
from twin.core.series import materials_of
from twin.model.balance import solve_or_none
from twin.model.plant import Plant
from twin.model.settings_in_force import as_set, by_shift
from twin.queries.events import Events
from twin.queries.periods import Periods, ReportPeriod, bucket_s, paid_h
from twin.queries.plant_history import MACHINES, OUTPUT, PlantHistory, widened
from twin.queries.records import LineTotals, MachineTotals
from twin.stores.protocol import SeriesStore, rows_of

_MOST_BALES_READ = 3000


@dataclass(frozen=True, kw_only=True)
class ProductFigures(Output):
    mass_kg: float
    bales: int
    bales_weighed: int
    bales_off_grade: int
    bales_due: float
    """The plan, for the scheduled time so far."""


class Buckets(NamedTuple):
    frame: pd.DataFrame
    every_s: int


class Oee(NamedTuple):
    """The indicators of ISO 22400-2 for the whole line. ``None`` is undefined."""

    availability: float | None
    effectiveness: float | None
    quality: float | None

    @property
    def oee(self) -> float | None:
        if self.availability is None or self.effectiveness is None:
            return 0.0 if self.availability == 0 else None
        quality = 1 if self.quality is None else self.quality
        return self.availability * self.effectiveness * quality


class _HourlySums:
    def __init__(self, frame: pd.DataFrame) -> None:
        numbers = frame.drop(columns=["ts", "source"])
        self._ts, self._sources = frame["ts"].to_numpy(), frame["source"].to_numpy(str)
        self._fields, self._values = list(numbers), numbers.to_numpy(float)

    def totals(self, start: float, end: float) -> dict[str, dict[str, float]]:
        """By source and field."""
        hours = slice(*self._ts.searchsorted([start, end]))
        sources, places = np.unique(self._sources[hours], return_inverse=True)
        sums = (np.eye(len(sources))[places].T @ self._values[hours]).tolist()
        by_field = (dict(zip(self._fields, own, strict=True)) for own in sums)
        return dict(zip(sources.tolist(), by_field, strict=True))


class Figures(Events):
    """One period's totals, and what follows from them.

    With a history, each part of the period counts under the plant file that it ran under. A period
    that is set beside another also lists all that ``beside`` has.
    """

    def __init__(
        self,
        plant: Plant | PlantHistory,
        series: SeriesStore,
        period: ReportPeriod,
        newest_ts: float,
        beside: Plant | None = None,
    ) -> None:
        super().__init__(plant, series, period, newest_ts)
        self._beside, self._sums = beside, cache(self.series.sums)
        self._totals: dict[str, dict[str, dict[str, float]]] = {}
        self._whole: Figures | None = None
        self._hourly: dict[str, _HourlySums] = {}

    def part(self, period: ReportPeriod) -> "Figures":
        """For one of many parts. Those of whole hours share one query of each measurement."""
        part = Figures(self._history, self.series, period, self.newest_ts)
        is_within = self.period.start <= period.start and period.end <= self.period.end
        if is_within and period.start % 3600 == period.end % 3600 == 0:
            part._whole = self
        return part

    @cached_property
    def line_plant(self) -> Plant:
        """The period's last plant file. Of a finished period, one that ran for over a minute."""
        is_over = self.period.end <= self.newest_ts
        lasting = (span for span in self.spans[::-1] if not is_over or span.end - span.start > 60)
        return next(lasting, self.spans[-1]).plant

    @property
    def edits(self) -> list[float]:
        """When the plant file changed within the period."""
        return [ts for ts in self._history.edits if self.period.start < ts < self.period.end - 60]

    @cached_property
    def plant(self) -> Plant:
        """``line_plant``, and all else that the period has figures of. It is only for lists."""
        tables = (*OUTPUT, *MACHINES)
        plant = self._with(self.line_plant, tables)
        if beside := self._beside:
            names = {name for table in tables for name in getattr(beside, table)}
            return widened(plant, [beside], tables, names)
        return plant

    @cached_property
    def _parts(self) -> list["Figures"]:
        """One for each of its plant files."""
        if len(self.spans) == 1:
            return [self]
        periods = (self.period._replace(start=start, end=end) for start, end, _ in self.spans)
        return [Figures(self._history, self.series, each, self.newest_ts) for each in periods]

    def _with(self, plant: Plant, tables: Sequence[str]) -> Plant:
        # The minute of an edit also holds what was made just before it.
        others = [
            span.plant for span in self._history.within(self.period.start - 1, self.period.end)
        ]
        if len(others) == 1:
            return plant
        made = {n: sums for n, sums in self._by_source("product").items() if sums.get("mass_kg")}
        materials = (m for sums in made.values() for m, kg in materials_of(sums).items() if kg)
        names = {*made, *materials, *self.sources("bale"), *self.sources("unit")}
        return widened(plant, others, tables, names)

    @cached_property
    def covered(self) -> tuple[float, float]:
        """The part of the period that lies between the first reading and the newest."""
        covered = (self._whole or self)._periods.covered(self.period)
        return covered.start, covered.end

    @cached_property
    def _periods(self) -> Periods:
        return Periods(self.line_plant, self.series, self.newest_ts)

    def _by_source(self, measurement: str) -> dict[str, dict[str, float]]:
        if measurement not in self._totals:
            _, start, end, _ = self.period
            if self._whole:
                self._totals[measurement] = self._whole._by_hour(measurement).totals(start, end)
            else:
                self._totals[measurement] = {
                    str(row["source"]): {
                        k: v for k, v in row.items() if isinstance(v, float) and k != "ts"
                    }
                    for row in rows_of(self.series.sums(measurement, start, end))
                }
        return self._totals[measurement]

    def _by_hour(self, measurement: str) -> _HourlySums:
        if measurement not in self._hourly:
            frame = self.series.sums(measurement, self.period.start, self.period.end, 3600)
            self._hourly[measurement] = _HourlySums(frame)
        return self._hourly[measurement]

    def sources(self, measurement: str) -> list[str]:
        return list(self._by_source(measurement))

    def totals(self, measurement: str, source: str) -> defaultdict[str, float]:
        """By field. One that the series lacks is 0."""
        return defaultdict(float, self._by_source(measurement).get(source, {}))

    def buckets(self, measurement: str, most: int, source: str | None = None) -> Buckets:
        """Sums over at most ``most`` equal spans."""
        every_s = bucket_s(self.covered[1] - self.covered[0], most)
        frame = self._sums(measurement, self.period.start, self.period.end, every_s, source)
        return Buckets(frame, every_s)

    def feeding_s_since(self, ts: float) -> float:
        """The time with feed from ``ts``, which may lie before the period, to the period's end."""
        frame = self._sums("line", ts, self.period.end)
        return float(frame["feeding_s"].sum()) if "feeding_s" in frame else 0.0

    @cached_property
    def known_s(self) -> float:
        """How much of the period the readings cover."""
        start, end = self.covered
        return max(end - start - self.unseen_s, 0.0)

    @cached_property
    def line(self) -> LineTotals:
        return LineTotals._make(map(self.totals("line", FEED).__getitem__, LineTotals._fields))

    @cached_property
    def unseen_s(self) -> float:
        """The scheduled time in which the feed was unknown."""
        if not self.line.silent_s:
            return 0.0
        hours = rows_of(self.series.sums("line", self.period.start, self.period.end, 3600))
        each = (
            [float(hour[k]) for k in ("silent_s", "scheduled_s", "feeding_s")] for hour in hours
        )
        return sum(min(silent_s, max(due_s - fed_s, 0.0)) for silent_s, due_s, fed_s in each)

    @cached_property
    def fed_kg(self) -> dict[str, float]:
        """By infeed. The first has all that the others have not."""
        further = {name: self.totals("infeed", name)["feed_kg"] for name in self.plant.feeds}
        return {FEED: max(self.line.feed_kg - sum(further.values()), 0.0), **further}

    @cached_property
    def _shifts(self) -> list[tuple[float, Plant]]:
        """The seconds of each, and the plant with its settings."""
        shifts = []
        for start, end, plant in self._history.within(*self.covered):
            spans = by_shift(plant, start, end) if plant.calendar.has_settings else ()
            own = [(until - since, own) for since, until, own in spans if until > since]
            shifts += own or [(max(end - start, 1.0), as_set(plant, start))]
        return shifts

    @cached_property
    def planned_tph(self) -> float:
        """The mean over the shifts."""
        total_s = sum(seconds for seconds, _ in self._shifts)
        return sum(seconds / total_s * own.feed_tph for seconds, own in self._shifts)

    def machine(self, name: str) -> MachineTotals:
        sums = self.totals("unit", name)
        return MachineTotals._make(sums[field] for field in MachineTotals._fields)

    def mean_tph(self, kg: float) -> float | None:
        """The rate of a mass, over the time in which the line took feed."""
        return ratio(3.6 * kg, self.line.feeding_s)

    @cached_property
    def products(self) -> dict[str, ProductFigures]:
        return {name: self._product(name) for name in self.plant.products}

    def _product(self, name: str) -> ProductFigures:
        spec = self.plant.products[name]
        made, baled = self.totals("product", name), self.totals("bale", name)
        return ProductFigures(
            materials_of(made),
            *purity_and_recovery(quality_estimate(spec, made)),
            made["water_kg"],
            mass_kg=made["mass_kg"],
            bales=round(baled["bales"]),
            bales_weighed=round(baled["weighed"]),
            bales_off_grade=round(baled["bales"] - baled["in_grade"]) if spec.grades else 0,
            bales_due=sum(part._bales_due(name) for part in self._parts),
        )

    def _bales_due(self, name: str) -> float:
        if not (spec := self.line_plant.products.get(name)):
            return 0.0
        planned, calendar = spec.planned_bales, self.line_plant.calendar
        planned = self.steady_shift.bales.get(name, 0.0) if planned is None else planned
        planned_per_h = ratio(planned, shift_h(calendar) * working_share(calendar)) or 0.0
        return planned_per_h * self.line.scheduled_s / 3600

    def share_of_output(self, product: str) -> float | None:
        return ratio(self.products[product].mass_kg, sum(p.mass_kg for p in self.products.values()))

    @property
    def bales_made(self) -> int:
        return sum(made.bales for made in self.products.values())

    @property
    def bales_off_grade(self) -> int:
        return sum(made.bales_off_grade for made in self.products.values())

    @cached_property
    def close_bales(self) -> int | None:
        """How many bales are close calls. Over a long period they are not counted."""
        if self.bales_made > _MOST_BALES_READ:
            return None
        specs = self.plant.products
        known = (bale for bale in self.bales() if bale.product in specs)
        return sum(Output.in_bale(bale).is_close_call(specs[bale.product]) for bale in known)

    def fuel(self, product: str) -> FuelQuality:
        made = self.products[product]
        return fuel_quality(self.plant, _known(self.plant, made.materials_kg), made.water_kg)

    @cached_property
    def oee(self) -> Oee:
        """A product's bales count with their mean mass. Those without a grade do not count."""
        baled = [self.totals("bale", n) for n, spec in self.plant.products.items() if spec.grades]
        good_kg = sum(b["mass_kg"] * b["in_grade"] / b["bales"] for b in baled if b["bales"])
        feed_tph = self.mean_tph(self.line.feed_kg)
        return Oee(
            ratio(self.line.feeding_s, self.line.scheduled_s),
            None if feed_tph is None else ratio(feed_tph, self.planned_tph),
            ratio(good_kg, sum(bales["mass_kg"] for bales in baled)),
        )

    @cached_property
    def usage(self) -> Usage:
        return self.usage_under(self.plant)

    def usage_under(self, plant: Plant) -> Usage:
        """Of that plant's products, materials and machines."""
        line = self.line
        products = {
            n: self.totals("product", n) for n in self.plant.products if n in plant.products
        }
        baled = {name: self.totals("bale", name) for name in products}
        for name, sums in baled.items() if self._is_repriced else ():
            sums["price"] = sum(bale.price for bale in self.bales(name))
        machines = {name: self.machine(name) for name in plant.places("machine")}
        running_s = {name: machines[name].running_s for name in plant.balers}
        running_s |= {name: machines[name].turning_s for name in plant.units}
        return Usage(
            paid_h=paid_h(plant, *self.covered) + line.overtime_s / 3600,
            feed_t=line.feed_kg / 1000,
            materials_t={
                name: {m: kg / 1000 for m, kg in _known(plant, materials_of(made)).items()}
                for name, made in products.items()
            },
            water_t={name: made["water_kg"] / 1000 for name, made in products.items()},
            running_h={name: s / 3600 for name, s in (running_s | {FEED: line.feeding_s}).items()},
            bales={name: sums["bales"] for name, sums in baled.items()},
            baled_t={name: sums["mass_kg"] / 1000 for name, sums in baled.items()},
            revenue={name: sums["price"] for name, sums in baled.items()},
            staff={n: machines[n].picker_s / s for n in plant.staff if (s := machines[n].paid_s)},
            metered_kwh=line.metered_kwh or None,
            motors={n: (m.metered_kwh, m.metered_turning_s / 3600) for n, m in machines.items()},
        ).within_output()  # Not what the bunkers held when the period began.

    @cached_property
    def steady_shift(self) -> Usage:
        (_, first), *others = self._shifts
        plant = self.line_plant if any(own is not first for _, own in others) else first
        balance = solve_or_none(plant)
        return usage_of_balance(plant, balance) if balance else Usage(paid_h=0.0)

    @cached_property
    def usages(self) -> list[tuple[Plant, Usage]]:
        """Of each part of the period, with the plant file whose prices it takes."""
        plants = ((part, part._with(part.line_plant, OUTPUT)) for part in self._parts)
        return [(plant, part.usage_under(plant)) for part, plant in plants]

    @cached_property
    def money(self) -> Account:
        books = account_of_parts(self.usages)
        books["product_values"] = dict.fromkeys(self.plant.products, 0.0) | books["product_values"]
        return books

    @cached_property
    def lost_materials(self) -> dict[str, LostMaterial]:
        return lost_materials(self.plant, self.usage)

    def cost_of_lost(self, feed_kg: float) -> float:
        """The margin that a stop loses when it keeps this mass from being fed."""
        return feed_kg * self._margin_per_kg

    @cached_property
    def _margin_per_kg(self) -> float:
        usage = self.usage if self.usage.feed_t > 0 else self.steady_shift
        lost = (stop_cost_per_h(self.plant, usage) or 0.0) * usage.running_h.get(FEED, 0.0)
        return ratio(max(lost, 0.0), 1000 * usage.feed_t) or 0.0


def _known(plant: Plant, kg: Mapping[str, float]) -> dict[str, float]:
    return {material: kg[material] for material in kg if material in plant.materials}
