import sys
from pathlib import Path

import pytest

from tests.influx import Influxd
from twin.cli import main
from twin.core.series import Point
from twin.stores.folder import DataFolder
from twin.stores.influx import InfluxStore
from twin.stores.sqlite import SqliteStore

T0 = 1_772_431_200  # 2026-03-02 06:00 UTC
POINTS = [
    Point("bale", "pet", T0, {"kg": 301.5, "note": "=naß"}),
    Point("bale", "alu", T0 + 0.25, {"kg": 200.0}),
    Point("bale", "pet", T0 + 86_400, {"kg": 299.0}),
]


@pytest.fixture
def export(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with SqliteStore("data/series.sqlite") as store:
        store.write(POINTS)

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["twin", "export", *arguments.split()])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return run


def test_a_series_is_printed_as_csv(export):
    assert export("bale --data data")[1].splitlines() == [
        "time,source,kg,note",
        "2026-03-02T06:00:00+00:00,pet,301.5,'=naß",
        "2026-03-02T06:00:00.250+00:00,alu,200.0,",
        "2026-03-03T06:00:00+00:00,pet,299.0,",
    ]


def test_options_choose_sum_and_spell(export, tmp_path):
    code, _, said = export(
        "bale --data data --source pet --from 2026-03-02 --to 2026-03-03 --every 1d "
        "--timezone Europe/Berlin --decimal-comma --out bales.csv"
    )
    assert (code, said) == (0, "Wrote 1 row to bales.csv\n")
    assert (tmp_path / "bales.csv").read_bytes() == (
        b"\xef\xbb\xbftime;source;kg\r\n2026-03-02T00:00:00+01:00;pet;301,5\r\n"
    )


def test_only_readable_changes_how_values_are_spelled(export):
    with SqliteStore("data/series.sqlite") as store:
        fields = {"bales": 1, "filled_from": T0 - 60, "grade": "-", "kg": 1 / 3, "note": "=1"}
        store.write([Point("bale", "tin", T0, fields)])
    plain, readable, summed = (
        export(f"bale --data data --source tin {more}")[1].splitlines()[1].partition(",tin,")[2]
        for more in ("", "--readable", "--readable --every 1h")
    )
    assert plain == "1.0,1772431140.0,'-,0.3333333333333333,'=1"
    assert readable == "1,2026-03-02T05:59:00+00:00,,0.3333,'=1"
    assert summed == "1,0.3333"


def test_times_are_in_the_plants_zone(export):
    with DataFolder.locked("data") as folder:
        folder.note_plant((Path(__file__).parents[1] / "plants/two-stage.toml").read_text(), None)
    rows = export("bale --data data --to 2026-03-02T07:01")[1].splitlines()
    assert [row[:19] for row in rows[1:]] == ["2026-03-02T07:00:00"] * 2


def test_influxdb_gives_the_same_export(export, tmp_path):
    with Influxd(tmp_path) as influxd, InfluxStore(influxd.url, "north") as store:
        store.write(POINTS)
        for what in ("", "bale", "bale --every 8h", "bale --every 15min"):
            from_influx = export(f"{what} --influx {influxd.url} --plant north")
            assert from_influx == export(f"{what} --data data")
            assert "2026-03-03T0" in from_influx[1]
        assert export(f"audit --influx {influxd.url} --plant north") == export("audit --data data")
        code, _, said = export(f"bale --influx {influxd.url} --plant south")
        assert code == 2
        assert "no data of 'south'; this bucket holds 'north'" in said


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("bales --data data", 2, "did you mean 'bale'"),
        ("audit --data data", 0, "No rows: no audit has been recorded yet"),
        ("audit --data data --every 8h --readable", 0, "no audit has been recorded yet"),
        ("bale", 2, "give either --data"),
        ("bale --data elsewhere", 2, "no series yet"),
        ("bale --data data --from Monday", 2, "--from: 'Monday'"),
        ("bale --data data --from 2026-03-03 --to 2026-03-02", 2, "later than"),
        ("bale --data data --every often", 2, "--every"),
        ("bale --data data --every 7min", 2, "divide an hour"),
        ("bale --data data --every 0h", 2, "divide an hour"),
        ("bale --data data --timezone Mars", 2, "--timezone"),
        ("bale --data data --out no/such.csv", 2, "cannot write"),
        ("bale --data data --out data", 2, "is a folder"),
        ("bale --data data --out data/series.sqlite", 2, "the export is CSV"),
        ("bale --data data --source pets", 0, "did you mean 'pet'"),
        ("bale --data data --from 2027-01-01", 0, "No rows: bale holds 2026-03-02T06"),
    ],
)
def test_mistakes_are_explained(export, arguments, code, words):
    status, _, said = export(arguments)
    assert status == code
    assert words in said
