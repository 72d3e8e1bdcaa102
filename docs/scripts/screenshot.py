"""Make docs/images/overview.png from a running ``twin demo``.

Run it from the project's root: ``python -m docs.scripts.screenshot``.
"""

from pathlib import Path

from playwright.sync_api import expect

from tests.browser import WALL, chromium, figure, serving

IMAGE = Path(__file__).parents[1] / "images" / "overview.png"


def main() -> None:
    with serving("demo") as demo, chromium() as browser:
        page = browser.new_page(viewport=WALL)
        page.goto(demo.url)
        expect(figure(page, "forecast")).to_be_visible(timeout=600_000)
        expect(figure(page, "line")).to_have_text("Running", timeout=600_000)
        page.screenshot(path=IMAGE)


if __name__ == "__main__":
    main()
