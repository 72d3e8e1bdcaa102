"""The layout searches of Wolf (2011) and Tanguay-Rioux (2021), on the bundled studies."""

from collections.abc import Sequence

import numpy as np

from twin.planning.layouts.routings import routings
from twin.planning.layouts.search import search
from twin.planning.layouts.study import Study, load_study
from twin.planning.validation import Gap, Rows, arithmetic, calibration
from twin.planning.validation.plants import THIN_BED_TPH

TITLE = "Layout search"
NOTE = """The paybacks are those of the best layout under each constraint in `plastics-recovery`.
The thesis gives neither the hours a year nor the cost of installation, and both were fitted to
these seven figures. The worked values are not published: they come from the same equations on a
finer grid of sizes, for two layouts of `mixed-waste-layouts` with thin beds."""

_WOLF, _THESIS = "Wolf 2011", "Tanguay-Rioux 2021"
GAPS = (
    Gap(
        "The count of layouts with three equal units and two products",
        f"{_WOLF}, chapter 3",
        "The text has 304 and a figure 302. The stated rules give 268, and we do not know why.",
    ),
    Gap(
        "Paybacks when the burner's intake grows to make up for the plastics",
        f"{_WOLF}, Figures 6-17 to 6-21",
        "They need a second feed and a model of the burner, which a study does not have.",
    ),
    Gap(
        "The fuel results of the 1,200 layouts",
        f"{_THESIS}, chapter 9",
        "The thesis prints neither its feed nor its moistures and heating values. So its 626 "
        "layouts of class 4, its best energy recovery of 0.411, its best fuel purity of 0.530 and "
        "its overall winner are not reproduced.",
    ),
)

_MIXED = {"first": "mixed_plastics_nir"}
_PAYBACK_YEARS: dict[str, tuple[dict[str, object], str, float]] = {
    "one sorter": ({"sorters": 1}, "6-11a", 3.7),
    "one mixed-plastics sorter": ({"sorters": 1, **_MIXED}, "6-11b", 6.9),
    "two sorters": ({"sorters": 2}, "6-12a", 3.4),
    "two different sorters": ({"sorters": 2, "repeats": False}, "6-12b", 3.7),
    "two sorters, mixed plastics first": ({"sorters": 2, **_MIXED}, "6-12c", 4.7),
    "three different sorters": ({"sorters": 3, "repeats": False}, "6-13a", 4.2),
    "three sorters, mixed plastics first": ({"sorters": 3, **_MIXED}, "6-13b", 4.3),
}

_SETTINGS = (
    "coarse_trommel.aperture_mm",
    "middle_trommel.aperture_mm",
    "ballistic_1.mesh_mm",
    "ballistic_2",
    "plastics_sorter.to.primary",
    "fine_trommel.aperture_mm",
)
# By the thesis's code: those settings (empty for an absent unit), and the share and purity of what
# is recycled.
_LAYOUTS = {
    "0-2-2-0-2-3": (("", 76, 45, "absent", "plastics", 30), 3.72, 84.0),
    "3-3-1-1-2-2": ((305, 89, 5, "present", "plastics", 20), 3.46, 84.8),
}


def rows() -> Rows:
    # Different units can stand in the places of a routing in 2! or 3! orders.
    for what, printed, ours in (
        ("two equal units and two products", 16, len(routings(2, 2))),
        ("two different units and three products", 24, 2 * len(routings(2, 3))),
        ("three different units and three products", 1872, 6 * len(routings(3, 3))),
    ):
        yield arithmetic(f"Layouts of {what}", f"{_WOLF}, chapter 3", printed, ours, 0)
    yield from _paybacks()
    yield from _mixed_waste()


def _paybacks() -> Rows:
    usual = load_study("plastics-recovery").file.model_dump(exclude_unset=True)["routing"]
    for what, (rules, figure, printed) in _PAYBACK_YEARS.items():
        study = load_study(
            "plastics-recovery", routing=usual | rules, objectives=["payback_years"], show=[]
        )
        years, tolerance = float(search(study).ranking.values[0, 0]), round(0.06 * printed, 3)
        what, source = f"Payback with {what}", f"{_WOLF}, Figure {figure}"
        yield calibration(what, source, printed, years, tolerance, "years")


def _mixed_waste() -> Rows:
    aims = ["recycled_share", "recycled_purity"]
    study = load_study("mixed-waste-layouts", {"feed.rate_tph": THIN_BED_TPH}, objectives=aims)
    source = f"{_THESIS}, Table 9-1"
    yield arithmetic("Layouts of the mixed-waste plant", source, 1200, study.space.count, 0)
    for code, (settings, share_pct, purity_pct) in _LAYOUTS.items():
        batch = study.space.batch(_find(study, settings))
        share, purity = 100 * study.evaluator(batch).values[0, :2]
        source, where = "Worked separately", f"in layout {code}"
        yield arithmetic(f"Feed recycled {where}", source, share_pct, share, 0.01, "%")
        yield arithmetic(f"Purity of its bales {where}", source, purity_pct, purity, 0.1, "%")


def _find(study: Study, settings: Sequence[object]) -> np.ndarray:
    numbers = np.arange(study.space.count)
    columns = study.space.columns(numbers, numbers)
    matches = [np.array(columns[k], object) == v for k, v in zip(_SETTINGS, settings, strict=True)]
    return numbers[np.all(matches, axis=0)]
