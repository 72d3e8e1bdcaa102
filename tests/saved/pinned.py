"""Read what a release gave, and hold today's nested JSON against it.

Every pinned key must still be there with an equal value. New keys are allowed. Prose may be
reworded, unless ``TWIN_PINNED_TEXT=1`` is set. Where a sensor's readings are followed, what rests
on the estimator may improve, and its totals need only stay near.
"""

import json
import lzma
import math
import os
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from tests.whatif.shifts import without_doubt_of_laws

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

ESTIMATED = (
    # Totals, and the state now
    "in_process_t",
    "products",
    "units.*.passed_t",
    "now.line.composition",
    "now.units.*.drift",
    "now.units.*.level",
    "now.units.*.load_tph",
    "now.units.*.wear",
    "now.alarms.*.since",
    # Series. The bales that were weighed are compared apart.
    "series.alarm",
    "series.audit.*.expected_purity",
    "series.audit.*.kg_*",  # The estimator divides a class among its materials.
    "series.bale",
    "series.condition",
    "series.flow",
    "series.line.feed.kg_*",
    "series.product",
    "series.unit.*.buffer_kg",
    "series.unit.*.passed_kg",
    "series.unit.*.wear",
    # What-if. A machine runs or starves by what is sorted to it.
    "baseline.units.*.state_s.running",
    "baseline.units.*.state_s.starved",
    "variant.units.*.state_s.running",
    "variant.units.*.state_s.starved",
    "margin",
    "revenue",
    "cost",
    *(f"differences.*.{key}" for key in ("low", "high", "mean_low", "mean_high", "verdict")),
    "differences.residue_t",
    "differences.bales",
    "differences.bales_in_grade",
    "match.worst",
    "match.is_good",
    "warnings",
    "keeps_grade",
)
"""The ends of the paths that hold what the estimator makes of sensors' readings."""

_SIGNS = {".": "\0", "*": "[^\0]*", "**": "(?:.*\0)?"}


def _matcher(ends):
    either = re.sub(r"\*\*|[.*]", lambda sign: _SIGNS[sign[0]], "|".join(ends))
    pattern = re.compile(f"(?:^|\0)(?:{either})$")
    return lambda path: pattern.search("\0".join(map(str, path)))


_is_prose, _is_estimated = _matcher(PROSE), _matcher(ESTIMATED)


def pinned(name, files=FILES):
    return json.loads(lzma.decompress((files / f"{name}.json.xz").read_bytes()))


@pytest.fixture(scope="module", autouse=True)
def as_the_release_assumed():
    """Its what-ifs took the waste to be endless, and the file's laws of stops to be true."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("twin.whatif.scenario_run.spare_kg", lambda *_: np.full(8, 1e9))
        without_doubt_of_laws(patch)
        yield


def without(table, *keys):
    return {key: value for key, value in table.items() if key not in keys}


def unestimated(then, path=()):
    """``then`` without the keys that ``ESTIMATED`` names."""
    if isinstance(then, dict):
        kept = [key for key in then if not _is_estimated((*path, key))]
        return {key: unestimated(then[key], (*path, key)) for key in kept}
    if isinstance(then, list):
        return [unestimated(inner, (*path, place)) for place, inner in enumerate(then)]
    return then


def differences(now, then, *, exact_text=False, within=(RELATIVE, ABSOLUTE), path=()):
    """Each place where ``now`` has lost or changed what ``then`` holds."""
    inner = partial(differences, exact_text=exact_text, within=within)
    if _kind(now) != _kind(then):
        yield _told(path, now, then)
    elif isinstance(then, dict):
        for key, value in then.items():
            if key in now:
                yield from inner(now[key], value, path=(*path, key))
            else:
                yield f"{_place((*path, key))}: is missing"
    elif isinstance(then, list):
        if len(now) != len(then):
            yield f"{_place(path)}: has {len(now)} items, and had {len(then)}"
            return
        for place, pair in enumerate(zip(now, then, strict=True)):
            yield from inner(*pair, path=(*path, place))
    elif now == then:
        return
    elif _kind(then) == "number":
        if not math.isclose(now, then, rel_tol=_relative(then, within[0]), abs_tol=within[1]):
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


def assert_same(now, then, **how):
    __tracebackhide__ = True
    _assert_none(list(differences(now, then, **how)))


def assert_same_keys(now, then):
    __tracebackhide__ = True
    _assert_none(list(lost_keys(now, then)))


def unaccounted_t(run):
    made_t = sum(product["mass_t"] for product in run["products"].values())
    return run["feed_t"] - made_t - run["in_process_t"]


def assert_near(now, then, of_feed=0.01):
    """A run's mass closes, and each product is near the release's.

    That is 1 % of the feed in mass, 3 points in purity and 5 in recovery. A run that starts with a
    loaded line gives out that load too, and its size is an estimate.
    """
    load_t = max(-unaccounted_t(then), 0.0)
    assert abs(unaccounted_t(now) + load_t) < 1e-6 + 0.05 * load_t, "the mass does not close"
    margins = {"mass_t": of_feed * then["feed_t"], "purity": 0.03, "recovery": 0.05}
    for name, product in then["products"].items():
        for key, margin in margins.items():
            is_now, was = now["products"][name][key], product[key]
            assert is_now == pytest.approx(was, abs=margin), _told((name, key), is_now, was)


def assert_same_whatif(now, then):
    """Which setting is best rests on the estimator, and so does all of that setting's run."""
    assert_near(now["baseline"], then["baseline"])
    assert now["match"]["worst"] < 0.04, "it misses the record"  # The release's worst is 0.037.
    if tuning := then.get("tuning"):
        # Past the line's capacity, even the feed that it takes depends on the sorting.
        points = [without(point, "differences") for point in tuning["points"]]
        if tuning["kind"] == "search":  # After its first five, it tries points about the best one.
            points, first = points[:5], now["tuning"]["points"][:5]
            now = now | {"tuning": now["tuning"] | {"points": first}}
        then = without(then, "variant", "differences", "changes") | {
            "course": without(then["course"], "variant"),
            "tuning": without(tuning, "best") | {"points": points},
        }
    else:
        assert_near(now["variant"], then["variant"])
    assert_same(now, unestimated(then))


def _assert_none(found):
    __tracebackhide__ = True
    assert not found, "\n".join([f"{len(found)} differences:", *found[:20]])


def _relative(number, usual):
    """A millionth of a Unix time is half an hour, so times must agree to a millisecond."""
    return 1e-3 / number if 1.7e9 < number < 1.8e9 else usual


def _may_be_reworded(path):
    return os.environ.get("TWIN_PINNED_TEXT") != "1" and _is_prose(path)


def _kind(value):
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return "number" if is_number else type(value).__name__


def _place(path):
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).lstrip(".")


def _told(path, now, then):
    return f"{_place(path)}: is {now!r:.200}, and was {then!r:.200}"
