"""Real time-series databases for tests, each on a free loopback port of its own.

with Influxd(tmp_path) as influxd:
    ...  # influxd.url
    influxd.stop()  # Away,
    influxd.start()  # and back, with its address and its data.
"""

import json
import os
import shutil
import subprocess
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from tests.mosquitto import free_port, wait_for

_open = build_opener(ProxyHandler({})).open


def free_ports(count):
    ports = set()
    while len(ports) < count:
        ports.add(free_port())
    return list(ports)


def wait_until(condition, limit_s=60):
    """As ``wait_for``, with longer pauses, for a condition that costs a request."""
    return wait_for(condition, limit_s, pause_s=0.03)


class _Server:
    program = health_path = ""

    def __init__(self, folder):
        if not shutil.which(self.program):
            pytest.skip(f"{self.program} is not installed")
        self.folder = folder / self.program
        self.folder.mkdir(parents=True)
        self.port, self._second_port = free_ports(2)
        self.url = f"http://127.0.0.1:{self.port}"
        self._process = None

    def start(self):
        log = self.folder / "log"
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                self._command(), stdout=output, stderr=output, env={"PATH": os.environ["PATH"]}
            )

        def answers():
            assert self._process.poll() is None, log.read_text()
            try:
                self.request(self.health_path)
            except OSError:
                return False
            return True

        try:
            wait_until(answers)
        except BaseException:
            self.stop(kill=True)
            raise

    def stop(self, kill=False):
        if self._process:
            (self._process.kill if kill else self._process.terminate)()
            self._process.wait(60)
            self._process = None

    def restart(self):
        self.stop()
        self.start()

    def request(self, path, body=None, **parameters):
        """An HTTP call that shares no code with the twin."""
        request = Request(f"{self.url}{path}?{urlencode(parameters)}", data=body)
        with _open(request, timeout=60) as response:
            return response.read().decode()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(kill=True)


class Influxd(_Server):
    """InfluxDB 1. ``http`` holds further lines for that section of its configuration."""

    program, health_path = "influxd", "/ping"

    def __init__(self, folder, http=""):
        super().__init__(folder)
        self._http = http

    def query(self, statement, db="twin", **parameters):
        """The rows of an InfluxQL statement, as dictionaries with times in milliseconds."""
        answer = self.request("/query", b"", q=statement, db=db, epoch="ms", **parameters)
        (result,) = json.loads(answer)["results"]
        assert "error" not in result, result
        return [
            series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]

    def write(self, lines, db="twin"):
        """Store line protocol with times in milliseconds, as another program would."""
        self.query(f'CREATE DATABASE "{db}"')
        self.request("/write", "\n".join(lines).encode(), db=db, precision="ms")

    def _command(self):
        config = self.folder / "influxdb.conf"
        config.write_text(
            # Debian's build and InfluxData's each have their own switch for usage reports.
            f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{self._second_port}"
            [meta]
            dir = '{self.folder / "meta"}'
            [data]
            dir = '{self.folder / "data"}'
            wal-dir = '{self.folder / "wal"}'
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
            {self._http}
            """
        )
        return [self.program, "run", "-config", str(config)]


class VictoriaMetrics(_Server):
    """It takes the writes of InfluxDB 2, and stores each field as ``MEASUREMENT_FIELD``."""

    program, health_path = "victoria-metrics", "/health"

    def export(self, metric):
        """Each series of a metric that can be seen yet: ``metric``, ``timestamps``, ``values``."""
        self.request("/internal/force_flush")
        lines = self.request("/api/v1/export", **{"match[]": metric}).splitlines()
        return [json.loads(line) for line in lines]

    def _command(self):
        return [
            self.program,
            f"-httpListenAddr=127.0.0.1:{self.port}",
            f"-storageDataPath={self.folder / 'data'}",
            "-retentionPeriod=100y",
            "-memory.allowedBytes=64MB",
        ]
