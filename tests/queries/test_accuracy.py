"""The twin's score against audits, and what pages and tickets say of audits."""

import json
import shutil
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from tests.queries.conftest import PLANT as PLANT_TEXT
from tests.queries.conftest import START
from twin.accounts.bales import graded
from twin.cli import app
from twin.core.bale import Bale, BaleAudit
from twin.core.errors import InputError
from twin.core.series import Point
from twin.model.plantfile import parse_plant
from twin.queries import accuracy
from twin.queries.figures import Figures
from twin.queries.periods import ReportPeriod
from twin.render import handover, quality, trust
from twin.render.formatter import Formatter
from twin.render.markup import Flagged
from twin.stores.sqlite import SqliteStore

PLANT = parse_plant(PLANT_TEXT)
BOTTLES = PLANT.label("bottles")


def audit(minute, found, expected, half_width=None, **more):
    fields = {"sample_kg": 50.0, "purity": found, "expected_purity": expected, **more}
    if half_width:
        fields |= {"expected_low": expected - half_width, "expected_high": expected + half_width}
    return Point("audit", "bottles", START + 60 * minute, fields)


# The errors from the second on are 1, 3, 0 and 4 points. The means of the audits before are
# 90, 91, 92 and 92 %, which are off by 2, 3, 2 and 4 points.
AUDITS = [
    audit(10, 0.90, 0.70),
    audit(20, 0.92, 0.91),
    audit(30, 0.94, 0.91, 0.02),
    audit(70, 0.90, 0.90, 0.02),
    audit(80, 0.96, 0.92, 0.05),
]


@pytest.fixture
def figures_with(tmp_path):
    with SqliteStore(tmp_path / "series.sqlite") as series:

        def made(points, from_h=0, to_h=200, plant=PLANT):
            series.write(points)
            period = ReportPeriod("Period", START + 3600 * from_h, START + 3600 * to_h)
            return Figures(plant, series, period, period.end)

        yield made


def test_the_command_scores_both_predictions_on_the_same_audits(folder, tmp_path):
    def run(*options):
        command = ["accuracy", "--data", str(tmp_path / "data"), *options]
        return CliRunner().invoke(app, command, catch_exceptions=False).stdout

    def bottles(*options):
        score = json.loads(run("--json", *options))["products"]["bottles"]
        return [score[key] for key in ("audits", "error", "naive_error", "held")]

    shutil.copytree(folder.path, tmp_path / "data")
    assert bottles() == [0, None, None, None]
    with SqliteStore(tmp_path / "data" / "series.sqlite") as series:
        series.write(AUDITS)

    assert bottles() == pytest.approx([4, 0.02, 0.0275, 2 / 3])
    assert bottles("--from", "2026-03-02T14:00") == pytest.approx([2, 0.02, 0.03, 1])
    assert bottles("--to", "2026-03-02T13:25") == pytest.approx([1, 0.01, 0.02, None])
    assert bottles("--shift", "previous") == pytest.approx([2, 0.02, 0.025, 0])
    assert "67 %" in run()
    with pytest.raises(InputError, match="nothing from --from to --to"):
        run("--from", "2027-01-01T00:00")


def test_errors_run_through_time(figures_with, monkeypatch):
    monkeypatch.setattr(accuracy, "RUNNING_OVER", 2)
    card = accuracy.scorecard(figures_with(AUDITS), "bottles")

    assert card.running("error").value == pytest.approx([0.01, 0.02, 0.015, 0.02])
    assert card.running("naive_error").value == pytest.approx([0.02, 0.025, 0.025, 0.03])
    assert card.running("held").value[1:] == pytest.approx([0, 0.5, 1])
    assert card.predictions().high[1:] == pytest.approx([0.93, 0.92, 0.97])


@pytest.mark.parametrize(
    ("errors", "standing"),
    [
        ([0.03] * 7, "too_few"),
        ([0.02, 0.04] * 4, "worse"),
        ([0.0] * 7 + [0.3], "even"),  # One bad miss is one standard error, however large.
        ([0.0005] * 8, "even"),
        ([0.05] * 30 + [0.0] * 20, "even"),  # It has learnt.
    ],
)
def test_the_overview_warns_only_of_a_clear_and_recent_loss(figures_with, errors, standing):
    points = [audit(n, 0.9, 0.9 - error) for n, error in enumerate([0.0, *errors])]

    assert accuracy.scorecard(figures_with(points), "bottles").standing == standing
    later = trust.warnings(figures_with([], from_h=5))
    warning = f"Recent audits predict purity better than the twin: {BOTTLES}"
    assert later == ([warning] if standing == "worse" else [])


def test_a_twin_that_follows_swings_is_better(figures_with):
    swings = [audit(n, found, found) for n, found in enumerate([0.8, 0.9] * 5)]

    assert trust.scores(figures_with(swings)).column("Verdict") == ["Twin is better"]


def test_an_audit_is_due_after_hours_of_production_and_not_of_rest(figures_with):
    hours = [*range(20), *range(80, 90)]  # A long weekend lies between.
    fed = [Point("line", "feed", START + 3600 * h, {"feeding_s": 3600.0}) for h in hours]
    due = [f"No audit in over 24 h of production: {BOTTLES}"]
    unpriced = parse_plant(PLANT_TEXT.replace("min_purity = 0.9, ", ""))
    patient = parse_plant(f"{PLANT_TEXT}\n[live]\naudit_due_h = 40")

    assert trust.warnings(figures_with(fed, to_h=84)) == []
    assert trust.warnings(figures_with([], from_h=84, to_h=85)) == due
    assert trust.warnings(figures_with([], plant=unpriced)) == []
    assert trust.warnings(figures_with([], plant=patient)) == []
    audited = figures_with([audit(600, 0.9, 0.9)])
    assert trust.warnings(audited) == []
    assert accuracy.unaudited_s(audited, "bottles") == 20 * 3600


def test_the_audits_table_lists_the_feed_and_says_what_became_of_a_bale(figures_with):
    feed = {"sample_kg": 10.0, "kg_pet+plastic_films": 0.0, "kg_pet": 7.0, "kg_#": 3.0}
    points = [
        audit(1, 0.9, 0.9, bale="bottles-7", bale_found=1.0, bale_revised=0.0),
        audit(2, 0.9, 0.9, bale="bottles-8", bale_found=1.0),
        audit(3, 0.9, 0.9, bale="B-9", bale_found=0.0),
        Point("audit", "feed", START + 240, feed),
    ]

    table = quality.audits(figures_with(points))

    assert table.column("Product")[0] == "Feed"
    assert table.column("Remark") == [
        "PET 70\u00a0%, Other materials 30\u00a0%",
        Flagged("No bale B-9"),
        "Bale 8",
        "Bale 7, too old to revise the bales around it",
    ]


def test_a_bale_that_fails_its_audit_is_off_grade_and_says_why(figures_with):
    """It was weighed before any mass was tracked, so all that is known of it is its audit."""
    weighed = Bale("bottles", "bottles-1", START, 300.0, is_weighed=True)
    found = {"materials_kg": {"pet": 234.0, "plastic_films": 66.0}, "purity_interval": (0.74, 0.82)}
    bale = replace(weighed, **found, audit=BaleAudit(START + 600, 50.0, 0.937))
    figures = figures_with([graded(PLANT.products["bottles"], bale).point()])

    table = quality.bales(figures)
    ticket = handover.ticket(figures.bales()[0], Formatter(PLANT)).html()

    assert table.column("Grade") == [Flagged("Off grade", "alarm")]
    assert (table.column("Audit"), table.column("Value")) == (["measured by audit"], [15.0])
    assert figures.close_bales == 0
    for said in ("Purity, measured by audit", "2 Mar 13:10", ">50<", "78.0 %", "93.7 %", "82.0 %"):
        assert said in ticket
    assert ", estimated" not in ticket
