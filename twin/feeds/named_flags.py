"""Quality flags that come as values of their own, under the names that tags give."""

from collections.abc import Iterable

from twin.core.readings import EVENTS
from twin.feeds.quality import Flag
from twin.feeds.samples import TagValue
from twin.feeds.tagmap import MAX_NAMES, Route


class NamedFlags:
    """They outrank any flag that a value brings along."""

    def __init__(self, names: set[str]) -> None:
        self.names, self.heard, self._with_topic = names, set[str](), set[str]()
        self._standing: dict[tuple[str, ...], Flag | bool] = {}
        self._was_good: set[tuple[str, ...]] = set()

    def name_of(self, sample: TagValue) -> str | None:
        return next(
            (n for n in (sample.name, sample.alias, sample.full_name) if n in self.names), None
        )

    def applied(
        self,
        samples: list[TagValue],
        mapped: list[tuple[Route, TagValue]],
        latest: Iterable[tuple[Route, TagValue]],
    ) -> list[tuple[Route, TagValue]]:
        """The values with their flags, and an end for each whose bad flag has come alone."""
        flags: dict[tuple[str, ...], dict[object, TagValue]] = {}
        for sample in samples:
            if (name := self.name_of(sample)) and not sample.historical:
                self.heard.add(name)
                own = sample._replace(good=sample.seems_good and Flag(sample.raw, name.lower()))
                flags.setdefault(self._key(name, sample), {})[sample.moment] = own
        judged, told = [], set()
        for route, sample in mapped:
            if (name := route.tag.quality) and (key := self._key_for(name, sample)):
                told.add((route, key))
                beside = flags.get(key, {})
                flag = beside.get(sample.moment) or next(reversed(beside.values()), None)
                good = flag.good if flag else self._standing.get(key, True)
                is_named = name in self.heard and sample.good is not False
                sample = sample._replace(good=good) if is_named else sample
            judged.append((route, sample))
        for route, last in latest if flags else ():
            key = self._key_for(route.tag.quality or "", last)
            if key in flags and (route, key) not in told and route.signal not in EVENTS:
                flag = next(reversed(flags[key].values()))
                if not flag.verdict(route.tag.good):
                    judged.append(
                        (route, last._replace(raw=None, stamp=flag.stamp, good=flag.good))
                    )
        for key, beside in flags.items():
            self._note(key, next(reversed(beside.values())), [r for r, own in told if own == key])
        return judged

    def _note(self, key: tuple[str, ...], flag: TagValue, routes: list[Route]) -> None:
        """A flag stands until it changes, unless it has only ever come beside bad values."""
        if len(self._standing) >= MAX_NAMES and key not in self._standing:
            return
        if any(flag.verdict(route.tag.good) for route in routes) or flag.seems_good:
            self._was_good.add(key)
        self._standing[key] = flag.good if key in self._was_good or not routes else True

    def _key(self, name: str, flag: TagValue) -> tuple[str, ...]:
        """A flag that is named with its topic holds for values of any topic."""
        if name not in (flag.name, flag.alias):
            self._with_topic.add(name)
        return self._key_for(name, flag)

    def _key_for(self, name: str, value: TagValue) -> tuple[str, ...]:
        if name in self._with_topic:
            return (name,)
        return name, value.place, value.series if value.alias else ""
