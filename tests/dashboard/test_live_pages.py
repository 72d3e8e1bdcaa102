"""The pages on a running demo, in Chromium."""

import pytest
from playwright.sync_api import expect

from tests.browser import TABLET, assert_no_exception, choose, figure, go_to, serving
from tests.influx import wait_until

PAGES = {
    "Line": "Flowsheet",
    "Quality": "Lost materials",
    "Downtime": "Lost feed by root cause",
    "Alarms and sensors": "Alarm history",
    "Overview": "What needs doing",
}
LOGIN = {"TWIN_OPERATOR_PASSWORD": "open sesame", "TWIN_VIEWER_PASSWORD": "just looking"}


def after_a_refresh(page):
    stamp = figure(page, "age")
    expect(stamp).not_to_have_text(stamp.inner_text())


def test_every_page_opens_moves_and_keeps_names_as_text(page, demo):
    page.goto(demo.url)
    for title, heading in PAGES.items():
        go_to(page, title)
        expect(page.get_by_text(heading, exact=True)).to_be_visible()
        expect(page.locator(".strip .plant")).to_have_text("Yard <b>two</b>")
        after_a_refresh(page)
        assert_no_exception(page)
        main = page.get_by_test_id("stMain")
        markup = main.locator("img, script, b, a[href]")
        assert markup.evaluate_all("found => found.map(element => element.outerHTML)") == []

    expect(page.locator(".products .product").first).to_have_text("**Bottles** <script>")
    expect(page.locator('[data-product="residue"]')).to_contain_text("MJ/kg")
    feed = figure(page, "feed_rate")
    expect(feed).not_to_have_text(feed.inner_text())
    assert main.evaluate("main => main.scrollHeight <= main.clientHeight")
    page.set_viewport_size(TABLET)
    assert main.evaluate("main => main.scrollWidth <= main.clientWidth")


def test_an_audit_survives_refreshes_and_a_refusal_and_moves_the_estimate(page, demo):
    def purity():
        return demo.folder.status()["now"]["products"]["bottles"]["purity"]

    page.goto(f"{demo.url}/quality")
    form, before = page.locator(".st-key-panel-audit"), purity()
    pet, film = form.get_by_role("spinbutton").nth(0), form.get_by_role("spinbutton").nth(1)
    bale = form.get_by_label("From bale number")
    bale.fill("half typed")
    form.get_by_role("button", name="Enter audit").click()
    expect(form).to_contain_text("the sample must weigh something")
    expect(bale).to_have_value("half typed")

    bale.fill("")
    pet.fill("40")
    film.click()
    page.keyboard.type("1")
    after_a_refresh(page)
    after_a_refresh(page)
    page.keyboard.type("0")  # The focus must still be there.
    expect(film).to_have_value("10")
    form.get_by_role("button", name="Enter audit").click()

    expect(page.get_by_role("cell", name="80.0 %").first).to_be_visible()
    wait_until(lambda: purity() < before - 0.01)
    assert purity() > 0.8
    expect(figure(page, "purity_now")).not_to_have_text(f"{100 * before:.1f} %")
    expect(pet).to_have_value("")


def test_an_alarm_is_acknowledged_shelved_and_brought_back(page, demo):
    def state():
        alarms = demo.folder.status()["now"]["alarms"]
        return next(alarm["state"] for alarm in alarms if alarm["kind"] == "recovery")

    def press(label):
        page.locator(f'[class*="st-key-{label}"][class*="recovery"] button').first.click()

    page.goto(f"{demo.url}/alarms")
    expect(page.locator(".alarm-card").first).to_be_visible()
    assert state() == "unacknowledged"
    page.get_by_label("Note").fill("<i>seen</i>")
    press("Acknowledge")
    expect(page.get_by_role("cell", name="<i>seen</i>")).to_be_visible()
    assert state() == "acknowledged"
    press("Shelve")
    expect(page.locator(".alarm-card.shelved")).to_contain_text("shelved until")
    press("Unshelve")
    wait_until(lambda: state() == "unacknowledged")


def test_a_stop_gets_its_reason_though_the_form_is_refreshed(page, demo):
    page.goto(f"{demo.url}/downtime")
    page.get_by_role("button", name="Period").click()
    choose(page, "Show", "Last 24 hours")
    page.get_by_role("button", name="Period").click()
    expect(page.locator(".strip .past")).to_be_visible()
    choose(page, "Stop", "Rougher")
    page.get_by_label("Reason").fill("Hose round the shaft")
    for _ in range(6):  # The form is drawn again every ten seconds, and the strip every two.
        after_a_refresh(page)
    page.get_by_role("button", name="Save reason").click()
    expect(page.get_by_role("cell", name="Hose round the shaft")).to_be_visible()


@pytest.fixture(scope="module")
def guarded(demo):
    with serving("dashboard", "--data", demo.folder.path, "--port", 0, env=LOGIN) as served:
        yield served.url


def sign_in(page, password):
    page.get_by_role("textbox", name="Password").fill(password)
    page.get_by_role("button", name="Sign in").click()


def test_no_page_opens_without_the_password(page, guarded):
    received = []
    page.on("websocket", lambda socket: socket.on("framereceived", received.append))
    for path in ("line", "quality", "downtime", "alarms", "?role=operator"):
        page.goto(f"{guarded}/{path}")
        expect(page.get_by_role("button", name="Sign in")).to_be_visible()
    sign_in(page, "open sesamé")
    expect(page.get_by_text("That password is wrong")).to_be_visible()
    assert not any(b"Yard" in frame for frame in received)

    sign_in(page, LOGIN["TWIN_OPERATOR_PASSWORD"])
    expect(page.locator(".strip")).to_contain_text("Yard")
    assert any(b"Yard" in frame for frame in received)
    go_to(page, "Quality")
    expect(page.get_by_role("button", name="Enter audit")).to_be_visible()
    page.get_by_role("button", name="Settings").click()
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("button", name="Sign in")).to_be_visible()
    expect(page.locator(".strip")).to_have_count(0)


def test_a_viewer_sees_the_pages_and_no_way_to_write(page, guarded):
    page.goto(f"{guarded}/alarms")
    sign_in(page, LOGIN["TWIN_VIEWER_PASSWORD"])
    expect(page.get_by_text("Alarm history")).to_be_visible()
    expect(page.locator(".alarm-card").first).to_be_visible()
    assert page.get_by_role("button", name="Shelve").count() == 0
    for title, button in (("Quality", "Enter audit"), ("Downtime", "Save reason")):
        go_to(page, title)
        expect(page.get_by_text("cannot make entries")).to_be_visible()
        expect(page.get_by_role("button", name=button)).to_have_count(0)
