import csv
from math import erf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.core.errors import InputError
from twin.planning.layouts import batch, trials
from twin.planning.layouts.batch import Feasibility
from twin.planning.layouts.export import candidate
from twin.planning.layouts.review import Review
from twin.planning.layouts.search import search, undominated
from twin.planning.layouts.study import load_study
from twin.whatif.pool import Pool

PAIR = """objectives = ["recovery.good", "purity.good"]
routing = {{ sorters = {}, outlets = ["good", "rest"] }}
catalogue.unit = {{}}"""


def test_the_front_of_two_equal_units_is_wolfs_three_layouts(study_of, two_materials):
    front = search(study_of(PAIR.format(2), two_materials)).front

    expected = [[0.9775, 0.778884], [0.974212, 0.85], [0.828080, 0.969799]]
    assert front.values == pytest.approx(np.array(expected), abs=1e-6)


def test_findings_do_not_depend_on_batches_or_workers(study_of, two_materials, monkeypatch):
    study = study_of(PAIR.format(3), two_materials)
    whole, told = search(study), []
    monkeypatch.setattr(batch, "_NUMBERS_AT_ONCE", 2000)

    with Pool(workers=1, background=True) as pool:
        parts = search(study, pool, told.append)

    assert len(told) > 5
    assert told[-1] == 268
    assert len(whole.front.numbers) == 10
    for kept in ("ranking", "front", "sample"):
        for ours, theirs in zip(getattr(parts, kept), getattr(whole, kept), strict=True):
            assert np.array_equal(ours, theirs)


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), max_size=30))
def test_the_front_by_its_definition(points):
    def beaten(p):
        return any(q != p and all(a <= b for a, b in zip(q, p, strict=True)) for q in points)

    found = undominated(np.array(points, float).reshape(-1, 3))

    assert [points[row] for row in found] == sorted({p for p in points if not beaten(p)})


def test_the_best_rollers_and_the_table_of_all(tmp_path):
    study = load_study("roller-cascade")

    findings = search(study, csv=tmp_path / "all.csv")

    def kept(first, scavenger):
        return first / (1 - (1 - first) * scavenger)

    pet, aluminium = 0.9975 * kept(0.903, 0.976), 0.0025 * kept(0.005, 0.264)
    expected = [pet / 0.9975, 1e6 * aluminium / (pet + aluminium)]
    assert findings.ranking.values[0].tolist() == pytest.approx(expected)
    rows = list(csv.DictReader((tmp_path / "all.csv").read_text("utf-8-sig").splitlines()))
    within = [row for row in rows if row["verdict"] == "within limits"]
    best = max(within, key=lambda row: float(row["recovery.flake"]))
    assert [row["candidate"] for row in rows] == [str(n) for n in range(1, 1297)]
    assert all(float(row["ppm.flake.aluminium"]) <= 25 for row in within)
    assert int(best["candidate"]) == findings.ranking.numbers[0] + 1
    assert (best["sorter_2"], best["sorter_2_port_1"]) == ("Roller, point 3", "sorter_1")

    traps = [row for row in rows if row["verdict"] == "traps a material"]
    assert {(row["sorter_1"], row["sorter_2"]) for row in traps} == {("Roller, point 9",) * 2}
    with pytest.raises(InputError, match="traps a material"):
        candidate(study, int(traps[0]["candidate"]))


def test_a_loop_that_fills_for_ever_is_skipped(study_of, two_materials):
    """Buried under its own return, the sorter passes at most about 2 t/h of target."""
    study = study_of(
        """objectives = "feed_tph"
        options.feed.rate_tph = [1, 40]
        [set.units]
        belt = { kind = "conveyor", to = "unit" }
        unit = { rated_tph = 4, burial = 1, to.secondary = "belt", split.other = 0.85 }""",
        two_materials,
    )

    assert +search(study).verdicts == {Feasibility.WITHIN_LIMITS: 1, Feasibility.NO_STEADY_STATE: 1}


def test_of_two_that_tie_only_the_cheaper_is_ranked(study_of, two_materials):
    text = """objectives = "purity.good"
    options.unit.equipment.purchase = [9000, 5000]"""

    assert search(study_of(text, two_materials)).ranking.numbers.tolist() == [1]


def test_how_often_the_leader_stays_ahead_follows_the_normal_law(study_of, two_materials):
    """Two machines whose log-odds for the target are 0.4 apart, each with an error of 0.25."""
    study = study_of(
        f"""objectives = "recovery.good"
        routing = {{ sorters = 1, outlets = ["good", "rest"] }}
        catalogue.a = {{ like = "unit", log_odds.target = 0.4 }}
        catalogue.b = {{ like = "unit" }}
        trials.draws = {(draws := 4000)}""",
        two_materials,
    )

    trial = trials.vary(study, search(study).ranking.numbers[:2], Pool(workers=1))

    chance = (1 + erf(0.4 / (0.25 * 2**0.5) / 2**0.5)) / 2
    assert trial.ahead.tolist() == pytest.approx([chance, 1 - chance], abs=2 / draws**0.5)
    log_odds = np.log(0.85 / 0.15) + np.array([-1.645, 1.645]) * 0.25
    assert trial.spread(1) == pytest.approx(tuple(1 / (1 + np.exp(-log_odds))), abs=0.005)


def test_prices_scatter_as_asked_and_keep_their_mean(study_of, two_materials):
    text = """objectives = "sales_per_t"
    options.feed.rate_tph = [4]
    trials = { draws = 4000, log_odds_sd = 0, price_cv = 0.3 }"""

    sales = trials.vary(study_of(text, two_materials), np.array([0]), Pool(workers=1)).values

    assert (sales.mean(), sales.std()) == pytest.approx((50, 15), rel=0.04)


def test_a_better_sorter_that_breaks_down_loses_its_lead_in_runs(study_of, two_materials):
    study = study_of(
        """objectives = "rate_tph.good"
        show = "payback_years"
        routing = { sorters = 1, outlets = ["good", "rest"] }
        trials = { leaders = 2, runs = 3, hours = 10 }
        catalogue.plain = { like = "unit" }
        [catalogue.keen]
        like = "unit"
        split = { target = 0.95, other = 0.15 }
        [catalogue.keen.failure]
        mtbf_min = 45
        mttr_min = 15
        distribution = "fixed"
        uptime_distribution = "fixed"
        """,
        two_materials,
        {"products.good.price_per_t": 1000},
    )
    findings = search(study)
    leaders = [candidate(study, number + 1) for number in findings.ranking.numbers[:2]]

    trial = trials.run(study, leaders, Pool(workers=1))

    assert findings.ranking.values[:2, 0].tolist() == pytest.approx([2.2, 2.0])
    assert trial.values[..., 0].mean(axis=1).tolist() == pytest.approx([0.75 * 2.2, 2], rel=0.03)
    assert trial.values[1, 0, 1] == pytest.approx(findings.ranking.values[1, 1], rel=1e-3)
    review = Review(study, findings, leaders, dynamic=trial)
    assert next(review.trials())[1] == "The order changes: candidate 1 passes 2."
    assert [entry["dynamic"]["rank"] for entry in review.results()["ranking"][:2]] == [2, 1]


def test_a_lead_within_the_scatter_is_not_called_clear():
    losses = np.array([[1.0, 5.0, 9.0], [1.1, 5.1, 9.12], [3.0, 4.0, 9.0]])
    trial = trials.RobustnessTrial(losses[..., None], np.ones_like(losses), losses)

    assert trial.clearly_beats(0, 1)
    assert not trial.clearly_beats(0, 2)
