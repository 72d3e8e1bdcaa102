"""A period keeps its figures, whatever is renamed, removed or repriced later."""

import json
import shutil
from html import unescape

import pytest
from streamlit.testing.v1 import AppTest

from twin.core.readings import Reading
from twin.dashboard import console
from twin.planning.costing import cost_results, followed
from twin.queries.downtime import machine_names
from twin.queries.figures import Figures
from twin.queries.periods import Periods, ReportPeriod
from twin.queries.plant_history import PlantHistory
from twin.render import handover
from twin.render.formatter import Formatter
from twin.service.replay import replay
from twin.stores.folder import DataFolder

T0, HOUR = 1_772_431_200.0, 3600  # A Monday, 06:00.
TEXT = """\
format = 1
name = "line"

[materials.bottles]
[materials.caps]
[materials.rest]

[feed]
to = "sorter"
rate_tph = 6.0
composition = { bottles = 0.5, caps = 0.1, rest = 0.4 }

[units.sorter]
kind = "splitter"
to = { primary = "pet_bales", secondary = "residue" }
split = { bottles = 0.9, caps = 0.1, rest = 0.1 }

[products.pet_bales]
targets = ["bottles"]
bale_kg = 300
price_per_t = 200

[products.residue]
price_per_t = -50
"""
EDITS = {
    "product": TEXT.replace("pet_bales", "clear_bales"),
    "material": TEXT.replace("bottles", "flasks"),
    "unit": TEXT.replace("sorter", "separator"),
    "targets": TEXT.replace('["bottles"]', '["bottles", "caps"]'),
    "prices": TEXT.replace("= 200", "= 900").replace("-50", "-5")
    + "[economics]\ngate_fee_per_t = 40",
    "removed": TEXT.replace("[materials.caps]", "")
    .replace("caps = 0.1, rest = 0.4", "rest = 0.5")
    .replace("caps = 0.1, ", ""),
}


def feed(start_s, end_s):
    return [Reading(T0 + s, "feed", "rate_tph", 6.0) for s in range(start_s, end_s, 20)]


def figures(data, start_s, end_s):
    folder, period = DataFolder(data), ReportPeriod("Period", T0 + start_s, T0 + end_s)
    newest_ts = folder.status()["newest_ts"]
    return Figures(PlantHistory.of_folder(folder), folder.series(), period, newest_ts)


def tables(data, start_s, end_s):
    shown = figures(data, start_s, end_s)
    return handover.csv_files(shown, Formatter(shown.plant), False), shown.money


@pytest.fixture(scope="module")
def unedited(tmp_path_factory):
    """Two hours and a half, which end within a minute."""
    data = tmp_path_factory.mktemp("unedited") / "data"
    stop = [
        Reading(T0 + s, "sorter", "state", state) for s, state in ((50, "down"), (70, "running"))
    ]
    replay(TEXT, sorted([*feed(0, 9040), *stop]), data)
    return data


@pytest.fixture(scope="module", params=EDITS)
def edited(request, unedited, tmp_path_factory):
    data = shutil.copytree(unedited, tmp_path_factory.mktemp("edited") / "data")
    replay(EDITS[request.param], feed(9040, 4 * HOUR), data)
    return data


def test_a_finished_period_has_the_same_tables_and_money(unedited, edited):
    assert tables(edited, 0, 2 * HOUR) == tables(unedited, 0, 2 * HOUR)
    assert figures(edited, 0, 2 * HOUR).products["pet_bales"].bales == 19


def test_a_period_across_an_edit_is_the_sum_of_its_parts(edited):
    whole, *parts = (
        figures(edited, *span) for span in ((0, 4 * HOUR), (0, 9000), (9000, 4 * HOUR))
    )

    made_kg = sum(sum(made.materials_kg.values()) for made in whole.products.values())
    costed_t = sum(
        sum(own.values()) for _, usage in whole.usages for own in usage.materials_t.values()
    )
    assert (made_kg, 1000 * costed_t) == pytest.approx((whole.line.feed_kg,) * 2, rel=1e-3)
    assert whole.money["margin"] == pytest.approx(sum(part.money["margin"] for part in parts))
    assert whole.bales_made == sum(part.bales_made for part in parts) >= 38
    assert "sorter" in machine_names(whole) and whole.machine("sorter").fault_s == 20
    assert whole.products["pet_bales"].bales_due > 20
    assert sum(made.bales_due for made in whole.products.values()) == pytest.approx(35, abs=5)
    assert whole.edits == [T0 + 9000] and not parts[0].edits


def test_a_later_audit_leaves_what_was_made_under_other_targets(unedited, tmp_path):
    data = shutil.copytree(unedited, tmp_path / "data")
    sample = {"bottles": 40.0, "caps": 5.0, "rest": 5.0}
    audit = Reading(T0 + 10_010, "pet_bales", "audit", sample)

    replay(EDITS["targets"], sorted([*feed(9040, 3 * HOUR), audit]), data)

    assert tables(data, 0, 2 * HOUR) == tables(unedited, 0, 2 * HOUR)


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        ("[economics]\ngate_fee_per_t = 40", [("Early shift", 0, 8 * HOUR)]),
        (
            '[calendar]\nshifts = [{ name = "Day", start = "07:00", end = "19:00" }]',
            [("Day shift", 9000, 13 * HOUR), ("Early shift", 0, 9000)],
        ),
    ],
)
def test_a_past_shift_is_that_of_the_calendar_that_it_ran_under(unedited, tmp_path, edit, expected):
    data = shutil.copytree(unedited, tmp_path / "data")
    replay(TEXT + edit, feed(9040, 3 * HOUR), data)

    periods = Periods.of_folder(folder := DataFolder(data), folder.plant())

    shifts = periods.recent_shifts(1)
    assert [(shift.name, shift.start - T0, shift.end - T0) for shift in shifts] == expected
    assert periods.last_shift() == shifts[0]
    assert periods.choose(periods.everything, shift="2026-03-02T06:30") == shifts[-1]
    assert periods.before(shifts[-1]) == ("Night shift", T0 - 8 * HOUR, T0, True)


def test_the_cost_command_agrees(edited):
    books = cost_results(followed(edited, None, None, None), None, 10)

    assert books["margin"] == pytest.approx(figures(edited, 0, 4 * HOUR).money["margin"], rel=1e-3)
    json.dumps(books, allow_nan=False)


def test_the_totals_count_each_kilogram_by_the_targets_of_its_time(edited):
    products, whole = DataFolder(edited).status()["products"], figures(edited, 0, 4 * HOUR)

    for name in products.keys() - {"residue"}:
        assert 0.89 < products[name]["purity"] < 0.92
        assert products[name]["purity"] == pytest.approx(
            whole.products[name].purity.value, abs=2e-3
        )
        assert 0.8 < products[name]["recovery"] < 0.901


@pytest.mark.parametrize("title", [title for title in console.PAGES if title != "What-if"])
def test_every_page_shows_a_shift_in_which_all_was_renamed(unedited, tmp_path, monkeypatch, title):
    data = shutil.copytree(unedited, tmp_path / "data")
    text = EDITS["product"].replace("bottles", "flasks").replace("sorter", "separator")
    replay(text, feed(9040, 3 * HOUR), data)
    monkeypatch.setattr(console, "PAGES", {title: console.PAGES[title]})
    script = f"from twin.dashboard.console import main\nmain({str(data)!r}, '', '')"

    page = AppTest.from_string(script, default_timeout=120).run()

    shown = unescape(" ".join(part.value for part in page.markdown))
    assert not page.exception and "cannot be read" not in shown
    assert "plant file edited" in shown or (title == "Month" and "Clear bales" in shown)
    if title == "Overview":
        assert "PET bales" in shown and "Clear bales" in shown
    for box in (box for box in page.selectbox if box.label == "Product"):
        assert not box.set_value("pet_bales").run().exception
