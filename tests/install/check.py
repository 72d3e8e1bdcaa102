"""Install the product without extras in a clean venv, and use it from another folder.

``make wheel-check`` runs this. It needs git, Chromium and a package index, so ``make test``
does not.
"""

import argparse
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import venv
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import psutil
from playwright.sync_api import expect

from tests.browser import PATIENCE_S, assert_no_exception, chromium, figure
from tests.install.lowest import CHECKOUT, constraints

WINDOWS = sys.platform == "win32"
INSTALLED_AS = {"twin": "twin", "dashboard": "twin/dashboard", "scenarios": "twin/scenarios"}


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def pip(*arguments):
    run(sys.executable, "-m", "pip", "-qq", *arguments)


def tracked(*folders):
    return run("git", "-C", CHECKOUT, "ls-files", "-z", *folders).split("\0")[:-1]


def build_wheel(scratch):
    """Build from a copy of the tracked files. An old ``build/`` would supply what is left out."""
    for name in tracked():
        (copy := scratch / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, copy)
    pip("wheel", "--no-deps", "--wheel-dir", scratch, scratch / "source")
    shutil.rmtree(scratch / "source")
    return next(scratch.glob("*.whl"))


def install(source, folder, lowest):
    """Make a venv that holds nothing else, not even pip, and return its ``twin`` command."""
    venv.create(folder)
    (pins := folder / "constraints.txt").write_text(constraints() if lowest else "", "utf-8")
    pip("--python", folder, "install", "--no-compile", "--constraint", pins, source)
    return folder / ("Scripts" if WINDOWS else "bin") / "twin"


def check_files(folder):
    site = next(folder.glob("[Ll]ib/**/site-packages"))
    found = {path.relative_to(site) for path in (site / "twin").rglob("*") if path.is_file()}
    due = {
        Path(place, Path(name).relative_to(origin))
        for origin, place in INSTALLED_AS.items()
        for name in tracked(origin)
    }
    assert found == due, f"not installed: {due - found}; not tracked: {found - due}"


@contextmanager
def opened(page, *command):
    """Show the page that a command serves. Then Ctrl-C must end it and all that it started."""
    server = psutil.Popen(
        command,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
        creationflags=subprocess.CREATE_NEW_PROCESS_GROUP if WINDOWS else 0,
    )
    try:
        address = re.fullmatch(r"Open (http://(.+):(\d+))\n", server.stdout.readline())
        assert address, "the command gave no address"
        wait_for_port(address[2], address[3])
        page.goto(address[1])
        yield
        assert_no_exception(page)
    finally:
        left = press_ctrl_c(server)
    assert not left, f"Ctrl-C left {left}"
    assert server.returncode == 0, f"Ctrl-C gave the exit code {server.returncode}"


def wait_for_port(host, port):
    for _ in range(10 * PATIENCE_S):
        with suppress(OSError), socket.create_connection((host, port)):
            return
        time.sleep(0.1)


def press_ctrl_c(server):
    """Signal the whole group, as a terminal does. Kill and return the processes that stay."""
    family = [server, *server.children(recursive=True)]
    if WINDOWS:
        server.send_signal(signal.CTRL_BREAK_EVENT)
    else:
        os.killpg(server.pid, signal.SIGINT)
    _, left = psutil.wait_procs(family, timeout=30)
    for process in left:
        process.kill()
    return left


def check_demo(twin, page):
    with opened(page, twin, "demo"):
        # The demo follows the time of day, and its meal break takes two minutes to play.
        wait_ms = (PATIENCE_S + 120) * 1000
        for name in ("feed_rate", "purity", "recovery"):
            expect(figure(page, name).first).to_contain_text(re.compile("[1-9]"), timeout=wait_ms)


def check_whatif(twin):
    run(twin, "emulate", "single-stream", "--hours=1", "--seed=1", "--out=shift.jsonl")
    study = ["single-stream", "shift.jsonl", "--scenario=extra-picker", "--runs=2", "--workers=2"]
    result = json.loads(run(twin, "whatif", *study, "--json", "--out=whatif.html"))
    before, after = (result[side]["products"]["paper"] for side in ("baseline", "variant"))
    assert after["purity"] > before["purity"], "one more picker left the paper no cleaner"
    assert "third picker" in Path("whatif.html").read_text(encoding="utf-8")


def check_exercise(twin, page):
    played = json.loads(run(twin, "train", "overfeeding", "--policy=reference", "--json"))
    assert played["score"] > 50, f"the reference policy scored {played['score']}"
    with opened(page, twin, "train", "--port=0"):
        for button in ("Begin", "Take over the line", "Skip 5 min"):
            page.get_by_role("button", name=button).first.click()
        expect(figure(page, "minute")).to_contain_text("Minute 5 of")


@contextmanager
def step(name):
    start_s = time.monotonic()
    yield
    print(f"{name}: ok, {time.monotonic() - start_s:.0f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", help="a git URL of this checkout; default: a wheel")
    parser.add_argument(
        "--lowest", action="store_true", help="take the oldest dependencies allowed"
    )
    options = parser.parse_args()
    os.environ.pop("PYTHONPATH", None)  # It could lead back to the checkout.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Each command would compile SciPy anew.

    with tempfile.TemporaryDirectory(prefix="twin-install-") as name:
        scratch = Path(name)
        with step("install"):
            twin = install(options.source or build_wheel(scratch), scratch / "venv", options.lowest)
            check_files(scratch / "venv")
        (work := scratch / "plant 1").mkdir()
        with chromium() as browser, chdir(work):
            page = browser.new_page()
            page.set_default_timeout(PATIENCE_S * 1000)
            with step("demo"):
                check_demo(twin, page)
            with step("what-if"):
                check_whatif(twin)
            with step("exercise"):
                check_exercise(twin, page)


if __name__ == "__main__":
    main()
