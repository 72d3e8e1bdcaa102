"""What is wrong with a line, from its present state, with a likely cause and an action for each.

The delays and margins here are assumed.
"""

import math
from collections.abc import Callable, Iterator

from twin.accounts.kpis import balance_results
from twin.core.readings import FEED, SENSOR_NAMES
from twin.core.status import LiveState, Priority, ProductStatus, Suspect
from twin.estimation.estimator import Estimator
from twin.model.balance import solve_or_none
from twin.model.plant import Plant
from twin.model.signals import gauge_label
from twin.tracking.alarms.board import Condition
from twin.tracking.alarms.qualities import QUALITY_S, Qualities

NO_DATA = Condition(
    "no_data",
    FEED,
    "No readings reach the twin",
    "The broker, the network or the plant's gateway is down. All figures stand still.",
    "Watch the line itself, and have the connection checked.",
)

_CLEAR_S = 120.0
_LOAD_BAND, _LEVEL_BAND, _AT_CAPACITY = 0.05, 0.10, 0.95
_STOPPED, _WEIGHED = ("down", "clogged"), ("rate_tph", "total_t")


class Conditions:
    """``is_active`` says which alarms are on: those clear only beyond a deadband."""

    def __init__(
        self,
        plant: Plant,
        estimator: Estimator,
        is_active: Callable[[str], bool],
        latest_purity: Callable[[str], float | None],
    ) -> None:
        self._plant, self._limits = plant, plant.alarms
        self._usual = self._planned = balance_results(plant, estimator.steady)
        self._as_set, self._is_rerouted = plant, False
        self._is_active = is_active
        self._qualities = Qualities(plant, estimator, is_active, latest_purity)

    def expect(self, plant: Plant, is_rerouted: bool) -> None:
        """What is usual follows the settings in force."""
        if plant is not self._as_set:
            steady = solve_or_none(plant)
            self._as_set, self._usual = (
                plant,
                balance_results(plant, steady) if steady else self._planned,
            )
        self._is_rerouted = is_rerouted

    def of(self, now: LiveState) -> list[Condition]:
        """All but the stops of machines. What a stop or a silence explains raises nothing new."""
        state, sensors = now["line"]["state"], list(self._sensors(now))
        running = [*self._qualities.of(now, self._usual, self._is_rerouted), *self._overloads(now)]
        always = [*self._findings(now), *self._bunkers(now), *self._no_feed(now)]
        if self._is_active(NO_DATA.id) or self._has_no_data(now):
            return [NO_DATA, *(c for c in always + sensors + running if self._is_active(c.id))]
        # An analyser over an empty belt has nothing to say.
        (always if state in ("running", "silent") else running).extend(sensors)
        return always + [c for c in running if state == "running" or self._is_active(c.id)]

    def _has_no_data(self, now: LiveState) -> bool:
        sensors = now["sensors"]
        newest_ts = max((sensor["ts"] for sensor in sensors.values()), default=now["ts"])
        plant, state = self._plant, now["line"]["state"]
        if state != "silent" or now["ts"] - newest_ts <= plant.live.silent_after_s:
            return False
        has_scale = any(f"{name}/{each}" in sensors for name in plant.infeeds for each in _WEIGHED)
        return has_scale and plant.calendar.is_in_shift(
            plant.zone, now["ts"], plant.live.silent_after_s
        )

    def _no_feed(self, now: LiveState) -> Iterator[Condition]:
        units = (now["units"][name] for name in self._plant.units)
        is_held = any(unit["state"] == "planned" and not unit.get("on_standby") for unit in units)
        if now["line"]["culprit"] == FEED and not (is_held or now["line"].get("is_overtime")):
            blocked = [u for u in self._plant.routes.order if now["units"][u]["state"] == "blocked"]
            cause = "No machine reports a fault. The hopper may be empty or bridged."
            if blocked:
                label = self._plant.label(blocked[-1])
                cause = f"{label} is blocked, and no machine reports a fault."
            action = "Look at the hopper and the loader, and then along the line."
            yield Condition("no_feed", FEED, "The line takes no feed", cause, action, 120.0)

    # Sensors and wear

    def _sensors(self, now: LiveState) -> Iterator[Condition]:
        plant = self._plant
        wrong = {k: s for k, s in now["sensors"].items() if s["state"] in ("stuck", "silent")}
        works_on = now["line"].get("is_overtime") and now["line"]["state"] == "running"
        if not (wrong and (works_on or plant.calendar.is_in_shift(plant.zone, now["ts"]))):
            return
        for key, sensor in wrong.items():
            kind, (source, signal) = sensor["state"], key.split("/")
            scales = (now["sensors"].get(f"{source}/{each}", sensor) for each in _WEIGHED)
            is_blind = source in plant.infeeds and signal in _WEIGHED
            is_blind &= all(each["state"] == "silent" for each in scales)
            unit = now["units"].get(source)
            if unit and (unit.get("on_standby") or unit.get("is_bypassed")):
                continue  # It is off, so it has nothing to say.
            if unit and signal == "composition" and unit["state"] != "running":
                continue  # Nothing passes the analyser.
            if kind == "stuck":
                cause = "Its value used to change and no longer does. The instrument or its link "
                cause += "to the control system has frozen."
                action, delay_s = "Check the instrument, and restart it.", 0.0
            else:
                cause = "It sends no good value, while other sensors do. "
                cause += "The feed is not counted." if is_blind else "Figures are less certain."
                action = "Check its power, its cable and its gateway."
                delay_s = 60.0 if is_blind else 600.0
            label = (plant.infeed_label if source in plant.infeeds else plant.label)(source)
            name = SENSOR_NAMES.get(signal) or gauge_label(plant, source, signal)[0].lower()
            title = f"{label}: the {name} is {kind}"
            priority: Priority | None = "medium" if is_blind else None
            yield Condition(kind, source, title, cause, action, delay_s, _CLEAR_S, signal, priority)

    def _findings(self, now: LiveState) -> Iterator[Condition]:
        for finding in now["findings"]:
            kind, source, size = finding["kind"], finding["source"], finding["size"]
            sensor = now["sensors"].get(f"{source}/rate_tph")
            if kind != "scale":
                wear = self._plant.units[source].WEAR_INFO
                title, cause, action = wear.symptom, wear.effect.format(size), wear.remedy
            elif sensor and sensor["state"] == "stuck":
                continue
            else:
                title = f"the scale reads {'high' if size > 0 else 'low'}"
                cause = f"It is about {abs(size):.0%} off the balance of the other sensors, "
                cause += "and the twin allows for that. Build-up on the weigh frame is likely."
                action = "Clean the weigh frame, and check the scale's zero and span."
            if source == FEED and self._plant.feeds:
                cause += " This is the sum of all infeeds, so check each of their scales."
            if rivals := " or ".join(map(self._rival, finding["rivals"][:3])):
                cause += f" The data cannot tell this from {rivals}."
                action += " If nothing is wrong there, look at the other cause."
            title = f"{self._plant.label(source)}: {title}"
            yield Condition(kind, source, title, cause, action, 60.0, _CLEAR_S)

    def _rival(self, rival: Suspect) -> str:
        kind, source = rival["kind"], rival["source"]
        label, unit = self._plant.label(source), self._plant.units.get(source)
        if kind == "scale":
            return f"a fault of the scale at {label}"
        if kind == "wear" and unit and unit.WEAR:
            return f"{unit.wear_label} at {label}"
        return f"a real change at {label}"

    # Load

    def _overloads(self, now: LiveState) -> Iterator[Condition]:
        plant, usual = self._plant, self._usual["units"]

        def is_over(source: str, load_tph: float, limit_tph: float) -> bool:
            return load_tph > limit_tph * (1 - _LOAD_BAND * self._is_active(f"overload/{source}"))

        planned_tph = self._as_set.feed_tph
        feed_tph = sum(infeed["load_tph"] for infeed in now["line"]["infeeds"].values())
        if planned_tph and is_over(FEED, feed_tph, self._limits.overload * planned_tph):
            cause = f"It is fed {feed_tph:.1f} t/h, against {planned_tph:g} t/h planned. "
            yield _overload(FEED, "The line", cause + "Sorters miss more, and clogs come sooner.")
            return
        for name, unit in plant.units.items():
            load_tph = now["units"][name]["load_tph"]
            limit_tph = _AT_CAPACITY * (unit.capacity_tph or math.inf)
            # A unit that is planned to run at its capacity is no news there.
            is_planned = usual[name]["load_tph"] > limit_tph * (1 - 2 * _LOAD_BAND)
            if not is_planned and is_over(name, load_tph, limit_tph):
                cause = f"About {load_tph:.1f} t/h reach it, and it can pass "
                cause += f"{unit.capacity_tph:g} t/h. The feed's rate or mix, or a unit upstream, "
                cause += "sends it more than usual."
                yield _overload(name, plant.label(name), cause)

    def _bunkers(self, now: LiveState) -> Iterator[Condition]:
        """One for each baler, or each set of balers that take the same products: its fullest."""
        plant = self._plant
        for balers in dict.fromkeys(spec.balers for spec in plant.products.values() if spec.baler):
            working = [name for name in balers if now["units"][name]["state"] not in _STOPPED]
            baler, is_stopped = (working or balers)[0], not working
            filling = [
                (self._is_active(f"bunker/{name}"), now["products"][name]["level"] or 0.0, name)
                for name, spec in plant.products.items()
                if spec.balers == balers
                and self._is_filling(now["products"][name], name, is_stopped)
            ]
            if filling:
                _, level, name = max(filling)
                label, rate_tph = plant.label(baler), now["products"][name]["rate_tph"]
                room_kg = (1 - level) * (plant.products[name].bunker_kg or 0)
                minutes = room_kg * 0.06 / rate_tph if rate_tph > 1e-3 else 0
                title = f"{plant.label(name)}: the bunker is about to fill"
                room = f", with room for about {minutes:.0f} min" if minutes >= 1 else ""
                doing = "has stopped" if is_stopped else "is not keeping up"
                cause = f"It is {level:.0%} full{room}. {label} {doing}."
                action = f"Get {label} running" if is_stopped else f"Have {label} empty it next"
                action += ", or slow the feed. A full bunker stops the line."
                delay_s = 0.0 if is_stopped else 60.0
                yield Condition("bunker", name, title, cause, action, delay_s, off_delay_s=60.0)

    def _is_filling(self, product: ProductStatus, name: str, baler_is_stopped: bool) -> bool:
        spec, limit = self._plant.products[name], self._limits.bunker_level
        if not (spec.bunker_kg and spec.bale_kg and spec.baler):
            return False
        is_active = self._is_active(f"bunker/{name}")
        if not baler_is_stopped:
            if not (product["level_is_measured"] or is_active):
                return False
            # The level at which the baler is meant to turn to it is no news.
            bale = spec.bale_kg / spec.bunker_kg
            start_at = max(self._plant.balers[baler].start_at for baler in spec.balers)
            bales = max(math.ceil(start_at / bale), 1)
            limit = max(limit, (1 + bales * bale) / 2)
        return (product["level"] or 0.0) > limit - _LEVEL_BAND * is_active


def _overload(source: str, label: str, cause: str) -> Condition:
    title = f"{label} is overloaded"
    return Condition("overload", source, title, cause, "Slow the feed.", QUALITY_S, _CLEAR_S)
