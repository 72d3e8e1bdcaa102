"""Chromium for tests, and ``twin`` commands that serve a page.

A test module, or its conftest, takes the fixtures with ``from tests.browser import browser, page``.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import TimeoutError as PlaywrightTimeoutError
from playwright.sync_api import expect, sync_playwright

from dashboard.console import MENUS

WALL, TABLET = {"width": 1920, "height": 1080}, {"width": 820, "height": 1180}
PHONE = {"width": 390, "height": 844}
PATIENCE_S = 120

# Even headless, Chromium builds its own toolbar as web pages, which triples the cost of a tab.
# This list replaces Playwright's, so it goes on with those that keep the browser quiet and offline.
_FEATURES_OFF = """
    InitialWebUI PreloadTopChromeWebUI WebUIReloadButton
    WebUIOmniboxPopup WebUIOmniboxAimPopup WebUIOmniboxFullPopup
    AimEnabled DestroyProfileOnBrowserClose HttpsUpgrades HttpsFirstBalancedModeAutoEnable
    LensOverlay MediaRouter NetworkTimeServiceQuerying OptimizationHints PaintHolding
    PreconnectToSearch
"""
_LEAN = ["--disable-gpu", f"--disable-features={','.join(_FEATURES_OFF.split())}"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_LEAN)
        try:
            yield launched
        finally:
            launched.close()


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """A tab of 1920 by 1080. The test fails if it asks anything of another computer."""
    context, outside = browser.new_context(viewport=WALL), []
    context.set_default_timeout(PATIENCE_S * 1000)

    def is_outside(url):
        return url.startswith("http") and urlsplit(url).hostname not in ("127.0.0.1", "localhost")

    context.on("request", lambda request: is_outside(request.url) and outside.append(request.url))
    yield context.new_page()
    context.close()
    assert not outside


class Served(NamedTuple):
    url: str
    process: subprocess.Popen
    log: Path


@contextmanager
def serving(*arguments, env=None):
    """Run ``twin ARGUMENTS``, which must print ``Open http://...``, until the block ends."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        log = Path(scratch) / "log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", "twin", *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=os.environ | (env or {}),
            )
        try:
            yield Served(_answering_url(process, log), process, log)
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _answering_url(process, log):
    deadline = time.monotonic() + 3 * PATIENCE_S
    while process.poll() is None and time.monotonic() < deadline:
        if found := re.search(r"Open (http://\S+)\s", log.read_text(errors="replace")):
            # An address that has been printed must answer at the first try.
            _DIRECT.open(f"{found[1]}/_stcore/health", timeout=PATIENCE_S).close()
            return found[1]
        time.sleep(0.1)
    raise AssertionError(f"no page is served:\n{log.read_text(errors='replace')}")


def figure(within, name):
    """The element that shows a named figure, in a page or a part of one."""
    return within.locator(f'[data-figure="{name}"]')


def go_to(page, title):
    """By its link, which may be in a menu."""
    link = "stTopNavLink"
    expect(page.get_by_test_id(link).first).to_be_visible()
    for menu, titles in MENUS.items():
        if title in titles and not page.get_by_test_id(link).filter(has_text=title).count():
            page.get_by_test_id("stTopNavSection").filter(has_text=menu).first.click()
            link = "stTopNavDropdownLink"
    page.get_by_test_id(link).filter(has_text=title).first.click()


def choose(page, label, option):
    """Pick an option of a select box. Its list closes when the page scrolls, as after a save."""
    named = page.get_by_test_id("stSelectbox").filter(has=page.get_by_text(label, exact=True))
    box, deadline = named.get_by_role("combobox"), time.monotonic() + PATIENCE_S
    while True:
        if box.get_attribute("aria-expanded") != "true":
            box.click()
        try:
            return page.get_by_role("option", name=option).first.click(timeout=3000)
        except PlaywrightTimeoutError:
            if time.monotonic() > deadline:
                raise


def reach(control):
    """Give it the focus, and check that the Tab key leads to it."""
    expect(control).to_be_enabled()
    control.focus()
    for key in "Shift+Tab", "Tab":
        control.page.keyboard.press(key)
    expect(control).to_be_focused()


def tab_to(control, most=60):
    """From where the focus is."""
    expect(control).to_be_visible()
    for _ in range(most):
        if control.evaluate("it => it == document.activeElement"):
            return
        control.page.keyboard.press("Tab")
    raise AssertionError(f"{most} presses of Tab do not lead to {control}")


def press(within, button, times=1):
    """By its exact name, from the keyboard."""
    reach(control := within.get_by_role("button", name=button, exact=True))
    for _ in range(times):
        control.page.keyboard.press("Enter")


def type_into(field, text):
    """From the keyboard, in place of what it holds."""
    reach(field)
    field.page.keyboard.press("ControlOrMeta+a")
    field.page.keyboard.type(text)


def choose_by_keys(page, label, typed):
    """The first option that holds ``typed``, in a select box or a multiselect."""
    type_into(page.get_by_role("combobox", name=label), typed)
    # The list shows every option until it has caught up with the typing.
    expect(page.get_by_role("option").first).to_contain_text(typed)
    expect(page.get_by_role("option").filter(has_not_text=typed)).to_have_count(0)
    for key in "ArrowDown", "Enter":
        page.keyboard.press(key)


def assert_settles(page, script, expected):
    """The browser lays a page out in several steps, so only the last one counts."""
    deadline = time.monotonic() + PATIENCE_S / 4
    while (found := page.evaluate(script)) != expected and time.monotonic() < deadline:
        page.wait_for_timeout(100)
    assert found == expected, f"{page.url}: {found}"


def assert_no_exception(page):
    assert page.get_by_test_id("stException").count() == 0
