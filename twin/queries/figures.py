"""What a line did in one period, from its series. A figure is worked out when first asked for."""

from collections import defaultdict, deque
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, final

import pandas as pd

from twin.accounts.cost import account, ratio
from twin.accounts.fuel import fuel_quality
from twin.accounts.losses import lost_materials, stop_cost_per_h
from twin.accounts.usage import Usage, shift_h, usage_of_balance, working_share
from twin.core.errors import InputError
from twin.core.readings import FEED
from twin.model.balance import Balance, solve
from twin.model.plant import Plant
from twin.queries.periods import Periods, ReportPeriod, bucket_s, paid_h
from twin.stores.protocol import SeriesStore

Sums = defaultdict[str, float]
"""By field. One that the series lacks is 0."""
Event = dict[str, Any]

SHARES = {"purity": ("good", "mass_kg"), "recovery": ("target", "target_everywhere_kg")}
"""In the ``product`` series: how the names of a share's parts begin, and the name of its whole."""

_steady: deque[tuple[Plant, Balance | None]] = deque(maxlen=32)  # A classroom has many plants.


def steady(plant: Plant) -> Balance | None:
    """The plant's steady balance, if it has one. Those of the last plants are kept."""
    for known, balance in _steady.copy():
        if known is plant:
            return balance
    try:
        balance = solve(plant)
    except InputError:  # A real line can be followed though its model's loop never settles.
        balance = None
    _steady.append((plant, balance))
    return balance


def by_material(fields: Mapping[str, Any]) -> dict[str, float]:
    """The ``kg_<material>`` fields of a point or a sum."""
    return {name[3:]: kg for name, kg in fields.items() if name.startswith("kg_") and kg}


class Oee(NamedTuple):
    """The indicators of ISO 22400-2 for the whole line. ``None`` is undefined."""

    availability: float | None
    effectiveness: float | None
    quality: float | None

    @property
    def oee(self) -> float | None:
        if self.availability is None or self.effectiveness is None:
            return 0.0 if self.availability == 0 else None
        return (
            self.availability * self.effectiveness * (1 if self.quality is None else self.quality)
        )


@final
class Figures:
    """One period's figures. ``newest_ts`` is the time of the newest reading."""

    def __init__(
        self, plant: Plant, series: SeriesStore, period: ReportPeriod, newest_ts: float
    ) -> None:
        self.plant, self.series, self.period, self.newest_ts = plant, series, period, newest_ts
        self._kept: dict[tuple[Any, ...], Any] = {}

    @cached_property
    def covered(self) -> tuple[float, float]:
        """The part of the period that lies between the first reading and the newest."""
        covered = Periods(self.plant, self.series, self.newest_ts).covered(self.period)
        return covered.start, covered.end

    def sums(self, measurement: str) -> defaultdict[str, Sums]:
        """By source."""
        if (key := ("sums", measurement)) not in self._kept:
            frame = self.series.sums(measurement, self.period.start, self.period.end)
            sums = {row.pop("source"): defaultdict(float, row) for row in _rows(frame)}
            self._kept[key] = defaultdict(lambda: defaultdict(float), sums)
        return self._kept[key]

    def events(
        self, measurement: str, source: str | None = None, last: int | None = None
    ) -> list[Event]:
        """Newest first. A field that an event lacks is left out."""
        if (key := ("events", measurement, source, last)) not in self._kept:
            frame = self.series.read(measurement, self.period.start, self.period.end, source, last)
            self._kept[key] = _rows(frame)[::-1]
        return self._kept[key]

    def buckets(self, measurement: str, most: int, source: str | None = None) -> pd.DataFrame:
        """Sums over at most ``most`` equal spans. ``attrs["every_s"]`` is their length."""
        if (key := ("buckets", measurement, most, source)) not in self._kept:
            every_s = bucket_s(self.covered[1] - self.covered[0], most)
            frame = self.series.sums(
                measurement, self.period.start, self.period.end, every_s, source
            )
            frame.attrs["every_s"] = every_s
            self._kept[key] = frame
        return self._kept[key]

    @property
    def line(self) -> Sums:
        return self.sums("line")[FEED]

    @property
    def feed_tph(self) -> float | None:
        """While the line took feed."""
        return ratio(3.6 * self.line["feed_kg"], self.line["feeding_s"])

    @cached_property
    def products(self) -> dict[str, dict[str, Any]]:
        """With the keys of a product's present state, and its mass, bales and plan."""
        products = {}
        for name, spec in self.plant.products.items():
            made, baled = self.sums("product")[name], self.sums("bale")[name]
            product: dict[str, Any] = {
                f"{quality}{end}": ratio(made[f"{part}{end}_kg"], made[whole] * bool(spec.targets))
                for quality, (part, whole) in SHARES.items()
                for end in ("", "_low", "_high")
            }
            products[name] = product | {
                "mass_kg": made["mass_kg"],
                "water_kg": made["water_kg"],
                "materials_kg": by_material(made),
                "bales": round(baled["bales"]),
                "bales_weighed": round(baled["weighed"]),
                "bales_off_grade": round(baled["bales"] - baled["in_grade"]) if spec.grades else 0,
                "bales_due": self._bales_per_h(name) * self.line["scheduled_s"] / 3600,
            }
        return products

    def _bales_per_h(self, product: str) -> float:
        """The plan, for each scheduled hour."""
        calendar, planned = self.plant.calendar, self.plant.products[product].planned_bales
        in_a_shift = self._steady_shift.bales.get(product, 0.0) if planned is None else planned
        return ratio(in_a_shift, shift_h(calendar) * working_share(calendar)) or 0.0

    def fuel(self, product: str) -> dict[str, Any]:
        made = self.products[product]
        return fuel_quality(self.plant, self._known(made["materials_kg"]), made["water_kg"])

    @cached_property
    def oee(self) -> Oee:
        """A product's bales count with their mean mass. Those without a grade do not count."""
        graded = [self.sums("bale")[n] for n, spec in self.plant.products.items() if spec.grades]
        good_kg = sum(b["mass_kg"] * b["in_grade"] / b["bales"] for b in graded if b["bales"])
        return Oee(
            ratio(self.line["feeding_s"], self.line["scheduled_s"]),
            None if self.feed_tph is None else ratio(self.feed_tph, self.plant.feed.rate_tph),
            ratio(good_kg, sum(bales["mass_kg"] for bales in graded)),
        )

    @cached_property
    def usage(self) -> Usage:
        units, bales = self.sums("unit"), self.sums("bale")
        running_s = {name: units[name]["running_s"] for name in self.plant.balers}
        running_s |= {n: units[n]["running_s"] + units[n]["starved_s"] for n in self.plant.units}
        return Usage(
            paid_h=paid_h(self.plant, *self.covered),
            feed_t=self.line["feed_kg"] / 1000,
            materials_t={
                name: {m: kg / 1000 for m, kg in self._known(made["materials_kg"]).items()}
                for name, made in self.products.items()
            },
            water_t={name: made["water_kg"] / 1000 for name, made in self.products.items()},
            running_h={
                n: s / 3600 for n, s in (running_s | {FEED: self.line["feeding_s"]}).items()
            },
            bales={name: bales[name]["bales"] for name in self.plant.products},
            baled_t={name: bales[name]["mass_kg"] / 1000 for name in self.plant.products},
            revenue={name: bales[name]["price"] for name in self.plant.products},
            metered_kwh=self.line.get("metered_kwh") or None,
        ).within_output()  # Not what the bunkers held when the period began.

    def _known(self, kg: Mapping[str, float]) -> dict[str, float]:
        return {material: kg[material] for material in kg if material in self.plant.materials}

    @cached_property
    def _steady_shift(self) -> Usage:
        balance = steady(self.plant)
        return usage_of_balance(self.plant, balance) if balance else Usage(paid_h=0.0)

    @cached_property
    def money(self) -> dict[str, Any]:
        """As ``twin cost --json`` gives it."""
        return account(self.plant, self.usage)

    @cached_property
    def lost_materials(self) -> dict[str, dict[str, Any]]:
        return lost_materials(self.plant, self.usage)

    @cached_property
    def cost_per_lost_kg(self) -> float:
        """The margin that a stop loses with each kilogram that it keeps from being fed."""
        usage = self.usage if self.usage.feed_t > 0 else self._steady_shift
        lost = (stop_cost_per_h(self.plant, usage) or 0.0) * usage.running_h.get(FEED, 0.0)
        return ratio(max(lost, 0.0), 1000 * usage.feed_t) or 0.0


def _rows(frame: pd.DataFrame) -> list[Event]:
    names, rows = list(frame.columns), frame.to_numpy(object).tolist()
    return [{n: v for n, v in zip(names, row, strict=True) if v == v} for row in rows]
