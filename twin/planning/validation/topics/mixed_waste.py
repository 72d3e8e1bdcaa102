"""The Quebec plant of Tanguay-Rioux (2021), bundled as ``mixed-waste``."""

from collections.abc import Collection

from twin.model.balance import solve
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.plantfile import load_plant
from twin.planning.validation import Gap, Rows, arithmetic, validation
from twin.planning.validation.plants import THIN_BED_TPH, quality_pct, steady

TITLE = "A reconstructed mixed-waste plant"
NOTE = """The bundled `mixed-waste`, with thin beds as in the thesis. Its routing is our
reconstruction, and it is not validated: of four measured inlets, only the magnet's matches. The
worked values are not published: they come from the same equations on a finer grid of sizes."""

_ANNEX = "Tanguay-Rioux 2021, Annex A5"
GAPS = (
    Gap(
        "The target's share at the inlets of the mixed-waste plant's container line",
        _ANNEX,
        "The plant had 4.4, 8.5 and 4.4 % at its PET sorter, plastics sorter and eddy current. We "
        "get 1.7, 5.8 and 1.6 %. A likely cause is the pre-sort, whose shares are not published.",
    ),
    Gap(
        "The mixed-waste plant's measured purity and recovery",
        "Tanguay-Rioux 2021, chapter 8",
        "They and the flowsheet are in figures that we do not have. The mean errors of 5.0 and 9.2 "
        "points are those of the author's model, and say nothing of ours.",
    ),
)

_WORKED_PCT = {
    "ferrous": (95.1, 91.7),
    "fines": (52.9, 99.8),
    "organics": (57.2, 73.9),
    "fibres": (46.8, 42.4),
    "pet": (75.3, 47.8),
    "plastics": (95.7, 17.4),
    "non_ferrous": (88.6, 31.2),
}


def thin_bed_plant() -> Plant:
    return load_plant("mixed-waste", {"feed.rate_tph": THIN_BED_TPH})


def inlet_pct(plant: Plant, unit: str, materials: Collection[str]) -> float:
    mass = mass_of(solve(plant).inflows[unit])
    return float(100 * mass @ plant.grid.among(materials) / mass.sum())


def rows() -> Rows:
    plant = thin_bed_plant()
    ours = inlet_pct(plant, "magnet", ["ferrous"])
    yield validation("Steel at the magnet's inlet", _ANNEX, 3.5, ours, 1, "%")
    products = steady(plant)
    for name, worked in _WORKED_PCT.items():
        for figure, value in zip(("purity", "recovery"), worked, strict=True):
            what, ours = f"{plant.label(name)} {figure}", quality_pct(products[name])[figure]
            yield arithmetic(what, "Worked separately", value, ours, 0.2, "%")
