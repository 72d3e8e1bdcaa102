"""The samples below are of a line with a feed of 1, 1 and 2 t/h, worked by hand.

Its magnet takes 0.8, 0.05 and 0.05 of these, and its sorter 0.1, 0.8 and 0.1 of what is left.
"""

import numpy as np
import pytest
from scipy.special import logit

from benchmarks import calibration as simulated
from twin.calibration.network import EdgeNetwork
from twin.core.errors import InputError
from twin.model.balance import solve
from twin.model.grid import mass_of
from twin.model.plantfile import load_plant, with_changes

HEADER = "stream,ferrous,pet,rejects\n"
ROWS = "feed,50,50,100\nsteel,160,10,20\nbottles,4,152,38\nresidue,18,19,171\n"
SAMPLES = HEADER + 3 * ROWS
FLOWS = "stream,rate_tph\nfeed,4\nsteel,0.95\nbottles,0.97\nresidue,2.08"


def coefficient(result, port, material):
    return result.findings[0].details["coefficients"][port][material]


def test_the_fitted_plant_gives_the_flows_that_were_sampled(fit):
    result = fit(SAMPLES, FLOWS)

    products = {p: 3.6 * mass_of(s) for p, s in solve(result.plant).products.items()}
    # The plant file's priors still pull a little.
    assert products["steel"] == pytest.approx([0.8, 0.05, 0.1], rel=0.03)
    assert products["bottles"] == pytest.approx([0.02, 0.76, 0.19], rel=0.03)
    assert result.plant.units["magnet"].split["ferrous"] == pytest.approx(0.8, abs=0.005)
    assert result.warnings == []


def test_a_physical_unit_still_answers_to_load(fit):
    plant = fit(SAMPLES, FLOWS).plant

    ejected = [
        solve(with_changes(plant, {"feed.rate_tph": tph})).splits["sorter"][0, 0, 1]
        for tph in (4, 12)
    ]

    assert ejected[1] < ejected[0] - 0.02


def test_balances_close_even_when_the_meters_disagree(fit):
    streams = fit(SAMPLES, FLOWS.replace("feed,4", "feed,4.2")).findings[0].details["streams_tph"]

    for material, fed in streams["feed"].items():
        assert sum(streams[p][material] for p in ("steel", "bottles", "residue")) == pytest.approx(
            fed
        )


def test_larger_samples_give_narrower_intervals(fit):
    small = (
        HEADER + 3 * "feed,.5,.5,1\nsteel,1.6,.1,.2\nbottles,.04,1.52,.38\nresidue,.18,.19,1.71\n"
    )

    wide, narrow = (
        coefficient(fit(samples, FLOWS), "magnet.primary", "ferrous")["interval"]
        for samples in (small, SAMPLES)
    )

    assert wide[0] < narrow[0] < 0.8 < narrow[1] < wide[1]


def test_a_sampled_units_uncertainty_is_that_of_its_coefficient(fit):
    """The magnet is meant for one material, so its capture is that one's share."""
    result = fit(SAMPLES, FLOWS)
    low, high = logit(coefficient(result, "magnet.primary", "ferrous")["interval"])
    known = result.plant.units["magnet"].uncertainty

    assert known.capture_sd == pytest.approx((high - low) / (2 * 1.96), rel=0.15)
    assert max(known.capture_sd, known.carry_over_sd) < 0.3  # Unsampled, 0.57 and 0.76.


def test_a_sample_under_the_wrong_label_is_named_and_left_out(fit):
    spoilt = SAMPLES + "steel,4,152,38"

    result, kept = fit(spoilt, FLOWS), fit(spoilt, FLOWS, keep_suspects=True)

    assert "line 14: this sample of steel contradicts" in result.warnings[0]
    assert result.plant.units["magnet"].split["pet"] == pytest.approx(0.05, abs=0.003)
    assert "still used" in kept.warnings[0]
    assert kept.plant.units["magnet"].split["pet"] > 0.07


def test_a_wrong_scale_is_named(fit):
    result = fit(SAMPLES, FLOWS.replace("steel,0.95", "steel,2.5"))

    assert [s["stream"] for s in result.findings[0].details["suspects"]] == ["steel"]


def test_meters_that_could_each_be_the_wrong_one_are_all_named_and_kept(fit):
    result = fit("stream,rate_tph\nfeed,4\nmagnet,2")

    assert "any could be wrong" in result.warnings[-1]
    assert [s["left_out"] for s in result.findings[0].details["suspects"]] == [False, False]


def test_a_unit_that_no_sample_saw_keeps_its_prior(fit, line):
    result = fit(HEADER + "feed,50,50,100\nsteel,160,10,20", "stream,rate_tph\nfeed,4\nsteel,0.95")

    assert result.plant.units["sorter"] == line().units["sorter"]
    assert not coefficient(result, "sorter.eject", "pet")["determined"]
    assert list(result.findings[0].tables[-1].rows) == [["PET sorter", "All"]]


def test_bale_audits_alone_leave_the_feed_as_it_is(fit, line):
    result = fit(HEADER + 3 * "bottles,4,152,38\n")

    assert result.plant.feed == line().feed
    bottles = mass_of(solve(result.plant).products["bottles"])
    assert bottles[1] / bottles.sum() == pytest.approx(152 / 194, abs=0.01)


def test_a_materials_flow_stays_within_one_and_a_half_errors(fit):
    flow = "stream,material,rate_tph,error_pct\nsteel,pet,0.07,10"

    streams = fit(SAMPLES, FLOWS, flow).findings[0].details["streams_tph"]

    assert streams["steel"]["pet"] == pytest.approx(0.07 * 0.85, rel=0.002)


def test_a_ratio_of_flows_stays_within_a_tenth(fit):
    ratio = "stream,ratio,relative_to,error_pct\nsteel,0.3,feed,30"

    streams = fit(SAMPLES, FLOWS, ratio).findings[0].details["streams_tph"]

    assert sum(streams["steel"].values()) / sum(streams["feed"].values()) == pytest.approx(
        0.27, rel=0.002
    )


def test_a_composition_stays_near_its_samples_against_a_stubborn_meter(fit):
    sample = HEADER + "feed,500,500,1000"
    meters = "stream,material,rate_tph,error_pct\nfeed,,4,0.1\nfeed,ferrous,1.25,8"

    plant = fit(sample, meters).plant

    # One sample's share of 0.25 scatters by about 0.023, and the band is 2.2 times that.
    assert 0.275 <= plant.feed.composition["ferrous"] <= 0.25 + 2.2 * 0.0235


def test_limits_hold_and_a_closed_port_takes_nothing(fit):
    limits = "stream,material,min_share,max_share\nmagnet.primary,ferrous,0.85,\nsteel,pet,,0"
    samples = SAMPLES.replace("160,10,20", "160,0,20")

    split = fit(samples, FLOWS, limits).plant.units["magnet"].split

    assert (split["ferrous"], split["pet"]) == (pytest.approx(0.85, abs=0.001), 0)


def test_limits_that_exclude_each_other_are_reported(fit):
    limits = "stream,material,min_share\nmagnet.primary,pet,0.7\nmagnet.secondary,pet,0.7"

    assert "No balance keeps all the constraints" in fit(limits).warnings[0]
    with pytest.raises(InputError, match="line 3: this leaves 'pet' no way out"):
        fit("stream,material,max_share\nmagnet.primary,pet,0\nmagnet.secondary,pet,0")


def test_weighed_products_alone_fit_the_feed_and_leave_the_units(fit, line):
    result = fit("Product,Mass (t)\nSteel,12\nBottles,12\nResidue,16")

    products = [mass_of(stream).sum() for stream in solve(result.plant).products.values()]
    assert np.array(products) / sum(products) == pytest.approx([0.3, 0.3, 0.4], abs=0.002)
    assert result.plant.units == line().units


def test_a_rate_in_the_wrong_unit_is_doubted(fit):
    assert "Check their unit" in fit(SAMPLES, "stream,rate_tph\nfeed,4000").warnings[-1]


def test_fewer_products_than_materials_is_said(fit):
    assert "cannot tell all materials apart" in fit("stream,mass_t\nfeed,40\nsteel,12").warnings[0]


def test_slopes_match_differences_in_a_plant_with_a_loop():
    plant = load_plant("bottle-plant", ["units.nir_7.to.primary=nir_1_3"])
    network, feed = EdgeNetwork(plant), np.arange(1.0, 6)
    shares = network.shares_in(solve(plant))
    flows = network.flows(shares, feed)

    for column, edge in enumerate(network.free, 1):
        odds = shares.copy()
        odds[:, edge] *= np.exp(1e-6)
        moved = network.flows(odds / (odds @ network.siblings), feed)
        assert network.slopes(shares, flows)[:, :, column] == pytest.approx(
            (moved - flows) / 1e-6, abs=1e-5
        )


def test_a_campaign_on_a_whole_plant_cuts_the_error_on_another_feed():
    filed, rng = simulated.filed_plant(), np.random.default_rng(0)
    real = simulated.real_plant(filed, rng)
    samples, flows = simulated.campaign(real, rng)
    spoilt = simulated.plant_mistake(samples, "wrong label", rng)

    result = simulated.fitted_to(filed, samples, flows)

    feed = simulated.other_feed(filed, rng)
    before, after = (simulated.purity_error(plant, real, feed) for plant in (filed, result.plant))
    assert after < before / 3
    assert simulated.named_lines(result) == [spoilt]
    assert np.mean(simulated.covered(result, real)) > 0.9


def test_a_plant_with_a_gate_is_fitted_on_the_route_in_its_file(fit, line):
    gate = {"kind": "gate", "to": {"sort": "sorter", "bypass": "residue"}}
    plant = with_changes(line(), {"units.flap": gate, "units.magnet.to.secondary": "flap"})

    result = fit(SAMPLES, FLOWS, plant=plant)

    bottles = 3.6 * mass_of(solve(result.plant).products["bottles"])
    assert bottles == pytest.approx([0.02, 0.76, 0.19], rel=0.03)
    assert result.plant.units["flap"] == plant.units["flap"]
