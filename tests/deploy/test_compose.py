"""The compose file's own commands, environment and broker configuration, run without Docker.

Only places change: a container's paths become folders, and its address a free loopback port.
InfluxDB 1 stands in for the image of InfluxDB 2.
"""

import getpass
import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.influx import Influxd, free_ports, wait_until

ROOT = Path(__file__).parents[2]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
SETTINGS = "TWIN_PLANT=two-stage.toml\nTWIN_EMULATOR_HOURS=0.1\nTWIN_EMULATOR_SPEED=1000\n"

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it plays Linux containers")


def run(command, **options):
    options.setdefault("env", {"PATH": PATH})
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A copy of the deployment, set up as docs/deploy.md says."""
    for program in ("docker-compose", "mosquitto", "mosquitto_pub", "mosquitto_sub"):
        if not shutil.which(program, path=PATH):
            pytest.skip(f"{program} is not installed")
    folder = tmp_path_factory.mktemp("project")
    shutil.copy(ROOT / "docker-compose.yml", folder)
    shutil.copytree(ROOT / "deploy" / "mosquitto", folder / "deploy" / "mosquitto")
    shutil.copytree(ROOT / "tests" / "plants", folder / "deploy" / "plants")
    (folder / ".env").write_text(SETTINGS)
    run(["twin", "secrets"], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def config(project):
    checked = run(["docker-compose", "--profile", "emulator", "config"], cwd=project)
    assert checked.returncode == 0, checked.stderr
    return yaml.safe_load(checked.stdout.replace("$$", "$"))


def mounts(service):
    """Source and target of each volume, in the spelling of either version of Compose."""
    for volume in service.get("volumes", []):
        yield (
            volume.split(":")[:2]
            if isinstance(volume, str)
            else (volume["source"], volume["target"])
        )


class Stack(ExitStack):
    def __init__(self, project, config, folder):
        super().__init__()
        self.project, self.config, self.folder = project, config, folder
        self.ports = dict(zip((1883, 8086, 8501), free_ports(3), strict=True))
        self.processes = {}
        for name, service in config["services"].items():
            for path in self.places(name).values():
                path.mkdir(parents=True, exist_ok=True)
            for secret in service["secrets"]:  # A service sees only its own.
                file = project / config["secrets"][secret["source"]]["file"]
                shutil.copy(file, self.places(name)["/run/secrets"] / secret["source"])
        conf = self.places("mosquitto")["/mosquitto/config"] / "mosquitto.conf"
        text = self.native("mosquitto", (ROOT / "deploy/mosquitto/mosquitto.conf").read_text())
        text = re.sub(r"(?m)^listener \d+$", r"\g<0> 127.0.0.1", text)
        conf.write_text(f"{text}user {getpass.getuser()}\n")

    def places(self, name):
        own = {path: self.folder / name / path[1:] for path in ("/tmp", "/run/secrets")}
        volumes = mounts(self.config["services"][name])
        return own | {target: self.folder / source for source, target in volumes}

    def native(self, name, text):
        places = {place: str(path) for place, path in self.places(name).items()}
        places |= {str(port): str(free) for port, free in self.ports.items()}
        places |= dict.fromkeys(("//mosquitto", "//influxdb"), "//127.0.0.1")
        places["0.0.0.0"] = "127.0.0.1"
        return re.sub("|".join(map(re.escape, places)), lambda match: places[match[0]], text)

    def call(self, name, words):
        environment = self.config["services"][name]["environment"]
        return {
            "args": [self.native(name, word) for word in words],
            "env": {key: self.native(name, value) for key, value in environment.items()}
            | {"PATH": PATH, "HOME": str(self.places(name)["/tmp"])},
            "cwd": self.places(name).get("/plants", self.folder),
        }

    def up(self, name):
        service = self.config["services"][name]
        words = ["twin"] * ("build" in service) + service["command"]
        with (self.folder / f"{name}.log").open("ab") as log:
            process = subprocess.Popen(**self.call(name, words), stdout=log, stderr=log)
        self.processes[name] = process
        self.callback(self.stop, name)
        return process

    def stop(self, name):
        process = self.processes[name]
        process.terminate()
        try:
            return process.wait(30)
        finally:
            process.kill()

    def is_healthy(self, name):
        assert self.processes[name].poll() is None, self.log(name)
        call = self.call(name, self.config["services"][name]["healthcheck"]["test"][1:])
        if run(call.pop("args"), **call).returncode:
            time.sleep(0.2)  # Each check starts a program.
            return False
        return True

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def mqtt(self, program, user, *arguments, password=None):
        secret = self.project / "deploy" / "secrets" / f"mqtt_{user}_password"
        login = ["-u", user, "-P", password or secret.read_text()] if user else []
        address = ["-h", "127.0.0.1", "-p", str(self.ports[1883]), "-q", "1"]
        return run([f"mosquitto_{program}", *address, *login, *arguments])


@pytest.fixture
def stack(project, config, tmp_path):
    with Stack(project, config, tmp_path) as started:
        started.up("mosquitto")
        wait_until(lambda: started.is_healthy("mosquitto"))
        yield started


def test_images_are_pinned_ports_local_and_secrets_made(project, config):
    dockerfile = (ROOT / "Dockerfile").read_text()
    images = re.findall(r"(?m)^FROM (\S+)", dockerfile)
    assert re.findall(r"(?m)^USER (\S+)", dockerfile) == ["twin"]
    for name, service in config["services"].items():
        if "build" not in service:
            images.append(service["image"])
            assert service["user"] not in ("root", "0")
        assert all("127.0.0.1" in str(port) for port in service.get("ports", []))
        assert ("healthcheck" in service) != (name == "emulator")
        assert all(
            k.endswith("_FILE") for k in service["environment"] if re.search("PASS|TOKEN", k)
        )
    assert all(re.search(r":\d+\.\d+\.\d+", image) for image in images)
    made = {file.name for file in (project / "deploy" / "secrets").glob("[a-z]*")}
    assert made == {Path(secret["file"]).name for secret in config["secrets"].values()}


def test_the_broker_wants_a_password_and_the_twin_may_not_steer_the_plant(stack):
    def publish(user, topic, **options):
        done = stack.mqtt("pub", user, "-V", "5", "-t", topic, "-m", "1", **options)
        return done.stderr.lower()

    assert "not authori" in publish(None, "plant/north/feed/rate_tph")
    assert "not authori" in publish("plant", "plant/north/feed/rate_tph", password="wrong")
    assert "not authori" in publish("twin", "line1/belt/start")
    assert publish("plant", "plant/north/feed/rate_tph") == ""
    assert publish("twin", "spBv1.0/north/NCMD/edge") == ""
    assert publish("twin", "twin/north/alarms") == ""


def test_the_broker_keeps_the_twins_queue_through_a_restart(stack):
    session = ("-c", "-i", "twin", "-t", "plant/#")
    assert stack.mqtt("sub", "twin", *session, "-E").returncode == 0
    # More than the 1,000 that Mosquitto keeps by default.
    stack.mqtt("pub", "plant", "-t", "plant/north/feed/rate_tph", "-m", "6", "--repeat", "1500")
    assert stack.stop("mosquitto") == 0
    stack.up("mosquitto")
    wait_until(lambda: stack.is_healthy("mosquitto"))
    assert stack.mqtt("sub", "twin", *session, "-C", "1500", "-W", "60").stdout == "6\n" * 1500


def test_the_emulators_tonnes_reach_influxdb_and_every_service_is_healthy(stack):
    influxd = stack.enter_context(Influxd(stack.folder))
    stack.ports[8086] = influxd.port
    influxd.query("CREATE DATABASE twin")  # The image does this.

    stack.up("twin")
    stack.up("dashboard")
    wait_until(
        lambda: (
            stack.processes["twin"].poll() is not None
            or len(re.findall(r"connected .* as (?!health)", stack.log("mosquitto")))
        ),
        limit_s=180,
    )
    assert stack.processes["twin"].poll() is None, stack.log("twin")
    assert stack.up("emulator").wait(180) == 0, stack.log("emulator")
    wait_until(lambda: influxd.query("SELECT * FROM line LIMIT 1"), limit_s=180)
    wait_until(lambda: stack.is_healthy("twin"))
    wait_until(lambda: stack.is_healthy("dashboard"))
    assert stack.stop("twin") == 0, stack.log("twin")
    assert stack.log("twin").count("stopped") == 1

    data = stack.places("twin")["/data"]
    status = json.loads(run(["twin", "status", "--data", data, "--json"], check=True).stdout)
    assert status["readings"]["rejected"] == 0
    assert abs(status["newest_ts"] - time.time()) < 1800  # So that a later run is not late.
    assert 0.1 < status["feed_t"] < 0.7  # Up to six minutes at 6 t/h.
    exports = [
        run(["twin", "export", "line", "--timezone=UTC", *place], check=True).stdout
        for place in (["--data", data], ["--influx", influxd.url, "--plant", "two-stage"])
    ]
    assert exports[0] == exports[1]

    written = [*stack.folder.glob("*.log"), *filter(Path.is_file, data.rglob("*"))]
    for secret in (stack.project / "deploy" / "secrets").glob("[a-z]*"):
        assert not [file for file in written if secret.read_bytes() in file.read_bytes()]
