"""``twin check``, ``balance`` and ``simulate``, and the how-to that teaches them."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest

from tests.lines import TWO_SORTERS
from twin.cli import main


@pytest.fixture
def twin(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(TWO_SORTERS)

    def run(command):
        monkeypatch.setattr(sys, "argv", ["twin", *shlex.split(command)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return run


def test_balance_gives_the_closed_form_of_the_loop(twin):
    products = json.loads(twin("balance p.toml --json")[1])["products"]
    bottles, rest = 2.4 * 0.9 * 0.95 / (1 - 0.9 * 0.05), 3.6 * 0.1 * 0.2 / (1 - 0.1 * 0.8)
    bales = products["bottle_bales"]
    assert bales["materials_tph"] == pytest.approx({"bottles": bottles, "rest": rest})
    assert (bales["rate_tph"], bales["purity"], bales["recovery"]) == pytest.approx(
        (bottles + rest, bottles / (bottles + rest), bottles / 2.4)
    )
    assert (products["residue"]["purity"], products["residue"]["recovery"]) == (None, None)


def test_simulate_accounts_for_all_that_was_fed(twin):
    results = json.loads(twin("simulate p.toml --hours 24.5 --seed 1 --json")[1])
    bales, residue = results["products"].values()
    assert results["feed_t"] == pytest.approx(
        bales["mass_t"] + residue["mass_t"] + results["in_process_t"]
    )
    assert bales["bales"] == bales["mass_t"] // 0.35
    assert results["scheduled_h"] == 24.5
    assert 0.8 < results["units"]["rougher"]["availability"] < results["line_availability"] < 1
    assert results["units"]["cleaner"]["availability"] == 1


@pytest.mark.parametrize("command", ["check", "balance --json", "simulate --json"])
def test_every_command_reports_all_mistakes_and_exits_with_2(twin, command):
    code, out, err = twin(f"{command} p.toml --set feed.rate_tph=-1 --set units.cleaner.kind=x")
    assert (code, out, err.count("error: p.toml")) == (2, "", 2)


@pytest.mark.parametrize("option", ["--hours 0", "--hours nan", "--hours 1e9", "--start soon"])
def test_simulate_refuses_impossible_times(twin, option):
    code, _, err = twin(f"simulate p.toml {option}")
    assert code == 2
    assert option.split()[0] in err


def test_the_how_to_works_as_written(twin):
    """Its TOML blocks add up to the file, and its commands print the lines that it shows."""
    page = (Path(__file__).parents[2] / "docs" / "model-your-plant.md").read_text(encoding="utf-8")
    text, commands = "", 0
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "toml":
            text += block
            Path("my-plant.toml").write_text(text)
        else:
            command, *shown = block.splitlines()
            _, out, err = twin(command.removeprefix("$ twin "))
            printed = " ".join((out + err).split())
            assert [line for line in shown if " ".join(line.split()) not in printed] == [], printed
            commands += 1
    assert commands > 3
