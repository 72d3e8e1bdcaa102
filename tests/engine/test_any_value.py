"""Any value at any key of a plant file is refused in plain words, or gives finite results."""

import json
from datetime import date, time

import numpy as np
import pytest

from tests.lines import random_plant
from twin.accounts.kpis import balance_results
from twin.core.errors import InputError
from twin.engine.simulation import Simulation
from twin.model.balance import solve
from twin.model.plantfile import plant_from

NUMBERS = [0, 1, -1, 5e-324, 1e-12, 0.01, 0.1, 0.5, 0.95, 20, 100, 1000, 3600, 1e6, 1e12, 10**400]
OTHERS = [np.nan, np.inf, True, "", "u1", "pet", "\0", time(6), date(2026, 1, 1), None]
NESTED = [[], [[]], [1], ["pet"], [{}], {}, {"pet": 1}, {"": {}}, {"pet": ["pet"]}, {"kind": []}]


def places(table):
    for key in table if isinstance(table, dict) else range(len(table)):
        yield table, key
        if isinstance(table[key], dict | list):
            yield from places(table[key])


def mutants(seed, values, count, fits=lambda value: True):
    """Plants with one value replaced, if they are accepted. ``None`` leaves the key out."""
    rng = np.random.default_rng(seed)
    tables = random_plant(seed, troubled=True).model_dump(mode="json", exclude_none=True)
    spots = [(table, key) for table, key in places(tables) if fits(table[key])]
    for _ in range(count):
        (table, key), value = spots[rng.integers(len(spots))], values[rng.integers(len(values))]
        before = table.copy()
        if value is None:
            del table[key]
        else:
            table[key] = value
        print(key, repr(value)[:30])  # Shown if the test fails.
        try:
            yield plant_from(tables)
        except InputError as error:
            assert len(set(error.problems)) == len(error.problems) > 0
        table.clear()
        table.update(before) if isinstance(table, dict) else table.extend(before)


def runs_with_finite_results(plant):
    try:
        json.dumps(balance_results(plant, solve(plant)), allow_nan=False)
    except InputError as error:
        assert "no steady state" in str(error)
    run = Simulation(plant)
    run.run(300)
    results = run.results()
    json.dumps(results, allow_nan=False)
    sorted_t = sum(product["mass_t"] for product in results["products"].values())
    assert results["feed_t"] == pytest.approx(results["in_process_t"] + sorted_t, rel=1e-9)


@pytest.mark.filterwarnings("error")
def test_values_of_the_wrong_type():
    for plant in mutants(0, OTHERS + NESTED, 60):
        runs_with_finite_results(plant)


@pytest.mark.filterwarnings("error")
def test_extreme_numbers():
    for plant in mutants(1, NUMBERS, 20, lambda value: isinstance(value, float)):
        runs_with_finite_results(plant)
