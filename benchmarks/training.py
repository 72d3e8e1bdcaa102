"""Scores by policy, a course's fairness, the environment's steps a second, and the page's pace.

``python -m benchmarks.training [scores] [course] [steps] [page]``. The page needs ``chromium``.
"""

import re
import sys
import time
from contextlib import suppress
from statistics import mean
from tempfile import TemporaryDirectory
from typing import NamedTuple

from twin.core.errors import InputError
from twin.model.plantfile import plant_text
from twin.training.course import write_course
from twin.training.debrief import good_kg
from twin.training.exercise import Exercise, offered
from twin.training.exercise_run import STEPS_PER_MIN, ExerciseRun
from twin.training.fairness import fair_seed
from twin.training.policies import POLICIES, play
from twin.training.score import is_won, score

SEEDS = range(1000, 1020)
"""No exercise and no rule of the reference operator was tuned on these."""


def scores() -> None:
    heads = ["Exercise", *POLICIES, "Least lead", "Lead without response time"]
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for exercise in offered():
        drawn = [fair_seed(exercise, seed) for seed in SEEDS]
        runs = {
            name: [score(play(exercise, name, seed), goals=goals) for seed, goals in drawn]
            for name in POLICIES
        }
        leads, output_leads = [], []
        for good, idle in zip(runs["reference"], runs["none"], strict=True):
            leads.append(good.total - idle.total)
            output = good.parts.keys() - {"response_min"}
            output_leads.append(sum(good.parts[k].points - idle.parts[k].points for k in output))
        figures = [mean(run.total for run in runs[name]) for name in POLICIES]
        cells = " | ".join(f"{x:.0f}" for x in [*figures, min(leads), mean(output_leads)])
        print(f"| `{exercise.name}` | {cells} |", flush=True)


class Outcome(NamedTuple):
    """Of one exercise on one seed."""

    is_redrawn: bool
    has_notice: bool
    reference: float
    late: float
    """Of the reference operator's orders, each given a minute later."""
    idle: float
    more_good_t: float
    """Product in grade that the reference operator made beyond doing nothing. No goal enters it."""


def outcome(exercise: Exercise, first_seed: int) -> Outcome:
    seed, goals = fair_seed(exercise, first_seed)
    reference, idle = (play(exercise, name, seed) for name in ("reference", "none"))
    late = ExerciseRun(exercise, seed, watched=False)
    for step, order in reference.log:
        late.advance(step + STEPS_PER_MIN - late.step)
        with suppress(InputError):
            late.give(order)
    late.advance(late.steps)
    good, bad = (good_kg(exercise.plant, run.history.minutes).sum() for run in (reference, idle))
    totals = [score(run, goals=goals).total for run in (reference, late, idle)]
    return Outcome(seed != first_seed, bool(goals.notice), *totals, float(good - bad) / 1000)


def course() -> None:
    """The large plant's course. It fails if the reference operator loses, or doing nothing wins."""
    heads = ["Exercise", "Seeds replaced", "Reference, least", "A minute late, least"]
    heads += ["Doing nothing, most", "More good product, mean and least, t"]
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    (exercises, left_out), unfair = write_course(plant_text("large-plant")), 0
    for exercise in exercises:
        runs = [outcome(exercise, seed) for seed in SEEDS]
        unfair += sum(r.has_notice or is_won(r.idle) or not is_won(r.reference) for r in runs)
        redrawn, _, reference, late, idle, more_t = zip(*runs, strict=True)
        cells = " | ".join(f"{x:.0f}" for x in (sum(redrawn), min(reference), min(late), max(idle)))
        print(
            f"| `{exercise.name}` | {cells} | {mean(more_t):.1f}, {min(more_t):.1f} |", flush=True
        )
    print(f"Left out: {', '.join(left_out) or 'nothing'}. {time.process_time():.0f} CPU seconds.")
    if unfair:
        sys.exit(f"{unfair} runs were unfair")


def steps() -> None:
    from twin.training.gym import TrainingEnv

    env = TrainingEnv("wet-load")
    env.action_space.seed(0)
    for name, choose in (("waiting", lambda: 0), ("random orders", env.action_space.sample)):
        began, count = time.process_time(), 0
        for seed in range(3):
            env.reset(seed=seed)
            is_over = False
            while not is_over:
                is_over, count = env.step(choose())[2], count + 1
        rate = count / (time.process_time() - began)
        print(
            f"Environment, {name}: {rate:.0f} steps a CPU second, {60 * rate:.0f} times real time"
        )


def page() -> None:
    import psutil
    from playwright.sync_api import expect

    from tests.browser import WALL, chromium, figure, serving

    with (
        TemporaryDirectory() as folder,
        serving("train", "wet-load", "--port", 0, "--attempts", folder) as served,
        chromium() as browser,
    ):
        tab, server = browser.new_page(viewport=WALL), psutil.Process(served.process.pid)
        tab.set_default_timeout(120_000)
        tab.goto(served.url)
        tab.get_by_role("button", name="Begin").click()
        tab.get_by_role("button", name="Take over the line").click()
        tab.get_by_text("60\u00d7").click()
        tab.get_by_role("button", name="Run", exact=True).click()
        expect(tab.get_by_text("60 times real time")).to_be_visible()
        marks: list[tuple[int, float, float]] = []
        while not marks or marks[-1][0] < 38:
            minute = int(re.findall(r"\d+", figure(tab, "minute").inner_text())[0])
            if not marks or minute != marks[-1][0]:
                marks.append((minute, time.monotonic(), sum(server.cpu_times()[:2])))
            tab.wait_for_timeout(100)
    minutes, wall_s, cpu_s = (last - first for first, last in zip(marks[1], marks[-1], strict=True))
    print(
        f"Page at 60 times: {60 * minutes / wall_s:.1f} times real time over {minutes} plant "
        f"minutes, with {cpu_s / wall_s:.0%} of one core for the server"
    )


def main() -> None:
    parts = {"scores": scores, "course": course, "steps": steps, "page": page}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
