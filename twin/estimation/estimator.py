"""The estimator, as the rest of the twin uses it. ``measurements.py`` has the types that it takes.

Behind it is an iterated Kalman filter over the feed's mix, the sorters' condition and the sensors'
biases. No other package sees that filter.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Literal, Self

import numpy as np

from twin.core.readings import FEED
from twin.core.snapshot import Saved, Stateful
from twin.core.status import Diagnosis
from twin.estimation.basis import likeliest_bases
from twin.estimation.books import WeighedBooks
from twin.estimation.diagnosis import Diagnoser
from twin.estimation.errors import ErrorModel as ErrorModel
from twin.estimation.kalman import Gaussian, Innovation, Linearisation
from twin.estimation.learnt import LearntUnit, learnt_units
from twin.estimation.measurements import (
    MOST_WEAR,
    Basis,
    BookError,
    Estimate,
    Made,
    Measurement,
    Revision,
)
from twin.estimation.network import FlowSensitivity, Response
from twin.estimation.odds import log_odds
from twin.estimation.reliability import Reliability
from twin.estimation.routing import RoutesTaken
from twin.estimation.scatter import Scatter
from twin.estimation.slopes import Slopes, doubt_left
from twin.estimation.states import WEAR_SD, States
from twin.estimation.steady import SteadyLine
from twin.estimation.window import Window
from twin.model.detours import Ports
from twin.model.plant import Plant
from twin.model.spec import Array

# All assumed.
_BLAMED_FROM = 0.1  # In the log-odds of a quality.
_LEAP = 2.5  # Times the usual spread of a truckload: a change of mix that is followed at once.
_LINEAR = 0.3  # The largest step, summed over the feed's shares, that the fault test can follow.
_SETTLED = 0.07, 0.5  # For an audit or a leap, and for any other window.
_MOVED, _WORN, _PACE = 0.25, 0.08, 0.12  # Slopes are worked out anew beyond these changes.
_NEW_MATERIAL_SHARE = 0.003
_SLOWER = 0.6  # Of the usual rate.
_REROUTED = 0.01  # Of the feed. If less goes to other products, the tests for faults go on.


class Estimator(Stateful):
    """It sees only measurements. It holds no mass: the line that follows the plant does.

    ``wears`` is always the line's wear, for each unit from downstream.
    """

    _states: Saved[States]
    _gaussian: Saved[Gaussian]
    _diagnoser: Saved[Diagnoser]
    _scatter: Saved[Scatter]
    _about: Saved[np.ndarray]
    """The state at which slopes are taken. It is of no truckload, or noise would steer them."""
    learnt: Saved[np.ndarray]
    """``[product, material]``: how far the drifts have moved each log flow since the last audit."""
    _new_materials: Saved[list[str]]
    _routing: Saved[RoutesTaken]
    _slopes: Saved[Slopes]
    reliability: Saved[Reliability]
    informed_ts: Saved[float | None] = None
    """When a sensor other than the feed scale last sent data."""

    def __init__(self, plant: Plant) -> None:
        self._states = States(plant)
        self._diagnoser, self._books = Diagnoser(self._states), WeighedBooks(self._states)
        self._gaussian, self._scatter = self._states.gaussian, Scatter()
        self._about = self._gaussian.mean[: self._states.wear.stop].copy()
        self._response: Response | None = None
        self.learnt = np.zeros_like(self._states.good)
        self._new_materials, self._routing = [], RoutesTaken(self._states)
        self._slower: tuple[Response | None, Array] = None, np.zeros(0)
        self._plant_as_set, self._slopes = plant, Slopes(self._states)
        self.reliability, self._midway = Reliability(plant), (np.zeros(0), np.zeros(0))
        self.steady = self._states.network.steady
        """The balance about which it works."""

    def _refit(self, fresh: Self) -> None:
        self._admit()
        self._response = None
        if self.rerouted_ts is not None or self._states.plant.feeds:
            self._replan()
        if self._about.shape != fresh._about.shape:
            self._about = self._lasting()
            self._diagnoser.watch()
        if self.learnt.shape != fresh.learnt.shape:
            self.learnt = fresh.learnt

    # Settings and routes

    def adjust(self, plant: Plant) -> None:
        """From now on the line has the settings of ``plant``."""
        if plant is not self._plant_as_set:
            self._plant_as_set = plant
            self._states.network.adjust(plant)
            self._replan()

    def route(self, ts: float, ports: Ports) -> None:
        """From now on these units send all by these ports."""
        if ports != self._routing.ports_at(np.inf):
            before = self._routing.planned_flows()
            self._routing.change(ts, ports)
            if np.abs(self._replan() - before).sum() > _REROUTED:
                self._diagnoser.balances.forget()
                self._diagnoser.watch()

    def _replan(self) -> Array:
        self._response, self._midway = None, (np.zeros(0), np.zeros(0))
        self._diagnoser.balances.expect((flows := self._routing.replan()).sum(axis=1))
        return flows

    @property
    def rerouted_ts(self) -> float | None:
        """When the material last took another way."""
        return self._routing.changed_ts

    @property
    def planned_shift(self) -> Array:
        """By product: what the routes and settings in force should do to its purity's log-odds."""
        return self._routing.planned_shift

    # Estimates

    def estimate(self) -> Estimate:
        """The best one. Its ``feed_bias`` is 0 while the feed scale is trusted."""
        return self._estimate(self._gaussian.mean)._replace(feed_bias=self.feed_bias())

    def sample(self, wears: Array, rng: np.random.Generator | None) -> Estimate:
        """What lasts beyond this truckload: a draw, or without ``rng`` the best estimate."""
        states, state = self._states, self._gaussian.mean.copy()
        state[states.wear] = wears[states.network.wearing]
        if rng:
            state += self._gaussian.root() @ rng.normal(size=len(state))
        state[states.passing()] = 0.0
        return self._estimate(state)

    def _estimate(self, state: Array) -> Estimate:
        states, network = self._states, self._states.network
        drifts, wears = (
            network.drift_table(states.drifts(state)),
            state[states.wear].clip(0, MOST_WEAR),
        )
        return Estimate(
            states.mixes(state),
            float(state[self._gaussian.index[f"scale/{FEED}"]]),
            {network.units[unit]: drifts[unit] for unit in np.unique(network.drift_unit)},
            dict(zip(states.wearing, wears.tolist(), strict=True)),
        )

    def errors(self) -> ErrorModel:
        return ErrorModel(self._states)

    def learnt_units(self) -> dict[str, LearntUnit]:
        return learnt_units(self._states, self.errors().draw(None).laws, self._slopes.rates_tph)

    def steady_line(self, wears: Array, draws: int) -> SteadyLine:
        return SteadyLine(self._states, wears, self._slopes.rates_tph, draws)

    @property
    def level_tph(self) -> Array | None:
        """By infeed: the mean rate since the feed was last set faster or slower."""
        return self._slopes.set_rate.level_tph

    def doubt_left(self, unit: str | None = None, key: str = "") -> float:
        """Of the response to a unit's setting, or else to load: 1 if the record says nothing."""
        return doubt_left(self._states, unit, key)

    def feed_bias(self) -> float:
        key, gaussian = f"scale/{FEED}", self._gaussian
        return float(gaussian.mean[gaussian.index[key]]) if key in self._diagnoser.found else 0.0

    def flows(self) -> dict[str, Array]:
        """By unit and product: what a usual kilogram of feed gives of each material."""
        return dict(zip(self._states.network.nodes, self._slopes_at().flow, strict=True))

    def spreads(self) -> Array:
        """``[3, product, 2]``: the standard deviation of the log-odds of purity and of recovery.

        The first part lasts, and the second comes anew with each truckload. The third is what the
        second would be without sensors.
        """
        states, gaussian, passing = self._states, self._gaussian, self._states.passing()
        slopes = states.quality_slopes(self._slopes_at()).reshape(-1, len(passing))
        whole = gaussian.predict(slopes).spread.diagonal()
        own, slopes = gaussian.given_others(passing), slopes[:, passing]
        passes = ((slopes @ own) * slopes).sum(axis=1)
        unseen = slopes**2 @ gaussian.prior.diagonal()[passing] * states.roughness()
        return np.sqrt(np.maximum([whole - passes, passes, unseen], 0)).reshape(3, -1, 2)

    def feed_seen(self) -> Array:
        """By material: how much of a truckload's swing in its share the sensors show, 0 to 1."""
        return self._states.feed_seen()

    def _lasting(self) -> Array:
        return (self._gaussian.mean * ~self._states.passing())[: self._states.wear.stop]

    def _slopes_at(self) -> Response:
        self._response = self._response or self._states.respond(self._about)
        return self._response

    def _keep_slopes_near(self, feeds_kg_s: Array, always: bool = False) -> None:
        states, lasting, feeds_kg_s = self._states, self._lasting(), np.maximum(feeds_kg_s, 1e-12)
        moved, before_kg_s = np.abs(lasting - self._about), states.feeds_kg_s
        faster = abs(np.log(feeds_kg_s.sum() / before_kg_s.sum()))
        faster += np.abs(feeds_kg_s / feeds_kg_s.sum() - before_kg_s / before_kg_s.sum()).sum()
        if always or moved.max() > _MOVED or (moved[states.wear] > _WORN).any() or faster > _PACE:
            self._about, states.feeds_kg_s, self._response = lasting, feeds_kg_s, None
            if states.plant.feeds:
                self._replan()

    def assumed_bases(self) -> dict[str, Basis]:
        """The analysers whose shares do not look like mass, though no tag says what they are."""
        states = self._states
        return {s: b for s, b in states.bases.items() if b != (states.plant.basis(s) or "mass")}

    def blame(self, product: str, quality: Literal["purity", "recovery"]) -> str | None:
        """The unit, or the feed, whose estimated departure from the plant file costs most."""
        states = self._states
        if self._midway[0] is not self._about:  # Slopes from midway, as the effect is not linear.
            self._midway = self._about, states.quality_slopes(states.respond(self._about / 2))
        number, quantities = list(states.plant.products).index(product), len(self._about)
        slopes = self._midway[1][number, int(quality == "recovery"), :quantities]
        effects = states.by_owner(slopes * self._gaussian.mean[:quantities])
        worst = int(effects.argmin())
        return [*states.network.units, FEED][worst] if effects[worst] < -_BLAMED_FROM else None

    def by_slower_feed(self, product: str, quality: Literal["purity", "recovery"]) -> float:
        """What a much slower feed does to its log-odds, by the plant file's laws."""
        states, usual = self._states, self._slopes_at()
        if self._slower[0] is not usual:
            causes = states.mixes(self._about), states.drifts(self._about), self._about[states.wear]
            slower = states.network.settle(*causes, _SLOWER * states.feeds_kg_s, None)
            made = np.array([usual.flow, slower.flow])[:, states.network.products]
            purity = (made * states.good).sum(axis=2) / made.sum(axis=2)
            recovery = (made * states.target).sum(axis=2) / (
                made.sum(axis=1) @ states.target.T + 1e-12
            )
            self._slower = usual, np.diff(log_odds(np.array([purity, recovery])), axis=1)[:, 0]
        number = list(states.plant.products).index(product)
        return float(self._slower[1][int(quality == "recovery"), number])

    def port_flows(self, material: str) -> dict[tuple[str, str], dict[str, float]]:
        """What a usual kilogram of feed sends of one material by each port."""
        plant = self._states.plant
        ports = ((name, port) for name in plant.unit_order for port in plant.units[name].ports)
        sent = self._slopes_at().sent[:, list(plant.materials).index(material)]
        return {port: {material: kg} for port, kg in zip(ports, sent.tolist(), strict=True)}

    def findings(self) -> list[Diagnosis]:
        """The scales that read wrong and the units that are worn."""
        return self._diagnoser.findings()

    # Learning

    def learn(
        self,
        ts: float,
        seconds: float,
        wears: Array,
        measured: Sequence[Measurement],
        made: Mapping[str, Made],
        feeds_kg_s: Array,
    ) -> None:
        """Take in a window, in which the line's wear came to ``wears``."""
        states, gaussian, diagnoser = self._states, self._gaussian, self._diagnoser
        self._prepare(wears, measured)
        self._keep_slopes_near(feeds_kg_s)
        with gaussian.all_or_nothing():
            ran_with, feed_bias = gaussian.mean.copy(), self.feed_bias()
            kept = gaussian.age(seconds, states.passing(), states.roughness())
            gaussian.mean[states.wear] = ran_with[states.wear]  # The line's own law has aged them.
            diagnoser.loosen(ran_with, seconds)
            diagnoser.jumps.age(
                kept, *self._books.add(made, self._slopes_at(), ran_with, feed_bias)
            )
            measured = sorted(measured, key=lambda each: each.kind != "bales")
            seen = self._update(measured, ran_with, feed_bias) if measured else None
            moved = gaussian.mean - ran_with
            learnt = states.by_drifts(self._slopes_at(), moved)
            if (
                np.abs(states.mixes(gaussian.mean) - states.mixes(ran_with)).sum(axis=1).max()
                > _LINEAR
            ):
                diagnoser.watch()
            elif seen:
                diagnoser.weigh(ts, seen, sum(each.kind == "bales" for each in measured))
            diagnoser.balance(ts, made, feed_bias)
        self.learnt = self.learnt + learnt
        states.learn_roughness(seconds)
        if measured:
            self.informed_ts = ts
        diagnoser.review(ts)

    def operate(self, ts: float, seconds: float, rates_tph: Array) -> None:
        """After ``learn``: the line was fed at these rates, for so many seconds of that window."""
        quantities = len(self._gaussian.mean)
        try:
            with self._gaussian.all_or_nothing():
                steps = self._slopes.follow(ts, seconds, rates_tph, self._plant_as_set)
        finally:
            if len(self._gaussian.mean) > quantities:
                self._diagnoser.watch(go_on=True)
        for moved, of, by, _ in steps:
            self._diagnoser.jumps.accumulate(moved, by, of)

    def hindsight(self) -> Revision:
        """What the other sensors have taught since the last audit: the plant was so before, too."""
        learnt, self.learnt = self.learnt, np.zeros_like(self.learnt)
        return self._revision(np.exp(learnt), np.ones(learnt.shape[1]))

    def _revision(self, factors: Array, in_feed: Array) -> Revision:
        network = self._states.network
        return Revision(
            factors, network.leaked[network.products], None if self.rerouted_ts is None else in_feed
        )

    def audit(self, ts: float, wears: Array, sample: Measurement, made_ts: float) -> Revision:
        """Take in a sorted sample, whose ``modelled_kg`` is the estimate for what was sampled."""
        with self._routing.as_at(made_ts), self._slopes.as_at(made_ts):
            revision = self._audit(wears, sample)
        self.informed_ts = ts
        self._keep_slopes_near(self._states.feeds_kg_s, always=True)
        return revision

    def _audit(self, wears: Array, sample: Measurement) -> Revision:
        states, gaussian = self._states, self._gaussian
        self._prepare(wears, [sample])
        self._keep_slopes_near(states.feeds_kg_s, always=True)
        old, before = gaussian.mean.copy(), self._slopes_at()

        def respond(state: Array) -> Response:  # The sample was not of this truckload.
            return states.respond(self._about + (state - old)[: len(self._about)], before)

        def rows_at(state: Array) -> Linearisation:
            return states.rows(
                sample, state, before if state is old else respond(state), before, 0.0
            )

        with gaussian.all_or_nothing(), gaussian.of_another_time(states.passing()):
            gaussian.update(rows_at, True, old, _SETTLED[0])
        after = respond(gaussian.mean)
        factors = (after.flow / before.flow)[states.network.products]
        return self._revision(factors, after.fed / before.fed)

    def open_books(self, product: str, made_sd_kg: float, stock_sd_kg: float) -> None:
        """Follow the errors of a product's books from now on, unless that is done already."""
        if self._books.open(product, made_sd_kg, stock_sd_kg):
            self._diagnoser.watch(go_on=True)

    def weighed(self) -> list[str]:
        """The products whose books are open."""
        return [source for kind, source in self._states.sensors if kind == "bales"]

    def book_error(self, product: str, noise_kg: float = 0.0) -> BookError:
        """``noise_kg`` is that of a comparison, before its scatter is learnt."""
        [factor] = self._scatter.factors(Measurement("bales", product, np.zeros(1), np.zeros(0), 0))
        return self._books.error(product, noise_kg * factor**0.5)

    def booked(self, product: str, made_kg: float, stock_kg: float) -> None:
        """So much of the books' errors has been put right."""
        self._books.correct(product, made_kg, stock_kg)

    def cleaned(self, unit: str) -> None:
        self._set_to_zero(f"wear/{unit}", WEAR_SD / 2)

    def overhauled(self, unit: str) -> None:
        """Forget what was learnt of a unit's condition."""
        self.cleaned(unit)
        for key, quantity in self._gaussian.index.items():
            if key.startswith(f"drift/{unit}/"):
                self._set_to_zero(key, float(self._gaussian.prior[quantity, quantity]) ** 0.5)
        for kind in "wear", "drift":
            self._diagnoser.found.pop(f"{kind}/{unit}", None)

    def zeroed(self, scale: str) -> None:
        """Stop correcting a scale that has been set right."""
        self._set_to_zero(f"scale/{scale}", self._states.scale_sd())
        self._diagnoser.found.pop(f"scale/{scale}", None)
        self._diagnoser.balances.forget()

    def _set_to_zero(self, key: str, sd: float) -> None:
        if key in self._gaussian.index:
            self._gaussian.set_to_zero(self._gaussian.index[key], sd)
            self._diagnoser.watch()

    def distrust_feed(self, ts: float) -> None:
        """Let the other scales alone say what is fed."""
        quantity = self._gaussian.index[key := f"scale/{FEED}"]
        self._gaussian.covariance[quantity, quantity] += 0.05**2
        self._diagnoser.suspect(key, ts)

    def _prepare(self, wears: Array, measurements: Sequence[Measurement]) -> None:
        """Take over the line's wear, and make room for sensors and materials that are new."""
        states = self._states
        self._gaussian.mean[states.wear] = wears[states.network.wearing]
        sensors = (each for each in measurements if each.kind != "audit")
        unknown = [each for each in sensors if (each.kind, each.source) not in states.sensors]
        if unknown:
            bases = likeliest_bases(states, self._slopes_at(), unknown)
            with self._gaussian.growing():
                for each in unknown:
                    states.add_sensor(each.kind, each.source, bases.get(each.source, "mass"))
            self._diagnoser.watch()
        if states.usual_mixes.all():
            return
        shown = np.zeros(len(states.plant.materials))
        at_infeeds = dict(zip(states.plant.infeeds, states.usual_mixes, strict=True))
        for each in measurements:
            if each.classes is not None:
                is_new = (
                    each.classes @ at_infeeds.get(each.source, states.usual_mixes.sum(axis=0)) == 0
                )
                shown += (is_new & (each.measured > _NEW_MATERIAL_SHARE)) @ each.classes
        new = np.flatnonzero(shown)
        self._response = None if len(new) else self._response
        self._new_materials += [list(states.plant.materials)[material] for material in new]
        absent = states.mix.start + np.flatnonzero((states.usual_mixes == 0) & (shown > 0))
        self._admit()
        self._gaussian.covariance[absent, absent] += 2.0**2

    def _admit(self) -> None:
        usual, is_new = (
            self._states.usual_mixes,
            self._states.plant.grid.among(self._new_materials),
        )
        self._states.usual_mixes = usual + is_new * (usual == 0) * _NEW_MATERIAL_SHARE

    def _update(
        self, measured: Sequence[Measurement], ran_with: Array, feed_bias: float
    ) -> Innovation | None:
        """Of a window. Only a large step needs other slopes than those of the usual truckload."""
        states, gaussian, usual = self._states, self._gaussian, self._slopes_at()
        window = Window(states, self._books, measured, feed_bias)
        learnt = [self._scatter.factors(each) for each in window.sensors]
        factors = np.concatenate([f * s.slack for f, s in zip(learnt, window.sensors, strict=True)])
        first = window.rows(ran_with, usual, usual)
        as_run = cache(lambda: states.respond(ran_with, usual))

        def rows_at(state: Array) -> Linearisation:
            rows = first
            if state is not ran_with:
                rows = window.rows(state, states.respond(state, as_run()), as_run())
            return rows._replace(variance=rows.variance * factors)

        rows = rows_at(ran_with)
        rows = rows._replace(residual=rows.residual + rows.slope @ (ran_with - gaussian.mean))
        is_settled = all(each.slack == 1 for each in measured)
        predicted, leap_sd = gaussian.predict(rows.slope), _LEAP * states.truck_sd
        if leapt := is_settled and predicted.shows_leap(rows, states.truck, leap_sd):
            for mix in (states.truck, states.mix):  # It may pass, or last.
                gaussian.covariance[mix, mix] += np.diag(leap_sd**2)
            predicted = gaussian.predict(rows.slope)
        # A mix that is measured in the feed is never an outlier.
        trusted = all(each.is_of_feed for each in measured)
        seen = gaussian.update(rows_at, trusted, ran_with, _SETTLED[not leapt], predicted)
        if seen and not (
            leapt or self._diagnoser.jumps.is_suspicious
        ):  # Neither may pass for scatter.
            errors, start = seen.errors / np.sqrt(first.variance), 0
            for each, own in zip(window.sensors, learnt, strict=True):
                self._scatter.learn(each, own, *errors[:, start : start + len(own)])
                start += len(own)
        return seen


def selected_shares(plant: Plant) -> Array:
    """``[unit, material]``: the share that each clean unit selects at its usual load."""
    return FlowSensitivity(plant).selected
