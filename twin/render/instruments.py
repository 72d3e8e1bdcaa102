"""Tables of alarms, of sensors, and of readings that could not be used."""

from twin.core.readings import OTHER, SENSOR_NAMES, Value
from twin.core.results import ReadingCounts, TagCounts
from twin.core.status import LiveState
from twin.model.signals import gauge_label
from twin.queries.figures import Figures
from twin.render.formatter import Formatter, number
from twin.render.markup import Flagged
from twin.render.table import Column, Table, measured, newest_note

_HEALTH: dict[str, str | Flagged] = {
    "ok": "Good",
    "silent": Flagged("Silent"),
    "stuck": Flagged("Stuck", "alarm"),
    "suspect": Flagged("Suspect"),
}


def alarms(figures: Figures, last: int | None = None) -> Table:
    rows, own, fmt = [], figures.alarms(last), Formatter(figures.plant)
    for alarm in figures.overlapping_alarms(last):
        after_s = alarm.over_after_s, alarm.acknowledged_after_s
        earlier = "Raised before this period" if alarm.ts < figures.period.start else None
        shelved = alarm.shelved and f"Shelved {fmt.period(*alarm.shelved)}"
        note = ". ".join(filter(None, [earlier, shelved, alarm.note])) or None
        rows.append((alarm.ts, alarm.priority.capitalize(), alarm.title, *after_s, note))
    after = Column("Over after", "span"), Column("Acknowledged after", "span")
    columns = Column("Raised", "time"), "Priority", "Alarm", *after, "Note"
    empty = "No alarm was on in this period."
    return Table(columns, rows, "Alarm history", empty, newest_note(own, last))


def sensors(fmt: Formatter, now: LiveState) -> Table:
    """Those in trouble come first, and the machines' own state signals last."""
    rows = []
    for key, sensor in now["sensors"].items():
        source, _, signal = key.rpartition("/")
        name, unit = _sensor_name(fmt, key), gauge_label(fmt.plant, source, signal)[1]
        order = sensor["state"] == "ok", signal in ("state", "running"), name, key
        health, value = _HEALTH[sensor["state"]], _value(fmt, signal, sensor["value"], unit)
        rows.append((order, (name, health, value, now["ts"] - sensor["ts"])))
    columns = "Sensor", "Health", measured("Last value"), Column("Age", "span")
    return Table(columns, [row for _, row in sorted(rows)], "Sensors", "No sensor has reported.")


def _sensor_name(fmt: Formatter, key: str) -> str:
    source, _, signal = key.rpartition("/")
    label, _ = gauge_label(fmt.plant, source, signal)
    return f"{fmt.plant.label(source)}: {SENSOR_NAMES.get(signal, label)}"


def _value(fmt: Formatter, signal: str, value: Value | None, unit: str) -> str | None:
    if signal == "recipe" and isinstance(value, str):
        return f"Unlisted: {value[1:]}" if value.startswith(OTHER) else fmt.plant.label(value)
    if value is None or isinstance(value, str):
        return value and value.capitalize()
    if isinstance(value, bool):
        return "Running" if value else "Stopped"
    if isinstance(value, dict):
        most = max(value, key=value.__getitem__, default=None)
        return most and f"Mostly {fmt.plant.material_label(most)}"
    return {
        "rate_tph": fmt.rate(value),
        "total_t": fmt.mass(1000 * value),
        "level_pct": f"{value:.0f} %",
        "bale_kg": fmt.weight(value),
        "energy_kwh": f"{number(value)} kWh",
    }.get(signal, f"{value:g} {unit}".strip())


def rejections(counts: ReadingCounts) -> Table:
    rows = ((cause.capitalize(), c["count"], c["example"]) for cause, c in counts["causes"].items())
    return Table(["Cause", Column("Readings", "number"), "For example"], rows, "Rejected readings")


def tags(fmt: Formatter, counts: dict[str, TagCounts]) -> Table:
    """Those that have lost the largest share of their readings come first."""
    sources = fmt.plant.sources()

    def named(tag: str) -> str:
        """The plant's own tags keep their names."""
        is_ours = tag not in fmt.plant.tags and tag.rpartition("/")[0] in sources
        return _sensor_name(fmt, tag) if is_ours else tag

    rows = [
        (named(tag), c["used"], c["bad"], c["late"], c["rejected"]) for tag, c in counts.items()
    ]
    rows.sort(key=lambda row: row[1] / max(sum(row[1:]), 1))
    fates = (Column(fate, "number") for fate in ("Used", "Bad", "Late", "Rejected"))
    return Table(["Tag", *fates], rows, "Readings by tag")
