from itertools import permutations, product

import numpy as np
import pytest

from twin.planning.layouts.routings import routings
from twin.planning.layouts.study import load_study


def test_the_bundled_studies_have_the_published_sizes(bundled_with):
    counts = [bundled_with("plastics-recovery", sorters=n).space.count for n in (1, 2, 3)]

    assert counts == [16, 1408, 227_328]
    assert load_study("roller-cascade").space.count == 16 * 81


@pytest.mark.parametrize(("sorters", "outlets"), [(2, 2), (2, 3), (3, 2), (3, 4)])
def test_against_trying_every_wiring(sorters, outlets):
    """All wirings, filtered by powers of their adjacency, then merged under renumbering."""
    places = [*range(sorters), *(~k for k in range(outlets))]
    ports = [
        [pair for pair in permutations(places, 2) if unit not in pair] for unit in range(sorters)
    ]

    def name(wiring):
        def renumbered(new):
            moved = {
                new[u]: tuple(new[to] if to >= 0 else to for to in wiring[u])
                for u in range(sorters)
            }
            return tuple(moved[unit] for unit in range(sorters))

        return min(renumbered((0, *rest)) for rest in permutations(range(1, sorters)))

    valid = set()
    for wiring in product(*ports):
        if len({to for pair in wiring for to in pair if to < 0}) == outlets:
            step = np.eye(len(places))
            for unit, pair in enumerate(wiring):
                step[unit, list(pair)] = 1
            reach = np.linalg.matrix_power(step, sorters) > 0
            if reach[0].all() and reach[:sorters, sorters:].any(axis=1).all():
                valid.add(name(wiring))

    assert sorted(map(name, routings(sorters, outlets))) == sorted(valid)


@pytest.mark.parametrize("first", ["", 'first = "a"'])
@pytest.mark.parametrize("repeats", ["true", "false"])
def test_each_candidate_is_counted_once_and_keeps_the_rules(
    study_of, two_materials, first, repeats
):
    study = study_of(
        f"""objectives = "purity.good"
        catalogue.a = {{ like = "unit", points = {{ low = {{}}, high.split.target = 0.9 }} }}
        catalogue.b = {{ like = "unit" }}
        catalogue.c = {{ like = "unit" }}
        [routing]
        sorters = [1, 2]
        outlets = ["good", "rest"]
        repeats = {repeats}
        {first}""",
        two_materials,
    )
    batch = study.space.batch(np.arange(study.space.count))
    families = [[batch.machines[m].family for m in row if m >= 0] for row in batch.which]

    singles = 2 if first else 4
    pairs = {"true": singles * 4, "false": 4 if first else 10}[repeats]
    assert study.space.count == 2 * singles + 16 * pairs
    assert len(np.unique(np.c_[batch.which, batch.to.reshape(-1, 4)], axis=0)) == len(batch.which)
    assert all(row[0] == "a" for row in families) == bool(first)
    assert any(len(set(row)) < len(row) for row in families) == (repeats == "true")
