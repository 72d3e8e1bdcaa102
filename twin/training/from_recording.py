"""Turn a recorded period into an exercise file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import time
from heapq import heapreplace
from itertools import chain, groupby

import tomlkit

from twin.core.errors import InputError
from twin.core.readings import ENTRIES, Reading
from twin.core.series import Point
from twin.core.status import Diagnosis
from twin.core.stop import Stop
from twin.model.plant import Plant
from twin.render.formatter import Formatter
from twin.stores.journal import Imported, Item
from twin.stores.protocol import merged
from twin.tracking.pipeline import Pipeline
from twin.training.exercise import FORMAT, MAX_MINUTES
from twin.training.faults import AnyFault, Fault, FeedFault, ScaleFault, StopFault, WearFault

# All assumed.
_BLOCK_MIN = 5
_OTHER_PACE = 0.15  # Of the plan.
_OTHER_SHARE = 1.6  # Times a material's usual share, and at least three points more.
_CREW_WORK_MIN = 2.0
_WAITED_MIN = 2.0  # To see a stop, and to walk there.
_MOST_FAULTS = 200

_Recorded = FeedFault | StopFault | WearFault | ScaleFault


def exercise_text(plant: Plant, plant_name: str, items: Iterable[Item]) -> str:
    """The stops, the changes in the feed and the faults that the twin found, each at its minute."""
    readings = (r for r in items if isinstance(r, Reading) and r.signal not in ENTRIES)
    by_minute = (Imported(list(part)) for _, part in groupby(readings, lambda r: r.ts // 60))
    first, pipeline = next(by_minute, Imported([])), Pipeline(plant)
    start = next((item.ts for item in first.items if isinstance(item, Reading)), 0.0)
    points: list[Point] = []
    findings: dict[tuple[str, str], Diagnosis] = {}
    for new_points in pipeline.follow(chain([first], by_minute)):
        if (pipeline.ts or start) - start > 60 * MAX_MINUTES + 60:
            raise InputError(f"an exercise lasts at most {MAX_MINUTES} min; give --from and --to")
        points += (point for point in new_points if point.measurement in ("stop", "line"))
        for found in pipeline.state.estimator.findings():
            findings.setdefault((found["kind"], found["source"]), found)
    if (minutes := min(round(((pipeline.ts or start) - start) / 60), MAX_MINUTES)) < 5:
        raise InputError("an exercise lasts at least 5 min, and the recording holds less")

    series = defaultdict(list)
    for (measurement, source, ts_ms), fields in sorted(merged(points).items()):
        series[measurement].append({**fields, "source": source, "ts": ts_ms / 1000})
    faults: list[_Recorded] = [
        *_stops(plant, filter(None, map(Stop.from_row, series["stop"])), start),
        *_feeds(plant, series["line"], start),
        *_findings(plant, findings.values(), start),
    ]
    faults = sorted((f for f in faults if _minute(f) < minutes), key=_minute)
    if len(faults) > _MOST_FAULTS:
        raise InputError(f"it holds over {_MOST_FAULTS} faults; choose less with --from and --to")
    fmt = Formatter(plant)
    document: dict[str, object] = {
        "format": FORMAT,
        "title": f"The shift of {fmt.moment(start)}",
        "plant": plant_name,
        "minutes": minutes,
        "briefing": f"This exercise repeats {fmt.period(start, start + 60 * minutes)}. "
        "Keep the throughput high and the bales in grade.",
    }
    if _works(plant, clock := fmt.local(start).replace(second=0, microsecond=0).time()):
        document["starts_at"] = f"{clock:%H:%M}"
    head = "# From a recording. Stops are measured; the mix, wear and scale faults are estimated.\n"
    return head + tomlkit.dumps(
        document | ({"faults": [*map(fault_table, faults)]} if faults else {})
    )


def _works(plant: Plant, clock: time) -> bool:
    first = Formatter(plant).local(plant.calendar.first_start(plant.zone))
    ts = first.replace(hour=clock.hour, minute=clock.minute).timestamp()
    return plant.calendar.phase(plant.zone, ts + 1e-3).works


def _at(ts: float, start: float) -> float:
    return round(max(ts - start, 0.0) / 60, 1)


def _minute(fault: Fault) -> float:
    return fault.after_min or 0.0


def fault_table(fault: AnyFault) -> dict[str, object]:
    return {"kind": fault.kind} | fault.model_dump(exclude_unset=True, exclude_none=True)


def _stops(plant: Plant, stops: Iterable[Stop], start: float) -> Iterator[StopFault]:
    """A stop that outlasted the crew's earlier job is taken to have waited for its end."""
    free_ts = [start] * (plant.crew.size if plant.crew else 1)
    for stop in sorted(stops, key=lambda stop: stop.start):
        queued_s = 0.0
        if stop.cause != "hold" and stop.end > free_ts[0]:
            queued_s = heapreplace(free_ts, stop.end) - stop.start
        is_fault = stop.cause in ("failure", "clog") and not stop.is_bypassed
        if is_fault and (minutes := round(stop.seconds / 60, 1)) > 0:
            yield stop_fault(stop, minutes, queued_s / 60, after_min=_at(stop.start, start))


def stop_fault(stop: Stop, minutes: float, queued_min: float = 0.0, **timing: float) -> StopFault:
    """It lasts so many minutes in all, if the crew is sent at once."""
    waited_min = round(min(max(_WAITED_MIN, queued_min), minutes - _CREW_WORK_MIN), 1)
    keys = {"unit": stop.machine, "cause": stop.cause, "minutes": minutes}
    keys |= {"waited_min": waited_min} if waited_min > 0 else {}
    return StopFault.model_validate(timing | keys | {"needs_answer": minutes >= _CREW_WORK_MIN})


def _feeds(plant: Plant, rows: list[dict[str, float | str]], start: float) -> list[FeedFault]:
    """Blocks that differ from the plan in the same way make one spell."""
    blocks = defaultdict(list)
    for row in rows:
        blocks[max(float(row["ts"]) - start, 0) // (60 * _BLOCK_MIN)].append(row)
    planned_tph, usual = plant.feed_tph, plant.composition
    spells: list[FeedFault] = []
    for number, block in blocks.items():
        keys = ("feed_kg", "feeding_s", *(f"kg_{material}" for material in plant.materials))
        fed_kg, feeding_s, *masses_kg = (sum(float(row[key]) for row in block) for key in keys)
        if feeding_s < 120 or fed_kg <= 0:
            continue
        rate_tph = 3.6 * fed_kg / feeding_s
        is_other = abs(rate_tph - planned_tph) > _OTHER_PACE * planned_tph
        more = {
            m: round(kg / fed_kg, 2)
            for m, kg in zip(plant.materials, masses_kg, strict=True)
            if kg / fed_kg > max(_OTHER_SHARE * usual.get(m, 0), usual.get(m, 0) + 0.03)
        }
        spell = FeedFault(
            after_min=_BLOCK_MIN * number,
            minutes=_BLOCK_MIN,
            needs_answer=is_other and rate_tph > planned_tph,
            rate_tph=float(f"{rate_tph:.3g}") if is_other else None,
            composition=more or None,
        )
        if spells and _continues(last := spells[-1], spell):
            spells[-1] = last.model_copy(update={"minutes": (last.minutes or 0) + _BLOCK_MIN})
        elif is_other or more:
            spells.append(spell)
    return spells


def _continues(one: FeedFault, other: FeedFault) -> bool:
    rates = one.rate_tph or 0, other.rate_tph or 0
    is_same_mix = (one.composition or {}).keys() == (other.composition or {}).keys()
    is_next = _minute(one) + (one.minutes or 0) == other.after_min
    return is_next and is_same_mix and abs(rates[0] - rates[1]) <= _OTHER_PACE * max(rates)


def _findings(plant: Plant, findings: Iterable[Diagnosis], start: float) -> Iterator[_Recorded]:
    for found in findings:
        at, source, size = _at(found["since"], start), found["source"], found["size"]
        if found["kind"] != "scale":
            yield WearFault(after_min=at, unit=source, to=round(size, 2))
        elif source in plant.instruments.scales:
            yield ScaleFault(after_min=at, scale=source, reads=round(min(max(1 + size, 0.2), 5), 2))
