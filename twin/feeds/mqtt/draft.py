"""A first tag map, guessed from the names and the values that a broker offers."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from pydantic import ValidationError

from twin.core.readings import MOTOR_UNITS, Reading
from twin.feeds.survey import HeardTag
from twin.feeds.tagmap import TagMap
from twin.feeds.topics import NAMESPACE, covers, sparkplug_filters, topic_filters
from twin.model.effects import why_idle
from twin.model.plant import Plant
from twin.model.settings.connection import Connection
from twin.model.settings.tags import SOURCE, UNITS, Tag, is_pattern
from twin.model.signals import signals_of

# The first signal that a source has, and that a word of the name stands for, is the guess.
_WORDS = {
    "bale_count": "count counter bales",
    "recipe": "recipe program grade",
    "running": "running run on",
    "state": "state status fault mode",
    "current_a": "current amps",
    "energy_kwh": "energy kwh",
    "power_kw": "power kw",
    "total_t": "total totaliser totalizer",
    "rate_tph": "rate flow throughput tph",
    "level_pct": "level fill",
    "bale_kg": "weight mass",
    "position": "position pos",
    "speed_m_s": "speed",
}
_UNIT_WORDS = {"tph": "t/h", "stph": "short_ton/h", "kgh": "kg/h", "kgs": "kg/s", "lbs": "lb"}
_UNIT_WORDS |= {"fpm": "ft/min", "amps": "A", "pct": "%", "percent": "%", "tonnes": "t"}
_FILLERS = {"value", "pv", "actual", "motor", "belt", "scale", "bunker", "bale", "last", "is"}
_NEEDS_UNIT = ("rate_tph", "total_t", "bale_kg", "energy_kwh", "power_kw", "speed_m_s")
_CODES = {
    "running": ("states", "STATE"),
    "state": ("states", "STATE"),
    "recipe": ("recipes", "PRODUCT"),
    "position": ("positions", "PORT"),
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+")
_HEAD = """\
# A draft of twin discover. Check each tag, add the text to the plant file, and run
# twin discover with that file. Doubtful tags are comments."""


class _Guess(NamedTuple):
    heard: HeardTag
    source: str = "SOURCE"
    signal: str = "SIGNAL"
    keys: tuple[str, ...] = ()
    """Further lines of its table."""
    doubt: str | None = None


def draft(names: list[HeardTag], plant: Plant | None, has_topics: bool = True) -> str:
    """TOML for the names that are not mapped yet. Without a plant, all are comments."""
    names = [heard for heard in names if heard["status"] == "unmapped" and _can_be_a_key(heard)]
    names = [heard for heard in names if not has_topics or _can_subscribe(heard["topic"])]
    if plant is None:
        guesses = [_Guess(heard, doubt="Give a plant file to get a guess") for heard in names]
    else:
        guesses = _without_rivals(list(map(_Guesser(plant), names)), plant)
    sure = [guess for guess in guesses if not guess.doubt]
    doubtful = sorted((g for g in guesses if g.doubt), key=lambda g: g.source == "SOURCE")
    tables = [*_with_patterns(sure, doubtful), *(_table(g, g.heard["name"]) for g in doubtful)]
    topics = [guess.heard["topic"] for guess in sure or guesses if has_topics]
    return "\n\n".join(filter(None, [_HEAD, _connection(topics, plant), *tables])) + "\n"


class _Guesser:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._offers, self._standard = plant, signals_of(plant), TagMap(plant)
        spellings = [(plant.label(s), s) for s in self._offers] + [(s, s) for s in self._offers]
        self._sources = {"infeed": "feed"} | {"".join(_words(text)): s for text, s in spellings}

    def __call__(self, heard: HeardTag) -> _Guess:
        source, words = self._source_in(_words(heard["name"]))
        if source is None:
            return _Guess(heard, doubt="No source of the plant is in its name")
        own = [s for s in self._offers[source] if not why_idle(self._plant, source, s)]
        meant = {s: _WORDS.get(s, s).split() for s in [*_WORDS, *own] if s in own}
        signal = next((s for s in meant if not set(words).isdisjoint(meant[s])), None)
        if signal is None:
            name = re.sub("[^a-z0-9_]", "", "_".join(words)).lstrip("0123456789_")[:64] or "value"
            advice = "No signal of the twin. A number can be kept and trended"
            return _Guess(heard, source, name, ("keep = true",), advice)
        unit, words = _unit_in(words, signal)
        keys = [f"unit = {_quoted(unit)}"] if unit else []
        doubt = None
        if odd := [word for word in words if word not in _FILLERS and word not in meant[signal]]:
            doubt = f"{_quoted(odd[0])} in its name may mean something else"
        elif signal in _NEEDS_UNIT and not unit:
            keys, doubt = ['unit = "UNIT"'], f"Which unit? One of {', '.join(UNITS[signal])}"
        elif unit == "t/h" and self._plant.units_of_measure == "US":
            doubt = "Are these metric tonnes? If not, write short_ton/h"
        elif not self._reads(heard, source, signal, unit):
            doubt = "Its value does not fit this signal"
            if signal in _CODES:
                key, example = _CODES[signal]
                keys = [f'{key} = {{ {_quoted(str(heard["sample"]))} = "{example}" }}']
                doubt = "Say what each code means"
        if signal in MOTOR_UNITS:
            keys.append("# running_above = 1  # Makes it the run signal.")
        return _Guess(heard, source, signal, tuple(keys), doubt)

    def _source_in(self, words: list[str]) -> tuple[str | None, list[str]]:
        """The longest name of a source, and the words after it, or else those before it."""
        spans = [
            (i, j) for i in range(len(words)) for j in range(i + 1, min(i + 8, len(words)) + 1)
        ]
        found = [(text, i, j) for i, j in spans if (text := "".join(words[i:j])) in self._sources]
        if not found:
            return None, words
        text, start, end = max(found, key=lambda each: (len(each[0]), each[1]))
        return self._sources[text], words[end:] or words[:start][-1:]

    def _reads(self, heard: HeardTag, source: str, signal: str, unit: str | None) -> bool:
        raw, factor = heard["sample"], Tag(unit=unit).factor(signal)
        if factor != 1 and isinstance(raw, float | int):
            raw = raw * factor
        item = self._standard.read(f"plant/{self._plant.name}/{source}/{signal}", 0.0, raw)
        value, names = (
            item.value if isinstance(item, Reading) else None,
            self._offers[source][signal],
        )
        return value in names if names else value is not None


def _words(name: str) -> list[str]:
    return [word.casefold() for word in _WORD.findall(name)]


def _unit_in(words: list[str], signal: str) -> tuple[str | None, list[str]]:
    """The unit that the last words spell, and the other words."""
    units = UNITS.get(signal, {})
    spelled = {"".join(_words(unit)): unit for unit in units}
    spelled |= {word: unit for word, unit in _UNIT_WORDS.items() if unit in units}
    for count in (3, 2, 1):
        if words[-count:] and (unit := spelled.get("".join(words[-count:]))):
            return unit, words[:-count]
    return None, words


def _without_rivals(guesses: list[_Guess], plant: Plant) -> list[_Guess]:
    targets = Counter((guess.source, guess.signal) for guess in guesses if not guess.doubt)
    targets.update(tag.target(name) for name, tag in plant.mapped_tags.items())
    doubt = "Another tag gives this signal too. Keep one, or add them up with combine"
    return [
        guess._replace(doubt=guess.doubt or doubt) if targets[guess[1:3]] > 1 else guess
        for guess in guesses
    ]


def _with_patterns(sure: list[_Guess], doubtful: list[_Guess]) -> Iterator[str]:
    """Names that differ only in their source's id share a table."""
    groups: dict[tuple[str, str, tuple[str, ...]], list[_Guess]] = {}
    for guess in sure:
        own_id = rf"(?i)(?<![^\W_]){re.escape(guess.source)}(?![^\W_])"
        pattern = re.sub(own_id, SOURCE, guess.heard["name"])
        groups.setdefault((pattern, guess.signal, guess.keys), []).append(guess)
    patterns = Counter(pattern for pattern, _, _ in groups)
    unsure = {guess.heard["name"].casefold() for guess in doubtful}
    for (pattern, signal, keys), group in groups.items():
        if len(group) == 1 or patterns[pattern] > 1:
            yield from (_table(guess, guess.heard["name"]) for guess in group)
            continue
        catches = any(pattern.replace(SOURCE, g.source).casefold() in unsure for g in doubtful)
        if catches or signal not in ("running", "state"):
            keys = (f"sources = [{', '.join(_quoted(guess.source) for guess in group)}]", *keys)
        yield _table(group[0]._replace(source=SOURCE, keys=keys), pattern, len(group))


def _table(guess: _Guess, key: str, count: int = 1) -> str:
    lines = [f"[tags.{_quoted(key)}]", f"to = {_quoted(f'{guess.source}/{guess.signal}')}"]
    lines += guess.keys
    sample = guess.heard["sample"]
    shown = _quoted(sample) if isinstance(sample, str) else str(sample).lower()
    note = f"{count} names. One value: {shown}" if count > 1 else f"Last value: {shown}"
    if guess.doubt:
        return "\n".join(f"# {line}" for line in [f"{guess.doubt}. {note}", *lines])
    return "\n".join([f"# {note}", *lines])


def _connection(topics: list[str], plant: Plant | None) -> str:
    """What the plant file does not subscribe to yet."""
    known = [*topic_filters(plant), *sparkplug_filters(plant.mqtt.sparkplug)] if plant else []
    wanted: dict[str, dict[str, None]] = {}
    for topic in topics:
        if not any(covers(own, topic) for own in known):
            key, entry = _subscription(topic)
            wanted.setdefault(key, {})[entry] = None
    lines = [f"{key} = [{', '.join(map(_quoted, own))}]" for key, own in wanted.items()]
    if lines and plant and "mqtt" in plant.model_fields_set:
        return "\n# ".join(["# Add these to the plant file's own [mqtt]:", *lines])
    return "\n".join(["[mqtt]", *lines]) if lines else ""


def _subscription(topic: str) -> tuple[str, str]:
    first, *others = topic.split("/")
    if topic.startswith(NAMESPACE):
        return "sparkplug", others[0]
    return "topics", f"{first}/#" if others else topic


def _can_subscribe(topic: str) -> bool:
    key, entry = _subscription(topic)
    try:
        Connection.model_validate({key: [entry]})
    except (ValidationError, UnicodeError):
        return False
    return True


def _can_be_a_key(heard: HeardTag) -> bool:
    name = heard["name"]
    has_surrogate = re.search("[\ud800-\udfff]", name)
    return len(name) <= 1000 and not (has_surrogate or is_pattern(name))


def _quoted(text: str) -> str:
    """As a TOML string on one line."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped) + '"'
