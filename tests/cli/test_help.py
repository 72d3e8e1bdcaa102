"""The commands as one family: their options, their help, and the consoles that they print on."""

import os
import re
import subprocess
import sys
from collections import defaultdict

import typer
from typer.testing import CliRunner

from twin.cli import app
from twin.cli.help import GROUPS

COMMANDS = typer.main.get_command(app).commands


def test_an_option_means_the_same_in_every_command():
    meanings = defaultdict(set)
    for command in COMMANDS.values():
        for option in command.params:
            name = option.opts[0]
            if name.startswith("--"):
                assert option.help, f"{command.name} {name} has no help"
                # --out says which file it is.
                meanings[name].add((option.metavar, name == "--out" or option.help))

    assert {name: said for name, said in meanings.items() if len(said) > 1} == {}


def test_help_lists_every_command_under_what_it_is_for():
    listed = [(command.rich_help_panel, name) for name, command in COMMANDS.items()]

    assert listed == [(heading, name) for heading, names in GROUPS.items() for name in names]


def test_no_help_shows_a_python_type_and_each_option_names_its_value():
    for name in ["", *COMMANDS]:
        shown = CliRunner().invoke(app, [*name.split(), "--help"], catch_exceptions=False).stdout

        assert "--help" in shown
        assert re.findall(r"<[\w|\[\]]+>|\b(?:BOOLEAN|INTEGER|FLOAT)\b", shown) == [], name
    params = [(name, param) for name, command in COMMANDS.items() for param in command.params]
    assert [(n, p.name) for n, p in params if not (p.metavar or getattr(p, "is_flag", 0))] == []


def test_a_windows_code_page_takes_help_and_names_that_it_cannot_spell():
    def twin(*arguments):
        command = [sys.executable, "-c", "from twin.cli import main; main()", *arguments]
        cp1252 = os.environ | {"PYTHONIOENCODING": "cp1252"}
        return subprocess.check_output(command, env=cp1252).decode("cp1252")

    assert "Train operators" in twin("--help")
    assert r"\u0141ód\u017a" in twin("balance", "bottle-plant", "--set", "title=Łódź")


def test_help_loads_nothing_that_only_a_command_needs():
    command = [sys.executable, "-X", "importtime", "-m", "twin", "--help"]
    log = subprocess.run(command, capture_output=True, check=True).stderr.decode()
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}

    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "secrets", "twin.model", "twin.queries"}
