"""What became of each tag's readings."""

from collections import Counter

from twin.core.readings import Reading
from twin.core.results import TagCounts
from twin.core.snapshot import Saved, Stateful
from twin.model.plant import Plant
from twin.model.settings.tags import by_signal

_FEW = 3


class TagTally(Stateful):
    """Counts by ``Reading.counted_as``. Readings in the reorder buffer are not counted yet."""

    counts: Saved[dict[str, Counter[str]]]
    _causes: Saved[dict[str, str]]
    """Why the last one was rejected."""

    def __init__(self) -> None:
        self.counts, self._causes = {}, {}

    def add(self, key: str, fate: str, times: int = 1, cause: str | None = None) -> None:
        (self.counts.get(key) or self.counts.setdefault(key, Counter()))[fate] += times
        if cause:
            self._causes[key] = cause

    def by_tag(self, plant: Plant) -> dict[str, TagCounts]:
        """Under the names of the tag map, where a signal has a tag."""
        signals = {name: "/".join(tag.target(name)) for name, tag in plant.mapped_tags.items()}
        names = {"/".join(key): own[0] for key, own in by_signal(plant.mapped_tags).items()}
        found: dict[str, TagCounts] = {}
        for key, count in sorted(self.counts.items()):
            name = key if key in signals or names.get(key) in self.counts else names.get(key, key)
            found[name] = {
                "to": signals.get(name, key),
                "used": count["used"],
                "bad": count["bad"],
                "late": count["late"],
                "rejected": count["rejected"],
                "cause": self._causes.get(key),
            }
        return found


def fate_of(reading: Reading) -> str:
    """The count that a reading belongs to, once it reaches the tracker."""
    return "bad" if reading.value is None else "used"


def mostly_lost(tags: dict[str, TagCounts]) -> dict[str, str]:
    """A sentence on each tag of which most readings were of no use."""
    said = {}
    for name, count in tags.items():
        # An analyser has no value while its belt is empty.
        bad = 0 if count["to"].endswith("/composition") and count["used"] else count["bad"]
        lost = {
            "have bad quality or no value": bad,
            "came too late": count["late"],
            f"were rejected ({count['cause']})": count["rejected"],
        }
        if sum(lost.values()) >= max(count["used"] + 1, _FEW):
            why, total = max(lost, key=lost.__getitem__), sum(lost.values()) + count["used"]
            said[name] = f"{lost[why]:,} of {total:,} readings of {name} {why}"
    return said
