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
        ("units.paper_cabin.failure", None, "Paper cabin: no failure"),
        ("products.pet.bale_kg", 500, "PET: mass of a bale 500 kg"),
        ("products.pet.grades[1].min_purity", 0.9, "PET: grades 1 minimum purity 90 %"),
        ("economics.gate_fee_per_t", 40, "Economics: gate fee 40 USD/t"),
        ("feed.composition", {"pet": 0.25}, "Feed: share of PET 25 %"),
        ("feed.spare_t_per_day", 50, "Feed: spare waste 50 t/day"),
        ("units.trommel.length_m", "10 ft", "Glass trommel: length 3.048 m"),
        ("units.trommel.to.unders", "paper_cabin", "Glass trommel: route unders Paper cabin"),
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
