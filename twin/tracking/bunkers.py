"""The bales of a line that is followed. Each is a stretch of its product's running total."""

import math
from dataclasses import dataclass, field, replace
from itertools import chain, count
from typing import Self

from twin.accounts.bales import BaleTotals, graded
from twin.accounts.kpis import by_material
from twin.core.bale import KEPT_BALES, Bale, BaleAudit, lasting_id, match_bale
from twin.core.series import Point
from twin.core.snapshot import Saved, Stateful
from twin.core.status import FormingBale
from twin.estimation.measurements import item_kg
from twin.estimation.odds import interval, sampling_variance
from twin.model.plant import Plant
from twin.model.prices import priced
from twin.model.products import Product
from twin.model.spec import Array
from twin.tracking.ledger import Ledger

FULL = 0.97
"""The level from which a bunker counts as full."""
MISSED = "m"
"""Ends the id of a modelled bale that stands among weighed ones."""

_IDS = "id", "lasting_id"

# All assumed.
_OVERFULL = 1.5  # A bunker whose bales are weighed gets a modelled one only beyond this level.


@dataclass
class Stretch:
    """Where a bale lies in its product's running total, and what it has been booked as."""

    id: str
    ts: float
    from_kg: float
    mass_kg: float
    weighed: bool = False
    """Whether the plant has told of it: by its weight, or else it is ``counted``."""
    in_grade: bool = False
    price: float = 0.0
    sold_kg: float = 0.0
    purity: float | None = None
    filled: tuple[float, float] | None = None
    moisture: float = 0.0
    audit: BaleAudit | None = None
    audited_kg: dict[str, float] = field(default_factory=dict)
    number: int | None = None
    """Of a missed bale: the scale's number that it stands for."""
    counted: bool = False
    """A baler has counted it, and its mass is the usual one."""
    lasting_id: str = ""
    """Given when the plant tells of it. Until then, its id stands in."""


@dataclass
class BaleAccount:
    baled_kg: float = 0.0
    """How far along the product's running total the bales have come."""
    bales: list[Stretch] = field(default_factory=list)
    """The latest ones."""
    totals: BaleTotals = field(default_factory=BaleTotals)
    weighed_kg: float | None = None
    """The sum of the bale scale's readings."""
    run: list[str] = field(default_factory=list)
    """The bales that have been weighed since the baler last paused."""
    weighed_ts: float = 0.0
    is_numbered: bool = False
    """Whether the last weight came with an id."""
    runs: int = 0
    misses_from_run: int = 0
    """Before this run, only their numbers can show that weighings were missed."""
    checked_ts: float = 0.0
    """When the last run ended."""
    unsettled_ts: float | None = None
    """The same for the run before, until the books have been corrected for the time between."""
    longest_run: int = 1
    counted_kg: float = 0.0
    """Of the bales that were counted and not weighed."""
    is_counted: bool = False
    """Whether counters tell of each bale, so that none need be modelled."""
    former_specs: list[tuple[float, str]] = field(default_factory=list)
    """Until when each earlier plant file held, and its product as JSON. Oldest first."""

    @property
    def is_reported(self) -> bool:
        return self.weighed_kg is not None or self.counted_kg > 0


class Bunkers(Stateful):
    """A bale is modelled when its mass has arrived, unless the bale scale can be waited for."""

    accounts: Saved[dict[str, BaleAccount]]

    def __init__(self, plant: Plant, ledger: Ledger) -> None:
        self._plant, self._ledger, self._item_kg = plant, ledger, item_kg(plant)
        self.accounts = {name: BaleAccount() for name in plant.products}
        self.points: list[Point] = []

    def _refit(self, fresh: Self) -> None:
        self.accounts = fresh.accounts | self.accounts

    def succeed(self, earlier: Plant, ts: float) -> None:
        """After an edit of the plant file. The bales up to ``ts`` keep their grades and prices."""
        for name, spec in earlier.products.items():
            bunker = self.accounts[name]
            if bunker.bales and spec != self._plant.products.get(name):
                used = [each for each in bunker.former_specs if each[0] >= bunker.bales[0].ts]
                text = priced(earlier, ts).products[name].model_dump_json(exclude_defaults=True)
                last = max(ts, bunker.bales[-1].ts), text
                bunker.former_specs = [*used, last]

    def _spec_at(self, product: str, ts: float) -> Product:
        today = priced(self._plant, ts).products[product]
        texts = [text for until, text in self.accounts[product].former_specs if ts <= until]
        spec = Product.model_validate_json(texts[0]) if texts else today
        if {*spec.good} <= self._plant.materials.keys():
            return spec
        # A material's id has changed, and the bale's materials come under the new one.
        return spec.model_copy(update={"targets": today.targets, "accepts": today.accepts})

    def totals(self, product: str, loose_kg: float) -> BaleTotals:
        """With the bales that the open minute has completed."""
        due = self.due(product, loose_kg) if product in self._plant.products else 0
        totals = self.accounts[product].totals
        return replace(totals, count=totals.count + due)

    def last_baled(self, baler: str) -> str | None:
        """The product of a baler's latest bale."""
        own = [name for name, spec in self._plant.products.items() if baler in spec.balers]
        latest = {name: bale.ts for name in own for bale in self.accounts[name].bales[-1:]}
        return max(latest, key=latest.__getitem__, default=None)

    def content_kg(self, product: str, loose_kg: float = 0.0) -> float:
        return max(self._ledger.reached(product) + loose_kg - self.accounts[product].baled_kg, 0.0)

    def due(self, product: str, loose_kg: float = 0.0) -> int:
        """How many modelled bales the bunker's content makes."""
        if not self._plant.products[product].bale_kg or self.accounts[product].is_counted:
            return 0
        spare_kg = self.content_kg(product, loose_kg)
        if self.accounts[product].is_reported:
            spare_kg -= self.room_kg(product)
        return max(int(spare_kg / self.usual_kg(product) + 1e-9), 0) if spare_kg > 0 else 0

    def close(self, ts: float) -> None:
        """End a minute."""
        for name in self._plant.products:
            for _ in range(self.due(name)):
                bunker = self.accounts[name]
                bale = self.cut(name, ts, self.usual_kg(name), bunker.is_reported)
                self.describe(name, bale)

    def usual_kg(self, product: str) -> float:
        """The median of the latest weights and the plant file's."""
        latest = self.accounts[product].bales[-9:]
        weights = [bale.mass_kg for bale in latest if bale.weighed and not bale.counted]
        in_file = self._plant.products[product].bale_kg
        weights = sorted(weights + [in_file] * 2 if in_file else weights) or [1000.0]
        return weights[len(weights) // 2]

    def room_kg(self, product: str) -> float:
        """The most that can wait for the bale scale."""
        run_kg = (self.accounts[product].longest_run + 1) * self.usual_kg(product)
        return _OVERFULL * max(self._plant.products[product].bunker_kg or 0.0, run_kg)

    def overweighed(self) -> list[str]:
        """The products whose weighed bales are over twice what has come, and a bunker's worth."""
        return [
            name
            for name, spec in self._plant.products.items()
            if max(self.accounts[name].weighed_kg or 0.0, self.accounts[name].counted_kg)
            > 2 * self._ledger.reached(name) + (spec.bunker_kg or 3 * (spec.bale_kg or 1000.0))
        ]

    # What is in them

    def find(self, product: str, name: str) -> Stretch | None:
        """The latest bale of this id, number or name."""
        bales = self.accounts[product].bales[::-1]
        found = match_bale(name, self._plant.label(product), [bale.id for bale in bales])
        return next((bale for bale in bales if bale.id == found), None)

    def filled_at(self, product: str, ts: float) -> Stretch | None:
        bales = self.accounts[product].bales
        return next((b for b in bales if b.filled and b.filled[0] <= ts < b.filled[1]), None)

    def rows_of(self, product: str, bale: Stretch) -> Array:
        return self._ledger.rows_of(product, bale.from_kg, bale.from_kg + bale.mass_kg)

    def audit(self, product: str, bale: Stretch, ts: float, found_kg: dict[str, float]) -> None:
        """From now on the bale is what its samples held."""
        for material, kg in found_kg.items():
            bale.audited_kg[material] = bale.audited_kg.get(material, 0.0) + kg
        estimated = bale.audit.estimated_purity if bale.audit else bale.purity
        bale.audit = BaleAudit(ts, sum(bale.audited_kg.values()), estimated)
        self.describe(product, bale)

    def revise(self, since: float = -math.inf) -> None:
        """Describe again each bale that was filled after this time, if the ledger covers it."""
        for product in self._plant.products:
            for bale in self.accounts[product].bales:
                is_open = not bale.audit and (not bale.filled or bale.filled[1] > since)
                if is_open and self.rows_of(product, bale).sum() > 0.5 * bale.mass_kg:
                    self.describe(product, bale)

    def forming(self, product: str) -> FormingBale | None:
        """The part of a bale that has arrived after the last whole one."""
        spec, end_kg = self._plant.products[product], self._ledger.reached(product)
        mass_kg = self.content_kg(product) % spec.bale_kg if spec.bale_kg else 0.0
        rows_kg = self._ledger.rows_of(product, end_kg - mass_kg, end_kg)
        if rows_kg.sum() <= 0:
            return None
        shares = self._ledger.mix(product, rows_kg)[0]
        kg = by_material(self._plant, shares, mass_kg)
        return FormingBale(mass_kg=mass_kg, purity=spec.purity(kg), materials_kg=kg)

    def cut(self, product: str, ts: float, mass_kg: float, is_missed: bool = False) -> Stretch:
        """A bale that the scale has missed is dated by its mass, and takes no id of the scale's."""
        bunker = self.accounts[product]
        bunker.totals.count += 1
        if is_missed and len(self._ledger.ts):
            ts = min(ts, self._ledger.time_of(product, bunker.baled_kg + mass_kg))
        ts = max([ts, *(last.ts + 0.002 for last in bunker.bales[-1:])])  # It is the series' key.
        name = f"{product}-{bunker.totals.count}{MISSED * is_missed}"
        bunker.bales = [*bunker.bales[-KEPT_BALES:], Stretch(name, ts, bunker.baled_kg, mass_kg)]
        bunker.baled_kg += mass_kg
        return bunker.bales[-1]

    def name(self, product: str, bale: Stretch, bale_id: str, ts: float) -> None:
        """The plant has told of it at ``ts``. A modelled bale that has this id gives it up."""
        for other in self.accounts[product].bales:
            if other.id == bale_id and other is not bale and not other.weighed:
                other.id += MISSED
                self.points.append(Point("bale", product, other.ts, dict.fromkeys(_IDS, other.id)))
        bale.id = bale_id
        own, taken = lasting_id(product, ts), {b.lasting_id for b in self.accounts[product].bales}
        ids = chain([own], (f"{own}-{number}" for number in count(2)))  # A batch has one time.
        bale.lasting_id = next(each for each in ids if each not in taken)

    def describe(self, product: str, was: Stretch) -> None:
        plant, ledger, spec = self._plant, self._ledger, self._spec_at(product, was.ts)
        is_weighed = was.weighed and not was.counted
        bale = Bale(product, was.id, was.ts, was.mass_kg, is_weighed, audit=was.audit)
        bale = replace(bale, lasting_id=was.lasting_id)
        rows_kg, shares, spread, counted_kg = self.rows_of(product, was), None, 0.0, was.mass_kg
        if (
            rows_kg.sum() <= 0 and not was.audit
        ):  # Weighed before the model had its mass, or long after.
            rows_kg = ledger.rows_near(product, bale.ts)
        if rows_kg.sum() > 0 and not (was.audit and was.filled):
            shares, was.moisture, spread = ledger.mix(product, rows_kg)
            minutes = ledger.ts[rows_kg > 0]
            was.filled = float(minutes[0]), float(minutes[-1] + 60)
        if was.audit:
            counted_kg, spread = was.audit.sample_kg, ledger.offsets.grab_variance(product) ** 0.5
            shares = plant.grid.vector(was.audited_kg) / counted_kg
        if shares is not None:
            kg, water_kg = by_material(plant, shares, bale.mass_kg), was.moisture * bale.mass_kg
            bale = graded(
                spec, replace(bale, materials_kg=kg, water_kg=water_kg, filled=was.filled)
            )
            if bale.purity is not None:
                good = plant.grid.among(spec.good)
                variance = spread**2 + sampling_variance(shares, good, self._item_kg, counted_kg)
                low, high = map(float, interval(bale.purity, variance**0.5))
                bale = replace(bale, purity_interval=(low, high))
            self.accounts[product].totals.book(
                bale.in_grade - was.in_grade, bale.mass_kg - was.sold_kg, bale.price - was.price
            )
            was.in_grade, was.price, was.sold_kg = bale.in_grade, bale.price, bale.mass_kg
            was.purity = bale.purity
        self.points.append(bale.point())
