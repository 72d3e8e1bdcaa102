"""A run as actions reach it. A what-if and an exercise each add their own rules to this."""

from collections.abc import Callable, Mapping

from twin.engine.scheduler import Scheduler
from twin.engine.simulation import Simulation
from twin.engine.supply import FeedChanges
from twin.model.materials import filled_mix
from twin.model.plant import Plant
from twin.model.plantfile import with_changes


class Steering:
    def __init__(self, run: Simulation) -> None:
        self.run, self.scheduler = run, Scheduler()

    @property
    def known(self) -> Plant:
        """The plant with the settings that its operator knows of."""
        return self.run.plant

    def after(self, seconds: float, do: Callable[[], object]) -> None:
        self.scheduler.at(self.run.ts + seconds, do)

    def run_until(self, end: float) -> None:
        """Run on, and stop for each task that is due by ``end``."""
        while (due := self.scheduler.next_ts) <= end:
            if due > self.run.ts:
                self.run.run_until(due)
            self.scheduler.run_due(due)
        self.run.run_until(end)

    def change_settings(self, settings: Mapping[str, object], is_known: bool = True) -> None:
        self.run.reconfigure(with_changes(self.run.plant, settings))

    def change_feed(self, changes: FeedChanges) -> None:
        """The materials that ``composition`` leaves out fill the rest of the mix."""
        if pinned := changes.get("composition"):
            changes = changes | {"composition": filled_mix(self.run.plant.feed.composition, pinned)}
        self.run.supply.adjust(**changes)

    def hold(self, is_held: bool) -> None:
        self.run.held = is_held

    # Only a run with emulated sensors has anything to do for these.

    def set_scale_gain(self, scale: str, gain: float) -> None:
        """Let a scale read ``gain`` times what it should."""

    def zero_scale(self, scale: str, seconds: float) -> None:
        """Set a scale right, and tell the twin when that is done."""

    def take_sample(self, product: str, seconds: float) -> None:
        """Audit a product. The result comes after ``seconds``."""
