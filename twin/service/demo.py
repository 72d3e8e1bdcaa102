"""``twin demo``: a broker, an emulated plant, the twin and its dashboard, all on this computer."""

import http.client
import math
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import chain, islice, takewhile
from pathlib import Path

from twin.core.entries import BY_FILE
from twin.core.errors import InputError
from twin.core.readings import TICKET, Reading
from twin.emulation.emulator import emulate
from twin.emulation.haulage import Haulage, with_shipments
from twin.emulation.playback import publish
from twin.engine.simulation import Simulation
from twin.feeds.mqtt.broker import EmbeddedBroker
from twin.feeds.sorting import in_time_order
from twin.model.plant import Plant
from twin.model.plantfile import parse_plant
from twin.service.importing import Import
from twin.service.live import run_service
from twin.service.replay import replay
from twin.stores.folder import DataFolder

HOURS_RUN = 3.0
"""How long the plant has been sorting when the page opens."""

_LOOPBACK = "127.0.0.1"
_HOURS_AT_MOST = 365 * 24.0
_SEED = 1
_FIRST_TICKET = 1001
_FIRST_PAGE_S = 5.0  # The history waits so long, to leave the processor to the first page.


class DemoError(RuntimeError):
    """A part of the demonstration has ended by itself."""


def run_demo(
    plant_text: str,
    stop: threading.Event,
    on_ready: Callable[[str, str, Path], None],
    port: int = 0,
    speed: float = 10.0,
    days: int = 0,
) -> None:
    """Run until ``stop`` is set, and leave nothing behind.

    ``on_ready`` gets the page's address, the broker's, and the data folder. Then so many
    ``days`` of history fill in.
    """
    if not 0 < speed < math.inf:
        raise InputError(f"--speed must be a number above 0, not {speed:g}")
    plant = parse_plant(plant_text)
    port = _free(port)
    with ExitStack() as stack:
        scratch = tempfile.TemporaryDirectory(prefix="twin-demo-", ignore_cleanup_errors=True)
        data_dir = Path(stack.enter_context(scratch)) / "data"
        page = stack.enter_context(_dashboard(data_dir, port))  # It starts up meanwhile.
        now_ts = time.time() // 60 * 60
        start_ts, floor = now_ts - HOURS_RUN * 3600, partial(Haulage, first_number=_FIRST_TICKET)
        readings = emulate(plant, _HOURS_AT_MOST, _SEED, start_ts, floor=floor)
        first_live: list[Reading] = []
        replay(plant_text, _until(now_ts, readings, first_live, stop), data_dir)
        if stop.is_set():
            return

        broker = stack.enter_context(EmbeddedBroker())
        threads = stack.enter_context(ThreadPoolExecutor(3))
        stack.callback(stop.set)
        parts: list[Future[object]] = []

        def wait_until(condition: Callable[[], bool]) -> bool:
            while not stop.wait(0.2):
                for part in parts:
                    if part.done():
                        part.result()
                # Ctrl-C reaches the dashboard too, and may be quicker there.
                if page.poll() is not None and not stop.wait(1.0):
                    log = (data_dir.parent / "dashboard.log").read_text(errors="replace")
                    raise DemoError(f"the dashboard has ended:\n{log[-2000:].strip()}")
                if condition():
                    return True
            return False

        parts.append(threads.submit(run_service, plant_text, broker.url, data_dir, stop))
        if wait_until(lambda: DataFolder(data_dir).status()["health"]["ok"]):
            rest = chain(first_live, readings)
            parts.append(threads.submit(publish, rest, plant, broker.url, speed, stop))
        if wait_until(lambda: _answers(port)):
            on_ready(f"http://{_LOOPBACK}:{port}", broker.url, data_dir)
            history = threads.submit(
                _add_history, plant, DataFolder(data_dir), start_ts, days, stop
            )
            if wait_until(history.done):
                history.result()
        wait_until(lambda: False)


def _add_history(
    plant: Plant, folder: DataFolder, until_ts: float, days: int, stop: threading.Event
) -> None:
    """It comes as an import, which the twin follows beside the live readings."""
    if not days or stop.wait(_FIRST_PAGE_S):
        return
    floors: list[Haulage] = []

    def floor(run: Simulation) -> Haulage:
        floors.append(Haulage(run))
        return floors[0]

    start_ts = until_ts - 86_400 * days - 60
    readings = emulate(plant, 24 * days, _SEED + 1, start_ts, floor=floor)
    # The live run numbers its bales from 1 too.
    relabelled = (
        r._replace(ref=r.ref.replace("-", "-A")) if r.ref and r.source in plant.products else r
        for r in takewhile(lambda _: not stop.is_set(), readings)
    )
    ordered = in_time_order(with_shipments(relabelled, plant.label))
    ordered = chain(list(islice(ordered, 1)), ordered)
    unfed = floors[0].unfed() if floors else set()
    fed = (
        i
        for i in ordered
        if isinstance(i, Reading) and not (i.signal in (TICKET, "audit") and i.ref in unfed)
    )
    for part in Import(folder, "The days before", BY_FILE, until_ts).records(fed):
        if stop.is_set():
            return
        folder.inbox.put(part)


def _until(
    ts: float, readings: Iterator[Reading], first_beyond: list[Reading], stop: threading.Event
) -> Iterator[Reading]:
    for reading in readings:
        if reading.ts >= ts or stop.is_set():
            first_beyond.append(reading)
            return
        yield reading


def _free(port: int) -> int:
    try:
        with socket.create_server((_LOOPBACK, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        raise InputError(f"--port: {port} is taken; leave it out, and get a free one") from None


@contextmanager
def _dashboard(data_dir: Path, port: int) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-m", "twin", "dashboard", "--data", str(data_dir)]
    with (data_dir.parent / "dashboard.log").open("wb") as log:
        process = subprocess.Popen(
            [*command, "--port", str(port)], stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _answers(port: int) -> bool:
    try:
        with closing(http.client.HTTPConnection(_LOOPBACK, port, timeout=2)) as connection:
            connection.request("GET", "/_stcore/health")
            return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
