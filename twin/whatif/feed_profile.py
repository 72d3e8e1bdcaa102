"""Apply a scenario's feed rate and mix to the truckloads of one infeed."""

import math
from collections.abc import Mapping

from twin.engine.supply import FeedChanges
from twin.model.materials import filled_mix
from twin.model.plant import Feed, Plant
from twin.model.spec import Key


class FeedProfile:
    """One infeed's waste. A new rate or mix sets its level, and the truckloads' swings stay."""

    def __init__(self, set_tph: float, mean_shares: Mapping[str, float], follows: float) -> None:
        """The actual rate is about proportional to ``set rate ** follows``."""
        self._follows = follows
        self.set_tph, self._mean_shares = set_tph, mean_shares
        self.on_offer: tuple[float, Mapping[str, float]] = (0.0, {})
        """The rate and the mix that come, before the scenario changes them."""
        self._lasting: FeedChanges = {}
        self._passing: FeedChanges = {}
        self.pace = self.fastest = self.slowest = 1.0
        """What the scenario makes of the rate: now, and at its extremes so far."""
        self.most_tph = math.inf

    def apply_settings(self, was: Feed, feed: Feed, named: list[Key], plant: Plant) -> None:
        """``named`` are the keys of this infeed that were set."""
        if ("rate_tph",) in named or feed.rate_tph != was.rate_tph:
            self._lasting["rate_tph"], self._passing["rate_tph"] = feed.rate_tph, None
        if feed.composition != was.composition:
            pinned = [key[1] for key in named if key[0] == "composition" and key[1:]]
            shares = {m: feed.composition.get(m, 0.0) for m in pinned or plant.materials}
            self._lasting["composition"] = (self._lasting.get("composition") or {}) | shares
            self._passing["composition"] = None

    def apply_action(self, changes: FeedChanges) -> None:
        self._passing |= changes

    def offered(self, pace: float) -> FeedChanges:
        """What becomes of ``on_offer``. ``pace`` is what the scenario does to the shift's rate."""
        rate_tph, shares = self.on_offer
        lasting, passing, mean = self._lasting, self._passing, self._mean_shares
        asked_tph = passing.get("rate_tph")
        asked_tph = lasting.get("rate_tph") if asked_tph is None else asked_tph
        if asked_tph is not None:
            pace = asked_tph / self.set_tph if self.set_tph else 1.0
        pace *= max(1 + (self._follows - 1) * math.log(pace), 0.0) if pace else 0.0
        rate_tph = rate_tph * pace if asked_tph is None or self.set_tph else asked_tph
        self.pace = pace
        self.fastest, self.slowest = max(pace, self.fastest), min(pace, self.slowest)
        rate_tph = min(rate_tph, self.most_tph)
        if pinned := (lasting.get("composition") or {}) | (passing.get("composition") or {}):
            shares = {
                m: share * (shares[m] / mean[m] if mean.get(m) else 1.0)
                for m, share in filled_mix(mean, pinned).items()
            }
        moisture = passing.get("moisture")
        return {"rate_tph": rate_tph, "composition": dict(shares), "moisture": moisture}
