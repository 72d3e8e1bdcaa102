"""How long a user waits: for a command, for the engine to compile, and for the demo's figures.

All times are by the clock. An empty cache for the compiled step stands for a new install.
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time

from playwright.sync_api import Browser, expect

from tests.browser import PATIENCE_S, WALL, chromium, figure, serving


def command_s(*arguments: str, env: dict[str, str] | None = None) -> float:
    started = time.perf_counter()
    command = [sys.executable, "-m", "twin", *arguments]
    subprocess.run(command, env=os.environ | (env or {}), check=True, capture_output=True)
    return time.perf_counter() - started


def demo_s(browser: Browser, env: dict[str, str]) -> float:
    """From the command to a purity on the screen."""
    page, started = browser.new_page(viewport=WALL), time.perf_counter()
    page.set_default_timeout(PATIENCE_S * 1000)
    with serving("demo", env=env) as served:
        page.goto(served.url)
        expect(figure(page, "purity").first).to_contain_text(re.compile("[1-9]"))
        took_s = time.perf_counter() - started
        page.close()
    return took_s


def main() -> None:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An install has its bytecode.
    for arguments in ["--help"], ["check", "single-stream"]:
        median_s = statistics.median(command_s(*arguments) for _ in range(7))
        print(f"twin {' '.join(arguments):32} {median_s:5.2f} s")
    with tempfile.TemporaryDirectory() as cache:
        shift, env = ["simulate", "single-stream"], {"NUMBA_CACHE_DIR": cache}
        first_s, next_s = (command_s(*shift, env=env) for _ in range(2))
        print(f"twin {' '.join(shift):32} {next_s:5.2f} s, and {first_s:.1f} s the first time")
    with tempfile.TemporaryDirectory() as cache, chromium() as browser:
        first_s, next_s = (demo_s(browser, {"NUMBA_CACHE_DIR": cache}) for _ in range(2))
        print(f"twin {'demo':32} {next_s:5.2f} s, and {first_s:.1f} s the first time")


if __name__ == "__main__":
    main()
