"""Plant files as people write, save and change them, and what they are told of their mistakes."""

import codecs
import re
import tomllib

import pytest
import tomlkit

from tests.lines import TWO_SORTERS, belt, line_of, splitter
from twin.core.errors import InputError
from twin.model.plantfile import (
    bundled,
    changed_text,
    load_plant,
    parse_plant,
    plant_from,
    plant_tables,
    with_changes,
)
from twin.model.tomlfile import join_key, split_key


def problems(*edits):
    text = TWO_SORTERS
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    with pytest.raises(InputError) as caught:
        parse_plant(text, "p.toml")
    return caught.value.problems


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("capacity_tph", "capacity_th", "line 17: units.rougher.capacity_th: .*'capacity_tph'"),
        ("rate_tph", "rate_th", "line 10: feed.rate_th: unknown key .*'rate_tph'"),
        ("mtbf_min", "mtbf", "line 19: units.rougher.failure.mtbf: .*'mtbf_min'"),
        ('"cleaner"', '"claener"', "line 15: units.rougher.to.primary: .*'cleaner'"),
        ('to = "rougher"', 'to = "ruffer"', "line 9: feed.to: unknown unit .*'rougher'"),
        ("primary", "primry", "line 15: units.rougher.to.primry: unknown port .*'primary'"),
        ('primary = "cleaner", ', "", "line 15: units.rougher.to: no destination for primary"),
        ('"splitter"', '"spliter"', "line 14: units.rougher.kind: .*'splitter'"),
        ('kind = "splitter"\n', "", "line 13: units.rougher.kind: is missing"),
        ("bottles = 0.90", "botles = 0.90", "line 16: units.rougher.split.botles: .*'bottles'"),
        ("bottles = 0.4", "botles = 0.4", "line 11: feed.composition.botles: .*'bottles'"),
        ('["bottles"]', '["pet"]', "line 32: .*targets: 'pet' is not in this plant"),
        ('["bottles"]', '"bottles"', "line 32: .*targets: must be a list"),
        ("0.90", "90", "line 16: units.rougher.split.bottles: must be at most 1, not 90"),
        ("= 6.0", "= nan", "line 10: feed.rate_tph: must be a finite number"),
        ("= 9.0", "= inf", "line 17: units.rougher.capacity_tph: must be a finite number"),
        ("= 9.0", "= 1e-300", "line 17: .*must be at least 1e-12"),
        ("= 300", "= -1", "line 18: units.rougher.buffer_kg: must be at least 0, not -1"),
        ("= 300", "= true", "line 18: .*must be a number, not true"),
        ("= 6.0", '= "6"', "line 10: .*must be a number, not '6'"),
        ("= 6.0", "= 6,5", "line 10.*use a decimal point"),
        ("= 6.0", "=\u00a06.0", "line 10.*special space character"),
        ("= 6.0", "= 1e6", "line 33: .*bale_kg: too small"),
        ("rest = 0.6", "rest = 0.5", "line 11: feed.composition: the shares sum to 0.9"),
        ('to = "rougher"\ntransit', "to = 5\ntransit", "line 28: .*text in quotes or a table"),
        ("Berlin", "Berln", "line 3: timezone: .*'Europe/Berlin'"),
        ("format = 1", "format = 2\nnews = 1", "format: 2 is newer"),
        ('"two-sorters"', '"a/b"', "line 2: name: is part of MQTT topics"),
        ('"two-sorters"', "\u201ctwo\u201d", "line 2.*use straight quotes"),
        ("[materials.rest]", '[materials.rest]\nlike = "pett"', "line 7: .*like: .*'pet'"),
        ("= 350", '= 350\nbaler = "press"', "line 34: .*unknown baler 'press'"),
        ("= 350", "= 350\nbunker_kg = 100", "line 31: .*must hold one bale"),
        ("[products.residue]", "[products.residue]\n[products.cleaner]", "taken by units.cleaner"),
        (
            'primary = "cleaner"',
            'primary = "residue"',
            "line 21: .*unreachable.*nor to return_belt",
        ),
    ],
)
def test_one_mistake_gives_one_message_with_its_place_and_the_nearest_name(old, new, said):
    (problem,) = problems((old, new))
    assert re.search(said, problem), problem


def test_all_mistakes_come_at_once_in_the_order_of_the_file():
    said = problems(
        ("= 6.0", "= -6"),
        ("buffer_kg", "bufer_kg"),
        ("rest = 0.10", "rest = 1"),
        ("rest = 0.20", "rest = 0"),
        ('["bottles"]', '["botles"]'),
        (
            "[products.residue]",
            '[products.residue]\n[units.idle]\nkind = "conveyor"\nto = "resdue"',
        ),
    )
    assert [int(re.search(r"line (\d+)", one)[1]) for one in said] == [10, 13, 18, 32, 36, 38]
    assert "a loop traps 'rest'" in said[1]


def test_a_misspelt_split_is_not_also_called_a_trap():
    (problem,) = problems(
        ("rest = 0.10", "rest = 1"), ("split = { bottles = 0.95", "splt = { a = 1")
    )
    assert "did you mean 'split'" in problem


def test_a_material_needs_only_the_properties_that_are_used():
    drum = {"kind": "trommel", "aperture_mm": 80, "length_m": 5, "diameter_m": 2}
    units = {"drum": drum | {"to": {"under": "x", "over": "y"}}}
    sized = {"x0_mm": 50, "n": 2, "bulk_density_kg_m3": 100}
    assert line_of(units, materials={"a": sized, "b": {"like": "pet"}}).grid.shape[0] > 1
    with pytest.raises(
        InputError, match=r"materials\.b: lacks n, bulk_density_kg_m3, needed by drum"
    ):
        line_of(units, materials={"a": sized, "b": {"x0_mm": 50}})


def test_plants_past_the_limits_are_refused():
    with pytest.raises(InputError, match="at most 500"):
        line_of({f"u{n}": belt(f"u{n + 1}") for n in range(501)})
    with pytest.raises(InputError, match="51 loops"):
        line_of({f"u{n}": splitter(f"u{n}", f"u{n + 1}", {"a": 0.5}) for n in range(51)})


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16"), (b"", "utf-16-be"), (b"", "cp1252")],
)
def test_files_from_windows_editors(tmp_path, mark, encoding):
    text = 'title = "Tri à Genève €"\n' + TWO_SORTERS
    (tmp_path / "p.toml").write_bytes(mark + text.replace("\n", "\r\n").encode(encoding))
    assert load_plant(tmp_path / "p.toml") == parse_plant(text)


def test_what_is_not_a_plant_file(tmp_path):
    for name, said in [
        (tmp_path, str(tmp_path)),
        ("a.toml", "no such"),
        ("single", "single-stream"),
    ]:
        with pytest.raises(InputError, match=re.escape(said)):
            load_plant(name)


@pytest.mark.parametrize("name", bundled())
def test_a_plant_gives_back_its_own_tables(name):
    plant = load_plant(name)
    assert plant_from(plant_tables(plant)) == plant


def test_changes_reach_nested_keys_and_keep_comments():
    changes = ["units.rougher.failure.mttr_min=2", "units.rougher.buffer_kg=none", "title=New line"]
    changes.append("feed.composition.bottles=0.7")
    plant = with_changes(parse_plant(TWO_SORTERS), changes)
    assert (plant.units["rougher"].failure.mttr_min, plant.units["rougher"].buffer_kg) == (2, 0)
    assert plant.feed.composition == pytest.approx({"bottles": 0.7, "rest": 0.3})
    text = changed_text("# Ours.\n" + TWO_SORTERS, changes)
    assert "# Ours." in text
    assert parse_plant(text) == plant
    assert tomllib.loads(text)["title"] == "New line"


IN_PIECES = """# Ours.
[feed.composition]
bottles = 0.4
rest = 0.6

[units.cleaner.split]
bottles = 0.95
rest = 0.20
"""


@pytest.mark.parametrize(
    "changes",
    [
        ["feed.truckloads.mix_cv.bottles=0.2", "feed.truckloads.mix_cv.rest=0.1"],
        ["units.cleaner.failure.mtbf_min=90", "units.cleaner.failure.mttr_min=5"],
        ["feed.composition.bottles=0.7", "units.cleaner.split.rest=0.1", "live.publish=true"],
    ],
)
def test_changes_reach_tables_that_stand_in_pieces(changes):
    text = re.sub(r"(?m)^(composition = |split = \{ bottles = 0.95).*", "", TWO_SORTERS) + IN_PIECES
    changed = changed_text(text, iter(changes))
    assert parse_plant(changed) == with_changes(parse_plant(text), changes) != parse_plant(text)
    assert "# Ours." in changed


def test_a_change_that_cannot_be_edited_in_is_still_made():
    text = "[a.b]\nc.d = 1\n[other]\n[a.b.e]\nf = 2\n[a.g]\n"
    changed = tomllib.loads(changed_text(text, ["a.b.c.new.key=3"]))
    assert changed["a"] == {"b": {"c": {"d": 1, "new": {"key": 3}}, "e": {"f": 2}}, "g": {}}


def test_a_material_can_be_made_like_another():
    plant = with_changes(load_plant("bottle-plant"), {"materials.pp.like": "hdpe"})
    assert plant.materials["pp"].x0_mm == plant.materials["hdpe"].x0_mm


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("units.ruffer.buffer_kg=1", "did you mean 'rougher'"),
        ("units.rougher.bufer_kg=1", "did you mean 'buffer_kg'"),
        ("feed.rate_tph", "write KEY=VALUE"),
        ("feed.rate_tph.x=1", "feed.rate_tph has no 'x'"),
        ("feed.composition.bottles=2", "at most 1"),
    ],
)
def test_bad_changes(change, said):
    with pytest.raises(InputError, match=said):
        parse_plant(TWO_SORTERS, changes=[change])


def test_an_accent_is_the_same_however_it_is_encoded(tmp_path):
    text = TWO_SORTERS.replace("two-sorters", "Gene\u0300ve")
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    assert load_plant(tmp_path / "p.toml").name == "Gen\u00e8ve"


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("bottles = 0.4, rest = 0.6", "bottles = 40, rest = 60", "write 12 % as 0.12"),
        ("rest = 0.6", "rest = 0.5, aluminium = 0.1", "did you mean 'non_ferrous'"),
        ("[products.residue]", "[products.residue]\n[feed]", "move these keys into the table"),
    ],
)
def test_a_newcomers_slip_gets_one_hint(old, new, said):
    (problem,) = problems((old, new))
    assert said in problem


def test_a_list_item_is_set_as_an_error_names_it():
    plant = load_plant("single-stream", ["calendar.pauses[2].minutes=7"])
    assert [pause.minutes for pause in plant.calendar.pauses] == [20, 7]


@pytest.mark.parametrize("name", ["a.b", "belt[1]", 'screen 2"', '2.5" screen', "pickers'", "'a'"])
def test_a_dotted_key_gives_back_any_id(name):
    assert split_key(join_key(("units", name, "rpm"))) == ("units", name, "rpm")


def test_a_shift_that_removes_a_key_can_be_written_as_toml():
    settings = {"units.rougher.capacity_tph": "none", "feed.rate_tph": 3}
    shift = {"name": "Day", "start": "06:00", "end": "14:00", "settings": settings}
    text = changed_text(TWO_SORTERS, {"calendar.shifts": [shift]})
    plant = parse_plant(text)

    assert parse_plant(tomlkit.dumps(plant_tables(plant))) == plant
    (changed,) = parse_plant(changed_text(text, {"feed.rate_tph": 4})).calendar.shifts
    assert changed.settings == {"units.rougher.capacity_tph": None}
