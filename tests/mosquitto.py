"""A real Mosquitto on a free loopback port, which keeps its sessions across restarts."""

import getpass
import secrets
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest

_PORTS = range(20_000, 32_000)


def free_port():
    """Below the ports that the system hands out, so no connection takes it during a restart."""
    while True:
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port := secrets.choice(_PORTS)))
            return port


def wait_for(condition, timeout_s=60, pause_s=0.01):
    """The first true result of ``condition()``."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting after {timeout_s} s"
        time.sleep(pause_s)
    return result


def _program(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or pytest.skip(f"no {name}")


class Mosquitto:
    """Use as ``with Mosquitto(tmp_path) as broker``, and connect to ``broker.url``.

    ``users`` maps names to passwords, and shuts out everyone else. ``settings`` are further
    lines of the configuration.
    """

    def __init__(self, folder, *, users=None, settings=()):
        self._program = _program("mosquitto")
        self._process = None
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.folder = Path(folder) / f"mosquitto-{self.port}"
        self.folder.mkdir(parents=True)
        self.log = self.folder / "log.txt"
        lines = [
            f"user {getpass.getuser()}",  # Started by root, it would drop its rights to the folder.
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {'false' if users else 'true'}",
            "persistence true",
            f"persistence_location {self.folder}/",
            "max_queued_messages 1000000",
            *settings,
        ]
        if users:
            passwords = self.folder / "passwords"
            logins = "".join(f"{name}:{word}\n" for name, word in users.items())
            passwords.write_text(logins, encoding="utf-8")
            subprocess.run([_program("mosquitto_passwd"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                [self._program, "-c", self.folder / "mosquitto.conf"], stdout=log, stderr=log
            )
        wait_for(self._listens)

    def stop(self):
        """Shut down in good order, which saves sessions and queued messages."""
        if self._process:
            self._process.terminate()
            self._process.wait(30)
            self._process = None

    def restart(self):
        self.stop()
        self.start()

    def _listens(self):
        assert self._process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
