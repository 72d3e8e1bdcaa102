"""All that a page needs to know of the line that it shows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from twin.core.readings import Reading
from twin.model.plant import Plant
from twin.stores.folder import DataFolder
from twin.stores.protocol import SeriesStore


@dataclass(frozen=True)
class Context:
    """A page is a function of this, so it shows a real line and an exercise alike."""

    plant: Plant
    status: Callable[[], dict[str, Any]]
    """Asked at each refresh, for a dict like ``DataFolder.status()``. Only ``now`` is needed."""
    series: SeriesStore
    enter: Callable[[Reading], None]
    """Takes an operator's entry, or raises ``InputError``."""
    may_write: bool = True
    short_tons: bool = False
    """What a new visitor sees first."""
    folder: DataFolder | None = None
    """Of a real line, for pages that replay its journal."""
