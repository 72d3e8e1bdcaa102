"""Tags that are valid, but will not do what their author expects."""

from collections.abc import Iterator

from twin.core.readings import EVENTS
from twin.model.plant import Plant
from twin.model.settings.tags import SUMMABLE, by_signal


def is_idle(plant: Plant, source: str, signal: str) -> bool:
    """Whether the twin has no use for a signal. No stream of the model passes a baler."""
    return source in plant.balers and signal not in ("running", "state")


def idle_tags(plant: Plant) -> Iterator[str]:
    for name, tag in plant.tags.items():
        source, signal = tag.target(name)
        if is_idle(plant, source, signal):
            yield (
                f"tag {name!r} has no effect: {source} is a baler, and only its running and state "
                "are used; send each bale's weight to its product's bale_kg"
            )


def rivalry(source: str, signal: str, names: list[str]) -> str:
    advice = "remove one of them"
    if signal in SUMMABLE:
        advice = f'if they add up, give each combine = "sum", or else {advice}'
    listed = " and ".join(map(repr, names))
    return f"tags {listed} both give {source}/{signal}, so each overwrites the other; {advice}"


def rival_tags(plant: Plant) -> Iterator[str]:
    """They are harmless if only one sends at a time, as a broker's name and a historian's do."""
    for (source, signal), names in by_signal(plant.tags).items():
        if names[1:] and signal not in EVENTS and not plant.tags[names[0]].combine:
            yield f"{rivalry(source, signal, names[:2])}, unless only one of them is ever sent"
