import re

import pytest

from tests.whatif.shifts import PLANT
from twin.model.plantfile import bundled, load_plant
from twin.queries.settings import settings_of
from twin.render.formatter import Formatter
from twin.whatif import summary, wording
from twin.whatif.comparison import difference
from twin.whatif.scenario import Scenario


@pytest.mark.parametrize("name", bundled())
def test_no_setting_of_a_bundled_plant_is_shown_by_its_key_or_in_the_other_ton(name):
    fmt = Formatter(load_plant(name), short_tons=True)
    for settings in settings_of(fmt.plant).values():
        headings = [wording.in_units(fmt, setting).heading for setting in settings]
        assert not re.findall(r"_|\bper,|\b(?:t|kg|tph)\b", " ".join(headings))
        assert len(set(headings)) == len(headings)


@pytest.mark.parametrize(
    ("gains", "said"),
    [
        # The mean is 60, its error 32, and Student's t for one degree of freedom 6.314.
        ([28, 92], "(\u2212142 to +262; 2 pairs of runs are too few to tell)"),
        ([-28, 92], "(\u221228 to +92 in nine runs of ten)"),
    ],
)
def test_no_clear_difference_comes_with_a_range_that_holds_zero(gains, said):
    found = {"margin": difference([0, 0], gains)}
    result = {"objective": "margin", "differences": found, "runs": 2}

    assert summary.answer(PLANT, result) == f"There is no clear difference in margin {said}."


def test_a_mistake_found_in_a_run_is_told_under_its_change():
    scenario = Scenario(suppliers={"St. Ann: 2": {"factor": 0}})
    problem = "what-if: suppliers.St. Ann: 2: for a new one, give its mass_t"

    assert str(wording.refusal(Formatter(PLANT), scenario, [problem])) == (
        "Without the waste of St. Ann: 2: for a new one, give its mass."
    )


def test_a_trial_does_not_name_its_signal():
    result = {"trial": {"key": "units.belt.speed_m_s"}}
    note = "The twin must get each setting, as the signal belt/speed_m_s."

    assert list(wording.remarks(Formatter(PLANT), result, [note])) == [
        "The twin must get each setting as a signal from the plant."
    ]
