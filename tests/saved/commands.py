"""The pinned command lines, and how their output becomes JSON. They run in this process."""

import csv
import io
import json
import logging
import os
import re
import shlex
import shutil
import sys
import tarfile
import tomllib
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from paho.mqtt.publish import multiple

from twin.cli import main
from twin.feeds.mqtt.broker import EmbeddedBroker

EXERCISES = (
    "overfeeding",
    "short-crew",
    "baler-down",
    "fouled-lens",
    "wet-load",
    "lying-scale",
    "film-wrap",
)
POLICIES = ("reference", "none", "stop", "flat-out", "always-clean")
PAIRS = "--runs 2 --seed 3 --workers 1"
PERIOD = "--from 2026-03-02T06:10 --to 2026-03-02T07:10"


def lay_out(files, here):
    """Copy the inputs to ``here``, with the data folder as ``data``."""
    shutil.copytree(files / "inputs", here, dirs_exist_ok=True)
    with tarfile.open(files / "folder" / "data.tar.xz") as archive:
        for member in archive:
            (path := here / "data" / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    return here


def run(here, line):
    """What ``twin LINE`` prints in the folder ``here``. It must succeed."""
    out, err = io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), io.StringIO()
    log, code = logging.getLogger("twin"), 0
    level = log.level
    with (
        chdir(here),
        redirect_stdout(out),
        redirect_stderr(err),
        patch.object(sys, "argv", ["twin", *shlex.split(line)]),
        # A command sets these up for a process of its own.
        patch.dict(os.environ),
        patch.object(log, "handlers", []),
        patch.object(logging, "raiseExceptions", logging.raiseExceptions),
    ):
        try:
            main()
        except SystemExit as end:
            code = end.code
        finally:
            log.setLevel(level)
    assert not code, f"twin {line} ended with {code}: {err.getvalue()}"
    out.flush()
    return out.buffer.getvalue().decode().replace("\r\n", "\n")


def run_json(here, line):
    return json.loads(run(here, f"{line} --json"))


def columns(text, delimiter=","):
    """A CSV table by column."""
    header, *rows = csv.reader(io.StringIO(text), delimiter=delimiter)
    return {name: [_cell(row[at]) for row in rows] for at, name in enumerate(header)}


def series(here, data):
    """Every point of a data folder: by measurement, source and field, in order of time."""
    found = {}
    for line in run(here, f"export --data {data}").splitlines():
        name = line.split()[0]
        table = columns(run(here, f"export {name} --data {data}"))
        rows = {}
        for at, source in enumerate(table.pop("source")):
            rows.setdefault(source, []).append(at)
        found[name] = {"sources": sorted(rows)} | {
            source: {field: [cells[at] for at in places] for field, cells in table.items()}
            for source, places in rows.items()
        }
    return found


def status(here, data):
    """Without the time by the wall clock at which it was written."""
    report = run_json(here, f"status --data {data}")
    assert report["health"].pop("updated_ts") > 0
    return report


def _cell(text):
    return float(text) if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", text) else text or None


def _read(path):
    text = path.read_text(encoding="utf-8-sig")
    if path.suffix == ".csv":
        return columns(text)
    if path.suffix == ".jsonl":
        return [json.loads(line) for line in text.splitlines()]
    return tomllib.loads(text)


def _json(line, **files):
    """The JSON that a command prints, and the files that it writes."""

    def case(here):
        result = run_json(here, line)
        return {"json": result} | {key: _read(here / name) for key, name in files.items()}

    return case


def _writes(line, name):
    def case(here):
        run(here, line)
        return {"file": _read(here / name)}

    return case


def _csv(line, delimiter=","):
    return lambda here: {"table": columns(run(here, line), delimiter)}


def _printed(line):
    def case(here):
        text = run(here, line)
        return {"printed": text, "numbers": sorted(map(float, re.findall(r"\d+\.?\d*", text)))}

    return case


def _report(name, options=""):
    def case(here):
        run(here, f"report --data data --out {name}.html --tables {name} {options}")
        return {"tables": {path.stem: _read(path) for path in sorted((here / name).iterdir())}}

    return case


def _schema(here):
    """With each reference spelled out, since the names of definitions are those of classes."""
    schema = json.loads(run(here, "schema"))
    definitions = schema.pop("$defs")

    def spelled(node):
        if isinstance(node, list):
            return [spelled(inner) for inner in node]
        if isinstance(node, str) and node.startswith("#/$defs/"):
            return spelled(definitions[node.removeprefix("#/$defs/")])
        if isinstance(node, dict) and "anyOf" in node:  # A key may gain forms after its first.
            node = node["anyOf"][0] | node
        return {k: spelled(v) for k, v in node.items()} if isinstance(node, dict) else node

    return {"schema": spelled(schema)}


def _discover(here):
    messages = json.loads((here / "messages.json").read_text(encoding="utf-8"))
    with EmbeddedBroker() as broker:
        retained = [(topic, payload, 1, True) for topic, payload in messages.items()]
        multiple(retained, hostname="127.0.0.1", port=broker.port)
        result = run_json(here, f"discover tagged.toml --broker {broker.url} --seconds 1.5")
    assert result.pop("broker") == broker.url
    return {"json": result}


def _publish(here):
    with EmbeddedBroker() as broker:
        line = f"replay line.toml export.csv --broker {broker.url} --speed inf"
        return {"json": run_json(here, line)}


_SMALL = "whatif training-line.toml small.jsonl.gz"
_FOLDER = "whatif followed.toml data"

CASES = {
    "check": _printed("check single-stream.toml"),
    "schema": _schema,
    "validate": _json("validate"),
    **{
        f"{command}-{plant}": _json(f"{command} {plant}.toml {options}")
        for plant in ("single-stream", "mixed-waste", "bottle-plant", "training-line")
        for command, options in (("balance", ""), ("simulate", "--hours 2 --seed 1"), ("cost", ""))
    },
    "balance-changed": _json("balance single-stream.toml --set feed.rate_tph=34"),
    "balance-intervals": _json("balance training-line.toml --draws 20 --seed 2 --workers 1"),
    "simulate-over-a-shift-change": _json(
        "simulate single-stream.toml --hours 5 --seed 4 --start 2026-03-02T09:30"
    ),
    "emulate": _writes(
        "emulate training-line.toml --hours 0.1 --seed 2 --differ --out emulated.jsonl",
        "emulated.jsonl",
    ),
    "cost-simulated": _json("cost single-stream.toml --hours 1 --seed 2"),
    "cost-against": _json(
        "cost single-stream.toml --against single-stream.toml --years 8"
        " --set units.paper_cabin.pickers=4 --set units.trommel.equipment.purchase=900000"
    ),
    "cost-of-a-folder": _json("cost --data data"),
    "fuel": _json("fuel mixed-waste.toml"),
    "fuel-simulated": _json("fuel single-stream.toml --hours 1 --seed 2"),
    "fuel-pyrolysis": _json("fuel single-stream.toml --product residue --pellet-mm 8"),
    "fuel-of-a-folder": _json("fuel --data data"),
    "calibrate": _json(
        "calibrate line.toml samples.csv flows.csv stops.csv --out fitted.toml",
        fitted="fitted.toml",
    ),
    "calibrate-blank": _json("calibrate line.toml --blank blank.xlsx"),
    "optimize-routings": _json(
        "optimize studies/routing.toml --seed 1 --workers 1 --csv all.csv --export best.toml",
        candidates="all.csv",
        winner="best.toml",
    ),
    "optimize-options": _json("optimize studies/options.toml --seed 1 --workers 1"),
    "optimize-rollers": _json("optimize studies/roller-cascade.toml --steady --workers 1"),
    "discover": _discover,
    "replay": _json("replay training-line.toml small.jsonl.gz"),
    "replay-a-period": _json(
        "replay training-line.toml small.jsonl.gz --from 2026-03-02T06:20 --to 2026-03-02T06:40"
    ),
    "replay-a-table": _json("replay line.toml export.csv"),
    "replay-a-stop-log": _json("replay line.toml stops.csv"),
    "replay-to-a-broker": _publish,
    "report": _report("shift"),
    "report-in-short-tons": _report("period", f"{PERIOD} --short-tons"),
    "export-sums": _csv("export product --data data --every 1h"),
    "export-readable": _csv("export bale --data data --readable"),
    "export-a-part": _csv(f"export unit --data data --source trommel {PERIOD} --timezone UTC"),
    "export-decimal-comma": _csv("export stop --data data --readable --decimal-comma", ";"),
    "whatif-setting": _json(
        f"{_SMALL} {PAIRS} --set feed.rate_tph=12 --out differences.csv",
        differences="differences.csv",
    ),
    "whatif-actions": _json(f"{_SMALL} {PAIRS} --scenario whatif/actions.toml"),
    "whatif-without-stops": _json(f"{_SMALL} {PAIRS} --without-stop trommel"),
    "whatif-sweep": _json(f"{_SMALL} {PAIRS} --sweep feed.rate_tph=8,10,12"),
    "whatif-search": _json(
        f"{_SMALL} {PAIRS} --search feed.rate_tph=8..13 --objective revenue --to 2026-03-02T06:20"
    ),
    "whatif-ahead": _json(f"{_SMALL} {PAIRS} --ahead 0.5 --set units.paper_cabin.pickers=4"),
    "whatif-on-a-folder": _json(f"{_FOLDER} {PAIRS} {PERIOD} --without-stop ballistic_1@06:21"),
    "whatif-ahead-of-a-folder": _json(f"{_FOLDER} {PAIRS} --ahead 0.5 --set feed.rate_tph=18"),
    "exercise": _writes(
        "exercise training-line.toml small.jsonl.gz --out recorded.toml", "recorded.toml"
    ),
    "train-list": _json("train exercises"),
    **{
        f"train-{name}-{policy}": _json(f"train exercises/{name}.toml --policy {policy} --seed 1")
        for name in EXERCISES
        for policy in POLICIES
    },
}
"""By name: what gives the output, in a folder that ``lay_out`` has filled."""


def saved_whatif(here, name):
    """Run a what-if that the data folder holds, and write its page as ``NAME.html``."""
    scenario = Path("data", "whatif", f"{name}.toml").as_posix()
    period = "--from 2026-03-02T06:10 --to 2026-03-02T06:50"
    return run_json(here, f"{_FOLDER} {PAIRS} {period} --scenario {scenario} --out {name}.html")


def debrief_json(debrief):
    def scored(score):
        parts = {key: part._asdict() for key, part in score.parts.items()}
        return {"total": score.total, "hints": score.hints, "parts": parts}

    plain = {
        "score": scored(debrief.score),
        "others": {name: scored(score) for name, score in debrief.others.items()},
        "timeline": [event._asdict() for event in debrief.timeline],
        "reference_did": [event._asdict() for event in debrief.reference_did],
        "costliest": debrief.costliest._asdict(),
    }
    return json.loads(json.dumps(plain))
