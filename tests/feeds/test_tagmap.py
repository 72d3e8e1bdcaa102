import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.wire import T0, plant_with
from twin.core.readings import SIGNALS, Reading, Rejected
from twin.feeds.tagmap import TagMap


def read(to, keys, raw):
    return TagMap(plant_with(f'[tags.A]\nto = "{to}"\n{keys}')).read("A", T0, raw)


@pytest.mark.parametrize(
    ("to", "keys", "raw", "value"),
    [
        ("feed/rate_tph", 'unit = "kg/s"', 2, 7.2),
        # NIST SP 811: a short ton is 907.1847 kg, a long ton 1016.047 kg, a pound 0.4535924 kg.
        ("feed/rate_tph", 'unit = "short_ton/h"', 10, 9.071847),
        ("feed/total_t", 'unit = "long_ton"', 1, 1.016047),
        ("bottle_bales/bale_kg", 'unit = "lb"', 1000, 453.5924),
        ("feed/rate_tph", "scale = 1.25\noffset = -5", 12, 10.0),  # 4 to 20 mA is 0 to 20 t/h.
        ("feed/rate_tph", "", " 7,5 ", 7.5),
        ("feed/rate_tph", "", -0.05, 0.0),
        ("feed/total_t", "wraps_at = 65536", -32768, 32768.0),
        ("rougher/level_pct", 'unit = "share"', 1.01, 100.0),
        ("rougher/running", "", "OFF", False),
        ("rougher/running", "", 1.0, True),
        ("rougher/running", "invert = true", True, False),
        ("rougher/running", 'states = { 2 = "starved", 4 = "down" }', "2.0", True),
        ("rougher/state", 'states = { 4 = "clogged" }', 4, "clogged"),
        ("rougher/state", "", {"Name": "Down", "Value": 3}, "down"),
        (
            "feed/composition",
            'materials = { PET = "bottles", HDPE = "bottles" }',
            {"pet": 30, "HDPE": 10, "Rest": 60},
            {"bottles": 0.4, "rest": 0.6},
        ),
        ("bottle_bales/audit", 'unit = "g"', {"bottles": 9500}, {"bottles": 9.5}),
    ],
)
def test_values_arrive_in_the_twins_own_units(to, keys, raw, value):
    reading = read(to, keys, raw)

    assert f"{reading.source}/{reading.signal}" == to
    assert reading.value == pytest.approx(value)


@pytest.mark.parametrize(
    ("to", "keys", "raw", "cause"),
    [
        ("feed/rate_tph", "", 6000, "out of range"),
        ("feed/rate_tph", "", -3, "out of range"),
        ("feed/rate_tph", 'unit = "kg/h"\nmax = 8000', 8001, "out of range"),
        ("feed/rate_tph", "", math.nan, "not a number"),
        ("feed/rate_tph", "", True, "not a number"),
        ("feed/rate_tph", "", "1,234", "not a number"),
        ("feed/rate_tph", "", 10**400, "not a number"),
        ("rougher/running", "", 7, "unknown state"),
        ("feed/composition", "", {"glass": 1}, "unknown material"),
        ("feed/composition", "", {"rest": -1}, "out of range"),
        ("bottle_bales/audit", "", 5, "wrong type"),
    ],
)
def test_impossible_values_are_refused_by_name(to, keys, raw, cause):
    refusal = read(to, keys, raw)

    assert refusal.cause == cause
    assert refusal.detail.startswith("A: ")


@pytest.mark.parametrize("raw", ["Bad Input", None, {"Name": "Shutdown", "Value": 254}])
def test_a_historians_word_for_no_value_ends_the_value(raw):
    assert read("feed/rate_tph", "stale_after_s = 20", raw) == Reading(
        T0, "feed", "rate_tph", None, hold_s=20
    )


def test_standard_names_need_no_tag_and_a_wrong_one_gets_the_nearest():
    tags = TagMap(plant_with())

    assert tags.route("plant/two-stage/feed/rate_tph")
    assert tags.route("Feed / Rate_tph")
    assert not tags.route("plant/other/feed/rate_tph")
    assert "did you mean 'rougher'" in tags.read("ruogher/running", T0, 1).detail


TAGS = TagMap(plant_with())
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["rest", "Name", "x"]), inner),
    max_leaves=4,
)


@given(ANYTHING)
def test_any_value_gives_a_finite_reading_or_a_refusal(raw):
    for signal, kinds in SIGNALS.items():
        source = "bottle_bales" if "product" in kinds else "rougher"
        item = TAGS.read(f"{source}/{signal}", T0, raw)
        if not isinstance(item, Rejected):
            numbers = item.value.values() if isinstance(item.value, dict) else [item.value]
            assert all(0 <= number < math.inf for number in numbers if isinstance(number, float))
