"""The README, the guides and the tutorial agree with the product."""

import re
import shlex
from pathlib import Path

import pytest
import typer

from tests.tutorial import follow_tutorial
from twin.cli import app
from twin.emulation.emulator import emulate
from twin.model.plantfile import load_plant, parse_plant

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}
GUIDES = {path: text for path, text in PAGES.items() if path.parent == ROOT / "docs/guides"}
HOW_TOS = GUIDES | {path: PAGES[path] for path in (ROOT / "README.md", ROOT / "docs/tutorial.md")}


def test_every_page_and_picture_is_linked_from_a_page():
    linked = {
        (page.parent / name).resolve()
        for page, text in PAGES.items()
        for name in re.findall(r"\]\(([^)#]+)", text)
    }

    assert {*PAGES, *ROOT.glob("docs/images/*")} - linked == {ROOT / "README.md"}


def test_the_five_guides_are_short():
    assert len(GUIDES) == 5
    assert len(" ".join(GUIDES.values()).split()) < 8000


@pytest.mark.parametrize("page", [*GUIDES, ROOT / "docs/tutorial.md"], ids=lambda page: page.stem)
def test_what_is_in_bold_is_a_name_on_the_dashboard(page):
    files = [
        *ROOT.glob("dashboard/**/*.py"),
        *ROOT.glob("twin/render/*.py"),
        ROOT / "twin/model/plant.py",
    ]
    source = "".join(path.read_text("utf-8") for path in files)
    names = {" ".join(name.split()) for name in re.findall(r"\*\*([^*]+)\*\*", PAGES[page])}

    # A number in a label is filled in by the page.
    starts = {re.split(r"\d", name)[0] if name.startswith("Shelve") else name for name in names}
    assert starts and {name for name in starts if f'"{name}' not in source} == set()


def test_every_command_has_the_options_that_the_pages_give_it():
    commands = typer.main.get_command(app).commands
    lines = re.findall(r"(?m)^ *(?:\$ )?twin (.*)", "\n".join(HOW_TOS.values()))

    assert len(lines) > 20
    for name, *words in (shlex.split(line, comments=True) for line in lines):
        commands[name].make_context(name, words)  # It raises if it cannot parse them.


def test_the_engineers_plant_maps_names_that_the_demo_publishes():
    blocks = re.findall(r"(?s)```toml\n(.*?)```", PAGES[ROOT / "docs/guides/connect-a-plant.md"])
    published = emulate(load_plant("single-stream"), 1.5, seed=1)

    tags = parse_plant("".join(blocks)).tags
    assert tags and tags.keys() <= {f"plant/single-stream/{r.source}/{r.signal}" for r in published}


def test_the_tutorials_commands_print_what_it_shows(tmp_path):
    """On the month's last two days, which is ten times faster. So only the words are compared."""

    def words(text):
        return " ".join(re.findall(r"\b[A-Za-z]+\b", re.sub("[0-9a-f]{10}", "", text)))

    def is_of_the_last_days(row):
        return re.match(r"2026-02-2[67]|2[67]\.02\.2026", row)

    steps = list(follow_tutorial(tmp_path, is_of_the_last_days))

    assert len(steps) > 6
    for command, shown, printed in steps:
        assert [line for line in shown if words(line) not in words(printed)] == [], command
    assert "Amendment" in steps[-2][2]
