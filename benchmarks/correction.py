"""How long ``twin live`` takes to correct its past, and how live readings fare meanwhile.

Yesterday's audit is withdrawn from a long and a short folder of ``single-stream``, while readings
come through Mosquitto at the plant's rate. A correction begins where a shift began, so the folders
end late in a shift: that is the costly case. The run fails if a target is missed.

``python -m benchmarks.correction [DAYS] [FOLDER]`` keeps what it builds in FOLDER, and reuses it.
"""

# ruff: noqa: E402
from twin.core.process import tune_process

tune_process()  # As the commands do.

import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from benchmarks.soak import DAY_S, PLANT, following, status
from tests.mosquitto import Mosquitto, wait_for
from twin.core.readings import ENTRIES, FEED, Reading
from twin.emulation.emulator import emulate
from twin.feeds.files.recordings import read_recording, write_recording
from twin.feeds.mqtt.publisher import Publisher
from twin.feeds.times import iso
from twin.model.plantfile import load_plant, plant_text
from twin.service.replay import replay
from twin.stores.entry_list import EntryList
from twin.stores.folder import DataFolder

MOST_CORRECTION_S, MOST_DELAY_S = 60, 5
MOST_RATIO = 1.5  # Of the long folder's time to the short one's. Repeats differ by a third.
SHORT_DAYS = 3
_INTO_SHIFT_S, _LIVE_S, _QUIET_S, _LOOK_EVERY_S = 7 * 3600, 1800, 20, 0.1
_FACTOR = 1.1  # On the feed's scale, over the last hour.


class Measured(NamedTuple):
    yesterday_s: float
    last_hour_s: float
    delay_s: float
    """The longest, beyond the lateness allowance, during either correction."""
    quiet_delay_s: float
    has_changed: bool


def built(days: int, kept: Path) -> Path:
    """A folder with ``data`` of so many days, and the readings that come next in ``live.jsonl``."""
    plant, folder = load_plant(PLANT), kept / f"{days}-days"
    if not (folder / "live.jsonl").exists():
        print(f"  building {days} days in {folder}", file=sys.stderr, flush=True)
        shutil.rmtree(folder / "data", ignore_errors=True)
        start = plant.calendar.first_start(plant.zone) + _INTO_SHIFT_S
        end = start + days * DAY_S
        readings = emulate(plant, (end + _LIVE_S - start) / 3600, 1, start)
        replay(plant_text(PLANT), takewhile(lambda r: r.ts < end, readings), folder / "data")
        # The sensors are scanned every 10 s. Spread evenly, no hold-up can hide between two scans.
        live = [reading for reading in readings if reading.signal not in ENTRIES]
        spread = (
            r._replace(ts=round(end + _LIVE_S * n / len(live), 2)) for n, r in enumerate(live)
        )
        write_recording(folder / "live.jsonl", plant.name, spread)
    return folder


class LiveFeed:
    """Publishes readings at the pace of their stamps, and notes when the status shows each."""

    def __init__(self, recording: Path, data: Path) -> None:
        self._plant, self._data = load_plant(PLANT), data
        items = read_recording(recording, self._plant)
        self._readings = deque(item for item in items if isinstance(item, Reading))
        self._shown: list[tuple[float, float]] = []
        """By reading: when its lateness allowance ended, and when the status showed it."""

    @contextmanager
    def flowing(self, broker_url: str) -> Iterator[None]:
        stop = threading.Event()
        with Publisher(broker_url, self._plant) as publisher, ThreadPoolExecutor(1) as pool:
            sending = pool.submit(self._send, publisher, stop)
            try:
                wait_for(lambda: self._shown or sending.done(), 60)
                yield
                until = time.monotonic()
                wait_for(lambda: self._shown[-1][0] > until or sending.done(), 60)
            finally:
                stop.set()
                sending.result()

    def longest_delay_s(self, start: float, end: float) -> float:
        """Of the readings that were waited for between these times."""
        return max(shown - due for due, shown in self._shown if due < end and shown > start)

    def _send(self, publisher: Publisher, stop: threading.Event) -> None:
        readings, behind_s = self._readings, time.monotonic() - self._readings[0].ts
        waiting: deque[tuple[float, float]] = deque()
        while not stop.wait(_LOOK_EVERY_S):
            while readings[0].ts + behind_s <= time.monotonic():
                waiting.append((readings[0].ts, time.monotonic() + self._plant.live.lateness_s))
                publisher.publish(readings.popleft())
            newest_ts = status(self._data)["newest_ts"]
            while waiting and waiting[0][0] <= newest_ts:
                self._shown.append((waiting.popleft()[1], time.monotonic()))


def corrected(data: Path, *arguments: object) -> float:
    """Run a command that waits for the corrected figures. Returns when it ended."""
    command = [sys.executable, "-m", "twin", *map(str, arguments), "--data", data]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.monotonic()


def hour_kg(data: Path, measurement: str, source: str, field: str, end_ts: float) -> float:
    rows = DataFolder(data).series().read(measurement, end_ts - 3600, end_ts)
    return float(rows.loc[rows["source"] == source, field].sum())


def measure(folder: Path) -> Measured:
    with tempfile.TemporaryDirectory() as scratch:
        data = shutil.copytree(folder / "data", Path(scratch, "data"))
        end_ts, feed = status(data)["newest_ts"], LiveFeed(folder / "live.jsonl", data)
        audits = (entry for entry in EntryList(DataFolder(data)) if entry.kind == "audit")
        audit = min(audits, key=lambda entry: abs(end_ts - DAY_S - entry.ts))
        good = data, "product", audit.source, "good_kg", audit.ts
        fed = data, "line", FEED, "feed_kg", end_ts - 60
        good_kg, fed_kg = hour_kg(*good), hour_kg(*fed)
        hour = "--from", iso(end_ts - 3600), "--to", iso(end_ts)
        with Mosquitto(scratch) as broker, following(broker.url, data), feed.flowing(broker.url):
            time.sleep(_QUIET_S)
            began = time.monotonic()
            withdrawn = corrected(data, "withdraw", audit.id)
            has_changed = abs(hour_kg(*good) / good_kg - 1) > 1e-6
            rescaled = corrected(data, "rescale", FEED, _FACTOR, *hour)
            has_changed &= hour_kg(*fed) > 1.001 * fed_kg
    delays_s = feed.longest_delay_s(began, rescaled), feed.longest_delay_s(0, began)
    return Measured(withdrawn - began, rescaled - withdrawn, *delays_s, has_changed)


def main() -> None:
    days = int(sys.argv[1]) if sys.argv[1:] else 30
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(sys.argv[2] if sys.argv[2:] else scratch)
        long, short = map(measure, [built(days, kept), built(SHORT_DAYS, kept)])
    for length, each in (days, long), (SHORT_DAYS, short):
        print(
            f"{length} days: yesterday is corrected in {each.yesterday_s:.1f} s (target "
            f"{MOST_CORRECTION_S}), the last hour in {each.last_hour_s:.1f} s\n"
            f"  a reading is shown at most {each.delay_s:.1f} s after the lateness allowance "
            f"(target {MOST_DELAY_S}), and {each.quiet_delay_s:.1f} s without a correction"
        )
    ratio = long.yesterday_s / short.yesterday_s
    print(f"{days} days take {ratio:.2f} times as long as {SHORT_DAYS} (target {MOST_RATIO})")
    failures = {
        "the correction's time": max(long.yesterday_s, short.yesterday_s) > MOST_CORRECTION_S,
        "the readings' delay": max(long.delay_s, short.delay_s) > MOST_DELAY_S,
        "the ratio": ratio > MOST_RATIO,
        "the change in the figures": not (long.has_changed and short.has_changed),
    }
    if failed := [what for what, fails in failures.items() if fails]:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
