"""Tables of what was made: products, what contaminates them, what was lost, bales and audits."""

from itertools import islice

from twin.accounts.blame import blame
from twin.accounts.grades import Output
from twin.core.bale import Bale, bale_number
from twin.model.plant import Plant
from twin.queries import flows
from twin.queries.figures import Figures, ProductFigures
from twin.queries.records import AuditRecord
from twin.render.formatter import between
from twin.render.markup import Flagged
from twin.render.table import (
    INTERVAL,
    Cell,
    Column,
    Table,
    estimated,
    measured,
    newest_note,
    numbers,
)
from twin.render.verdicts import OFF_GRADE, doubt, grade, grade_name, grade_with_doubt

BY_AUDIT = "measured by audit"
_NOTHING = "Nothing in this period."
_GRADING = estimated("Purity", "share"), INTERVAL, estimated("Grade")
_VALUE = estimated("Value", "money")


def _main_ones(plant: Plant, shares: dict[str, float]) -> str | None:
    main = [(plant.label(name), share) for name, share in shares.items() if share >= 0.1][:2]
    if len(main) == 1 and main[0][1] > 0.95:
        return main[0][0]
    return ", ".join(f"{name} ({100 * share:.0f}\u00a0%)" for name, share in main) or None


def products(figures: Figures) -> Table:
    plant = figures.plant

    def row(name: str, made: ProductFigures) -> list[Cell]:
        verdict, (purity, low, high) = grade(plant, name, made), made.purity
        graded: Cell = verdict.in_full if verdict else None
        if verdict and verdict.level != "normal":
            graded = Flagged(verdict.in_full, "alarm")
        counts = made.bales, made.bales_due, made.bales_off_grade
        bales = counts if plant.products[name].bale_kg else (None, None, None)
        quality = purity, between(low, high) or None, graded, made.recovery.value
        value = figures.money["product_values"][name]
        return [plant.label(name), made.mass_kg, *quality, *bales, value]

    shares = *_GRADING, estimated("Recovery", "share")
    bales = *numbers("Bales", "Plan"), estimated("Off grade", "number")
    columns = Column("Product"), estimated("Made", "mass"), *shares, *bales, _VALUE
    return Table(columns, (row(*each) for each in figures.products.items()), "Products")


def contaminants(figures: Figures, product: str) -> Table:
    plant, kg = figures.plant, figures.products[product].materials_kg
    ports, rows = flows.port_flows(figures), []
    for material, share in flows.contaminants(figures, product).items():
        let_in_by = _main_ones(plant, blame(plant, ports, material, [product]))
        rows.append((plant.material_label(material), share, kg[material], let_in_by))
    amounts = estimated("Share", "share"), estimated("Mass", "mass")
    what = "What contaminates" if plant.products[product].targets else "What is in"
    title = f"{what} {plant.label(product)}"
    return Table(["Material", *amounts, estimated("Let in by")], rows, title, _NOTHING)


def losses(figures: Figures) -> Table:
    plant, ports, rows = figures.plant, flows.port_flows(figures), []
    for material, loss in figures.lost_materials.items():
        if loss["lost_t"] > 0:
            ends = flows.wrong_products(figures, material)
            places = ends, blame(plant, ports, material, ends)
            lost = plant.material_label(material), 1000 * loss["lost_t"], loss["cost"]
            rows.append((*lost, *(_main_ones(plant, shares) for shares in places)))
    amounts = estimated("Lost", "mass"), estimated("Cost", "money")
    columns = "Material", *amounts, estimated("Ends in"), estimated("Lost at")
    note = (
        "Cost = lost mass \u00d7 (price of its own product \u2212 price of the product it ends in)."
    )
    return Table(columns, rows, "Lost materials", _NOTHING, note)


def bale_name(plant: Plant, bale: Bale) -> str:
    return f"{plant.label(bale.product)} {bale_number(bale.id)}"


def bale_name_by_id(plant: Plant, product: str, bale_id: str) -> str:
    """Where only its lasting id is known: that id, with the product's name in place of its id."""
    return f"{plant.label(product)} {bale_id.removeprefix(f'{product}-')}"


def bale_grade(plant: Plant, bale: Bale) -> str | Flagged | None:
    if (bale.filled or bale.audit) and not bale.in_grade:
        return Flagged(OFF_GRADE, "warning" if bale_doubt(plant, bale) else "alarm")
    if bale.product in plant.products and plant.products[bale.product].fuel:
        verdict = grade(plant, bale.product, Output(bale.materials_kg, water_kg=bale.water_kg))
        return verdict.in_full if verdict else None
    return bale.grade and grade_name(bale.grade)


def bale_doubt(plant: Plant, bale: Bale) -> str | None:
    """Its grade, with how unsure that is. ``None`` if it is sure."""
    spec, output = plant.products.get(bale.product), Output.in_bale(bale)
    return grade_with_doubt(spec, output) if spec and doubt(spec, output) else None


def bales(figures: Figures, product: str | None = None, last: int | None = None) -> Table:
    plant = figures.plant

    def row(bale: Bale) -> list[Cell]:
        mass = bale.mass_kg, "weighed" if bale.is_weighed else "estimated"
        interval = between(*bale.purity_interval) if bale.purity_interval else None
        grading = bale.purity, interval, bale_grade(plant, bale)
        value = bale.price if bale.filled or bale.audit else None
        remarks = bale_doubt(plant, bale), BY_AUDIT if bale.audit else None
        return [bale_name(plant, bale), bale.ts, *mass, *grading, value, *remarks]

    finished, mass = Column("Finished", "time"), Column("Mass", "weight")
    columns = "Bale", finished, mass, "Mass is", *_GRADING, _VALUE, "Doubt", "Audit"
    rows = list(map(row, figures.bales(product, last)))
    return Table(columns, rows, "Bales", "No bale in this period.", newest_note(rows, last))


def audits(figures: Figures, last: int | None = None) -> Table:
    plant = figures.plant

    def row(audit: AuditRecord) -> list[Cell]:
        interval = between(*audit.expected_interval) if audit.expected_interval else None
        purities = audit.purity, audit.expected_purity, interval
        return [audit.ts, plant.label(audit.source), audit.sample_kg, *purities, remark(audit)]

    def remark(audit: AuditRecord) -> Cell:
        if audit.doubted:
            return Flagged("Looks like another product, so it changed no estimate")
        if audit.bale is None:
            shares = flows.main_shares(audit.classes_kg, audit.sample_kg or 0.0)
            main = (f"{plant.material_label(m)} {100 * s:.0f}\u00a0%" for m, s in shares.items())
            whose = f"From {audit.load}: " if audit.load else ""
            return whose + ", ".join(islice(main, 3)) if audit.purity is None else None
        if not audit.bale_found:
            return Flagged(f"No bale {audit.bale}")
        too_old = "" if audit.bale_revised else ", too old to revise the bales around it"
        return f"Bale {bale_number(audit.bale)}{too_old}"

    found = measured("Sample", "weight"), measured("Purity", "share")
    expected = estimated("Expected", "share"), INTERVAL
    columns = Column("Taken", "time"), "Product", *found, *expected, "Remark"
    rows = list(map(row, figures.audits(last=last)))
    return Table(columns, rows, "Audits", "No audit in this period.", newest_note(rows, last))
