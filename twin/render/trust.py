"""How far to trust the twin: its score against the audits, in a table and in a few words."""

from twin.queries import accuracy
from twin.queries.accuracy import FEWEST, RECENT, Standing
from twin.queries.figures import Figures
from twin.render.formatter import number
from twin.render.markup import Flagged
from twin.render.table import Cell, Column, Table

_STANDINGS: dict[Standing, str | Flagged] = {
    "too_few": "Too few audits",
    "better": "Twin is better",
    "even": "No clear difference",
    "worse": Flagged("Twin is worse"),
}
_NAMED = 3
TWIN_ERROR = "Twin's error"


def scores(figures: Figures) -> Table:
    def row(product: str) -> list[Cell]:
        score = accuracy.scorecard(figures, product).summary()
        points = (error and 100 * error for error in (score["error"], score["naive_error"]))
        hours = f"{number(accuracy.unaudited_s(figures, product) / 3600, 1)} h"
        waited = Flagged(hours) if accuracy.is_overdue(figures, product) else hours
        name, standing = figures.plant.label(product), _STANDINGS[score["standing"]]
        return [name, score["audits"], *points, score["held"], waited, standing]

    own, naive = (Column(n, "number", 1, "points") for n in (TWIN_ERROR, "Last 3 audits' error"))
    held, waited = Column("Interval held", "share", 0), Column("Run since last audit", "number")
    columns = "Product", Column("Audits scored", "number"), own, naive, held, waited, "Verdict"
    products = (name for name, spec in figures.plant.products.items() if spec.targets)
    note = (
        "The twin predicts each audit's purity before it uses the audit. Its error should be below "
        "that of the mean of the last three audits, and 90 % of the audits should be in its "
        f"interval. The verdict needs {FEWEST} scored audits, and uses the newest {RECENT}."
    )
    return Table(columns, map(row, products), "Accuracy", "No product has targets.", note)


def warnings(figures: Figures) -> list[str]:
    """At most two short sentences, for the overview."""
    plant, found = figures.plant, accuracy.concerns(figures)

    def named(products: list[str]) -> str:
        more = f" and {len(products) - _NAMED} more" if len(products) > _NAMED else ""
        return ", ".join(map(plant.label, products[:_NAMED])) + more

    said = {
        "Recent audits predict purity better than the twin": found.worse,
        f"No audit in over {plant.live.audit_due_h:g} h of production": found.overdue,
    }
    return [f"{what}: {named(products)}" for what, products in said.items() if products]
