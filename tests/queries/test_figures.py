import re

import numpy as np
import pytest
from pytest import approx

from twin.accounts.blame import blame
from twin.accounts.cost import account
from twin.accounts.usage import usage_of_run
from twin.core.series import Point
from twin.model.balance import solve_or_none
from twin.model.plantfile import load_plant, with_changes
from twin.queries import curves, flows, trends
from twin.queries.downtime import STATES, bottleneck, timeline
from twin.queries.figures import Figures
from twin.queries.periods import ReportPeriod
from twin.render import charts, downtime, handover, quality
from twin.render.formatter import Formatter
from twin.stores.sqlite import SqliteStore

# Of each tonne fed, half is PET. The sorters keep 0.9 * 0.8 of it, and 0.2 * 0.2 of the film.
PET_T, FILM_T = 0.5 * 0.72, 0.5 * 0.04


def test_a_shift_has_the_figures_worked_out_on_paper(figures_of):
    late = figures_of(60, 540)
    bottles = late.products["bottles"]

    assert late.line.feed_kg == approx(4500)
    assert late.usage.paid_h == approx(1.0)  # The shift is paid only as far as readings reach.
    assert (*late.oee, late.oee.oee) == approx((0.75, 1.0, 1.0, 0.75))
    assert bottles.purity.value == approx(PET_T / (PET_T + FILM_T), abs=1e-3)
    assert bottles.recovery.value == approx(0.72, abs=1e-3)
    assert bottles.bales_due == approx(6 * (PET_T + FILM_T) / 0.3)
    assert bottleneck(figures_of(10, 60)) == ("rougher", approx(0.6, abs=1e-3))


def test_all_the_data_gives_the_totals_and_the_margin_of_twin_status(figures_of, folder):
    whole, status = figures_of(-60, 600), folder.status()

    for name, total in status["products"].items():
        assert whole.products[name].mass_kg / 1000 == approx(total["mass_t"])
        assert whole.products[name].purity.value == approx(total["purity"])
        assert whole.products[name].bales == total["bales"]
    margin = account(whole.plant, usage_of_run(whole.plant, status))["margin"]
    assert whole.money["margin"] == approx(margin)
    assert figures_of(0, 60).money["margin"] + figures_of(60, 120).money["margin"] == approx(margin)


@pytest.mark.parametrize("minutes", [(0, 60), (60, 120), (30, 90), (120, 180)])
def test_a_part_of_a_period_has_the_totals_of_its_own_query(figures_of, minutes):
    alone = figures_of(*minutes)
    part = figures_of(-60, 600).part(alone.period)

    for measurement in "line", "unit", "product", "bale":
        assert part.sources(measurement) == alone.sources(measurement)
        for source in alone.sources(measurement):
            assert part.totals(measurement, source) == approx(alone.totals(measurement, source))


def test_lost_feed_goes_to_its_root_cause_and_a_stop_costs_the_margin_that_it_lost(figures_of):
    calm, late = figures_of(10, 60), figures_of(70, 120)
    cleaner, unfed = downtime.causes(late).rows

    assert cleaner[:3] == ["Cleaner", approx(1000), approx(2 / 3)]
    assert cleaner[4:] == [approx(600), approx(600)]  # The rougher's blocked time is charged to it.
    assert unfed[1:3] == [approx(500), approx(1)]
    # Two spans of 50 minutes differ only by the stops. Wire comes in whole bales.
    lost = calm.money["margin"] - late.money["margin"]
    assert cleaner[3] + unfed[3] == approx(lost, rel=0.05)
    assert downtime.stops(late).rows[0][5] == approx(cleaner[3])


def test_a_lost_material_costs_the_difference_of_two_prices(figures_of):
    [(name, lost_kg, cost, ends_in, _)] = quality.losses(figures_of(10, 60)).rows

    assert (name, ends_in) == ("PET", "Residue")
    assert lost_kg == approx(2500 * 0.28, rel=1e-3)
    assert cost == approx(0.7 * (200 + 20), rel=1e-3)


def test_blame_follows_the_rise_in_the_chance_of_ending_in_the_wrong_place(figures_of):
    # PET's chance of the residue is 0.28 at the rougher and 0.2 at the cleaner.
    rougher, cleaner = 0.1 * (1 - 0.28), 0.9 * 0.2 * (1 - 0.2)
    figures = figures_of(10, 60)

    assert blame(figures.plant, flows.port_flows(figures), "pet", ["residue"]) == approx(
        {"cleaner": cleaner / (rougher + cleaner), "rougher": rougher / (rougher + cleaner)},
        abs=1e-3,
    )


@pytest.mark.parametrize("most", [240, 3])
def test_a_stop_shows_on_a_timeline_of_any_grain(figures_of, most):
    edges_ts, machines, states = timeline(figures_of(0, 120), most)
    is_down = states[machines.index("cleaner")] == STATES.index("down")

    assert np.diff(edges_ts)[is_down].sum() == (600 if most == 240 else 3600)
    assert not np.isnan(states).any()


def test_a_stop_is_a_gap_in_purity_and_a_zero_in_feed(figures_of):
    figures = figures_of(0, 120)
    purity, feed = trends.purity(figures, "bottles", most=120), trends.feed_tph(figures, 120)

    assert np.isnan(purity.value[75]) and feed.value[75] == 0
    assert purity.low[30] < purity.value[30] < purity.high[30]
    assert feed.value[30] == approx(6)
    assert "nan" not in charts.sparkline(Formatter(figures.plant), purity, 0.9, is_share=True)


def test_recovery_does_not_swing_at_a_stop_but_follows_a_true_change(folder, tmp_path):
    """Of 10 kg a minute, 3 are lost at once. The other 7, later 5, take a minute to arrive."""
    fed = np.r_[np.full(60, 10.0), np.zeros(10), np.full(110, 10.0)]
    kept = np.where(np.arange(180) < 120, 0.7, 0.5) * fed
    arrived = np.r_[0.0, kept[:-1]]
    with SqliteStore(tmp_path / "series.sqlite") as series:
        series.write([Point("line", "feed", 0, {"seconds": 60})])
        series.write(
            Point("product", "bottles", 60 * n, {"target_kg": kg, "target_everywhere_kg": all_kg})
            for n, (kg, all_kg) in enumerate(zip(arrived, arrived + fed - kept, strict=True))
        )
        figures = Figures(folder.plant(), series, ReportPeriod("", 0, 10_800), 10_800)
        recovery = trends.recovery(figures, "bottles", 180).value

    # Minute by minute it would be 100 % at the stop, and 0 at each start.
    assert np.isnan(recovery[61:70]).all()
    steady_minutes = np.r_[8:61, 70:120]
    assert recovery[steady_minutes] == approx(0.7, abs=0.05)  # One minute in 15 is under way.
    assert recovery[137:] == approx(0.5)


def test_several_plants_keep_their_steady_balances():
    first, second = load_plant("bottle-plant"), load_plant("bottle-plant")
    balance = solve_or_none(first)
    solve_or_none(second)

    assert solve_or_none(first) is balance


def test_a_stop_of_a_line_that_runs_at_a_loss_costs_nothing(figures_of, folder):
    paying = figures_of(0, 60)
    dear = with_changes(paying.plant, {"products.residue.price_per_t": -2000})
    losing = Figures(dear, folder.series(), paying.period, folder.status()["newest_ts"])

    assert paying.cost_of_lost(1) > losing.cost_of_lost(1) == 0


@pytest.mark.parametrize("span_min", [(-900, -60), (72, 78), (600, 900)])
def test_a_period_without_feed_or_without_data_still_has_every_table(figures_of, folder, span_min):
    figures = figures_of(*span_min)
    html = handover.report(figures, Formatter(figures.plant), folder.status()["now"]).html()

    assert figures.line.feed_kg == 0 and figures.cost_of_lost(1) > 0
    assert not re.search(r"\bnan\b", html)
    assert timeline(figures).states.shape[0] == 2


def test_an_efficiency_curve_passes_through_the_steady_balance_and_falls_with_load_and_dirt():
    plant = load_plant("single-stream")
    balance, pet = solve_or_none(plant), list(plant.materials).index("pet")
    inflow, ejected = balance.inflows["pet_sorter"][:-1], balance.outflows["pet_sorter"][0][:-1]
    clean, dirty = (curves.efficiency(plant, "pet_sorter", wear=wear) for wear in (0, 0.3))
    usual = np.abs(clean.load_tph - 3.6 * inflow.sum()).argmin()

    assert clean.wanted == ["pet"]
    assert clean.recovery[usual] == approx(ejected[:, pet].sum() / inflow[:, pet].sum())
    assert clean.purity[usual] == approx(ejected[:, pet].sum() / ejected.sum())
    assert (np.diff(clean.purity) < 0).all() and (dirty.recovery < clean.recovery).all()
    assert curves.efficiency(plant, "infeed_belt", 20) is None


def test_what_any_chute_of_a_cabin_is_for_is_no_impurity_in_its_curve():
    curve = curves.efficiency(load_plant("large-plant"), "presort")

    assert len(curve.wanted) > 2 and min(curve.purity) > 0.7
