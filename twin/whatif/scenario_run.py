"""One run of a what-if: its timed actions, its accounts, and its course through time."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from twin.accounts.cost import account
from twin.accounts.usage import usage_of_run
from twin.core.randomness import random_stream
from twin.engine.actions import Action, ChangeFeed, ChangeSettings
from twin.engine.simulation import Simulation
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.model.tomlfile import split_key
from twin.queries.periods import bucket_s
from twin.whatif.change import Change
from twin.whatif.feed_profile import FeedProfile

Event = tuple[float, Callable[[], None]]

_MONEY = ("margin", "revenue", "cost")
_SAMPLES = 100


class Outcome(NamedTuple):
    results: dict[str, Any]
    """As ``twin simulate --json``, with ``margin``, ``revenue`` and ``cost``."""
    fed_kg: Array
    """Up to each of ``sample_times``."""
    made_kg: dict[str, Array]
    """By product, ``[time, 2]``: all that has reached it, and the part that counts as pure."""


def pair_seed(seed: int, number: int) -> int:
    return int(random_stream(seed, "what-if", "pair", number).integers(2**31))


def step_s(plant: Plant) -> float:
    """The longest step that keeps the restart of interlocked units exact."""
    restart_s = plant.interlock.restart_s if plant.interlock else 0.0
    return next((step for step in (3.0, 2.0, 5.0) if restart_s % step == 0), 1.0)


def sample_times(start: float, end: float) -> list[float]:
    every_s = bucket_s(end - start, _SAMPLES)
    return [*np.arange(start, end - every_s / 2, every_s).tolist()[1:], end]


def paid_h(plant: Plant, start: float, end: float) -> float:
    shifts = plant.calendar.periods(plant.zone, start, end)
    return sum(min(shift.end, end) - max(shift.start, start) for shift in shifts) / 3600


class ScenarioRun:
    """Takes a run through the world's events and the scenario's actions, and samples it."""

    def __init__(self, run: Simulation, was: Plant, change: Change, offer: FeedProfile) -> None:
        self.run, self._change, self._offer = run, change, offer
        offer.apply_settings(was, change.plant, change.named)
        self._on_offer: tuple[float, Mapping[str, float]] = (0.0, {})
        self._holds, self._held_by_action = 0, False
        self._settled = dict.fromkeys(_MONEY, 0.0)
        self._fed_kg: list[float] = []
        self._made_kg: dict[str, list[Array]] = {name: [] for name in run.plant.products}

    def offer(self, rate_tph: float, shares: Mapping[str, float]) -> None:
        self._on_offer = rate_tph, shares
        self._offer.put(self.run, rate_tph, shares)

    def hold(self, holds: int) -> None:
        """Add a recorded hold of the line, or with -1 end one."""
        self._holds += holds
        self.run.held = self._held_by_action or self._holds > 0

    def until(self, end: float, events: Iterable[Event] = ()) -> Outcome:
        steps: list[Event] = [(ts, partial(self._act, action)) for ts, action in self._change.steps]
        samples: list[Event] = [(ts, self._sample) for ts in sample_times(self.run.ts, end)]
        for ts, happen in sorted([*events, *steps, *samples], key=itemgetter(0)):
            if ts <= end:
                if ts > self.run.ts:
                    self.run.run_until(ts)
                happen()
        results = self.run.results()
        money = self._money(self.run.plant, results)
        return Outcome(
            results | {key: money[key] + self._settled[key] for key in _MONEY},
            np.array(self._fed_kg),
            {name: np.array(kg) for name, kg in self._made_kg.items()},
        )

    def _act(self, action: Action) -> None:
        before = self.run
        if isinstance(action, ChangeFeed):
            self._offer.apply_action(action)
        else:
            before.held = self._held_by_action
            self.run = action.apply(before)
            self._held_by_action = self.run.held
            self.hold(0)
        if isinstance(action, ChangeSettings):
            self._offer.apply_settings(
                before.plant, self.run.plant, map(split_key, action.settings)
            )
            # What has passed is paid for as the plant then was.
            results = before.results()
            old, new = (self._money(run.plant, results) for run in (before, self.run))
            self._settled = {key: self._settled[key] + old[key] - new[key] for key in _MONEY}
        self.offer(*self._on_offer)

    def _money(self, plant: Plant, results: dict[str, Any]) -> dict[str, Any]:
        hours = paid_h(plant, self.run.clock.start, self.run.ts)
        return account(plant, usage_of_run(plant, results, hours))

    def _sample(self) -> None:
        line, plant = self.run.line, self.run.plant
        fed_kg = mass_of(line.fed())
        arrived_kg = line.arrivals(mass_of(line.sent()), fed_kg)
        self._fed_kg.append(float(fed_kg.sum()))
        for name, samples in self._made_kg.items():
            if spec := plant.products.get(name):
                kg = arrived_kg[line.nodes[name]]
                good = plant.grid.among(spec.targets + spec.accepts)
                samples.append(np.array([kg.sum(), kg @ good]))
            else:
                samples.append(samples[-1] if samples else np.zeros(2))
