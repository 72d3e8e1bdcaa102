"""The series of the line and its units, from one closed window. See docs/series.md."""

from dataclasses import asdict

import numpy as np

from twin.core.readings import FEED
from twin.core.series import Point
from twin.engine.arrays import STATES
from twin.engine.line import Line
from twin.model.plant import Plant
from twin.model.spec import Array
from twin.tracking.follower import LineTime, WindowFlows

Charges = dict[str, list[float]]

_SECONDS = [f"{state.value}_s" for state in STATES]


def material_fields(plant: Plant, values: Array, prefix: str = "kg_") -> dict[str, float | str]:
    return dict(zip((prefix + name for name in plant.materials), values.tolist(), strict=True))


def line_point(plant: Plant, ts: float, time: LineTime, shares: Array) -> Point:
    return Point("line", FEED, ts, asdict(time) | material_fields(plant, shares * time.feed_kg))


def unit_points(
    line: Line, ts: float, flows: WindowFlows, state_s: dict[str, list[float]], charges: Charges
) -> list[Point]:
    units = len(line.units)
    gauges = np.column_stack(
        [flows.arrived_kg[:units].sum(axis=1), line.load.waiting_kg[:units], line.load.wear]
    ).tolist()
    points = []
    for name, number in line.machines.items():
        fields: dict[str, float | str] = dict(zip(_SECONDS, state_s[name], strict=True))
        fields["lost_kg"], fields["idled_s"] = charges.get(name, (0.0, 0.0))
        if number < units:
            fields["passed_kg"], fields["buffer_kg"], fields["wear"] = gauges[number]
        points.append(Point("unit", name, ts, fields | {"samples": 1.0}))
    return points


def flow_points(line: Line, ts: float, sent_kg: Array) -> list[Point]:
    return [
        Point("flow", f"{unit}/{port}", ts, material_fields(line.plant, kg))
        for (unit, port), kg in zip(line.ports, sent_kg, strict=True)
    ]


def condition_points(line: Line, ts: float) -> list[Point]:
    return [
        Point("condition", name, ts, material_fields(line.plant, line.drift(name), "drift_"))
        for name, unit in line.plant.units.items()
        if len(unit.ports) > 1
    ]
