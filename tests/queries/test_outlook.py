from pytest import approx

from twin.queries.outlook import shift_outlook


def test_what_came_since_the_forecast_is_not_counted_twice(figures_of):
    """The line takes 6 t/h. The forecast was made at minute 30, and it is now minute 60."""
    shift, since = figures_of(0, 60), figures_of(30, 60)
    made, new = (figures.products["bottles"].bales for figures in (shift, since))
    ahead = {"bales": [0, 10, 12], "miss_grade_chance": None, "full_in_s": 600}
    products = {"bottles": ahead, "removed": ahead}
    forecast = {"ts": 1000, "until": 9000, "feed_t": [4, 5, 6], "products": products}

    outlook = shift_outlook(forecast, shift, since)

    assert new > 0
    assert outlook.feed_kg == approx((7000, 8000, 9000))
    assert outlook.products == {"bottles": ((made, made - new + 10, made - new + 12), 0, 1600)}
