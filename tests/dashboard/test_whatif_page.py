"""A what-if from start to export, in Chromium."""

import csv
import re
from pathlib import Path

from playwright.sync_api import expect
from pytest import approx

from tests.browser import assert_no_exception, choose, figure, go_to, serving
from tests.whatif import BREAKDOWN, JAM, PLANT_TEXT, readings
from twin.live.replay import replay
from twin.studies.whatif import load_scenario


def download(page, button):
    with page.expect_download() as started:
        page.get_by_role("button", name=button).click()
    return Path(started.value.path()).read_text("utf-8-sig")


def test_a_what_if_from_start_to_export(page, tmp_path):
    text = PLANT_TEXT.replace("[products.bales]", '[products.bales]\nname = "<b>Bales</b>"')
    replay(text, readings([JAM, BREAKDOWN]), tmp_path / "data")
    with serving("dashboard", "--data", tmp_path / "data", "--port", 0) as served:
        page.goto(served.url)
        go_to(page, "What-if")

        typed = page.get_by_label("Or any key of the plant file")
        typed.fill("units.belt.clogg.mtbf_min=1")
        page.get_by_role("button", name="Add the setting").click()
        expect(page.locator(".notice.alarm")).to_contain_text("did you mean 'clog'")
        typed.fill("units.belt.clog=none")
        page.get_by_role("button", name="Add the setting").click()
        expect(page.get_by_text("without units.belt.clog")).to_be_visible()
        page.get_by_role("tab", name="Stops").click()
        choose(page, "Recorded stop", "06:40 Sorter, failure")
        page.get_by_role("button", name="Take this stop out").click()
        expect(page.get_by_text("without the stop of Sorter at 06:40")).to_be_visible()

        page.get_by_label("Pairs of runs").fill("4")
        page.get_by_role("button", name="Run", exact=True).click()
        expect(page.get_by_role("progressbar")).to_be_visible()
        expect(figure(page, "feed_t")).to_have_text("+1.50 t", timeout=600_000)
        expect(figure(page, "answer")).to_contain_text("higher")
        expect(figure(page, "match")).to_contain_text(re.compile(r"within [01]\.\d %"))
        expect(page.locator(".js-plotly-plot")).to_contain_text("<b>Bales</b>: purity")

        rows = csv.DictReader(download(page, "Spreadsheet").splitlines())
        downtime = next(row for row in rows if row["figure"] == "downtime_min")
        assert float(downtime["difference"]) == approx(-15, abs=0.1)
        assert figure(page, "answer").inner_text() in download(page, "Report")

        page.get_by_role("button", name="Save").click()
        page.get_by_label("Name").fill("No stops")
        page.get_by_role("button", name="Keep it in the data folder").click()
        expect(page.get_by_text("It is listed under Start from")).to_be_visible()
        assert_no_exception(page)
    saved = load_scenario(tmp_path / "data" / "whatif" / "no-stops.toml")
    assert saved.settings == {"units.belt.clog": None} and len(saved.remove_stops) == 1
