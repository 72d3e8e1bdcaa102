from pytest import approx

from twin.core.stop import Stop
from twin.model.plantfile import load_plant
from twin.stores.sqlite import SqliteStore
from twin.whatif.stops import recorded_stops


def test_a_stop_across_the_meal_break_is_one_stop_with_the_feed_that_both_parts_lost(tmp_path):
    plant = load_plant("single-stream")
    start, unit = plant.calendar.first_start(plant.zone), plant.feed.to
    parts = [(230, 240, 1000.0), (260, 265, 500.0)]  # The break is from minute 240 to 260.
    with SqliteStore(tmp_path / "series.sqlite") as series:
        series.write(
            Stop(unit, "failure", start + 60 * first, start + 60 * last, True, lost_kg).point()
            for first, last, lost_kg in parts
        )

        [stop] = recorded_stops(plant, series, start, start + 8 * 3600)

    assert (stop.seconds, stop.lost_kg) == approx((35 * 60, 1500))
