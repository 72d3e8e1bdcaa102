import json

from playwright.sync_api import expect

from tests.browser import assert_no_exception, figure, go_to, serving

EXERCISE = """
format = 1
title = "A <b>short</b> *one*"
plant = "training-line"
minutes = 20
briefing = "Mind the feed."

[[faults]]
kind = "feed"
after_min = 1
rate_tph = 15
story = "The loader races"
"""


def test_from_briefing_to_debrief_with_a_rewind_a_reload_and_an_instructor(page, tmp_path):
    (file := tmp_path / "short.toml").write_text(EXERCISE)
    folder = tmp_path / "attempts"

    def press(name, within=page):
        within.get_by_role("button", name=name, exact=True).click()

    def kept():
        (path,) = folder.glob("*.json")
        return json.loads(path.read_text())

    def move(button, minutes):
        target = max(kept()["step"] // 6 + minutes, 0)
        pressed = page.get_by_role("button", name=button).element_handle()
        pressed.click()
        pressed.wait_for_element_state("hidden")  # The desk is drawn anew after each press.
        if target < 20:
            expect(figure(page, "minute")).to_have_text(f"Minute {target} of 20")
        return target

    with serving("train", file, "--port", 0, "--attempts", folder, "--seed", 1) as served:
        page.goto(served.url)
        press("Begin")
        expect(page.get_by_text("Mind the feed.")).to_be_visible()
        press("Take over the line")
        expect(page.locator(".training-banner").first).to_contain_text("A <b>short</b> *one*")
        expect(page.get_by_text("Paused")).to_be_visible()

        move("Skip 5 min", 5)
        expect(page.get_by_text("The line is overloaded")).to_be_visible()
        assert "The loader races" not in page.content()
        press("Stop the line")
        expect(page.get_by_text("You have stopped the line")).to_be_visible()
        move("Skip 5 min", 5)
        assert move("Rewind 5 min", -5) == 5
        expect(page.get_by_text("You have stopped the line")).to_be_hidden()

        press("Set the feed")
        expect(page.get_by_text("The loader changes its pace")).to_be_visible()
        go_to(page, "Alarms")
        expect(page.get_by_role("button", name="Acknowledge")).to_be_visible()
        page.wait_for_url("**/alarms?attempt=*")
        page.reload()
        expect(page.get_by_text("The loader changes its pace")).to_be_visible()
        expect(figure(page, "minute")).to_have_text("Minute 5 of 20")

        instructor = page.context.new_page()
        instructor.goto(f"{served.url}/?instructor=1")
        press("Inject now", instructor)
        expect(instructor.get_by_text("Baler fails").first).to_be_visible()
        instructor.close()
        move("Skip 5 min", 5)
        press("Send the crew to Baler")
        expect(page.get_by_text("The crew is called to Baler")).to_be_visible()
        page.get_by_text("60\u00d7").click()
        press("Run")

        expect(figure(page, "You")).to_be_visible()
        expect(figure(page, "You")).to_have_text(f"{kept()['score']:.0f}")
        expect(page.locator("table.timeline")).to_contain_text("The loader races")
        expect(figure(page, "costliest")).to_contain_text("off grade")
        expect(page.locator(".chart .shade")).to_have_count(2)
        assert_no_exception(page)

    assert [order["kind"] for _, order in kept()["log"]] == ["feed", "repair"]
    assert kept()["rewinds"] == 1
