"""The Line page in Chromium: a large flowsheet, and analogue values beside their machine."""

import math

from playwright.sync_api import expect

from tests.browser import (
    TABLET,
    assert_no_exception,
    assert_settles,
    choose,
    figure,
    go_to,
    serving,
)
from tests.tracking.test_motors import FEED, TEXT
from tests.tracking.test_plc_signals import hour, read
from twin.core.readings import Reading
from twin.model.plantfile import plant_text
from twin.service.replay import replay

# Pairs of texts that touch, as the browser has set them. A text's box is higher than its letters.
OVERPRINTED = """() => {
  const texts = [...document.querySelectorAll(".sheet text, .node-label")]
    .map(text => [text.textContent, text.getBoundingClientRect()]).filter(([said]) => said)
  return texts.flatMap(([one, a], n) => texts.slice(n + 1).filter(([, b]) =>
    a.left < b.right && b.left < a.right && a.top + 6 < b.bottom && b.top + 6 < a.bottom
  ).map(([other]) => [one, other]))
}"""
SCRIPT_IS = "state => document.querySelector(`[data-test-script-state=${state}]`)"
SCROLLING = """() => [...document.querySelectorAll(".stMain, .drawing, .st-key-broad")]
  .filter(part => part.scrollWidth > part.clientWidth + 1).map(part => part.className)"""


def test_a_large_plant_fits_the_screen_and_is_traced_by_mouse_and_keyboard(page, tmp_path):
    start = 1772452800.0  # 06:00 on a Monday in Chicago.
    fed = [
        Reading(start + s, feed, "rate_tph", 15.0)
        for s in range(0, 600, 10)
        for feed in ("feed", "commercial")
    ]
    replay(plant_text("large-plant"), fed, tmp_path / "data")

    def box(name):
        return page.locator(f'[data-node="{name}"]')

    with serving("dashboard", "--data", tmp_path / "data", "--port", 0) as served:
        page.goto(f"{served.url}/line")
        unit = page.get_by_role("combobox", name="Unit")
        expect(page.locator(".node-label").first).to_be_attached()
        page.get_by_role("button", name="Residue line").first.click()  # The highest area.
        expect(box("reversing")).to_contain_text("To left")
        panel = page.locator(".st-key-panel-flowsheet")
        expect(panel).to_be_in_viewport(ratio=1)
        assert_settles(page, SCROLLING, [])
        assert_settles(page, OVERPRINTED, [])

        page.locator('[data-tag="last_chance"]').click()
        expect(box("reversing")).to_have_count(0)
        choose_route = page.get_by_role("combobox", name="Route")
        choose_route.click()
        page.get_by_role("option", name="Material: Aseptics").click()
        expect(page.locator('.route[data-line="carton_robot carton_bales"]')).to_be_attached()
        box("ubc_bales").click()
        expect(choose_route).to_have_value("Product: UBC")
        expect(box("ubc_qc")).to_contain_text("100 % of it")
        expect(page.locator('.route[data-line="carton_robot carton_bales"]')).to_have_count(0)

        box("pp_os").click()
        expect(unit).to_have_value("OS-5 PP")
        expect(unit).to_be_in_viewport()

        # A refresh keeps the focus, the open area and the route.
        box("ecs").focus()
        for state in ("notRunning", "running", "notRunning"):
            page.wait_for_function(SCRIPT_IS, arg=state)
        page.keyboard.press("Enter")
        expect(unit).to_have_value("Eddy current")
        expect(box("ubc_qc")).to_contain_text("100 % of it")

        page.set_viewport_size(TABLET)
        assert_settles(page, SCROLLING, [])
        expect(page.locator(".node-label").filter(has_text="Screens")).to_have_count(1)
        assert_settles(page, OVERPRINTED, [])
        assert page.locator(".sheet a[href]").count() == 0
        assert_no_exception(page)


def test_a_machines_values_are_trended_under_the_tags_own_words(page, tmp_path):
    text = TEXT.replace('label = "Air"', 'label = "<b>Air</b> *in*"')
    air = [(s, "Air", 62 + 4 * math.sin(s / 400)) for s in range(0, 3600, 30)]
    values = *FEED, *air, *hour("Amps", 50.0), *hour("Press", 40.0)
    replay(text, read(text, *values), tmp_path / "data")

    with serving("dashboard", "--data", tmp_path / "data", "--port", 0) as served:
        page.goto(served.url)
        go_to(page, "Line")
        panel = page.locator(".st-key-panel-unit")
        expect(figure(panel, "energy")).to_have_text("27.7 kWh")
        for words in ("<b>Air</b> *in*", "bar", "6.5", "Motor current"):
            expect(panel).to_contain_text(words)
        choose(page, "Unit", "Baler")
        expect(figure(panel, "energy")).to_have_text("29.8 kWh")
        expect(panel).to_contain_text("Motor power")
        assert_no_exception(page)
