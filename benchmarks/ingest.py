"""How fast the twin takes readings: from Mosquitto beside a bare subscriber, and from a file.

The broker queues one feed for every session beforehand, so that no publisher sets the pace. The
twin runs whole: decoding, the journal and its fsync, clock, tracker and series. The feed is a
shift's first readings, crowded into half a minute as a live feed this busy would be: once with a
stamp for each scan of the sensors, and once with a stamp for each reading, which makes the
tracker step each time. A backlog of many hours moves at the speed of the replay instead.
"""

# ruff: noqa: E402
from twin.core.process import tune_process

tune_process()  # As the commands do.

import logging
import statistics
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.mosquitto import Mosquitto
from twin.core.readings import Reading
from twin.emulation.emulator import emulate
from twin.emulation.playback import publish
from twin.feeds.files.recordings import read_recording, write_recording
from twin.feeds.mqtt.subscriber import Batch, Subscriber
from twin.model.plantfile import parse_plant, plant_text
from twin.service.live import Service
from twin.service.recorder import Recorder
from twin.service.replay import replay
from twin.stores.folder import DataFolder

SHIFT_H = 8
MESSAGES = 30_000
ROUNDS = 3


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds by the clock, and of CPU."""
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall_s, time.process_time() - cpu_s


def bare_subscriber(port: int, client_id: str, count: int) -> None:
    """Subscribe, and count ``count`` messages of QoS 1."""
    client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=False)
    heard = 0

    def on_message(*_: object) -> None:
        nonlocal heard
        heard += 1
        if heard == count:
            client.disconnect()

    client.on_message = on_message
    if not count:
        client.on_subscribe = lambda *_: client.disconnect()
    client.connect("127.0.0.1", port)
    client.subscribe("plant/#", qos=1)
    client.loop_forever()


def whole_twin(text: str, url: str, client_id: str, count: int, path: Path) -> tuple[float, float]:
    stop = threading.Event()

    class Counting(Subscriber):
        heard = 0

        def acknowledge(self, batch: Batch) -> None:
            super().acknowledge(batch)
            self.heard += len(batch.receipts)
            if self.heard >= count:
                stop.set()

    with DataFolder.locked(path) as folder, Recorder.resumed(folder, text) as recorder:
        subscriber = Counting(recorder.pipeline.plant, url, client_id)
        subscriber.start()
        seconds = timed(Service(recorder, subscriber, None, stop).run)
        subscriber.stop()
    counts = folder.status()["readings"]
    assert counts["accepted"] > 0.99 * count, counts  # Crowding makes a few stamps equal.
    return seconds


def compare_ingest(text: str, readings: list[Reading], scratch: Path) -> None:
    plant, count = parse_plant(text), len(readings)
    with Mosquitto(scratch) as broker:
        for n in range(ROUNDS):
            bare_subscriber(broker.port, f"bare{n}", 0)
            subscriber = Subscriber(plant, broker.url, f"twin{n}")
            subscriber.start()
            subscriber.stop()
        publish(readings, plant, broker.url, speed=float("inf"))
        bare, twin = [], []
        for n in range(ROUNDS):
            bare.append(timed(partial(bare_subscriber, broker.port, f"bare{n}", count)))
            twin.append(whole_twin(text, broker.url, f"twin{n}", count, scratch / f"live{n}"))
    for measure, name in enumerate(("by the clock", "by CPU time")):
        bare_s, twin_s = (statistics.median(run[measure] for run in runs) for runs in (bare, twin))
        print(
            f"  ingest {name}: bare paho {count / bare_s:,.0f}/s, twin {count / twin_s:,.0f}/s, "
            f"ratio {bare_s / twin_s:.2f} (target 0.5)"
        )


def crowded(readings: list[Reading]) -> dict[str, list[Reading]]:
    t0 = readings[0].ts
    return {
        "a stamp a scan": [r._replace(ts=t0 + (r.ts - t0) / 1000) for r in readings],
        "a stamp a reading": [r._replace(ts=t0 + n / 1000) for n, r in enumerate(readings)],
    }


def main() -> None:
    logging.disable(logging.WARNING)  # Crowded in time, the bales outweigh the feed.
    text = plant_text("single-stream")
    plant = parse_plant(text)
    shift = list(emulate(plant, SHIFT_H, 1))
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        replay(text, shift[:2000])  # Compiles the engine.
        write_recording(scratch / "shift.jsonl", plant.name, shift)
        wall_s, cpu_s = timed(
            lambda: replay(text, read_recording(scratch / "shift.jsonl", plant), scratch / "data")
        )
        print(
            f"replay of {len(shift):,} readings into a data folder: "
            f"{SHIFT_H * 3600 / wall_s:,.0f} times real time by the clock, "
            f"{SHIFT_H * 3600 / cpu_s:,.0f} by CPU time (target 1,000)"
        )
        for stamping, readings in crowded(shift[:MESSAGES]).items():
            print(f"{len(readings):,} messages, {stamping}:")
            compare_ingest(text, readings, scratch / stamping.split()[-1])


if __name__ == "__main__":
    main()
