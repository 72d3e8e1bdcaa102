"""Read what a release gave, and hold today's nested JSON against it.

Every pinned key must still be there with an equal value. New keys are allowed. Prose may be
reworded, unless ``TWIN_PINNED_TEXT=1`` is set.
"""

import json
import lzma
import math
import os
import re
from pathlib import Path

FILES = Path(__file__).parent / "format-1"
RELATIVE, ABSOLUTE = 1e-6, 1e-7

PROSE = (
    # Alarms, health and rejected readings
    "alarms.*.title",
    "alarms.*.cause",
    "alarms.*.action",
    "alarm.*.title.*",
    "alarm.*.cause.*",
    "alarm.*.action.*",
    "tables.alarms.Alarm.*",
    "problems.*",
    "warnings.*",
    "causes.*.example",
    # What-if
    "answer",
    "changes.*",
    # Training
    "timeline.*.words",
    "reference_did.*.words",
    "costliest.words",
    "file.title",
    "file.briefing",
    "file.lesson",
    "file.faults.*.story",
    # The schema
    "schema.**title",
    "schema.**description",
    # Studies
    "uncertainty.inputs.*.label",
    "main_input",
    "fits.*.title",
    "fits.*.summary",
    "ranking.*.layout",
    "front.*.layout",
    "winner.title",
    "rows.*.quantity",
    "not_reproduced.*.what",
    "not_reproduced.*.why",
    # What ``twin check`` prints, and the notes of ``twin discover``
    "printed",
    "names.*.note",
)
"""The ends of the paths that hold free text. ``*`` is a key or a place in a list, ``**`` many."""

_SIGNS = {".": "\0", "*": "[^\0]*", "**": "(?:.*\0)?"}
_PROSE = re.compile(
    "(?:^|\0)(?:" + re.sub(r"\*\*|[.*]", lambda sign: _SIGNS[sign[0]], "|".join(PROSE)) + ")$"
)


def pinned(name):
    return json.loads(lzma.decompress((FILES / f"{name}.json.xz").read_bytes()))


def differences(now, then, *, exact_text=False, path=()):
    """Each place where ``now`` has lost or changed what ``then`` holds."""
    if _kind(now) != _kind(then):
        yield _told(path, now, then)
    elif isinstance(then, dict):
        for key, value in then.items():
            if key in now:
                yield from differences(now[key], value, exact_text=exact_text, path=(*path, key))
            else:
                yield f"{_place((*path, key))}: is missing"
    elif isinstance(then, list):
        if len(now) != len(then):
            yield f"{_place(path)}: has {len(now)} items, and had {len(then)}"
            return
        for place, pair in enumerate(zip(now, then, strict=True)):
            yield from differences(*pair, exact_text=exact_text, path=(*path, place))
    elif now == then:
        return
    elif _kind(then) == "number":
        if not math.isclose(now, then, rel_tol=_relative(then), abs_tol=ABSOLUTE):
            yield _told(path, now, then)
    elif exact_text or not (isinstance(then, str) and now and _may_be_reworded(path)):
        yield _told(path, now, then)


def lost_keys(now, then, path=()):
    """Each key of ``then`` that ``now`` lacks, or that holds another kind of value."""
    if now is None or then is None:  # Whether a figure is defined is a figure too.
        return
    if _kind(now) != _kind(then):
        yield _told(path, now, then)
    elif isinstance(then, dict):
        for key, value in then.items():
            if key in now:
                yield from lost_keys(now[key], value, (*path, key))
            else:
                yield f"{_place((*path, key))}: is missing"
    elif isinstance(then, list):
        for place, pair in enumerate(zip(now, then, strict=False)):
            yield from lost_keys(*pair, (*path, place))


def assert_same(now, then, *, exact_text=False):
    __tracebackhide__ = True
    _assert_none(list(differences(now, then, exact_text=exact_text)))


def assert_same_keys(now, then):
    __tracebackhide__ = True
    _assert_none(list(lost_keys(now, then)))


def _assert_none(found):
    __tracebackhide__ = True
    assert not found, "\n".join([f"{len(found)} differences:", *found[:20]])


def _relative(number):
    """A millionth of a Unix time is half an hour, so times must agree to a millisecond."""
    return 1e-3 / number if 1.7e9 < number < 1.8e9 else RELATIVE


def _may_be_reworded(path):
    return os.environ.get("TWIN_PINNED_TEXT") != "1" and _PROSE.search("\0".join(map(str, path)))


def _kind(value):
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return "number" if is_number else type(value).__name__


def _place(path):
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).lstrip(".")


def _told(path, now, then):
    return f"{_place(path)}: is {now!r:.200}, and was {then!r:.200}"
