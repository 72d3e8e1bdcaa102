"""Which controls advice may change, and how far."""

from tests.advice.yard import yard
from twin.advice.controls import adjustables
from twin.model.plantfile import parse_plant


def controls(settings=None, off=()):
    """At 4 t/h, with waste for 5."""
    found = adjustables(parse_plant(yard(settings)), {"feed": 4.0}, {"feed": 5.0}, frozenset(off))
    return {each.key: each.control for each in found}


def test_a_unit_that_is_bypassed_or_on_standby_has_no_control():
    gate = {"kind": "gate", "to": {"past": "bottles", "sort": "cabin"}}
    on_standby = {"units.flap": gate, "units.sorter.to.primary": "flap"}

    assert "units.cabin.pickers" in controls()
    assert list(controls(off=["cabin"])) == list(controls(on_standby)) == ["feed.rate_tph"]


def test_the_plant_file_s_bounds_allow_no_more_feed_than_there_is_waste():
    rate = controls({"advice.bounds": {"feed.rate_tph": [3, 8]}})["feed.rate_tph"]

    assert (rate.low, rate.high) == (3, 5)
