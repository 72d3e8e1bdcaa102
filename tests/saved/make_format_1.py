"""How the subfolders of ``format-1`` were made, by release 0.1.0 (commit ba32198).

    python -m tests.saved.make_format_1 NEW_FOLDER

Run it with that release installed, from a folder that holds ``tests`` but no ``twin``. It is a
record, and so it keeps the release's imports. It never overwrites.
"""

import gzip
import io
import json
import lzma
import shutil
import subprocess
import sys
import tarfile
import time
import zipfile
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from pydantic import TypeAdapter

from tests.saved import commands
from tests.saved.commands import run, run_json, series, status
from twin import scenarios
from twin.feeds.broker import EmbeddedBroker
from twin.readings import Reading
from twin.stores.folder import DataFolder
from twin.studies.whatif import Scenario, load_scenario
from twin.studies.whatif.saved import save_scenario
from twin.training.attempts import Attempts
from twin.training.exercise import load_exercise
from twin.training.faults import AnyFault
from twin.training.lesson import Classroom
from twin.training.orders import AnyOrder

PARTS = ("inputs", "folder", "attempts", "stored", "figures")
LIVE_FROM, END = "2026-03-02T12:55:00Z", "2026-03-02T13:00:00Z"  # 08:00 at the plant.

ALARMS = """
# Out of reach, so that three alarms stay on.
[alarms]
min_purity = { paper = 0.995, pet = 0.999, cardboard = 0.995 }
"""
LINE = """\
format = 1
name = "line"

[feed]
to = "magnet"
rate_tph = 4.0
composition = { ferrous = 0.2, pet = 0.3, rejects = 0.5 }

[units.magnet]
kind = "splitter"
preset = "magnet"
to = { primary = "steel", secondary = "sorter" }

[units.sorter]
kind = "optical"
targets = ["pet"]
width_m = 2.0
to = { eject = "bottles", pass = "residue" }

[products]
steel = { targets = ["ferrous"] }
bottles = { targets = ["pet"] }
residue = {}
"""
TAGS = """
[mqtt]
topics = ["site/#"]

[tags."site/scale"]
to = "feed/rate_tph"
unit = "kg/h"

[tags."site/magnet"]
to = "magnet/running"
"""
MESSAGES = {
    "site/scale": '{"ts": "2026-03-02T06:00:00Z", "value": 4100}',
    "site/door": '{"ts": "2026-03-02T06:00:00Z", "value": "open"}',
    "plant/line/sorter/state": '{"ts": "2026-03-02T06:00:00Z", "value": "running"}',
    "plant/line/steel/rate_tph": '{"ts": "2026-03-02T06:00:00Z", "value": "plenty"}',
}
TEXTS = {
    "line.toml": LINE,
    "tagged.toml": LINE + TAGS,
    "messages.json": json.dumps(MESSAGES, indent=2) + "\n",
    "samples.csv": """\
stream,ferrous,pet,rejects
feed,13.1,11.8,25.6
feed,11.7,13.4,24.2
steel,41.8,2.4,5.6
steel,42.5,2.9,4.7
bottles,1.2,38.6,10.3
bottles,0.8,39.9,9.1
bottles,4.6,5.1,40.8
residue,4.1,4.9,41.5
residue,4.8,4.2,40.3
""",
    "flows.csv": "stream,rate_tph,mass_t\nfeed,4.1,\nsteel,,7.6\nbottles,,7.8\nresidue,,16.6\n",
    "stops.csv": """\
unit,start,duration (min)
magnet,2026-03-02 06:40,3
magnet,2026-03-02 08:05,12
magnet,2026-03-02 08:50,2
magnet,2026-03-02 11:20,5
magnet,2026-03-02 12:10,1
magnet,2026-03-02 13:35,7
""",
    "export.csv": """\
time,feed/rate_tph,sorter/running
2026-03-02 06:00:00,3.9,true
2026-03-02 06:02:00,4.2,true
2026-03-02 06:04:00,0,false
2026-03-02 06:06:00,-7,true
2026-03-02 06:08:00,4.1,true
2026-03-02 06:10:00,4.0,true
""",
    "studies/options.toml": """\
format = 1
plant = "../training-line.toml"
objectives = ["margin_per_t", "purity.paper"]
show = ["capital", "payback_years"]

[limits]
purity.pet = { min = 0.9 }

[options.paper_cabin]
bypass = "pass"
pickers = [2, 4]

[options.trommel]
aperture_mm = [45, 60]

[trials]
leaders = 2
draws = 10
runs = 2
hours = 1
""",
    "studies/routing.toml": """\
format = 1
plant = "../bottle-plant.toml"
objectives = ["recovery.clear_pet", "purity.clear_pet"]

[limits]
purity.clear_pet = { min = 0.9 }

[routing]
sorters = [1, 2]
outlets = ["clear_pet", "residue"]

[catalogue.nir]
kind = "splitter"
points.gentle.split = { clear_pet = 0.95, coloured_pet = 0.3, hdpe = 0.1, pp = 0.1 }
points.strict.split = { clear_pet = 0.8, coloured_pet = 0.1, hdpe = 0.03, pp = 0.03 }

[trials]
leaders = 2
draws = 10
runs = 2
hours = 1
""",
}


def actions(screen, cabin):
    """One of each kind."""
    return [
        {"kind": "set", "after_min": 2, "settings": {f"units.{cabin}.pickers": 4}},
        {"kind": "stop", "after_min": 4, "unit": screen, "minutes": 2, "cause": "clog"},
        {"kind": "clean", "at": "06:32", "unit": "trommel", "minutes": 2},
        {"kind": "hold", "after_min": 26},
        {"kind": "start", "after_min": 28},
        {
            "kind": "feed",
            "after_min": 30,
            "minutes": 6,
            "rate_tph": 12,
            "composition": {"plastic_films": 0.06},
            "moisture": {"mixed_papers": 0.3},
        },
    ]


def make_inputs(inputs):
    bundled = Path(next(iter(scenarios.__path__)))
    shutil.copytree(bundled / "plants", inputs)
    for name in ("exercises", "studies/plants", "whatif"):
        (inputs / name).mkdir(parents=True)
    for name in ("studies/roller-cascade.toml", "studies/plants/pet-flake.toml"):
        shutil.copyfile(bundled / name, inputs / name)
    for path in (bundled / "exercises").glob("*.toml"):
        text = path.read_text().replace('"training-line"', '"../training-line.toml"')
        (inputs / "exercises" / path.name).write_text(text)
    for name, text in TEXTS.items():
        (inputs / name).write_text(text)
    (inputs / "followed.toml").write_text((inputs / "single-stream.toml").read_text() + ALARMS)
    timed = Scenario().changed(title="Actions", actions=actions("cardboard_screen", "paper_cabin"))
    (inputs / "whatif" / "actions.toml").write_text(timed.toml())

    failure = "--set units.trommel.failure.mtbf_min=15 --set units.trommel.failure.mttr_min=3"
    lines = emulated(inputs, f"training-line.toml --hours 0.75 --seed 5 {failure}")
    write_lines(inputs / "small.jsonl.gz", lines)

    audits = """--set 'sensors.audits=["glass", "paper", "pet", "cardboard"]'"""
    often = "--set sensors.audit_every_min=25 --set sensors.audit_delay_min=5"
    lines = emulated(inputs, f"followed.toml --hours 2.75 --seed 1 {audits} {often}")
    paper = next(line for line in lines if line["topic"].endswith("paper/audit"))
    lines.append(paper | {"ts": "2026-03-02T12:20:00Z", "bale": "paper-2"})
    # This one revises a bale from before the folder's end.
    lines.append(paper | {"ts": "2026-03-02T13:20:00Z", "bale": "paper-4"})
    lines.sort(key=lambda line: datetime.fromisoformat(line["ts"]))
    write_lines(inputs / "first.jsonl.gz", [line for line in lines if line["ts"] < END])
    write_lines(inputs / "rest.jsonl.gz", [line for line in lines if line["ts"] >= END])


def emulated(here, options):
    run(here, f"emulate {options} --differ --out emulated.jsonl")
    lines = (here / "emulated.jsonl").read_text().splitlines()
    (here / "emulated.jsonl").unlink()
    return [json.loads(line) for line in lines]


def write_lines(path, lines):
    text = "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)
    path.write_bytes(gzip.compress(text.encode(), mtime=0))


def make_folder(here):
    """A replay, and then five minutes under a live twin, which takes entries and forecasts."""
    lines = list(map(json.loads, gzip.decompress((here / "first.jsonl.gz").read_bytes()).split()))
    write_lines(here / "early.jsonl.gz", [line for line in lines if line["ts"] < LIVE_FROM])
    write_lines(here / "live.jsonl.gz", [line for line in lines if line["ts"] >= LIVE_FROM])
    run(here, "replay followed.toml early.jsonl.gz --data data")
    folder = DataFolder(here / "data")
    stops = folder.series().read("stop")
    with EmbeddedBroker() as broker:
        line = f"-m twin live followed.toml --broker {broker.url} --data data"
        live = subprocess.Popen([sys.executable, *line.split()], cwd=here)
        try:
            wait_for(lambda: (folder.status()["health"]["mqtt"] or {}).get("connected"))
            run(here, f"replay followed.toml live.jsonl.gz --broker {broker.url} --speed 100")
            wait_for(lambda: folder.status()["readings"]["accepted"] == len(lines))
            ts = folder.status()["newest_ts"]
            folder.enter(Reading(ts, "paper", "acknowledge", "Picker sent", "purity/paper"))
            folder.enter(Reading(ts, "pet", "shelve", 1800.0, "purity/pet"))
            folder.enter(Reading(ts, "cardboard", "shelve", 7200.0, "purity/cardboard"))
            folder.enter(Reading(stops.ts[0], stops.source[0], "stop_reason", "Film on the shaft"))
            wait_for(lambda: not folder.inbox.waiting() and "forecast" in folder.status())
        finally:
            live.terminate()
            live.wait()
    folder.enter(Reading(stops.ts[1], stops.source[1], "stop_reason", "Wire ran out"))

    other = here / "other.toml"
    other.write_text((here / "followed.toml").read_text().replace("pickers = 2", "pickers = 3"))
    for keys in (
        {
            "title": "Every action",
            "plant": str(other),
            "settings": {"feed.rate_tph": 19, "units.metering_drum.clog": "none"},
            "actions": actions("cardboard_screen", "paper_cabin"),
            "remove_stops": [{"unit": "ballistic_1", "at": "06:21", "cause": "clog"}],
        },
        {"title": "Two rates", "sweep": {"feed.rate_tph": [18, 22]}, "min_in_grade": 0.5},
        {"title": "Best rate", "search": {"feed.rate_tph": [16, 24]}, "objective": "revenue"},
    ):
        save_scenario(folder, Scenario().changed(**keys))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("the live twin did not get there")
        time.sleep(0.2)


def pack(data, path):
    """For size: only the newest snapshot, with its members left for xz to compress."""
    *older, newest = sorted((data / "snapshots").iterdir())
    plain = io.BytesIO()
    with zipfile.ZipFile(newest) as source, zipfile.ZipFile(plain, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name))
    path.parent.mkdir()
    with tarfile.open(path, "w:xz", preset=9 | lzma.PRESET_EXTREME) as archive:
        for file in sorted(data.rglob("*")):
            if file.is_file() and file not in older and not file.name.endswith("-shm"):
                content = plain.getvalue() if file == newest else file.read_bytes()
                member = tarfile.TarInfo(file.relative_to(data).as_posix())  # It has no owner.
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))


def make_attempts(here, folder):
    """Two with orders and injected faults of every kind. The second stops halfway."""
    room, exercise = Classroom(Attempts(folder)), load_exercise(here / "exercises/baler-down.toml")
    order, fault = TypeAdapter(AnyOrder).validate_python, TypeAdapter(AnyFault).validate_python
    for trainee, seed in (("Finished", 7), ("Unfinished", 8)):
        lesson = room.begin(exercise, trainee, seed)
        lesson.advance(30)
        lesson.rewind(1)
        for keys in (
            {"kind": "feed", "rate_tph": 11.0},
            {"kind": "tune", "unit": "pet_sorter", "sensitivity": 0.5},
            {"kind": "move", "source": "last_cabin", "to": "paper_cabin"},
            {"kind": "audit", "product": "paper"},
            {"kind": "switch", "on": False},
            {"kind": "switch", "on": True},
        ):
            lesson.give(order(keys))
            lesson.advance(3)
        while "baler" not in lesson.session.floor.unattended:
            lesson.advance(1)
        lesson.advance(3)
        lesson.hint()
        ts, since = lesson.session.ts, lesson.screen.now["units"]["baler"]["stopped_since"]
        lesson.enter(Reading(ts, "baler", "acknowledge", "Crew called", "stop/baler"))
        lesson.enter(Reading(ts, "baler", "shelve", 600.0, "stop/baler"))
        lesson.enter(Reading(since, "baler", "stop_reason", "Wire feed"))
        lesson.enter(Reading(ts - 120, "pet", "audit", {"pet": 19.0, "rejects": 1.0}))
        lesson.give(order({"kind": "repair", "unit": "baler"}))
        lesson.give(order({"kind": "bale", "product": "paper"}))
        for keys in (
            {"kind": "wear", "unit": "paper_sorter", "to": 0.5, "over_min": 2},
            {"kind": "scale", "scale": "glass", "reads": 0.8},
            {"kind": "absent", "unit": "paper_cabin"},
            {"kind": "feed", "moisture": {"mixed_papers": 0.25}, "minutes": 5},
            {"kind": "set", "settings": {"units.pet_sorter.dead_valves": 0.1}},
            {"kind": "stop", "unit": "trommel", "minutes": 1, "needs_answer": False},
        ):
            lesson.inject(fault(keys))
            lesson.advance(3)
        lesson.give(order({"kind": "clean", "unit": "paper_sorter"}))
        lesson.advance(6)
        lesson.give(order({"kind": "check_scale", "scale": "glass"}))
        lesson.advance(lesson.session.steps if trainee == "Finished" else 6)
        lesson.close()


def pin(files, name, value):
    """Nine digits are far more than the tests ask for. Times keep all of theirs."""

    def short(text):
        return float(f"{float(text):.9g}") if abs(float(text)) < 1e9 else float(text)

    text = json.dumps(json.loads(json.dumps(value), parse_float=short), separators=(",", ":"))
    (path := files / f"{name}.json.xz").parent.mkdir(exist_ok=True)
    with path.open("xb") as file:
        file.write(lzma.compress(text.encode(), preset=9 | lzma.PRESET_EXTREME))


def make_pins(files, here):
    waiting = DataFolder(here / "data").inbox.waiting().values()
    pin(files, "stored/status", status(here, "data"))
    pin(files, "stored/series", series(here, "data"))
    pin(files, "stored/inbox", [entry._asdict() for entry in waiting])
    saved = {path.stem: load_scenario(path).tables() for path in here.glob("data/whatif/*.toml")}
    saved["every-action"]["plant"] = Path(saved["every-action"]["plant"]).name
    pin(files, "stored/whatifs", saved)
    whatifs = {name: commands.saved_whatif(here, name) for name in ("every-action", "two-rates")}
    pin(files, "figures/whatifs", whatifs)

    shutil.copytree(files / "attempts", here / "attempts")
    room, attempts = Classroom(Attempts(here / "attempts")), {}
    for attempt in room.attempts.all():
        replayed = run_json(here, f"train --replay attempts/{attempt.id}.json")
        lesson = room.lesson(attempt.id)
        lesson.advance(lesson.session.steps)
        debrief = commands.debrief_json(lesson.debrief())
        attempts[attempt.id] = {"replayed": replayed, "debrief": debrief}
        lesson.close()
    pin(files, "figures/attempts", attempts)

    pin(files, "figures/commands", {name: case(here) for name, case in commands.CASES.items()})

    results = run_json(here, "replay followed.toml rest.jsonl.gz --data data")
    resumed = {"results": results, "status": status(here, "data"), "series": series(here, "data")}
    pin(files, "figures/resumed", resumed)


def make(files):
    if there := [part for part in PARTS if (files / part).exists()]:
        sys.exit(f"{files / there[0]} exists, and saved files are never rewritten")
    make_inputs(files / "inputs")
    with TemporaryDirectory() as scratch:
        here = shutil.copytree(files / "inputs", Path(scratch, "making"))
        make_folder(here)
        pack(here / "data", files / "folder" / "data.tar.xz")
        make_attempts(here, files / "attempts")
        make_pins(files, commands.lay_out(files, Path(scratch, "pinning")))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    make(Path(sys.argv[1]).absolute())
