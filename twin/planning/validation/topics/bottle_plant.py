"""Site B of Wolf (2011), bundled as ``bottle-plant``."""

from twin.model.balance import solve
from twin.model.grid import mass_of
from twin.model.plant import Plant
from twin.model.plantfile import load_plant, with_changes
from twin.planning.validation import Rows, arithmetic, calibration, validation
from twin.planning.validation.plants import quality_pct, steady

TITLE = "A real bottle plant (Site B)"
NOTE = """The bundled `bottle-plant`. Its feed was fitted to the weighed products, so their masses
prove nothing. Purity and recovery were no part of that fit. The sorters' splits were sampled at the
same plant, so these rows test how the twin joins known units, and not how it predicts a unit."""

_TABLE = "Wolf 2011, Table 6.10"
# In percent: as measured, and by Wolf's own model.
_QUALITY = {
    "hdpe": {"recovery": (94, 94), "purity": (89, 89)},
    "clear_pet": {"recovery": (53, 52), "purity": (95, 95)},
    "coloured_pet": {"recovery": (60, 62), "purity": (95, 95)},
    "pp": {"recovery": (76, 72), "purity": (95, 97)},
}
_MASS_PCT = {"hdpe": 33.4, "clear_pet": 22.9, "coloured_pet": 13.5, "pp": 7.1, "residue": 23.2}
_PET_MODE = {  # Table 6.11
    "units.nir_7.to.primary": "clear_pet",
    "units.nir_7.split.hdpe": 0.01,
    "units.nir_7.split.clear_pet": 0.39,
}


def rows() -> Rows:
    plant = load_plant("bottle-plant")
    products, feed_tph = steady(plant), plant.feed.rate_tph
    figures = [
        (f"{plant.label(name)} {figure}", measured, modelled, quality_pct(products[name])[figure])
        for name, quality in _QUALITY.items()
        for figure, (measured, modelled) in quality.items()
    ]
    for what, measured, _, ours in figures:
        yield validation(what, _TABLE, measured, ours, 4, "%")

    coloured = products["coloured_pet"]
    ours = 100 * coloured["materials_tph"]["coloured_pet"] / coloured["rate_tph"]
    what = "Coloured PET purity, not counting clear PET"
    yield validation(what, "Wolf 2011, Table 6.7", 33, ours, 4, "%")
    ours = 100 * 3.6 * mass_of(solve(plant).outflows["nir_7"][0]).sum() / feed_tph
    yield validation("Mass that NIR 7 ejects", "Wolf 2011, Table 6.6", 1.5, ours, 0.3, "%")

    for name, weighed in _MASS_PCT.items():
        ours = 100 * products[name]["rate_tph"] / feed_tph
        yield calibration(f"{plant.label(name)} mass", _TABLE, weighed, ours, 0.1, "%")
    for what, _, modelled, ours in figures:
        yield arithmetic(f"{what} in Wolf's model", _TABLE, modelled, ours, 1, "%")

    gain = _sales_per_t(with_changes(plant, _PET_MODE)) - _sales_per_t(plant)
    what = "Gain from switching NIR 7 to clear PET"
    yield arithmetic(what, "Wolf 2011, chapter 6", 5.42, gain, 0.01, "GBP/t")


def _sales_per_t(plant: Plant) -> float:
    sales = (p["rate_tph"] * plant.products[name].price_per_t for name, p in steady(plant).items())
    return sum(sales) / plant.feed.rate_tph
