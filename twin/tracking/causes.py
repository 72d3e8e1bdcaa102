"""Why a product's purity or recovery is low. Alarms and advice both say it in these words."""

from typing import Literal, NamedTuple

from twin.accounts.blame import blame
from twin.core.readings import FEED
from twin.core.status import LiveState
from twin.estimation.estimator import Estimator
from twin.estimation.odds import log_odds
from twin.model.detours import gates
from twin.model.plant import Plant

QualityName = Literal["purity", "recovery"]

_BY_THE_ROUTE = 0.1  # Assumed, in log-odds of purity.


class Cause(NamedTuple):
    text: str
    action: str
    machine: str | None
    """The one to look at."""


def cause_of(
    plant: Plant,
    estimator: Estimator,
    now: LiveState,
    product: str,
    quality: QualityName,
    limit: float | None,
    is_overloaded: bool,
) -> Cause:
    """It says to slow the feed only where the twin's own balance then reaches the limit."""
    said, machine = _way(plant, estimator, now, product, quality)
    value, slower = now["products"][product][quality], estimator.by_slower_feed(product, quality)
    slows = bool(value and limit and slower > 0 and log_odds(value) + slower >= log_odds(limit))
    look = f"Look at {plant.label(machine)}" if machine else "Look along the product's way"
    action = f"Slow the feed, or {look[0].lower()}{look[1:]}." if slows else f"{look}."
    if is_overloaded and slows:
        return Cause(f"{said}Likely cause: the line is overloaded.", "Slow the feed.", machine)
    shift = estimator.planned_shift[list(plant.products).index(product)]
    if shift < -_BY_THE_ROUTE and (ways := _other_ways(plant, now)):
        action = "Go back to the usual route, or keep these bales apart."
        return Cause(f"{said}Likely cause: {ways}.", action, machine)
    if (source := estimator.blame(product, quality)) is None:
        return Cause(f"{said}No unit sorts worse than the plant file says.", action, machine)
    if source == FEED:
        action = f"{'Slow the feed, or blend' if slows else 'Blend'} in a cleaner load."
        return Cause(f"{said}Likely cause: the feed's mix.", action, machine)
    label, unit = plant.label(source), plant.units[source]
    if any(found["source"] == source and found["kind"] != "scale" for found in now["findings"]):
        said += f"Likely cause: {unit.wear_label} at {label}."
        return Cause(said, unit.WEAR_INFO.remedy, source)
    return Cause(
        f"{said}Likely cause: {label} sorts worse than planned.", f"Check {label}.", source
    )


def _way(
    plant: Plant, estimator: Estimator, now: LiveState, product: str, quality: QualityName
) -> tuple[str, str | None]:
    """The unit that sends most of the wrong material there, as the Quality page works it out."""
    spec, masses_kg = plant.products[product], now["products"][product]["materials_kg"]
    if quality == "purity":
        others = [material for material in masses_kg if material not in spec.good]
        material, ends = max(others, key=masses_kg.__getitem__, default=None), [product]
    else:
        material = max(spec.targets, key=lambda name: masses_kg.get(name, 0.0), default=None)
        ends = [n for n, p in plant.products.items() if material not in p.good]
    if material is None:
        return "", None
    machine = next(iter(blame(plant, estimator.port_flows(material), material, ends)), None)
    name, unit = plant.material_label(material), machine and plant.label(machine)
    if quality == "purity":
        return f"Main impurity: {name}{f', let in by {unit}' if unit else ''}. ", machine
    return f"Most {name} is lost at {unit}. " if unit else "", machine


def _other_ways(plant: Plant, now: LiveState) -> str:
    units = now["units"]
    turned = [
        f"{plant.label(name)} is turned to {port}"
        for name, gate in gates(plant).items()
        if (port := units[name].get("position")) != gate.port
    ]
    passed = [f"{plant.label(u)} is bypassed" for u in units if units[u].get("is_bypassed")]
    return ", and ".join([*turned, *passed][:3])
