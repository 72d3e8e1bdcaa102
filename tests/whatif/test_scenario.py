import pytest

from tests.whatif.shifts import PLANT_TEXT
from twin.core.errors import InputError
from twin.model.plantfile import bundled, load_plant
from twin.stores.folder import DataFolder
from twin.whatif.change import change_of, check_settings
from twin.whatif.saved import rename, save_scenario, saved_scenarios, titled
from twin.whatif.scenario import Scenario, load_scenario


@pytest.mark.parametrize("name", ["best-feed-rate", "clean-in-the-break", "extra-picker"])
def test_each_example_fits_a_shift_of_the_demonstration_plant(name):
    plant, scenario = load_plant("single-stream"), load_scenario(name)
    start = plant.calendar.first_start(plant.zone)
    check_settings(scenario, plant)
    change = change_of(scenario, plant, start, start + 8 * 3600, [])

    assert name in bundled("whatif")
    assert scenario.sweep or change.actions or change.plant != plant


def test_a_saved_scenario_comes_back_with_its_plant(tmp_path):
    (tmp_path / "other.toml").write_text(PLANT_TEXT)
    scenario = Scenario(
        title="../Night: 18 t/h?",
        plant=str(tmp_path / "other.toml"),
        settings={"feed.rate_tph": 18, "units.belt.clog": None, "units.x.to": {"a": "b"}},
        actions=[{"kind": "hold", "at": "10:00"}, {"kind": "set", "settings": {"a.b": 1}}],
        remove_stops=[{"unit": "belt"}],
        search={"crew.size": (1, 3)},
    )
    with DataFolder.locked(tmp_path / "data") as folder:
        save_scenario(folder, scenario)
        (tmp_path / "other.toml").unlink()
        loaded = load_scenario(saved_scenarios(folder)["night-18-t-h"])

    assert load_plant(loaded.plant).name == "yard"
    assert loaded.changed(plant=None) == scenario.changed(plant=None)


def test_a_saved_scenario_replaces_only_the_one_that_was_asked_about(tmp_path):
    with DataFolder.locked(tmp_path / "data") as folder:
        titles = "Feed +10 %", "Feed -10 %", "Aux"
        names = [save_scenario(folder, Scenario(title=title)).stem for title in titles]
        first, again = titled(folder, titles[0]), Scenario(title="feed  +10 %", settings={"a": 1})
        with pytest.raises(InputError, match="name of another"):
            save_scenario(folder, again)
        assert save_scenario(folder, again, replaces=first) == first.path
        with pytest.raises(InputError, match="name of another"):  # It is no longer that one.
            save_scenario(folder, again, replaces=first)

    assert names == ["feed-10", "feed-10-2", "aux-2"]  # Windows has a device "aux".


def test_renaming_keeps_all_else_of_a_file_that_was_written_by_hand(tmp_path):
    with DataFolder.locked(tmp_path / "data") as folder:
        (folder.path / "whatif").mkdir()
        (path := folder.path / "whatif" / "mine.toml").write_text("[settings] # Why\ncrew.size = 2")
        rename(folder, titled(folder, "mine"), "Two fitters")

    assert load_scenario(path) == Scenario(title="Two fitters", settings={"crew.size": 2})
    assert "# Why" in path.read_text()


def test_keys_may_be_quoted_or_not_and_the_file_may_come_from_notepad(tmp_path):
    text = "plant = 'new\\b.toml'\r\n[settings]\r\nfeed.rate_tph = 18\r\n'crew.size' = 2\r\n"
    (tmp_path / "s.toml").write_bytes(text.encode("utf-16"))
    scenario = load_scenario(tmp_path / "s.toml")

    assert scenario.settings == {"feed.rate_tph": 18, "crew.size": 2}
    assert scenario.plant == str(tmp_path / "new" / "b.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "newer"),
        ("", "is empty"),
        ("[setings]\na = 1", "line 1.*did you mean 'settings'"),
        ('[[actions]]\nkind = "claen"', "line 2.*did you mean 'clean'"),
        ('[[actions]]\nkind = "hold"\nat = "ten"', "line 3.*time of day"),
        ("[search]\nfeed.rate_tph = [20, 10]", "lower bound first"),
        ("[sweep]\na = [1, 2]\nb = [1, 2]\nc = [1, 2]", "at most 2"),
    ],
)
def test_mistakes_name_their_line(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "s.toml")
