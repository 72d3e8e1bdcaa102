"""The true plant of an exercise: the hidden truth, the people on it, and what they are doing."""

from collections.abc import Mapping
from enum import StrEnum
from operator import itemgetter
from typing import NamedTuple

from twin.core.readings import FEED, Reading
from twin.emulation.emulator import PERIOD_S, Emulator
from twin.engine.actions import Action, ChangeFeed, StartRepair
from twin.engine.scheduler import Turn
from twin.engine.simulation import Simulation
from twin.engine.steering import Steering
from twin.engine.supply import FeedChanges, shared_out
from twin.model.plant import Plant
from twin.model.plantfile import with_changes

_CLEARS_ITSELF_S = 120.0  # Assumed: a stop shorter than this is cleared without the crew.


class CrewJob(StrEnum):
    REPAIR = "repair"
    CLEANING = "cleaning"
    ZEROING = "zeroing a scale"


class Step(NamedTuple):
    """A part of an order: an action, and how long it takes until that is done."""

    action: Action | None
    after_s: float = 0.0
    meanwhile: str = ""
    """What the control desk shows until then."""
    takes_picker: bool = False
    crew: tuple[str, CrewJob] | None = None
    """The machine to which the crew goes for it. It must first finish its earlier jobs."""


class Desk(NamedTuple):
    """What an operator knows without any sensor: set points, and where the people are."""

    feed_tph: float
    is_stopped: bool
    plant: Plant
    """With the settings that the operator knows of."""
    crew_at: dict[str, CrewJob]
    """The machines at which the crew works, or to which it has been sent."""
    crew_left_ts: float
    """When it last had a job."""
    wait_for_crew: list[str]
    """The machines that stand, and to which no one has been sent."""
    under_way: list[str]
    is_picker_away: bool


class TruePlant(Steering):
    """Faults and orders act on this. Only ``desk`` and ``known`` may be shown to a trainee."""

    def __init__(self, plant: Plant, seed: int, start: float, crew_comes_after_s: float) -> None:
        super().__init__(Simulation(plant, seed, start))
        self.emulator, self._known = Emulator(self.run), plant
        self._set_tph = plant.feed_tph
        self._loaded_tph = {name: feed.rate_tph for name, feed in plant.infeeds.items()}
        """What the operator asked for, and what the loader aims for by each infeed's scale."""
        self.crew_at: dict[str, CrewJob] = {}
        self._crew_comes_after_s, self._crew_left_ts = crew_comes_after_s, 0.0
        self._under_way: list[Step] = []
        self._entries: list[Reading] = []
        self.fed_tph = 0.0
        """What the line took in the last step."""

    @property
    def known(self) -> Plant:
        return self._known

    def step(self) -> list[Reading]:
        """One period of the sensors. What the crew reports to the twin comes first."""
        self.scheduler.at(self.run.ts, self._watch_stops, Turn.CHECK)
        self.scheduler.run_due(self.run.ts)
        before_kg = self.run.line.fed_kg()
        readings, self._entries = self._entries + self.emulator.step(), []
        self.fed_tph = (self.run.line.fed_kg() - before_kg) * 3.6 / PERIOD_S
        if self.crew_at:
            self._crew_left_ts = self.run.ts
            busy = [step.crew[0] for step in self._under_way if step.crew] + self._worked_on()
            self.crew_at = {name: job for name, job in self.crew_at.items() if name in busy}
        return readings

    def carry_out(self, step: Step) -> None:
        def finish() -> None:
            self._under_way.remove(step)
            if step.action:
                step.action.begin(self, self.run.ts)

        if isinstance(step.action, ChangeFeed) and step.action.rate_tph is not None:
            self._set_tph = step.action.rate_tph
        self._under_way.append(step)
        if step.crew:
            self.crew_at.update([step.crew])
            self.scheduler.at(self.run.ts + step.after_s, finish, is_ready=self._is_crew_free)
        elif step.after_s:
            self.after(step.after_s, finish)
        else:
            finish()

    def wear(self, unit: str) -> float:
        return self.run.line.wear(unit)

    def desk(self) -> Desk:
        def crew(doing: str, machine: str, job: CrewJob) -> str:
            return f"The crew is {doing} {self._known.label(machine)} ({job})"

        called = [step.crew for step in self._under_way]
        doing = [crew("at", *place) for place in self.crew_at.items() if place not in called]
        doing += [crew("called to", *s.crew) if s.crew else s.meanwhile for s in self._under_way]
        return Desk(
            self._set_tph,
            self.run.held,
            self._known,
            dict(self.crew_at),
            self._crew_left_ts,
            [machine for machine in self.unattended() if machine not in self.crew_at],
            doing,
            any(step.takes_picker for step in self._under_way),
        )

    # What actions do here

    def change_settings(self, settings: Mapping[str, object], is_known: bool = True) -> None:
        knows_all = self._known is self.run.plant
        super().change_settings(settings)
        if is_known:
            self._known = self.run.plant if knows_all else with_changes(self._known, settings)

    def change_feed(self, changes: FeedChanges, infeed: str | None = None) -> None:
        super().change_feed(changes, infeed)
        if "rate_tph" in changes:
            for name, own in shared_out(self._known, changes, infeed).items():
                set_tph = self._set_tph * self._known.feed_parts[name]
                self._loaded_tph[name] = set_tph if (tph := own["rate_tph"]) is None else tph
            self._load()

    def set_scale_gain(self, scale: str, gain: float) -> None:
        self.emulator.scale_gain[scale] = gain
        self._load()

    def zero_scale(self, scale: str, seconds: float) -> None:
        for name in self._known.infeeds if scale == FEED else [scale]:
            self.set_scale_gain(name, 1.0)
        done = Reading(self.run.ts + seconds, scale, "zeroed", True)
        self.after(seconds, lambda: self.report(done))

    def report(self, entry: Reading) -> None:
        """Tell the twin, with the next readings."""
        self._entries.append(entry)

    def take_sample(self, product: str, seconds: float) -> None:
        self.emulator.audit(product, seconds)

    def _load(self) -> None:
        """The loader goes by the feed scale, so one that reads low makes it feed more."""
        for name, tph in self._loaded_tph.items():
            self.run.supply.adjust(name, rate_tph=tph / self.emulator.scale_gain.get(name, 1.0))

    # The crew

    def unattended(self) -> dict[str, float]:
        """The machines that stand and wait for the crew, each with since when. Oldest first."""
        jobs = self.run.maintenance.current_jobs().items()
        waiting = [(name, job.suspended_ts) for name, job in jobs if job.suspended_ts is not None]
        return dict(sorted(waiting, key=itemgetter(1)))

    def _watch_stops(self) -> None:
        """The engine's crew goes to a stop at once. Here it waits to be sent, but not for ever."""
        self.run.maintenance.suspend(_CLEARS_ITSELF_S)
        for machine, since in self.unattended().items():
            if self.run.ts >= since + self._crew_comes_after_s and machine not in self.crew_at:
                self.carry_out(Step(StartRepair(unit=machine), crew=(machine, CrewJob.REPAIR)))

    def _worked_on(self) -> list[str]:
        jobs = self.run.maintenance.current_jobs().items()
        return [name for name, job in jobs if job.needs_crew and job.suspended_ts is None]

    def _is_crew_free(self) -> bool:
        return len(self._worked_on()) < (self._known.crew.size if self._known.crew else 1)
