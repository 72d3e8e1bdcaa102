"""The container line's yard keeps its books."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.itemplants import yard
from benchmarks.itemplants.base import HOUR
from benchmarks.itemplants.container_line import PLANT, WASTE


def closing_kg(books, fed_kg):
    return books.opening_kg + sum(kg.sum() for kg in books.true_kg.values()) - fed_kg


def cleared(seed, hours):
    """The books of a floor that is never too full for a truck."""
    floor = yard.Floor(seed, hours * HOUR, "oldest", WASTE)
    for t in range(hours * HOUR):
        floor.stock_kg = 0
        floor.tip(t)
    return floor.yard


@pytest.mark.parametrize("loader", ["oldest", "newest"])
def test_mass_closes_and_an_empty_floor_gives_no_feed(loader):
    floor, rng = yard.Floor(1, 3 * HOUR, loader, WASTE), np.random.default_rng(1)
    fed_kg = np.zeros(3 * HOUR)
    for t in range(3 * HOUR):
        floor.tip(t)
        fed_kg[t] = WASTE.weigh(floor.feed(rng, t, 25), False).sum()
    held_kg = sum(heap.kg.sum() for heap in (*floor.heaps, floor.hopper))

    assert floor.yard.tickets
    assert closing_kg(floor.yard, fed_kg.sum()) == pytest.approx(held_kg)
    assert floor.yard.stock_kg[-1] == pytest.approx(held_kg)
    assert 0 < floor.yard.stock_kg.min() < 200
    assert (fed_kg == 0).any()


def test_the_line_feeds_from_the_floor_and_a_seed_gives_the_same_run():
    setup = replace(PLANT.setup, loader="oldest")
    one, again = (PLANT.simulate(1, 0.1, setup) for _ in range(2))

    assert closing_kg(one.yard, one.kg["feed"].sum()) == pytest.approx(one.yard.stock_kg[-1])
    assert np.array_equal(one.kg["feed"], again.kg["feed"])
    assert PLANT.simulate(1, 0.01).yard is None


def test_the_same_seed_gives_the_same_tickets_and_samples():
    one, again, other = (cleared(seed, 12) for seed in (1, 1, 2))

    assert one.tickets == again.tickets != other.tickets
    assert np.array_equal([s.kg for s in one.samples], [s.kg for s in again.samples])


def test_each_supplier_is_weighed_truly_and_sampled_once_in_75_t():
    books = cleared(1, 96)
    for name, true_kg in books.true_kg.items():
        tickets = [ticket for ticket in books.tickets if ticket.supplier == name]
        total_kg = np.cumsum([ticket.net_kg for ticket in tickets])
        due = total_kg.searchsorted(np.arange(0, total_kg[-1], 75_000), side="right")

        assert total_kg[-1] == pytest.approx(true_kg.sum(), rel=0.005)
        assert [s[:3] for s in books.samples if s.supplier == name] == [tickets[k][:3] for k in due]
    assert all(ticket.net_kg % 20 == 0 for ticket in books.tickets)
    assert all(50 < sample.kg.sum() < 80 for sample in books.samples)
