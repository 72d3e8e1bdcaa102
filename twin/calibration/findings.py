"""What a fit hands back: values for the plant file, and what the report says about them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from twin.model.tomlfile import join_key

Key = tuple[str, ...]
"""The path of a key in a plant file."""

Z95 = 1.96


class Value(NamedTuple):
    """One setting. Unless it is ``determined``, the plant file keeps its ``prior``."""

    key: Key
    prior: Any
    fitted: Any
    """``None`` removes the key."""
    interval: tuple[float, float] | None = None
    """95 %."""
    determined: bool = True


class PlotSeries(NamedTuple):
    """Measured points, what the fit gives at them, and the fitted curve."""

    name: str
    x: Sequence[float]
    measured: Sequence[float]
    fitted: Sequence[float]
    curve: tuple[Sequence[float], Sequence[float]] | None = None
    labels: Sequence[str] = ()
    flagged: bool = False


class Plot(NamedTuple):
    """Shares against something. The report draws the residuals below it."""

    title: str
    x_title: str
    y_title: str
    series: Sequence[PlotSeries]
    log_x: bool = False
    rivals: Sequence[tuple[str, Sequence[float], Sequence[float]]] = ()
    """Other curves to compare with: a name, x and y."""


class Listing(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass
class Finding:
    title: str
    source: str
    """The files that it rests on, as the plant file's comments name them."""
    summary: str = ""
    values: list[Value] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    """More for ``--json``."""

    @property
    def outcome(self) -> str:
        """The summary, with what was not determined."""
        kept = [
            v.key[-1] if v.key[0] == "units" else v.key[1] for v in self.values if not v.determined
        ]
        return self.summary + (f" Kept as before: {joined(kept)}." if kept else "")

    def changes(self) -> dict[str, Any]:
        return {join_key(value.key): value.fitted for value in self.values if value.determined}


def rounded(number: float, digits: int = 4) -> float:
    return float(f"{number:.{digits}g}")


def joined(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))
