"""What the classes of a reading say of the materials."""

import numpy as np
import pytest

from tests.estimation.smooth import MATERIALS, plant
from twin.estimation.classes import analysed, audited

GOOD = np.array([True, True, False, False])


def named(classes, shares):
    keys = ["+".join(np.array(MATERIALS)[each > 0]) for each in classes]
    return dict(zip(keys, shares, strict=True))


@pytest.mark.parametrize(
    ("shares", "expected"),
    [
        ({"bottles": 0.6, "rest": 0.4}, {"bottles": 0.6, "cans+paper+rest": 0.4}),
        ({"bottles": 0.6, "paper": 0.4}, {"bottles": 0.6, "paper": 0.4}),
        ({"bottles": 0.6}, {"bottles": 0.6, "cans+paper+rest": 0.4}),
        (
            {"bottles": 0.5, "paper": 0.3, "#": 0.2},
            {"bottles": 0.5, "paper": 0.3, "cans+rest": 0.2},
        ),
        ({"cans": 0.1, "bottles+cans": 0.5, "paper": 0.4}, {"bottles+cans": 0.6, "paper": 0.4}),
    ],
)
def test_an_analyser_says_nothing_of_what_it_does_not_name(shares, expected):
    assert named(*analysed(plant(), shares)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("sorted_kg", "expected"),
    [
        ({"bottles": 9, "rest": 1}, {"bottles+cans": 0.9, "paper+rest": 0.1}),
        (
            {"bottles": 9, "cans": 0, "paper": 0, "rest": 1},
            {"bottles+cans": 0.9, "paper": 0, "rest": 0.1},
        ),
        ({"bottles": 6, "cans": 3, "#": 1}, {"bottles": 0.6, "cans": 0.3, "paper+rest": 0.1}),
        ({"bottles": 5}, {"bottles+cans": 1, "paper+rest": 0}),
    ],
)
def test_an_audit_keeps_its_purity_however_it_is_booked(sorted_kg, expected):
    assert named(*audited(plant(), sorted_kg, GOOD)) == pytest.approx(expected)


def test_other_material_is_an_impurity_even_where_no_material_is_left_for_it():
    sorted_kg = {"bottles": 8, "paper": 1, "#": 1}

    classes, shares = audited(plant(), sorted_kg, np.array([True, True, False, True]))

    assert named(classes, shares) == pytest.approx({"bottles+cans+rest": 0.8, "paper": 0.2})
