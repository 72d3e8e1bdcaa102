"""All that a page needs to know of the line that it shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from twin.core.entries import Entry
from twin.core.readings import HANDOVER, Reading
from twin.core.status import Status
from twin.model.plant import Plant
from twin.queries.periods import Periods, ReportPeriod
from twin.queries.plant_history import PlantHistory
from twin.stores.book import Book
from twin.stores.folder import DataFolder
from twin.stores.protocol import SeriesStore

from .passwords import ANYONE, Visitor


@dataclass(frozen=True)
class Context:
    """A page is a function of this, so it shows a real line and an exercise alike."""

    plant: Plant
    status: Callable[[], Status]
    """Asked at each refresh."""
    series: SeriesStore
    enter: Callable[[Reading], Entry | None]
    """Takes an operator's entry, or raises ``InputError``. An exercise keeps no ``Entry``."""
    may_write: bool = True
    """Whether to offer the forms for entries. ``enter`` checks the login again."""
    short_tons: bool = False
    """What a new visitor sees first."""
    folder: DataFolder | None = None
    """Of a real line, for pages that replay its journal."""
    series_notice: Callable[[], str | None] = lambda: None
    """What the visitor should know of where the series come from."""
    visitor: Visitor = ANYONE
    """Who is signed in."""

    @property
    def data_folder(self) -> DataFolder:
        """For what an exercise does not offer."""
        assert self.folder, "an exercise has no data folder"
        return self.folder

    def periods(self, newest_ts: float) -> Periods:
        return Periods(self.plant, self.series, newest_ts, self.history)

    def handover_notes(self, period: ReportPeriod) -> list[Entry]:
        return Book(self.folder).entries(HANDOVER, period.start, period.end) if self.folder else []

    @cached_property
    def history(self) -> PlantHistory:
        return PlantHistory.of_folder(self.folder) if self.folder else PlantHistory.of(self.plant)
