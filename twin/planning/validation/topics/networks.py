"""Fixed splits: one magnetic roller, and the four ways to join two units."""

from collections.abc import Callable

from twin.planning.validation import Gap, Rows, arithmetic
from twin.planning.validation.plants import quality_pct, rig, steady

TITLE = "A magnetic roller, and networks of two units"
NOTE = """The roller takes aluminium from PET flake that holds 2,500 ppm. Its tolerances are the
rounding of the printed figures. In the networks, each unit sends 85 % of either material the right
way, and the feed is half target."""
GAPS = (
    Gap(
        "The roller's 4 ppm at point 7",
        "Wolf 2011, chapter 6",
        "The printed shares give 7 ppm. The printed result needs 0.999 of the aluminium removed, "
        "where the table has 0.998.",
    ),
)

_ALUMINIUM = 0.0025
# By operating point: PET kept, aluminium removed (Table 6.2), and the printed ppm.
_ROLLER = {1: (0.993, 0.050, 2392), 3: (0.976, 0.736, 678), 5: (0.903, 0.995, 15)}

# Both units' routes, and the share of a material that ends in `wanted` if each selects s of it.
_NETWORKS: dict[str, tuple[str, str, Callable[[float], float]]] = {
    "Cleaner": ("second rest", "wanted rest", lambda s: s * s),
    "Cleaner with return": ("second rest", "wanted first", lambda s: s * s / (1 - s * (1 - s))),
    "Scavenger": ("wanted second", "wanted rest", lambda s: s * (2 - s)),
    "Scavenger with return": ("wanted second", "first rest", lambda s: s / (1 - s * (1 - s))),
}


def rows() -> Rows:
    for point, (kept, removed, printed_ppm) in _ROLLER.items():
        roller = _splitter("wanted rest", kept, removed)
        plant = rig({"roller": roller}, {"target": 1 - _ALUMINIUM, "other": _ALUMINIUM})
        ppm = 1e4 * (100 - quality_pct(steady(plant)["wanted"])["purity"])
        rounding = round(0.5 + 0.0005 * (1e6 * _ALUMINIUM + printed_ppm) / kept, 1)
        what = f"Aluminium left by the roller at point {point}"
        yield arithmetic(what, "Wolf 2011, chapter 6", printed_ppm, ppm, rounding, "ppm")

    for name, (first, second, share) in _NETWORKS.items():
        units = {"first": _splitter(first, 0.85, 0.85), "second": _splitter(second, 0.85, 0.85)}
        product = steady(rig(units, {"target": 0.5, "other": 0.5}))["wanted"]
        exact = {"recovery": share(0.85), "purity": share(0.85) / (share(0.85) + share(0.15))}
        for figure, value in exact.items():
            what, ours = f"{name}: {figure}", quality_pct(product)[figure]
            yield arithmetic(what, "Closed form", 100 * value, ours, 0.001, "%")


def _splitter(routes: str, kept: float, removed: float) -> dict[str, object]:
    to = dict(zip(("primary", "secondary"), routes.split(), strict=True))
    return {"kind": "splitter", "to": to, "split": {"target": kept, "other": 1 - removed}}
