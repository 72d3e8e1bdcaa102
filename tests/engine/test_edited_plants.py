"""Snapshots that go on in a plant which has been edited since."""

import pytest

from tests.lines import TWO_SORTERS, belt, same
from twin.core.errors import InputError
from twin.engine.simulation import Simulation
from twin.model.plantfile import parse_plant, with_changes

DRUM = {"kind": "trommel", "aperture_mm": 90, "length_m": 5, "diameter_m": 2}
LIKE = {"materials.bottles.like": "pet", "materials.rest.like": "rejects"}
EDITS = {
    "a setting": {"units.cleaner.split.rest": 0.1},
    "a longer belt": {"units.return_belt.transit_s": 97},
    "no belt": {"units.return_belt.transit_s": 0},
    "a new belt": {"units.cleaner.transit_s": 5},
    "a unit less": {"units.return_belt": None, "units.cleaner.to.secondary": "rougher"},
    "a unit more": {"units.infeed": belt("rougher", transit_s=9), "feed.to": "infeed"},
    "a product more": {
        "products.spare": {},
        "units.cleaner.to.secondary": "spare",
        "units.return_belt": None,
    },
    "a material more": {"feed.composition.glass": 0.1},
    "a first screen": {
        "units.cleaner": DRUM | {"to": {"under": "return_belt", "over": "bottle_bales"}}
    },
    "a baler": {"balers.press": {"bale_s": 20}, "products.bottle_bales.baler": "press"},
    "smaller bales": {"products.bottle_bales.bale_kg": 40, "products.bottle_bales.bunker_kg": 50},
}


def started(**changes):
    run = Simulation(parse_plant(TWO_SORTERS, changes=LIKE | changes), seed=3)
    run.run(1000)
    return run


def held_t(run):
    results = run.results()
    return results["in_process_t"] + sum(p["mass_t"] for p in results["products"].values())


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_and_its_undoing_lose_no_mass_and_the_line_runs_on(edit):
    run = started()
    run.stop("cleaner", 60)
    run.run(30)
    original = run.plant
    plants = [with_changes(original, EDITS[edit]), original]
    for plant in plants[:1] if edit in ("a product more", "a material more") else plants:
        before = run.results()
        run = run.fork(plant)
        assert held_t(run) == pytest.approx(before["feed_t"], rel=1e-12)
        run.run(900)
        after = run.results()
        assert held_t(run) == pytest.approx(after["feed_t"], rel=1e-12)
        assert (
            after["products"]["bottle_bales"]["bales"] > before["products"]["bottle_bales"]["bales"]
        )


def test_a_fork_shares_nothing_with_its_parent():
    run = started()
    before, fork = run.snapshot(), run.fork()
    fork.stop("rougher", 10)
    fork.supply.adjust(rate_tph=1)
    fork.run(2000)
    assert same(run.snapshot(), before)


def test_an_edited_mean_time_between_stops_counts_from_the_edit():
    run = started(**{"units.rougher.failure.mtbf_min": 1e9})
    frail = run.fork(with_changes(run.plant, {"units.rougher.failure.mtbf_min": 5}))
    frail.run(7200)
    assert frail.results()["units"]["rougher"]["failures"] > 2


def test_a_unit_keeps_its_drift_when_the_file_s_offsets_change():
    run = started()
    run.line.set_drift("cleaner", run.plant.grid.vector({"rest": 0.5}))
    fork = run.fork(with_changes(run.plant, {"units.cleaner.log_odds.rest": 1.0}))
    assert fork.line.drift("cleaner") == pytest.approx([0, 0.5])


def test_runs_that_differ_in_one_setting_meet_the_same_stops():
    runs = [started(), started(**{"units.cleaner.split.rest": 0.1})]
    for run in runs:
        run.run(8 * 3600)
    assert runs[0].drain()[1] == runs[1].drain()[1] != []


def test_a_snapshot_that_lacks_a_key_is_refused():
    run = started()
    snapshot = run.snapshot()
    del snapshot["maintenance"]["records"]["rougher"]["draws"]
    with pytest.raises(InputError, match=r"maintenance\.records\.rougher\.draws is missing"):
        Simulation.resume(run.plant, snapshot)
