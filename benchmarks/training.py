"""The exercises' scores by policy, the environment's steps a second, and the page's pace.

``python -m benchmarks.training [scores] [steps] [page]``. The page needs ``chromium``.
"""

import re
import sys
import time
from statistics import mean
from tempfile import TemporaryDirectory

from twin.training.exercise import offered
from twin.training.policies import POLICIES, play
from twin.training.score import score

SEEDS = range(1000, 1020)
"""No exercise and no rule of the reference operator was tuned on these."""


def scores() -> None:
    heads = ["Exercise", *POLICIES, "Least lead", "Lead without response time"]
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for exercise in offered():
        runs = {name: [score(play(exercise, name, seed)) for seed in SEEDS] for name in POLICIES}
        leads, output_leads = [], []
        for good, idle in zip(runs["reference"], runs["none"], strict=True):
            leads.append(good.total - idle.total)
            output = good.parts.keys() - {"response_min"}
            output_leads.append(sum(good.parts[k].points - idle.parts[k].points for k in output))
        figures = [mean(run.total for run in runs[name]) for name in POLICIES]
        cells = " | ".join(f"{x:.0f}" for x in [*figures, min(leads), mean(output_leads)])
        print(f"| `{exercise.name}` | {cells} |", flush=True)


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
    parts = {"scores": scores, "steps": steps, "page": page}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
