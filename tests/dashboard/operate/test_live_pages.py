"""The pages on a running demo, in Chromium."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest
from playwright.sync_api import expect

from tests.browser import (
    TABLET,
    assert_no_exception,
    assert_settles,
    choose,
    choose_by_keys,
    figure,
    go_to,
    press,
    serving,
    type_into,
)
from tests.influx import wait_until
from twin.core.errors import InputError
from twin.service.entries import listed
from twin.stores.folder import DataFolder

PLANT = Path(__file__).parents[2] / "plants" / "two-units.toml"
PAGES = {
    "Line": "Flowsheet",
    "Quality": "Lost materials",
    "Accuracy": "Audits scored",
    "Downtime": "Lost feed by root cause",
    "Alarms and sensors": "Alarm history",
    "Entries": "Correct a bale's weight",
    "Overview": "What needs doing",
}


class Demo(NamedTuple):
    url: str
    folder: DataFolder


@pytest.fixture(scope="module")
def demo(browser):
    """A real ``twin demo``: broker, emulated plant, twin and dashboard."""
    with serving("demo", PLANT, "--speed", 20, "--days", 0) as served:

        def folder():
            return re.search(r"deletes the data folder (.+)\n", served.log.read_text())

        wait_until(folder)
        data = DataFolder(folder()[1].strip())

        def has_purity():
            with suppress(InputError):
                now = data.status()["now"]
                return now and now["products"].get("bottles", {}).get("purity")

        wait_until(has_purity)
        yield Demo(served.url, data)


def after_a_refresh(page):
    stamp = figure(page, "age")
    expect(stamp).not_to_have_text(stamp.inner_text())


def show_the_last_day(page):
    """The demo runs by the wall clock, so a shift may have just begun."""
    page.get_by_role("button", name="Period").click()
    choose(page, "Show", "Last 24 hours")
    page.get_by_role("button", name="Period").click()
    expect(page.locator(".strip .past")).to_be_visible()


def test_every_page_opens_moves_and_keeps_names_as_text(page, demo):
    page.goto(demo.url)
    for title, heading in PAGES.items():
        go_to(page, title)
        expect(page.get_by_text(heading, exact=True)).to_be_visible()
        expect(page.locator(".strip .plant")).to_have_text("Yard <b>two</b>")
        assert_no_exception(page)
        main = page.get_by_test_id("stMain")
        markup = main.locator("img, script, b, a[href]")
        assert markup.evaluate_all("found => found.map(element => element.outerHTML)") == []

    expect(page.locator(".products .product").first).to_have_text("**Bottles** <script>")
    expect(page.locator('[data-product="residue"]')).to_contain_text("MJ/kg")
    feed = figure(page, "feed_rate")
    expect(feed).not_to_have_text(feed.inner_text())
    fits = "(main => main.scroll{0} <= main.client{0})(document.querySelector('.stMain'))"
    assert_settles(page, fits.format("Height"), True)
    page.set_viewport_size(TABLET)
    assert_settles(page, fits.format("Width"), True)


def test_an_audit_survives_refreshes_and_a_refusal_moves_the_estimate_and_is_withdrawn(page, demo):
    def purity():
        return demo.folder.status()["now"]["products"]["bottles"]["purity"]

    page.goto(f"{demo.url}/quality")
    form, before = page.locator(".st-key-panel-audit"), purity()
    pet, film = form.get_by_role("spinbutton").nth(0), form.get_by_role("spinbutton").nth(1)
    bale = form.get_by_label("From bale number")
    bale.fill("half typed")
    form.get_by_role("button", name="Enter audit").click()
    expect(form).to_contain_text("has no bale")
    expect(bale).to_have_value("half typed")

    bale.fill("")
    pet.fill("40")
    film.click()
    page.keyboard.type("1")
    after_a_refresh(page)
    after_a_refresh(page)
    page.keyboard.type("0")  # The focus must still be there.
    expect(film).to_have_value("10")
    form.get_by_role("button", name="Enter audit").dblclick()

    expect(page.get_by_role("cell", name="80.0 %").first).to_be_visible()
    wait_until(lambda: purity() < before - 0.01)
    assert purity() > 0.8
    expect(figure(page, "purity_now")).not_to_have_text(f"{100 * before:.1f} %")
    expect(pet).to_have_value("")
    (own,) = (each.entry for each in listed(demo.folder) if each.entry.by == "dashboard")
    expect(form).to_contain_text(f"Saved as entry {own.id}")

    # The Sankey diagram has no refresh of its own.
    line = page.context.new_page()
    line.goto(f"{demo.url}/line")
    sankey = line.locator(".st-key-panel-sankey .js-plotly-plot")
    expect(sankey).to_contain_text("Rougher")
    flows = "plot => JSON.stringify(plot.data?.[0].link.value)"
    drawn, swapped = wait_until(lambda: sankey.evaluate(flows)), demo.folder.series_position()
    go_to(page, "Entries")
    row = page.locator(f'[data-entry="{own.id}"]')
    press(page.locator(f".st-key-open-{own.id}"), "Open")
    press(page, "Withdraw", times=2)
    expect(row).to_contain_text("withdrawn by dashboard")
    wait_until(lambda: sankey.evaluate(flows) not in (drawn, None))
    assert demo.folder.swaps()[-1].corrected > swapped
    assert [each.entry.kind for each in listed(demo.folder)].count("withdrawal") == 1


def test_an_alarm_is_acknowledged_shelved_and_brought_back(page, demo):
    def state():
        alarms = demo.folder.status()["now"]["alarms"]
        return next(alarm["state"] for alarm in alarms if alarm["kind"] == "recovery")

    def control(key):
        return page.locator(f'[class*="st-key-{key}"][class*="recovery"]').first

    page.goto(f"{demo.url}/alarms")
    show_the_last_day(page)
    expect(control("Acknowledge")).to_be_visible()
    assert state() == "unacknowledged"
    type_into(control("note").get_by_role("textbox"), "<i>seen</i>")
    press(control("Acknowledge"), "Acknowledge")
    expect(page.get_by_role("cell", name="<i>seen</i>")).to_be_visible()
    wait_until(lambda: state() == "acknowledged")
    press(control("Shelve"), "Shelve 1 h")
    expect(page.locator(".alarm-card.shelved")).to_contain_text("shelved until")
    press(control("Unshelve"), "Unshelve")
    wait_until(lambda: state() == "unacknowledged")


def test_a_stop_gets_its_reason_though_the_form_is_refreshed(page, demo):
    page.clock.install()
    page.goto(f"{demo.url}/downtime")
    show_the_last_day(page)
    choose_by_keys(page, "Stop", "Rougher")
    type_into(page.get_by_label("Reason"), "Hose round the shaft")
    page.clock.fast_forward(10_000)  # The browser asks for the form again every ten seconds.
    after_a_refresh(page)
    press(page, "Save reason")
    expect(page.get_by_role("cell", name="Hose round the shaft")).to_be_visible()
