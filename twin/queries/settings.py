"""A plant's settings, with the names and units that people use for them."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from twin.core.measures import in_metric, unit_of
from twin.core.readings import FEED
from twin.model.plant import Plant
from twin.model.spec import Key, Spec
from twin.model.tomlfile import join_key, split_key
from twin.model.units.base import Control, Unit
from twin.model.units.gate import POSITION

PERCENT = "%"
"""The unit of a share, which a file gives from 0 to 1."""

_MONEY = "\u00a4"
_NAMES = {
    "attached_fines": ("fines that cling to larger items", PERCENT),
    "bale_kg": ("mass of a bale", "kg"),
    "bale_s": ("time per bale", "s"),
    "blinding_per_t_film": ("blinding by film", "/t"),
    "blinding_per_t_water": ("blinding by water", "/t"),
    "blinds_above_moisture": ("moisture at which it blinds", PERCENT),
    "burial": ("burial under load", PERCENT),
    "carry_over": ("carry-over", PERCENT),
    "changeover_s": ("time to change product", "s"),
    "dead_valves": ("dead valves", PERCENT),
    "diesel_per_l": ("price of diesel", f"{_MONEY}/l"),
    "electricity_per_kwh": ("price of electricity", f"{_MONEY}/kWh"),
    "entrainment": ("entrainment", PERCENT),
    "false_rate": ("items taken by mistake", PERCENT),
    "fatigue_per_h": ("fatigue per hour", PERCENT),
    "fouling_per_h": ("fouling per hour", PERCENT),
    "gate_fee_per_t": ("gate fee", f"{_MONEY}/t"),
    "hit_rate": ("hit rate", PERCENT),
    "incline_deg": ("incline", "\u00b0"),
    "min_purity": ("minimum purity", PERCENT),
    "open_area": ("open area", PERCENT),
    "other_per_t": ("other costs", f"{_MONEY}/t"),
    "picks_per_min": ("picks per minute", ""),
    "price_per_t": ("price", f"{_MONEY}/t"),
    "purchase": ("purchase price", _MONEY),
    "rate_tph": ("feed rate", "t/h"),
    "rated_tph": ("rated load", "t/h"),
    "release_per_turn": ("fines shaken loose in a turn", PERCENT),
    "share": ("split of other materials", PERCENT),
    "spare_t_per_day": ("spare waste", "t/day"),
    "start_at": ("bunker level at which it starts", PERCENT),
    "to": ("route", ""),
    "transit_s": ("transit time", "s"),
}
_OF_STOPS = {"mtbf_min": "mean time between {}s", "mttr_min": "mean length of a {}"}
_BY_MATERIAL = {"split": "split of {}", "composition": "share of {}"}
_SHARED_BY_KINDS = ("capacity_tph", "buffer_kg", "transit_s", "failure", "clog")


class Setting(NamedTuple):
    key: str
    """As ``--set`` takes it."""
    owner: str
    """Whose it is. Empty if its name says that."""
    name: str
    """Within a sentence."""
    unit: str
    size: float = 1.0
    """How much of the key's value makes one ``unit``."""
    control: Control | None = None
    """If its kind declares it as something that an operator can change."""
    value: float | None = None
    """As the plant file has it. Only ``settings_of`` and ``find_setting`` give it."""

    @property
    def heading(self) -> str:
        return ", ".join(filter(None, (capital(self.name), self.unit)))

    @property
    def title(self) -> str:
        return self.owned(self.name)

    @property
    def column(self) -> str:
        return ", ".join(filter(None, (self.title, self.unit)))

    @property
    def phrase(self) -> str:
        """With its owner, to follow "the"."""
        return (" at " if " of " in self.name else " of ").join(
            filter(None, (self.name, self.owner))
        )

    def owned(self, words: str) -> str:
        return ": ".join(filter(None, (self.owner, words))) if self.owner else capital(words)

    def shown(self, value: float) -> float:
        """In ``unit``, without the digits that only converting gives."""
        shown = value / self.size
        return round(shown, 0) if abs(shown) >= 1e4 else float(f"{shown:.5g}")

    def stored(self, shown: float) -> float:
        """The reverse of ``shown``."""
        if self.value is not None and shown == self.shown(self.value):
            return self.value
        return shown if self.size == 1 else float(f"{shown * self.size:.9g}")

    def amount(self, value: float) -> str:
        return f"{self.shown(value):.9g} {self.unit}".strip()


def settings_of(plant: Plant) -> dict[str, list[Setting]]:
    """Its numbers, by source. A kind's controls come first, and what all kinds share last."""
    found = {FEED: list(_settings(plant, ("feed",), plant.feed))}
    for table in ("feeds", "units", "balers"):
        specs = getattr(plant, table).items()
        found |= {name: list(_settings(plant, (table, name), spec)) for name, spec in specs}
    return {source: settings for source, settings in found.items() if settings}


def find_setting(plant: Plant, key: str) -> Setting | None:
    path = split_key(key)
    settings = settings_of(plant).get(path[1] if len(path) > 2 and path[0] != FEED else FEED, [])
    return next((setting for setting in settings if setting.key == join_key(path)), None)


def setting_named(plant: Plant, key: str) -> Setting:
    """Any key, also one that the plant lacks."""
    return _named(plant, split_key(key))


def describe_setting(
    plant: Plant, key: str, value: object, shown: Callable[[Setting], Setting] = lambda own: own
) -> str:
    """Such as ``Paper cabin: 3 pickers``. ``shown`` may give the setting another unit."""
    setting, value = shown(setting_named(plant, key)), in_metric(value, key)
    if (path := split_key(key))[::2] == ("units", POSITION) and path[1] in plant.places("gate"):
        return setting.owned(f"turned to {words_of(plant, str(value))}")
    if value is None:
        return setting.owned(f"no {setting.name}" if setting.name else "removed")
    if isinstance(value, Mapping):
        parts = ((f"{key}.{join_key([part])}", inner) for part, inner in value.items())
        return "; ".join(describe_setting(plant, *each, shown) for each in parts) or setting.title
    is_count = setting.control and setting.control.step == 1 and not setting.unit
    if is_count and isinstance(value, int | float):
        return setting.owned(f"{value:g} {setting.name.removesuffix('s' * (value == 1))}")

    def said(part: object) -> str:
        if isinstance(part, bool):
            return "yes" if part else "no"
        if isinstance(part, int | float):
            return setting.amount(part)
        if isinstance(part, Mapping):
            return f"({', '.join(f'{words_of(plant, k)} {said(v)}' for k, v in part.items())})"
        if isinstance(part, list):
            return ", ".join(map(said, part))
        return str(part) if path[-1] in ("name", "title") else words_of(plant, str(part))

    return setting.owned(f"{setting.name} {said(value)}")


def words_of(plant: Plant, word: str) -> str:
    """What people call an id, or one part of a key."""
    if word in plant.materials:
        return plant.material_label(word)
    if word != FEED and word in plant.sources():
        return plant.label(word)
    return _name_and_unit(word)[0]


def capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def _name_and_unit(key: str) -> tuple[str, str]:
    if key in _NAMES:
        return _NAMES[key]
    unit = unit_of(key)
    endings = ("tph", unit.lower().replace("/", "_per_").lstrip("_"), unit.replace("/", "_"))
    stem = next((key.removesuffix(f"_{e}") for e in endings if key.endswith(f"_{e}")), key)
    return stem.replace("_", " "), unit


def _owner(plant: Plant, path: Key) -> tuple[str, Key]:
    """Its name, and the rest of the path."""
    if len(path) < 2:
        return "", path
    if path[0] == FEED:
        return plant.infeed_label(FEED), path[1:]
    if path[0] in ("feeds", "units", "balers", "products"):
        return plant.label(path[1]), path[2:]
    if path[0] in ("materials", "suppliers"):
        return plant.material_label(path[1]) if path[0] == "materials" else path[1], path[2:]
    return capital(path[0]), path[1:]


def _named(plant: Plant, path: Key) -> Setting:
    key, (owner, rest) = join_key(path), _owner(plant, path)
    owner = "" if path == (FEED, "rate_tph") and not plant.feeds else owner
    spec = plant.units.get(path[1]) if len(path) == 3 and path[0] == "units" else None
    for control, _ in spec.controls() if spec else ():
        if control.key == path[2]:
            label = control.label
            name = label[0].lower() + label[1:] if label[1:2].islower() else label
            return Setting(key, owner, name, control.unit, control=control)
    if len(rest) == 2 and rest[0] in _BY_MATERIAL:
        name, unit = _BY_MATERIAL[rest[0]].format(plant.material_label(rest[1])), PERCENT
    elif len(rest) == 2 and rest[1] in _OF_STOPS:
        name, unit = _OF_STOPS[rest[1]].format(rest[0]), "min"
    else:
        name = " ".join(words_of(plant, part) for part in rest)
        unit = _name_and_unit(rest[-1])[1].replace(_MONEY, plant.currency) if rest else ""
    return Setting(key, owner, name, unit, 0.01 if unit == PERCENT else 1.0)


def _settings(plant: Plant, path: Key, spec: Spec) -> Iterator[Setting]:
    controls = spec.controls() if isinstance(spec, Unit) else []
    values: dict[Key, float] = {(control.key,): now for control, now in controls}
    for key, value in sorted(spec, key=lambda item: item[0] in _SHARED_BY_KINDS):
        if isinstance(value, int | float) and not isinstance(value, bool):
            values.setdefault((key,), value)
        elif key in ("failure", "clog") and value:
            values |= {(key, part): getattr(value, part) for part in _OF_STOPS}
        elif key in _BY_MATERIAL and isinstance(value, Mapping):
            values |= {(key, name): share for name, share in value.items()}
    return (_named(plant, (*path, *keys))._replace(value=now) for keys, now in values.items())
