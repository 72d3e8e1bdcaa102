"""Published cases, worked by the twin's own code.

Each module here is one topic, and is found by itself. It has:

- ``TITLE``, its heading in the table;
- ``rows()``, which computes and yields its ``ValidationRow``s in a second or two;
- optionally ``NOTE``, a few sentences on method and limits, and ``GAPS``, a sequence of ``Gap``s.

A module whose name starts with an underscore is no topic.
"""

import pkgutil
from dataclasses import dataclass
from enum import StrEnum
from importlib import import_module

from twin.core.errors import InputError, unknown


class Evidence(StrEnum):
    """What a row proves."""

    VALIDATION = "validation"
    """The figure was measured, and nothing in the model was fitted to it."""
    CALIBRATION = "calibration"
    """We or the source fitted or chose something in the model to match the figure."""
    ARITHMETIC = "arithmetic"
    """The figure was computed, by the source or from a formula. It checks only our code."""


@dataclass(frozen=True)
class ValidationRow:
    """One figure. ``published``, ``ours`` and ``tolerance`` are all in ``unit``."""

    quantity: str
    source: str
    """Short, such as ``Wolf 2011, Table 6.10``."""
    kind: Evidence
    published: float
    ours: float
    tolerance: float
    """The largest error that passes, either way."""
    unit: str = ""

    @property
    def error(self) -> float:
        return float(self.ours - self.published)

    @property
    def passed(self) -> bool:
        return bool(abs(self.error) <= self.tolerance)  # Written so that NaN fails.


@dataclass(frozen=True)
class Gap:
    """A published result that the twin does not reproduce."""

    what: str
    source: str
    why: str


@dataclass(frozen=True)
class Topic:
    name: str
    title: str
    note: str
    rows: tuple[ValidationRow, ...]
    gaps: tuple[Gap, ...]


def topic_names() -> list[str]:
    return sorted(m.name for m in pkgutil.iter_modules(__path__) if not m.name.startswith("_"))


def run_topic(name: str) -> Topic:
    """Compute the rows of one topic."""
    if name not in topic_names():
        raise InputError(unknown("topic", name, topic_names()))
    module = import_module(f"{__name__}.{name}")
    note, gaps = getattr(module, "NOTE", ""), getattr(module, "GAPS", ())
    return Topic(name, module.TITLE, " ".join(note.split()), tuple(module.rows()), tuple(gaps))
