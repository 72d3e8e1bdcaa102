import csv
import re

import pytest
from typer.testing import CliRunner

from twin.cli import app
from twin.core.errors import InputError


def report(folder, *arguments):
    command = ["report", "--data", str(folder.path), *map(str, arguments)]
    return CliRunner().invoke(app, command, catch_exceptions=False).stdout


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_handover_is_one_file_in_which_names_and_notes_stay_text(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert report(folder, "--tables", "tables").splitlines()[0] == "report-2026-03-02-1400.html"
    html = (tmp_path / "report-2026-03-02-1400.html").read_text(encoding="utf-8")

    for said in ("Late shift", "4.5 t", "75.0 %", "MJ/kg", "Margin", "|&lt;b&gt;jam", "next shift"):
        assert said in html
    assert not re.search(r"<(script|img|b)\b|https?://", html)
    [stop] = rows(tmp_path / "tables" / "stops.csv")
    assert (stop["Began"], stop["Reason"]) == ("2026-03-02 14:10:00", "'=cmd|<b>jam</b>")
    assert float(stop["Lasted (min, measured)"]) == 10
    *items, margin = (
        float(r["Amount (EUR, estimated)"]) for r in rows(tmp_path / "tables/money.csv")
    )
    assert sum(items) == pytest.approx(margin, abs=0.01)


@pytest.mark.parametrize(
    "period",
    [["--shift", "previous"], ["--shift", "2026-03-02T06:00"], ["--to", "2026-03-02T14:00"]],
)
def test_a_past_shift_in_short_tons(folder, tmp_path, period):
    report(folder, *period, "--short-tons", "--out", tmp_path / "early.html")

    assert "6.6 ton" in (tmp_path / "early.html").read_text(encoding="utf-8")  # 6 t.


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["--shift", "yesterday"], "--shift: "),
        (["--shift", "2025-01-01T08:00"], "no reading in .* it holds Mon 2 Mar 2026"),
        (["--from", "2026-03-02T14:00", "--to", "2026-03-02T13:00"], "--to must be later"),
        (["--shift", "previous", "--to", "2026-03-02T13:00"], "not both"),
    ],
)
def test_a_period_that_cannot_be_is_refused(folder, tmp_path, arguments, told):
    with pytest.raises(InputError, match=told):
        report(folder, *arguments, "--out", tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


def test_the_report_replaces_only_a_web_page(folder, tmp_path):
    with pytest.raises(InputError, match="end its name in"):
        report(folder, "--out", tmp_path / "plant.toml")
