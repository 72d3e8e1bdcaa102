"""Shoot the Sankey diagram of ``single-stream`` for docs/uncertainty.md."""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

from twin.model.balance import solve
from twin.model.plantfile import load_plant
from twin.render.sankey import balance_page


def main() -> None:
    plant = load_plant("single-stream")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_content(balance_page(plant, solve(plant)).html())
        page.wait_for_selector(".sankey-node")
        page.wait_for_timeout(1000)  # Plotly fades the nodes in.
        page.locator(".plot").screenshot(path=Path(__file__).parents[1] / "images" / "sankey.png")


if __name__ == "__main__":
    main()
