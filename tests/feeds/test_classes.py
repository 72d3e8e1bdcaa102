"""The classes of sorters and laboratories, from the tag to the tracker's door and back."""

import json

import pytest

from tests.wire import PLANT_TEXT, T0
from twin.core.errors import InputError
from twin.core.readings import OTHER, Reading
from twin.emulation.emulator import emulate
from twin.feeds.decoder import Decoder
from twin.feeds.files.recordings import read_recording, write_recording
from twin.feeds.tagmap import TagMap
from twin.model.plantfile import parse_plant
from twin.stores.inbox import entry_problem
from twin.tracking.intake.intake import Intake

TEXT = f"""{PLANT_TEXT}
[materials.cans]
name = "Drink cans"

[tags.NIR]
to = "rougher/composition"
basis = "count"
ignore = ["AirBar"]
materials = {{ PET = "bottles", UNKNOWN = ["rest", "cans"], DARK = ["cans", "rest"] }}

[tags.lab]
to = "feed/audit"
unit = "g"
materials = {{ PET = "bottles", Waste = ["rest", "cans"] }}
"""
PLANT = parse_plant(TEXT)
AUDIT = Reading(T0, "feed", "audit", {"bottles": 0.0, "cans+rest": 4.0, OTHER: 1.0})


def test_counts_become_shares_of_joined_classes_and_of_other(caplog):
    tags, counts = TagMap(PLANT), {"PET": 600, "UNKNOWN": 250, "dark": 50, "PETT": 70, "PVC": 30}

    for _ in range(2):
        assert tags.read("NIR", T0, counts).value == {"bottles": 0.6, "cans+rest": 0.3, OTHER: 0.1}

    assert caplog.messages == [
        """tag 'NIR': 'PETT' is not listed, and counts as "other"; did you mean 'PET'?""",
        """tag 'NIR': 'PVC' is not listed, and counts as "other\"""",
    ]
    assert (PLANT.basis("rougher"), PLANT.basis("feed")) == ("count", None)


@pytest.mark.parametrize(
    "member",
    [
        {"total": 4},
        {"TotalCount": 4},
        {"belt_speed": 2.8},
        {"sensorID": 7},
        {"Objects": 4},
        {"sent": T0},
        {"operator": "Ann"},
        {"online": True},
        {"valves": [1, 2]},
    ],
)
def test_what_is_no_class_is_left_out_and_named(member, caplog):
    reading = TagMap(PLANT).read("NIR", T0, {"PET": 3, "UNKNOWN": 1, "airbar": 8} | member)

    assert reading.value == {"bottles": 0.75, "cans+rest": 0.25}
    assert caplog.messages == [
        f"tag 'NIR': {next(iter(member))!r} is not listed, and is left out, since it is not a class"
    ]


def test_without_a_map_only_the_word_other_is_other():
    tags = TagMap(PLANT)
    with_other = TagMap(parse_plant(f"{TEXT}\n[materials.other]"))
    sample = {"bottles": 9, "Other": 1, "cans": 0}

    assert tags.read("feed/audit", T0, sample).value == {"bottles": 9, OTHER: 1, "cans": 0}
    assert with_other.read("feed/audit", T0, sample).value == {"bottles": 9, "other": 1, "cans": 0}
    assert "'cens'; did you mean 'cans'" in tags.read("feed/audit", T0, {"rest+cens": 1}).detail
    assert tags.read("NIR", T0, {"total": 5}).cause == "wrong type"


def test_a_feed_audit_comes_by_mqtt_in_a_table_and_in_a_recording(tmp_path):
    message = json.dumps({"ts": T0, "PET": 0, "Waste": 4000, "Fines": 1000, "total": 5000})
    table, recording = tmp_path / "lab.csv", tmp_path / "lab.jsonl"
    table.write_text(
        "time,lab/PET,lab/Waste,lab/Fines,lab/cans,lab/sorted by\n"
        "2026-03-02T06:00:00Z,0,4000,1000,,Ann\n"
    )
    write_recording(recording, PLANT.name, [AUDIT])

    assert Decoder(PLANT).decode("lab", message.encode(), T0) == [AUDIT]
    assert list(read_recording(table, PLANT)) == [AUDIT]
    assert list(read_recording(recording, PLANT)) == [AUDIT]


def test_the_inbox_and_the_intake_check_each_material_of_a_class():
    wrong = AUDIT._replace(ts=T0 + 1, value={"cens+rest": 1.0})
    intake = Intake(PLANT)

    assert entry_problem(AUDIT, PLANT) is None
    assert entry_problem(wrong, PLANT) == "unknown material 'cens'; did you mean 'cans'?"
    assert [intake.usable(AUDIT), intake.usable(wrong)] == [AUDIT, None]


def test_classes_have_labels():
    labels = [PLANT.material_label(key) for key in AUDIT.value]

    assert labels == ["Bottles", "Drink cans + Rest", "Other materials"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('materials = { X = ["rest", "cens"] }', r"A.materials.X: .*'cens'; did you mean 'cans'"),
        ("materials = { X = [] }", "A.materials.X: the list is empty"),
        ('materials = { X = ["rest", "rest"] }', "lists 'rest' twice"),
        ("materials = { X = 3 }", "A.materials.X: must be text in quotes or a list, not 3"),
        ('materials = { X = "rest" }\nignore = ["X"]', "is under ignore too"),
        ('basis = "aera"', "A.basis: .* did you mean 'area'"),
        ('basis = "area"', "A.basis: must be 'count', as 'NIR' has for rougher"),
    ],
)
def test_a_mistake_in_the_classes_is_named(keys, words):
    with pytest.raises(InputError, match=rf"line \d+: tags\..*{words}"):
        parse_plant(f'{TEXT}\n[tags.A]\nto = "rougher/composition"\n{keys}')


def test_the_emulator_audits_the_feed_and_counts_items_where_the_tag_does():
    sensors = '[sensors]\nanalysers = ["rougher"]\naudits = ["feed"]\n'
    sensors += "audit_every_min = 4\naudit_delay_min = 0\naudit_kg = 10000"
    masses = ["materials.bottles.item_mass_kg=0.01", "materials.rest.item_mass_kg=0.04"]
    plant = parse_plant(f"{TEXT}\n{sensors}", changes=masses)
    share = plant.feed.composition["bottles"]

    last = {r.signal: r for r in emulate(plant, 0.06, seed=1, start=T0)}

    # A kilogram of bottles has four times as many items.
    assert last["composition"].value["bottles"] == pytest.approx(4 * share / (1 + 3 * share), 1e-3)
    assert (last["audit"].source, last["audit"].value["cans"]) == ("feed", 0)
    assert last["audit"].value["bottles"] == pytest.approx(10_000 * share, rel=0.05)
