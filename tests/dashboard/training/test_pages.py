import json

from playwright.sync_api import expect

from tests.browser import (
    PATIENCE_S,
    assert_no_exception,
    choose,
    choose_by_keys,
    figure,
    go_to,
    serving,
)
from twin.core.roles import Role
from twin.stores.users import Users
from twin.training.attempts import Attempts
from twin.training.classroom import Classroom
from twin.training.exercise import load_exercise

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

        feed = page.get_by_role("spinbutton", name="Feed rate")
        feed.fill("9.5")
        feed.press("Enter")
        expect(page.get_by_text("The loader changes its pace")).to_be_visible()
        go_to(page, "Alarms")
        expect(page.get_by_role("button", name="Acknowledge")).to_be_visible()
        page.wait_for_url("**/alarms?attempt=*")
        page.reload()
        expect(page.get_by_text("The loader changes its pace")).to_be_visible()
        expect(figure(page, "minute")).to_have_text("Minute 5 of 20")
        expect(feed).to_have_value("9.5")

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
        expect(page.locator(".lost").first).to_contain_text("points")
        expect(page.locator(".chart .shade")).to_have_count(2)
        assert_no_exception(page)

    assert [order["kind"] for _, order in kept()["log"]] == ["feed", "repair"]
    assert kept()["rewinds"] == 1


def test_an_instructor_follows_named_users_and_assigns_an_exercise(page, tmp_path):
    (file := tmp_path / "short.toml").write_text(EXERCISE.replace("20", "5"))
    room, exercise = Classroom(Attempts(tmp_path / "attempts")), load_exercise(file)
    users = Users(room.attempts.folder)
    for name, role in (("Early", Role.OPERATOR), ("Late", Role.VIEWER), ("Lead", Role.ENGINEER)):
        users.add(name, role, "open sesame")
    early, late = (room.begin(exercise, name, 1) for name in ("EARLY", "Late"))
    late.advance(1)

    def button(tab, name):
        return tab.get_by_role("button", name=name, exact=True)

    def signed_in(name, query, tab=None):
        tab = tab or page.context.browser.new_page(viewport={"width": 390, "height": 844})
        tab.set_default_timeout(PATIENCE_S * 1000)
        tab.goto(f"{served.url}/?{query}")
        tab.get_by_role("textbox", name="Name", exact=True).fill(name)
        tab.get_by_role("textbox", name="Password").fill("open sesame")
        tab.keyboard.press("Enter")
        return tab

    with serving("train", file, "--port", 0, "--attempts", room.attempts.folder) as served:
        phone = signed_in("early", f"attempt={early.attempt.id}")
        expect(phone.get_by_text("Mind the feed.")).to_be_visible()
        signed_in("Lead", "instructor=1", page)
        expect(page.get_by_text("No exercise is in progress")).to_be_visible()

        button(phone, "Take over the line").click()
        expect(button(phone, "Run")).to_be_in_viewport()
        expect(page.locator(".st-key-panel-inject")).to_contain_text("EARLY")
        other = signed_in("Late", f"attempt={late.attempt.id}")
        expect(button(other, "Run")).to_be_visible()
        phone.get_by_test_id("stExpandSidebarButton").click()
        button(phone, "Skip 5 min").click()
        expect(page.get_by_text("Nobody is selected")).to_be_visible()
        expect(button(page, "Inject now")).to_have_count(0)

        choose(page, "Record of", "Early")
        expect(page.get_by_role("row", name="Setting the feed")).to_be_visible()
        button(page, "Debrief").click()
        expect(page.locator(".training-banner")).to_contain_text("EARLY")
        expect(button(page, "Retry the same scenario")).to_have_count(0)
        button(page, "Back").click()
        for label, typed in (("Trainees", "Late"), ("Exercises", "short")):
            choose_by_keys(page, label, typed)
            page.keyboard.press("Escape")
            expect(page.get_by_test_id("stMultiSelect").filter(has_text=label)).to_contain_text(
                typed
            )
        button(page, "Assign").press("Enter")
        expect(page.get_by_text("Assigned.")).to_be_visible()
        button(page, "Export the training record").click()
        with page.expect_download() as download:
            page.get_by_role("button", name="as CSV").click()
        assert download.value.path().read_text("utf-8-sig").splitlines()[1].startswith("Early,")

        other.goto(f"{served.url}/?attempt={early.attempt.id}")
        expect(other.get_by_text("it belongs to another trainee")).to_be_visible()
        expect(other.get_by_text("Assigned to you")).to_be_visible()
        assert_no_exception(page)
