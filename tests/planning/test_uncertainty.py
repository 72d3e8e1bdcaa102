import json
import math

import numpy as np
import pytest
from scipy.special import expit, logit
from typer.testing import CliRunner

from twin.cli import app
from twin.core.errors import InputError
from twin.model.balance import solve
from twin.model.grid import mass_of
from twin.model.plantfile import load_plant, with_changes
from twin.planning import uncertainty
from twin.planning.uncertainty import inputs, intervals, varied
from twin.planning.validation.plants import rig
from twin.whatif.pool import Pool

Z = 1.6449  # The 95th percentile of the normal distribution.


def magnet(mix_cv=0.0, **known):
    unit = {
        "kind": "splitter",
        "preset": "magnet",
        "to": {"primary": "wanted", "secondary": "rest"},
        "split": {"steel": 0.9, "other": 0.05},
        "uncertainty": known,
    }
    plant = rig({"magnet": unit}, {"steel": 0.2, "other": 0.8})
    return with_changes(plant, {"feed.truckloads.mix_cv": mix_cv})


def ends(study, figure):
    return [study["products"]["wanted"][figure][end] for end in ("low", "high")]


def test_a_magnet_in_the_middle_of_the_published_range_gets_that_range():
    middle = float(expit((logit(0.80) + logit(0.95)) / 2))
    plant = with_changes(magnet(), {"units.magnet.split.steel": middle})

    assert ends(intervals(plant), "recovery") == pytest.approx([0.80, 0.95], abs=1e-3)


def test_feed_scatter_gives_the_closed_form_for_purity_and_leaves_recovery_alone():
    """The log-odds of purity are the difference of two normal variables, plus a constant."""
    study = intervals(magnet(mix_cv=0.3, capture_sd=0, carry_over_sd=0), draws=1000)

    sd = math.sqrt(2 * math.log(1 + 0.3**2))
    exact = expit(math.log(0.2 * 0.9 / (0.8 * 0.05)) + sd * np.array([-Z, Z]))
    assert ends(study, "purity") == pytest.approx(exact, abs=0.012)  # Twice the sampling error.
    assert ends(study, "recovery") == pytest.approx([0.9, 0.9])
    assert study["products"]["wanted"]["recovery"]["main_input"] is None
    assert study["products"]["rest"] == {"purity": None, "recovery": None}


def test_the_ranking_follows_what_is_least_known():
    def first(**known):
        return intervals(magnet(**known), draws=20)["inputs"][0]

    assert first(capture_sd=0.05)["kind"] == "carry_over"
    best = first(capture_sd=1.0, carry_over_sd=0.05)
    assert (best["kind"], best["of"], best["basis"]) == ("capture", "magnet", "plant file")
    exact = expit(logit(0.9) + np.array([-Z, Z]))
    assert [best["moves"]["low"], best["moves"]["high"]] == pytest.approx(exact, abs=1e-4)


def test_a_plant_that_is_known_exactly_has_no_width_and_no_ranking():
    study = intervals(magnet(capture_sd=0, carry_over_sd=0), draws=20)

    assert (ends(study, "recovery"), study["inputs"]) == (pytest.approx([0.9, 0.9]), [])


def test_a_screen_moves_as_far_as_its_stated_range():
    drum = {"kind": "trommel", "aperture_mm": 60, "length_m": 7, "diameter_m": 2}
    drum["to"] = {"under": "wanted", "over": "rest"}
    study = intervals(rig({"drum": drum}, {"food_waste": 1.0}), draws=20)

    moved = logit([study["inputs"][0]["moves"][end] for end in ("low", "high")])
    # The gain is linear, and sizes above the aperture never pass.
    assert np.ptp(moved) == pytest.approx(logit(0.89) - logit(0.75), rel=0.2)


def test_a_drawn_plant_is_the_plant_file_with_those_changes():
    plant = load_plant("single-stream")
    found = inputs(plant, solve(plant))
    drawn = varied(plant, found, np.array([item.of in (None, "magnet") for item in found], float))

    rate_tph = 20 * math.exp(math.sqrt(math.log(1 + 0.07**2)))
    offsets = dict.fromkeys(plant.materials, 2.5 / (2 * Z))
    offsets["ferrous"] = float(logit(0.95) - logit(0.80)) / (2 * Z)
    by_hand = with_changes(plant, {"feed.rate_tph": rate_tph, "units.magnet.log_odds": offsets})
    steel = [mass_of(solve(one).products["steel"]) for one in (drawn, by_hand)]
    assert steel[0] == pytest.approx(steel[1], rel=1e-3)


def test_draws_with_no_steady_state_are_counted_or_refused(monkeypatch):
    def fail_above(limit):
        def solver(plant):
            if plant.units["magnet"].log_odds.get("steel", -9) > limit:
                raise InputError("no steady state")
            return solve(plant)

        monkeypatch.setattr(uncertainty, "solve", solver)

    fail_above(Z)
    assert intervals(magnet(capture_sd=1), draws=100)["unsteady_draws"] == 5
    fail_above(-1)
    with pytest.raises(InputError, match="84 of 100 draws have no steady state"):
        intervals(magnet(capture_sd=1), draws=100)


def test_a_seed_repeats_in_another_process_and_progress_reaches_its_end():
    plant, told = load_plant("bottle-plant"), []
    alone = intervals(plant, 20, seed=3, progress=lambda *counts: told.append(counts))

    with Pool(1, background=True) as pool:
        assert intervals(plant, 20, seed=3, pool=pool) == alone
    assert intervals(plant, 20, seed=4) != alone
    assert told[0][0] < told[-1][0] == told[-1][1]


def test_what_cannot_be_bounded_is_refused():
    with pytest.raises(InputError, match="draws must be from 20"):
        intervals(magnet(), draws=3)
    with pytest.raises(InputError, match="no product with targets gets any feed"):
        intervals(with_changes(magnet(), {"feed.rate_tph": 0}))


def test_the_command_adds_one_key_and_changes_no_other():
    def run(*options):
        return CliRunner().invoke(app, ["balance", "bottle-plant", *options]).stdout

    plain = json.loads(run("--json"))
    full = json.loads(run("--json", "--draws", "40", "--workers", "1"))

    study = full.pop("uncertainty")
    assert full == plain
    purity = study["products"]["hdpe"]["purity"]
    assert purity["low"] < plain["products"]["hdpe"]["purity"] < purity["high"]
    assert "What to sample first" in run("--draws", "20", "--workers", "1")
