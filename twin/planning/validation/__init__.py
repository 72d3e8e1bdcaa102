"""Published cases, worked by the twin's own code."""

import pkgutil
from collections.abc import Iterator
from enum import StrEnum
from functools import partial
from importlib import import_module
from typing import NamedTuple

from twin.core.errors import InputError, unknown
from twin.planning.validation import topics


class Evidence(StrEnum):
    """What a row proves."""

    VALIDATION = "validation"
    """The figure was measured, and nothing in the model was fitted to it."""
    CALIBRATION = "calibration"
    """We or the source fitted or chose something in the model to match the figure."""
    ARITHMETIC = "arithmetic"
    """The figure was computed, by the source or from a formula. It checks only our code."""


class ValidationRow(NamedTuple):
    """One figure. ``published``, ``ours`` and ``tolerance`` are all in ``unit``."""

    kind: Evidence
    quantity: str
    source: str
    """Short, such as ``Wolf 2011, Table 6.10``."""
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


Rows = Iterator[ValidationRow]
validation = partial(ValidationRow, Evidence.VALIDATION)
calibration = partial(ValidationRow, Evidence.CALIBRATION)
arithmetic = partial(ValidationRow, Evidence.ARITHMETIC)


class Gap(NamedTuple):
    """A published result that the twin does not reproduce."""

    what: str
    source: str
    why: str


class Topic(NamedTuple):
    name: str
    title: str
    note: str
    rows: tuple[ValidationRow, ...]
    gaps: tuple[Gap, ...]


def topic_names() -> list[str]:
    return sorted(m.name for m in pkgutil.iter_modules(topics.__path__))


def run_topic(name: str) -> Topic:
    """Compute the rows of one topic."""
    if name not in topic_names():
        raise InputError(unknown("topic", name, topic_names()))
    module = import_module(f"{topics.__name__}.{name}")
    note, gaps = getattr(module, "NOTE", ""), getattr(module, "GAPS", ())
    return Topic(name, module.TITLE, " ".join(note.split()), tuple(module.rows()), tuple(gaps))
