"""The tag map of a plant file: what a plant's own names mean."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from twin.core.errors import unknown
from twin.core.measures import FOOT_M, POUND_KG, factor
from twin.core.readings import MOTOR_UNITS, SIGNALS, UnitState
from twin.model.settings.connection import Text
from twin.model.spec import Label, Number, Positive, Spec

_KG = {unit: factor(unit, "kg") for unit in ("kg", "g", "t", "lb", "short_ton", "long_ton")}
_PER_HOUR = {"h": 1, "min": 60, "s": 3600}

UNITS = {
    "rate_tph": {
        f"{mass}/{period}": kg * times / 1000
        for mass, kg in _KG.items()
        for period, times in _PER_HOUR.items()
    },
    "total_t": {mass: kg / 1000 for mass, kg in _KG.items()},
    "bale_kg": _KG,
    "audit": _KG,
    "energy_kwh": {"kWh": 1.0, "Wh": 0.001, "MWh": 1000.0},
    "level_pct": {"%": 1.0, "share": 100.0},
    "current_a": {"A": 1.0},
    "power_kw": {"kW": 1.0, "W": 0.001, "hp": 550 * FOOT_M * POUND_KG * 9.80665 / 1000},
    "speed_m_s": {"m/s": 1.0, "m/min": 1 / 60, "ft/s": FOOT_M, "ft/min": FOOT_M / 60},
    "rpm": {"rpm": 1.0},
}
"""For each signal, the units that a plant may send, with the factor to the signal's own."""

SOURCE = "{source}"
"""In the name of a tag, it makes a pattern."""

Offers = dict[str, dict[str, tuple[str, ...]]]
"""By source: its signals, each with the names that its value may be, if it is one of some."""

SUMMABLE = ("rate_tph", "total_t", "energy_kwh", *MOTOR_UNITS)
_RANGE = re.compile(r"\s*(-?\d{1,15})\s*(?:\.\.\.?|-|\u2013|to)\s*(-?\d{1,15})\s*")


def code_range(key: str) -> range | None:
    """The codes of a key of ``states`` or ``reasons``, if it is a range.

    >>> code_range("5..99"), code_range("running")
    (range(5, 100), None)
    """
    ends = sorted(map(int, found.groups())) if (found := _RANGE.fullmatch(key)) else None
    return range(ends[0], ends[1] + 1) if ends else None


def _bits(bits: int | str) -> int | str:
    span = code_range(str(bits)) or ([int(bits)] if str(bits).isdecimal() else [-1])
    if span[0] < 0 or span[-1] > 255:
        raise ValueError('give a bit from 0 to 255, or a range of them such as "16..31"')
    return bits


class Tag(Spec):
    """One of the plant's values, and the signal that it stands for."""

    to: Text | None = None
    """The signal, as ``SOURCE/SIGNAL``. Not needed if the tag itself has such a name."""
    sources: tuple[Text, ...] = ()
    """The ids that a pattern stands for. Default: all sources that have the signal."""
    unit: Text | None = None
    """The unit of ``value * scale + offset``. For a kept value, it may be any text. Default: the
    signal's own unit."""
    scale: Number = 1.0
    """The value becomes ``value * scale + offset``."""
    offset: Number = 0.0
    """See ``scale``."""
    min: Number | None = None
    """The lowest valid value, after scaling, in ``unit``. Lower values are rejected."""
    max: Number | None = None
    """The highest valid value, after scaling, in ``unit``. Higher values are rejected."""
    stale_after_s: Positive | None = None
    """How long a value stays valid without a new one."""
    quality: Text | None = None
    """The name of the tag's quality flag: a field, an item or a topic. In a file, it is a column or
    the name of rows."""
    good: tuple[bool | int | str, ...] = ()
    """The quality codes or words that mean good. All others then mean bad."""
    hex: bool | None = None
    """Whether the value's digits are hexadecimal."""
    bits: Annotated[int | str, AfterValidator(_bits)] | None = None
    """The bit or the bits that hold the value, such as ``3`` or ``"16..31"``. The lowest bit is
    0."""
    signed: bool = False
    """Whether the word, or its ``bits``, are in two's complement."""
    wraps_at: Annotated[float, Field(strict=True, gt=0, le=2.0**64)] | None = None
    """The count, before scaling, at which the counter shows 0 again. Give 32768 if it ends at
    32,767, and 65536 if it continues at -32,768."""
    max_tph: Positive | None = None
    """The fastest rate at which the totaliser can really rise. Default: 3 times the rate of all
    infeeds."""
    invert: bool = False
    """``true`` for a flag that is set while the unit is stopped."""
    states: dict[str, UnitState] = Field(default_factory=dict)
    """The state for each of the plant's codes or words, for a range such as ``"5..99"``, or for
    ``default``."""
    reasons: dict[str, Label] = Field(default_factory=dict)
    """The stop reason for each code, range or ``default``."""
    combine: Literal["sum"] | None = None
    """Set it on each of several tags that add up to one signal."""
    materials: dict[str, str | tuple[str, ...]] = Field(default_factory=dict)
    """For each of the plant's classes: the material, or the list of materials, that it stands
    for."""
    ignore: tuple[Text, ...] = ()
    """The members of the value that are not classes, such as an air pressure."""
    basis: Literal["mass", "area", "count"] = "mass"
    """What the composition's shares are shares of. If the key is left out, the twin judges this
    from the first reading."""
    recipes: dict[str, str] = Field(default_factory=dict)
    """The product that the baler makes under each code."""
    positions: dict[str, str] = Field(default_factory=dict)
    """The gate's port for each code. False is 0, and true is 1."""
    running_above: Positive | None = None
    """The current or the power, in ``unit``, above which the machine is running."""
    volts: Positive = 400.0
    """The voltage between the phases of a three-phase motor. The default is assumed."""
    power_factor: Annotated[float, Field(strict=True, gt=0, le=1)] = 0.8
    """The motor's power factor. The default is assumed."""
    keep: bool = False
    """``true`` stores and trends a number that is not one of the twin's signals."""
    label: Label | None = None
    """The name of a kept value on pages."""

    @property
    def classes(self) -> dict[str, tuple[str, ...]]:
        """``materials``, with a list for each class."""
        listed = self.materials.items()
        return {theirs: (ours,) if isinstance(ours, str) else ours for theirs, ours in listed}

    def target(self, name: str) -> tuple[str, str]:
        """The source and signal of this tag, whose key in the map is ``name``."""
        source, _, signal = (self.to or name).rpartition("/")
        return source, signal

    def factor(self, signal: str) -> float:
        """What turns ``unit`` into the unit of ``signal``."""
        return UNITS[signal][self.unit] if self.unit and not self.keep else 1.0


def target_problem(source: str, signal: str, offers: Offers) -> str | None:
    """Why ``source/signal`` is no signal of a plant, if it is not."""
    if source not in offers:
        return unknown("source", source, offers)
    if signal in offers[source]:
        return None
    if signal in SIGNALS or any(signal in others for others in offers.values()):
        return f"{source} has no signal {signal!r}; it has {', '.join(offers[source])}"
    with_unit = [name for name in offers[source] if name.startswith(f"{signal}_")]
    hint = "(To store and trend another value, give its tag keep = true.)"
    return f"{unknown('signal', signal, with_unit or offers[source])} {hint}"


def is_pattern(name: str) -> bool:
    return SOURCE in name


def written_out(tags: dict[str, Tag], sources: dict[str, str]) -> dict[str, Tag]:
    """A tag for each member of a pattern. A signal that some units have gets one for each unit."""
    return {
        name: tag for own in pattern_members(tags, sources).values() for name, tag in own.items()
    }


def pattern_members(tags: dict[str, Tag], sources: dict[str, str]) -> dict[str, dict[str, Tag]]:
    """By key. A pattern leaves out the names and the signals that have a tag of their own."""
    members = {key: {} if is_pattern(key) else {key: tag} for key, tag in tags.items()}
    names = {key.casefold() for key in tags}
    taken = {tag.target(key): tag for key, tag in tags.items()}
    for key in filter(is_pattern, tags):
        tag, signal = tags[key], tags[key].target(key)[1]
        kinds = {k if k in ("feed", "product") else "unit" for k in SIGNALS.get(signal, ["unit"])}
        for source in tag.sources or [s for s in sources if tag.keep or sources[s] in kinds]:
            name, rival = key.replace(SOURCE, source), taken.get((source, signal))
            if name.casefold() not in names and (not rival or (rival.combine and tag.combine)):
                names.add(name.casefold())
                members[key][name] = tag.model_copy(update={"to": f"{source}/{signal}"})
    return members


def by_signal(tags: dict[str, Tag]) -> dict[tuple[str, str], list[str]]:
    """The names of the tags of each source and signal."""
    names: dict[tuple[str, str], list[str]] = {}
    for name, tag in tags.items():
        names.setdefault(tag.target(name), []).append(name)
    return names
