"""Make the pictures of the README, the guides and the tutorial, by doing what they say.

Run it from the project's root: ``python -m docs.scripts.screenshot``.
"""

import io
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import Locator, Page, expect

from tests.browser import WALL, assert_no_exception, choose, chromium, figure, go_to, serving
from tests.tutorial import follow_tutorial

IMAGES = Path(__file__).parents[1] / "images"
DESK = {"width": 1400, "height": 860}
LONG_MS = 1_200_000


def save(page: Page, name: str, part: Locator | None = None, height: int = 0) -> None:
    """With 128 colours, which takes a third of the bytes."""
    page.mouse.move(0, 0)
    page.wait_for_timeout(4000)
    expect(page.get_by_test_id("stToast")).to_have_count(0)
    assert_no_exception(page)
    picture = Image.open(io.BytesIO((part or page).screenshot())).convert("RGB")
    picture = picture.crop((0, 0, picture.width, height or picture.height))
    few = picture.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    few.save(IMAGES / f"{name}.png", optimize=True)


def press(within: Page | Locator, label: str) -> None:
    within.get_by_role("button", name=label, exact=True).first.click()


def see(page: Page, text: str) -> None:
    expect(page.get_by_text(text).first).to_be_visible(timeout=LONG_MS)


def download(page: Page, label: str, menu: str | None = None) -> None:
    if menu:
        page.get_by_test_id("stPopoverButton").filter(has_text=menu).first.click()
    with page.expect_download():
        press(page, label)
    page.keyboard.press("Escape")


def overview(page: Page) -> None:
    page.set_viewport_size(WALL)
    expect(figure(page, "forecast")).to_be_visible(timeout=LONG_MS)
    expect(figure(page, "line")).to_have_text("Running", timeout=LONG_MS)
    save(page, "overview")
    page.set_viewport_size(DESK)


def alarm_and_advice(page: Page) -> None:
    go_to(page, "Alarms and sensors")
    see(page, "Acknowledge")
    save(page, "alarms")
    press(page, "Acknowledge")

    go_to(page, "Advice")
    expect(page.get_by_role("button", name="Take", exact=True).first).to_be_visible(timeout=LONG_MS)
    save(page, "advice", height=540)
    press(page, "Dismiss")


def stop_and_handover(page: Page) -> None:
    go_to(page, "Downtime")
    page.get_by_role("button", name="Save reason").scroll_into_view_if_needed()
    page.wait_for_timeout(4000)  # Scrolling would close the list.
    choose(page, "Stop", ":")
    page.get_by_label("Reason", exact=True).fill("Film on the shaft")
    press(page, "Save reason")
    see(page, "as entry")
    save(page, "downtime")

    go_to(page, "Handover")
    page.get_by_label("Note", exact=True).fill("The baler's wire is nearly used up.")
    press(page, "Save the note")
    see(page, "as entry")
    download(page, "Handover, to print", "Report")

    go_to(page, "Entries")
    choose(page, "Kind", "Handover")
    see(page, "of 1 that match")
    press(page.locator(".st-key-entries"), "Open")
    press(page.get_by_role("dialog"), "Withdraw")
    see(page, "as entry")


def audit(page: Page) -> None:
    page.set_viewport_size(DESK | {"height": 1120})
    go_to(page, "Quality")
    choose(page, "Product", "PET")
    see(page, "Sample of")
    page.wait_for_timeout(4000)
    for label, kg in {"PET": "47.5", "HDPE": "0.5", "Other materials": "20"}.items():
        page.get_by_role("spinbutton", name=label, exact=True).fill(kg)
    page.get_by_test_id("stMain").evaluate("main => main.scrollTo(0, 0)")
    save(page, "quality")
    press(page, "Enter audit")
    see(page, "as entry")
    download(page, "Download ticket")
    page.set_viewport_size(DESK)


def amendment(page: Page) -> None:
    go_to(page, "Entries")
    choose(page, "Author", "dashboard")
    choose(page, "Kind", "Audit")
    see(page, "of 1 that match")
    press(page.locator(".st-key-entries"), "Open")
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("spinbutton", name="Other materials").fill("2")
    save(page, "amend")
    press(dialog, "Save the amendment")
    see(page, "as entry")


def manager(page: Page) -> None:
    go_to(page, "Suppliers")
    see(page, "The tipping floor")
    save(page, "suppliers")
    page.get_by_label("Waste on the floor now").fill("85")
    press(page, "Save the stocktake")
    see(page, "as entry")

    go_to(page, "Stock")
    page.get_by_role("textbox", name="Buyer", exact=True).fill("Paper mill")
    save(page, "stock")
    press(page, "Ship")
    see(page, "as entry")
    download(page, "To print", "Certificate")

    go_to(page, "Month")
    see(page, "Balance")
    save(page, "month")
    download(page, "As a workbook", "Report")

    go_to(page, "What-if")
    page.get_by_role("spinbutton", name="New value").first.fill("18")
    press(page, "Add the setting")
    expect(page.get_by_role("button", name="Remove", exact=True)).to_be_visible()
    press(page, "Run")
    see(page, "Purity of")
    save(page, "whatif")


def tutorial(page: Page) -> None:
    go_to(page, "Line")
    see(page, "Bunkers of Baler")
    save(page, "tutorial-line", page.locator(".st-key-panel-flowsheet"))
    go_to(page, "Accuracy")
    see(page, "Purity, predicted and found")
    save(page, "tutorial-accuracy")


def main() -> None:
    with chromium() as browser:
        page = browser.new_page(viewport=DESK)
        page.set_default_timeout(LONG_MS)
        with serving("demo", "--port", 0) as demo:
            page.goto(demo.url)
            expect(figure(page, "correction")).to_be_visible(timeout=LONG_MS)  # The days before.
            expect(figure(page, "correction")).to_be_hidden(timeout=LONG_MS)
            for steps in (overview, alarm_and_advice, stop_and_handover, audit, amendment, manager):
                steps(page)
        with TemporaryDirectory() as folder:
            for command, _, _ in follow_tutorial(Path(folder)):
                if command.startswith("dashboard"):
                    with serving("dashboard", "--data", Path(folder, "data"), "--port", 0) as own:
                        page.goto(own.url)
                        tutorial(page)
                    break


if __name__ == "__main__":
    main()
