"""Settings as signals, further infeeds, patterns, and the manual's table of all signals."""

import json

import pytest

from tests.tracking.test_plc_signals import T0, read
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.feeds.decoder import Decoder
from twin.feeds.files.recordings import read_recording, write_recording
from twin.model.effects import idle_tags, rival_tags, weak_tags
from twin.model.plantfile import parse_plant, plant_from, plant_tables
from twin.model.signals import is_setting, silent_tags
from twin.stores.journal import Imported
from twin.tracking.intake.intake import Intake
from twin.tracking.pipeline import Pipeline

PLANT = """
format = 1
name = "plc"
feed = { to = "flap", rate_tph = 6.0, composition = { pet = 0.5, hdpe = 0.5 } }
feeds.side = { to = "cabin", rate_tph = 60.0, composition = { pet = 1.0 } }
balers = { press = {}, spare = {} }
products = { pet = { bale_kg = 500, baler = "press" }, rest = { bale_kg = 500, baler = "press" } }
[units]
flap = { kind = "gate", to = { sort = "os", bypass = "cabin" } }
os = { kind = "optical", width_m = 2, targets = ["pet"], to = { eject = "pet", pass = "cabin" } }
cabin = { kind = "manual", pickers = 2, chutes.a = ["pet"], to = { a = "pet", pass = "rest" } }
[tags]
"""
TAGGED = f"""{PLANT}
Flap = {{ to = "flap/position", positions = {{ 0 = "sort", 1 = "bypass" }} }}
Belt = {{ to = "os/speed_m_s", unit = "ft/min", scale = 10, max = 900 }}
"""
PATTERN = '"plc/{source}/Run" = { to = "{source}/running" }\n'


@pytest.mark.parametrize(
    ("name", "raw", "meant"),
    [
        ("Flap", True, ("flap", "position", "bypass")),
        ("Flap", "0.0", ("flap", "position", "sort")),
        ("flap/position", "Bypass", ("flap", "position", "bypass")),
        ("Flap", "Bad Input", ("flap", "position", None)),
        ("Belt", 50, ("os", "speed_m_s", pytest.approx(2.54))),
        ("os/sensitivity", -0.5, ("os", "sensitivity", -0.5)),
        ("cabin/pickers", 0, ("cabin", "pickers", 0)),
    ],
)
def test_a_setting_is_read(name, raw, meant):
    [reading] = read(TAGGED, (0, name, raw))

    assert reading == Reading(T0, *meant)
    assert is_setting(parse_plant(TAGGED), *meant[:2])


@pytest.mark.parametrize(
    ("name", "raw", "words"),
    [
        ("flap/position", "bypas", "did you mean 'bypass'"),
        ("Flap", 2, "unknown port '2'"),
        ("Belt", 95, "outside"),
        ("os/speed_m_s", 500, "speed_m_s cannot be 500"),
        ("cabin/pickers", -1, "pickers cannot be -1"),
        ("os/pickers", 3, "os has no signal 'pickers'"),
        ("os/position", "pass", "os has no signal 'position'"),
        ("os/bale_count", 3, "os has no signal 'bale_count'"),
        ("side/energy_kwh", 3, "side has no signal 'energy_kwh'"),
    ],
)
def test_what_a_source_cannot_have_is_rejected(name, raw, words):
    assert words in read(TAGGED, (0, name, raw))[0].detail


def test_the_speed_of_a_belt_that_stands_is_no_setting_and_no_mistake():
    assert read(TAGGED, (0, "Belt", 0))[0].value is None


def test_settings_come_by_every_way_and_hold_for_ever(tmp_path):
    plant, pipeline = parse_plant(PLANT), Pipeline(PLANT)
    meant = [Reading(T0, "flap", "position", "bypass"), Reading(T0, "cabin", "pickers", 3.0)]
    (tmp_path / "wide.csv").write_text(f"time,flap/position,cabin/pickers\n{T0:.0f},bypass,3\n")
    write_recording(tmp_path / "own.jsonl", "plc", meant)
    body = json.dumps({"ts": T0, "value": 3}).encode()

    pipeline.apply(Imported([*meant, Reading(T0 + 86_400, "feed", "rate_tph", 0.0)]))

    for name in ("wide.csv", "own.jsonl"):
        assert list(read_recording(tmp_path / name, plant)) == meant
    assert Decoder(plant).decode("plant/plc/cabin/pickers", body, T0) == meant[1:]
    assert pipeline.state.signals.value("flap", "position", pipeline.ts) == "bypass"
    assert not is_setting(plant, "cabin", "running") and not is_setting(plant, "pet", "pickers")


def test_a_port_that_an_edit_has_removed_does_not_reach_the_tracker():
    intake = Intake(parse_plant(PLANT))

    assert intake.usable(Reading(T0, "flap", "position", "gone")) is None
    assert list(intake.order.counts()["causes"]) == ["impossible setting"]


def test_a_further_infeed_has_the_signals_of_the_feed_within_the_rate_of_all():
    values = {"rate_tph": 65, "total_t": 10, "composition": {"pet": 1}, "audit": {"pet": 9}}
    sent = [
        *((0, f"side/{signal}", raw) for signal, raw in values.items()),
        (600, "side/total_t", 20),
    ]

    taken = map(Intake(parse_plant(PLANT)).usable, read(PLANT, *sent))

    assert [reading.value for reading in taken] == [65, 0, {"pet": 1}, {"pet": 9}, 10]


def test_a_pattern_stands_for_each_source_that_has_no_tag_of_its_own():
    own = '"PLC/os/Run" = { to = "os/running", invert = true }\nOn = { to = "cabin/running" }\n'
    text = PLANT + PATTERN + own
    plant = parse_plant(text)

    flap, os, cabin = read(text, *((0, f"plc/{unit}/Run", 1) for unit in ("Flap", "os", "cabin")))

    assert (flap[1:4], os.value, cabin.cause) == (("flap", "running", True), False, "unknown tag")
    assert list(rival_tags(plant)) == [] and plant_from(plant_tables(plant)) == plant


def test_a_pattern_is_silent_only_as_a_whole_unless_it_lists_its_sources():
    listed = '"{source}.A" = { to = "{source}/current_a", sources = ["os", "press"] }'
    plant = parse_plant(PLANT + PATTERN + listed)

    assert silent_tags(plant, ["os.A"]) == ["plc/{source}/Run", "press.A"]
    assert silent_tags(plant, ["os.A", "press.A", "plc/os/Run"]) == []


def test_a_pattern_passes_over_the_units_that_lack_its_signal():
    text = PLANT + '"{source}.V" = { to = "{source}/speed_m_s", unit = "m/min" }'

    os, flap = read(text, (0, "os.V", 180), (0, "flap.V", 180))

    assert (os.value, flap.cause) == (3, "unknown tag")


@pytest.mark.parametrize(
    ("tag", "words"),
    [
        ('"a/{source}" = { to = "{source}/runing" }', "matches nothing.*did you mean 'running'"),
        ('"a/{source}" = { to = "{source}/rpm" }', "matches nothing"),
        ('"a/{source}" = { to = "os/running" }', "a pattern needs"),
        ('"a/{unit}" = { to = "{source}/running" }', "is not a pattern"),
        ('"a/{source}" = { to = "{source}/state", sources = ["cabn"] }', "did you mean 'cabin'"),
        ('"a/{source}" = { to = "{source}/state", scale = 2 }', "not to state$"),
        ('A = { to = "flap/position", positions = { 0 = "srot" } }', "did you mean 'sort'"),
        ('A = { to = "press/recipe", recipes = { 1 = "cans" } }', "unknown product of press"),
        ('A = { to = "press/bale_count", unit = "lb" }', "not to bale_count"),
        ('A = { to = "cabin/pickers", unit = "m/s" }', "not to pickers"),
        ('A = { to = "os/power_kw", volts = 480 }', "applies to current_a"),
        ('A = { to = "os/air_pressure" }', "keep = true"),
        ('A = { to = "os/sensitivity", keep = true }', "is a signal of the twin"),
        ('A = { to = "os/shelve", keep = true }', "is a signal of the twin"),
        ('A = { to = "os/Air Pressure", keep = true }', "small letters"),
        ('A = { to = "side/energy_kwh" }', "side has no signal"),
    ],
)
def test_a_mistake_is_named_once(tag, words):
    with pytest.raises(InputError, match=words) as caught:
        parse_plant(PLANT + tag)

    assert len(caught.value.problems) == 1


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        ('A = { to = "press/level_pct" }', "no stream passes it"),
        ('A = { to = "spare/bale_count" }', "no product has spare as its baler"),
        ('A = { to = "press/bale_kg" }', "without a recipe"),
        ('A = { to = "press/recipe" }', "without press/bale_count"),
        ('A = { to = "os/running", invert = true, states = { 1 = "down" } }', "invert has no"),
        (
            'A = { to = "os/power_kw", running_above = 2 }\n'
            'B = { to = "os/current_a", running_above = 5 }',
            "'B': running_above has no effect",
        ),
    ],
)
def test_a_tag_without_effect_is_reported(tags, words):
    plant = parse_plant(PLANT + tags)

    [warning] = *idle_tags(plant), *weak_tags(plant)

    assert words in warning


def test_a_level_without_a_buffer_is_still_shown():
    pipeline = Pipeline(PLANT)

    pipeline.apply(Imported(read(PLANT, (0, "os/level_pct", 40), (0, "pet/level_pct", 60))))

    now = pipeline.now()
    assert (now["units"]["os"]["level"], now["products"]["pet"]["level"]) == (0.4, 0.6)
