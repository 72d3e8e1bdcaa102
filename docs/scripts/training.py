"""Draws docs/images/training.png. Run it as ``python -m docs.scripts.training``."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests.browser import chromium, serving
from twin.training.attempts import Attempts
from twin.training.classroom import Classroom
from twin.training.exercise import load_exercise

with TemporaryDirectory() as folder:
    lesson = Classroom(Attempts(Path(folder))).begin(load_exercise("fouled-lens"), "", 1)
    lesson.advance(6 * 20)
    with serving("train", "--port", 0, "--attempts", folder) as served, chromium() as browser:
        page = browser.new_page(viewport={"width": 1500, "height": 820})
        page.set_default_timeout(120_000)
        page.goto(f"{served.url}/?attempt={lesson.attempt.id}")
        page.locator(".overview").wait_for()
        page.get_by_role("tab", name="Crew").click()
        page.wait_for_timeout(2000)
        page.screenshot(path=Path(__file__).parents[1] / "images" / "training.png")
