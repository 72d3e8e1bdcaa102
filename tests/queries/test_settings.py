import pytest

from twin.model.plantfile import load_plant, with_changes
from twin.queries.settings import describe_setting, find_setting, settings_of

PLANT = load_plant("single-stream")


@pytest.mark.parametrize(
    ("key", "value", "described"),
    [
        ("units.paper_cabin.pickers", 3, "Paper cabin: 3 pickers"),
        ("units.paper_cabin.pickers", 1, "Paper cabin: 1 picker"),
        ("units.paper_cabin.speed_m_s", 0.4, "Paper cabin: belt speed 0.4 m/s"),
        ("feed.rate_tph", 20.0, "Feed rate 20 t/h"),
        ("units.paper_cabin.failure", None, "without units.paper_cabin.failure"),
        ("products.pet.bale_kg", 500, "products.pet.bale_kg = 500"),
    ],
)
def test_a_change_is_described_in_the_terms_of_the_plant(key, value, described):
    assert describe_setting(PLANT, key, value) == described


def test_controls_come_first_and_each_setting_can_be_set_by_its_key():
    for source, settings in settings_of(PLANT).items():
        controls = PLANT.units[source].controls() if source in PLANT.units else []
        assert [(s.control, s.value) for s in settings[: len(controls)]] == controls
        changed = with_changes(PLANT, {setting.key: setting.value for setting in settings})
        assert [find_setting(changed, s.key).value for s in settings] == pytest.approx(
            [setting.value for setting in settings]
        )
