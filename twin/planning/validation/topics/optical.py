"""How an optical sorter answers to a fuller belt and a richer feed."""

import math
from statistics import harmonic_mean

from twin.planning.validation import Gap, Rows, arithmetic, calibration
from twin.planning.validation.plants import rig, steady

TITLE = "Optical sorter"
NOTE = """F1 is the harmonic mean of recovery and purity, and occupancy the covered share of the
belt. The sorter's two default coefficients were tuned to the published slopes. Ours are taken
from 10 to 60 % occupancy at 30 % target, and from 10 to 50 % target at 30 % occupancy. The worked
values are not published: they follow from the law of randomly scattered discs, at 30 % target."""
GAPS = (
    Gap(
        "Yield and purity curves of optical sorters",
        "Küppers et al. 2020; Kroell et al. 2023",
        "We read only the abstracts, which give trends and two slopes, but no data.",
    ),
)

_WORKED_PCT = {0.1: (93.8, 94.3), 0.3: (91.0, 88.4), 0.6: (85.1, 80.3)}


def rows() -> Rows:
    source = "Kroell et al. 2023"
    slope = (_f1(0.6, 0.3) - _f1(0.1, 0.3)) / 0.5
    yield calibration("Slope of F1 on occupancy", source, -0.22, slope, 0.03)
    slope = (_f1(0.3, 0.5) - _f1(0.3, 0.1)) / 0.4
    yield calibration("Slope of F1 on target share", source, 0.19, slope, 0.03)
    for occupancy, worked in _WORKED_PCT.items():
        figures = zip(("Recovery", "Purity"), worked, _sorted(occupancy, 0.3), strict=True)
        for figure, value, ours in figures:
            what = f"{figure} at {100 * occupancy:.0f} % occupancy"
            yield arithmetic(what, "Worked separately", value, 100 * ours, 0.1, "%")


def _sorted(occupancy: float, target_share: float) -> tuple[float, float]:
    """Recovery and purity. On this belt, 1 kg/s makes one layer of items."""
    to = {"eject": "wanted", "pass": "rest"}
    sorter = {"kind": "optical", "to": to, "targets": ["target"], "width_m": 1, "speed_m_s": 1}
    feed = {"target": target_share, "other": 1 - target_share}
    materials = {name: {"area_density_kg_m2": 1} for name in feed}
    product = steady(rig({"sorter": sorter}, feed, -3.6 * math.log1p(-occupancy), materials))
    return product["wanted"]["recovery"] or 0.0, product["wanted"]["purity"] or 0.0


def _f1(occupancy: float, target_share: float) -> float:
    return harmonic_mean(_sorted(occupancy, target_share))
