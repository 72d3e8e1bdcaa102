"""The pages on a data folder at rest, in Chromium, against what ``twin status`` prints."""

import csv
import json
import zipfile
from pathlib import Path

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from tests.browser import assert_no_exception, choose, figure, go_to, serving
from twin.cli import app
from twin.emulation.emulator import emulate
from twin.model.plantfile import parse_plant
from twin.service.replay import replay
from twin.stores.folder import STATUS_KEY
from twin.stores.sqlite import SqliteStore

PLANT = (Path(__file__).parents[2] / "plants" / "two-units.toml").read_text()
START = 1_772_452_800.0  # 13:00 in Berlin, an hour before the late shift.
# A short run's progress bar can come and go between two looks.
NOTE_PROGRESS = """() => new MutationObserver(() => {
  window.sawProgress ||= !!document.querySelector("[role=progressbar]");
}).observe(document.body, {subtree: true, childList: true})"""


@pytest.fixture(scope="module")
def served(browser, tmp_path_factory):
    data = tmp_path_factory.mktemp("pages") / "data"
    one_worker = {"LOKY_MAX_CPU_COUNT": "1"}
    with serving("dashboard", "--data", data, "--port", 0, env=one_worker) as running:
        waiting = browser.new_page()
        waiting.goto(running.url)
        expect(waiting.locator(".notice")).to_contain_text("twin live or twin replay --data")
        replay(PLANT, emulate(parse_plant(PLANT), 2, seed=2, start=START), data)
        expect(waiting.locator(".products")).to_be_visible()
        waiting.close()
        yield running.url, data


def set_period(page, **choices):
    page.get_by_role("button", name="Period").click()
    for label, option in choices.items():
        choose(page, label.replace("_", " "), option)
    page.get_by_role("button", name="Period").click()


def download(page, button):
    with page.expect_download() as started:
        page.get_by_role("button", name=button).click()
    return started.value.path()


def test_the_figures_are_those_of_twin_status(page, served):
    url, data = served
    status = json.loads(CliRunner().invoke(app, ["status", "--data", str(data), "--json"]).stdout)
    now, bottles = status["now"], page.locator('[data-product="bottles"]')

    sockets = []
    page.route_web_socket("**/stream", lambda ws: sockets.append(ws) or ws.connect_to_server())
    page.goto(url)
    expect(figure(page, "age")).to_have_text("Recording, up to Mon 2 Mar 2026, 15:00")
    expect(page.locator(".strip .past")).to_contain_text("Late shift")
    expect(page.locator(".notice, .stale")).to_have_count(0)
    expect(bottles.locator(".limit")).to_have_text("90 %")

    with SqliteStore(data / "series.sqlite") as series:  # As a live twin leaves it.
        status["health"]["mqtt"] = {"connected": True}
        series.put(STATUS_KEY, status)
    expect(figure(page, "feed_rate")).to_have_text(f"{now['line']['feed_tph']:.1f} t/h")
    for share in ("purity", "recovery"):
        expect(figure(bottles, share)).to_have_text(
            f"{100 * now['products']['bottles'][share]:.1f} %"
        )
    expect(page.locator(".notice")).to_contain_text("The twin is not running")
    expect(figure(page, "age")).to_contain_text("Stale since 2 Mar 15:00")

    set_period(page, Show="All data")
    total = status["products"]["bottles"]
    expect(figure(page, "feed")).to_have_text(f"{status['feed_t']:.1f} t")
    expect(figure(page, "availability")).to_have_text(f"{100 * status['line_availability']:.1f} %")
    expect(figure(bottles, "mass")).to_have_text(f"{total['mass_t']:.1f} t")
    expect(figure(bottles, "purity")).to_have_text(f"{100 * total['purity']:.1f} %")
    expect(figure(bottles, "bales")).to_have_text(str(total["bales"]))

    page.get_by_role("button", name="Settings").click()
    page.get_by_text("Short tons").click()
    expect(figure(page, "feed")).to_have_text(f"{status['feed_t'] * 1.10231:.1f} ton")

    expect(page.get_by_text("Not connected")).to_be_hidden()
    page.route("**/_stcore/health", lambda route: route.abort())
    sockets[-1].close()
    expect(page.get_by_text("Not connected")).to_be_visible()
    expect(page.get_by_text("connected to the internet")).to_be_attached()
    expect(page.get_by_text("connected to the internet")).to_be_hidden()


def test_a_past_shift_stays_chosen_from_page_to_page_and_gives_its_files(page, served):
    page.clock.install()
    page.goto(served[0])
    set_period(page, Show="A past shift", Compare_with="The period before")
    for title, last in (
        ("Line", "Over the period"),
        ("Downtime", "the reason"),
        ("Quality", "Bale t"),
    ):
        go_to(page, title)
        expect(page.get_by_text(last).first).to_be_visible()
        expect(page.locator(".strip .past")).to_contain_text("Early shift")
        expect(page.locator(".strip .past")).to_contain_text("compared with Night shift")
        assert_no_exception(page)

    with page.expect_download() as ticket:
        page.get_by_role("button", name="Download ticket").click()
    assert ticket.value.suggested_filename.startswith("bale-bottles-260302-")
    assert "Bale: **Bottles** &lt;script&gt;" in ticket.value.path().read_text("utf-8")
    page.get_by_role("button", name="Report").click()
    assert "products.csv" in zipfile.ZipFile(download(page, "Tables as CSV")).namelist()

    with page.expect_download() as started:
        page.get_by_role("button", name="Handover").click()
    assert "Early shift" in started.value.path().read_text("utf-8")
    for _ in range(3):  # Refreshes must not take the file from a browser that is slow to fetch it.
        page.clock.fast_forward(2000)
        page.wait_for_function("() => !document.querySelector('[data-test-script-state=running]')")
    assert page.request.get(started.value.url).ok


def test_a_what_if_from_start_to_export(page, served):
    page.goto(f"{served[0]}/what-if")
    choose(page, "Period", "Early shift")
    page.get_by_text("Not in these lists").click()
    page.get_by_label("Any key of the plant file").fill("units.cleaner.split.pet=0.9")
    page.get_by_role("button", name="Add the key").click()
    expect(figure(page, "change")).to_have_text("Cleaner: split of PET 90 %")
    page.get_by_label("Pairs of runs").fill("2")
    page.evaluate(NOTE_PROGRESS)
    page.get_by_role("button", name="Run", exact=True).click()

    expect(figure(page, "answer")).to_be_visible()
    assert page.evaluate("window.sawProgress")
    expect(page.get_by_text("**Bottles** <script>: purity")).to_be_visible()
    expect(page.locator(".js-plotly-plot")).to_have_count(4)
    page.get_by_test_id("stPopover").get_by_role("button", name="Download").click()
    rows = csv.DictReader(download(page, "Spreadsheet").read_text("utf-8-sig").splitlines())
    residue_t = next(float(row["difference"]) for row in rows if row["figure"] == "residue_t")
    expect(figure(page, "residue_t")).to_have_text(f"\u2212{-residue_t:.2f} t")
    assert figure(page, "answer").inner_text() in download(page, "Report").read_text("utf-8")
    assert_no_exception(page)
