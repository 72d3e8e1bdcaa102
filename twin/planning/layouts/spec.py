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
    """What may vary in one unit.

    Any other key of the unit, also ``to.PORT``, takes a list of values to try. ``[options.feed]``
    can vary ``rate_tph`` and ``to``.
    """

    model_config = ConfigDict(extra="allow")

    bypass: str | None = None
    """A port. The unit may then be absent, and its inflow goes where this port leads."""
    when_absent: dict[str, object] = Field(default_factory=dict)
    """Changes to other units if this one is absent, as ``units.ID.KEY = VALUE``."""


class CatalogueSorter(Spec):
    """A sorter for free routing. It also takes the keys of any unit with two ports, except
    ``to``."""

    model_config = ConfigDict(extra="allow")

    like: str | None = None
    """A unit of the plant from which all other keys are copied. Default: the unit with the same
    id."""
    points: dict[Label, dict[str, object]] = Field(default_factory=dict, max_length=200)
    """The operating points by name, each with the keys that it sets."""
    sized_for_tph: Positive | None = None
    """The load that ``equipment`` is priced for. Purchase, maintenance and power then follow the
    load, in fractions of a machine. Without it, each sorter is one whole machine."""


class Routing(Spec):
    """Free routing tries every way to connect sorters from the catalogue."""

    sorters: Annotated[tuple[SorterCount, ...], Field(min_length=1), Listed]
    """The number of sorters in a layout. One number needs no list."""
    outlets: Annotated[tuple[str, ...], Field(min_length=1), Listed]
    """The products that every layout makes. Payback is relative to having no line, with the whole
    feed going to the last of these products."""
    sell_as: Annotated[tuple[str, ...], Listed] = ()
    """Gives each layout one or more further outlets. Each is sold as the product in this list that
    pays best."""
    outlet_equipment: Equipment | None = None
    """The cost of each further outlet."""
    repeats: Annotated[bool, Field(strict=True)] = True
    """``false`` allows each sorter of the catalogue only once in a layout."""
    first: str | None = None
    """The sorter of the catalogue that takes the feed. Default: any."""


class Trials(Spec):
    """How the best candidates, the leaders, are tested. The default scatters are assumed."""

    leaders: Annotated[int, Field(strict=True, ge=1, le=20)] = 5
    """How many candidates from the top of the ranking are tested."""
    draws: Annotated[int, Field(strict=True, ge=0, le=5000)] = 200
    """Draws of coefficients and prices, the same for all leaders. 0 skips them."""
    log_odds_sd: Scatter = 0.25
    """The standard deviation, in log-odds, of each unit's selection of each material. 0.25 takes a
    share of 90 % to between 87.5 and 92 %. Shares of 0 and 1 stay."""
    price_cv: Scatter = 0.2
    """The coefficient of variation of each product's price, which is lognormal."""
    runs: Annotated[int, Field(strict=True, ge=0, le=200)] = 4
    """Runs of the dynamic engine, with the same seeds for all leaders. 0 skips them."""
    hours: Annotated[float, Field(strict=True, ge=0.1, le=24 * 31)] = 24.0
    """The length of each run, in hours."""


class StudyFile(Spec):
    format: Literal[1]
    """The version of the file format. A newer version is refused."""
    title: Label | None = None
    """The name of the study in its report."""
    plant: str
    """A bundled plant, or a path from this file's folder."""
    set: dict[str, object] = Field(default_factory=dict)
    """New values for keys of the plant file, for all candidates. They can add a unit."""
    objectives: Annotated[tuple[str, ...], Field(min_length=1, max_length=4), Listed]
    """The first figure ranks the candidates. All of them define the trade-off front."""
    limits: dict[str, object] = Field(default_factory=dict)
    """``FIGURE = { min = X, max = Y }``. An undefined figure meets no limit."""
    show: Annotated[tuple[str, ...], Field(max_length=20), Listed] = ()
    """More figures for the report."""
    options: dict[str, UnitOptions] = Field(default_factory=dict)
    """What may vary, by unit. A study has either options or a routing."""
    routing: Routing | None = None
    """Connects sorters freely, in place of the plant's units."""
    catalogue: dict[str, CatalogueSorter] = Field(default_factory=dict, max_length=50)
    """The sorters that ``routing`` chooses from."""
    trials: Trials = Trials()
    """How the best candidates are tested."""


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
