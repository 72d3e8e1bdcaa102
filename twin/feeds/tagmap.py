"""From a plant's own names to its signals, and so to checked readings."""

from collections.abc import Callable
from dataclasses import dataclass

from twin.core.errors import unknown
from twin.core.readings import (
    FEED,
    STALE_AFTER_S,
    TICKET,
    Reading,
    Rejected,
    Value,
)
from twin.feeds.numbers import UnreadableError
from twin.feeds.quality import Flag
from twin.feeds.tag_values import Coded, converter, fold_name, says_no_value
from twin.feeds.topics import covers, unshared
from twin.model.plant import Plant
from twin.model.settings.tags import Tag, by_signal, target_problem
from twin.model.signals import kept_tags, signals_of

MAX_NAMES = 10_000
"""How many distinct names are remembered. Further ones cost a look-up each time."""
MAX_BALE_ID = 80
_MOST_SURPLUS = 1000


@dataclass(eq=False, slots=True)
class Route:
    """Where the values of one name go."""

    key: str
    """The tag's key in the plant file, or the standard name."""
    source: str
    signal: str
    tag: Tag
    convert: Callable[[object], Value | Coded | None]
    is_shared: bool
    """Whether other tags have the same signal."""
    bad_surplus: int = 0
    """Values with a bad flag minus values with a good flag, within bounds."""
    bad_flag: Flag | None = None
    unknown_flag: Flag | None = None
    """The last one that was not understood, and was passed over."""

    def read(
        self, name: str, ts: float, raw: object, good: bool | Flag = True, ref: str | None = None
    ) -> Reading | Rejected:
        """Check and convert one value. Bad quality gives a reading that ends the held value."""
        try:
            if ref and len(ref) > MAX_BALE_ID:
                size = f"{len(ref):,} characters, and the limit is {MAX_BALE_ID}"
                raise UnreadableError("bad bale id", f"the bale id has {size}")
            is_good = self._is_good(good) if isinstance(good, Flag) else good
            value = self.convert(raw) if is_good and raw is not None else None
        except UnreadableError as refusal:
            if not says_no_value(raw):
                return self.own(refusal.rejected(name), ts)
            value = None
        if isinstance(value, Coded):
            value, ref = value
        tag = self.key if self.is_shared else None
        hold_s = self.tag.stale_after_s or (STALE_AFTER_S if self.tag.keep else None)
        return Reading(ts, self.source, self.signal, value, ref, hold_s, tag)

    def own(self, rejected: Rejected, ts: float | None = None) -> Rejected:
        """So that it is counted under this tag."""
        tag = self.key if self.is_shared else f"{self.source}/{self.signal}"
        return rejected._replace(tag=tag, ts=ts)

    def _is_good(self, flag: Flag) -> bool:
        flag = flag._replace(good=self.tag.good) if self.tag.good else flag
        if flag.may_be_other and self.signal in ("running", "state") and not flag.good:
            is_word = isinstance(flag.code, str) and flag.code[:3].lower() not in ("bad", "unc")
            flag = Flag(None) if is_word or isinstance(flag.code, bool) else flag
        try:
            is_good = flag.is_good()
        except UnreadableError:
            if not flag.may_be_other:
                raise
            is_good, self.unknown_flag = True, flag
        self.bad_surplus = min(
            max(self.bad_surplus + (-1 if is_good else 1), -_MOST_SURPLUS), _MOST_SURPLUS
        )
        self.bad_flag = self.bad_flag if is_good else flag
        return is_good


def plain_route(plant: Plant, source: str, signal: str) -> Route:
    """For masses that are in kilograms already, whatever the tag map says of this signal."""
    name = f"{source}/{signal}"
    return Route(name, source, signal, Tag(), converter(name, Tag(), plant, {}), False)


class TagMap:
    """Reads values under the names of a plant's tag map, and under the standard names."""

    def __init__(self, plant: Plant) -> None:
        self._offers = offers = signals_of(plant)
        self._prefix = f"plant/{plant.name}/".casefold()
        self._tags, self._ticket_topic = list(plant.mapped_tags), plant.weighbridge.topic
        plain, kept = Tag(), kept_tags(plant)
        standard = {
            f"{source}/{signal}": Tag(keep=True) if (source, signal) in kept else plain
            for source, signals in offers.items()
            for signal in signals
        }
        siblings = by_signal(plant.mapped_tags).values()
        shared = {name for names in siblings if names[1:] for name in names}
        self._warnings: dict[str, str] = {}
        self._exact = {
            key: Route(
                key,
                *tag.target(key),
                tag,
                converter(key, tag, plant, offers, self._warnings),
                key in shared,
            )
            for key, tag in (standard | plant.mapped_tags).items()
            if tag.target(key)[1] in offers[tag.target(key)[0]]
        }
        self._folded = {fold_name(key): route for key, route in self._exact.items()}
        self._seen: dict[str, Route | None] = {}
        self._refusals: dict[str, Rejected] = {}

    def route(self, name: str) -> Route | None:
        """Where the values of ``name`` go, if anywhere."""
        try:
            return self._seen[name]
        except KeyError:
            folded = fold_name(name)
        route = self._exact.get(name) or self._folded.get(folded)
        route = route or self._folded.get(folded.removeprefix(self._prefix))
        if len(self._seen) < MAX_NAMES and len(name) <= 1000:
            self._seen[name] = route
        return route

    def find(self, place: str, name: str, alias: str | None = None) -> Route | None:
        """Where a message's value goes: by ``PLACE:NAME`` if the map has that, or by ``NAME``."""
        if not name:
            return self.route(place)
        route = self.route(f"{place}:{name}") or self.route(name)
        return route or (self.find(place, alias) if alias else None)

    def is_ticket(self, topic: str) -> bool:
        return topic.casefold().removeprefix(self._prefix) == f"{FEED}/{TICKET}" or bool(
            self._ticket_topic and covers(unshared(self._ticket_topic), topic)
        )

    def signal_of(self, place: str, name: str) -> str | None:
        route = self.find(place, name)
        return route.signal if route else None

    def read(
        self, name: str, ts: float, raw: object, good: bool | Flag = True, ref: str | None = None
    ) -> Reading | Rejected:
        """A value as its route reads it. An unknown name is rejected with the nearest known one."""
        route = self.route(name)
        return route.read(name, ts, raw, good, ref) if route else self._refuse(name[:200])

    def warnings(self) -> list[str]:
        """Possible mistakes in the tag map, by the values so far."""
        said = [*self._warnings.values()]
        for route in self._exact.values():
            if route.bad_surplus > 1:
                said.append(
                    f"most values of {route.key!r} are left out, since {route.bad_flag} means bad; "
                    "if it means good here, list it under the tag, as good = [...]"
                )
            if route.unknown_flag:
                said.append(
                    f"values of {route.key!r} are used, although {route.unknown_flag} is not "
                    "understood; list the codes that mean good under the tag, as good = [...]"
                )
        return said

    def _refuse(self, name: str) -> Rejected:
        if name in self._refusals:
            return self._refusals[name]
        if len(self._refusals) >= 1000:  # The nearest name is slow to find.
            return Rejected("unknown tag", f"unknown tag {name!r}")
        detail = unknown("tag", name, [*self._tags, "feed/rate_tph"])
        short = fold_name(name).removeprefix(self._prefix)
        if short.count("/") == 1 and "=" not in short:
            source, signal = short.split("/")
            detail = f"{name!r}: {target_problem(source, signal, self._offers)}"
        return self._refusals.setdefault(name, Rejected("unknown tag", detail))
