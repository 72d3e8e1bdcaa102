"""Tables of stops, of their root causes, and of the machines."""

from twin.core.readings import FEED
from twin.core.stop import STATE_OF, Stop
from twin.model.plant import Plant
from twin.queries import downtime
from twin.queries.figures import Figures
from twin.render.markup import Flagged
from twin.render.table import Cell, Column, Table, estimated, measured, newest_note

_LOST, _COST = estimated("Feed lost", "mass"), estimated("Cost", "money")


def stop_name(plant: Plant, stop: Stop) -> str:
    return "Whole line" if stop.machine == FEED else plant.label(stop.machine)


def stops(figures: Figures, last: int | None = None) -> Table:
    def row(stop: Stop) -> list[Cell]:
        name, state = stop_name(figures.plant, stop), STATE_OF[stop.cause]
        shown = state.capitalize() if stop.is_over else Flagged(f"Still {state}")
        shown = "Bypassed" if stop.is_bypassed else shown
        cost = figures.cost_of_lost(stop.lost_kg)
        return [stop.start, name, shown, stop.seconds, stop.lost_kg, cost, stop.reason or None]

    began, lasted = Column("Began", "time"), measured("Lasted", "span")
    columns = began, "Machine", "State", lasted, _LOST, _COST, "Reason"
    own, period = figures.stops(last), figures.period
    listed = figures.overlapping_stops(last)
    reaches_out = any(stop.start < period.start or stop.end > period.end for stop in listed)
    whole = "A stop that reaches beyond the period is shown whole." if reaches_out else ""
    note = f"{newest_note(own, last)} {whole}".strip()
    return Table(columns, map(row, listed), "Stops", "No stop in this period.", note)


def causes(figures: Figures) -> Table:
    def row(cause: downtime.LostFeed) -> list[Cell]:
        lost = cause.lost_kg, cause.running_share, figures.cost_of_lost(cause.lost_kg)
        if cause.machine is None:
            return ["No feed, or starting up", *lost, None, None]
        own = figures.machine(cause.machine)
        return [figures.plant.label(cause.machine), *lost, own.fault_s, own.idled_s]

    times = measured("Its own faults", "span"), Column("Others idled", "span", basis="summed")
    columns = "Root cause", _LOST, Column("Running total", "share"), _COST, *times
    rows = map(row, downtime.root_causes(figures))
    note = "Starved and blocked time is charged to the machine that caused it."
    return Table(columns, rows, "Lost feed by root cause", "No feed was lost.", note)


def machines(figures: Figures) -> Table:
    """The least available first."""
    available = {n: downtime.availability(figures, n) for n in downtime.machine_names(figures)}

    def row(name: str, share: float | None) -> list[Cell]:
        own, used = figures.machine(name), downtime.utilisation(figures, name)
        spans = (seconds or None for seconds in (own.fault_s, own.blocked_s, own.starved_s))
        return [figures.plant.label(name), share, used, *spans]

    shares = Column("Availability", "share"), estimated("Of capacity", "share")
    spans = (Column(name, "span") for name in ("Faults", "Blocked", "Starved"))
    ordered = sorted(available.items(), key=lambda pair: 1 if pair[1] is None else pair[1])
    return Table(["Machine", *shares, *spans], (row(*pair) for pair in ordered), "Machines")
