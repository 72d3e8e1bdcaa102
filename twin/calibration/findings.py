"""The result of a fit: values for the plant file, and their tables and plots for the report."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from typing_extensions import TypedDict

from twin.model.spec import Array, Key
from twin.model.tomlfile import join_key
from twin.render.table import Table

TomlValue = float | str | Sequence[float] | None


class FitValue(NamedTuple):
    """One setting. Unless it is ``determined``, the plant file keeps its ``prior``."""

    key: Key
    prior: TomlValue
    fitted: TomlValue
    """``None`` removes the key."""
    interval: tuple[float, float] | None = None
    """95 %."""
    determined: bool = True

    def results(self) -> "ValueResults":
        fitted = self.fitted if self.determined else self.prior
        return ValueResults(
            prior=self.prior, fitted=fitted, interval=self.interval, determined=self.determined
        )


class ValueResults(TypedDict):
    prior: TomlValue
    fitted: TomlValue
    interval: tuple[float, float] | None
    determined: bool


class SuspectResults(TypedDict):
    stream: str
    place: str
    left_out: bool


class FitDetails(TypedDict, total=False):
    """More for ``--json``: the first five of a campaign, and the others of a stop log."""

    coefficients: dict[str, dict[str, ValueResults]]
    streams_tph: dict[str, dict[str, float]]
    suspects: list[SuspectResults]
    feed_tph: float
    dispersion: float
    stops: int
    running_h: float
    availability: float


class PlotSeries(NamedTuple):
    """Measured points, what the fit gives at them, and the fitted curve."""

    name: str
    x: Array
    measured: Array
    fitted: Array
    curve: tuple[Array, Array] | None = None
    labels: Sequence[str] = ()
    flagged: bool = False


class Plot(NamedTuple):
    """Shares against something. The report draws the residuals below it."""

    title: str
    x_title: str
    y_title: str
    series: Sequence[PlotSeries]
    log_x: bool = False
    alternatives: Sequence[tuple[str, Array, Array]] = ()
    """Other curves to compare with: a name, x and y."""


@dataclass
class Finding:
    title: str
    source: str
    """The files that it is based on, as the plant file's comments name them."""
    summary: str = ""
    values: list[FitValue] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    details: FitDetails = field(default_factory=FitDetails)

    @property
    def outcome(self) -> str:
        """The summary, with what was not determined."""
        keys = (value.key for value in self.values if not value.determined)
        kept = joined(key[-1] if key[0] == "units" else key[1] for key in keys)
        return self.summary + (f" Kept as before: {kept}." if kept else "")

    def changes(self) -> dict[str, TomlValue]:
        return {join_key(value.key): value.fitted for value in self.values if value.determined}


def joined(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))
