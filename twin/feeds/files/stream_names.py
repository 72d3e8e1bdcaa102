"""Which product or infeed a laboratory means by its own name for a stream."""

import re

from twin.core.errors import nearest
from twin.core.readings import FEED
from twin.feeds.files.input_table import folded
from twin.feeds.numbers import UnreadableError
from twin.model.plant import Plant
from twin.model.signals import audit_tags

_FEED = re.compile("(in)?feed(stock)?|in(bound|put|coming|take)|eingang|aufgabe|entree|entrada")
_FILLER = re.compile(r"(bale|audit|sample|stream|product|result)s?|lab(oratory)?|qc|material")


class StreamNames:
    def __init__(self, plant: Plant) -> None:
        labels = {name: plant.label(name) for name in plant.products}
        labels |= {name: plant.infeed_label(name) for name in plant.infeeds}
        self._lists = [
            [(name, tag.target(name)[0]) for name, tag in audit_tags(plant).items()],
            [(source, source) for source in labels],
            [(label, source) for source, label in labels.items()],
        ]
        """Names with their sources. An earlier list outranks a later one."""
        self._names = [pair for pairs in self._lists for pair in pairs]
        self._infeeds = set(plant.infeeds)

    def get(self, text: str) -> str | None:
        """The source, if no other can be meant."""
        for pairs in self._lists:
            if named := {source for name, source in pairs if name.casefold() == text.casefold()}:
                return named.pop() if len(named) == 1 else None
        if not (words := _words(text)):
            return None
        if _FEED.fullmatch("".join(words)):
            return FEED if len(self._infeeds) == 1 else None
        rests = [(s, rest) for n, s in self._names if (rest := _rest(words, _words(n))) is not None]
        # HDPE is not enough for "HDPE natural". OCC is enough for "OCC #11".
        is_whole = any(all(map(str.isdecimal, rest)) for _, rest in rests)
        return rests[0][0] if is_whole and len(dict(rests)) == 1 else None

    def find(self, text: str) -> str:
        """The same, or else ``UnreadableError`` with the tag that would mend it."""
        if source := self.get(text):
            return source
        sources = dict(self._names)
        example = sources.get(nearest(text, sources) or "", FEED)
        raise UnreadableError(
            "unknown stream",
            f"{text[:80]!r} is not the name of one product or infeed; say which under [tags] in "
            f'the plant file, as in "{text[:80]}" = {{ to = "{example}/audit" }}',
        )


def _words(text: str) -> list[str]:
    return [word for word in folded(text).split() if not _FILLER.fullmatch(word)]


def _rest(words: list[str], name: list[str]) -> list[str] | None:
    """What follows ``words`` in a name that begins with them. Words after the first may be cut."""
    fits = len(words) <= len(name) and all(
        word == full or (place and word.isalpha() and full.startswith(word))
        for place, (word, full) in enumerate(zip(words, name, strict=False))
    )
    return name[len(words) :] if fits else None
