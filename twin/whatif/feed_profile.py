"""The waste on offer to a changed plant: what came, at another level or in another mix."""

import math
from collections.abc import Iterable, Mapping

from twin.engine.supply import FeedChanges
from twin.model.materials import filled_mix
from twin.model.plant import Plant, Truckloads

_AT_ITS_SETTING = 0.05  # Assumed: the scale's error and the loader's habits explain this much.


def setting_tph(plant: Plant, mean_tph: float, over_s: float) -> float:
    """The rate to which the feed was set: the file's, unless it clearly ran at another."""
    trucks = plant.feed.truckloads or Truckloads()
    by_chance = 2.5 * trucks.rate_cv * math.sqrt(min(60 * trucks.minutes / over_s, 1.0))
    near_tph = max(_AT_ITS_SETTING, by_chance) * plant.feed.rate_tph
    return plant.feed.rate_tph if abs(mean_tph - plant.feed.rate_tph) <= near_tph else mean_tph


class FeedProfile:
    """A new rate or mix sets the level. The swings from one truckload to the next stay."""

    def __init__(self, set_tph: float, mean_shares: Mapping[str, float]) -> None:
        self._set_tph, self._mean_shares = set_tph, mean_shares
        self._lasting: FeedChanges = {}
        self._passing: FeedChanges = {}

    def apply_settings(self, was: Plant, plant: Plant, named: Iterable[tuple[str, ...]]) -> None:
        named = list(named)
        if ("feed", "rate_tph") in named or plant.feed.rate_tph != was.feed.rate_tph:
            self._lasting["rate_tph"], self._passing["rate_tph"] = plant.feed.rate_tph, None
        if plant.feed.composition != was.feed.composition:
            pinned = [key[2] for key in named if key[:2] == ("feed", "composition") and key[2:]]
            shares = {m: plant.feed.composition.get(m, 0.0) for m in pinned or plant.materials}
            self._lasting["composition"] = (self._lasting.get("composition") or {}) | shares
            self._passing["composition"] = None

    def apply_action(self, changes: FeedChanges) -> None:
        self._passing |= changes

    def offered(self, rate_tph: float, shares: Mapping[str, float]) -> FeedChanges:
        """What becomes of this rate and mix."""
        lasting, passing, mean = self._lasting, self._passing, self._mean_shares
        asked_tph = (
            lasting.get("rate_tph") if passing.get("rate_tph") is None else passing["rate_tph"]
        )
        if asked_tph is not None:
            rate_tph = rate_tph * (asked_tph / self._set_tph) if self._set_tph else asked_tph
        if pinned := (lasting.get("composition") or {}) | (passing.get("composition") or {}):
            shares = {
                m: share * (shares[m] / mean[m] if mean.get(m) else 1.0)
                for m, share in filled_mix(mean, pinned).items()
            }
        moisture = passing.get("moisture")
        return {"rate_tph": rate_tph, "composition": dict(shares), "moisture": moisture}
