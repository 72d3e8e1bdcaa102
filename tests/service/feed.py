"""A small plant's feed with known totals, and twins that follow it."""

import json
import math
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from paho.mqtt.publish import multiple

from tests.mosquitto import wait_for
from twin.core.errors import InputError
from twin.core.readings import Reading
from twin.service.live import run_service
from twin.stores.folder import DataFolder

T0 = 1_772_431_200.0
HEADINGS = ("accepted", "duplicate", "late", "rejected")
FIGURES = ("feed_t", "in_process_t", "line_availability", "products", "units")

# The long allowance keeps a busy machine from making a reading late.
PLANT = (Path(__file__).parents[1] / "plants" / "two-stage.toml").read_text()
PLANT += "\n[live]\nlateness_s = 120\n"


def readings(seconds, start_s=0):
    """A swelling feed, read each second; a minute's stop in every ten; a bale in every five."""
    made = []
    for t in range(start_s, start_s + seconds):
        is_running = t % 600 < 540
        rate_tph = round(6 + math.sin(t / 50), 3) * is_running
        made.append(Reading(T0 + t, "feed", "rate_tph", rate_tph))
        if t % 600 in (0, 540):
            made.append(Reading(T0 + t + 0.25, "rougher", "running", is_running))
        if t % 300 == 299:
            made.append(Reading(T0 + t - 0.5, "bottle_bales", "bale_kg", 200.0 + t % 7))
    return sorted(made)


def fed_t(made):
    """Each rate holds for its second, and the totals end at the last."""
    return sum([r.value for r in made if r.signal == "rate_tph"][:-1]) / 3600


def messages(made):
    return [
        (f"plant/two-stage/{r.source}/{r.signal}", json.dumps({"ts": r.ts, "value": r.value}))
        for r in made
    ]


def untidy_messages(made):
    """Up to 5 s out of order. One in 50 comes twice, and one in 100 is followed by rubbish."""
    rng = random.Random(1)
    shuffled = messages(sorted(made + made[::50], key=lambda r: r.ts + rng.uniform(0, 5)))
    for place in range(len(made), 0, -100):
        shuffled.insert(place, ("plant/two-stage/feed/rate_tph", "{rubbish"))
    return shuffled


def send(broker, sent):
    multiple([(topic, payload, 1, False) for topic, payload in sent], "127.0.0.1", broker.port)


def status(data_dir):
    time.sleep(0.04)  # Tests poll it, and each look costs as much as many readings.
    try:
        return DataFolder(data_dir).status()
    except InputError:
        return {"health": {"ok": False, "problems": []}, "readings": dict.fromkeys(HEADINGS, 0)}


def counted(data_dir):
    counts = status(data_dir)["readings"]
    return sum(counts[heading] for heading in HEADINGS)


def figures(results):
    return {key: results.get(key) for key in FIGURES}


@contextmanager
def service(broker, data_dir, plant=PLANT, influx_url=None, report=None):
    """A twin in a thread, once it is healthy."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run_service, plant, broker.url, data_dir, stop, influx_url, report)
        try:
            wait_for(lambda: running.done() or status(data_dir)["health"]["ok"], 180)
            yield
        finally:
            stop.set()
            running.result()


@contextmanager
def process(broker, data_dir):
    """``twin live`` as a user starts it. It is killed at the end, if it still runs."""
    plant_path = data_dir.with_name("plant.toml")
    plant_path.write_text(PLANT)
    command = ["-m", "twin", "live", plant_path, "--broker", broker.url, "--data", data_dir]
    with subprocess.Popen([sys.executable, *command], stderr=subprocess.PIPE, text=True) as twin:
        try:
            yield twin
        finally:
            twin.kill()
