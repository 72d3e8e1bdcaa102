"""The tables of a study file."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from twin.model.economics import Equipment
from twin.model.spec import Key, Label, Positive, Spec
from twin.model.tomlfile import split_key

FORMAT = 1
MAX_SORTERS = 4

SorterCount = Annotated[int, Field(strict=True, ge=1, le=MAX_SORTERS)]
Scatter = Annotated[float, Field(strict=True, ge=0, le=3)]
Listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class UnitOptions(Spec):
    """What may vary about one unit. Any other key is one of the unit's, with a list of values."""

    model_config = ConfigDict(extra="allow")

    bypass: str | None = None
    """Lets the unit be absent. Its inflow then goes where this port leads."""
    when_absent: dict[str, object] = Field(default_factory=dict)
    """Changes to other units that go with its absence."""


class CatalogueSorter(Spec):
    """A sorter in the catalogue. Any other key is that of a unit in a plant file."""

    model_config = ConfigDict(extra="allow")

    like: str | None = None
    """A unit of the plant that supplies the keys not given here. By default, that of this id."""
    points: dict[Label, dict[str, object]] = Field(default_factory=dict, max_length=200)
    """Its operating points, each with the keys that it sets."""
    sized_for_tph: Positive | None = None
    """The load that its ``equipment`` is priced for. Price and power then follow the load."""


class Routing(Spec):
    sorters: Annotated[tuple[SorterCount, ...], Field(min_length=1), Listed]
    """How many, or a list of such counts."""
    outlets: Annotated[tuple[str, ...], Field(min_length=1), Listed]
    """Products that every layout makes. The last would take the feed if no line were built."""
    sell_as: Annotated[tuple[str, ...], Listed] = ()
    """Gives each layout further outlets, each sold as the one of these that pays best."""
    outlet_equipment: Equipment | None = None
    """What each of those outlets needs, such as a bunker."""
    repeats: Annotated[bool, Field(strict=True)] = True
    """Whether a layout may have one sorter of the catalogue more than once."""
    first: str | None = None
    """The sorter that takes the feed."""


class Trials(Spec):
    """How the leaders are tested. The scatters are assumed."""

    leaders: Annotated[int, Field(strict=True, ge=1, le=20)] = 5
    draws: Annotated[int, Field(strict=True, ge=0, le=5000)] = 200
    log_odds_sd: Scatter = 0.25
    """Of each machine's selection of each material."""
    price_cv: Scatter = 0.2
    runs: Annotated[int, Field(strict=True, ge=0, le=200)] = 4
    hours: Annotated[float, Field(strict=True, ge=0.1, le=24 * 31)] = 24.0


class StudyFile(Spec):
    format: Literal[1]
    title: Label | None = None
    plant: str
    """A plant file, from the study's folder, or a bundled plant."""
    set: dict[str, object] = Field(default_factory=dict)
    """Changes to the plant that hold for all candidates."""
    objectives: Annotated[tuple[str, ...], Field(min_length=1, max_length=4), Listed]
    """The first ranks the candidates. All together make the front."""
    limits: dict[str, object] = Field(default_factory=dict)
    show: Annotated[tuple[str, ...], Field(max_length=20), Listed] = ()
    """More figures to report."""
    options: dict[str, UnitOptions] = Field(default_factory=dict)
    routing: Routing | None = None
    catalogue: dict[str, CatalogueSorter] = Field(default_factory=dict, max_length=50)
    trials: Trials = Trials()


def leaves(table: Mapping[str, object], above: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Each value with its whole key, whether the file nests tables or quotes dotted keys."""
    for name, value in table.items():
        key = (*above, *split_key(name))
        if isinstance(value, Mapping) and value:
            yield from leaves(value, key)
        else:
            yield key, value


def with_value(table: object, key: Key, value: object) -> Any:
    """A copy of ``table`` in which ``key`` has this value."""
    if not key:
        return value
    table = table if isinstance(table, dict) else {}
    return table | {key[0]: with_value(table.get(key[0]), key[1:], value)}
