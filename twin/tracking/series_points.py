"""The series of the line and its units, from one closed window. See docs/series.md."""

from dataclasses import asdict

from twin.accounts.kpis import by_material
from twin.core.readings import FEED, STATES
from twin.core.series import Point, material_fields
from twin.engine.line import Line
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.tracking.follower import LineTime, WindowFlows

Charges = dict[str, list[float]]

_SECONDS = [f"{state.value}_s" for state in STATES]


def fields_of(plant: Plant, values: Array, prefix: str = "kg_") -> dict[str, float | str]:
    return material_fields(by_material(plant, values), prefix)


def line_point(plant: Plant, ts: float, time: LineTime, shares: Array) -> Point:
    return Point("line", FEED, ts, asdict(time) | fields_of(plant, shares * time.feed_kg))


def unit_points(
    line: Line, ts: float, flows: WindowFlows, state_s: dict[str, list[float]], charges: Charges
) -> list[Point]:
    passed_kg = flows.arrived_kg.sum(axis=1).tolist()
    points = []
    for name, number in line.machines.items():
        fields: dict[str, float | str] = dict(zip(_SECONDS, state_s[name], strict=True))
        fields["lost_kg"], fields["idled_s"] = charges.get(name, (0.0, 0.0))
        if name in line.plant.units:
            fields["passed_kg"], fields["buffer_kg"] = passed_kg[number], line.waiting_kg(name)
            fields["wear"] = line.wear(name)
        points.append(Point("unit", name, ts, fields | {"samples": 1.0}))
    return points


def flow_points(line: Line, ts: float, sent_kg: Array) -> list[Point]:
    return [
        Point("flow", f"{unit}/{port}", ts, fields_of(line.plant, kg))
        for (unit, port), kg in zip(line.ports, sent_kg, strict=True)
    ]


def condition_points(line: Line, ts: float) -> list[Point]:
    return [
        Point("condition", name, ts, fields_of(line.plant, line.drift(name), "drift_"))
        for name, unit in line.plant.units.items()
        if len(unit.ports) > 1
    ]
