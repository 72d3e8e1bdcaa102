"""Where the components of a fuel decompose, and how much heat its materials hold."""

from twin.accounts.fuel import fuel_of
from twin.planning.fuels.pyrolysis import Programme, heat_powder
from twin.planning.validation import Gap, Rows, validation
from twin.planning.validation.plants import rig

TITLE = "Fuel"
NOTE = """A peak is the temperature of fastest mass loss, here at 10 K/min. The kinetics come from
other measurements than these. The tolerance of 25 K was set with the errors in view: pure
celluloses differ among themselves by up to 30 K. The xylan's heating rate is not stated. Heating
values are net and dry, and follow from our assumed elements. They are held to 15 %."""
GAPS = (
    Gap(
        "Char from paper",
        "Ansah et al. 2016",
        "29 % was left after the main step, and our cellulose leaves 9 %. Lignin is not modelled.",
    ),
    Gap(
        "Mass loss of a real fuel, and the temperature inside a pellet",
        "Younan et al. 2016",
        "We have neither the paper's kinetics nor its measurements.",
    ),
    Gap(
        "Heating values of PET, film, textiles and boxboard",
        "SwolfPy",
        "It lists 28.3 MJ/kg for PET, with more hydrogen than PET has; the formula gives 22.4. Our "
        "film is 30 % higher than its, and our textiles and boxboard 16 to 17 % higher.",
    ),
)

_FSRI = "FSRI Materials and Products Database"
_PEAKS_C = (
    ("cellulose", "cellulose, against paper", "Ansah et al. 2016", 340),
    ("hemicellulose", "hemicellulose, against xylan", "Carbohydr. Polym. 127 (2015) 363", 265),
    ("ps", "polystyrene", _FSRI, 434),
    ("pet", "PET", _FSRI, 427),
    ("pet", "PET, second source", "Ansah et al. 2016", 420),
    ("pp", "polypropylene", _FSRI, 465),
    ("pe", "polyethylene", _FSRI, 489),
)
_DRY_LHV_MJ_KG = {"mixed_papers": 15.1, "hdpe": 40.2, "wood": 20.2, "food_waste": 18.6}


def rows() -> Rows:
    for component, what, source, measured_c in _PEAKS_C:
        peak_c = heat_powder({component: 1.0}, Programme()).peak_c or 0.0
        yield validation(f"Peak of {what}", source, measured_c, peak_c, 25, "\u00b0C")
    plant = rig({"belt": {"kind": "conveyor", "to": "wanted"}}, dict.fromkeys(_DRY_LHV_MJ_KG, 0.25))
    for material, published in _DRY_LHV_MJ_KG.items():
        ours = fuel_of(plant, material).lhv_dry_mj_kg or 0.0
        what = f"Heating value: {plant.material_label(material)}"
        yield validation(what, "SwolfPy", published, ours, 0.15 * published, "MJ/kg")
