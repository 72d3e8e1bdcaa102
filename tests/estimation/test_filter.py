"""The filter's parts, against closed formulas and finite differences."""

import numpy as np
import pytest

from tests.lines import line_of, splitter
from twin.engine.line import Line
from twin.estimation.jumps import Jumps
from twin.estimation.kalman import Gaussian, Innovation, Linearisation, times
from twin.estimation.network import FlowSensitivity
from twin.estimation.states import States
from twin.model.grid import mass_of
from twin.model.plantfile import load_plant


def linear(slope, measured, variance):
    slope = np.array(slope, dtype=float)
    return lambda state: Linearisation(
        measured - slope @ state, slope, np.array(variance, dtype=float)
    )


def test_an_update_is_the_weighted_least_squares_of_prior_and_measurements():
    rng, gaussian = np.random.default_rng(0), Gaussian()
    prior = np.array([[0.5, 0.2, 0], [0.2, 0.4, 0.1], [0, 0.1, 0.3]])
    slope, measured, variance = (
        rng.normal(size=(2, 3)),
        np.array([0.3, -0.2]),
        np.array([0.04, 0.09]),
    )
    gaussian.add(["a", "b", "c"], prior, memory_s=60)

    gaussian.update(linear(slope, measured, variance), False, gaussian.mean)

    covariance = np.linalg.inv(np.linalg.inv(prior) + slope.T / variance @ slope)
    assert gaussian.covariance == pytest.approx(covariance)
    assert gaussian.mean == pytest.approx(covariance @ slope.T @ (measured / variance))


def test_knowledge_fades_to_the_prior():
    gaussian = Gaussian()
    gaussian.add(["a"], np.array([[1.0]]), memory_s=100)
    gaussian.update(linear([[1]], np.array([0.8]), [1e-12]), False, gaussian.mean)

    gaussian.age(100)

    assert gaussian.mean[0] == pytest.approx(0.8 / np.e)
    assert gaussian.sd(0) == pytest.approx(np.sqrt(1 - np.e**-2))


@pytest.mark.parametrize(("slope", "rivals"), [([[1, 0], [0, 1]], 0), ([[1, 1], [1, 1]], 1)])
def test_a_jump_is_sized_and_its_rival_is_named_if_no_sensor_tells_them_apart(slope, rivals):
    rng, gaussian = np.random.default_rng(1), Gaussian()
    gaussian.add(["a", "b"], np.eye(2) * 0.01**2, memory_s=1e6)
    jumps, found = Jumps(), {}
    jumps.watch({"scale/a": np.array([1.0, 0]), "scale/b": np.array([0, 1.0])}, np.zeros((0, 2)))
    for window in range(80):
        measured = np.array(slope) @ [0.15 * (window >= 60), 0] + rng.normal(0, 0.025, 2)
        jumps.age(gaussian.age(120), np.zeros(0, int), np.zeros((0, 2)))
        seen = gaussian.update(linear(slope, measured, [0.025**2] * 2), False, gaussian.mean)
        if jump := jumps.weigh(seen, gaussian):
            found[window] = jump

    [(window, jump)] = found.items()
    assert 60 <= window < 72
    assert "scale/a" in [jump.fault, *jump.rivals] and len(jump.rivals) == rivals
    assert jump.size == pytest.approx(0.15, abs=0.04)


@pytest.fixture(scope="module")
def states():
    return States(load_plant("single-stream"))


def test_the_network_at_its_prior_is_the_steady_balance(states):
    flow, steady = states.respond(states.gaussian.mean).flow, states.network.steady

    for name, stream in steady.products.items():
        expected = mass_of(stream) / mass_of(steady.feed).sum()
        # Its units leak, and their load surges.
        assert flow[states.network.nodes[name]] == pytest.approx(expected, rel=0.03, abs=5e-4)


def test_the_line_and_the_network_agree_on_what_a_large_drift_lets_through():
    """The splitter selects 2 % of the mass, so its leak is small, and must stay so as it opens."""
    units = {"sorter": splitter("picked", "rest", {"a": 0.04, "b": 0.0})}
    plant = line_of(units, composition={"a": 0.5, "b": 0.5})
    network, line, drift = FlowSensitivity(plant), Line(plant), np.array([0.0, 7.0])
    line.set_drift("sorter", drift)
    line.offer(3.6, np.array([0.5, 0.5]))

    line.follow(600)

    response = network.respond(
        np.array([[0.5, 0.5]]), drift[network.drift_material], np.zeros(0), np.ones(1)
    )
    expected = response.flow[network.nodes["picked"]]
    assert expected[1] > 0.05
    assert mass_of(line.waiting("picked")) / 600 == pytest.approx(expected, rel=0.01)


def test_slopes_match_finite_differences(states, monkeypatch):
    monkeypatch.setattr("twin.estimation.network._LOAD_SETTLED", 1e-13)
    monkeypatch.setattr("twin.estimation.network._LOAD_ROUNDS", 30)
    rng = np.random.default_rng(2)
    state = rng.normal(0, 0.2, len(states.gaussian.mean))
    state[states.wear] = rng.uniform(0.05, 0.15, len(states.wearing))
    step = rng.normal(0, 1e-6, len(state))
    before, after = states.respond(state), states.respond(state + step)

    for name in ("pet", "paper", "container_belt", "feed"):
        node = states.network.nodes[name]
        there = before.flow[node] > 1e-9
        change = np.log(after.flow[node] / before.flow[node])
        assert (states.slopes(before, name) @ step)[there] == pytest.approx(change[there], abs=1e-9)


@pytest.mark.parametrize(("found", "largest"), [((), 0.05), (("drift/sorter",), 0.6)])
def test_only_a_unit_that_was_at_fault_may_suddenly_sort_much_better(found, largest):
    """The sensor hardly sees the unit, so a large residual asks for a huge jump."""
    gaussian, jumps = Gaussian(), Jumps()
    gaussian.add(["drift", "mix"], np.eye(2) * 1e-6, np.inf)
    jumps.watch({"drift/sorter": np.array([4.0, 0.0])}, np.array([[0.0, 1.0]]))
    seen = Innovation(np.array([9.0]), np.array([[2.0, 0.0]]), np.zeros((1, 2)), np.zeros((2, 1)))

    jump = next(filter(None, (jumps.weigh(seen, gaussian, found=found) for _ in range(20))), None)

    assert (jump.size if jump else 0.0) <= largest
    assert bool(jump and jump.size > 0.5) == bool(found)


def test_rounding_does_not_build_up_in_the_covariance():
    """Left alone, its asymmetry grows tenfold each day on a line with weighed bales."""
    gaussian, rng = Gaussian(), np.random.default_rng(0)
    gaussian.add([str(n) for n in range(150)], np.eye(150), 3600.0)  # More than two blocks.
    gaussian.covariance[0, 140] += 1e-9
    gaussian.update(linear(slope := rng.normal(size=(9, 150)), 0, np.ones(9)), True, np.zeros(150))
    exact = np.linalg.inv(np.eye(150) + slope.T @ slope)
    gaussian.accumulate(np.arange(3), sums := rng.normal(size=(3, 150)))
    moved = np.eye(150) + np.pad(sums, ((0, 147), (0, 0)))
    assert gaussian.covariance == pytest.approx(moved @ exact @ moved.T, abs=1e-7)

    gaussian.age(120.0)
    assert (gaussian.covariance == gaussian.covariance.T).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_product_that_skips_zero_columns_is_the_whole_product(seed):
    rng, slope = np.random.default_rng(seed), np.zeros((12, 300))
    for _ in range(seed % 6):
        row, column = rng.integers(12), rng.integers(300)
        block = slope[row : row + rng.integers(1, 9), column : column + rng.integers(1, 60)]
        block += rng.normal(size=block.shape)
    matrix = rng.normal(size=(300, 7))

    assert times(slope, matrix) == pytest.approx(slope @ matrix)


def test_quantities_that_a_failed_step_has_added_keep_their_prior():
    gaussian = Gaussian()
    gaussian.add(["old"], np.eye(1) * 4, 60.0)

    def step():
        with gaussian.all_or_nothing():
            with gaussian.growing():
                gaussian.add(["new"], np.eye(1) * 9, 60.0)
                gaussian.add(["newer"], np.eye(1) * 16, 60.0)
            gaussian.update(linear([[1, 1, 1]], np.nan, [1]), True, gaussian.mean)

    with pytest.raises(FloatingPointError):
        step()

    assert gaussian.mean.tolist() == [0, 0, 0]
    assert gaussian.covariance.tolist() == np.diag([4, 9, 16]).tolist()
