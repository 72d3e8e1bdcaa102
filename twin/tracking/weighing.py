"""Match a bale scale's weights with the bales of the books, also where some are missed or twice."""

import math
from collections.abc import Collection
from typing import NamedTuple

from twin.core.series import Point
from twin.model.plant import Plant
from twin.tracking.bunkers import MISSED, BaleAccount, Bunkers, Stretch
from twin.tracking.ledger import Ledger
from twin.tracking.numbering import Skipped, skipped
from twin.tracking.revisions import Unbooked
from twin.tracking.signals import Signals

# All assumed.
_LEFT_BALES, _LEFT_SD_BALES = 0.3, 0.3  # What a baler leaves in a bunker.
_PAUSE_BALES, _PAUSE_S = 0.5, 1800.0  # A run of bales has ended after this much flow, or time.
_EMPTY_PAUSE_S, _EMPTY_PAUSE_BALES = 240.0, 2.5  # Where less than a bale is left, the longer one.
_NEXT_NUMBER_S = 3600.0  # The longest wait for the number after a run.
_MISSED_ODDS = 4.0  # The log of the odds against a missed weighing.
_MISSED_EVERY = 3  # Runs. If bales seem to go missing more often, the flow has fallen.
_SILENT_BALES = 5  # So many missed bales of other products show that the scale was away.
_UNCHECKED = 1.5  # Over a gap in the weighings, the flow may be so many times what was booked.
_ABSURD = 5.0  # Times the usual weight.
_REPEAT_S, _REPEAT_SHARE = 120.0, 0.01  # One weight that comes twice.


class Run(NamedTuple):
    """What some bales that were weighed one after the other say of the books."""

    gap_kg: float
    """What has been weighed or is left in the bunker, beyond what was booked."""
    noise_kg: float
    booked_sd_kg: float
    opening_sd_kg: float
    """These two are for the first run: of what was booked, and of what lay there before."""


class Weighing:
    """It has no state of its own: that is in each product's ``BaleAccount``."""

    def __init__(self, plant: Plant, ledger: Ledger, bunkers: Bunkers, signals: Signals) -> None:
        self._plant, self._ledger, self._bunkers, self._signals = plant, ledger, bunkers, signals
        self.awaited: Collection[str | None] = ()
        """The products with a bale that a baler has told of in part. Their run has not ended."""

    def weigh(
        self, product: str, ts: float, kg: float | None, name: str | None, is_new: bool = False
    ) -> None:
        """The weight is of a modelled bale that may still wait, or else of the next one.

        A bale that a counter vouches for ``is_new``, and may come without a weight.
        """
        bunker, usual_kg = self._bunkers.accounts[product], self._bunkers.usual_kg(product)
        mass_kg = usual_kg if kg is None else kg
        if not is_new and (bale := self._weighed_before(product, ts, mass_kg, name)):
            bunker.weighed_kg = (bunker.weighed_kg or 0.0) - bale.mass_kg
        else:
            waiting = self._waiting(product, ts)
            if not waiting and self._bunkers.content_kg(product) < 0.5 * usual_kg and bunker.run:
                waiting = self._since_last_run(bunker)[::-1]  # They were weighed late, in a batch.
            bale = waiting[0] if waiting else self._bunkers.cut(product, ts, usual_kg)
            self._bunkers.name(product, bale, name or bale.id, ts)
            bunker.run.append(bale.id)
            bunker.weighed_ts, bunker.is_numbered = ts, bool(name)
        is_absurd = self._plant.products[product].bale_kg and mass_kg > _ABSURD * usual_kg
        if not is_absurd:
            self._shift(bunker, bunker.bales.index(bale) + 1, mass_kg - bale.mass_kg)
        if kg is not None or bunker.weighed_kg is not None:
            bunker.weighed_kg = (bunker.weighed_kg or 0.0) + mass_kg
        bunker.counted_kg += mass_kg * (kg is None)
        bale.mass_kg, bale.weighed, bale.counted = mass_kg, True, kg is None
        self._bunkers.describe(product, bale)

    def _weighed_before(
        self, product: str, ts: float, mass_kg: float, name: str | None
    ) -> Stretch | None:
        """The bale whose weight this is once more: by its id, or as too soon for another."""
        bunker = self._bunkers.accounts[product]
        latest = [bale for bale in bunker.bales[-3:] if bale.weighed]
        is_low = self._bunkers.content_kg(product) < 0.5 * mass_kg
        is_empty = is_low and not self._waiting(product, ts)
        same = [bale for bale in latest if abs(bale.mass_kg - mass_kg) <= _REPEAT_SHARE * mass_kg]
        if name:
            return next((b for b in (latest if is_empty else same) if b.id == name), None)
        is_soon = ts - bunker.weighed_ts < _REPEAT_S
        return latest[-1] if is_empty and is_soon and latest and latest[-1] in same else None

    def _waiting(self, product: str, ts: float) -> list[Stretch]:
        """The modelled bales at the end whose mass may in truth still be in the bunker."""
        bales, waiting = self._bunkers.accounts[product].bales, []
        from_kg = self._ledger.reached_at(product, ts) - self._bunkers.room_kg(product)
        for bale in reversed(bales):
            if bale.weighed or bale.from_kg < from_kg:
                break
            waiting.append(bale)
        return waiting[::-1]

    def _since_last_run(self, bunker: BaleAccount) -> list[Stretch]:
        earlier = [n for n, b in enumerate(bunker.bales) if b.weighed and b.id not in bunker.run]
        return [bale for bale in bunker.bales[max(earlier, default=0) :] if not bale.weighed]

    def ended_run(self, product: str, ts: float, level: float | None) -> Run | None:
        """A baler pauses when a bunker is about empty. Then its bales tell what has come."""
        bunker, ledger = self._bunkers.accounts[product], self._ledger
        if not bunker.run or product in self.awaited:
            return None
        usual_kg, size_kg = self._bunkers.usual_kg(product), self._plant.products[product].bunker_kg
        then_kg = ledger.reached_at(product, bunker.weighed_ts)
        since_kg = ledger.reached(product) - then_kg
        waiting_kg = sum(bale.mass_kg for bale in self._waiting(product, bunker.weighed_ts))
        left_kg = then_kg - bunker.baled_kg + waiting_kg
        level_kg = level * size_kg if level is not None and size_kg else None
        is_empty = (left_kg if level_kg is None else level_kg) < usual_kg
        balers = (self._plant.balers[name] for name in self._plant.products[product].balers)
        pressing_s = _EMPTY_PAUSE_BALES * max((baler.bale_s for baler in balers), default=0.0)
        pause_s = max(_EMPTY_PAUSE_S, pressing_s) if is_empty else _PAUSE_S
        has_paused = since_kg > _PAUSE_BALES * usual_kg or ts > bunker.weighed_ts + pause_s
        if not (has_paused or left_kg < -self._bunkers.room_kg(product)):
            return None
        gap_kg, noise_kg = _LEFT_BALES * usual_kg - left_kg, _LEFT_SD_BALES * usual_kg
        if level_kg is not None:  # A level is of volume, so it says less of a large heap.
            gap_kg = level_kg - left_kg - since_kg
            noise_kg = max(noise_kg, 0.8 * level_kg - noise_kg)
        if bunker.weighed_kg is None and self._has_belt_scales():
            # An assumed mass must not overrule scales. The run only shows that the bunker is empty.
            self.restock(product, gap_kg)
            self.close_run(product, 0.0, noise_kg)
            return None
        noise_kg *= 2 if bunker.runs < 3 else 1  # Its scatter is not learnt yet.
        booked_kg = left_kg + len(bunker.run) * usual_kg
        return Run(gap_kg, noise_kg, 0.3 * max(booked_kg, usual_kg), usual_kg + max(gap_kg, 0.0))

    def _has_belt_scales(self) -> bool:
        infeeds = self._plant.infeeds
        return any(own == "rate_tph" and at not in infeeds for at, own in self._signals.held)

    def awaits_number(self, product: str, ts: float, unexplained_kg: float) -> bool:
        """Whether the run's last bale seems to be missed, and the next number can tell."""
        bunker = self._bunkers.accounts[product]
        may_be = unexplained_kg > 0.5 * self._bunkers.usual_kg(product)
        if not (may_be and ts < bunker.weighed_ts + _NEXT_NUMBER_S):
            return False
        gaps = self._skipped(product)
        return gaps is not None and gaps.after is None

    def close_run(self, product: str, unexplained_kg: float, sd_kg: float) -> float:
        """Add the bales that the scale has likely missed before this run. Returns their mass."""
        bunker, usual_kg = self._bunkers.accounts[product], self._bunkers.usual_kg(product)
        places = [
            n for n, bale in enumerate(bunker.bales) if bale.weighed and bale.id in bunker.run
        ]
        missed = max(round(unexplained_kg / usual_kg), 0)
        gain = (unexplained_kg**2 - (unexplained_kg - missed * usual_kg) ** 2) / 2 / sd_kg**2
        was_silent = self._was_silent(bunker, places)
        most_kg = max(unexplained_kg, _UNCHECKED * unexplained_kg) + 4 * sd_kg
        sure, numbers = self._missing(product, places, max(most_kg, 0) / usual_kg)
        if bunker.is_counted:
            missed = 0
        elif sure is not None:
            missed = min(max(missed, sure), len(numbers))
        elif not was_silent and (gain < _MISSED_ODDS or bunker.runs < bunker.misses_from_run):
            missed = 0
        bunker.longest_run = max(bunker.longest_run, len(bunker.run))
        bunker.run, bunker.runs = [], bunker.runs + 1
        if bunker.unsettled_ts is None:
            bunker.unsettled_ts = bunker.checked_ts
        bunker.checked_ts = bunker.weighed_ts
        if not (missed and places and len(self._ledger.ts)):
            return 0.0
        moved = self._move_before(product, places[0], missed)
        first, missed = places[0] + len(moved), missed - len(moved)
        bunker.misses_from_run, weighed = bunker.runs + _MISSED_EVERY, bunker.bales[first:]
        bunker.bales = bunker.bales[:first]
        end_kg, bunker.baled_kg = bunker.baled_kg, weighed[0].from_kg
        for left in range(missed, 0, -1):
            bale = self._bunkers.cut(product, weighed[0].ts - 0.01 * left, usual_kg, is_missed=True)
            bale.number = numbers[left - 1] if sure is not None else None
            self._bunkers.describe(product, bale)
        bunker.bales, bunker.baled_kg = bunker.bales + weighed, end_kg
        self._shift(bunker, len(bunker.bales) - len(weighed), missed * usual_kg)
        for bale in weighed:
            self._bunkers.describe(product, bale)
        return missed * usual_kg + sum(bale.mass_kg for bale in moved)

    def _was_silent(self, bunker: BaleAccount, places: list[int]) -> bool:
        """A bale had to be modelled before this run, or other products have missed theirs."""
        if bunker.runs and any(places[:1]) and not bunker.bales[places[0] - 1].weighed:
            return True
        since_ts, least = (bunker.checked_ts, _SILENT_BALES) if bunker.runs else (-math.inf, 2)
        others = (b for each in self._bunkers.accounts.values() if each.runs for b in each.bales)
        return (
            sum(not b.weighed and b.id.endswith(MISSED) and b.ts > since_ts for b in others)
            >= least
        )

    def _move_before(self, product: str, first: int, most: int) -> list[Stretch]:
        """The modelled bales that still wait behind a run are the ones that were missed before it.

        Each place keeps its time, which is the series' key.
        """
        bunker = self._bunkers.accounts[product]
        bales, from_kg = bunker.bales[first:], bunker.bales[first].from_kg
        if moved := [bale for bale in bales if not bale.weighed][:most]:
            bunker.bales[first:] = moved + [bale for bale in bales if bale not in moved]
            places = [(bale.ts, bale.audit) for bale in bales]
            for bale, (ts, audit) in zip(bunker.bales[first:], places, strict=True):
                bale.ts, bale.from_kg, bale.filled = ts, from_kg, None
                from_kg += bale.mass_kg
                if audit:  # It goes with its bale, and a field cannot be emptied.
                    self._bunkers.points.append(Point("bale", product, ts, {"audit_kg": 0.0}))
                self._bunkers.describe(product, bale)
        return moved

    def _skipped(self, product: str) -> Skipped | None:
        accounts = self._bunkers.accounts
        if not accounts[product].is_numbered:
            return None
        ids = {name: [b.id for b in each.bales if b.weighed] for name, each in accounts.items()}
        taken = {bale.number for each in accounts.values() for bale in each.bales}
        return skipped(ids, product, accounts[product].run, taken)

    def _missing(
        self, product: str, places: list[int], most: float
    ) -> tuple[int | None, list[int]]:
        """How many bales the numbers prove missed, and those that may be, the likeliest first.

        A number between two runs is the later run's, if the earlier one has ended without it.
        ``None`` if the numbers say nothing, or prove more than the ``most`` that the flow allows.
        """
        accounts = self._bunkers.accounts
        if not (places and (gaps := self._skipped(product))):
            return None, []
        earlier = accounts[product].bales[: places[0]][::-1]
        filled = next((n for n, bale in enumerate(earlier) if bale.weighed), len(earlier))
        is_decided = not gaps.previous or gaps.previous[1] not in accounts[gaps.previous[0]].run
        numbers = [*gaps.within, *gaps.before, *gaps.earlier, *(gaps.after or ())][filled:]
        for count in (len(gaps.within) + len(gaps.before) * is_decided, len(gaps.within)):
            if (sure := max(count - filled, 0)) <= most:  # Modelled bales may fill the gap already.
                return sure, numbers
        return None, []

    def settle(self, product: str, error_kg: float, has_scale: bool) -> Unbooked:
        """An error in the books arose during the runs that have just ended, or else since them.

        A belt scale also finds errors up to the present.
        """
        bunker = self._bunkers.accounts[product]
        since, bunker.unsettled_ts = bunker.unsettled_ts, None
        if since is None:
            return Unbooked(error_kg, bunker.checked_ts, math.inf)
        return Unbooked(error_kg, since, math.inf if has_scale else bunker.checked_ts)

    def restock(self, product: str, more_kg: float) -> None:
        """The bunker holds more than was booked, so the next bales are of earlier material."""
        bunker = self._bunkers.accounts[product]
        weighed = [n for n, bale in enumerate(bunker.bales) if bale.weighed]
        self._shift(bunker, max(weighed, default=0), -more_kg)

    def _shift(self, bunker: BaleAccount, first: int, by_kg: float) -> None:
        bunker.baled_kg += by_kg
        for bale in bunker.bales[first:]:
            bale.from_kg += by_kg
