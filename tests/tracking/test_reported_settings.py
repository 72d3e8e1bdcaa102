"""Which reported value of a setting the line runs with."""

import pytest

from tests.advice.yard import START, followed, yard
from twin.core.readings import Reading


@pytest.mark.parametrize(("last", "in_force"), [(3.0, 3), (4.0, 4)])
def test_the_last_value_of_a_minute_counts_also_if_it_is_the_one_in_force(last, in_force):
    rows = [(seconds, "feed", "rate_tph", 4.0) for seconds in range(0, 301, 30)]
    rows += [(s, "cabin", "pickers", n) for s, n in ((0, 3.0), (130, 1.0), (140, last))]

    state = followed(yard(), readings=[Reading(START + s, *rest) for s, *rest in rows])

    assert state.line.plant.units["cabin"].pickers == in_force


def test_a_unit_with_brackets_in_its_id_takes_its_setting():
    text = yard().replace('"cabin"', '"cabin[1]"').replace("units.cabin", 'units."cabin[1]"')
    rows = [(seconds, "feed", "rate_tph", 4.0) for seconds in range(0, 301, 30)]
    rows.append((0, "cabin[1]", "pickers", 5.0))

    state = followed(text, readings=[Reading(START + s, *rest) for s, *rest in rows])

    assert state.line.plant.units["cabin[1]"].pickers == 5
