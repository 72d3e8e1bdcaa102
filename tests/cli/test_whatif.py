import csv
import json
import sys

import pytest
from pytest import approx

from tests.whatif.shifts import BREAKDOWN, JAM, PLANT_TEXT, readings
from twin.cli import main
from twin.service.replay import replay


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """70 minutes, of which 30 lie before the late shift."""
    folder, start = tmp_path_factory.mktemp("whatif"), 1_772_458_200.0
    recorded = list(readings([JAM, BREAKDOWN], minutes=70, start=start))
    (folder / "yard.toml").write_text(PLANT_TEXT)
    lines = (
        json.dumps({"topic": f"plant/yard/{r.source}/{r.signal}", "ts": r.ts, "value": r.value})
        for r in recorded
    )
    (folder / "shift.jsonl").write_text("\n".join(lines))
    replay(PLANT_TEXT, recorded, folder / "data")
    return folder


@pytest.fixture
def twin(files, monkeypatch, capsys):
    def run(*arguments, recording="shift.jsonl"):
        monkeypatch.chdir(files)
        usual = ["twin", "whatif", "yard.toml", recording, "--runs", "2", "--workers", "1"]
        monkeypatch.setattr(sys, "argv", [*usual, *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code or 0, *capsys.readouterr()

    return run


def test_json_has_both_runs_as_simulate_gives_them(twin):
    code, out, _ = twin("--without-stop", "sorter@14:10", "--set", "units.belt.clog=none", "--json")
    result = json.loads(out)

    assert code == 0
    assert (result["baseline"]["feed_t"], result["variant"]["feed_t"]) == approx((5.5, 7), rel=0.01)
    for side in (result["baseline"], result["variant"]):
        assert {"in_process_t", "line_availability"} <= side.keys()
        assert {"mass_t", "purity", "recovery", "materials_t"} <= side["products"]["bales"].keys()
        assert isinstance(side["products"]["bales"]["bales"], int)
    assert result["variant"]["units"]["belt"]["availability"] == 1


def test_a_data_folder_gives_its_last_finished_shift_or_any_period(twin):
    last = json.loads(twin("--json", recording="data")[1])
    later = json.loads(twin("--json", "--from", "2026-03-02T14:00", recording="data")[1])
    ahead = json.loads(twin("--json", "--ahead", 0.25, recording="data")[1])

    assert (last["baseline"]["feed_t"], later["baseline"]["feed_t"]) == approx((2, 3.5), rel=0.01)
    assert later["match"]["worst"] < 0.02
    assert (ahead["start"], ahead["end"]) == (later["end"], later["end"] + 900)


def test_the_tables_end_with_the_match_and_the_answer(twin, tmp_path):
    code, out, _ = twin("--sweep", "units.sorter.split.bottles=0.7..1", "--out", tmp_path / "o.csv")
    rows = list(csv.DictReader((tmp_path / "o.csv").read_text("utf-8-sig").splitlines()))

    assert code == 0
    assert "The baseline is within" in out and "units.sorter.split.bottles to 1" in out
    assert " -" in out.encode("cp1252", "ignore").decode("cp1252")  # As a pipe on Windows has it.
    assert len({row["units.sorter.split.bottles"] for row in rows}) == 7


def test_a_clear_difference_has_its_verdict_in_the_table(twin):
    lines = twin("--set", "feed.rate_tph=3", recording="data")[1].splitlines()

    assert next(line for line in lines if "Fed, t" in line).split()[-1] == "lower"


def test_options_add_to_a_files_sweep(twin, tmp_path):
    (tmp_path / "s.toml").write_text("[sweep]\ncrew.size = [1, 2]")
    options = "--sweep", "feed.rate_tph=5,6", "--ahead", 0.05, "--json"
    out = twin("--scenario", tmp_path / "s.toml", *options, recording="data")[1]

    assert list(json.loads(out)["tuning"]["best"]) == ["crew.size", "feed.rate_tph"]


def test_the_result_never_replaces_the_recording(twin, tmp_path):
    (path := tmp_path / "historian.csv").write_text("time,feed/rate_tph")

    assert "never overwritten" in twin("--out", path, recording=str(path))[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "feed.rate_tp=5"], "did you mean 'rate_tph'"),
        (["--set", "units.sortr.split.rest=0"], "did you mean 'sorter'"),
        (["--search", "feed.rat_tph=1..5"], "did you mean 'rate_tph'"),
        (["--sweep", "feed.rate_tph=fast"], "write KEY=LOW..HIGH"),
        (["--without-stop", "blet"], "did you mean 'belt'"),
        (["--scenario", "extra-pickers"], "did you mean 'extra-picker'"),
        (["--runs", "1"], "from 2 to"),
        (["--ahead", "nan"], "look ahead from"),
        (["--out", "result.pdf"], ".html"),
        (["--objective", "margn"], "did you mean 'margin'"),
        (["--set", "currency=EUR"], "one plant is in USD, the other in EUR"),
        (["--from", "2026-03-02T14:10", "--to", "2026-03-02T14:00"], "later than --from"),
    ],
)
def test_bad_input_is_named(twin, arguments, message):
    code, out, error = twin(*arguments)

    assert (code, out) == (2, "")
    assert message in error
