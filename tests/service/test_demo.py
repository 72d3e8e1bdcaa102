import math
import re
import signal
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest

from tests.mosquitto import wait_for
from twin.queries.suppliers import suppliers
from twin.service.stock import Stock
from twin.stores.book import Book
from twin.stores.folder import DataFolder

PLANT = Path(__file__).parents[1] / "plants" / "two-stage.toml"


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_the_demo_opens_with_hours_run_moves_on_and_leaves_nothing_behind():
    command = [sys.executable, "-m", "twin", "demo", PLANT, "--speed", "60", "--days", "1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as demo:
        try:
            address = re.fullmatch(r"Open (http://127\.0\.0\.1:\d+)\n", demo.stdout.readline())
            assert address, demo.stderr.read()
            told = next(line for line in demo.stderr if "data folder" in line)
            folder = DataFolder(told.partition("data folder ")[2].strip())
            opening_t = folder.status()["feed_t"]
            children = psutil.Process(demo.pid).children(recursive=True)

            with build_opener(ProxyHandler({})).open(address[1], timeout=60) as page:
                assert page.status == 200
            assert 12 < opening_t < 20  # Three hours at 6 t/h, less the stops.
            # The day before comes in.
            wait_for(lambda: folder.status()["feed_t"] > opening_t + 100, 240, pause_s=0.2)
            assert folder.status()["readings"]["late"] == 0
            found = suppliers(folder, 0.0, math.inf)["suppliers"]
            fed_t = folder.status()["feed_t"]
            assert sum(own["mass_t"] for own in found.values()) == pytest.approx(fed_t, rel=0.1)
            assert max(found, key=lambda name: found[name]["residue_share"]) == "South district"
            shipped = {bale for each in Book(folder).shipments() for bale in each.bales}
            stock = Stock(folder)
            assert shipped and shipped < {
                b.lasting_id for p in stock.plant.products for b in stock.made(p)
            }
        finally:
            demo.send_signal(signal.SIGINT)
        assert not re.search("Traceback|too late", demo.stderr.read())

    assert demo.returncode == 0
    assert children
    assert not psutil.wait_procs(children, timeout=10)[1]
    assert not folder.path.exists()
