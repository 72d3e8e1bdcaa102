"""The item plants keep their books, and the scoring gives known answers."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.itemplants import PLANTS, base, scoring
from benchmarks.itemplants.base import HOUR, START_TS, Bale
from benchmarks.itemplants.scoring import Blame, Shown

FIBRE = PLANTS["fibre_line"]
BOARD, NEWS, FILM = map(
    FIBRE.materials.index, ("corrugated_cardboard", "newspapers", "plastic_films")
)


@pytest.fixture(scope="module", params=PLANTS)
def simulated(request):
    """Long enough for the first bales."""
    plant = PLANTS[request.param]
    hours = {"container_line": 0.5, "fibre_line": 1.6, "plastics_line": 1.0}[plant.name]
    return plant, plant.simulate(1, hours)


def test_mass_closes_over_the_line_and_over_the_baler(simulated):
    plant, run = simulated
    made_kg = {product: run.kg[product].sum() for product in plant.products}
    baled_kg = sum(bale.kg.sum() for bale in run.bales)

    assert min(made_kg.values()) > 0
    assert baled_kg > 0
    assert sum(made_kg.values()) + run.in_process_kg == pytest.approx(run.kg["feed"].sum())
    assert baled_kg + run.unbaled_kg == pytest.approx(sum(made_kg[p] for p in plant.targets))


@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
def test_the_same_seed_gives_the_same_run(plant):
    one, again, other = (
        base.readings(plant, plant.simulate(seed, 0.08), plant.tiers["c"]) for seed in (1, 1, 2)
    )

    assert one == again != other


def test_a_faulty_scale_reads_15_percent_high_and_nothing_else_changes(simulated):
    plant, run = simulated
    sound = plant.tiers["c"]
    faulty = replace(sound, high_scale="residue", high_from_h=0.25)

    pairs = zip(base.readings(plant, run, sound), base.readings(plant, run, faulty), strict=True)
    changed = [(before, after) for before, after in pairs if before != after]

    assert {(before.source, before.signal) for before, _ in changed} == {("residue", "rate_tph")}
    assert changed[0][0].time_s == 900
    # Readings have four decimals.
    assert all(b.value == pytest.approx(1.15 * a.value, abs=2e-4) for a, b in changed)


@pytest.fixture
def constructed():
    """16 hours. Cardboard is 80 % pure in even hours and 90 % in odd ones; the rest is steady."""
    run = FIBRE.empty_run(0, 16 * HOUR)
    board_kg = np.tile(np.repeat([0.8, 0.9], HOUR), 8)
    run.kg["cardboard"][:, BOARD], run.kg["cardboard"][:, NEWS] = board_kg, 1 - board_kg
    run.kg["deinking"][:, NEWS] = run.kg["mixed"][:, NEWS] = run.kg["film"][:, FILM] = 1
    run.kg["residue"][:, FILM] = 1
    run.bales = [
        Bale(hour * HOUR, "cardboard", f"B{hour}", 600 * run.kg["cardboard"][0]) for hour in (7, 9)
    ]
    return run


def test_a_grab_sample_that_is_due_in_a_stop_is_taken_after_it(constructed):
    constructed.kg["film"][: 2 * HOUR] = 0

    t, kg = FIBRE.take_sample(constructed, "film", HOUR)

    assert 2 * HOUR < t < 2.1 * HOUR
    assert kg.sum() == kg[FILM] > 0


def test_an_estimate_with_known_errors_gets_their_score(constructed):
    """Cardboard is shown 85 ± 2 % pure and 10 % too heavy. All else is right, within ± 2 points."""
    truth, rows = scoring.true_kg(FIBRE, constructed), {}
    for hour in range(16):
        for k, product in enumerate(FIBRE.targets):
            row = rows["product", product, START_TS + 3600 * hour] = {}
            for name, fields in scoring.FIELDS.items():
                whole_kg, part_kg = truth[name][hour, k]
                share = part_kg / whole_kg
                if (name, product) == ("purity", "cardboard"):
                    whole_kg, share = 1.1 * whole_kg, 0.85
                kg = whole_kg * np.array([1, share, share - 0.02, share + 0.02])
                row.update(zip(fields, kg, strict=True))
    for k, (name, purity) in enumerate({"B7": 0.5, "B9": 0.83}.items()):
        interval = {"purity_low": purity - 0.04, "purity_high": purity + 0.04}
        rows["bale", "cardboard", START_TS + k] = {"id": name, "purity": purity, **interval}
    for kind in ("scale", "stop"):
        rows["alarm", f"{kind}/film", START_TS] = {"kind": kind, "about": "film"}

    figures = scoring.score(FIBRE, constructed, Shown.from_rows(rows, list(FIBRE.targets), 16))

    expected = {"mass_error_pct": 10 / 4, "worst_mass_error_pct": 10, "blames_per_shift": 0.5}
    for name, three in {
        "hourly_purity": (5 / 4, 75, 4),
        "shift_purity": (0, 100, 4),
        "hourly_recovery": (0, 100, 4),
        "shift_recovery": (0, 100, 4),
        "bale_purity": (3, 100, 8),  # B7 is of the first shift.
    }.items():
        expected.update(zip((f"{name}_error", f"{name}_held", f"{name}_width"), three, strict=True))
    assert figures == pytest.approx(expected, abs=1e-9)
    assert truth["recovery"][0, 3] == pytest.approx([2 * HOUR, HOUR])  # Half the film is lost.


def test_the_oracle_is_off_by_the_swing_of_the_hours(constructed):
    figures = scoring.score_oracle(FIBRE, constructed)

    assert figures["hourly_purity_error"] == pytest.approx(5 / 4)
    assert figures["shift_purity_error"] == pytest.approx(0, abs=1e-9)
    assert figures["bale_purity_error"] == pytest.approx(5)


@pytest.mark.parametrize(("delay_s", "error"), [(0, 0), (base.AUDIT_DELAY_S, 10)])
def test_an_audit_counts_once_it_has_arrived(constructed, delay_s, error):
    """Cardboard's audits show 70 % at 0:40 and 90 % at 8:40. The bale of hour 9 is 80 % pure."""

    def take_sample(run, product, t):
        kg = np.zeros(len(FIBRE.materials))
        kg[[BOARD, NEWS]] = (70, 30) if t < HOUR else (90, 10)
        return (t, kg) if product == "cardboard" else None

    plant, sensors = replace(FIBRE, take_sample=take_sample), base.Sensors(audit_every_h=8)

    figures = scoring.score_audits(plant, constructed, sensors, delay_s)

    assert figures["bale_purity_error"] == pytest.approx(error, abs=1e-9)


def test_a_fault_is_named_by_the_first_alarm_on_its_source_after_it_began():
    blames = [
        Blame(9.0, "scale", "feed"),
        Blame(11.5, "stuck", "feed"),
        Blame(10.5, "scale", "feed"),
        Blame(10.2, "fouling", "nir_paper"),
        Blame(12.5, "scale", "film"),
    ]

    assert scoring.detect(blames, "feed", 10, 2) == ("feed", 30, ["fouling/nir_paper"])
    assert scoring.detect(blames, "film", 10, 2).delay_min is None
