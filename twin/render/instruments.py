"""Tables of alarms, of sensors, and of readings that could not be used."""

from typing import Any

from twin.queries.figures import Figures
from twin.render.formatter import Formatter, number
from twin.render.page import Flagged
from twin.render.table import Column, Table, measured, newest_note
from twin.render.verdicts import Json

_SENSORS = {
    "rate_tph": "belt scale",
    "total_t": "totaliser",
    "composition": "analyser",
    "running": "run signal",
    "state": "state",
    "level_pct": "level",
    "bale_kg": "bale scale",
    "energy_kwh": "electricity meter",
}
_HEALTH: dict[str, str | Flagged] = {
    "ok": "Good",
    "silent": Flagged("Silent"),
    "stuck": Flagged("Stuck", "alarm"),
    "suspect": Flagged("Suspect"),
}


def alarms(figures: Figures, last: int | None = None) -> Table:
    def after(alarm: Json, key: str) -> float | None:
        return alarm[key] - alarm["ts"] if key in alarm else None

    rows = [
        [
            alarm["ts"],
            alarm.get("priority", "").capitalize(),
            alarm.get("title"),
            after(alarm, "cleared_ts"),
            after(alarm, "acknowledged_ts"),
            alarm.get("note"),
        ]
        for alarm in figures.events("alarm", last=last)
    ]
    columns = [
        Column("Raised", "time"),
        Column("Priority"),
        Column("Alarm"),
        Column("Over after", "span"),
        Column("Acknowledged after", "span"),
        Column("Note"),
    ]
    return Table(
        columns,
        rows,
        "Alarm history",
        "No alarm was raised in this period.",
        newest_note(rows, last),
    )


def sensors(words: Formatter, now: Json) -> Table:
    """Those in trouble come first, and the machines' own state signals last."""
    rows = []
    for key, sensor in now["sensors"].items():
        source, _, signal = key.rpartition("/")
        name = f"{words.plant.label(source)}: {_SENSORS.get(signal, signal)}"
        order = sensor["state"] == "ok", signal in ("state", "running"), name, key
        health, value = _HEALTH[sensor["state"]], _value(words, signal, sensor["value"])
        rows.append((order, [name, health, value, now["ts"] - sensor["ts"]]))
    columns = [
        Column("Sensor"),
        Column("Health"),
        measured("Last value"),
        Column("Age", "span"),
    ]
    return Table(columns, [row for _, row in sorted(rows)], "Sensors", "No sensor has reported.")


def _value(words: Formatter, signal: str, value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value and value.capitalize()
    if isinstance(value, bool):
        return "Running" if value else "Stopped"
    if isinstance(value, dict):
        most = max(value, key=value.__getitem__, default=None)
        return most and f"Mostly {words.plant.material_label(most)}"
    return {
        "rate_tph": words.rate(value),
        "total_t": words.mass(1000 * value),
        "level_pct": f"{value:.0f} %",
        "bale_kg": words.weight(value),
        "energy_kwh": f"{number(value)} kWh",
    }.get(signal, f"{value:g}")


def rejections(status: Json) -> Table:
    causes = status.get("readings", {}).get("causes", {})
    rows = [[cause.capitalize(), each["count"], each["example"]] for cause, each in causes.items()]
    columns = [Column("Cause"), Column("Readings", "number"), Column("For example")]
    return Table(columns, rows, "Rejected readings", "None was rejected.")
