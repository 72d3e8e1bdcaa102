"""From the journal's records to readings that a model can use."""

from twin.core.readings import ENTRIES, SIGNALS, Reading, Rejected
from twin.core.snapshot import Snapshot
from twin.model.plant import Plant
from twin.stores.journal import Arrived, Imported
from twin.tracking.intake.ordering import ReorderBuffer, plain
from twin.tracking.intake.totalisers import Totalisers


class Intake:
    """Gives each reading once, in order of time, with counters turned into totals."""

    def __init__(self, plant: Plant, snapshot: Snapshot | None = None) -> None:
        saved = snapshot or {}
        self.clock = ReorderBuffer(plant.live.lateness_s, saved.get("clock"))
        self._totalisers = Totalisers(plant, saved.get("totalisers"))
        self._materials = frozenset(plant.materials)
        self._signals = {
            (source, signal)
            for source, kind in plant.sources().items()
            for signal, kinds in SIGNALS.items()
            if kind in kinds
        }
        self._latest = {(r[1], r[2]): Reading(*r) for r in saved.get("latest", ())}

    def take(self, record: Arrived | Imported) -> list[Reading]:
        return self._usable(self.clock.take(record))

    def finish(self) -> list[Reading]:
        return self._usable(self.clock.finish())

    def latest(self) -> list[Reading]:
        """The last reading of each signal, oldest first."""
        return sorted(self._latest.values(), key=lambda reading: reading.ts)

    def snapshot(self) -> Snapshot:
        return {
            "clock": self.clock.snapshot(),
            "totalisers": self._totalisers.snapshot(),
            "latest": [plain(reading) for reading in self._latest.values()],
        }

    def _usable(self, due: list[Reading]) -> list[Reading]:
        usable = []
        for reading in due:
            checked = self._misfit(reading) or self._totalisers.take(reading)
            if isinstance(checked, Rejected):
                self.clock.overrule(checked)
                continue
            if checked.signal not in ENTRIES:
                self._latest[checked[1:3]] = checked
            usable.append(checked)
        return usable

    def _misfit(self, reading: Reading) -> Rejected | None:
        """A reading was checked against the plant of its day, which may have been edited since."""
        _, source, signal, value, _, _ = reading
        if signal not in SIGNALS:
            return None
        if (source, signal) not in self._signals:
            return Rejected("unknown tag", f"{source}/{signal}: the plant has no such signal")
        if isinstance(value, dict) and not self._materials.issuperset(value):
            stranger = min(set(value) - self._materials)
            return Rejected("unknown material", f"{source}/{signal}: the plant has no {stranger!r}")
        return None
