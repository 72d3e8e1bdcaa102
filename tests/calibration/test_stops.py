"""Stop logs with known laws, and the public log of a bottling line."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from twin.calibration.fitting import calibrate
from twin.core.errors import InputError
from twin.engine.simulation import Simulation
from twin.planning.validation.plants import rig

HEADER = ["unit", "start", "duration (min)", "type"]
MONDAY = datetime(2026, 3, 2, tzinfo=UTC).timestamp()


def row(unit, minute, length, kind="down"):
    return [unit, datetime.fromtimestamp(MONDAY + 60 * minute, UTC).isoformat(), length, kind]


def log(lengths, uptime=30.0, kind="down"):
    starts = np.cumsum(np.append(0, np.add(lengths, uptime)))
    return [HEADER, *(row("magnet", *stop, kind) for stop in zip(starts, lengths, strict=False))]


def test_a_lognormal_is_recognised(fit):
    lengths = np.random.default_rng(1).lognormal(1.0, 0.6, 400)

    failure = fit(log(lengths)).plant.units["magnet"].failure

    assert failure.distribution == "lognormal"
    assert failure.cv == pytest.approx(np.expm1(0.6**2) ** 0.5, rel=0.12)
    assert (failure.mtbf_min, failure.mttr_min) == pytest.approx((30, lengths.mean()), rel=0.005)


def test_two_kinds_of_stop_make_an_empirical_law_unless_another_is_asked_for(fit):
    stops = log([1.0] * 45 + [60.0] * 5)

    plant = fit(stops).plant
    forced = fit(stops, plant=plant, distribution="gamma").plant.units["magnet"].failure

    assert plant.units["magnet"].failure.lengths_min == (1.0,) * 45 + (60.0,) * 5
    assert (forced.distribution, forced.lengths_min) == ("gamma", ())


def test_nights_and_other_machines_stops_are_no_running_time(fit):
    rows = [HEADER]
    for day in range(3):
        rows += [row("magnet", 1440 * day + minute, 10) for minute in (0, 100, 200)]
        rows.append(row("PET sorter", 1440 * day + 50, 30))

    result = fit(rows)

    assert result.plant.units["magnet"].failure.mtbf_min == pytest.approx((210 - 30 - 30) / 3)
    assert result.plant.units["sorter"].failure is None
    assert "3 stops, and a fit needs 5" in result.warnings[0]


def test_the_engine_clogs_as_often_as_the_log(fit, line):
    prior = line(
        "units.magnet.clog={mtbf_min=500, mttr_min=9, at_tph=2}", "materials.rejects.family='film'"
    )
    plant = fit(log([1.0] * 60, uptime=4.0, kind="jam"), plant=prior).plant

    run = Simulation(plant, seed=1)
    run.run(8 * 3600)

    assert run.results()["units"]["magnet"]["availability"] == pytest.approx(0.8, abs=0.01)


def test_a_log_that_names_no_unit_asks_for_one(fit):
    stops = [cells[1:] for cells in log([2.0] * 6)]

    with pytest.raises(InputError, match="say which with --unit"):
        fit(stops)
    assert fit(stops, unit="sorter").plant.units["sorter"].failure.mttr_min == 2


def test_a_plant_with_two_infeeds_is_fitted_to_stops_but_not_to_a_campaign(fit, line):
    plant = line('feeds.bags={ to = "sorter", rate_tph = 1, composition = { pet = 1 } }')

    assert fit(log([2.0] * 6), plant=plant).plant.units["magnet"].failure.mttr_min == 2
    with pytest.raises(InputError, match=r"line 2: .* only to a plant with one infeed"):
        fit("stream,rate_tph\nbags,1", plant=plant)


def test_the_engine_reproduces_a_real_log(field_data):
    """David, Monson and Soares Junior, doi:10.5281/zenodo.18146866. pandas reads the truth."""
    path = field_data / "bottling" / "downtime_event_log.csv"
    logged_s = pd.to_timedelta(pd.read_csv(path).downtime_time).dt.total_seconds()
    hours = pd.read_csv(field_data / "bottling" / "hourly_operation_breakdown.csv").sum()
    filler = rig({"filler": {"kind": "conveyor", "to": "wanted"}}, {"pet": 1.0})

    run = Simulation(calibrate(filler, [path]).plant, seed=1)
    run.run(1000 * 3600)

    lengths_s = [stop.end - stop.start for stop in run.drain()[1]]
    availability = run.results()["units"]["filler"]["availability"]
    assert availability == pytest.approx(hours.operation_time_h / hours.monitored_time_h, abs=0.03)
    assert np.quantile(lengths_s, [0.5, 0.9]) == pytest.approx(
        logged_s.quantile([0.5, 0.9]).values, rel=0.25
    )
