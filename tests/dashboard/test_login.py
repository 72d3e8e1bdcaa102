"""Logins in Chromium: what they outlast, and who can write nothing."""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.browser import assert_no_exception, go_to, serving
from tests.whatif.shifts import JAM, PLANT_TEXT, START, readings
from twin.core.entries import Entry
from twin.core.roles import Role
from twin.service.handing_in import hand_in
from twin.service.replay import replay
from twin.stores.folder import DataFolder
from twin.stores.users import Users

PASSWORD = "open sesame"
# A page without refreshes cannot learn that its login has ended.
NO_REFRESHES = "window.setInterval = () => 0"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    data = tmp_path_factory.mktemp("login") / "data"
    replay(PLANT_TEXT + "[alarms]\nmin_recovery = { bales = 0.99 }\n", readings([JAM]), data)
    hand_in(DataFolder(data), [Entry.new("audit", "bales", START, "Lab", {"bottles": 9.0})])
    for role in Role:
        Users(data).add(role.title(), role, PASSWORD)
    return data


@pytest.fixture(scope="module")
def url(data):
    with serving("dashboard", "--data", data, "--port", 0) as served:
        yield served.url


def button(page, name):
    return page.get_by_role("button", name=name).first


def sign_in(page, url, name, is_wall=False):
    page.goto(url)
    page.get_by_role("textbox", name="Name", exact=True).fill(name)
    page.get_by_role("textbox", name="Password").fill(PASSWORD)
    if is_wall:
        page.get_by_text("Wall display").click()
    button(page, "Sign in").click()
    page.wait_for_function("document.cookie.includes('twin_')")


def sign_out(page):
    button(page, "Settings").click()
    button(page, "Sign out").click()
    expect(button(page, "Sign in")).to_be_visible()


def open_the_audit(page):
    rows = page.locator(".st-key-entries").get_by_test_id("stHorizontalBlock")
    rows.filter(has_text="Lab").get_by_role("button").click()


def authors(data):
    return [entry.by for _, entry in DataFolder(data).inbox.read()]


@pytest.mark.parametrize(("name", "is_wall"), [("viewer", False), ("engineer", True)])
def test_a_viewer_and_a_wall_display_are_offered_no_way_to_write(page, url, name, is_wall):
    sign_in(page, f"{url}/alarms", name, is_wall)
    expect(page.get_by_text("since the data folder was created")).to_be_visible()
    expect(page.locator(".st-key-panel-alarms")).to_contain_text("recovery", ignore_case=True)
    expect(button(page, "Shelve")).to_have_count(0)
    for path, absent in (("quality", "Enter audit"), ("downtime", "Save reason")):
        page.goto(f"{url}/{path}")
        expect(page.get_by_text("Viewers cannot make entries")).to_be_visible()
        expect(button(page, absent)).to_have_count(0)
    go_to(page, "Entries")
    open_the_audit(page)
    expect(page.get_by_text("Only an operator can change this entry")).to_be_visible()
    for absent in ("Withdraw", "Save the amendment", "Correct a bale"):
        expect(page.locator("button", has_text=absent)).to_have_count(0)
    assert_no_exception(page)


@pytest.mark.parametrize("end", ["removed", "signed out"])
def test_open_pages_write_nothing_once_their_login_has_ended(page, url, data, end):
    Users(data).add(name := f"<b>*{end}*", Role.OPERATOR, PASSWORD)
    sign_in(page, url, name)
    expect(page.locator(".st-key-who")).to_have_text(name)
    alarms, quality, entries = (page.context.new_page() for _ in range(3))
    for tab in (alarms, quality, entries):
        tab.add_init_script(NO_REFRESHES)
    before = authors(data)
    alarms.goto(f"{url}/alarms")
    button(alarms, "Shelve 1 h").dblclick()
    expect(alarms.get_by_text("It counts once the twin runs")).to_be_visible()
    quality.goto(f"{url}/quality")
    quality.get_by_role("spinbutton", name="Bottles").fill("4")
    entries.goto(f"{url}/entries")
    open_the_audit(entries)
    expect(button(entries, "Withdraw")).to_be_visible()
    expect(entries.locator(".entry-row .author").nth(1)).to_have_text(name)
    cookies = page.context.cookies()

    if end == "removed":
        Users(data).remove(name)
    else:
        sign_out(page)
    expect(button(page, "Sign in")).to_be_visible()  # Of a removed user too, without a click.

    button(alarms, "Shelve 8 h").click()
    expect(alarms.get_by_text("Nothing was saved")).to_be_visible()
    button(quality, "Enter audit").click()
    expect(button(quality, "Sign in")).to_be_visible()
    button(entries, "Withdraw").click()
    expect(entries.get_by_text("Nothing was saved")).to_be_visible()
    page.context.add_cookies(cookies)
    page.reload()
    expect(button(page, "Sign in")).to_be_visible()
    assert authors(data) == [*before, name]


def test_a_wall_display_comes_back_after_a_reload_and_by_itself_after_a_restart(page, data):
    with serving("dashboard", "--data", data, "--port", 0) as served:
        sign_in(page, served.url, "viewer", is_wall=True)
        page.reload()
        expect(page.locator(".products")).to_be_visible()
    expect(page.locator(".cut-off")).to_be_visible()

    with serving("dashboard", "--data", data, "--port", urlsplit(served.url).port):
        expect(page.locator(".cut-off")).to_be_hidden()
        go_to(page, "Downtime")  # Only the new server can draw this.
        expect(page.get_by_text("Viewers cannot make entries")).to_be_visible()
        assert not urlsplit(page.url).query


def test_in_training_only_an_engineer_opens_the_instructors_page(page, data, tmp_path):
    with serving("train", "--data", data, "--attempts", tmp_path, "--port", 0) as served:
        sign_in(page, f"{served.url}/?instructor=1", "operator")
        expect(page.get_by_text("This page needs an engineer's login")).to_be_visible()
        button(page, "Sign out").click()
        page.wait_for_function("!document.cookie.includes('twin_')")

        sign_in(page, f"{served.url}/?instructor=1", "engineer")
        expect(page.get_by_text("No exercise is in progress")).to_be_visible()
