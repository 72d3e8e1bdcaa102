"""Each command's output, against what the release gave for the same inputs."""

import os
from functools import cache

import pytest

import twin
from tests.saved.commands import CASES, lay_out
from tests.saved.pinned import FILES, assert_same, assert_same_keys, pinned

THEN = pinned("figures/commands")
AHEAD = ("whatif-ahead", "whatif-ahead-of-a-folder")


@pytest.fixture(scope="module")
def here(tmp_path_factory):
    return lay_out(FILES, tmp_path_factory.mktemp("commands"))


@pytest.fixture(scope="module")
def output(here):
    return cache(lambda name: CASES[name](here))


@pytest.mark.parametrize("name", THEN)
def test_a_command_reads_its_old_inputs_and_keeps_its_keys(output, name):
    assert_same_keys(output(name), THEN[name])


@pytest.mark.parametrize("name", [name for name in THEN if name not in AHEAD])
def test_a_command_gives_the_same_figures(output, name):
    assert_same(output(name), THEN[name])


@pytest.mark.parametrize("name", AHEAD)
def test_looking_ahead_gives_the_same_figures_but_for_its_draws(output, name):
    """It draws along eigenvectors, whose signs differ between processors.

    ``TWIN_PINNED_DRAWS=1`` compares all figures. They are those of OpenBLAS's Haswell kernels.
    """
    now, then = output(name)["json"], THEN[name]["json"]

    undrawn = ("format", "title", "changes", "start", "end", "runs", "objective", "match")
    assert_same(now, {key: then[key] for key in undrawn} | {"course": {"ts": then["course"]["ts"]}})
    for run in ("baseline", "variant"):
        assert now[run]["feed_t"] == pytest.approx(then[run]["feed_t"], rel=0.1)
    if os.environ.get("TWIN_PINNED_DRAWS") == "1":
        assert_same(now, then)


def test_python_gives_the_same_figures(here):
    plant, recording = twin.load_plant(here / "training-line.toml"), here / "small.jsonl.gz"

    now = {
        "balance-training-line": twin.balance(plant),
        "simulate-training-line": twin.simulate(plant, hours=2, seed=1),
        "replay": twin.replay(plant, recording),
        "whatif-setting": twin.compare(plant, recording, {"feed.rate_tph": 12}, runs=2, seed=3),
    }

    assert_same({name: now[name].json for name in now}, {name: THEN[name]["json"] for name in now})
