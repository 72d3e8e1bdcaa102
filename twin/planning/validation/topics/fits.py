"""What ``twin calibrate`` makes of published measurements."""

import math
from itertools import pairwise

import numpy as np

from twin.calibration.balances import fit_campaign
from twin.calibration.campaign import WEIGHING_ERROR, Campaign, Flow
from twin.calibration.network import EdgeNetwork
from twin.calibration.positions import fit_curve
from twin.calibration.reconcile import Fit, FitProblem
from twin.calibration.sizes import SizeClass, cumulative, fit_law
from twin.model.balance import solve
from twin.model.plantfile import load_plant
from twin.planning.validation import Gap, Rows, arithmetic, calibration
from twin.planning.validation.plants import rig

TITLE = "Fits to measurements"
NOTE = """Site B's feed is fitted to its five weighed products, starting from the operator's very
different typical feed. The size curves are fitted to six pooled samples, and their tolerances are
the printed rounding. The roller's curve is fitted to the nine points that it is compared with;
the rows show the steep part. The reconciled unit reads 100 in, and 60 and 30 out."""
GAPS = (
    Gap(
        "The reconciliation of a plant of 26 units",
        "Tanguay-Rioux 2021, chapter 4",
        "We have neither its flowsheet nor its samples. Simulated campaigns test the method.",
    ),
    Gap(
        "The roller's aluminium in ppm, from its fitted curve",
        "Wolf 2011, Table 6.2",
        "Normal tails are too thin: at point 5 the curve lets a tenth of the measured amount pass.",
    ),
)

# Wolf 2011, Tables 6.6 and 6.9: the weighed product in t, and the typical and fitted feed in %.
_SITE_B = {
    "hdpe": (11.83, 50.80, 31.81),
    "clear_pet": (8.10, 29.06, 41.61),
    "coloured_pet": (4.78, 7.05, 6.27),
    "pp": (2.50, 10.30, 9.39),
    "residue": (8.23, 2.79, 10.92),
}
# Tanguay-Rioux 2021, Tables C9 to C14 summed, in kg. Then Table 7-1: x0 in cm, and n.
_SIEVES_MM = (0, 3.175, 6.35, 12.7, 25.4, 50.8, 76.2, 101.6, 152.4, 203.2, 304.8, math.inf)
_BOARD_KG = (0.0, 0.0, 0.0, 0.003, 0.249, 0.637, 1.418, 4.322, 12.058, 27.509, 12.455)
_GLASS_KG = (1.481, 1.979, 6.283, 9.004, 5.835, 1.186, 0.923, 0.0, 0.0, 0.0, 0.0)
_SIEVED = {"corrugated cardboard": (_BOARD_KG, 26.9, 3.53), "broken glass": (_GLASS_KG, 2.3, 1.39)}
# Wolf 2011, Table 6.2: the shares of PET kept, and of aluminium removed.
ROLLER_KEPT = (0.993, 0.988, 0.976, 0.960, 0.903, 0.815, 0.695, 0.499, 0.175)
ROLLER_REMOVED = (0.050, 0.358, 0.736, 0.942, 0.995, 0.998, 0.998, 0.999, 1.000)


def rows() -> Rows:
    yield from _site_b()
    yield from _sizes()
    yield from _roller()
    yield from _reconciled()


def _site_b() -> Rows:
    typical = {material: row[1] / 100 for material, row in _SITE_B.items()}
    plant = load_plant("bottle-plant", {"feed.composition": typical})
    weighed = [Flow(p, t, t * WEIGHING_ERROR, p, weighed=True) for p, (t, *_) in _SITE_B.items()]
    for value in fit_campaign(EdgeNetwork(plant), Campaign(flows=weighed), "").values:
        assert isinstance(value.fitted, float)
        material, ours = value.key[-1], 100 * value.fitted
        what, printed = f"Site B's feed: {plant.material_label(material)}", _SITE_B[material][2]
        yield arithmetic(what, "Wolf 2011, Table 6.9", printed, ours, 0.1, "%")


def _sizes() -> Rows:
    source = "Tanguay-Rioux 2021, Table 7-1"
    for name, (masses_kg, x0_cm, n) in _SIEVED.items():
        classes = zip(pairwise(_SIEVES_MM), masses_kg, strict=True)
        fit = fit_law(*cumulative([[SizeClass(*sizes, kg) for sizes, kg in classes]]))
        yield arithmetic(f"Size x0 of {name}", source, x0_cm, fit.scale_mm / 10, 0.05, "cm")
        yield arithmetic(f"Exponent n of {name}", source, n, fit.shape, 0.005)


def _roller() -> Rows:
    measured = np.column_stack([ROLLER_KEPT, 1 - np.array(ROLLER_REMOVED)])
    curve = fit_curve(measured)
    ours = 100 * curve.shares(curve.positions)
    for point in (3, 4, 5):
        for column, material in enumerate(("PET", "aluminium")):
            what, at = f"Roller's curve at point {point}: {material} kept", (point - 1, column)
            yield calibration(what, "Wolf 2011, Table 6.2", 100 * measured[at], ours[at], 1, "%")


def _reconciled() -> Rows:
    """With variances in proportion to the readings, each moves by 10/190 of itself."""
    to = {"primary": "wanted", "secondary": "rest"}
    plant = rig({"unit": {"kind": "splitter", "to": to, "split": {"all": 0.5}}}, {"all": 1.0})
    readings = {"feed": 100, "wanted": 60, "rest": 30}
    flows = [Flow(stream, tph, math.sqrt(tph) / 100, stream) for stream, tph in readings.items()]
    fit = Fit.start(FitProblem(EdgeNetwork(plant), Campaign(flows=flows), solve(plant))).solved()
    for tph, sign, ours in zip(readings.values(), (-1, 1, 1), fit.terms.flow_values, strict=True):
        what, exact = f"A reading of {tph}, reconciled", tph * (1 + sign * 10 / 190)
        yield arithmetic(what, "Tanguay-Rioux 2021, eq. 4-1", exact, ours, 0.001, "t/h")
