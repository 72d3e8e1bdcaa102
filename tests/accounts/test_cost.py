import json
from dataclasses import replace

import pytest

from tests.lines import random_plant
from twin.accounts.cost import account, capital_recovery
from twin.accounts.losses import lost_materials, standing_cost_per_h, stop_cost_per_h
from twin.accounts.paid_hours import paid_h_per_year
from twin.accounts.usage import Usage, usage_of_balance, usage_of_run
from twin.core.errors import InputError
from twin.engine.simulation import Simulation
from twin.model.balance import solve
from twin.model.plantfile import load_plant, parse_plant, with_changes
from twin.planning.costing import allocate
from twin.planning.investment import appraise
from twin.planning.sizing import needs

# The machines and all rates are SwolfPy's. The expected sums were worked apart from this code.
WORKED = parse_plant("""
format = 1
name = "worked"
[feed]
to = "trommel"
rate_tph = 12.5
composition = { corrugated_cardboard = 0.2, pet = 0.05, ferrous = 0.03, rejects = 0.72 }
[calendar]
shifts = [
  { name = "Early", start = "06:00", end = "14:00", days = ["mon", "tue", "wed", "thu", "fri"] },
  { name = "Late", start = "14:00", end = "22:00", days = ["mon", "tue", "wed", "thu", "fri"] },
]
[economics]
gate_fee_per_t = 50
wire_per_bale = 0
building.area_m2 = 2000
equipment.loader = { purchase = 350_000, maintenance_per_year = 5000 }
[units.trommel]
kind = "conveyor"
to = "magnet"
equipment = { purchase = 125_000, maintenance_per_year = 10_000, motor_kw = 61.6 }
[units.magnet]
kind = "splitter"
to = { primary = "steel", secondary = "optical" }
split = { ferrous = 1 }
equipment = { purchase = 35_000, maintenance_per_year = 5000, motor_kw = 4 }
[units.optical]
kind = "splitter"
to = { primary = "pet", secondary = "cabin" }
split = { pet = 1 }
equipment = { purchase = 225_000, maintenance_per_year = 5000, motor_kw = 13 }
[units.cabin]
kind = "manual"
to = { board = "cardboard", pass = "residue" }
chutes = { board = ["corrugated_cardboard"] }
pickers = 4
equipment = { purchase = 0, motor_kw = 0 }
[balers.baler]
equipment = { purchase = 530_000, maintenance_per_year = 5000, motor_kw = 59 }
[products]
cardboard = { targets = ["corrugated_cardboard"], price_per_t = 121, bale_kg = 800 }
pet = { targets = ["pet"], price_per_t = 220 }
steel = { targets = ["ferrous"], price_per_t = 55 }
residue = { price_per_t = -50 }
""")
SHIFT = Usage(
    paid_h=8,
    feed_t=100,
    materials_t={
        "cardboard": {"corrugated_cardboard": 20},
        "pet": {"pet": 5},
        "steel": {"ferrous": 3},
        "residue": {"rejects": 72},
    },
    running_h=dict.fromkeys(["feed", "trommel", "magnet", "optical", "cabin", "baler"], 7),
)


def cents(amount):
    return pytest.approx(amount, abs=0.005)


def test_the_worked_shift_matches_to_the_cent():
    books = account(WORKED, SHIFT)

    assert books["costs"] == {
        "equipment": cents(321.76),
        "building": cents(377.67),
        "maintenance": cents(57.69),
        "labour": cents(831.98),
        "electricity": cents(52.12),
        "diesel": cents(101.50),
        "wire": 0,
        "other": 0,
        "disposal": 3600,
    }
    assert books["processing"] == cents(1742.72)
    assert (books["sales"], books["gate_fees"]) == (3685, 5000)
    assert books["margin"] == books["margin_per_shift"] == cents(3342.28)
    assert books["kwh_per_t"] == pytest.approx(5.212, abs=5e-4)
    assert books["kg_co2e_per_t"] == pytest.approx(9.144, abs=5e-4)
    assert books["exhaust_kg_per_t"]["nox"] == pytest.approx(0.07725, rel=0.002)


def test_a_shift_with_no_feed_costs_its_capital_wages_and_light():
    plant = with_changes(WORKED, {"feed.rate_tph": 0})
    balance = solve(plant)
    usage = usage_of_balance(plant, balance)
    books, parts = account(plant, usage), allocate(plant, usage, balance)

    assert -books["margin"] == pytest.approx(321.76 + 377.67 + 57.69 + 831.98 + 3.96, abs=0.02)
    assert books["cost_per_t"] is books["kwh_per_t"] is stop_cost_per_h(plant, usage) is None
    assert sum(part["cost"] for part in parts.values()) == pytest.approx(books["cost"])
    json.dumps([books, parts, needs(plant, balance), lost_materials(plant, usage)], allow_nan=False)
    assert account(plant, Usage(paid_h=0))["margin_per_shift"] is None


@pytest.mark.parametrize("seed", range(25))
def test_allocated_costs_sum_to_the_total_on_random_plants(seed):
    plant = random_plant(seed, troubled=True)
    prices = {f"products.{name}.price_per_t": 40 * i - 60 for i, name in enumerate(plant.products)}
    plant = with_changes(plant, prices)
    balance = solve(plant)
    usage = usage_of_balance(plant, balance)
    books, parts = account(plant, usage), allocate(plant, usage, balance).values()

    assert sum(part["cost"] for part in parts) == pytest.approx(books["cost"], rel=1e-12)
    assert sum(part["kwh"] for part in parts) == pytest.approx(books["kwh"], rel=1e-12)
    assert min(part["cost"] for part in parts) >= 0


def test_a_magnet_is_charged_to_what_it_removes():
    dearer = with_changes(WORKED, {"units.magnet.equipment.maintenance_per_year": 5000 + 4160})
    before, after = (allocate(plant, SHIFT, solve(plant)) for plant in (WORKED, dearer))

    assert after["ferrous"]["cost"] - before["ferrous"]["cost"] == pytest.approx(8)
    assert after["rejects"]["cost"] == pytest.approx(before["rejects"]["cost"])


def test_a_meter_replaces_the_estimate():
    books = account(WORKED, replace(SHIFT, metered_kwh=900.0))

    assert books["energy_metered"]
    assert (books["kwh"], books["costs"]["electricity"]) == pytest.approx((900, 90))
    assert books["kg_co2e"] == pytest.approx(900 * 0.801 + 145 * 3.427)


@pytest.mark.parametrize(
    ("rule", "value"),
    [
        ({}, 5 * 220),
        ({"products.pet.price_rule": "linear"}, 5 * 220 * 0.6),
        ({"products.pet.grades": [{"name": "B", "min_purity": 0.75, "price_per_t": 300}]}, 1500),
    ],
)
def test_fixed_linear_and_stepped_prices(rule, value):
    usage = Usage(paid_h=8, feed_t=5, materials_t={"pet": {"pet": 4, "rejects": 1}})
    assert account(with_changes(WORKED, rule), usage)["sales"] == pytest.approx(value)


def test_a_lost_tonne_costs_its_price_and_its_disposal():
    usage = replace(SHIFT, materials_t=SHIFT.materials_t | {"residue": {"rejects": 70, "pet": 2}})
    losses = lost_materials(WORKED, usage)

    assert next(iter(losses)) == "pet"
    assert losses["pet"] == {"product": "pet", "lost_t": 2, "cost": 540, "cost_per_t": 270}


def test_the_cost_of_a_stop_is_what_a_simulated_stop_loses():
    def shift(stop_s):
        run = Simulation(WORKED)
        run.run(3600)
        if stop_s:
            run.stop("trommel", stop_s)
        run.run(7 * 3600)
        return usage_of_run(WORKED, run.results())

    clean, stopped = shift(0), shift(3600)
    lost = account(WORKED, clean)["margin"] - account(WORKED, stopped)["margin"]

    # The starved units behind the stop keep turning, for under a dollar.
    assert stop_cost_per_h(WORKED, clean) == pytest.approx(lost, abs=1)
    assert standing_cost_per_h(WORKED) == cents((321.76 + 377.67 + 57.69 + 831.98) / 8)


def test_a_simulated_shift_pays_its_breaks_and_sells_its_bales_one_by_one():
    plant = load_plant("single-stream")
    run = Simulation(plant, seed=3)
    run.run(8 * 3600)
    usage, bales = usage_of_run(plant, run.results()), run.drain()[0]

    assert usage.paid_h == pytest.approx(8)
    assert sum(usage.revenue.values()) == pytest.approx(sum(bale.price for bale in bales))


def test_an_undisturbed_run_agrees_with_the_balance():
    run = Simulation(WORKED)
    run.run(8 * 3600)
    simulated = account(WORKED, usage_of_run(WORKED, run.results()))
    steady = account(WORKED, usage_of_balance(WORKED, solve(WORKED)))

    assert simulated["margin"] == pytest.approx(steady["margin"], rel=2e-3)


def test_payback_and_present_value_follow_the_textbook():
    changes = {"economics.equipment.new": {"purchase": 100_000, "installation": 0}}
    variant = with_changes(WORKED, changes | {"economics.gate_fee_per_t": 50.5})
    result = appraise(WORKED, SHIFT, variant, SHIFT, years=10)

    gain = 0.5 * 100 * 4160 / 8
    assert paid_h_per_year(WORKED.calendar) == 4160
    assert result["payback_years"] == pytest.approx(100_000 / gain)
    discounted = sum(gain / 1.035**year for year in range(1, 11))
    assert result["net_present_value"] == pytest.approx(discounted - 100_000)
    assert appraise(WORKED, SHIFT, with_changes(WORKED, changes), SHIFT)["payback_years"] is None
    with pytest.raises(InputError, match="EUR"):
        appraise(WORKED, SHIFT, with_changes(WORKED, {"currency": "EUR"}), SHIFT)


def test_capital_without_interest_is_spread_evenly():
    assert capital_recovery(0, 8) == 0.125


def test_more_pickers_than_needed_pick_no_more():
    needed = needs(WORKED, solve(WORKED))["pickers"]["cabin"]["needed"]

    def picked(share):
        plant = with_changes(WORKED, {"units.cabin.pickers": share * needed})
        return solve(plant).products["cardboard"].sum()

    assert picked(2.0) == pytest.approx(picked(1.0))
    assert picked(0.9) == pytest.approx(0.9 * picked(1.0))


def test_defaults_are_named():
    defaults = account(WORKED, SHIFT)["defaults"]
    assert "economics.interest" in defaults
    assert not {"economics.gate_fee_per_t", "units.magnet.equipment"} & set(defaults)
