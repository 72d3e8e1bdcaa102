"""The large plant's pages on a wall, a tablet and a phone, in Chromium."""

import pytest
from playwright.sync_api import expect

from dashboard.console import PAGES
from tests.browser import (
    PHONE,
    TABLET,
    WALL,
    assert_no_exception,
    assert_settles,
    choose_by_keys,
    figure,
    serving,
    tab_to,
)
from twin.emulation.emulator import emulate
from twin.model.plantfile import parse_plant, plant_text
from twin.service.entries import listed
from twin.service.replay import replay
from twin.stores.folder import DataFolder

CLASHES = """() => {
  const main = document.querySelector("[data-testid=stMain]"), found = [], boxes = [];
  const texts = document.createTreeWalker(main, NodeFilter.SHOW_TEXT);
  for (let node; (node = texts.nextNode()); ) {
    const own = node.parentElement, range = document.createRange();
    if (!node.data.trim() || !own.closest(".twin") || !own.checkVisibility()) continue;
    range.selectNodeContents(node);
    for (const box of range.getClientRects()) {
      let clip = own;
      while (clip != main && getComputedStyle(clip).overflowX == "visible")
        clip = clip.parentElement;
      const edge = clip.getBoundingClientRect();
      const scrolls = clip != main && getComputedStyle(clip).overflowX == "auto";
      if (clip != main && (box.left >= edge.right || box.top >= edge.bottom)) continue;
      if (box.right > edge.right + 1.5 && !scrolls) found.push(`cut off: ${node.data}`);
      boxes.push([box, node]);
    }
  }
  boxes.forEach(([a, one], n) => boxes.slice(n + 1).forEach(([b, other]) => {
    const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
    const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
    if (one != other && across > 2 && down > Math.min(a.height, b.height) / 2)
      found.push(`overlap: ${one.data} | ${other.data}`);
  }));
  return found;
}"""
# Words of each page that the page before it lacks.
WORDS = {
    "Overview": "Residue rate",
    "Advice": "Outcomes of advice",
    "Alarms and sensors": "Alarm history",
    "Line": "Over the period, up to",
    "Quality": "Lost materials",
    "Accuracy": "Audits scored",
    "Downtime": "Lost feed by root cause",
    "Handover": "For the next shift",
    "Suppliers": "Save the stocktake",
    "Stock": "Bales in stock",
    "Month": "By day",
    "Entries": "of all periods",
    "What-if": "No result yet",
}
# As the browser's Forward button does it. To load a page anew costs much more.
TURN_TO = """path => {
  history.pushState({}, "", path);
  dispatchEvent(new PopStateEvent("popstate"));
}"""


@pytest.fixture(scope="module")
def served(browser, tmp_path_factory):
    data, text = tmp_path_factory.mktemp("large") / "data", plant_text("large-plant")
    replay(text, emulate(parse_plant(text), 1.5, seed=2), data)
    with serving("dashboard", "--data", data, "--port", 0) as running:
        yield running.url, DataFolder(data)


def drawn(page, url):
    page.goto(url)
    expect(page.locator(".twin").first).to_be_attached()
    expect(page.locator("[data-test-script-state=notRunning]")).to_be_attached()
    assert_no_exception(page)


def test_fifteen_products_and_the_residue_rate_fit_one_wall_screen(page, served):
    url, folder = served
    drawn(page, url)
    rows = page.locator("[data-product]")
    expect(rows).to_have_count(15)
    expect(rows.last).to_be_in_viewport(ratio=0.99)
    made_t = {name: each["mass_t"] for name, each in folder.status()["products"].items()}
    rate = made_t["residue"] / sum(made_t.values())
    expect(figure(page, "residue_rate")).to_have_text(f"{100 * rate:.1f} %")
    figure(page, "residue_rate").evaluate("it => it.style.marginTop = '-1em'")
    assert any("Residue rate" in clash for clash in page.evaluate(CLASHES))


@pytest.mark.parametrize("screen", [WALL, TABLET, PHONE], ids=["wall", "tablet", "phone"])
def test_no_text_overlaps_or_is_cut_off(page, served, screen):
    page.set_viewport_size(screen)
    drawn(page, served[0])
    for number, title in enumerate(PAGES):
        if number:
            page.evaluate(TURN_TO, title.split()[0].lower())
        expect(page.get_by_text(WORDS[title]).first).to_be_attached()
        expect(page.locator("[data-test-script-state=notRunning]")).to_be_attached()
        assert_no_exception(page)
        assert_settles(page, CLASHES, [])


def test_an_audit_is_entered_on_a_phone_from_the_keyboard(page, served):
    url, folder = served
    page.set_viewport_size(PHONE)
    drawn(page, f"{url}/quality")
    expect(page.get_by_role("combobox", name="Sample of")).to_be_in_viewport()
    choose_by_keys(page, "Sample of", "Steel cans")
    first = page.locator(".st-key-panel-audit input[type=number]").first
    expect(first).to_have_accessible_name("Steel cans")
    first.focus()
    for key in "4", "0", "Tab", "2":
        page.keyboard.press(key)
    tab_to(page.get_by_role("button", name="Enter audit"))
    page.keyboard.press("Enter")
    expect(page.get_by_text("Saved as entry")).to_be_in_viewport()
    [audit] = [each.entry for each in listed(folder) if each.entry.made_ts]
    assert (folder.plant().label(audit.source), [*audit.value.values()]) == (
        "Steel cans",
        [40, 2],
    )
