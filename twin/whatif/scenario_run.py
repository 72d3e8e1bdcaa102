"""One run of a what-if: its feed, its timed actions, its accounts and its course through time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from twin.accounts.cost import account
from twin.accounts.kpis import by_material
from twin.accounts.usage import usage_of_run
from twin.core.comparison import PricedResults
from twin.core.randomness import random_stream
from twin.core.readings import FEED
from twin.core.results import RunResults
from twin.engine.scheduler import Turn
from twin.engine.simulation import Simulation
from twin.engine.steering import Steering
from twin.engine.supply import FeedChanges, shared_out
from twin.estimation.laws import Laws
from twin.estimation.measurements import wanted
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.settings_in_force import as_set
from twin.model.spec import Array, Key
from twin.model.tomlfile import split_key
from twin.model.units.base import Unit
from twin.queries.periods import bucket_s, paid_h
from twin.whatif.change import Change
from twin.whatif.departures import Departures
from twin.whatif.feed_profile import FeedProfile
from twin.whatif.floor import Floor, Ration, spare_kg

_SAMPLES = 100
_IDLE = 0.05  # Of the set rate. With less on offer, the waste had run out.


class Outcome(NamedTuple):
    results: PricedResults
    fed_kg: Array
    """Up to each of ``sample_times``."""
    made_kg: dict[str, Array]
    """By product, ``[time, 2]``: all that has reached it, and the part that counts as pure."""
    ran_out: bool
    """Whether it ended a day early, since the waste was gone."""


@dataclass
class BaselineTrace:
    """What a baseline run records for the variants of its pair."""

    fed_kg: list[list[float]] = field(default_factory=list)
    """By each offer and by the end: each infeed's total."""
    units: list[Mapping[str, Unit]] = field(default_factory=list)
    """At each offer: as they are set."""
    clog_ages_s: dict[int, float] = field(default_factory=dict)
    """By the number of the recorded stop. A clog that no load brought about has none."""
    last_ages_s: dict[str, float] = field(default_factory=dict)
    wear_leads: list[Array] = field(default_factory=list)
    """For each block, by unit: a factor on ``1 - wear``."""


class Offers(NamedTuple):
    """The waste that comes to the baseline. Each offer holds until the next."""

    times: Array
    """Of each offer, and then the end."""
    rates_tph: Array
    """[offer, infeed]."""
    shares: Array
    """[offer, infeed, material]."""


def pair_seed(seed: int, number: int) -> int:
    return int(random_stream(seed, "what-if", "pair", number).integers(2**31))


def step_s(plant: Plant) -> float:
    """The longest step that keeps the restart of interlocked units exact."""
    restart_s = plant.interlock.restart_s if plant.interlock else 0.0
    return next((step for step in (3.0, 2.0, 5.0) if restart_s % step == 0), 1.0)


def sample_times(start: float, end: float) -> list[float]:
    every_s = bucket_s(end - start, _SAMPLES)
    return [*np.arange(start, end - every_s / 2, every_s).tolist()[1:], end]


class ScenarioRun(Steering):
    """Takes a run through the waste on offer and a scenario's actions, and samples it.

    Without a ``trace`` it is the baseline, and makes one.
    """

    def __init__(
        self,
        run: Simulation,
        was: Plant,
        change: Change,
        profiles: Mapping[str, FeedProfile],
        laws: Laws,
        trace: BaselineTrace | None,
    ) -> None:
        """An infeed without a profile is new, and runs as its table says."""
        super().__init__(run)
        self._was, self._change, self._departures = was, change, Departures(laws, was, change)
        self.is_baseline, self.trace = trace is None, trace or BaselineTrace()
        self._profiles = {name: own for name, own in profiles.items() if name in run.plant.infeeds}
        self._apply_to_feeds(was, change.named)
        self.pin(change.pinned)
        for action in change.actions:
            action.schedule(self, was)
        self._recorded_holds, self._is_held, self._is_out, self._ran_out = 0, False, False, False
        self._floors: list[Floor] = []
        self._settled, self._good = np.zeros(3), (run.plant, wanted(run.plant)[0])
        self._fed_kg: list[float] = []
        self._made_kg: dict[str, list[Array]] = {name: [] for name in run.plant.products}

    def supply(self, offers: Offers, won_kg: Sequence[tuple[float, float]] = ()) -> None:
        """``won_kg`` is the feed that was lost to each stop that is removed, with its time."""
        self._supplied = np.ones(offers.rates_tph.shape)
        if supply := self._change.supply:
            kg = supply.applied(offers.shares, self.run.seed) + 1e-12
            self._supplied = kg.sum(axis=2)
            offers = offers._replace(shares=kg / self._supplied[..., None])
        self._offers, times = offers, offers.times
        parts = {} if self.is_baseline else self._was.feed_parts  # Only a variant needs floors.
        for infeed, (name, part) in enumerate(parts.items()):
            per_day_t = self._change.plant.infeeds[name].spare_t_per_day
            spare = spare_kg(times, per_day_t, [(ts, part * kg) for ts, kg in won_kg])
            is_idle = offers.rates_tph[:, infeed] < _IDLE * self._profiles[name].set_tph
            fed_kg = np.array(self.trace.fed_kg)[:, infeed] * self._supplied[:, infeed].mean()
            self._floors.append(Floor(times, is_idle, fed_kg, spare))
        for number, ts in enumerate(times[:-1].tolist()):
            self.scheduler.at(ts, partial(self._offer, number), Turn.RECORDED)
            self.scheduler.at(ts, partial(self._note, number))  # After the actions of that time.

    def _fed_by_infeed_kg(self) -> list[float]:
        line = self.run.line
        kg = dict(zip(line.plant.infeeds, mass_of(line.fed_by_infeed()).sum(axis=1), strict=True))
        return [float(kg[name]) for name in self._was.infeeds]

    def _offer(self, number: int, rations: Sequence[Ration] = ()) -> None:
        offers, was = self._offers, self._was
        for infeed, name in enumerate(was.infeeds):
            source, most_tph = rations[infeed] if rations else Ration(number)
            shares, own = by_material(was, offers.shares[source, infeed]), self._profiles[name]
            rate_tph = float(offers.rates_tph[source, infeed] * self._supplied[source, infeed])
            own.on_offer, own.most_tph = (rate_tph, shares), most_tph
        self._offer_again(was.infeeds)

    def _note(self, number: int) -> None:
        """The baseline notes its course. A variant takes the waste that is left to it."""
        fed_kg, profiles = self._fed_by_infeed_kg(), [self._profiles[n] for n in self._was.infeeds]
        paces, source = np.array([own.pace for own in profiles]), number
        if self.is_baseline:
            self.trace.fed_kg.append(fed_kg)
            self.trace.units.append(self.run.line.plant.units)
        elif any(own.fastest != own.slowest for own in profiles):
            source = self._ration(number, fed_kg)
        rates_tph, paces = self._offers.rates_tph[source], paces * self._supplied[source]
        beyond = self._departures.at(self.run.line, self.trace.units[source], rates_tph, paces)
        self.set_condition(number, source, beyond)

    def _ration(self, number: int, fed_kg: list[float]) -> int:
        """Returns the offer that the largest infeed has come to."""
        profiles = (self._profiles[name] for name in self._was.infeeds)
        rations = [
            floor.ration(number, kg, own.fastest if own.fastest > 1 else own.slowest)
            for own, floor, kg in zip(profiles, self._floors, fed_kg, strict=True)
        ]
        if rations != [Ration(number)] * len(rations):
            self._offer(number, rations)
        was_out = self._is_out
        is_faster = any(own.fastest > 1 for own in self._profiles.values())
        self._is_out = is_faster and not self.run.supply.rate_tph
        self._is_out &= any(ration.most_tph == 0 for ration in rations)
        self._ran_out |= self._is_out
        if self._is_out or was_out:
            self.run.scheduled = not self._is_out and self.works(number)
        return rations[int(np.argmax([*self._was.feed_parts.values()]))].offer

    def works(self, offer: int) -> bool:
        """Whether the line is meant to run now."""
        return self.run.plant.calendar.phase(self.run.plant.zone, self.run.ts + 1e-3).works

    def set_condition(self, offer: int, source: int, beyond: Array) -> None:
        """Set drift and wear at ``offer``, where the line is fed the waste of offer ``source``.

        ``beyond[unit, material]`` is added to the baseline's drifts.
        """
        raise NotImplementedError

    def _offer_again(self, infeeds: Iterable[str]) -> None:
        before, after = as_set(self._was, self.run.ts + 1e-3), self.run.line.plant
        for name in filter(after.infeeds.__contains__, infeeds):
            was_tph, tph = before.infeeds[name].rate_tph, after.infeeds[name].rate_tph
            offered = self._profiles[name].offered(tph / was_tph if was_tph else 1.0)
            is_new = tph and not was_tph  # In this shift, so that no record says how much comes.
            self.run.supply.adjust(name, **offered | ({"rate_tph": tph} if is_new else {}))

    def _apply_to_feeds(self, was: Plant, named: Sequence[Key]) -> None:
        plant = self.run.plant
        for name in self._profiles.keys() & plant.infeeds.keys() & was.infeeds.keys():
            table = (FEED,) if name == FEED else ("feeds", name)
            own = [key[len(table) :] for key in named if key[:-1][: len(table)] == table]
            self._profiles[name].apply_settings(was.infeeds[name], plant.infeeds[name], own, plant)

    def add_holds(self, holds: int) -> None:
        """Add a recorded hold of the line, or with -1 end one."""
        self._recorded_holds += holds
        self.hold(self._is_held)

    def hold(self, is_held: bool) -> None:
        self._is_held = is_held
        super().hold(is_held or self._recorded_holds > 0)

    def change_feed(self, changes: FeedChanges, infeed: str | None = None) -> None:
        for name, own in shared_out(self.run.line.plant, changes, infeed).items():
            if name in self._profiles:
                self._profiles[name].apply_action(own)
            else:
                super().change_feed(own, name)
        self._offer_again(self._profiles)

    def change_settings(self, settings: Mapping[str, object], is_known: bool = True) -> None:
        was, results = self.run.plant, self.run.results()
        super().change_settings(settings)
        self._apply_to_feeds(was, [*map(split_key, settings)])
        # What has passed is paid for as the plant then was.
        self._settled += self._money(was, results) - self._money(self.run.plant, results)
        self._offer_again(self._profiles)

    def outcome_at(self, end: float) -> Outcome:
        for ts in sample_times(self.run.ts, end):
            self.scheduler.at(ts, self._sample)
        self.run_until(end)
        if self.is_baseline:
            self.trace.fed_kg.append(self._fed_by_infeed_kg())
        results = self.run.results()
        margin, revenue, cost = (self._money(self.run.plant, results) + self._settled).tolist()
        return Outcome(
            {**results, "margin": margin, "revenue": revenue, "cost": cost},
            np.array(self._fed_kg),
            {name: np.array(kg) for name, kg in self._made_kg.items()},
            self._ran_out,
        )

    def _money(self, plant: Plant, results: RunResults) -> Array:
        hours = paid_h(plant, self.run.start, self.run.ts)
        money = account(plant, usage_of_run(plant, results, hours))
        return np.array([money["margin"], money["revenue"], money["cost"]])

    def _sample(self) -> None:
        line, plant = self.run.line, self.run.plant
        arrived_kg = line.arrived_kg()
        self._fed_kg.append(float(arrived_kg[len(line.nodes) :].sum()))
        if self._good[0] is not plant:
            self._good = plant, wanted(plant)[0]
        kg = arrived_kg[len(line.units) : len(line.nodes)]
        sums_kg = np.column_stack([kg.sum(axis=1), np.vecdot(kg, self._good[1])])
        made_kg = dict(zip(plant.products, sums_kg, strict=True))
        for name, samples in self._made_kg.items():
            samples.append(made_kg.get(name, samples[-1] if samples else np.zeros(2)))
