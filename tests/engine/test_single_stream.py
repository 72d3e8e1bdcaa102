"""The demonstration plant is believable, and suffers when it is pushed."""

import pytest

from twin.engine.simulation import Simulation
from twin.model.plantfile import load_plant


def five_days(**changes):
    run = Simulation(load_plant("single-stream", changes), seed=1, step_s=5)
    run.run(5 * 86_400)
    return run.results(), run.drain()[0]


@pytest.fixture(scope="module")
def usual():
    return five_days()


def test_it_has_what_a_real_plant_has():
    plant = load_plant("single-stream")
    assert len(plant.units) >= 25
    assert {unit.kind for unit in plant.units.values()} >= {
        "trommel",
        "ballistic",
        "optical",
        "manual",
    }
    assert plant.routes.returns and plant.interlock
    assert sum(product.bale_kg is not None for product in plant.products.values()) >= 6


def test_its_figures_are_those_of_a_real_plant(usual):
    results, bales = usual
    assert sum(0.85 <= bale.purity <= 0.98 for bale in bales) > 0.9 * len(bales)
    assert all(0.6 < p["recovery"] < 0.95 for p in results["products"].values() if p["bales"])
    assert 0.85 < results["line_availability"] < 0.92


def test_more_feed_gives_lower_purity_lower_recovery_and_more_clogs(usual):
    before, after = usual[0], five_days(**{"feed.rate_tph": 26})[0]
    for name, product in before["products"].items():
        if product["bales"]:
            assert after["products"][name]["purity"] < product["purity"], name
            assert after["products"][name]["recovery"] < product["recovery"], name
    clogs = [sum(unit["clogs"] for unit in run["units"].values()) for run in (before, after)]
    assert clogs[1] > 1.3 * clogs[0]
