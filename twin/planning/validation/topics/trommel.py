"""The trommel, against a plant's drum and against its equations worked apart from the twin."""

from statistics import fmean

from twin.model.grid import fraction_finer
from twin.model.plantfile import load_plant, plant_tables
from twin.model.units.screen import passage
from twin.model.units.trommel import critical_rpm, tumbling
from twin.planning.validation import Gap, Rows, arithmetic, calibration
from twin.planning.validation.plants import THIN_BED_TPH, rig, steady, wanted_pct

TITLE = "Trommel"
NOTE = """The plant's drum is 8.53 m by 3.05 m. Its aperture is printed without a unit, and 127 mm
was chosen because it fits. Expect a single material to be some 15 points off until you calibrate.
The worked values are not published: they follow from the equations of Tanguay-Rioux (2021, eq. 8-2
and 8-3) and Michel et al. (2003), for the 7 m drum of `mixed-waste` on that plant's whole feed."""
GAPS = (
    Gap(
        "The trommel's mean error of 6 points on ten Spanish plants",
        "Tanguay-Rioux 2021, chapter 8",
        "The measurements are in a figure that we do not have. That error is the author's.",
    ),
    Gap(
        "Screening curves of the batch drums",
        "Michel et al. 2003",
        "We lack the curves, open areas and densities. So the effect of load on a trommel is "
        "checked against no measurement.",
    ),
)

_PLANT, _WORKED = "Tanguay-Rioux 2021, Table A2", "Worked separately"
_TO = {"under": "wanted", "over": "rest"}
# Its rejects take the sizes of `other_inorganics`.
_UNDERS_PCT = {
    "food_waste": 82.7,
    "mixed_papers": 30.7,
    "ferrous": 50.2,
    "pet": 57.9,
    "wood": 6.3,
    "fines": 100.0,
    "other_inorganics": 49.7,
}
_PASSED_PCT_BY_SIZE_MM = {50: 99.05, 70: 69.31, 80: 24.11}
_PASSED_PCT_BY_FEED_TPH = {1: 88.3, 10: 85.1, 20: 77.9, 40: 66.7, 80: 50.7}


def rows() -> Rows:
    yield from _plant_drum()
    yield from _one_particle()
    yield from _under_load()


def _plant_drum() -> Rows:
    drum = {"kind": "trommel", "to": _TO, "aperture_mm": 127, "length_m": 8.53, "diameter_m": 3.05}
    plant = rig({"drum": drum}, dict.fromkeys(_UNDERS_PCT, 1 / len(_UNDERS_PCT)), THIN_BED_TPH)
    ours = wanted_pct(plant)
    for material, measured in _UNDERS_PCT.items():
        what = f"{plant.material_label(material)} to unders"
        yield calibration(what, _PLANT, measured, ours[material], 16, "%")
    mean = fmean(abs(ours[material] - measured) for material, measured in _UNDERS_PCT.items())
    yield calibration("Mean size of those errors", _PLANT, 0, mean, 9, "points")


def _one_particle() -> Rows:
    count, residence_s = tumbling(length_m=7, diameter_m=2, incline_deg=5, rpm=critical_rpm(2) / 2)
    yield arithmetic("Impingements", _WORKED, 42.53, count, 0.01)
    yield arithmetic("Residence time", _WORKED, 53.9, residence_s, 0.1, "s")
    for size_mm, worked in _PASSED_PCT_BY_SIZE_MM.items():
        ours = 100 * (1 - (1 - float(passage(size_mm, aperture_mm=89, open_area=0.4))) ** count)
        what = f"Items of {size_mm} mm that pass"
        yield arithmetic(what, _WORKED, worked, ours, 0.01, "%")


def _under_load() -> Rows:
    whole = load_plant("mixed-waste")
    tables, grid = plant_tables(whole), whole.grid
    drum = tables["units"]["fine_trommel"] | {"to": _TO}
    finer = fraction_finer(drum["aperture_mm"], x0_mm=grid.of("x0_mm"), n=grid.of("n"))
    undersize = float(grid.feed[:-1].sum(axis=0) @ finer)
    for rate_tph, worked in _PASSED_PCT_BY_FEED_TPH.items():
        plant = rig({"drum": drum}, whole.feed.composition, rate_tph, tables["materials"])
        ours = 100 * steady(plant)["wanted"]["rate_tph"] / (rate_tph * undersize)
        what = f"Undersize that passes at {rate_tph} t/h"
        yield arithmetic(what, _WORKED, worked, ours, 0.5, "%")
