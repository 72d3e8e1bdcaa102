"""A what-if's changes, notes and mistakes as a page or a report says them: without file keys."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from twin.core.comparison import ComparisonResults
from twin.core.errors import InputError
from twin.engine.actions import Action, ChangeFeed, ChangeSettings
from twin.model.plant import Plant
from twin.model.tomlfile import shown_key, split_key
from twin.queries.settings import Setting, capital, describe_setting, setting_named, words_of
from twin.render.formatter import Formatter, percent, sentence
from twin.whatif.scenario import Scenario

_ORIGIN = re.compile(r"^(changed plant|what-if): |^--set ")
_KEY = re.compile(rf"(?<![\w./\\-])(?:{'|'.join(Plant.model_fields)})(?:\.[\w-]+|\[\d+\])+")
_KEY_OR_ID = re.compile(rf"({_KEY.pattern})|(?<![\w./\\-])[a-z][a-z\d]*(?:_[a-z\d]+)+(?![\w/\\-])")
_HOW_TO_TYPE = re.compile(r"(unknown key |unknown \w+ '[^']*'; did you mean |write \w+ = )")
_LIMIT = re.compile(r"\b(at least|at most|greater than|less than|not) (-?\d+(?:\.\d+)?(?:e-?\d+)?)")


class ListedChange(NamedTuple):
    table: str
    place: str | int | None
    """Where it stands in that table of the scenario, unless it is all of it."""
    words: str


def in_units(fmt: Formatter, setting: Setting) -> Setting:
    if (scaled := fmt.scale(setting.unit))[1] != 1:
        return setting._replace(unit=scaled[0], size=scaled[1])
    masses = {"t": (fmt.ton, fmt.ton_kg / 1000), "kg": (fmt.kilo, fmt.kilo_kg)}
    top, slash, bottom = setting.unit.partition("/")
    (top, above), (bottom, below) = (masses.get(side, (side, 1.0)) for side in (top, bottom))
    return setting._replace(unit=top + slash + bottom, size=setting.size * above / below)


def named_setting(fmt: Formatter, key: str) -> Setting:
    """In the units of ``fmt``."""
    return in_units(fmt, setting_named(fmt.plant, key))


def setting_words(fmt: Formatter, key: str, value: object) -> str:
    return describe_setting(fmt.plant, key, value, partial(in_units, fmt))


def listed_changes(fmt: Formatter, scenario: Scenario) -> Iterator[ListedChange]:
    if scenario.plant:
        yield ListedChange("plant", None, f"The plant {scenario.plant_name}")
    for key, value in scenario.settings.items():
        yield ListedChange("settings", key, setting_words(fmt, key, value))
    for place, action in enumerate(scenario.actions):
        yield ListedChange("actions", place, _action(fmt, action))
    for place, removal in enumerate(scenario.remove_stops):
        yield ListedChange("remove_stops", place, capital(removal.describe(fmt.plant)))
    for name, change in scenario.suppliers.items():
        yield ListedChange("suppliers", name, capital(change.describe(name, fmt)))
    for table, ranges in (("sweep", scenario.sweep), ("search", scenario.search)):
        for key, values in ranges.items():
            setting = named_setting(fmt, key)
            ends = f"from {setting.shown(min(values)):g} to {setting.amount(max(values))}"
            yield ListedChange(table, key, f"{table.capitalize()} the {setting.phrase} {ends}")
    if (least := scenario.min_in_grade) is not None:
        yield ListedChange("min_in_grade", None, f"At least {percent(least, 0)} of bales in grade")


def _action(fmt: Formatter, action: Action) -> str:
    what = action.describe(fmt.plant)
    if isinstance(action, ChangeSettings):
        what = "; ".join(setting_words(fmt, *each) for each in action.settings.items())
    elif isinstance(action, ChangeFeed) and (tph := action.rate_tph) is not None:
        what = what.replace(f"{tph:g} t/h", named_setting(fmt, "feed.rate_tph").amount(tph), 1)
    return capital(f"{action.when()}, {what}")


def remarks(fmt: Formatter, result: ComparisonResults, sentences: Sequence[str]) -> Iterator[str]:
    """Some of a result's warnings and notes, which are written for the command line."""
    signal = "/".join(split_key(trial["key"])[1:]) if (trial := result["trial"]) else None
    for text in sentences:
        text = text.replace(f", as the signal {signal}.", " as a signal from the plant.")
        yield fmt.worded(text.replace("feed.spare_t_per_day", "the feed's spare waste"))


def refusal(fmt: Formatter, scenario: Scenario, problems: Sequence[str]) -> InputError:
    """These problems of a scenario, each under the name of the change that it is about."""
    places = _places(fmt, scenario)
    return InputError(*(sentence(_problem(fmt, places, each)) for each in problems[:5]))


def _places(fmt: Formatter, scenario: Scenario) -> dict[str, Setting]:
    """By the key that an error would give."""
    places = {}
    for table, place, words in listed_changes(fmt, scenario):
        if place is not None:
            key = shown_key((table, place))
            places[key] = Setting(key, "", words, "")
    for key in (*scenario.settings, *scenario.sweep, *scenario.search):
        places[".".join(split_key(key))] = named_setting(fmt, key)
    return places


def _problem(fmt: Formatter, places: dict[str, Setting], problem: str) -> str:
    problem = _ORIGIN.sub("", problem)
    known = (key for key in places if re.match(rf"{re.escape(key)}[.:]", problem))
    if key := max(known, key=len, default=None):
        place, message = places[key], problem.removeprefix(key).partition(": ")[2]
    elif _KEY.fullmatch(key := problem.partition(": ")[0]):
        place, message = named_setting(fmt, key), problem.partition(": ")[2]
    else:
        return _without_keys(fmt, problem)
    if _KEY.fullmatch(message.partition(": ")[0]):  # The setting that an action changes.
        return _problem(fmt, places, message)
    message = _without_keys(fmt, _limits_in(place, message))

    def action(found: re.Match[str]) -> str:
        return f"\u201c{places[f'actions[{found[1]}]'].name}\u201d"

    message = re.sub(r"(?<=begins before )action (\d+)", action, message)
    return f"{place.title}: {message}"


def _without_keys(fmt: Formatter, message: str) -> str:
    """Only the advice on a mistyped key keeps its keys."""

    def words(found: re.Match[str]) -> str:
        if found[1]:
            return f"the {named_setting(fmt, found[1]).phrase}"
        return words_of(fmt.plant, found[0])

    said, *advice = _HOW_TO_TYPE.split(message, maxsplit=1)
    return "".join([_KEY_OR_ID.sub(words, said), *advice])


def _limits_in(setting: Setting, message: str) -> str:
    """A message such as "must be at most 1, not 1.2", in the unit that the setting is shown in."""
    return _LIMIT.sub(lambda found: f"{found[1]} {setting.amount(float(found[2]))}", message)
