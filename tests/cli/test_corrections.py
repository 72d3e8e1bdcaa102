"""``twin import`` and the commands that correct a folder, as a user types them."""

import re
import shutil

import pytest

from tests.saved.commands import run, run_json
from tests.service.feed import T0, figures
from tests.service.story import PLANT, STEP_S, assert_same_series, flat, readings
from twin.core.readings import Reading
from twin.feeds.files.recordings import write_recording
from twin.service.replay import replay
from twin.stores.folder import DataFolder

# T0 is 07:00 in the plant's zone.
HOURS = [
    [r for s in range(h * 3600, h * 3600 + 3600, STEP_S) for r in readings(s)] for h in range(3)
]
ALL = [reading for hour in HOURS for reading in hour]
RIGHT = Reading(T0 + 5000.5, "bottle_bales", "audit", {"bottles": 45.0, "rest": 5.0})
MISTYPED = RIGHT._replace(value={"bottles": 45.0, "rest": 15.0})
SPAN = "--from 2026-03-02T08:00 --to 2026-03-02T09:00"


def in_order(*parts):
    return sorted((reading for part in parts for reading in part), key=lambda r: r.ts)


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    replay(PLANT, ALL, path := tmp_path_factory.mktemp("followed") / "data")
    return path


@pytest.fixture
def here(tmp_path, followed):
    shutil.copytree(followed, tmp_path / "data")
    return tmp_path


def twin(here, line):
    return run(here, f"{line} --data data")


def imported(here, *parts):
    for number, part in enumerate(parts):
        write_recording(here / f"{number}.jsonl", "two-stage", part)
    return twin(here, "import " + " ".join(f"{number}.jsonl" for number in range(len(parts))))


def entries(here, kind=None):
    found = run_json(here, "entries --data data")["entries"]
    return [entry for entry in found if kind in (None, entry["kind"])]


CLEAN = {}
"""By its readings, the results and the folder of a clean replay. Several tests need the same."""


def assert_equals_replay(here, *parts):
    if (key := repr(ordered := in_order(*parts))) not in CLEAN:
        path = here / f"clean-{len(CLEAN)}"
        CLEAN[key] = replay(PLANT, ordered, path), path
    (clean, path), folder = CLEAN[key], DataFolder(here / "data")
    assert flat(figures(folder.status())) == pytest.approx(flat(figures(clean)))
    assert_same_series(folder.series(), DataFolder(path).series())


def refused(here, line, complaint):
    before = entries(here)
    with pytest.raises(AssertionError, match=f"(?s)ended with 2: .*{complaint}"):
        twin(here, line)
    assert entries(here) == before


# Imports


def test_older_exports_and_a_second_tag_are_merged_in_any_order_and_once(tmp_path):
    scale = [reading for reading in ALL if reading.source == "residue"]
    first, second, third = ([r for r in hour if r not in scale] for hour in HOURS)
    replay(PLANT, third, tmp_path / "data")

    imported(tmp_path, scale, first)
    said = imported(tmp_path, in_order(second, first[-10:], [RIGHT]))
    again = imported(tmp_path, in_order(second, [RIGHT]), scale)

    assert f"{len(second) + 1} new" in said and "10 there already" in said
    assert again.count(": 0 new") == 2
    assert [entry["kind"] for entry in entries(tmp_path)] == ["import"] * 3 + ["audit"]
    assert_equals_replay(tmp_path, ALL, [RIGHT])


def test_replay_into_a_folder_with_newer_data_merges_too(tmp_path):
    replay(PLANT, HOURS[2], tmp_path / "data")

    replay(PLANT, in_order(HOURS[0], HOURS[1], [RIGHT]), tmp_path / "data")

    assert_equals_replay(tmp_path, ALL, [RIGHT])


def test_a_stop_log_is_merged_and_its_withdrawal_leaves_no_trace(here):
    log = "machine,start,end,reason\ncleaner,2026-03-02 07:31,2026-03-02 07:36,Belt torn\n"
    (here / "stops.csv").write_text(log)

    twin(here, "import stops.csv")
    (stop,) = DataFolder(here / "data").series().read("stop", source="cleaner").to_dict("records")
    twin(here, f"withdraw {entries(here, 'import')[0]['id']}")

    assert (stop["ts"], stop["seconds"], stop["reason"]) == (T0 + 31 * 60, 300, "Belt torn")
    assert_equals_replay(here, ALL)


def test_an_audit_waits_for_the_export_of_its_time(tmp_path):
    replay(PLANT, HOURS[0], tmp_path / "data")

    imported(tmp_path, [RIGHT])
    imported(tmp_path, HOURS[1] + HOURS[2])

    assert_equals_replay(tmp_path, ALL, [RIGHT])


def test_one_file_that_is_refused_stops_all(here):
    write_recording(here / "good.jsonl", "two-stage", [RIGHT])
    (here / "bad.csv").write_text("nothing\nat all\n")

    refused(here, "import good.jsonl bad.csv", "bad.csv")


def test_one_row_dated_2062_is_rejected_and_the_folder_goes_on(tmp_path):
    stray = HOURS[0][-1]._replace(ts=T0 + 36 * 365.25 * 86_400)
    write_recording(tmp_path / "first.jsonl", "two-stage", [*HOURS[0], stray])
    write_recording(tmp_path / "alone.jsonl", "two-stage", [stray])
    (tmp_path / "plant.toml").write_text(PLANT)

    results = run_json(tmp_path, "replay plant.toml first.jsonl --data data")
    refused(tmp_path, "import alone.jsonl", "2062.*check the file's dates")
    imported(tmp_path, HOURS[1] + HOURS[2])

    assert "2062" in results["readings"]["causes"]["stray date"]["example"]
    assert_equals_replay(tmp_path, ALL)


# Entries


def test_a_withdrawn_audit_leaves_no_trace_and_stays_listed(here):
    imported(here, [MISTYPED])
    spoilt = DataFolder(here / "data").status()["products"]["bottle_bales"]["purity"]
    key = entries(here, "audit")[0]["id"]

    said = twin(here, f"withdraw {key[:6].upper()} --by 'Quality lab'")
    again = twin(here, f"withdraw {key}")

    assert_equals_replay(here, ALL)
    assert spoilt < DataFolder(here / "data").status()["products"]["bottle_bales"]["purity"] - 0.01
    assert f"of entry {key}" in said and "withdrawn already, by Quality lab" in again
    _, audit, withdrawal = entries(here)
    assert (audit["withdrawn"], audit["ts"], audit["source"]) == (True, MISTYPED.ts, "bottle_bales")
    assert (withdrawal["by"], withdrawal["target"]) == ("Quality lab", key)
    assert withdrawal["made_ts"] >= audit["made_ts"]

    twin(here, f"withdraw {withdrawal['id']}")

    assert_equals_replay(here, ALL, [MISTYPED])


def test_an_amended_audit_counts_as_if_it_had_been_right(here):
    imported(here, [MISTYPED])
    key = entries(here, "audit")[0]["id"]

    refused(here, f"amend {key} botles=45", "did you mean 'bottles'")
    refused(here, f"amend {key} bottles=much", "not a mass")
    refused(here, f"amend {key} bottles=0 rest=0", "must weigh something")
    refused(here, f"amend {key} bale=999", "no bale '999'")
    refused(here, f"approve {key}", "is not held")
    refused(here, "withdraw 0000000000", "no entry has this id")
    twin(here, f"amend {key} bottles=45 rest=5")
    refused(here, f"amend {key} bottles=45", "already has these values")

    assert_equals_replay(here, ALL, [RIGHT])
    assert "used, as amended" in twin(here, "entries")


@pytest.mark.parametrize(
    ("slip", "why"),
    [
        (RIGHT._replace(value={"bottles": 1e12}), "the sample weighs"),
        (RIGHT._replace(ref="bottle_bales-999"), "none of the latest bales"),
        (RIGHT._replace(ts=RIGHT.ts - 365 * 86_400), "365 days before"),
        (RIGHT._replace(ts=RIGHT.ts + 3650 * 86_400), "days after"),
        (Reading(RIGHT.ts, "bottle_bales", "bale_kg", 4999.0), "the bale weighs 4,999 kg"),
    ],
)
def test_an_implausible_value_in_a_file_is_held_and_changes_nothing(here, slip, why):
    before = figures(DataFolder(here / "data").status())

    said = imported(here, in_order([slip], HOURS[2]))

    assert re.search(f"Held for a decision.*\n.*held: .*{why}", said)
    assert figures(DataFolder(here / "data").status()) == before
    assert DataFolder(here / "data").series().read("audit").empty


def test_what_is_held_can_be_approved_amended_or_withdrawn(here):
    heavy = RIGHT._replace(value={"bottles": 450.0, "rest": 50.0})
    bales = [Reading(T0 + s, "bottle_bales", "bale_kg", 2210.0) for s in (7000.5, 8000.5)]
    imported(here, [heavy, *bales])
    held = [entry["id"] for entry in entries(here) if entry["state"] == "held"]

    twin(here, f"approve {held[0]}")
    twin(here, f"amend {held[1]} kg=221")
    twin(here, f"withdraw {held[2]}")

    states = {entry["id"]: entry["state"] for entry in entries(here)}
    assert [states[key] for key in held] == ["used", "used", "withdrawn"]
    assert_equals_replay(here, ALL, [heavy._replace(entry=held[0]), bales[0]._replace(value=221.0)])


# Sensors


def test_a_bale_is_weighed_again_or_its_weight_withdrawn(here):
    weights = [reading for reading in ALL if reading.signal == "bale_kg"]
    bales = DataFolder(here / "data").series().read("bale").query("weighed == 1").id.tolist()

    twin(here, f"reweigh {bales[20]} 240")
    twin(here, f"reweigh {bales[30]} none")
    refused(here, f"reweigh {bales[20]} 0", "more than 0")
    refused(here, "reweigh pet-3 200", "no bale 'pet-3'")

    others = [reading for reading in ALL if reading not in (weights[20], weights[30])]
    assert_equals_replay(here, others, [weights[20]._replace(value=240.0)])


@pytest.mark.parametrize(("line", "factor"), [("void feed", None), ("rescale feed 0.9", 0.9)])
def test_a_sensor_is_voided_or_rescaled_over_a_span_and_only_once(here, line, factor):
    def edited(reading):
        is_hit = reading.source == "feed" and reading in HOURS[1]
        return reading._replace(value=factor and factor * reading.value) if is_hit else reading

    twin(here, f"{line} {SPAN}")
    refused(here, f"{line} {SPAN}", "already records this")

    assert_equals_replay(here, map(edited, ALL))


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        (f"void fead/rate_tph {SPAN}", "did you mean 'feed/rate_tph'"),
        (f"rescale rougher/running 2 {SPAN}", "can only be voided"),
        (f"rescale feed 0 {SPAN}", "the factor must be"),
        (f"rescale feed nan {SPAN}", "the factor must be"),
        (f"void cleaner/running {SPAN}", "has no reading from"),
        ("void feed --from 2027-03-02T08:00", "has no reading from"),
        ("void feed --from yesterday-ish", "--from"),
        ("zeroed rougher", "unknown scale"),
        ("overhauled feed", "unknown unit"),
        ("overhauled rougher --at 2062-01-01T00:00", "is in the future"),
        ("overhauled rougher --by ''", "a name is one line"),
    ],
)
def test_a_mistyped_correction_is_refused(here, line, complaint):
    refused(here, line, complaint)


def test_maintenance_counts_from_when_it_was_done(here):
    before = figures(DataFolder(here / "data").status())

    twin(here, "zeroed residue --at 2026-03-02T08:30:10")
    twin(here, "overhauled cleaner --at 2026-03-02T08:40:10")

    assert figures(DataFolder(here / "data").status()) != before
    done = [(5410, "residue", "zeroed"), (6010, "cleaner", "overhauled")]
    assert_equals_replay(here, ALL, [Reading(T0 + s, *what, True) for s, *what in done])


def test_a_whole_file_with_a_wrong_date_is_undone(here):
    imported(here, [reading._replace(ts=reading.ts + 5 * 86_400) for reading in HOURS[0]])

    twin(here, "void all --from 2026-03-04T00:00")

    assert DataFolder(here / "data").status()["newest_ts"] == ALL[-1].ts
    assert_equals_replay(here, ALL)
