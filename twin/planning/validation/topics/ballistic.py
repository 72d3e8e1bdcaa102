"""The ballistic separator's curve, against the plant that it came from."""

from twin.planning.validation import Gap, Rows, calibration
from twin.planning.validation.plants import rig, wanted_pct

TITLE = "Ballistic separator"
NOTE = """The share of each material that leaves as flat, fines aside, from its void fraction alone.
The curve's author appears to have fitted it to these same measurements."""

_TABLE = "Tanguay-Rioux 2021, Table 4-1"
GAPS = (
    Gap(
        "Film, and non-ferrous metal other than cans, on a ballistic separator",
        _TABLE,
        "The curve sends under 10 % of either to the flat port, and the plant over 70 %. "
        "Give such materials a measured share in the unit's `flat` table.",
    ),
    Gap(
        "A ballistic separator fed with small items",
        _TABLE,
        "Unit P7 sent 67 % of its PET to the flat port. The curve knows nothing of size.",
    ),
)

# Unit P6: the shares that left as flat and as rolling. Its aluminium cans stand for `non_ferrous`.
_MEASURED = {
    "newspapers": (0.878, 0.113),
    "mixed_papers": (0.821, 0.146),
    "flat_cardboard": (0.723, 0.228),
    "corrugated_cardboard": (0.786, 0.205),
    "multilayer": (0.260, 0.536),
    "mixed_plastics": (0.139, 0.739),
    "hdpe": (0.065, 0.915),
    "pet": (0.038, 0.908),
    "ferrous": (0.008, 0.865),
    "non_ferrous": (0.003, 0.688),
}


def rows() -> Rows:
    deck = {"kind": "ballistic", "to": {"flat": "wanted", "rolling": "rest"}}
    plant = rig({"deck": deck}, dict.fromkeys(_MEASURED, 1 / len(_MEASURED)))
    ours = wanted_pct(plant)
    for material, (flat, rolling) in _MEASURED.items():
        what, measured = f"{plant.material_label(material)} to flat", 100 * flat / (flat + rolling)
        yield calibration(what, _TABLE, measured, ours[material], 7, "%")
