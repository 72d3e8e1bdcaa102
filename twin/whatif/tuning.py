"""Find the better setting: sweep a grid, or search within bounds and confirm with fresh seeds."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from twin.core.comparison import Differences, TuningPoint
from twin.core.errors import InputError
from twin.model.kinds import KINDS
from twin.model.tomlfile import split_key
from twin.model.units.base import PICKERS
from twin.queries.settings import PERCENT, Setting
from twin.whatif import comparison
from twin.whatif.comparison import in_grade
from twin.whatif.pairs import Pairs, outside_loads
from twin.whatif.scenario import Scenario, whole_if_can

Point = dict[str, float]

ROUNDS = 3
_FIELDS = [field for kind in KINDS.values() for field in kind.model_fields.items()]
_COUNTED = {PICKERS, "operators", "size"} | {key for key, of in _FIELDS if of.annotation is int}
_GRADE_SLACK = 0.02  # A bale or two on the edge of its grade must not rule a setting out.


def sweep_points(scenario: Scenario) -> list[Point]:
    grid = product(*scenario.sweep.values())
    return [_typed(dict(zip(scenario.sweep, values, strict=True))) for values in grid]


def points_a_round(scenario: Scenario) -> int:
    return (5, 9, 12, 16)[len(scenario.search) - 1]


def spaced(key: str, low: float, high: float, count: int = 7) -> list[float]:
    """About ``count`` round values from one bound to the other.

    >>> spaced("feed.rate_tph", 16, 24, 5), spaced("units.cabin.pickers", 1, 3)
    ([16.0, 18.0, 20.0, 22.0, 24.0], [1.0, 2.0, 3.0])
    """
    values = np.linspace(low, high, count).tolist()
    return list(dict.fromkeys(_rounded(key, value, low, high) for value in values))


def usual_range(setting: Setting) -> list[float]:
    """Where a sweep may begin and end, in the unit that the setting is shown in."""
    value, control = setting.value or 0.0, setting.control
    if is_counted(setting.key):
        return [max(round(value) - 1, 0), round(value) + 1]
    ends = (control.low, control.high) if control else (0.7 * value, 1.3 * value)
    most = 100 if setting.unit == PERCENT else math.inf
    return [float(f"{min(setting.shown(end), most):.3g}") for end in ends]


def tried(pairs: Pairs, scenario: Scenario, points: Sequence[Point]) -> list[TuningPoint]:
    """Each point's differences from the baseline."""
    base, rows = pairs.base, list[TuningPoint]()
    baseline = comparison.mean_results(base.plant, pairs.baselines)
    variants = pairs.variants(base.change(scenario.at(point)) for point in points)
    for point, (change, outcomes) in zip(points, variants, strict=True):
        variant = comparison.mean_results(change.plant, outcomes)
        differences = comparison.differences(base.plant, change.plant, pairs.baselines, outcomes)
        rows.append(
            {
                "settings": point,
                "differences": differences,
                "is_outside_loads": any(outside_loads(base, change.plant, baseline, variant)),
                "keeps_grade": keeps_grade(scenario, differences),
            }
        )
    return rows


def keeps_grade(scenario: Scenario, differences: Differences) -> bool:
    least = scenario.min_in_grade
    least = in_grade(differences, "baseline") - _GRADE_SLACK if least is None else least
    return in_grade(differences, "variant") >= least


def best(scenario: Scenario, rows: Sequence[TuningPoint]) -> TuningPoint:
    """The highest objective that keeps bales in grade, or else the most bales in grade."""

    def merit(candidate: TuningPoint) -> tuple[bool, float]:
        differences = candidate["differences"]
        if candidate["keeps_grade"]:
            return True, differences[scenario.objective]["difference"] or 0.0
        return False, in_grade(differences, "variant")

    return max(rows, key=merit)


def search(pairs: Pairs, scenario: Scenario) -> list[TuningPoint]:
    """Cover the bounds, then twice a box of half the size about the best point so far.

    All points have the same seeds, so their order says more than their own scatter would suggest.
    """
    bounds = np.array(list(scenario.search.values()))
    rows: list[TuningPoint] = []
    box = bounds
    for _ in range(ROUNDS):
        points = [row["settings"] for row in rows]
        for place in _design(len(bounds), points_a_round(scenario)):
            values = box[:, 0] + place * (box[:, 1] - box[:, 0])
            point = {
                key: _rounded(key, value, *scenario.search[key])
                for key, value in zip(scenario.search, values.tolist(), strict=True)
            }
            points += [] if point in points else [_typed(point)]
        rows += tried(pairs, scenario, points[len(rows) :])
        centre = np.array(list(best(scenario, rows)["settings"].values()))
        half = (box[:, 1] - box[:, 0]) / 4
        low = np.clip(centre - half, bounds[:, 0], bounds[:, 1] - 2 * half)
        box = np.column_stack([low, low + 2 * half])
    return rows


def _design(settings: int, count: int) -> np.ndarray:
    """Places in the unit box: a grid for one or two settings, and a Halton sequence for more."""
    if settings <= 2:
        along = np.linspace(0, 1, round(count ** (1 / settings)))
        return np.array(list(product(along, repeat=settings)))
    from scipy.stats.qmc import Halton

    return np.asarray(Halton(settings, scramble=False).random(count + 1)[1:])


def _rounded(key: str, value: float, low: float, high: float) -> float:
    """A value that someone could dial in: whole people, and else a hundredth of the range or so."""
    if is_counted(key):
        if math.ceil(low) > high:
            raise InputError(f"{key}: no whole number lies from {low:g} to {high:g}")
        return float(min(max(round(value), math.ceil(low)), math.floor(high)))
    return min(max(round(value, 1 - math.floor(math.log10(high - low))), low), high) + 0.0


def is_counted(key: str) -> bool:
    return bool(_COUNTED.intersection(split_key(key)[-1:]))


def _typed(point: Mapping[str, float]) -> Point:
    return {key: whole_if_can(value) for key, value in point.items()}
