"""The controls that add changes, and the words that the page has for them."""

import html
import re
from datetime import time

import pytest
from typer.testing import CliRunner

from tests import works
from tests.whatif.shifts import PLANT_TEXT, START, readings
from twin.cli import app
from twin.render.formatter import Formatter
from twin.service.replay import replay
from twin.stores.folder import DataFolder
from twin.whatif.question import AskedPeriod
from twin.whatif.report import exported
from twin.whatif.saved import save_scenario, stamped
from twin.whatif.scenario import Scenario

FILE_KEY = r"[a-z]_[a-z]|\b(feed|units|suppliers)\.\w|\w\[\d\]"


def words_in(markup):
    return html.unescape(re.sub(r"<(style|script)>.*?</\1>|<[^>]*>", " ", markup, flags=re.S))


def on_show(asker):
    app = asker.app
    labels = [each.label for each in (*app.number_input, *app.text_input, *app.selectbox)]
    options = [option for box in app.selectbox for option in box.options]
    plots = [plot.proto.spec for plot in app.get("plotly_chart")]
    titles = [title for spec in plots for title in re.findall('"(?:text|name)":"(.*?)"', spec)]
    return " ".join([words_in(asker.text), *labels, *options, *titles])


def test_each_control_adds_its_change_once_and_each_can_be_taken_back(asker):
    asker.set_rate(5)
    for option in ("clean", "stop", "hold", "feed", "set"):
        asker.choose("Do", option)
        asker.press("Add the action")
    asker.press("Take this stop out")
    asker.press("Sweep it")
    swept = asker.scenario
    for button in ("Add the setting", "Add the action", "Take this stop out", "Sweep it"):
        asker.press(button)
        assert "in the list already" in asker.text and asker.scenario == swept
    asker.press("Search it")

    assert [action.kind for action in swept.actions] == ["clean", "stop", "hold", "feed", "set"]
    assert swept.sweep["feed.rate_tph"][::3] == (3.5, 5.0, 6.5)
    assert (asker.scenario.sweep, asker.scenario.search) == ({}, {"feed.rate_tph": (3.5, 6.5)})
    assert not re.findall(FILE_KEY, on_show(asker))
    for _ in range(8):
        asker.press("Remove")
    assert asker.scenario.tables() == {"format": 1}
    asker.press("Undo")
    assert asker.changes == ["Search the feed rate from 3.5 to 6.5 t/h"]


@pytest.mark.parametrize("typed", ["crew.size=2", "crew.sise=2"])
def test_a_typed_key_does_not_stand_in_the_way_of_the_pickers(asker, typed):
    asker.fill(Any=typed)
    asker.press("Add the key")
    assert ("did you mean 'size'" in asker.text) == ("sise" in typed)
    asker.set_rate(5)

    assert asker.changes == ["Crew: size 2"] * ("size" in typed) + ["Feed rate 5 t/h"]


def test_a_unit_offers_the_controls_of_its_kind_first_and_under_their_names(visit, tmp_path):
    cabin = '[units.cabin]\nkind = "manual"\npickers = 2\nchutes = { out = ["rest"] }\n'
    cabin += 'to = { out = "residue", pass = "bales" }\n'
    text = PLANT_TEXT.replace('primary = "bales"', 'primary = "cabin"') + cabin
    text = re.sub(r"(\[materials\.\w+\])", r'\1\nlike = "pet"', text)
    replay(text, readings(minutes=5), tmp_path / "data")
    asker = visit(DataFolder(tmp_path / "data"))
    asker.choose("Of", "cabin")
    offered = asker.widget("selectbox", "Setting").options

    assert offered[:2] == ["Pickers", "Belt speed, m/s"] and "Hit rate, %" in offered
    assert "Usual: 0 to 12." in asker.text
    asker.set_rate(3)
    assert asker.changes == ["Cabin: 3 pickers"]
    assert asker.scenario.settings == {"units.cabin.pickers": 3}


def test_mistakes_are_refused_in_the_words_and_units_of_the_form(asker):
    asker.choose("Of", "sorter")
    asker.choose("Setting", "units.sorter.split.bottles")
    asker.set_rate(120)
    assert "Sorter: split of Bottles: must be at most 100 %, not 120 %." in asker.text

    asker.choose("Do", "hold")
    asker.press("Add the action")
    asker.fill(At=time(6, 35))
    asker.press("Add the action")
    assert "begins before \u201cAt 06:30, hold the line for 10 min\u201d has ended" in asker.text

    asker.fill(At=time(9))
    asker.press("Add the action")
    assert "outside the period, 06:00 to 07:00" in asker.text and len(asker.changes) == 1


def test_a_change_that_another_period_lacks_is_named_and_cannot_be_run(asker):
    asker.press("Take this stop out")
    asker.choose("Period", "From now, looking ahead")

    assert "Without the stop of Belt at 06:20: a look ahead has no recorded stops" in asker.text
    assert asker.widget("button", "Run").disabled


def test_a_sweep_in_short_tons_has_neither_keys_nor_tonnes_on_the_page_or_in_the_report(asker):
    asker.app.session_state["units"] = True
    asker.run()
    asker.fill(From=7, To=10)
    asker.press("Sweep it")
    asker.choose("Do", "feed")
    asker.fill(At=time(6, 5), For=2)
    asker.press("Add the action")
    asker.answer()
    job = asker.app.session_state["whatif-job"]
    report = exported(Formatter(job.plant, True), job.scenario, job.result, ".html").decode()

    assert job.scenario.sweep["feed.rate_tph"][-1] == pytest.approx(9.0718474)
    for said in (on_show(asker), words_in(re.sub("<script type=.*?</script>", "", report))):
        assert "Sweep the feed rate from 7 to 10 ton/h" in said and "Feed rate, ton/h" in said
        assert not re.findall(FILE_KEY, said) and not re.findall(r"[\d,] t\b", said)
    assert '"x":[7.0,7.5,8.0,8.5,9.0,9.5,10.0]' in report


def test_a_stop_on_a_later_day_of_a_long_period_is_the_one_that_is_taken_out(visit, tmp_path):
    stops = [("sorter", "down", 1440 * day + 30, 1440 * day + 40 + 20 * day) for day in (0, 1)]
    sparse = (r for r in readings(stops, minutes=2600, bale_share=0) if (r.ts - START) % 300 == 0)
    replay(re.sub("clog = .*", "", PLANT_TEXT), sparse, tmp_path / "data")
    folder = DataFolder(tmp_path / "data")
    both_days = AskedPeriod(folder, START, START + 150_000, START + 150_000)
    save_scenario(folder, stamped(Scenario(min_in_grade=0.5), "Two days", both_days, None, None))
    asker = visit(folder)
    asker.press("Open")
    asker.press("Remove")
    asker.press("Take this stop out")
    asker.answer()

    assert asker.changes == ["Without the stop of Sorter at 06:30 on 3 Mar"]
    assert float(asker.figure("downtime_min")[1:-4]) == pytest.approx(30, abs=2)


def test_a_supplier_is_dropped_and_a_new_one_is_added(visit, tmp_path):
    truth = works.run("2026-03-02", 2)
    folder = works.followed(tmp_path / "data", truth.readings)
    asker, tickets = visit(folder), works.ticket_file(tmp_path / "t.csv", truth.tickets)
    assert "This period has no tickets" in asker.text
    CliRunner().invoke(app, ["import", str(tickets), "--data", str(folder.path)])
    asker.run()

    asker.choose("Supplier", works.ODD_NAME)
    asker.fill(**{"Waste from": 2000})
    asker.press("Change the supplier")
    assert "Give from 0 to 1000 %" in asker.text
    asker.choose("Supplier", "Dirty")
    asker.press("Change the supplier")
    asker.answer()
    without_t = float(asker.figure("feed_t")[:-2].replace("\u2212", "-"))
    assert asker.changes == ["Without the waste of Dirty"] and -6 < without_t < -2

    asker.app.session_state["units"] = True
    asker.choose("Supplier", "")
    asker.fill(**{"Supplier name": "clean", "Waste deliv": 2, "Gate fee paid": 10, "PET": 150})
    asker.press("Add the supplier")
    assert "is a supplier already" in asker.text
    asker.fill(**{"Supplier name": "St. Ann: north"})
    asker.press("Add the supplier")
    asker.answer()

    new = "2 ton from a new supplier, St. Ann: north, with 75 % PET, at a gate fee of 10.0 EUR/ton"
    assert asker.changes[1] == new
    fed = asker.app.session_state["whatif-job"].result["differences"]["feed_t"]
    assert fed["difference"] - without_t == pytest.approx(2 * 0.907, abs=0.05)

    more = works.ticket_file(tmp_path / "u.csv", [truth.tickets[-1]._replace(number="9")])
    CliRunner().invoke(app, ["import", str(more), "--data", str(folder.path)])
    asker.run()
    assert asker.outdated == "the record of this period has been corrected"
