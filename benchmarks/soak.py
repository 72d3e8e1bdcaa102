"""Thirty days of ``single-stream`` through Mosquitto into ``twin live``, with the dashboard open.

The readings come as fast as the twin takes them. Each day, an hour of the feed scale's readings
comes two hours late, an hour of the residue scale is rescaled, and the operator answers the advice.
On day 7, or the last day, the first rescaling is withdrawn, which is a long correction.

The run fails if memory or disk pass the stated limits, a reading is lost, the page stands still,
mass does not close, or learning, advice or corrections did no work.
``python -m benchmarks.soak DAYS`` runs another length.
"""

# ruff: noqa: E402
from twin.core.process import tune_process

tune_process()  # As the commands do.

import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import psutil
from playwright.sync_api import Page

from benchmarks.dashboard import tab
from tests.browser import assert_no_exception, chromium, figure, serving
from tests.mosquitto import Mosquitto, wait_for
from tests.service.feed import status
from twin.calibration.history import fit_history
from twin.core.advice import DISMISSED, OUTCOME, TAKEN
from twin.core.entries import RESCALE, Entry
from twin.core.readings import FEED, OF_ADVICE, Reading
from twin.emulation.emulator import Emulator
from twin.engine.simulation import Simulation
from twin.feeds.mqtt.publisher import Publisher
from twin.model.plantfile import load_plant, with_settings
from twin.queries.advice import answer
from twin.service import edits
from twin.service.entries import listed
from twin.stores.folder import DataFolder

MOST_TWIN_MB, MOST_DASHBOARD_MB = 700, 400
MOST_DISK_MB_A_DAY, MOST_OPEN_FILES_MB = 40, 32
PLANT, DAY_S, HOUR_S = "single-stream", 86_400, 3600
_MOST_BEHIND = 20_000  # Readings that the broker may hold.
_HELD_HOUR, _FORWARDED_HOUR, _ADVICE_HOUR = 8, 10, 14
_WITHDRAWAL_DAY = 7
_PATIENCE_S = 1800


class SoakDay(NamedTuple):
    twin_mb: float
    dashboard_mb: float
    """Both are the day's peak, from five samples a second while the twin is busy."""
    disk_mb: float
    shown: str


class Soak:
    """The emulated plant and its people."""

    def __init__(
        self, emulator: Emulator, publisher: Publisher, data: Path, pids: Iterable[int]
    ) -> None:
        self._emulator, self._publisher, self._folder = emulator, publisher, DataFolder(data)
        self._processes, self._peaks_mb = list(map(psutil.Process, pids)), [0.0, 0.0]
        self.sent = 0

    def run_until(self, ts: float, holds_feed_back: bool = False) -> list[Reading]:
        """Returns what was held back."""
        held = []
        while self._emulator.run.ts < ts:
            for reading in self._emulator.step():
                if holds_feed_back and reading.source == FEED:
                    held.append(reading)
                else:
                    self._send([reading])
        return held

    def run_day(self, start: float, page: Page, withdraws: bool) -> SoakDay:
        self._page, self._peaks_mb = page, [0.0, 0.0]
        for hour in range(1, 25):
            if more := self.run_until(start + hour * HOUR_S, hour == _HELD_HOUR):
                held = more
            if hour == _FORWARDED_HOUR:
                self._send(held)
            self._wait(lambda now: self.sent - now["health"]["mqtt"]["messages"] <= _MOST_BEHIND)
            if hour == _ADVICE_HOUR:
                self._answer_advice()
        span = start + 18 * HOUR_S, start + 19 * HOUR_S
        self._wait_until_current()
        self._correct(edits.sensor_edits(self._folder, "residue", *span, 1.02, "soak"))
        if withdraws:
            first = next(each for each in listed(self._folder) if each.entry.kind == RESCALE)
            self._correct([edits.withdrawal(self._folder, first, "soak")])
        self._fresh_advice()  # The twin now judges the advice that was taken.
        assert_no_exception(page)
        shown = figure(page, "age").inner_text()
        return SoakDay(*self._peaks_mb, disk_mb(self._folder.path), shown)

    def _send(self, readings: list[Reading]) -> None:
        for reading in readings:
            self._publisher.publish(reading)
        self.sent += len(readings)

    def _answer_advice(self) -> None:
        """The best change of settings is made on the plant. All other advice is dismissed."""
        results, run = self._fresh_advice(), self._emulator.run
        best = next((advice for advice in results["advice"] if advice["settings"]), None)
        for advice in results["advice"]:
            self._folder.enter(answer(advice, results["ts"], advice is best), "soak")
        if best:
            run.reconfigure(with_settings(run.plant, best["settings"]))
        self._wait_until_current()

    def _fresh_advice(self) -> dict:
        """The adviser gives way to a backlog, so the plant must pause for it."""
        self._wait_until_current()
        now = self._wait(lambda now: now.get("advice", {}).get("ts", 0) >= now["newest_ts"] - 300)
        return now["advice"]

    def _correct(self, entries: list[Entry]) -> None:
        before = self._folder.swaps()
        for entry in entries:
            self._folder.inbox.put(entry)
        self._wait(lambda _: self._folder.swaps() != before)
        self._wait_until_current()

    def _wait_until_current(self) -> None:
        self._wait(lambda _: not self._folder.inbox.names())
        self._wait(
            lambda now: now["health"]["mqtt"]["messages"] >= self.sent and "correction" not in now
        )

    def _wait(self, condition: Callable[[dict], bool]) -> dict:
        """Returns the first status that meets the condition."""
        give_up = time.monotonic() + _PATIENCE_S
        while True:
            self._peaks_mb = list(map(max, self._peaks_mb, map(memory_mb, self._processes)))
            now = self._folder.status()
            if condition(now):
                return now
            if not now["health"]["running"] or time.monotonic() > give_up:
                sys.exit(f"Failed: the twin makes no progress: {now['health']['problems']}")
            self._page.wait_for_timeout(200)


@contextmanager
def following(broker_url: str, data: Path) -> Iterator[subprocess.Popen]:
    command = [sys.executable, "-m", "twin", "live", PLANT, "--broker", broker_url, "--data", data]
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    try:
        wait_for(lambda: status(data)["health"]["ok"], 300)
        yield process
    finally:
        process.terminate()
        process.wait(60)


def memory_mb(process: psutil.Process) -> float:
    """With that of its workers."""
    return sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]) / 1e6


def disk_mb(folder: Path) -> float:
    size = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):  # An old snapshot has just gone.
            size += path.stat().st_size
    return size / 1e6


def soak(days: int, scratch: Path) -> tuple[list[SoakDay], int, float]:
    """The state after each day, how many readings were sent, and the tonnes truly fed."""
    plant, data = load_plant(PLANT), scratch / "data"
    start, record = (time.time() // DAY_S - days) * DAY_S, []
    emulator = Emulator(Simulation(plant, seed=1, start=start))
    with (
        Mosquitto(scratch) as broker,
        following(broker.url, data) as twin,
        serving("dashboard", "--data", data, "--port", 0) as served,
        chromium() as browser,
        Publisher(broker.url, plant) as publisher,
    ):
        run = Soak(emulator, publisher, data, (twin.pid, served.process.pid))
        run.run_until(start + 600)  # A page needs something to show.
        page = tab(browser, served.url)
        for day in range(1, days + 1):
            withdraws = day == min(days, _WITHDRAWAL_DAY)
            record.append(run.run_day(start + (day - 1) * DAY_S, page, withdraws))
            sizes = "twin {:.0f} MB, dashboard {:.0f} MB, disk {:.0f} MB".format(*record[-1])
            print(f"  day {day}: {sizes}", file=sys.stderr, flush=True)
    return record, run.sent, emulator.run.results()["feed_t"]


def main() -> None:
    days, started = int(sys.argv[1]) if sys.argv[1:] else 30, time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        record, sent, true_t = soak(days, Path(scratch))
        folder = DataFolder(Path(scratch, "data"))
        totals, swaps = folder.status(), len(folder.swaps())
        stored_t = folder.series().read("line")["feed_kg"].sum() / 1000
        kinds = Counter(each.entry.kind for each in listed(folder))
        learnt = [len(finding.values) for finding in fit_history(folder.plant(), folder.path)]
    out_t = sum(product["mass_t"] for product in totals["products"].values())
    gap = (out_t + totals["in_process_t"]) / totals["feed_t"] - 1
    twin_mb, dashboard_mb, disk, shown = zip(*record, strict=True)
    accepted = totals["readings"]["accepted"] - sum(kinds[kind] for kind in OF_ADVICE)
    minutes = (time.monotonic() - started) / 60
    print(f"{days} days in {minutes:.0f} min. {sent:,} readings sent, {accepted:,} accepted")
    for name, megabytes in ("Twin", twin_mb), ("Dashboard", dashboard_mb):
        print(
            f"{name}, peak of a day: {megabytes[0]:.0f} MB on the first, "
            f"{megabytes[days // 2]:.0f} at half time, {megabytes[-1]:.0f} on the last, "
            f"{max(megabytes):.0f} at most"
        )
    print(f"Disk: {disk[-1] / days:.1f} MB a day")
    print(
        f"Feed: {totals['feed_t']:,.1f} t by the twin, {stored_t:,.1f} t in its series, "
        f"{true_t:,.1f} t in truth. Products and stock differ from it by {gap:.0e} of it"
    )
    print(f"Advice: {kinds[TAKEN]} taken, {kinds[DISMISSED]} dismissed, {kinds[OUTCOME]} outcomes")
    print(f"Corrections: {kinds[RESCALE]} rescalings, {days} late hours, {swaps} swaps in force")
    print("Learnt: {} values of the sorting, {} of the stops".format(*learnt))
    failures = {
        "the twin's memory": max(twin_mb) > MOST_TWIN_MB,
        "the dashboard's memory": max(dashboard_mb) > MOST_DASHBOARD_MB,
        "the disk": any(
            mb > MOST_DISK_MB_A_DAY * day + MOST_OPEN_FILES_MB for day, mb in enumerate(disk, 1)
        ),
        "the count of readings": accepted != sent,
        "the page's refresh": any(a == b for a, b in pairwise(shown)),
        "the mass balance": abs(gap) > 1e-9 or abs(stored_t / totals["feed_t"] - 1) > 1e-4,
        "the advice": not (kinds[TAKEN] and kinds[OUTCOME]),
        "the learning": not all(learnt),
        "the twin's own code": bool(totals["health"]["problems_by_code"].get("fault")),
    }
    if failed := [what for what, fails in failures.items() if fails]:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
