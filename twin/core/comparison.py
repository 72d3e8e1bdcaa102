"""The result of a what-if, with the keys of ``twin whatif --json``. See docs/whatif.md."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from twin.core.advice import Trial
from twin.core.results import RunResults

Side = Literal["baseline", "variant"]
Direction = Literal[
    "higher", "lower", "higher on average", "lower on average", "no clear difference"
]
LineFigure = Literal[
    "margin", "revenue", "cost", "feed_t", "feed_tph",
    "residue_t", "downtime_min", "clogs", "bales", "bales_in_grade",
]  # fmt: skip
ProductFigure = Literal["mass_t", "purity", "recovery", "bales_in_grade"]


class PricedResults(RunResults):
    """Here ``revenue`` includes the gate fee."""

    margin: float
    revenue: float
    cost: float


class Difference(TypedDict):
    """Variant minus baseline. 90 % of the pairs of runs lie from ``low`` to ``high``."""

    baseline: float | None
    variant: float | None
    difference: float | None
    low: float | None
    high: float | None
    mean_low: float | None
    mean_high: float | None
    verdict: Direction | None


class Differences(TypedDict):
    margin: Difference
    revenue: Difference
    cost: Difference
    feed_t: Difference
    feed_tph: Difference
    residue_t: Difference
    downtime_min: Difference
    clogs: Difference
    bales: Difference
    bales_in_grade: Difference
    products: dict[str, dict[ProductFigure, Difference]]


class MassMatch(TypedDict):
    recorded_t: float
    baseline_t: float
    error: float | None


class ProductMatch(MassMatch):
    is_main: bool
    recorded_purity: float | None
    baseline_purity: float | None


class Match(TypedDict):
    """How well the baseline repeats the record."""

    feed: MassMatch
    products: dict[str, ProductMatch]
    worst: float
    is_good: bool
    margin: dict[Literal["recorded", "baseline", "least", "most"], float]


class ProductCourse(TypedDict):
    mass_t: list[float]
    purity: list[float | None]


class Course(TypedDict):
    feed_tph: list[float]
    feed_t: list[float]
    products: dict[str, ProductCourse]


class Courses(TypedDict):
    ts: list[float]
    baseline: Course
    variant: Course


class TuningPoint(TypedDict):
    settings: dict[str, float]
    differences: Differences
    is_outside_loads: bool
    keeps_grade: bool


class Tuning(TypedDict):
    kind: Literal["sweep", "search"]
    runs: int
    points: list[TuningPoint]
    best: dict[str, float]
    keeps_grade: bool


class Payback(TypedDict):
    """Years are ``None`` where it never pays back. ``low`` and ``high`` are their range."""

    extra_capital: float
    cash_gain_per_year: float
    years: float | None
    low: float | None
    high: float | None


class ComparisonResults(TypedDict):
    """``twin.whatif.study`` builds it."""

    format: int
    title: str | None
    changes: list[str]
    start: float
    end: float
    runs: int
    currency: str
    objective: Literal["margin", "revenue"]
    baseline: PricedResults
    variant: PricedResults
    differences: Differences
    match: Match | None
    warnings: list[str]
    notes: list[str]
    trial: Trial | None
    payback: Payback | None
    course: Courses
    tuning: NotRequired[Tuning]
    answer: str
