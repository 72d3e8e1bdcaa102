"""Turn a recorded stretch of a real shift into an exercise file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import tomlkit

from twin.core.errors import InputError
from twin.core.readings import ENTRIES, Reading
from twin.model.plant import Plant
from twin.render.formatter import Formatter
from twin.stores.protocol import merged
from twin.tracking.tracker import Tracker
from twin.training.exercise import FORMAT, MAX_MINUTES

Table = dict[str, Any]

# All assumed.
_BLOCK_MIN = 5
_OTHER_PACE = 0.15  # Of the plan.
_OTHER_SHARE = 1.6  # Times a material's usual share, and at least three points more.
_CREW_WORK_MIN = 2.0
_MOST_FAULTS = 200


def exercise_text(plant: Plant, plant_name: str, readings: Iterable[object]) -> str:
    """Stops, spells of another feed, and what the twin found wrong, each at its minute."""
    tracker, start = Tracker(plant), None
    findings: dict[tuple[str, str], Table] = {}
    for reading in readings:
        if not isinstance(reading, Reading) or reading.signal in ENTRIES:
            continue
        start = reading.ts if start is None else start
        if reading.ts - start > 60 * MAX_MINUTES + 60:
            raise InputError(f"an exercise lasts at most {MAX_MINUTES} min; give --from and --to")
        is_new_minute = reading.ts // 60 > (tracker.ts or 0) // 60
        tracker.take(reading)
        for found in tracker.estimator.findings() if is_new_minute else ():
            findings.setdefault((found["kind"], found["source"]), found)
    if start is None or (minutes := round(((tracker.ts or start) - start) / 60)) < 5:
        raise InputError("an exercise lasts at least 5 min, and the recording holds less")
    minutes = min(minutes, MAX_MINUTES)
    points = merged(tracker.drain())
    series = defaultdict(list)
    for (measurement, source, ts_ms), fields in sorted(points.items()):
        series[measurement].append(fields | {"source": source, "min": (ts_ms / 1000 - start) / 60})
    faults = [
        *_stops(series["stop"]),
        *_feeds(plant, series["line"]),
        *_findings(plant, findings.values(), start),
    ]
    faults = sorted((f for f in faults if f["after_min"] < minutes), key=lambda f: f["after_min"])
    if len(faults) > _MOST_FAULTS:
        raise InputError(f"it holds over {_MOST_FAULTS} faults; choose less with --from and --to")
    words = Formatter(plant)
    document: Table = {
        "format": FORMAT,
        "title": f"The shift of {words.moment(start)}",
        "plant": plant_name,
        "minutes": minutes,
        "briefing": f"This is what the line met on {words.period(start, start + 60 * minutes)}. "
        "Keep the tonnes up and the bales in grade.",
    }
    if _works(plant, clock := words.local(start).replace(second=0, microsecond=0).time()):
        document["starts_at"] = f"{clock:%H:%M}"
    head = "# From a recording. Stops are measured; the mix, wear and scale faults are estimated.\n"
    return head + tomlkit.dumps(document | ({"faults": faults} if faults else {}))


def _works(plant: Plant, clock: Any) -> bool:
    first = Formatter(plant).local(plant.calendar.first_start(plant.zone))
    ts = first.replace(hour=clock.hour, minute=clock.minute).timestamp()
    return plant.calendar.phase(plant.zone, ts + 1e-3).works


def _at(minute: float) -> float:
    return round(max(minute, 0.0), 1)


def _stops(stops: list[Table]) -> Iterator[Table]:
    for stop in stops:
        minutes = round(stop.get("seconds", 0) / 60, 1)
        if stop.get("state") in ("down", "clogged") and minutes > 0:
            yield {
                "kind": "stop",
                "after_min": _at(stop["min"]),
                "unit": stop["source"],
                "cause": "clog" if stop["state"] == "clogged" else "failure",
                "minutes": minutes,
            } | ({} if minutes >= _CREW_WORK_MIN else {"needs_answer": False})


def _feeds(plant: Plant, rows: list[Table]) -> Iterator[Table]:
    """Blocks that differ from the plan in the same way make one spell."""
    blocks = defaultdict(list)
    for row in rows:
        blocks[max(row["min"], 0) // _BLOCK_MIN].append(row)
    planned_tph, usual = plant.feed.rate_tph, plant.feed.composition
    spells: list[Table] = []
    for number, block in blocks.items():
        fed_kg, feeding_s = (sum(row[key] for row in block) for key in ("feed_kg", "feeding_s"))
        if feeding_s < 120 or fed_kg <= 0:
            continue
        rate_tph, spell = 3.6 * fed_kg / feeding_s, dict[str, Any]()
        if abs(rate_tph - planned_tph) > _OTHER_PACE * planned_tph:
            spell["rate_tph"] = float(f"{rate_tph:.3g}")
        shares = {m: sum(row.get(f"kg_{m}", 0) for row in block) / fed_kg for m in plant.materials}
        if more := {
            m: round(share, 2)
            for m, share in shares.items()
            if share > max(_OTHER_SHARE * usual.get(m, 0), usual.get(m, 0) + 0.03)
        }:
            spell["composition"] = more
        at = _BLOCK_MIN * number
        last = spells[-1] if spells else {}
        goes_on = last and last["after_min"] + last["minutes"] == at and _alike(last, spell)
        if goes_on:
            last["minutes"] += _BLOCK_MIN
        elif spell:
            is_fast = spell.get("rate_tph", 0) > planned_tph
            timing = {"kind": "feed", "after_min": at, "minutes": _BLOCK_MIN}
            spells.append(timing | {"needs_answer": is_fast} | spell)
    return iter(spells)


def _alike(one: Table, other: Table) -> bool:
    rates = one.get("rate_tph", 0), other.get("rate_tph", 0)
    is_same_mix = one.get("composition", {}).keys() == other.get("composition", {}).keys()
    return is_same_mix and abs(rates[0] - rates[1]) <= _OTHER_PACE * max(rates)


def _findings(plant: Plant, findings: Iterable[Table], start: float) -> Iterator[Table]:
    for found in findings:
        at, source, size = _at((found["since"] - start) / 60), found["source"], found["size"]
        if found["kind"] != "scale":
            yield {"kind": "wear", "after_min": at, "unit": source, "to": round(size, 2)}
        elif source in plant.instruments.scales:
            reads = round(min(max(1 + size, 0.2), 5), 2)
            yield {"kind": "scale", "after_min": at, "scale": source, "reads": reads}
