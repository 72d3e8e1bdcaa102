"""What is advised, on plants whose right answer follows from a few sums."""

from itertools import pairwise

import pytest

from tests.advice.yard import START, followed, yard
from twin.advice.advise import advise
from twin.advice.outcomes import outcomes
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.emulation.emulator import emulate
from twin.model.plantfile import parse_plant
from twin.queries.advice import answer
from twin.service.adviser import Adviser

PICKERS, RATE = "units.cabin.pickers", "feed.rate_tph"
STRICT = {"products.bottles.grades": [{"name": "A", "min_purity": 0.96, "price_per_t": 300}]}


def settings_of(results):
    return [each["settings"] for each in results["advice"]]


def test_a_line_at_its_best_is_left_as_it_is():
    assert advise(followed(yard()))["advice"] == []


def test_a_picker_who_brings_the_bales_into_grade_is_advised_with_the_gain():
    """About 1.94 t/h of bales fetch 280 more. That costs a wage of 20, and 0.09 t/h go to waste."""
    results = advise(followed(yard(STRICT | {PICKERS: 1})))

    [advice] = results["advice"]
    assert advice["settings"][PICKERS] > 1
    assert 0 < advice["low"] < 280 * 1.94 - 27 < 1.1 * advice["high"]
    assert "Bottles goes from 93." in advice["reason"]
    assert results["steps"]["bottles"]["if_off_grade"] == advice["text"]


def test_a_faster_feed_is_advised_only_within_the_waste_and_the_bounds():
    def rate(settings):
        found = settings_of(advise(followed(yard({"advice.controls": [RATE]} | settings))))
        return found[0][RATE] if found else None

    assert rate({}) is None
    assert rate({"feed.spare_t_per_day": 12}) == pytest.approx(4.5, abs=0.11)  # Over 24 hours.
    assert rate({"feed.spare_t_per_day": 500}) > 4.9
    assert rate({"feed.spare_t_per_day": 500, "advice.bounds": {RATE: [3, 4.6]}}) == 4.6


@pytest.mark.parametrize("days", [["mon"], ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]])
def test_a_day_s_spare_waste_is_spread_over_the_hours_of_a_working_day(days):
    shift = {"name": "Early", "start": "06:00", "end": "14:00", "days": days}
    settings = {"advice.controls": [RATE], "calendar.shifts": [shift], "feed.spare_t_per_day": 4}

    assert settings_of(advise(followed(yard(settings), 0.5))) == [{RATE: 4 + 4 / 8}]


def test_a_picker_is_moved_from_where_there_is_time_to_spare():
    second = {
        "kind": "manual",
        "to": {"pet": "bottles", "pass": "residue"},
        "chutes": {"pet": ["pet"]},
        "pickers": 4,
    }
    fixed_crew = {"economics.labour.picker_wage_per_h": 0, "units.sorter.split.pet": 0.995}
    routes = {"units.last": second, "units.sorter.to.secondary": "last"}
    state = followed(yard(STRICT | fixed_crew | routes | {PICKERS: 1}))
    standing = {"text": "", "about": (move := {"units.last.pickers": 3, PICKERS: 2})}

    [advice] = advise(state, [standing | {"settings": move}])["advice"]
    assert advice["text"] == "Move a picker from Last to Cabin."


def test_no_picker_is_taken_off_a_product_that_nothing_has_checked():
    results = advise(followed(yard({PICKERS: 4, "sensors": {"scales": ["feed"]}})))

    assert results["advice"] == []
    assert results["notes"][0].startswith("Audit Bottles. Advice that could lower its purity")


def test_a_product_that_no_control_can_save_names_the_machine():
    leaky = {"units.sorter.split.rejects": 0.6, "units.cabin.hit_rate": 0.3}
    step = advise(followed(yard(leaky)))["steps"]["bottles"]

    assert (step["grade"], step["remedy"], step["machine"]) == ("off", "none", "sorter")
    assert step["if_off_grade"].startswith("No control can bring Bottles into grade.")
    assert step["if_off_grade"].endswith("Look at Sorter.")


def test_advice_does_not_flicker_while_the_truckloads_come_and_go():
    loads = {"feed.truckloads": {"minutes": 10, "rate_cv": 0.05, "mix_cv": 0.15}, PICKERS: 3}
    text, adviser, said = yard(loads), Adviser(), []
    adviser.throttle = lambda: None
    followed(text, 4, each_5_min=lambda state: said.append(settings_of(adviser.renew(state))))

    assert said[-1] == [{PICKERS: 2}]
    assert sum(before != after for before, after in pairwise(said)) == 1


@pytest.mark.parametrize("is_taken", [True, False])
def test_advice_that_is_answered_goes_and_only_taken_advice_has_an_outcome(is_taken):
    text = yard({PICKERS: 4})
    [advice] = advise(followed(text))["advice"]
    later = parse_plant(yard({PICKERS: 2 if is_taken else 4}))
    entry = answer(advice, START + 3600, is_taken)
    hours = [*emulate(parse_plant(text), 1, 1, START), entry, *emulate(later, 2.1, 1, entry.ts + 1)]
    state = followed(text, readings=hours)

    assert advise(state)["advice"] == []
    assert state.line.plant.units["cabin"].pickers == (2 if is_taken else 4)
    found = [each.value for each in outcomes(state, lambda: None)]
    assert [each["gain_per_h"] for each in found] == pytest.approx([40] * is_taken, rel=0.15)


def test_advice_that_was_taken_but_not_carried_out_earns_nothing():
    text = yard({PICKERS: 4})
    [advice] = advise(followed(text))["advice"]
    reported = [Reading(START + 600 * n, "cabin", "pickers", 4.0) for n in range(19)]
    entry = answer(advice, START + 3600, True)
    state = followed(text, readings=[*emulate(parse_plant(text), 3.1, 1, START), *reported, entry])

    assert [each.value for each in outcomes(state, lambda: None)] == [{"hours": 2, "followed": 0}]


def fouled(per_h, pause):
    sorter = {
        "kind": "optical",
        "to": {"eject": "cabin", "pass": "residue"},
        "targets": ["pet"],
        "fouling_per_h": per_h,
    }
    shifts = [{"name": "Early", "start": "06:00", "end": "14:00"}]
    calendar = {"shifts": shifts, "pauses": [{"name": "Break", "minutes": 20} | pause]}
    return yard({"units.sorter": sorter, "calendar": calendar, "advice.controls": []})


@pytest.mark.parametrize(
    ("per_h", "pause", "expected"),
    [
        (0.15, {"after_min": 130}, ["Clean Sorter in the break at 08:10."]),
        (0.15, {"after_min": 400}, ["Clean Sorter now."]),
        (0.15, {"after_min": 130, "cleans": True}, []),
        (0.001, {"after_min": 130}, []),
    ],
)
def test_a_fouled_sorter_is_cleaned_now_or_in_the_break(per_h, pause, expected):
    results = advise(followed(fouled(per_h, pause), 2))

    assert [each["text"] for each in results["advice"]] == expected


def test_a_bunker_that_would_fill_up_behind_a_long_run_is_baled_next():
    baled = {"baler": "baler", "bale_kg": 300}
    changes = {f"products.{p}.{k}": v for p in ("bottles", "residue") for k, v in baled.items()}
    changes |= {"products.bottles.bunker_kg": 1500, "products.residue.bunker_kg": 9000}
    text = yard(changes | {"balers.baler.bale_s": 150})

    def advised(level_pct):
        """The press is on the residue, of which nine bales wait: 22 minutes."""
        rows = [(s, "feed", "rate_tph", 4.0) for s in range(0, 1801, 30)]
        rows += [(1400, "bottles", "bale_kg", 300.0), (1700, "residue", "bale_kg", 300.0)]
        rows += [(1795, "residue", "level_pct", 30.0), (1795, "bottles", "level_pct", level_pct)]
        state = followed(text, readings=[Reading(START + s, *rest) for s, *rest in rows])
        return [each["text"] for each in advise(state)["advice"]]

    assert advised(90.0) == ["Have Baler press Bottles next."]
    assert advised(20.0) == []


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"advice.controls": ["units.cabin.picker"]}, "advice.controls.*'units.cabin.pickers'"),
        ({"advice.bounds": {RATE: [5, 3]}}, "lower bound first"),
        ({"units.cabin.response.rpm": {"at": 1, "log_odds": {}}}, "units.cabin.response.rpm"),
    ],
)
def test_a_mistake_in_the_plant_file_is_named(settings, said):
    with pytest.raises(InputError, match=said):
        parse_plant(yard(settings))
