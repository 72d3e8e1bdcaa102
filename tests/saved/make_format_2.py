"""Make ``format-2``: one of each thing that a user of this version can store, and its figures.

    python -m tests.saved.make_format_2 NEW_FOLDER

It never overwrites. The data folder follows the plant from 22:00 on 31 March to 01:30, local time.
Its ids change after half an hour, and its last five minutes are live.
"""

import json
import lzma
import re
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from pydantic import TypeAdapter

from tests.mosquitto import wait_for
from tests.saved import cases_2, inputs_2
from tests.saved.commands import run, run_json
from twin.core.entries import KINDS
from twin.core.readings import HANDOVER, Reading
from twin.core.roles import Role
from twin.dashboard.common.passwords import Door
from twin.emulation.emulator import emulate
from twin.emulation.haulage import Haulage
from twin.feeds.files.options import NO_OPTIONS
from twin.feeds.files.recordings import write_recording
from twin.feeds.mqtt.broker import EmbeddedBroker
from twin.feeds.mqtt.publisher import Publisher
from twin.model.plantfile import parse_plant
from twin.queries.advice import answer
from twin.service.entries import listed
from twin.service.handing_in import hand_in
from twin.service.importing import FileImport
from twin.service.live import run_service
from twin.service.notifying.rules import Rules
from twin.service.stock import Stock
from twin.stores.folder import DataFolder
from twin.stores.notifications import NotificationFile, NotificationState
from twin.training.attempts import Attempts
from twin.training.classroom import Classroom
from twin.training.exercise import load_exercise
from twin.training.faults import AnyFault
from twin.training.orders import AnyOrder
from twin.training.record import Assignments
from twin.whatif.question import AskedPeriod
from twin.whatif.saved import save_scenario, stamped
from twin.whatif.scenario import load_scenario

START = datetime(2026, 3, 31, 20, tzinfo=UTC).timestamp()
RENAMED, ADVISED, MIDNIGHT, LIVE, END = (START + 60 * m for m in (30, 60, 120, 205, 210))
PLANT = parse_plant(inputs_2.PLANT)


def before_renaming(text):
    for new, old in re.findall(r'\[\w+\.(\w+)\]\n(?:.+\n)*?renamed_from = "(\w+)"', text):
        text = re.sub(rf"\b{new}\b", old, text.replace(f'renamed_from = "{old}"\n', ""))
    return text


def follow(here, plant_name, readings):
    write_recording(here / "part.jsonl", PLANT.name, readings)
    run(here, f"replay {plant_name} part.jsonl --data data")


def make_folder(here, inputs):
    (here / "before.toml").write_text(old_text := before_renaming(inputs_2.PLANT))
    first = emulate(parse_plant(old_text), 0.5, 1, START, differ=True)
    follow(here, "before.toml", (reading for reading in first if reading.ts < RENAMED))
    later = list(emulate(PLANT, 3.5, 1, RENAMED, differ=True, floor=Haulage))
    write_recording(inputs / "rest.jsonl.gz", PLANT.name, (r for r in later if r.ts >= END))

    follow(here, "plant.toml", (reading for reading in later if reading.ts < ADVISED))
    folder = DataFolder(here / "data")
    advice = run_json(here, "advise plant.toml data")["advice"][0]
    for is_taken in False, True:
        folder.enter(answer(advice, folder.status()["newest_ts"], is_taken), "Olga")
    hand_in(folder, [])
    follow(here, "plant.toml", (reading for reading in later if ADVISED <= reading.ts < LIVE))
    make_entries(here, folder)
    status = follow_live(folder, [reading for reading in later if LIVE <= reading.ts < END])
    notify(folder, status)
    leave_waiting(here, folder)
    if lacking := KINDS - {each.entry.kind for each in listed(folder)}:
        sys.exit(f"the folder has no entry of the kinds {sorted(lacking)}")
    return folder


def make_entries(here, folder):
    def command(line):
        run(here, f"{line} --data data --by Erik")

    def newest(kind):
        return [each.entry.id for each in listed(folder) if each.entry.kind == kind][-1]

    stops, bales = folder.series().read("stop"), Stock(folder).made("pet_bales")
    ts = folder.status()["newest_ts"]
    for reading in (
        Reading(ts, "paper", "acknowledge", "Picker sent", "purity/paper"),
        Reading(ts, "paper", "shelve", 7200.0, "purity/paper"),
        Reading(stops.ts.iloc[-1], "shredder", "stop_reason", "Draht, 3 m \N{EN DASH} gelöst"),
        Reading(MIDNIGHT - 1, "feed", HANDOVER, "The flap sticks."),
    ):
        folder.enter(reading, "Olga")
    hand_in(folder, [])
    too_heavy = {"pet": 140.0, "broken_glass+rest": 9.0, "#": 1.0}  # One is approved below.
    follow(
        here, "plant.toml", [Reading(ts - s, "pet_bales", "audit", too_heavy) for s in (900, 600)]
    )
    rows = f"S1,2026-03-31 23:50,Mill,,{bales[0].lasting_id},\nS2,2026-03-31 23:55,Tip,Residue,,900"
    (here / "shipments.csv").write_text(f"Shipment,Time,Buyer,Product,Bale,Net (kg)\n{rows}\n")
    command("import shipments.csv")
    command("stocktake '3 t' --at 2026-03-31T23:59")
    command("month 2026-03 --close")
    command(f"amend {newest('ticket')} kg=1500")
    command(f"withdraw {newest('shipment')}")  # The closed month now has revisions.
    command(f"approve {newest('audit')}")
    command(f"reweigh {bales[-1].lasting_id} 280")
    command("void paper --from 2026-04-01T00:10 --to 2026-04-01T00:15")
    command("rescale residue 1.05 --from 2026-04-01T00:20")
    command("void all --from 2026-04-01T01:10 --to 2026-04-01T01:11")
    command("zeroed residue --at 2026-04-01T00:40")
    command("overhauled robot --at 2026-04-01T00:45")


def follow_live(folder, readings):
    """Until the twin has judged the advice that was taken. Returns its status then."""

    def is_done():
        status = folder.status()
        has_outcome = any(each.entry.by == "twin" for each in listed(folder))
        is_all = status["health"]["mqtt"]["messages"] == len(readings)
        return is_all and has_outcome and "forecast" in status and status

    stop = threading.Event()
    with EmbeddedBroker() as broker, ThreadPoolExecutor(1) as pool:
        live = pool.submit(run_service, inputs_2.PLANT, broker.url, folder.path, stop)
        try:
            wait_for(lambda: live.done() or folder.status()["health"]["ok"], 120)
            with Publisher(broker.url, PLANT) as publisher:
                for reading in readings:
                    publisher.publish(reading)
            return wait_for(lambda: stop.wait(0.3) or is_done(), 120)
        finally:
            stop.set()
            live.result()


def notify(folder, status):
    """The lead has been told of the alarms, and the manager's message waits."""
    now, rules = status["now"], Rules(PLANT, NotificationState(), report=None)
    rules.live_ts = now["ts"]
    for wall_ts in now["ts"], now["ts"] + 120:
        rules.update(now, status.get("advice"), wall_ts)
        if message := rules.due("lead", wall_ts):
            message.mark_sent(wall_ts)
    NotificationFile(folder.path).write(rules.state)


def leave_waiting(here, folder):
    """One file of each kind in the inbox."""
    folder.enter(Reading(END - 600, "pet_bales", "audit", {"pet": 47.0, "rest": 3.0}), "Olga")
    (here / "tickets.csv").write_text("Time,Supplier,Net (kg)\n2026-04-01 01:20,N. District,1200\n")
    (here / "air.csv").write_text("time,line/air\n2026-04-01 01:20,6.1\n")
    for name in "tickets.csv", "air.csv":
        for part in FileImport(folder, here / name, "Erik", NO_OPTIONS).parts:
            folder.inbox.put(part)


def save_whatif(here, folder):
    stop_ts = folder.series().read("stop", MIDNIGHT, MIDNIGHT + 3600, "shredder").ts[0]
    at = f"{datetime.fromtimestamp(stop_ts + 1, PLANT.zone):%H:%M:%S}"
    (here / "whatif.toml").write_text(inputs_2.WHATIF.replace("STOP_AT", at))
    period = AskedPeriod(folder, MIDNIGHT, MIDNIGHT + 3600, folder.status()["newest_ts"])
    scenario = load_scenario(here / "whatif.toml")
    save_scenario(folder, stamped(scenario, scenario.title, period, "It pays.", "Erik"))


def sign_in(folder):
    """Returns the login's token, and a time at which it holds."""
    door = Door(folder.path)
    for name, role in ("Erik", Role.ENGINEER), ("Olga", Role.OPERATOR):
        door.users.add(name, role, cases_2.PASSWORD)
    return {"token": door.sign_in("Olga", cases_2.PASSWORD), "ts": datetime.now(UTC).timestamp()}


def make_training(here, inputs):
    """The attempt has the orders and the faults that the release lacked."""
    run(here, "course plant.toml course --data data")
    shutil.copytree(here / "course", inputs / "course")
    attempts, exercise = Attempts(inputs / "attempts"), load_exercise(here / "exercise.toml")
    Assignments(attempts).assign(["Olga"], [exercise], "Erik")
    order, fault = TypeAdapter(AnyOrder).validate_python, TypeAdapter(AnyFault).validate_python
    attempt = Classroom(attempts).begin(exercise, "Olga", 1)
    attempt.advance(20)
    attempt.give(order({"kind": "gate", "unit": "flap", "position": "sort"}))
    attempt.give(order({"kind": "adjust", "unit": "sorter", "key": "speed_m_s", "value": 2.5}))
    attempt.inject(fault({"kind": "audit", "product": "pet_bales"}))
    attempt.advance(attempt.run.steps)
    attempt.close()
    (inputs / "attempts" / "assignments.lock").unlink(missing_ok=True)


def pin(path, value):
    path.parent.mkdir(exist_ok=True)
    text = json.dumps(value, separators=(",", ":"))
    path.with_suffix(".json.xz").write_bytes(lzma.compress(text.encode()))


def make(files):
    with TemporaryDirectory() as scratch:
        (inputs := Path(scratch, "files", "inputs")).mkdir(parents=True)
        for name, text in inputs_2.TEXTS.items():
            (inputs / name).write_text(text)
        here, draft = shutil.copytree(inputs, Path(scratch, "making")), inputs.parent
        folder = make_folder(here, inputs)
        save_whatif(here, folder)
        pin(draft / "figures" / "login", sign_in(folder))
        make_training(here, inputs)
        run(here, "backup --data data --out backup.zip")
        shutil.copyfile(here / "backup.zip", draft / "backup.zip")

        here = cases_2.lay_out(draft, Path(scratch, "pinning"))
        pin(draft / "figures" / "influx", cases_2.influx_lines(here))
        for name, case in (cases_2.STORED | cases_2.COMPUTED | cases_2.ESTIMATED).items():
            pin(draft / "figures" / name, case(here))
        shutil.copytree(draft, files)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if Path(sys.argv[1]).exists():
        sys.exit(f"{sys.argv[1]} exists, and saved files are never rewritten")
    make(Path(sys.argv[1]))
