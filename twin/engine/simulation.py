"""A run of a plant through time: SimPy decides, and the compiled step moves the mass."""

import math
from collections.abc import Callable, Iterable
from copy import deepcopy
from typing import Any

from twin.accounts.kpis import run_results
from twin.core.errors import InputError
from twin.core.snapshot import Snapshot
from twin.engine import arrays
from twin.engine.baling import Bale, Baling
from twin.engine.clock import Clock, Process
from twin.engine.line import Line
from twin.engine.maintenance import Cause, Maintenance, Stop
from twin.engine.supply import Supply
from twin.model.grid import mass_of
from twin.model.plant import Crew, Plant

FORMAT = 1
MAX_HOURS = 24 * 366 * 2


class Simulation:
    """Run it in pieces of any length, and act on it between them: the outcome is the same.

    >>> from twin.model.plantfile import load_plant
    >>> run = Simulation(load_plant("bottle-plant"), seed=1)
    >>> run.run(3600)
    >>> round(run.results()["feed_t"], 6)
    9.0
    """

    def __init__(
        self,
        plant: Plant,
        seed: int = 0,
        start: float | None = None,
        step_s: float = 1.0,
        saved: Snapshot | None = None,
    ) -> None:
        """An empty line at ``start``, in Unix seconds. ``saved`` holds any parts to begin from."""
        parts = {
            key: part if key == "line" else deepcopy(part) for key, part in (saved or {}).items()
        }
        start = plant.calendar.first_start(plant.zone) if start is None else start
        self.plant, self.seed = plant, seed
        self.clock = Clock(start, step_s, parts.get("step", 0))
        self.line = Line(plant, step_s, parts.get("line"))
        self.supply = Supply(self.line, self.clock, seed, parts.get("supply"))
        self.maintenance = Maintenance(self.line, self.clock, seed, parts.get("upkeep"))
        self.baling = Baling(self.line, self.clock, parts.get("baling"))
        self.held: bool = parts.get("held", False)
        """Whether an operator has stopped the line."""
        self.scheduled = True
        """Whether the calendar wants it to run."""
        self.clock.env.process(self._keep_calendar())
        self._settle()

    @classmethod
    def resume(cls, plant: Plant, snapshot: Snapshot, seed: int | None = None) -> "Simulation":
        """Go on from a snapshot, also on an edited plant, or with the luck of another seed."""
        if snapshot["format"] > FORMAT:
            raise InputError("this snapshot is from a newer version; upgrade mrf-twin")
        same_seed = seed in (None, snapshot["seed"])
        saved = snapshot if same_seed else snapshot | {"line": _without_limits(snapshot["line"])}
        seed = snapshot["seed"] if seed is None else seed
        return cls(plant, seed, snapshot["start"], snapshot["line"]["step_s"], saved)

    def snapshot(self) -> Snapshot:
        self._settle()
        return {
            "format": FORMAT,
            "seed": self.seed,
            "start": self.clock.start,
            "step": self.clock.step,
            "held": self.held,
            "line": self.line.snapshot(),
            "supply": deepcopy(self.supply.snapshot()),
            "upkeep": self.maintenance.snapshot(),
            "baling": self.baling.snapshot(),
        }

    def fork(self, plant: Plant | None = None, seed: int | None = None) -> "Simulation":
        """An independent copy. With ``plant``, this is how a setting changes in mid-run."""
        return self.resume(plant or self.plant, self.snapshot(), seed)

    @property
    def ts(self) -> float:
        """The run's present time, in Unix seconds."""
        return self.clock.ts

    def run(self, seconds: float) -> None:
        self.run_until(self.ts + seconds)

    def run_until(self, ts: float) -> None:
        clock, end = self.clock, self.clock.step_at(ts)
        self._settle()
        while clock.step < end:
            mode = arrays.HELD if self.held else arrays.WORKING
            steps = int(min(clock.steps_to_next_event(), end - clock.step))
            clock.pass_steps(self.line.advance(steps, mode if self.scheduled else arrays.PAUSED))
            self._settle()

    def _settle(self) -> None:
        self.maintenance.stop_the_aged()
        self.baling.attend()
        self.clock.settle()

    def _keep_calendar(self) -> Process:
        while True:
            phase = self.plant.calendar.phase(self.plant.zone, self.clock.ts + 1e-3)
            self.scheduled = phase.works
            yield self.clock.until(phase.until, "calendar")
            self.line.recover(phase)

    def stop(
        self, machine: str, seconds: float, cause: Cause = "failure", crew: bool = True
    ) -> None:
        """Stop a unit or a baler. The time counts from when the crew is there, if it is needed."""
        self.maintenance.stop(machine, cause, seconds, crew)
        self._settle()

    def clean(self, unit: str, seconds: float | None = None) -> None:
        """Send the crew to stop a unit and undo its wear."""
        usual_s = 60 * (self.plant.crew or Crew(size=1)).cleaning_min
        self.stop(unit, usual_s if seconds is None else seconds, "cleaning")

    def drain(self) -> tuple[list[Bale], list[Stop]]:
        """The bales and the stops that have ended since the last call."""
        finished = self.baling.finished, self.maintenance.finished
        self.baling.finished, self.maintenance.finished = [], []
        return finished

    def results(self) -> dict[str, Any]:
        """What ``twin simulate --json`` prints."""
        line, totals = self.line, self.line.load.totals
        results = run_results(
            self.plant,
            feed_kg=float(mass_of(line.fed()).sum()),
            in_process_kg=float(mass_of(line.in_process()).sum()),
            scheduled_s=float(totals[arrays.SCHEDULED_S]),
            feeding_s=float(totals[arrays.FEEDING_S]),
            masses_kg={name: self.baling.materials_kg(name) for name in self.plant.products},
            state_s={name: line.state_s(name) for name in [*self.plant.units, *self.plant.balers]},
        )
        for name, bunker in self.baling.bunkers.items():
            results["products"][name] |= {
                "bales": bunker.bales,
                "bales_in_grade": bunker.bales_in_grade,
                "baled_t": bunker.baled_kg / 1000,
                "revenue": bunker.revenue,
                "water_t": self.baling.water_kg(name) / 1000,
            }
        passed_t = {name: kg / 1000 for name, kg in line.passed_kg().items()}
        for name, unit in results["units"].items():
            counts = self.maintenance.health[name].counts
            unit |= {"clogs": counts["clog"], "failures": counts["failure"]}
            unit |= {"passed_t": passed_t[name]} if name in passed_t else {}
        return results


def simulate(
    plant: Plant,
    hours: float,
    seed: int,
    start: float | None = None,
    track: Callable[[range], Iterable[int]] = iter,
) -> dict[str, Any]:
    """The results of a run from an empty line, in constant memory. ``track`` sees its hours."""
    check_hours(hours)
    run = Simulation(plant, seed, start)
    for hour in track(range(math.ceil(hours))):
        run.run_until(run.clock.start + min(hour + 1, hours) * 3600)
        run.drain()
    return run.results()


def _without_limits(line: Snapshot) -> Snapshot:
    return line | {"load": line["load"] | {"limit_s": line["load"]["limit_s"] + math.inf}}


def check_hours(hours: float) -> None:
    if not 0 < hours <= MAX_HOURS:
        raise InputError(f"--hours must be above 0 and at most {MAX_HOURS}, not {hours:g}")
