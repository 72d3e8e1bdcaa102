"""What the boxes of a flowsheet say: now, of a period, or of a route."""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from twin.accounts.blame import PortFlows
from twin.accounts.grades import Output
from twin.core.readings import FEED
from twin.core.status import LiveState, UnitStatus
from twin.model.plant import Plant
from twin.render import palette, verdicts
from twin.render.areas import Area
from twin.render.flowsheet_diagrams import port_word
from twin.render.formatter import DOT, Formatter, counted, percent, span

if TYPE_CHECKING:
    from twin.queries.figures import Figures

_ALL_THE_TIME = 0.995


class Note(NamedTuple):
    """What a box shows besides its name."""

    state: str | None = None
    """A key of ``palette.STATES``. Any but ``running`` is also written out, not only coloured."""
    text: str = ""
    """One short line, such as ``7.9 t/h``."""
    level: float | None = None
    """How full it is, from 0 to 1."""
    port: str | None = None
    """Of a gate: the only one in use."""

    @property
    def gravity(self) -> int:
        """2 if it asks for action, 1 if for a look, and else 0."""
        colour, _ = palette.STATES.get(self.state or "", ("", ""))
        return {palette.ALARM: 2, palette.WARNING: 1}.get(colour, 0)


def unit_state(unit: UnitStatus) -> str:
    is_spare = unit.get("on_standby") and unit["state"] == "planned"
    return "bypassed" if unit.get("is_bypassed") else "standby" if is_spare else unit["state"]


def notes_now(fmt: Formatter, now: LiveState) -> dict[str, Note]:
    is_fed = now["line"]["state"] != "silent"
    fed_tph = {FEED: now["line"]["feed_tph"] if is_fed else None}
    fed_tph |= {name: own["feed_tph"] for name, own in now["line"].get("infeeds", {}).items()}
    notes = {
        n: Note("unknown") if tph is None else Note(text=fmt.rate(tph))
        for n, tph in fed_tph.items()
    }
    for name, unit in now["units"].items():
        state = unit_state(unit)
        if name in fmt.plant.balers:
            word = {"running": "Running", "starved": "Waiting"}.get(state)
            notes[name] = Note(text=word) if word else Note(state)
        else:
            load = fmt.rate(unit.get("load_tph", 0.0)) if unit["state"] == "running" else ""
            notes[name] = Note(state, load, unit.get("level"), unit.get("position"))
    for name in fmt.plant.products.keys() & now["products"].keys():
        product = now["products"][name]
        verdict = verdicts.grade(fmt.plant, name, Output.at_present(product))
        level = verdict.level if verdict and verdict.level != "normal" else None
        purity = f"{DOT}{percent(product['purity'], 0)}" if product["purity"] else ""
        notes[name] = Note(level, fmt.rate(product["rate_tph"]) + purity, product["level"])
    return notes


def notes_of_period(fmt: Formatter, figures: "Figures", flows: PortFlows) -> dict[str, Note]:
    plant = figures.line_plant
    kg = {name: figures.machine(name).passed_kg for name in plant.units}
    kg |= {name: made.mass_kg for name, made in figures.products.items()}
    kg |= figures.fed_kg
    notes = {name: Note(text=fmt.rate(figures.mean_tph(kg[name]) or 0.0)) for name in kg}
    for name in plant.places("gate"):
        sent = {port: sum(flows[name, port].values()) for port in plant.units[name].ports}
        only = (port for port in sent if sent[port] > _ALL_THE_TIME * sum(sent.values()))
        notes[name] = notes[name]._replace(port=next(only, None))
    for name in plant.balers:
        down_s = figures.machine(name).fault_s
        notes[name] = Note(text=f"Down for {span(down_s)}" if down_s else "No stop")
    return notes


def note_of_area(plant: Plant, area: Area, notes: Mapping[str, Note]) -> Note:
    """Its worst state, with the machine that is in it or else their number."""
    own = {name: notes.get(name, Note()) for name in (*area.units, *area.balers)}
    worst = max(own.values(), key=lambda note: note.gravity)
    if worst.gravity:
        names = [name for name, note in own.items() if note.gravity == worst.gravity]
        if len(names) == 1:
            return Note(worst.state, plant.label(names[0]))
        is_alike = all(own[name].state == worst.state for name in names)
        if is_alike:
            return Note(worst.state, f"{len(names)} machines")
        counts = Counter(own[name].state for name in names)
        told = ", ".join(f"{count} {state}" for state, count in counts.items())
        return Note("alarm" if worst.gravity == 2 else "warning", told)
    states = {own[name].state for name in area.units} - {"standby"}
    count = counted(len(own), "machine")
    return Note(states.pop() if len(states) == 1 else None, count)


def remark(note: Note) -> str:
    """The line below a name. A sign goes with a strong colour, so that colour is never alone."""
    word = note.state if note.state not in ("running", "warning", "alarm") else None
    turned = note.port and f"To {port_word(note.port)}"
    said = DOT.join(filter(None, (word and word.capitalize(), turned, note.text)))
    return ("", "\u25b2 ", "\u25a0 ")[note.gravity] + said
