"""The dashboard in a real browser: how soon a reading shows, a month against a shift, and memory.

``python -m benchmarks.dashboard [latency] [month] [memory]`` runs some parts, or all three.
The last takes an hour. All use ``single-stream``.
"""

import secrets
import statistics
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Browser, Page, expect

from tests.browser import PATIENCE_S, WALL, Served, choose, chromium, figure, go_to, serving
from tests.service.feed import service
from twin.core.book import Ticket
from twin.core.entries import Entry
from twin.core.readings import FEED, Reading
from twin.core.series import Point
from twin.emulation.emulator import emulate
from twin.emulation.playback import publish
from twin.feeds.mqtt.broker import EmbeddedBroker
from twin.model.plantfile import parse_plant, plant_text
from twin.service.handing_in import hand_in
from twin.service.replay import replay
from twin.stores.folder import DataFolder
from twin.stores.sqlite import SqliteStore

READINGS = 60
ROUNDS = 5
SHIFT_S = 8 * 3600
MEMORY_MIN = 60

# What each page draws last.
DRAWN = {
    "Line": (".sankey-node",),
    "Overview": (".products .row .spark",),
    "Quality": (".chart .band", "text=Lost materials", "text=Download ticket"),
    "Downtime": (".timeline", "text=Of capacity >> nth=-1", "text=Save reason"),
    "Alarms and sensors": ("text=Alarm history", "text=Last value"),
    "Handover": ("text=For the next shift", "text=No note was written"),
    "Accuracy": ("text=Audits scored", "text=Expected"),
    "Suppliers": ("text=Based on", "text=Save the stocktake", "text=Net, t"),
    "Stock": ("text=Bales in stock", "text=Left on"),
    "Advice": ("text=Next steps", "text=Outcomes of advice"),
}
WITHOUT_PERIOD = {
    "Month": ("text=By day",),
    "What-if": ("text=No result yet",),
    "Entries": (".entry-row >> nth=15",),
}

WATCH_THE_FEED = """() => {
  window.shown = [];
  new MutationObserver(() => {
    const rate = document.querySelector('[data-figure="feed_rate"]');
    shown.push([Date.now() / 1000, parseFloat(rate.textContent) || 0]);
  }).observe(document.body, {subtree: true, childList: true, characterData: true});
}"""


def tab(browser: Browser, url: str, viewport: dict[str, int] = WALL) -> Page:
    page = browser.new_page(viewport=viewport)
    page.set_default_timeout(PATIENCE_S * 1000)
    page.goto(url)
    page.wait_for_selector(".strip")
    return page


def latency(browser: Browser, scratch: Path) -> None:
    """Each second a higher feed rate is published. A reading has shown once no lower one does."""
    text = plant_text("single-stream")
    plant, data, stop = parse_plant(text), scratch / "latency", threading.Event()
    sent: list[tuple[float, float]] = []

    def rising() -> Iterator[Reading]:
        while not stop.wait(1.0):
            sent.append((time.time(), round(5 + 0.1 * len(sent), 1)))
            yield Reading(sent[-1][0], FEED, "rate_tph", sent[-1][1])

    with (
        EmbeddedBroker() as broker,
        service(broker, data, text),
        serving("dashboard", "--data", data, "--port", 0) as served,
    ):
        feed = threading.Thread(target=publish, args=(rising(), plant, broker.url, float("inf")))
        feed.start()
        try:
            page = tab(browser, served.url)
            expect(figure(page, "feed_rate")).to_contain_text("t/h")
            page.evaluate(WATCH_THE_FEED)
            first = len(sent)
            page.wait_for_function(f"shown.at(-1)?.[1] >= {5 + 0.1 * (first + READINGS)}")
            shown = page.evaluate("shown")
            page.close()
        finally:
            stop.set()
            feed.join()
    beyond_s = [
        next(at for at, rate in shown if rate >= tph) - ts - plant.live.lateness_s
        for ts, tph in sent[first : first + READINGS]
    ]
    print(
        f"From publishing to the screen, beyond the allowance of {plant.live.lateness_s:g} s: "
        f"median {statistics.median(beyond_s):.1f} s, worst {max(beyond_s):.1f} s of {READINGS}"
    )


def a_month_of_data(data: Path, earlier_shifts: int = 90) -> None:
    """One emulated shift, and its series copied into those before it, with tickets."""
    text = plant_text("single-stream")
    replay(text, emulate(parse_plant(text), SHIFT_S / 3600, seed=1), data)
    with SqliteStore(DataFolder(data).series_path) as store:
        points = [
            Point(name, row.pop("source"), row.pop("ts"), {k: v for k, v in row.items() if v == v})
            for name in store.measurements()
            for row in store.read(name).to_dict("records")
        ]
        for back in range(earlier_shifts, 0, -1):
            store.write(point._replace(ts=point.ts - back * SHIFT_S) for point in points)
        first_ts, last_ts = store.span("line")
    times = np.arange(first_ts, last_ts, 1200.0).tolist()
    loads = (Ticket(ts, f"Supplier {n % 7 % 4}", 6000.0, str(n)) for n, ts in enumerate(times))
    hand_in(DataFolder(data), [Entry.of(load.reading(), "benchmark", None) for load in loads])


class Stopwatch:
    """Wall time and the server's CPU time, from a click until a page's last part is drawn."""

    def __init__(self, page: Page, served: Served) -> None:
        self._page, self._server = page, psutil.Process(served.process.pid)

    def wait_for_rest(self) -> None:
        """After a new entry, the server renews its advice in the background."""
        go_to(self._page, "Advice")
        self._page.wait_for_selector("text=best first")
        go_to(self._page, "What-if")
        while self._server.cpu_percent(2.0) > 2:
            pass

    def time(self, click: Callable[[], None], parts: Iterable[str]) -> tuple[float, float]:
        wall_s, cpu_s = time.perf_counter(), sum(self._server.cpu_times()[:2])
        click()
        for part in parts:
            self._page.wait_for_selector(part, state="attached")
        return time.perf_counter() - wall_s, sum(self._server.cpu_times()[:2]) - cpu_s


def month(browser: Browser, scratch: Path) -> None:
    """Each round begins with a new ticket, so that no page can reuse what it has worked out.

    The pages without a period are compared with those of a folder that holds one shift.
    """
    data, one_shift = scratch / "month", scratch / "shift"
    if not data.exists():
        a_month_of_data(data)
    if not one_shift.exists():
        a_month_of_data(one_shift, earlier_shifts=0)
    periods = {"A past shift": "shift \u00b7", "Last 30 days": "Last 30 days \u00b7"}
    short, long = (defaultdict[str, list[tuple[float, float]]](list) for _ in periods)
    with serving("dashboard", "--data", one_shift, "--port", 0) as served:
        watch = Stopwatch(page := tab(browser, served.url), served)
        for title, parts in [*WITHOUT_PERIOD.items()] * (ROUNDS + 1):
            short[title].append(watch.time(partial(go_to, page, title), parts))
        page.close()
    with serving("dashboard", "--data", data, "--port", 0) as served:
        watch, folder = Stopwatch(page := tab(browser, served.url), served), DataFolder(data)
        first_ts, last_ts = folder.series().span("line")
        middle = datetime.fromtimestamp((first_ts + last_ts) / 2, UTC)
        for _ in range(ROUNDS + 1):
            ticket = Ticket(last_ts - 86_400, "Supplier 0", 100.0, secrets.token_hex(4))
            hand_in(folder, [Entry.of(ticket.reading(), "benchmark", None)])
            watch.wait_for_rest()
            go_to(page, "Entries")
            for (period, shown), took in zip(periods.items(), (short, long), strict=True):
                page.get_by_role("button", name="Period").click()
                choose(page, "Show", period)
                expect(page.locator(".strip .past")).to_contain_text(shown)
                page.get_by_role("button", name="Period").click()
                for title, parts in DRAWN.items():
                    took[title].append(watch.time(partial(go_to, page, title), parts))
            for title, parts in WITHOUT_PERIOD.items():
                both = watch.time(partial(go_to, page, title), parts)
                if title == "Month":  # It opens on the newest month, which has only begun.
                    whole = partial(choose, page, "Month", f"{middle:%Y-%m}")
                    both = watch.time(whole, [f"text={middle:%Y-%m}-15"])
                long[title].append(both)
        page.close()
    print(f"Medians of {ROUNDS}, a shift against 30 days:")
    for title in DRAWN | WITHOUT_PERIOD:
        a, b = (np.median(took[title][1:], axis=0) for took in (short, long))
        print(
            f"  {title:<19} in {a[0]:.2f} and {b[0]:.2f} s ({b[0] / a[0]:.2f}); "
            f"server CPU {a[1]:.2f} and {b[1]:.2f} s ({b[1] / a[1]:.2f})"
        )


def memory(browser: Browser, scratch: Path) -> None:
    """Five tabs on a running demo."""
    with serving("demo", "--days", 0) as served:
        children = psutil.Process(served.process.pid).children(recursive=True)
        server = next(child for child in children if "dashboard" in child.cmdline())
        small = {"width": 640, "height": 360}
        pages = [
            tab(browser, f"{served.url}/{p}", small)
            for p in ("", "quality", "downtime", "line", "suppliers")
        ]
        megabytes, stamps = [], []
        for minute in range(1, MEMORY_MIN + 1):
            pages[0].wait_for_timeout(60_000)
            megabytes.append(server.memory_info().rss / 1e6)
            stamps.append([figure(page, "age").inner_text() for page in pages])
            print(f"  minute {minute}: {megabytes[-1]:.0f} MB", file=sys.stderr, flush=True)
        for page in pages:
            page.close()
    if any(a == b for a, b in zip(stamps[-2], stamps[-1], strict=True)):
        raise SystemExit("a tab stopped refreshing, so the memory figure means nothing")
    half = megabytes[MEMORY_MIN // 2 :]
    print(
        f"Server memory: {megabytes[4]:.0f} MB after 5 min, {half[0]:.0f} MB at half time, "
        f"{half[-1]:.0f} MB after {MEMORY_MIN} min; "
        f"{np.polyfit(range(len(half)), half, 1)[0]:+.2f} MB a minute over the second half"
    )


def main() -> None:
    parts = {part.__name__: part for part in (latency, month, memory)}
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        for name in sys.argv[1:] or parts:
            parts[name](browser, Path(scratch))


if __name__ == "__main__":
    main()
