"""Goals follow the reference operator, a seed leaves something to win, and losses are explained."""

import re
from pathlib import Path

import pytest

from tests.training.runs import play
from twin.training import faults, orders
from twin.training.debrief import debrief, timeline
from twin.training.exercise import load_exercise, parse_exercise
from twin.training.exercise_run import STEPS_PER_MIN, ExerciseRun
from twin.training.fairness import fair_seed, goals_on
from twin.training.lost_points import lost_points
from twin.training.score import is_won, score

LONG_STOP = '[[faults]]\nkind = "stop"\nafter_min = 1\nunit = "infeed_belt"\nminutes = 9\n'


def played(exercise, log, seed=1):
    run = ExerciseRun(exercise, seed, watched=False)
    run.replay([(round(minute * STEPS_PER_MIN), order) for minute, order in log], run.steps)
    return run


def test_only_a_goal_that_the_reference_operator_misses_is_lowered(made):
    """The belt stands for 11 of 20 min, so 4.5 of 10 t/h are fed."""
    exercise = made("[goals]\nfeed_tph = 9\nin_grade = 0.7\nresponse_min = 0.5\n" + LONG_STOP)

    goals = goals_on(exercise, 1)

    assert goals.feed_tph == pytest.approx(0.98 * 4.5, rel=0.03)  # Truckloads scatter.
    assert (goals.in_grade, goals.response_min) == (0.7, 1 + 2)
    assert not is_won(score(play(exercise, "reference", 1)).total)
    assert is_won(score(played(exercise, [(3, orders.Repair(unit="infeed_belt"))]), 0, goals).total)


def test_a_fault_that_the_reference_operator_cannot_see_costs_no_response_points(made):
    hidden = faults.SettingFault(settings={"units.pet_sorter.dead_valves": 0.05})
    exercise = made(LONG_STOP)

    goals = goals_on(exercise, 1, [hidden])

    run = play(exercise, "reference", 1, [hidden])
    assert score(run, goals=goals.model_copy(update={"unscored": ()})).total == 90
    assert score(run, goals=goals).total == 100
    assert timeline(run)[0].words == "A hidden change. PET sorter: dead valves 5 %"


def test_a_seed_on_which_the_line_stands_from_the_warm_up_is_replaced(monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "model-your-plant.md").read_text("utf-8")
    plant = "\n".join(re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)[:3]).replace(
        "diameter_m = 2\n", "diameter_m = 2\nclog = { mtbf_min = 40, mttr_min = 60, at_tph = 4 }\n"
    )
    text = 'format = 1\ntitle = "T"\nplant = "p.toml"\nbriefing = "B"\nminutes = 10\n'
    exercise = parse_exercise("t", text, plant, "t")
    stuck = next(s for s in range(99) if score(play(exercise, "none", s)).total == 0)

    seed, goals = fair_seed(exercise, stuck)

    assert "stopped for most" in goals_on(exercise, stuck).notice
    assert score(play(exercise, "reference", seed), goals=goals).total == pytest.approx(100)
    assert goals.feed_tph > 1
    monkeypatch.undo()  # The runs are played again.
    assert fair_seed(exercise, stuck) == (seed, goals)


def test_a_fault_that_costs_no_output_is_said_to_leave_little_to_win(made):
    """Doing nothing loses the points for the response, and that alone is no lead."""
    exercise = made(LONG_STOP.replace("infeed_belt", "baler").replace("9", "2"), minutes=5)

    seed, goals = fair_seed(exercise, 1)

    assert not is_won(score(play(exercise, "none", seed), goals=goals).total)
    assert "little to win" in goals.notice


def test_the_debrief_names_a_long_standstill_that_nobody_could_avoid(made):
    exercise = made(LONG_STOP)

    moment = debrief(play(exercise, "reference", 1), goals=goals_on(exercise, 1)).costliest

    assert "stopped for 11 of 20 min: 9 min because the crew was working on" in moment.words


@pytest.mark.parametrize(
    ("policy", "part", "cause"),
    [
        ("none", "Response time", "You gave no answer; the goal was to set the feed back"),
        ("none", "Bales in grade", "bales of Paper"),
        ("flat-out", "Recovery", "of PET (the reference operator: "),
        ("stop", "Throughput", "20 min because you had stopped it"),
        ("always-clean", "Bales in grade", "so this part earned at most"),
    ],
)
def test_every_lost_point_has_its_cause(made, policy, part, cause):
    exercise = made('[[faults]]\nkind = "feed"\nafter_min = 1\nrate_tph = 15')
    run, goals = play(exercise, policy, 1), goals_on(exercise, 1)

    lost = lost_points(run, play(exercise, "reference", 1), 2, goals)

    assert sum(each.points for each in lost) == pytest.approx(100 - score(run, 2, goals).total)
    assert all(each.words for each in lost)
    assert cause in {each.part: each.words for each in lost}[part]


def test_a_cabin_cannot_lose_more_pickers_than_it_has(made):
    absent = '[[faults]]\nkind = "absent"\nunit = "paper_cabin"\npickers = 2\nafter_min = {}\n'

    run = play(made(absent.format(1) + absent.format(2), minutes=5), "none", 1)

    assert [event.words for event in run.history.fault_events] == [
        "Paper cabin loses 2 of its 3 pickers",
        "Paper cabin is left without pickers",
    ]


def test_a_pause_of_the_calendar_is_not_blamed_on_the_trainee(made):
    pause = '"calendar.pauses" = [{ name = "Tea", after_min = 7, minutes = 4 }]'

    run = play(made(f"[settings]\n{pause}", minutes=8), "none", 1)

    assert timeline(run)[0].words == "The line was stopped, because the calendar had a pause"


def test_the_bypass_must_be_taken_and_turned_back():
    exercise = load_exercise("bypass")
    goals, log = goals_on(exercise, 1), play(exercise, "reference", 1).log
    repair, turn, *back = ((step / STEPS_PER_MIN + 1, order) for step, order in log)

    whole, unturned, forgotten = (
        score(played(exercise, each), goals=goals).total
        for each in ([repair, turn, *back], [repair], [repair, turn])
    )

    assert [is_won(total) for total in (whole, unturned, forgotten)] == [True, False, False]


def test_a_small_sample_is_checked_and_a_full_one_is_believed_against_the_twin():
    exercise = load_exercise("audit-or-twin")
    goals, reference = goals_on(exercise, 1), play(exercise, "reference", 1)
    small, again, full = reference.view().audits
    check, clean = ((step / STEPS_PER_MIN, order) for step, order in reference.log)
    hasty = [(check[0], orders.Clean(unit="pet_sorter")), clean]

    assert small.purity < 0.95 < again.purity  # The limits are those of the plant file.
    assert full.purity < 0.865 < full.twin_purity
    assert (check[1], clean[1]) == (orders.Audit(product="pet"), orders.Clean(unit="paper_sorter"))
    assert not any(is_won(score(played(exercise, x), 0, goals).total) for x in (hasty, [check]))
