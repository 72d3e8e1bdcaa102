"""Kill ``twin live`` 1,000 times at random, while readings, imports and corrections keep coming.

A kill falls at a random time, before a random file operation, or inside a correction.
After every 25 kills, the journal must hold each message and entry once, and all figures and series
must equal one clean replay. ``python -m benchmarks.drill KILLS [SEED]`` runs another number.
It needs Mosquitto, and a system that can fork.
"""

# ruff: noqa: E402
from twin.cli.logs import log_to_stderr
from twin.core.process import tune_process

tune_process()  # As the commands do.

import logging
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import threading
from collections import Counter
from itertools import count
from pathlib import Path

from tests.mosquitto import Mosquitto, wait_for
from tests.service import feed
from tests.service.story import PLANT, Story, readings
from twin.core.readings import Reading
from twin.service.correction import Correction
from twin.service.handing_in import hand_in
from twin.service.live import run_service
from twin.service.replay import replay
from twin.stores.folder import DataFolder
from twin.stores.journal import Arrived
from twin.stores.sqlite import SqliteStore

KILLS_A_FOLDER = 25
PHASES = "outside a correction", "while following again", "while swapping"
WAYS = {"time": 1.0, "file": 300, "work": 0.2, "swap": 0.03}
"""The most seconds or file operations from the start, or seconds from that step of a correction."""

_FILE_EVENTS = {"open", "os.rename", "os.remove", "os.mkdir", "shutil.rmtree", "sqlite3.connect"}
_FORK = multiprocessing.get_context("fork")  # A new process would spend its life on imports.
_PHASE = _FORK.RawValue("i", 0)


def doomed_twin(broker_url: str, data: Path, way: str, rng: random.Random) -> None:
    def die() -> None:
        os.kill(os.getpid(), signal.SIGKILL)

    def note_phase(owner: type, name: str, phase: int) -> None:
        def noted(*arguments: object) -> object:
            if name == way and _PHASE.value != phase:
                threading.Timer(rng.uniform(0, WAYS[way]), die).start()
            _PHASE.value = phase
            return method(*arguments)

        method = getattr(owner, name)
        setattr(owner, name, noted)

    _PHASE.value = 0
    note_phase(Correction, "work", 1)
    note_phase(SqliteStore, "swap", 2)
    note_phase(Correction, "close", 0)
    if way == "file":
        last, operations = rng.randrange(WAYS[way]), count()
        sys.addaudithook(
            lambda event, _: event in _FILE_EVENTS and next(operations) == last and die()
        )
    threading.Timer(rng.uniform(0, WAYS[way]) if way == "time" else 3.0, die).start()
    run_service(PLANT, broker_url, data, threading.Event())


def drill(kills: int, seed: int, folder: Path) -> Counter[str]:
    """Returns how often each thing happened."""
    rng, data, sent = random.Random(seed), folder / "data", list[Reading]()

    def publish(made: list[Reading]) -> None:
        sent.extend(made)
        if made:
            feed.send(broker, feed.messages(made))

    def journalled() -> list[Reading]:
        records = DataFolder(data).journal()
        return [item for each in records if isinstance(each, Arrived) for item in each.items]

    story = Story(seed, data, publish, is_in_step=False)
    with Mosquitto(folder) as broker:
        with feed.service(broker, data, PLANT):  # From now on, the broker keeps what it misses.
            story.step()
            wait_for(lambda: len(journalled()) >= len(sent))
        for _ in range(kills):
            way = rng.choice(list(WAYS))
            story.step()
            if way in ("work", "swap"):
                rng.choice([story.withdraw, story.amend, story.edit_sensor])()
            own = broker.url, data, way, random.Random(rng.random())
            twin = _FORK.Process(target=doomed_twin, args=own)
            twin.start()
            story.step()
            twin.join()
            assert twin.exitcode == -signal.SIGKILL, f"seed {seed}: the twin ended by itself"
            story.done[f"kills {PHASES[_PHASE.value]}"] += 1
        with feed.service(broker, data, PLANT):
            story.end()
            wait_for(lambda: len(journalled()) >= len(sent), 120)
    hand_in(DataFolder(data), [])
    assert sorted(map(repr, journalled())) == sorted(map(repr, sent)), f"seed {seed}"
    story.check()
    return story.done + Counter(messages=len(sent))


def main(kills: int = 1000, first_seed: int = 0) -> None:
    log_to_stderr(logging.ERROR)
    replay(PLANT, readings(0))  # Each twin then starts with its code compiled.
    done = Counter[str]()
    for seed, so_far in enumerate(range(0, kills, KILLS_A_FOLDER), first_seed):
        with tempfile.TemporaryDirectory() as folder:
            done += drill(now := min(KILLS_A_FOLDER, kills - so_far), seed, Path(folder))
        print(f"{so_far + now:,} kills, and nothing lost or doubled", flush=True)
    for what, times in sorted(done.items()):
        print(f"{times:8,}  {what}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
