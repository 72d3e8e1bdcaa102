"""The products whose purity, moisture or recovery is beyond its limit.

The delays and margins here are assumed.
"""

from collections.abc import Callable, Iterator

from twin.core.readings import FEED
from twin.core.results import BalanceResults
from twin.core.status import LiveState, ProductStatus
from twin.estimation.estimator import Estimator
from twin.model.materials import usual_water
from twin.model.plant import Plant
from twin.tracking.alarms.board import Condition
from twin.tracking.causes import Cause, QualityName, cause_of
from twin.tracking.status import CURRENT_MINUTES

QUALITY_S = 300.0
"""How long a quality must be low before it raises an alarm."""
_SURELY_SHORT = 0.01  # A purity so far below its limit calls for a sample, however unsure it is.
_OVER_SHARE = 1.25  # Times a grade's limit on a material, a group or moisture.


class Qualities:
    def __init__(
        self,
        plant: Plant,
        estimator: Estimator,
        is_active: Callable[[str], bool],
        latest_purity: Callable[[str], float | None],
    ) -> None:
        self._plant, self._limits, self._estimator = plant, plant.alarms, estimator
        self._is_active, self._latest_purity = is_active, latest_purity

    def of(self, now: LiveState, usual: BalanceResults, is_rerouted: bool) -> Iterator[Condition]:
        """``usual`` is the balance of the settings in force. A detour explains a low recovery."""
        limits = self._limits
        for name, spec in self._plant.products.items():
            yield from self._purity(now, name, limits.min_purity.get(name, spec.min_purity))
            yield from self._moisture(name, now["products"][name])
            recovery = usual["products"][name]["recovery"] or 0.0
            limit = limits.min_recovery.get(name, recovery - limits.recovery_drop)
            is_new = not self._is_active(f"recovery/{name}")
            if not (is_new and is_rerouted) and (
                gap := self._shortfall(now, name, "recovery", limit)
            ):
                cause, action, _ = self._remedy(now, name, "recovery", limit)
                title, cause = f"{self._plant.label(name)}: recovery is low", f"{gap} {cause}"
                yield Condition("recovery", name, title, cause, action, 2 * QUALITY_S, QUALITY_S)

    def _purity(self, now: LiveState, name: str, limit: float | None) -> Iterator[Condition]:
        """The mean lags behind a remedy, so what is already put right raises nothing new."""
        product = now["products"][name]
        shortfall = self._shortfall(now, name, "purity", limit)
        excess = self._excess(name, product, f"purity/{name}")
        if not (shortfall or excess):
            return
        latest = self._latest_purity(name) or 0.0
        if limit is not None and not excess and latest >= limit + self._limits.deadband:
            if not self._is_active(f"purity/{name}"):
                return
            title, cause = "purity is recovering", f"The latest minutes are at {latest:.1%}."
            action = "Carry on."
        else:
            title = "an impurity is over its limit"
            if shortfall:
                side = "below" if (product["purity"] or 0.0) < (limit or 0.0) else "only just above"
                title = f"purity is {side} its limit"
            cause, action, _ = self._remedy(now, name, "purity", limit)
        title, cause = f"{self._plant.label(name)}: {title}", f"{shortfall or excess} {cause}"
        action += " Sample the product before it is sold."
        yield Condition("purity", name, title, cause, action, QUALITY_S, QUALITY_S)

    def _shortfall(
        self, now: LiveState, name: str, quality: QualityName, limit: float | None
    ) -> str | None:
        product = now["products"][name]
        value = product[quality]
        high = product["purity_high" if quality == "purity" else "recovery_high"]
        if value is None or high is None or limit is None:
            return None
        if self._is_active(f"{quality}/{name}"):
            is_short = value < min(limit + self._limits.deadband, (1 + limit) / 2)
        else:
            is_short = high < limit or (quality == "purity" and value < limit - _SURELY_SHORT)
        basis = "Estimated" if now["basis"] == "estimated" else "By the model alone,"
        said = f"{basis} {quality} is {value:.1%} over the last {CURRENT_MINUTES} min"
        return f"{said}; the limit is {limit:.1%}." if is_short else None

    def _moisture(self, name: str, product: ProductStatus) -> Iterator[Condition]:
        """An alarm of its own, since it may stand for days, and must not hide a fall in purity."""
        if excess := self._excess(name, product, f"purity/{name}/moisture", of_water=True):
            title = f"{self._plant.label(name)}: moisture may be over its limit"
            cause = f"{excess} No sensor measures it."
            action = "Measure a bale's moisture. If it differs, correct the plant file's moistures."
            delays_s = QUALITY_S, QUALITY_S
            yield Condition("purity", name, title, cause, action, *delays_s, "moisture", "low")

    def _excess(
        self, name: str, product: ProductStatus, alarm: str, of_water: bool = False
    ) -> str | None:
        """A material or a group, or else water, of which there is more than any grade takes."""
        grades, masses_kg = self._plant.products[name].grades, product["materials_kg"]
        limits = [
            each for g in grades for each in g.limits if (each.kind == "moisture") == of_water
        ]
        if not limits:
            return None
        margin = 1.0 if self._is_active(alarm) else _OVER_SHARE
        water_kg = usual_water(self._plant.materials, masses_kg) if of_water else None
        over = [
            limit
            for limit in limits
            if limit.share(masses_kg, water_kg) > margin * limit.max_share + 1e-4
        ]
        for last in grades[-1].limits if over else ():
            alike = [each for each in over if (each.kind, each.name) == (last.kind, last.name)]
            if len(alike) == len(grades):
                limit = max(alike, key=lambda each: each.max_share)
                label, share = (
                    limit.label(self._plant.material_label),
                    limit.share(masses_kg, water_kg),
                )
                label = f"The group {label}" if limit.kind == "group" else label
                basis = "assumed to be" if of_water else "estimated at"
                return f"{label} is {basis} {share:.1%}; the limit is {limit.max_share:.1%}."
        return None

    def _remedy(
        self, now: LiveState, name: str, quality: QualityName, limit: float | None
    ) -> Cause:
        is_overloaded = self._is_active(f"overload/{FEED}")
        return cause_of(self._plant, self._estimator, now, name, quality, limit, is_overloaded)
