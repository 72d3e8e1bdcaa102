"""The routes that the material takes: through gates, and past stopped units."""

from collections.abc import Collection, Iterable, Mapping

from twin.model.plant import Plant
from twin.model.units.gate import Gate

Ports = Mapping[str, int]
"""For each unit that sends all by one port, the number of that port."""


def gates(plant: Plant) -> dict[str, Gate]:
    return {name: unit for name, unit in plant.units.items() if isinstance(unit, Gate)}


def chosen_ports(plant: Plant, bypassed: Collection[str] = ()) -> dict[str, int]:
    """The gates' positions, and the ways past the ``bypassed`` units.

    A diverter before such a unit takes another branch, if it has one. Else the material passes
    through the unit unsorted, and leaves by its last port.
    """
    ports = {name: gate.ports.index(gate.port) for name, gate in gates(plant).items()}
    shut: set[str] = set()  # The bypassed units, and the belts that lead only to them.
    for name in plant.unit_order if bypassed else ():
        unit = plant.units[name]
        is_open = [to not in shut for to in unit.destinations]
        is_used = [ports.get(name, port) == port for port in range(len(is_open))]
        if unit.is_diverter:
            if any(is_open) and any(u and not o for u, o in zip(is_used, is_open, strict=True)):
                spare = unit.ports.index(getattr(unit, "fallback", None) or unit.ports[0])
                ports[name] = spare if is_open[spare] else is_open.index(True)
        elif name in bypassed:
            ports[name] = len(is_open) - 1
        if name in bypassed or (not any(is_open) and (unit.is_diverter or len(is_open) == 1)):
            shut.add(name)
    return ports


def reached(plant: Plant, ports: Ports, starts: Iterable[str] | None = None) -> set[str]:
    """The units that material comes to: from ``starts``, or else from the infeeds."""
    ahead = [feed.to for feed in plant.infeeds.values()] if starts is None else list(starts)
    found: set[str] = set()
    while ahead:
        if (name := ahead.pop()) in plant.units and name not in found:
            found.add(name)
            destinations = plant.units[name].destinations
            ahead += [destinations[ports[name]]] if name in ports else destinations
    return found


def on_standby(plant: Plant, stopped: Collection[str] = ()) -> set[str]:
    """The units that no gate leads to. A fallback is needed while its gate's own way is stopped."""
    if not (ports := chosen_ports(plant)):
        return set()
    needed = reached(plant, ports)
    for name in plant.routes.order if stopped else ():
        if name in needed and isinstance(gate := plant.units[name], Gate) and gate.fallback:
            own, spare = (reached(plant, ports, [gate.to[p]]) for p in (gate.port, gate.fallback))
            needed |= spare if (own - spare).intersection(stopped) else set()
    return plant.units.keys() - needed
