"""Buffers, interlocks, the crew and the laws of stopping."""

import math

import numpy as np
import pytest

from tests.lines import TWO_SORTERS, belt, line_of, same, splitter
from twin.engine.simulation import Simulation
from twin.model.plantfile import parse_plant
from twin.model.stops import Failure


def states(run):
    return [run.line.state(name).value for name in run.plant.units]


def chain(**tables):
    units = {"u1": "u2", "u2": "u3", "u3": "out"}
    keys = {"transit_s": 10, "buffer_kg": 20, "capacity_tph": 7.2}
    run = Simulation(line_of({name: belt(to, **keys) for name, to in units.items()}, **tables))
    run.run(100)
    return run


@pytest.mark.parametrize("buffer_kg", [0, 300])
def test_two_unreliable_machines_match_the_closed_form(buffer_kg):
    """The continuous line of Gershwin and Schick (1980), for identical machines.

    Failing at the rate p while they work, repaired at r, with a buffer of T seconds of work, they
    make ``e * (1 - 2p / ((r + p) r T + 2 (r + 2p)))``, where ``e = r / (r + p)``.
    """
    p, r = 1 / 300, 1 / 150
    expected = r / (r + p) * (1 - 2 * p / ((r + p) * r * buffer_kg + 2 * (r + 2 * p)))
    machine = {"capacity_tph": 3.6, "failure": {"mtbf_min": 5, "mttr_min": 2.5}}
    units = {"u1": belt("u2", **machine), "u2": belt("out", buffer_kg=buffer_kg, **machine)}
    run = Simulation(line_of(units, rate_tph=10), seed=1)
    run.run(1e6)
    # 3,500 stops leave a standard error of 0.006, and the buffer is worth 0.083.
    assert run.results()["products"]["out"]["mass_t"] / 1000 == pytest.approx(expected, abs=0.015)


def test_a_belt_delays_its_load_and_freezes_it_while_stopped():
    run = Simulation(line_of({"belt": belt("out", transit_s=40)}))
    run.run(41)  # The first step only feeds.
    assert run.baling.bunker_kg("out") == 0
    run.run(9)
    assert run.baling.bunker_kg("out") == pytest.approx(9)
    run.stop("belt", 100)
    run.run(100)
    assert run.baling.bunker_kg("out") == pytest.approx(9)
    run.run(50)  # Feed that was refused is not caught up.
    assert run.baling.bunker_kg("out") == pytest.approx(59)
    assert run.results()["line_availability"] == 0.5


def test_a_stop_blocks_upstream_when_the_buffer_is_full_and_starves_downstream():
    run = chain()
    run.stop("u2", 300)
    run.run(5)
    assert states(run) == ["running", "down", "running"]
    run.run(60)
    assert states(run) == ["blocked", "down", "starved"]
    assert run.line.waiting("u2")[:-1].sum() == pytest.approx(20)


def test_one_blocked_port_stops_the_whole_unit():
    run = Simulation(line_of({"unit": splitter("belt", "rest", {"a": 0.1}), "belt": belt("out")}))
    run.run(10)
    run.stop("belt", 100)
    before_kg = run.baling.bunker_kg("rest")
    run.run(50)
    assert (states(run), run.baling.bunker_kg("rest")) == (["blocked", "down"], before_kg)


def test_a_full_loop_admits_what_returns_and_makes_fresh_feed_wait():
    changes = {"feed.rate_tph": 30, "units.rougher.failure": None}
    run = Simulation(parse_plant(TWO_SORTERS, changes=changes))
    run.run(3600)
    run.stop("rougher", 600)
    run.run(60)
    assert run.line.waiting("rougher")[:-1].sum() > 300
    run.run(3600)
    before_t = run.results()["feed_t"]
    run.run(3600)
    passes = 0.4 / (1 - 0.9 * 0.05) + 0.6 / (1 - 0.1 * 0.8)
    assert run.results()["feed_t"] - before_t == pytest.approx(9 / passes, rel=1e-6)


def test_an_interlock_trips_upstream_at_once_and_restarts_from_downstream():
    run = chain(interlock={"restart_s": 5})
    fed_t = run.results()["feed_t"]
    run.stop("u3", 60)
    seen = []
    for _ in range(80):
        run.run(1)
        seen.append([*states(run), "running" if run.results()["feed_t"] > fed_t else "stopped"])
    assert seen[0] == ["blocked", "blocked", "down", "stopped"]
    assert [column.index("running") for column in zip(*seen, strict=True)] == [70, 65, 60, 70]


def test_units_outside_the_interlock_run_on():
    run = chain(interlock={"units": ["u2", "u3"]})
    run.stop("u3", 60)
    run.run(2)
    assert states(run) == ["running", "blocked", "down"]


@pytest.mark.parametrize(
    ("tables", "ends_s"), [({}, [60, 70, 80]), ({"crew": {"size": 1}}, [60, 120, 180])]
)
def test_stops_wait_for_the_crew_in_turn_also_across_a_snapshot(tables, ends_s):
    run = chain(**tables)
    start = run.ts
    for name in ("u2", "u1", "u3"):
        run.stop(name, 60)
        run.run(10)
    run = run.fork()
    run.run(500)
    ends = [(stop.machine, stop.end - start) for stop in run.drain()[1]]
    assert ends == list(zip(("u2", "u1", "u3"), ends_s, strict=True))


def test_only_processing_time_ages_a_machine():
    failure = {
        "mtbf_min": 10,
        "mttr_min": 1,
        "uptime_distribution": "fixed",
        "distribution": "fixed",
    }
    run = Simulation(line_of({"belt": belt("out", failure=failure)}))
    run.supply.adjust(rate_tph=0)
    run.run(3600)
    run.supply.adjust(rate_tph=None)
    run.run(6601)
    unit = run.results()["units"]["belt"]
    assert (unit["failures"], unit["availability"]) == (10, pytest.approx(1 - 600 / 10_201))


@pytest.mark.parametrize(("rate_tph", "film", "pace"), [(3.6, 0, 1), (7.2, 0, 8), (3.6, 0.1, 3)])
def test_clogs_come_sooner_with_load_and_film(rate_tph, film, pace):
    clog = {"mtbf_min": 40, "mttr_min": 1, "at_tph": 3.6, "uptime_distribution": "fixed"}
    mix = {"pet": 1 - film, "plastic_films": film}
    run = Simulation(line_of({"belt": belt("out", clog=clog)}, rate_tph, mix))
    start = run.ts
    run.run(3600)
    first = run.drain()[1][0]
    assert (first.cause, first.start - start) == ("clog", pytest.approx(2400 / pace, abs=2))


@pytest.mark.parametrize(
    ("keys", "cv"),
    [
        ({}, 1),
        ({"distribution": "lognormal", "cv": 0.8}, 0.8),
        ({"distribution": "gamma", "cv": 0.5}, 0.5),
        ({"distribution": "empirical", "lengths_min": (1, 3)}, 0.5),
    ],
)
def test_stop_lengths_have_their_mean_and_scatter(keys, cv):
    law, rng = Failure(mtbf_min=1, mttr_min=5, **keys), np.random.default_rng(0)
    lengths_s = np.array([law.draw_length_s(rng) for _ in range(5000)])
    assert (lengths_s.mean(), lengths_s.std()) == pytest.approx((300, 300 * cv), rel=0.06)


def test_stops_that_come_at_once_do_not_pile_up():
    failure = {"mtbf_min": 1, "mttr_min": 0.1, "uptime_distribution": "gamma", "uptime_cv": 100}
    run = Simulation(line_of({"belt": belt("out", failure=failure)}))
    run.run(300)
    assert same(run.snapshot(), run.snapshot())
    assert len(run.snapshot()["maintenance"]["records"]["belt"]["jobs"]) <= 1


def test_film_blinds_a_screen_by_the_tonne_and_cleaning_clears_it():
    drum = {"kind": "trommel", "aperture_mm": 80, "length_m": 5, "diameter_m": 2, "transit_s": 0}
    drum |= {"to": {"under": "x", "over": "y"}, "blinding_per_t_film": 1.0}
    run = Simulation(line_of({"drum": drum}, composition={"glass": 0.5, "plastic_films": 0.5}))
    run.run(2001)
    assert run.line.wear("drum") == pytest.approx(1 - math.exp(-1), abs=1e-3)
    run.clean("drum", 60)
    run.run(60)
    assert run.line.wear("drum") == 0
    assert run.results()["units"]["drum"]["state_s"]["planned"] == 60


def test_two_lines_that_merge_share_the_room_in_a_buffer():
    units = {
        "divider": splitter("left", "right", {"a": 1.0, "b": 0.0}),
        "left": belt("slow", transit_s=3),
        "right": belt("slow", transit_s=3),
        "slow": belt("out", capacity_tph=0.36, buffer_kg=20),
    }
    run = Simulation(line_of(units))

    run.run(600)

    assert run.line.waiting("slow")[:-1].sum() == pytest.approx(20 + 0.1)  # And its next intake.
