"""Damage to each file of a data folder: it is named, the twin starts, and repair mends it."""

import json
import os
import random
import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from tests.mosquitto import wait_for
from tests.saved.commands import lay_out
from tests.saved.pinned import FILES
from tests.service import feed
from tests.service.feed import PLANT, T0, figures, messages, send, service, status
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.service.recorder import Recorder, writing
from twin.service.repair import repair, verify
from twin.service.replay import replay, replay_folder
from twin.stores import damage
from twin.stores.folder import DataFolder
from twin.stores.journal import segments

EDITED = PLANT.replace("bottles = 0.85, rest = 0.15", "bottles = 0.7, rest = 0.3")
PARTS = [feed.readings(200, start_s) for start_s in range(0, 1000, 200)]
WHOLE = feed.readings(1000)
AUDIT = Reading(T0 + 700, "bottle_bales", "audit", {"bottles": 19.0, "rest": 1.0})
SEEDS = int(os.environ.get("DAMAGE_SEEDS", 60))


def fill(path, plants):
    """Records of ten readings. Each part but the last is packed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("twin.tracking.pipeline.ITEMS_PER_RECORD", 10)
        for number, plant in enumerate(plants):
            replay(plant, PARTS[number], path)
            if number < len(plants) - 1:
                with writing(path, "two-stage") as folder, Recorder.resumed(folder) as recorder:
                    recorder.journal.roll()
    return path


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = fill(tmp_path_factory.mktemp("sound") / "data", [PLANT, PLANT, EDITED, EDITED])
    DataFolder(path).enter(AUDIT)
    return path


@pytest.fixture
def data(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "data")


def shown(path):
    """All that a user can see of a folder."""
    folder = DataFolder(path)
    series, now = folder.series(), folder.status()
    tables = {name: series.read(name).to_csv() for name in series.measurements()}
    return figures(now), now["readings"], tables, folder.plants(), folder.id


def held(path):
    folder = DataFolder(path)
    return list(folder.journal()), list(folder.inbox.read())


def files(path):
    skipped = (".lock", "-shm", "-wal")
    every = (each for each in path.rglob("*") if each.is_file() and not each.name.endswith(skipped))
    return {each.relative_to(path).as_posix(): each.read_bytes() for each in sorted(every)}


def named(path):
    return "\n".join(map(str, verify(path).damaged))


def repaired(path):
    outcomes = list(repair(path))
    assert all(is_mended for _, is_mended in outcomes), outcomes
    assert named(path) == ""
    return "\n".join(sentence for sentence, _ in outcomes)


def zero(path, start, size=4096):
    content = bytearray(path.read_bytes())
    span = range(len(content))[start:][:size]
    content[span.start : span.stop] = bytes(len(span))
    path.write_bytes(content)


def open_file(path):
    return max((path / "journal").glob("*.log"))


def lost_count(results):
    return results["readings"]["causes"].get("journal damaged", {"count": 0})["count"]


def harm(path, rng):
    """Damage one file in one way. Gives the files that were touched."""
    sorts = ["journal/*.log", "journal/*.gz", "snapshots/*", "plants/*", "inbox/*"]
    siblings = sorted(path.glob(rng.choice([*sorts, "series.sqlite", "folder.json"])))
    victim = rng.choice(siblings)
    content = bytearray(victim.read_bytes())
    others = [other for other in sorted(victim.parent.glob("0*")) if other != victim]
    way = rng.choice(["zero", "cut", "flip", "delete", *["swap"] * bool(others)])
    at = rng.choice([at for at, byte in enumerate(content) if byte])
    if way == "zero":
        zero(victim, at, rng.choice([1, 512, 4096]))
    elif way == "delete" and victim.parent.name != "inbox":  # Nothing else knows of an entry.
        victim.unlink()
    elif way == "swap":
        victim.write_bytes((other := rng.choice(others)).read_bytes())
        other.write_bytes(content)
        return [victim, other]
    else:
        content[at] ^= 1 << rng.randrange(8)
        victim.write_bytes(content[:at] if way == "cut" else content)
    return [victim]


@pytest.fixture(scope="module")
def whole(sound):
    """What the sound folder shows and holds."""
    return shown(sound), held(sound)


@pytest.fixture(scope="module", autouse=True)
def sound_snapshots_are_checked_once():
    """That is half of a check's time, and most cases leave the snapshots as they are."""
    check, passed = damage.snapshot_damage, set()

    def checked_once(folder, resume):
        key = tuple((path.name, hash(path.read_bytes())) for path in folder.snapshots.paths())
        if not (found := [] if key in passed else list(check(folder, resume))):
            passed.add(key)
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(damage, "snapshot_damage", checked_once)
        yield


@pytest.mark.parametrize("seed", range(SEEDS))
def test_any_damage_is_named_or_harmless_and_the_twin_starts(whole, data, tmp_path, seed):
    was_shown, (was_journalled, _) = whole
    victims = harm(data, random.Random(seed))
    before, part = files(data), victims[0].relative_to(data).parts[0]

    said = named(data)

    assert files(data) == before
    if not said:
        assert (shown(data), held(data)) == whole
        return
    assert all(victim.name.removesuffix(".gz") in said for victim in victims)
    if part != "folder.json":
        started = replay(EDITED, PARTS[4], shutil.copytree(data, tmp_path / "started"))
        assert started["feed_t"] == pytest.approx(feed.fed_t(WHOLE), rel=0.005)
    repaired(data)
    assert shown(data) == was_shown
    names = {victim.relative_to(data).as_posix() for victim in victims} & before.keys()
    assert {before[name] for name in names} <= set(files(data).values())
    lost, records = verify(data).lost, list(DataFolder(data).journal())
    given_up = segments(data / "journal")[0]
    pairs = enumerate(zip(records, was_journalled[given_up:], strict=True), given_up)
    assert {number for number, (now, was) in pairs if now != was} <= set(lost)
    assert not lost or (part == "journal" and len(victims) == 1)


def test_a_sound_folder_is_left_as_it_is(data):
    before = files(data)

    assert (list(repair(data)), verify(data), files(data)) == ([], ([], []), before)


@pytest.mark.parametrize("way", ["zeroed", "cut", "older"])
def test_a_live_twin_names_a_damaged_journal_and_goes_on(data, broker, tmp_path, caplog, way):
    shutil.rmtree(data / "inbox")
    path = open_file(data)
    if way == "zeroed":
        zero(path, 2000)
    elif way == "cut":
        os.truncate(path, 5000)
    else:
        replay(EDITED, PARTS[4], shutil.copytree(data, tmp_path / "newer"))
        shutil.rmtree(tmp_path / "newer" / "journal")
        shutil.move(data / "journal", tmp_path / "newer")
        data, path = tmp_path / "newer", tmp_path / "newer" / "journal" / path.name
    before, more = status(data), feed.readings(100, 1000)

    with service(broker, data, EDITED):
        send(broker, messages(more))
        accepted = before["readings"]["accepted"] + len(more)
        wait_for(lambda: status(data)["readings"]["accepted"] == accepted)
        [warning] = status(data)["health"]["warnings"]
        assert "lost: " in repaired(data)

    assert str(path) in warning and "twin repair" in warning and warning in caplog.text
    assert lost_count(status(data)) == 0  # The snapshot had them.
    assert lost_count(replay_folder(EDITED, DataFolder(data))) == len(verify(data).lost) > 0


@pytest.mark.parametrize("has_snapshot", [True, False])
def test_a_zeroed_end_of_the_journal_is_counted_and_named(data, caplog, has_snapshot):
    path = open_file(data)
    touched = path.read_bytes()[-4096:].count(b"\n")
    zero(path, -4096)
    if not has_snapshot:
        max((data / "snapshots").iterdir()).unlink()

    assert lost_count(replay_folder(EDITED, DataFolder(data))) == touched
    assert f"{path}: a part of it is damaged; it lacks {touched} records" in caplog.text
    assert lost_count(replay(EDITED, PARTS[4], data)) == (0 if has_snapshot else touched)
    assert str(path) in status(data)["warnings"][-1]
    said = repaired(data)
    assert f"lost: {touched} records" in said and "readings after 2026-03-02 06:1" in said
    assert not status(data)["warnings"]


def test_a_lost_edit_of_the_plant_is_taken_from_its_copy(data):
    folder = DataFolder(data)
    path = data / "journal" / f"{segments(folder.journal_path)[2]:012d}.log.gz"
    zero(path, 20, 10)

    assert [r.text for r in folder.journal() if hasattr(r, "text")] == [PLANT, EDITED]
    assert "it lacks" in repaired(data)
    assert segments(folder.journal_path)[2] not in verify(data).lost


def test_losing_the_journal_and_then_the_snapshots_is_named_each_time(data):
    shutil.rmtree(data / "journal")
    assert "a snapshot holds the totals so far" in repaired(data)

    shutil.rmtree(data / "snapshots")
    assert "the totals so far are lost" in repaired(data)


@pytest.mark.parametrize("name", ["plants/0002.toml", "series.sqlite"])
def test_a_zeroed_plant_or_series_is_named_with_the_way_out_and_a_start_mends_it(
    sound, data, caplog, name
):
    zero(data / name, 0)

    with pytest.raises(InputError, match=r"run `twin repair`") as refusal:
        shown(data)
    replay(EDITED, [], data)

    assert str(data / name) in str(refusal.value) and str(data / name) in caplog.text
    assert shown(data) == shown(sound)


def test_older_series_beside_newer_snapshots_catch_up(sound, data, tmp_path):
    replay(EDITED, PARTS[4], data)
    whole = shown(data)
    shutil.copy(sound / "series.sqlite", data)

    assert "series.sqlite: it ends at record" in named(data)
    replay(EDITED, [], data)
    assert shown(data) == whole


def test_the_series_of_another_folder_are_not_taken(sound, data, tmp_path):
    replay(PLANT, PARTS[0], tmp_path / "other")
    shutil.copy(tmp_path / "other" / "series.sqlite", data)

    assert "belongs to another data folder" in repaired(data)
    assert shown(data) == shown(sound)


def change_value(path, measurement, field, value):
    with closing(sqlite3.connect(path / "series.sqlite")) as db, db:
        table, column = db.execute(
            "SELECT m.id, f.id FROM measurements m JOIN fields f ON f.measurement = m.id"
            " WHERE m.name = ? AND f.name = ?",
            (measurement, field),
        ).fetchone()
        first = f"(SELECT min(rev) FROM points_{table})"
        db.execute(f"UPDATE points_{table} SET f{column} = ? WHERE rev = {first}", (value,))


@pytest.mark.parametrize("change", [("line", "feed_kg", 1.5), ("bale", "id", "other")])
def test_a_changed_value_in_the_series_is_found(sound, data, change):
    change_value(data, *change)

    assert f"values of {change[0]} have changed" in repaired(data)
    assert shown(data) == shown(sound)


def test_series_that_are_older_than_the_journal_are_saved_where_they_are_sound(tmp_path):
    plant = PLANT + "keep_journal_days = 1\n"
    data = fill(tmp_path / "data", [plant] * 4)
    with writing(data, "two-stage") as folder, Recorder.resumed(folder) as recorder:
        recorder.journal.prune(time.time() + 1, segments(folder.journal_path)[-1:])
    tables = shown(data)[2]
    assert folder.origin()[0] > 0 and named(data) == ""
    change_value(data, "stop", "seconds", 1.5)

    assert "older than the journal are kept, except stop of 2026-03-02" in repaired(data)
    assert shown(data)[2]["line"] == tables["line"]

    folder.snapshots.path(folder.origin()[0]).unlink()
    assert "a replay can only begin at record" in repaired(data)


def test_a_plant_file_without_another_copy_is_left_and_the_twin_starts(data):
    (data / "journal" / "000000000000.log.gz").unlink()
    for position in DataFolder(data).snapshots.positions()[:2]:
        DataFolder(data).snapshots.path(position).unlink()
    zero(data / "plants" / "0001.toml", 100)

    [left] = [sentence for sentence, is_mended in repair(data) if not is_mended]

    assert "0001.toml" in left and "from a backup" in left and "0001.toml" in named(data)
    assert replay(EDITED, PARTS[4], data)["readings"]["accepted"] == len(WHOLE)


def test_a_damaged_users_file_is_named_and_stays_to_keep_the_dashboard_closed(data):
    (data / "users.json").write_bytes(bytes(200))

    [(sentence, is_mended)] = repair(data)

    assert "users.json: this file is damaged" in sentence and not is_mended
    assert (data / "users.json").read_bytes() == bytes(200)


def test_what_a_running_twin_uses_is_not_repaired_and_nothing_else_is_either(data, monkeypatch):
    monkeypatch.setattr("twin.stores.folder._LOCK_WAIT_S", 0)
    with DataFolder.locked(data):
        zero(data / "plants" / "0001.toml", 100)
        zero(open_file(data), 100)
        before = files(data)
        with pytest.raises(InputError, match="a twin is running"):
            list(repair(data))

    assert files(data) == before


def test_damage_to_the_open_file_is_noticed_and_then_repaired_without_a_stop(data, monkeypatch):
    monkeypatch.setattr("twin.stores.folder._LOCK_WAIT_S", 0)
    with writing(data, "two-stage") as folder, Recorder.resumed(folder) as recorder:
        zero(path := open_file(data), 2000)
        recorder.watch.look()
        [warning] = recorder.watch.warnings
        recorder.write_snapshot()

        assert str(path) in warning and "lost: " in repaired(data)
        recorder.watch.look()
        assert recorder.watch.warnings == []


def test_a_live_twin_sets_a_damaged_entry_aside(data, broker):
    [path] = (data / "inbox").iterdir()
    path.write_bytes(changed := path.read_bytes().replace(b"19.0", b"11.0"))

    with service(broker, data, EDITED):
        wait_for(lambda: not path.exists())

    assert "is damaged" in status(data)["readings"]["causes"]["bad entry"]["example"]
    assert list(files(data / "damaged").values()) == [changed]


def test_a_reader_that_holds_a_transaction_is_warned_of(data, broker, monkeypatch):
    monkeypatch.setattr("twin.service.live._READERS_EVERY_S", 0.5)

    with service(broker, data, EDITED):
        with closing(sqlite3.connect(data / "series.sqlite", isolation_level=None)) as db:
            db.execute("BEGIN")
            db.execute("SELECT * FROM documents").fetchall()
            send(broker, messages(PARTS[4]))
            [warning] = wait_for(lambda: status(data)["health"]["warnings"])
        wait_for(lambda: not status(data)["health"]["warnings"])

    assert f"holds a transaction open on {data / 'series.sqlite'}" in warning


def test_the_releases_folder_is_sound_and_its_damage_is_found_without_checksums(tmp_path):
    data = lay_out(FILES, tmp_path) / "data"
    before = files(data)
    assert (named(data), files(data)) == ("", before)
    plant = data / "plants" / "0001.toml"
    plant.write_bytes(plant.read_bytes().replace(b"= 0.9", b"= 0.8", 1))
    zero(open_file(data), 300_000)

    said = repaired(data)

    assert str(plant) in said and "000000000000.log: a part of it is damaged" in said
    assert plant.read_bytes() == before["plants/0001.toml"]
    assert len(list(DataFolder(data).journal())) == 98
    assert json.loads((data / "folder.json").read_text())["format"] == 2
