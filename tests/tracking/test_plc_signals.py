"""State codes, tags that add up, and tags that do not do what their author expects."""

import json

import pytest

from twin.core.errors import InputError
from twin.core.readings import Rejected
from twin.feeds.tagmap import TagMap
from twin.model.effects import rival_tags
from twin.model.plantfile import parse_plant, plant_from, plant_tables
from twin.queries.figures import Figures
from twin.queries.periods import Periods
from twin.service.replay import replay, replay_folder
from twin.stores.folder import DataFolder
from twin.tracking.pipeline import Pipeline, in_records

T0 = 1_772_431_200.0
PLANT = """
format = 1
name = "plc"
feed = { to = "screen", rate_tph = 30.0, composition = { pet = 1.0 } }
units.screen = { kind = "conveyor", to = "bottles" }
balers.baler = {}
products.bottles = { targets = ["pet"], bale_kg = 500, baler = "baler" }
"""
CODES = """
[tags.Fault]
to = "screen/state"
reasons = { 7 = "Wrapped shaft", "50..59" = "Drive fault" }
[tags.Fault.states]
0 = "running"
7 = "clogged"
"5..99" = "down"
"100-120" = "planned"
"""


def scales(signal="rate_tph", keys='combine = "sum"'):
    return PLANT + "".join(f'[tags.{name}]\nto = "feed/{signal}"\n{keys}\n' for name in "AB")


def read(text, *values):
    """Each value is seconds, a tag, and what it sent."""
    tags = TagMap(parse_plant(text))
    return [tags.read(name, T0 + s, raw) for s, name, raw in sorted(values, key=lambda v: v[0])]


def hour(name, tph, first_s=0, last_s=3600):
    return [(s, name, tph) for s in range(first_s, last_s + 1, 30)]


@pytest.mark.parametrize(
    ("raw", "more", "meant"),
    [
        (0, "", ("running", None)),
        ("7.0", "", ("clogged", "Wrapped shaft")),
        (5, "", ("down", None)),
        ("99", "", ("down", None)),
        (110, "", ("planned", None)),
        (5.5, "", ("down", "Unknown code 5.5")),
        (3, "", ("down", "Unknown code 3")),
        ("E-STOP", "", ("down", "Unknown code e-stop")),
        (3, 'default = "blocked"', ("blocked", None)),
        (55, "", ("down", "Drive fault")),
        ("Bad Input", 'default = "running"', (None, None)),
    ],
)
def test_a_code_is_read_by_itself_then_by_its_range_then_by_the_default(raw, more, meant):
    [reading] = read(PLANT + CODES + more, (0, "Fault", raw))

    assert (reading.value, reading.ref) == meant


def test_an_unknown_code_is_never_running_on_a_run_signal_either():
    [reading] = read((PLANT + CODES).replace("screen/state", "screen/running"), (0, "Fault", 3))

    assert reading.value is False


def test_without_a_map_a_code_is_refused_and_not_taken_for_a_fault():
    [item] = read(PLANT, (0, "screen/state", 1))

    assert isinstance(item, Rejected) and "map others with the tag's states" in item.detail


def test_a_codes_text_is_the_reason_of_the_stop_and_stands_in_its_alarm(tmp_path):
    codes = [(0, "Fault", 0), (60, "Fault", 7), (300, "Fault", 0), (400, "Fault", 3)]

    replay(PLANT + CODES, read(PLANT + CODES, *codes, (500, "Fault", 0)), tmp_path)

    folder = DataFolder(tmp_path)
    periods = Periods.of_folder(folder, folder.plant())
    stops = Figures(periods.plant, periods.series, periods.everything(), 0.0).stops()
    assert [(s.cause, s.seconds, s.reason) for s in reversed(stops)] == [
        ("clog", 240, "Wrapped shaft"),
        ("failure", 100, "Unknown code 3"),
    ]
    assert "It reports: Wrapped shaft." in set(periods.series.read("alarm", None, None)["cause"])


def test_a_plant_with_codes_can_be_written_and_read_again():
    plant = parse_plant(PLANT + CODES)

    assert plant_from(json.loads(json.dumps(plant_tables(plant)))) == plant


@pytest.mark.parametrize(("a_tph", "b_from_s"), [(19.0, 0), (12.0, 0), (19.0, 10)])
def test_two_scales_add_up_also_with_equal_values_or_at_other_times(tmp_path, a_tph, b_from_s):
    readings = read(scales(), *hour("A", a_tph), *hour("B", 12.0, b_from_s))

    results = replay(scales(), readings, tmp_path)

    assert results["feed_t"] == pytest.approx((a_tph + 12) * (1 - b_from_s / 3600))
    assert (results["warnings"], results["readings"]["duplicate"]) == ([], 0)
    assert replay_folder(scales(), DataFolder(tmp_path)) == results


def test_a_sum_is_unknown_while_one_of_its_scales_is_silent():
    pipeline = Pipeline(scales())

    list(pipeline.follow(in_records(read(scales(), *hour("A", 18.0), *hour("B", 12.0, 0, 1500)))))

    # The last value of B holds for 300 s.
    assert pipeline.results()["feed_t"] == pytest.approx(30 * 1800 / 3600)
    assert pipeline.now()["line"]["state"] == "silent"


def test_two_counters_add_up_though_each_wraps_by_itself():
    text = scales("total_t", 'combine = "sum"\nunit = "kg"\nwraps_at = 10000')
    counts = [
        (s, name, (start_kg + tph * s / 3.6) % 10_000)
        for s in range(0, 3601, 30)
        for name, start_kg, tph in (("A", 9000, 18), ("B", 500, 12))
    ]

    results = replay(text, read(text, *counts))

    assert results["feed_t"] == pytest.approx(30, abs=0.11)  # But for B's last 30 s.
    assert results["readings"]["rejected"] == 0


def test_two_tags_that_overwrite_each_other_are_both_named():
    text = scales(keys="")

    [warning] = replay(text, read(text, *hour("A", 19.0), *hour("B", 12.0)))["warnings"]

    assert "'A' and 'B' both give feed/rate_tph" in warning and 'combine = "sum"' in warning
    assert len(list(rival_tags(parse_plant(text)))) == 1


def test_bales_from_two_tags_count_on_over_a_restart():
    text = PLANT + "".join(f'[tags.{name}]\nto = "bottles/bale_kg"\n' for name in "AB")
    text += '[tags.Scale]\nto = "feed/rate_tph"\n'
    bales = [(600 * n, name, 500.0) for n, name in enumerate("ABABAB", start=1)]
    readings = read(text, *bales, *hour("Scale", 3.0))
    pipeline = Pipeline(text)

    list(pipeline.follow(in_records(readings[:70])))
    pipeline = Pipeline.resume(pipeline.snapshot())
    list(pipeline.follow(in_records(readings[70:])))

    results = pipeline.results()
    assert (results["products"]["bottles"]["bales"], results["warnings"]) == (6, [])


def test_a_tag_that_takes_over_from_another_is_no_warning():
    text = scales(keys="")

    results = replay(text, read(text, *hour("A", 19.0, 0, 1770), *hour("B", 19.0, 1800)))

    assert (results["warnings"], results["feed_t"]) == ([], pytest.approx(19))


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (scales().removesuffix('combine = "sum"\n'), "tags.B.*needs combine.*'A'"),
        (scales("composition"), "combine.*applies to rate_tph"),
        (PLANT + CODES + '8 = "broken"', "states.8.*broken"),
    ],
)
def test_a_mistake_in_the_tag_map_is_named(text, told):
    with pytest.raises(InputError, match=told):
        parse_plant(text)


def test_a_tag_without_effect_is_reported_and_its_values_are_not_called_accepted():
    text = PLANT + '[tags.Count]\nto = "baler/total_t"'

    results = replay(text, read(text, (0, "Count", 200), (60, "Count", 201)))

    assert results["readings"]["causes"]["no effect"]["count"] == 2
    assert results["readings"]["accepted"] == 0
    assert "'Count' has no effect" in results["warnings"][0]
