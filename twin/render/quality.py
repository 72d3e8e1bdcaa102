"""Tables of what was made: products, what spoils them, what was lost, bales and audits."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from twin.model.plant import Plant
from twin.queries.figures import Event, Figures, by_material
from twin.render.formatter import between
from twin.render.page import Flagged
from twin.render.table import Column, Table, estimated, measured, newest_note
from twin.render.verdicts import OFF_GRADE, doubt, grade, grade_name, is_close_call

_EST = "estimated"
_LEAST_SHARE = 0.0005
_MOST_BALES_READ = 3000


def port_flows(figures: Figures) -> dict[tuple[str, str], dict[str, float]]:
    """Kilograms by unit and port, and then by material."""
    plant, sums = figures.plant, figures.sums("flow")
    return {
        (name, port): {m: sums[f"{name}/{port}"][f"kg_{m}"] for m in plant.materials}
        for name, unit in plant.units.items()
        for port in unit.ports
    }


def blame(figures: Figures, material: str, products: Collection[str]) -> dict[str, float]:
    """Each unit's share in sending a material to these products. The largest comes first.

    At each unit, a kilogram has some chance of ending there. A unit is charged with what it sends
    by each port, times the rise in that chance. So a belt, which splits nothing, is never charged.
    """
    plant, sums, nodes = figures.plant, figures.sums("flow"), [*figures.plant.units, *products]
    place = {name: number for number, name in enumerate(nodes)}
    kg = np.zeros((len(nodes), len(nodes) + 1))  # The last column stands for all other products.
    for name, unit in plant.units.items():
        for port, to in zip(unit.ports, unit.destinations, strict=True):
            kg[place[name], place.get(to, -1)] += sums[f"{name}/{port}"][f"kg_{material}"]
    moves = kg[:, :-1] / (kg.sum(axis=1, keepdims=True) * (1 + 1e-12) + 1e-12)
    chance = np.linalg.solve(np.eye(len(nodes)) - moves, np.isin(nodes, list(products)))
    rise = chance - chance[:, None]
    charges = (kg[:, :-1] * np.where(rise > 1e-9, rise, 0.0)).sum(axis=1)
    return {nodes[n]: charges[n] / charges.sum() for n in np.argsort(-charges) if charges[n] > 0}


def _shares(plant: Plant, shares: dict[str, float]) -> str | None:
    main = [(plant.label(name), share) for name, share in shares.items() if share >= 0.1][:2]
    if len(main) == 1 and main[0][1] > 0.95:
        return main[0][0]
    return ", ".join(f"{name} ({100 * share:.0f}\u00a0%)" for name, share in main) or None


def products(figures: Figures) -> Table:
    plant, rows = figures.plant, []
    for name, made in figures.products.items():
        verdict, is_baled = grade(plant, name, made), bool(plant.products[name].bale_kg)
        said = verdict and verdict.in_full
        rows.append(
            [
                plant.label(name),
                made["mass_kg"],
                made["purity"],
                between(made["purity_low"], made["purity_high"]) or None,
                Flagged(str(said), "alarm") if verdict and verdict.level != "normal" else said,
                made["recovery"],
                *(made[k] if is_baled else None for k in ("bales", "bales_due", "bales_off_grade")),
                figures.money["product_values"][name],
            ]
        )
    columns = [
        Column("Product"),
        estimated("Made", "mass"),
        estimated("Purity", "share"),
        Column("90 % interval"),
        estimated("Grade"),
        estimated("Recovery", "share"),
        Column("Bales", "number"),
        Column("Plan", "number"),
        estimated("Off grade", "number"),
        estimated("Value", "money"),
    ]
    return Table(columns, rows, "Products")


def contaminants(figures: Figures, product: str) -> Table:
    """For a product without targets, all that it holds."""
    plant, made = figures.plant, figures.products[product]
    spec = plant.products[product]
    rows = [
        [
            plant.material_label(m),
            kg / made["mass_kg"],
            kg,
            _shares(plant, blame(figures, m, [product])),
        ]
        for m, kg in Counter(made["materials_kg"]).most_common()
        if m not in spec.targets + spec.accepts and kg >= _LEAST_SHARE * made["mass_kg"]
    ]
    columns = [
        Column("Material"),
        estimated("Share", "share"),
        estimated("Mass", "mass"),
        estimated("Let in by"),
    ]
    title = "What contaminates" if spec.targets else "What is in"
    return Table(columns, rows, f"{title} {plant.label(product)}", "Nothing in this period.")


def losses(figures: Figures) -> Table:
    plant, rows = figures.plant, []
    for material, loss in figures.lost_materials.items():
        strayed = Counter(
            {
                name: figures.products[name]["materials_kg"].get(material, 0.0)
                for name, spec in plant.products.items()
                if material not in spec.targets + spec.accepts
            }
        )
        if loss["lost_t"] > 0:
            ends = {name: kg / strayed.total() for name, kg in strayed.most_common()}
            rows.append(
                [
                    plant.material_label(material),
                    1000 * loss["lost_t"],
                    loss["cost"],
                    _shares(plant, ends),
                    _shares(plant, blame(figures, material, ends)),
                ]
            )
    columns = [
        Column("Material"),
        estimated("Lost", "mass"),
        estimated("Cost", "money"),
        estimated("Ends in"),
        estimated("Lost at"),
    ]
    note = "A lost material costs its own product's price, less the price where it ends."
    return Table(columns, rows, "Lost materials", "Nothing in this period.", note)


def bale_name(plant: Plant, bale: Event) -> str:
    return f"{plant.label(bale['source'])} {bale.get('id', '').rpartition('-')[2]}"


def bale_grade(plant: Plant, bale: Event) -> str | Flagged | None:
    if bale.get("in_grade") == 0:
        return Flagged(OFF_GRADE, "warning" if bale_doubt(plant, bale) else "alarm")
    spec = plant.products.get(bale["source"])
    if spec and spec.fuel:
        made = {"materials_kg": by_material(bale), "water_kg": bale.get("water_kg")}
        verdict = grade(plant, bale["source"], made)
        return verdict and verdict.in_full
    return None if bale.get("grade", "-") == "-" else grade_name(bale["grade"])


def bale_doubt(plant: Plant, bale: Event) -> str | None:
    """Its grade in words that say how unsure that is, if it is."""
    spec = plant.products.get(bale["source"])
    if not (spec and (unsure := doubt(spec, kg := by_material(bale), bale))):
        return None
    met = spec.grade(kg)
    return f"{grade_name(met.name) if met else OFF_GRADE}, {unsure}"


def close_bales(figures: Figures) -> int | None:
    """How many bales are close calls. Over a long period they are not counted."""
    if sum(made["bales"] for made in figures.products.values()) > _MOST_BALES_READ:
        return None
    specs = figures.plant.products
    return sum(
        is_close_call(specs[bale["source"]], by_material(bale), bale)
        for bale in figures.events("bale")
        if bale["source"] in specs
    )


def bales(figures: Figures, product: str | None = None, last: int | None = None) -> Table:
    rows = [
        [
            bale_name(figures.plant, bale),
            bale["ts"],
            bale.get("mass_kg"),
            "weighed" if bale.get("weighed") else _EST,
            bale.get("purity"),
            between(bale.get("purity_low"), bale.get("purity_high")) or None,
            bale_grade(figures.plant, bale),
            bale.get("price"),
            bale_doubt(figures.plant, bale),
        ]
        for bale in figures.events("bale", product, last)
    ]
    columns = [
        Column("Bale"),
        Column("Finished", "time"),
        Column("Mass", "weight"),
        Column("Mass is"),
        estimated("Purity", "share"),
        Column("90 % interval"),
        estimated("Grade"),
        estimated("Value", "money"),
        Column("Doubt"),
    ]
    return Table(columns, rows, "Bales", "No bale in this period.", newest_note(rows, last))


def audits(figures: Figures, last: int | None = None) -> Table:
    rows = [
        [
            audit["ts"],
            figures.plant.label(audit["source"])
            if audit.get("bale_found", 1)
            else Flagged(f"{figures.plant.label(audit['source'])}, no bale {audit['bale']}"),
            audit.get("sample_kg"),
            audit.get("purity"),
            audit.get("expected_purity"),
        ]
        for audit in figures.events("audit", last=last)
    ]
    columns = [
        Column("Taken", "time"),
        Column("Product"),
        measured("Sample", "weight"),
        measured("Purity", "share"),
        estimated("Expected", "share"),
    ]
    return Table(columns, rows, "Audits", "No audit in this period.")
