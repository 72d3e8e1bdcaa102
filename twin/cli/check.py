"""``twin check`` and ``twin schema``: help with writing a plant file."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from twin.cli import options as opt
from twin.cli.app import app, out, print_json, say
from twin.render.formatter import counted

if TYPE_CHECKING:
    from twin.estimation.measurements import SensorKind
    from twin.model.plant import Plant

_SENSORS: "dict[SensorKind, str]" = {
    "scale": "belt scale",
    "analyser": "analyser",
    "bales": "bale scale",
    "audit": "audited product",
}
_ADDED = {"scale": "A scale at", "analyser": "An analyser at", "audit": "One more audit a shift of"}
_UNSEEN = "(not revealed)"


@app.command()
def check(plant: opt.PlantName, changes: opt.Set = None) -> None:
    """List the mistakes in a plant file, and estimate how much its sensors can tell."""
    from twin.model.effects import idle_tags, rival_tags, weak_tags
    from twin.model.plantfile import load_plant
    from twin.model.units.disc_screen import duty_hints

    checked = load_plant(plant, changes)
    counts = {
        "unit": len(checked.units),
        "loop": len(checked.routes.returns),
        "product": len(checked.products),
        "material": len(checked.materials),
    }
    summary = ", ".join(counted(count, what) for what, count in counts.items())
    out.print(f"{plant} is sound: {summary}.")
    for warning in (*idle_tags(checked), *weak_tags(checked), *rival_tags(checked)):
        say(f"Warning: {warning}")
    try:
        lines = list(_sensor_lines(checked)) if checked.sensors or checked.tags else []
    except Exception as error:  # The plant file is still valid.
        lines = [f"Its sensors could not be assessed: {error}"]
    for line in lines:
        out.print(line, soft_wrap=True)
    for hint in duty_hints(checked.units):
        say(f"Hint: {hint}")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a plant file, for completion in a text editor."""
    from twin.model.plant import Plant

    print_json(Plant.model_json_schema())


def _sensor_lines(plant: "Plant") -> Iterator[str]:
    from twin.core.readings import FEED
    from twin.estimation.observability import MAX_CELLS, SCALE_FAULT, observability

    if (len(plant.units) + len(plant.products)) * len(plant.materials) > MAX_CELLS:
        yield "The plant is too large for its sensors to be assessed."
        return
    found = observability(plant)
    counts = Counter(kind for kind, _ in found.sensors)
    listed = ", ".join(
        counted(counts[kind], what) for kind, what in _SENSORS.items() if counts[kind]
    )
    yield f"Sensors: {listed or 'none that weigh or analyse'}."
    if ("scale", FEED) not in found.sensors:
        yield "No scale weighs the feed. The twin needs feed/rate_tph or feed/total_t to follow it."
        return
    if found.margins:
        yield "Expected error of a shift's figures, in percentage points (90 % interval):"
    width = max((len(plant.label(product)) for product in found.margins), default=0)
    for product, margins in found.margins.items():
        cells = (
            f"{quality} ±{100 * margin.with_sensors:<4.1f} "
            + (f"(model alone ±{100 * margin.model_alone:.1f})" if margin.is_revealed else _UNSEEN)
            for quality, margin in margins.items()
        )
        yield f"  {plant.label(product):{width}}  {next(cells):35}{next(cells)}"
    if unchecked := ", ".join(map(plant.label, found.unchecked)):
        yield f"No other sensor would show an error of {SCALE_FAULT:.0%} in: {unchecked}."
    else:
        yield f"The other sensors would show an error of {SCALE_FAULT:.0%} in any one scale."
    if found.advice:
        yield "What would help most:"
    for kind, source, gain, (product, quality, margin) in found.advice:
        yield (
            f"  {_ADDED[kind]} {plant.label(source)}: errors {gain:.0%} smaller; "
            f"{plant.label(product)} {quality} ±{100 * margin:.1f}"
        )
