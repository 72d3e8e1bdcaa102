"""Tags that are valid, but will not do what their author expects."""

from collections.abc import Iterator

from twin.core.readings import EVENTS, MOTOR_UNITS
from twin.model.plant import Plant
from twin.model.settings.tags import SUMMABLE, Tag, by_signal
from twin.model.signals import baled_by

_OF_A_STREAM = ("rate_tph", "total_t", "composition", "level_pct")
_OF_A_BALE = ("bale_count", "bale_kg")


def why_idle(plant: Plant, source: str, signal: str) -> str | None:
    """Why the twin has no use for a signal, if it has none."""
    if source in plant.balers and signal in _OF_A_STREAM:
        return (
            f"{source} is a baler, and no stream passes it; map its counter to {source}/bale_count "
            f"without unit or scale, its recipe number to {source}/recipe, and its scale to "
            f"{source}/bale_kg. Any other value can be stored with keep = true"
        )
    if source in plant.balers and signal in (*_OF_A_BALE, "recipe") and not baled_by(plant, source):
        return f"no product has {source} as its baler"
    return None


def idle_tags(plant: Plant) -> Iterator[str]:
    """Tags without an effect. A pattern's members count only if it lists its ``sources``."""
    for name, tag in plant.mapped_tags.items():
        source, signal = tag.target(name)
        if (name in plant.tags or tag.sources) and (why := why_idle(plant, source, signal)):
            yield f"tag {name!r} has no effect: {why}"


def lacks_recipe(baler: str) -> str:
    return f'map its recipe number to {baler}/recipe, with recipes = {{ 1 = "PRODUCT" }}'


def weak_tags(plant: Plant) -> Iterator[str]:
    """Keys that do nothing, and tags that do nothing unless a standard name brings the rest."""
    tags, named = plant.mapped_tags, by_signal(plant.mapped_tags)
    for name, tag in plant.tags.items():
        if tag.invert and tag.states:
            yield f"tag {name!r}: invert has no effect, because the tag has states"
    for baler in plant.balers:
        products, recipe = baled_by(plant, baler), named.get((baler, "recipe"))
        bales = [name for signal in _OF_A_BALE for name in named.get((baler, signal), ())]
        if bales and products[1:] and not recipe:
            yield (
                f"tag {bales[0]!r} has no effect without a recipe, as {baler} presses several "
                f"products; {lacks_recipe(baler)}"
            )
        if recipe and products and not bales:
            yield f"tag {recipe[0]!r} has no effect without {baler}/bale_count or {baler}/bale_kg"
    for machine, (first, signal, above) in thresholds(plant).items():
        for own in MOTOR_UNITS:
            for name in named.get((machine, own), ()):
                if _above(tags[name], own) and (own, _above(tags[name], own)) != (signal, above):
                    yield f"tag {name!r}: running_above has no effect, as that of {first!r} is used"


def thresholds(plant: Plant) -> dict[str, tuple[str, str, float]]:
    """By machine: the first tag with ``running_above``, its signal, and that value in A or kW."""
    found: dict[str, tuple[str, str, float]] = {}
    for name, tag in plant.mapped_tags.items():
        source, signal = tag.target(name)
        if above := _above(tag, signal):
            found.setdefault(source, (name, signal, above))
    return found


def _above(tag: Tag, signal: str) -> float | None:
    return tag.running_above and tag.running_above * tag.factor(signal)


def rivalry(source: str, signal: str, names: list[str]) -> str:
    advice = "remove one of them"
    if signal in SUMMABLE:
        advice = f'if they add up, give each combine = "sum", or else {advice}'
    listed = " and ".join(map(repr, names))
    return f"tags {listed} both give {source}/{signal}, so each overwrites the other; {advice}"


def rival_tags(plant: Plant) -> Iterator[str]:
    """Tags that give the same signal. That is harmless if only one of them is sent at a time."""
    for (source, signal), names in by_signal(plant.mapped_tags).items():
        if names[1:] and signal not in EVENTS and not plant.mapped_tags[names[0]].combine:
            yield f"{rivalry(source, signal, names[:2])}, unless only one of them is ever sent"
