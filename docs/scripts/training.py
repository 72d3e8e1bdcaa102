"""Make the pictures of the trainer's guide. Run it as ``python -m docs.scripts.training``."""

from tempfile import TemporaryDirectory

from playwright.sync_api import Page, expect

from docs.scripts.screenshot import DESK, LONG_MS, download, press, save, see
from tests.browser import choose, chromium, figure, serving


def skip_to(page: Page, minute: int) -> None:
    while (now := int(figure(page, "minute").inner_text().split()[1])) < minute:
        press(page, "Skip 5 min")
        expect(figure(page, "minute")).not_to_contain_text(f"Minute {now} ")
        page.wait_for_timeout(1000)


def lesson(trainee: Page, instructor: Page, url: str) -> None:
    trainee.goto(url)
    trainee.get_by_label("Your name").fill("Trainee 1")
    trainee.keyboard.press("Enter")
    trainee.wait_for_timeout(3000)
    press(trainee.locator(".st-key-begin-fouled-lens"), "Begin")
    press(trainee, "Take over the line")
    skip_to(trainee, 15)
    trainee.get_by_role("tab", name="Crew").click()
    choose(trainee, "Machine", "Paper sorter")
    save(trainee, "training")
    press(trainee, "Clean")

    instructor.goto(url)
    instructor.get_by_role("link", name="Instructor's page").click()
    see(instructor, "The true plant")
    save(instructor, "instructor")

    skip_to(trainee, 35)
    press(trainee, "Skip 5 min")
    see(trainee, "Where you lost points")
    save(trainee, "debrief")

    instructor.reload()
    instructor.get_by_role("button", name="Assign", exact=True).scroll_into_view_if_needed()
    instructor.wait_for_timeout(4000)  # Scrolling would close the list.
    for label, option in (("Trainees", "Trainee 1"), ("Exercises", "1. ")):
        instructor.get_by_test_id("stMultiSelect").filter(has_text=label).get_by_role(
            "combobox"
        ).click()
        instructor.get_by_role("option", name=option).first.click()
        instructor.keyboard.press("Escape")
    press(instructor, "Assign")
    see(instructor, "Withdraw: ")
    download(instructor, "All of it, for Excel", "Export the training record")


def main() -> None:
    with (
        TemporaryDirectory() as folder,
        serving("train", "--port", 0, "--seed", 1, "--attempts", folder) as served,
        chromium() as browser,
    ):
        pages = [browser.new_page(viewport=DESK) for _ in range(2)]
        for page in pages:
            page.set_default_timeout(LONG_MS)
        lesson(*pages, served.url)


if __name__ == "__main__":
    main()
