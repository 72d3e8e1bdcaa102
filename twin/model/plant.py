"""A plant, as its file describes it. It is frozen: what changes in a run lives in the engine."""

from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Union
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from twin.core.book import name_key
from twin.core.errors import unknown
from twin.core.readings import CLASS_JOIN, FEED, OTHER
from twin.model.calendar import Calendar
from twin.model.economics import Economics
from twin.model.grid import EDGES_MM, Grid
from twin.model.kinds import KINDS
from twin.model.materials import LIBRARY, Composition, Material, with_library
from twin.model.products import Baler, Product
from twin.model.routes import Routes, trace
from twin.model.settings.advice import AdviceSettings
from twin.model.settings.alarms import AlarmSettings
from twin.model.settings.connection import Connection
from twin.model.settings.live import LiveSettings
from twin.model.settings.notify import Recipients
from twin.model.settings.opcua import OpcuaSettings
from twin.model.settings.sensors import Sensors
from twin.model.settings.tags import Tag, written_out
from twin.model.settings.trade import DatedPrice, Supplier, Weighbridge
from twin.model.spec import Array, Label, Named, NonNegative, Positive, Spec
from twin.model.stops import Failure
from twin.model.units.base import Unit

FORMAT = 1
MAX_UNITS, MAX_MATERIALS, MAX_FEEDS, MAX_RATE_TPH = 500, 100, 7, 1e6

_ACRONYMS = {"hdpe", "ldpe", "nir", "occ", "pe", "pet", "pp", "ps", "pvc", "rdf", "srf"}

if TYPE_CHECKING:
    AnyUnit = Unit
else:
    AnyUnit = Annotated[Union[*KINDS.values()], Field(discriminator="kind")]


def _topic_level(name: str) -> str:
    if not name.isprintable() or name != name.strip() or set(name) & set("/+#"):
        raise ValueError(
            "is part of MQTT topics, so it cannot hold / + #, outer spaces or invisible characters"
        )
    return name


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        from zoneinfo import available_timezones

        raise ValueError(unknown("time zone", name, available_timezones())) from None
    return name


Id = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_topic_level)]
Place = Literal[
    "machine", "unit", "unit that wears", "unit to clean", "cabin",
    "product", "baled product", "bunker", "scale", "gate", "infeed",
]  # fmt: skip
Scatter = Annotated[float, Field(strict=True, ge=0, le=2)]


class Truckloads(Spec):
    """How the feed varies from one truckload to the next. The scatter is lognormal."""

    minutes: Annotated[float, Field(strict=True, ge=0.5, le=1e6)] = 20.0
    """How long one truckload lasts. This is clock time, so two runs meet the same truckloads at the
    same times."""
    rate_cv: Scatter = 0.0
    """The coefficient of variation (standard deviation / mean) of the feed rate."""
    mix_cv: Scatter | dict[str, Scatter] = 0.0
    """The coefficient of variation of the materials' shares: one number, or one for each
    material."""
    moisture_cv: Scatter = 0.0
    """The coefficient of variation of the moisture."""

    def mix_cvs(self, grid: Grid) -> Array | float:
        return grid.vector(self.mix_cv) if isinstance(self.mix_cv, dict) else self.mix_cv


class Feed(Named):
    """A place where waste enters the line."""

    to: str
    """The id of the first unit."""
    rate_tph: Annotated[float, Field(strict=True, ge=0, le=MAX_RATE_TPH)]
    """The rate at which waste is offered. Waste that the line cannot take stays on the tipping
    floor, and is not fed later."""
    composition: Composition
    """Each material's share of the wet mass. A sum within 0.02 of 1 is scaled to 1."""
    truckloads: Truckloads | None = None
    """How the feed varies. Without this table, the feed is steady."""
    spare_t_per_day: NonNegative = 0.0
    """Extra tonnes that are available each day, from stock or from more deliveries. What-ifs and
    advice feed at most this much more."""


class Crew(Spec):
    """The people who clear clogs, repair machines and clean them."""

    size: Annotated[int, Field(strict=True, ge=1, le=1000)]
    """The number of stops that the crew can work on at the same time."""
    cleaning_min: Positive = 10.0
    """The length of an unplanned cleaning of one unit. The default is assumed."""


class Interlock(Spec):
    """A stop trips all interlocked units upstream at once. They restart from downstream."""

    restart_s: NonNegative = 0.0
    """How long a unit waits to restart after the units that it feeds have started."""
    units: tuple[str, ...] | None = None
    """The interlocked units. A trip does not pass through a unit that is not listed. Default: all
    units."""


class Plant(Spec):
    """A sorting line.

    Build one with ``load_plant``, which also checks its names and routes.
    """

    format: Literal[1]
    """The version of the file format. A newer version is refused."""
    name: Id
    """The plant's name in MQTT topics."""
    title: Label | None = None
    """The plant's name on pages. Default: ``name``."""
    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"
    """The IANA time zone of the shifts, and of all times that have no UTC offset."""
    currency: Annotated[str, Field(min_length=1, max_length=8)] = "USD"
    """The currency of all prices."""
    units_of_measure: Literal["metric", "US"] = "metric"
    """The units of the tables that commands print. It does not change the units of the keys."""
    materials: Annotated[dict[Id, Material], Field(max_length=MAX_MATERIALS)] = Field(
        default_factory=dict
    )
    """Your own materials, and changes to those of the library."""
    feed: Feed
    """The first infeed."""
    feeds: Annotated[dict[Id, Feed], Field(max_length=MAX_FEEDS)] = Field(default_factory=dict)
    """Further infeeds. Each id is the source of that infeed's readings."""
    units: Annotated[dict[Id, AnyUnit], Field(min_length=1, max_length=MAX_UNITS)]
    """The sorting machines, picking cabins, conveyors and gates."""
    products: Annotated[dict[Id, Product], Field(min_length=1, max_length=200)]
    """The outlets of the line."""
    balers: Annotated[dict[Id, Baler], Field(max_length=50)] = Field(default_factory=dict)
    """The balers that empty the products' bunkers."""
    crew: Crew | None = None
    """The repair crew. Without this table, no stop waits for people."""
    interlock: Interlock | None = None
    """The interlock. Without this table, a stop blocks the units upstream only when their buffers
    are full."""
    calendar: Calendar = Calendar()
    """Shifts, breaks and closed days."""
    economics: Economics = Economics()
    """Costs, and the gate fee."""
    prices: Annotated[tuple[DatedPrice, ...], Field(max_length=5000)] = ()
    """Prices that change on a date."""
    weighbridge: Weighbridge = Weighbridge()
    """Weighbridge tickets and supplier samples."""
    suppliers: Annotated[dict[Label, Supplier], Field(max_length=1000)] = Field(
        default_factory=dict
    )
    """Suppliers, by their name on the tickets."""
    sensors: Sensors | None = None
    """The plant's sensors. Without this table, the emulator has exact scales on the feed, the
    products and the bales."""
    tags: dict[str, Tag] = Field(default_factory=dict)
    """The tag map, by the plant's own name for each value."""
    mqtt: Connection = Connection()
    """The connection to an MQTT broker."""
    opcua: OpcuaSettings = OpcuaSettings()
    """The connection to an OPC UA server."""
    live: LiveSettings = LiveSettings()
    """How the twin follows the line, and how long it keeps data."""
    alarms: AlarmSettings = AlarmSettings()
    """Alarm limits, delays and priorities."""
    advice: AdviceSettings = AdviceSettings()
    """The controls that advice may change."""
    notify: Recipients = Field(default_factory=dict)
    """The recipients of alarms, advice and reports."""

    @model_validator(mode="before")
    @classmethod
    def _draw_on_library(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("materials", {}), dict):
            return data | {"materials": material_tables(data)}
        return data

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def infeeds(self) -> dict[str, Feed]:
        """``feed``, and the further ones."""
        return {FEED: self.feed, **self.feeds}

    @property
    def feed_tph(self) -> float:
        """The planned rate of all infeeds."""
        return sum(feed.rate_tph for feed in self.infeeds.values())

    @property
    def feed_parts(self) -> dict[str, float]:
        """Each infeed's share of the planned rate."""
        total_tph, infeeds = self.feed_tph, self.infeeds
        return {
            n: f.rate_tph / total_tph if total_tph else 1 / len(infeeds) for n, f in infeeds.items()
        }

    @property
    def composition(self) -> dict[str, float]:
        """The planned mix of all infeeds together."""
        if not self.feeds:
            return self.feed.composition
        blend: dict[str, float] = {}
        for feed, part in zip(self.infeeds.values(), self.feed_parts.values(), strict=True):
            for material, share in feed.composition.items():
                share *= part / sum(feed.composition.values())
                blend[material] = blend.get(material, 0.0) + share
        return blend

    @cached_property
    def feed_mixes(self) -> Array:
        """``[infeed, material]``: the planned shares."""
        shares = np.array([self.grid.vector(feed.composition) for feed in self.infeeds.values()])
        return shares / shares.sum(axis=1, keepdims=True)

    @cached_property
    def variants(self) -> dict[str, "Plant"]:
        """The cache of ``with_settings`` and ``priced``. Another thread may empty it."""
        return {}

    @cached_property
    def mapped_tags(self) -> dict[str, Tag]:
        """``tags``, with each pattern written out."""
        return written_out(self.tags, self.sources())

    @cached_property
    def grid(self) -> Grid:
        """The cells of this plant's streams. Sizes are told apart only if a unit needs them."""
        by_size = any("x0_mm" in unit.needs() for unit in self.units.values())
        return Grid(self.materials, self.composition, EDGES_MM if by_size else None)

    @cached_property
    def routes(self) -> Routes:
        entries = [feed.to for feed in self.infeeds.values()]
        return trace(entries, {name: unit.destinations for name, unit in self.units.items()})

    @property
    def unit_order(self) -> tuple[str, ...]:
        """The units from downstream to upstream, which is their order in all arrays."""
        return self.routes.order[::-1]

    @property
    def instruments(self) -> Sensors:
        """``sensors``, or else exact scales on the feed, the products and the bales."""
        baled = tuple(name for name, product in self.products.items() if product.bale_kg)
        return self.sensors or Sensors(scales=(*self.infeeds, *self.products), bale_scales=baled)

    def __copy__(self) -> Self:
        copy = super().__copy__()  # It is about to be changed, so it must work these out anew.
        for derived in ("grid", "routes", "mapped_tags", "feed_mixes", "variants"):
            vars(copy).pop(derived, None)
        return copy

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and self.model_dump() == other.model_dump()

    def longest_transit_s(self) -> float:
        """From the feed to a product by the slowest route, without loops or queues."""
        to_end_s: dict[str, float] = {}
        for name in reversed(self.routes.order):
            unit = self.units[name]
            to_end_s[name] = unit.delay_s + max(to_end_s.get(to, 0.0) for to in unit.destinations)
        return max(to_end_s[feed.to] for feed in self.infeeds.values())

    def sources(self) -> dict[str, str]:
        """All that a reading can be about, each with its kind. Balers count as units."""
        units = dict.fromkeys([*self.units, *self.balers], "unit")
        feeds = dict.fromkeys([FEED, *self.feeds], "feed")
        return feeds | units | dict.fromkeys(self.products, "product")

    @property
    def supplier_names(self) -> dict[str, str]:
        """Each supplier's name, by the ``name_key`` of each of its names."""
        listed = self.suppliers.items()
        return {name_key(each): name for name, own in listed for each in (*own.also_called, name)}

    @property
    def cleaning_min(self) -> float:
        return (self.crew or Crew(size=1)).cleaning_min

    @property
    def staff(self) -> dict[str, float]:
        """The pickers at each unit that has a place for any."""
        return {name: unit.staff for name, unit in self.units.items() if unit.staff is not None}

    def places(self, place: Place) -> list[str]:
        """The ids of all places of one sort."""
        units, products = self.units.items(), self.products.items()
        return {
            "machine": [*self.units, *self.balers],
            "unit": list(self.units),
            "unit that wears": [name for name, unit in units if unit.WEAR],
            "unit to clean": [name for name, unit in units if unit.is_cleanable],
            "cabin": list(self.staff),
            "product": list(self.products),
            "baled product": [name for name, product in products if product.baler],
            "bunker": [name for name, product in products if product.bunker_kg],
            "scale": list(self.instruments.scales),
            "gate": [name for name, unit in units if unit.kind == "gate"],
            "infeed": list(self.infeeds),
        }[place]

    def unknown_place(self, place: Place, name: str) -> str | None:
        """What to say if ``name`` is not of this sort. A file names a baler as a ``unit`` too."""
        known = self.places(place)
        return None if name in known else unknown(place.replace("machine", "unit"), name, known)

    def stop_law(self, machine: str, cause: str) -> Failure | None:
        """How often a unit or a baler has a ``failure`` or a ``clog``, and for how long."""
        return getattr(self.units.get(machine) or self.balers.get(machine), cause, None)

    def label(self, source: str) -> str:
        """What people call a unit, a baler, a product or the feed."""
        machine = self.units.get(source) or self.balers.get(source)
        named = machine or self.products.get(source) or self.feeds.get(source)
        return (named and named.name) or _spelled(source)

    def infeed_label(self, infeed: str) -> str:
        """``feed`` also stands for the whole line, so only here does it take its own name."""
        return self.infeeds[infeed].name or _spelled(infeed)

    def material_label(self, material: str) -> str:
        """What people call a material, or a class of a sensor or an audit."""
        if material == OTHER:
            return "Other materials"
        parts = ((self.materials.get(part), part) for part in material.split(CLASS_JOIN))
        return " + ".join((known and known.name) or _spelled(part) for known, part in parts)

    def basis(self, source: str) -> Literal["mass", "area", "count"] | None:
        """What the shares in a source's ``composition`` are shares of, if a tag says so."""
        mapped = self.mapped_tags.items()
        tags = (tag for name, tag in mapped if tag.target(name) == (source, "composition"))
        return next((tag.basis for tag in tags if "basis" in tag.model_fields_set), None)


def material_tables(data: dict[str, Any]) -> dict[str, Any]:
    """The materials that a plant file declares or feeds, completed from the library."""
    given, further = dict(data.get("materials", {})), data.get("feeds")
    for feed in (data.get("feed"), *(further.values() if isinstance(further, dict) else ())):
        fed = feed.get("composition") if isinstance(feed, dict) else None
        for material in fed if isinstance(fed, dict) else ():
            if material in LIBRARY:
                given.setdefault(material, {})
    return {m: with_library(m, t) if isinstance(t, dict) else t for m, t in given.items()}


def _spelled(identifier: str) -> str:
    words = " ".join(w.upper() if w in _ACRONYMS else w for w in identifier.split("_"))
    return words[:1].upper() + words[1:]
