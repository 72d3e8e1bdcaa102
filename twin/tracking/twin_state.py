"""The digital shadow of a line: all that the twin knows of it. Alarms and forecasts read this."""

from dataclasses import asdict
from typing import Any

from twin.accounts.kpis import run_results
from twin.core.readings import FEED
from twin.core.snapshot import Snapshot
from twin.estimation.estimator import Estimator
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.tracking.bunkers import Bunkers
from twin.tracking.follower import Follower
from twin.tracking.ledger import WATER, Ledger
from twin.tracking.meter import Meter
from twin.tracking.signals import Signals


class TwinState:
    """The sensors' values, the estimates, the line and its books. ``Tracker`` moves them on."""

    def __init__(self, plant: Plant, saved: Snapshot) -> None:
        self.plant = plant
        self.ts: float | None = saved.get("ts")
        """The time of the newest reading."""
        self.signals = Signals(plant.sources(), saved.get("signals"))
        self.estimator = Estimator(plant, saved.get("estimator"))
        self.follower = Follower(plant, self.estimator, saved.get("follower"))
        self.ledger = Ledger(plant, saved.get("ledger"))
        if saved:  # What a product that is gone had got in the open minute.
            self.ledger.keep_former(saved["ledger"], **saved["loose"])
        self.bunkers = Bunkers(plant, self.ledger, saved.get("bunkers"))
        self.meter = Meter(**saved.get("meter", {}))
        self.rates_tph: dict[str, float] = dict(saved.get("rates_tph", {}))
        """What came to each unit and product in the last minute."""

    def snapshot(self) -> Snapshot:
        return {
            "ts": self.ts,
            "signals": self.signals.snapshot(),
            "estimator": self.estimator.snapshot(),
            "follower": self.follower.snapshot(),
            "ledger": self.ledger.snapshot(),
            "loose": dict(zip(("mass_kg", "water_kg"), self.follower.loose(), strict=True)),
            "bunkers": self.bunkers.snapshot(),
            "meter": asdict(self.meter),
            "rates_tph": dict(self.rates_tph),
        }

    def bunker_kg(self, product: str, ts: float) -> float:
        """By the level sensor if there is one, and else by the model."""
        size_kg = self.plant.products[product].bunker_kg
        level_pct = self.signals.value(product, "level_pct", ts)
        if size_kg and level_pct is not None:
            return float(size_kg * level_pct / 100)
        return self.bunkers.content_kg(product, self.follower.loose_kg(product))

    def results(self) -> dict[str, Any]:
        """The totals from the first reading to the newest, as ``twin simulate`` gives them."""
        follower, total, window = self.follower, self.follower.total, self.follower.window
        masses_kg = self.ledger.totals_kg(*follower.loose())
        water_kg = {name: masses.pop(WATER) for name, masses in masses_kg.items()}
        results = run_results(
            self.plant,
            feed_kg=follower.fed_kg(),
            in_process_kg=float(mass_of(follower.line.in_process()).sum()) + follower.waiting_kg(),
            scheduled_s=total.scheduled_s + window.scheduled_s,
            feeding_s=total.feeding_s + window.feeding_s,
            masses_kg=masses_kg,
            state_s=follower.downtime.state_s(),
        )
        if not any((FEED, signal) in self.signals.held for signal in ("rate_tph", "total_t")):
            results["line_availability"] = None
        for name, product in results["products"].items():
            bunker = self.bunkers.bunkers[name]
            product |= {
                "bales": bunker.count,
                "bales_in_grade": bunker.in_grade,
                "baled_t": bunker.sold_kg / 1000,
                "revenue": bunker.revenue,
                "water_t": water_kg[name] / 1000,
            }
            if name in self.plant.products:
                product["bales"] += self.bunkers.due(name, follower.loose_kg(name))
        for name, passed_kg in follower.line.passed_kg().items():
            results["units"][name]["passed_t"] = passed_kg / 1000
        if self.meter.last_kwh is not None:
            results["metered_kwh"] = self.meter.total_kwh
        return results
