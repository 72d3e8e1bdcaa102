"""From a blank workbook to a fitted plant, as the manual tells it."""

import json
import re
from pathlib import Path

import openpyxl
import pytest
from typer.testing import CliRunner

from twin.cli import app
from twin.core.errors import InputError
from twin.model.plantfile import load_plant

MANUAL = (Path(__file__).parents[2] / "docs" / "calibrate.md").read_text(encoding="utf-8")


def twin(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


@pytest.fixture(autouse=True)
def _manuals_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"`(\w+\.\w+)`:\n\n```\w+\n(.*?)```", MANUAL, re.DOTALL):
        Path(name).write_text(text, encoding="utf-8")


def test_the_manual_prints_what_the_command_does():
    original = Path("line.toml").read_bytes()
    command, shown = re.search(r"```console\n\$ twin (.*?)\n(.*?)```", MANUAL, re.DOTALL).groups()

    printed = twin(*command.split())

    assert re.findall(r"[\d.]+ %|line \d+", printed) == re.findall(r"[\d.]+ %|line \d+", shown)
    assert Path("line.toml").read_bytes() == original
    assert load_plant("line-fitted.toml").units["magnet"].failure is not None
    assert "contradicts the rest" in Path("line-fitted.html").read_text(encoding="utf-8")


def test_a_blank_workbook_is_read_back_once_it_is_filled():
    twin("calibrate", "single-stream", "--blank", "campaign.xlsx")
    book = openpyxl.load_workbook("campaign.xlsx")
    for row, kg in enumerate([0, 0, 1, 2, 3, 4, 2, 1], 2):
        book["Sieves"].cell(row, 5, kg)
    book["Stops"].append(["Glass trommel", "2026-03-02 08:00", "2026-03-02 08:10"])
    book.create_sheet("Lunch").append(["soup", "bread"])
    book.save("campaign.xlsx")

    result = json.loads(twin("calibrate", "single-stream", "campaign.xlsx", "--json"))

    sources = [fit["source"] for fit in result["fits"]]
    assert sources == ["campaign.xlsx (Sieves)", "campaign.xlsx (Stops)"]
    assert "'Lunch'" in result["warnings"][0]
    fitted = result["fits"][0]["values"]["materials.corrugated_cardboard.x0_mm"]["fitted"]
    assert load_plant(result["plant_file"]).materials["corrugated_cardboard"].x0_mm == fitted


def test_a_blank_workbook_keeps_names_as_text_and_is_no_measurement():
    text = Path("line.toml").read_text(encoding="utf-8")
    Path("odd.toml").write_text('title = "=1+1"\n' + text, encoding="utf-8")

    twin("calibrate", "odd.toml", "--blank", "odd.xlsx")

    cell = openpyxl.load_workbook("odd.xlsx").active["A1"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    with pytest.raises(InputError, match=r"holds no measurements$"):
        twin("calibrate", "odd.toml", "odd.xlsx")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("flows.csv --out ./line.toml --force", "never overwritten"),
        ("flows.csv --out earlier.toml", "--force"),
        ("flows.csv --out nowhere/new.toml", "there is no folder"),
        ("flows.csv --out new.csv", "must end in .toml"),
        ("", "--blank"),
    ],
)
def test_nothing_is_lost(arguments, complaint):
    Path("earlier.toml").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}

    with pytest.raises(InputError, match=complaint):
        twin("calibrate", "line.toml", *arguments.split())

    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_stop_log_is_read_in_the_code_page_that_is_given():
    text = Path("line.toml").read_text(encoding="utf-8")
    named = text.replace("[units.magnet]\n", '[units.magnet]\nname = "Магнит"\n')
    Path("named.toml").write_text(named, encoding="utf-8")
    stops = [f"Магнит,2026-03-02 {hour}:00,2026-03-02 {hour}:10\n" for hour in range(10, 23)]
    Path("log.csv").write_text("".join(["unit,start,end\n", *stops]), encoding="cp1251")

    twin("calibrate", "named.toml", "log.csv", "--encoding", "cp1251")

    assert load_plant("named-fitted.toml").units["magnet"].failure is not None
    with pytest.raises(InputError, match="not a code page"):
        twin("calibrate", "named.toml", "log.csv", "--encoding", "none", "--force")
