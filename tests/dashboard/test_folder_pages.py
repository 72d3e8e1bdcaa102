"""The pages on a data folder at rest, in Chromium, against what ``twin status`` prints."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from tests.browser import assert_no_exception, choose, figure, go_to, serving
from tests.influx import Influxd
from twin.cli import app
from twin.live.emulator import emulate
from twin.live.replay import replay
from twin.model.plantfile import parse_plant
from twin.series import Point
from twin.stores.folder import DataFolder
from twin.stores.influx import InfluxStore

PLANT = (Path(__file__).parents[1] / "plants" / "two-units.toml").read_text()
START = 1_772_452_800.0  # 13:00 in Berlin, an hour before the late shift.


@pytest.fixture(scope="module")
def served(browser, tmp_path_factory):
    data = tmp_path_factory.mktemp("pages") / "data"
    with serving("dashboard", "--data", data, "--port", 0) as running:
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


def test_the_figures_are_those_of_twin_status(page, served):
    url, data = served
    status = json.loads(CliRunner().invoke(app, ["status", "--data", str(data), "--json"]).stdout)
    now, bottles = status["now"], page.locator('[data-product="bottles"]')

    page.goto(url)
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


def test_a_past_shift_stays_chosen_from_page_to_page_and_gives_its_files(page, served):
    page.goto(served[0])
    set_period(page, Show="A past shift", Compare_with="The period before")
    for title, last in (("Line", "Over the period"), ("Downtime", "Give a"), ("Quality", "Bale t")):
        go_to(page, title)
        expect(page.get_by_text(last).first).to_be_visible()
        expect(page.locator(".strip .past")).to_contain_text("Early shift")
        expect(page.locator(".strip .past")).to_contain_text("compared with Night shift")
        assert_no_exception(page)

    def download(button):
        with page.expect_download() as started:
            page.get_by_role("button", name=button).click()
        return started.value.path()

    assert "Bale: **Bottles** &lt;script&gt;" in download("Download ticket").read_text("utf-8")
    page.get_by_role("button", name="Report").click()
    assert "Early shift" in download("Handover").read_text("utf-8")
    assert "products.csv" in zipfile.ZipFile(download("Tables as CSV")).namelist()


@pytest.mark.skipif(not shutil.which("influxd"), reason="influxd is not installed")
def test_trends_come_from_influxdb_and_from_the_folder_while_that_is_away(page, served, tmp_path):
    folder = DataFolder(served[1])
    with Influxd(tmp_path) as influxd:
        influxd.query("CREATE DATABASE twin")
        with InfluxStore(influxd.url, "two-units") as store:
            store.write([Point("line", "feed", START + 3600, {"feed_kg": 123_400.0})])
        arguments = "--data", folder.path, "--port", 0, "--influx", influxd.url
        with serving("dashboard", *arguments) as running:
            page.goto(running.url)
            expect(figure(page, "feed")).to_have_text("123.4 t")
            influxd.stop()
            expect(page.get_by_text("trends come from the data folder")).to_contain_text("InfluxDB")
            fed_kg = folder.series().sums("line", START + 3600, None)["feed_kg"].sum()
            expect(figure(page, "feed")).to_have_text(f"{fed_kg / 1000:.1f} t")
            expect(page.get_by_text("Not connected")).to_be_hidden()
        expect(page.get_by_text("Not connected")).to_be_visible()
