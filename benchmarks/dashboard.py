"""The dashboard in a real browser: how soon a reading shows, a month against a shift, and memory.

``python -m benchmarks.dashboard [latency] [month] [memory]`` runs some parts, or all three.
The last takes half an hour. All use ``single-stream``.
"""

import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Browser, Page, expect

from tests.browser import PATIENCE_S, WALL, choose, chromium, figure, go_to, serving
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
MEMORY_MIN = 30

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


def a_month_of_data(data: Path) -> None:
    """One emulated shift, and its series copied into the 90 before it, with tickets."""
    text = plant_text("single-stream")
    replay(text, emulate(parse_plant(text), SHIFT_S / 3600, seed=1), data)
    with SqliteStore(DataFolder(data).series_path) as store:
        points = [
            Point(name, row.pop("source"), row.pop("ts"), {k: v for k, v in row.items() if v == v})
            for name in store.measurements()
            for row in store.read(name).to_dict("records")
        ]
        for back in range(90, 0, -1):
            store.write(point._replace(ts=point.ts - back * SHIFT_S) for point in points)
        first_ts, last_ts = store.span("line")
    times = np.arange(first_ts, last_ts, 1200.0).tolist()
    loads = (Ticket(ts, f"Supplier {n % 7 % 4}", 6000.0, str(n)) for n, ts in enumerate(times))
    hand_in(DataFolder(data), [Entry.of(load.reading(), "benchmark", None) for load in loads])


def month(browser: Browser, scratch: Path) -> None:
    """From the click on a page's link until its last part is drawn.

    Only the Suppliers page keeps something from one round to the next.
    """
    data = scratch / "month"
    if not data.exists():
        a_month_of_data(data)
    periods = {"A past shift": "shift \u00b7", "Last 30 days": "Last 30 days \u00b7"}
    took: dict[tuple[str, str], list[tuple[float, float]]] = {}
    with serving("dashboard", "--data", data, "--port", 0) as served:
        page, server = tab(browser, served.url), psutil.Process(served.process.pid)
        for period in list(periods) * (ROUNDS + 1):
            page.get_by_role("button", name="Period").click()
            choose(page, "Show", period)
            expect(page.locator(".strip .past")).to_contain_text(periods[period])
            page.get_by_role("button", name="Period").click()
            for title, parts in DRAWN.items():
                wall_s, cpu_s = time.perf_counter(), sum(server.cpu_times()[:2])
                go_to(page, title)
                for part in parts:
                    page.wait_for_selector(part, state="attached")
                both = time.perf_counter() - wall_s, sum(server.cpu_times()[:2]) - cpu_s
                took.setdefault((title, period), []).append(both)
        page.close()
    print(f"Medians of {ROUNDS}, a shift against 30 days:")
    for title in DRAWN:
        short, long = (np.median(took[title, period][1:], axis=0) for period in periods)
        print(
            f"  {title:<19} in {short[0]:.2f} and {long[0]:.2f} s ({long[0] / short[0]:.2f}); "
            f"server CPU {short[1]:.2f} and {long[1]:.2f} s ({long[1] / short[1]:.2f})"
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
