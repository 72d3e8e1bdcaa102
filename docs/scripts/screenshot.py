"""Make the manual's pictures of pages from a running ``twin demo``.

Run it from the project's root: ``python -m docs.scripts.screenshot``.
"""

from pathlib import Path

from playwright.sync_api import expect

from tests.browser import WALL, chromium, figure, go_to, serving

IMAGES = Path(__file__).parents[1] / "images"
PAGES = {"Suppliers": "Tickets", "Month": "Balance"}
"""Each with a heading near its end."""


def main() -> None:
    with serving("demo", "--port", 0) as demo, chromium() as browser:
        page = browser.new_page(viewport=WALL)
        page.goto(demo.url)
        expect(figure(page, "correction")).to_be_visible(timeout=600_000)  # The days before.
        expect(figure(page, "correction")).to_be_hidden(timeout=600_000)
        expect(figure(page, "forecast")).to_be_visible(timeout=600_000)
        expect(figure(page, "line")).to_have_text("Running", timeout=600_000)
        page.screenshot(path=IMAGES / "overview.png")
        for title, heading in PAGES.items():
            go_to(page, title)
            expect(page.get_by_text(heading, exact=True).first).to_be_visible()
            page.wait_for_timeout(3000)
            page.screenshot(path=IMAGES / f"{title.lower()}.png")


if __name__ == "__main__":
    main()
