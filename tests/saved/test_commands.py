"""Each command's output, against what the release gave for the same inputs."""

import re
from functools import cache

import pytest

import twin
from tests.saved.commands import CASES, lay_out
from tests.saved.pinned import (
    FILES,
    as_the_release_assumed,  # noqa: F401
    assert_near,
    assert_same,
    assert_same_keys,
    assert_same_whatif,
    pinned,
    unestimated,
)
from twin.training import debrief, fairness, policies

THEN = pinned("figures/commands")
AHEAD = ("whatif-ahead", "whatif-ahead-of-a-folder")
WHATIFS = [name for name in THEN if name.startswith("whatif-") and name not in AHEAD]
REPLAYS = ("replay", "replay-a-period")  # The other recordings measure no product.
PLAYED = [name for name in THEN if name.startswith("train-") and name != "train-list"]
EXACT = [name for name in THEN if name not in ("check", *AHEAD, *WHATIFS, *REPLAYS, *PLAYED)]


@pytest.fixture(scope="module")
def here(tmp_path_factory):
    return lay_out(FILES, tmp_path_factory.mktemp("commands"))


@pytest.fixture(scope="module")
def output(here):
    def run(name):
        return (
            released_forms(CASES[name](here), THEN[name]) if name == "schema" else CASES[name](here)
        )

    return cache(run)


@pytest.fixture(scope="module", autouse=True)
def each_exercise_run_is_played_once():
    """Each `twin train` also plays the reference policy and no policy, for its goals."""
    play, played = policies.play, {}

    def play_once(exercise, policy, seed, injected=()):
        key = exercise.text, policy, seed, tuple(injected)
        if key not in played:
            played[key] = play(exercise, policy, seed, key[-1])
        return played[key]

    with pytest.MonkeyPatch.context() as patch:
        for module in policies, fairness, debrief:
            patch.setattr(module, "play", play_once)
        yield


def released_forms(now, then, key=None):
    """A schema without the kinds of unit, and the types of a key, that have been added since."""

    def form(node):
        named = node.get("$ref", node)
        return named.get("properties", {}).get("kind", {}).get("const") or named.get("type")

    if isinstance(now, dict) and isinstance(then, dict):
        return {name: released_forms(value, then.get(name), name) for name, value in now.items()}
    if isinstance(now, list) and isinstance(then, list) and key in ("oneOf", "anyOf"):
        old = {form(node): node for node in then}
        is_widened = len(now) > len(then)
        pairs = (
            [(n, old[form(n)]) for n in now if form(n) in old]
            if is_widened
            else zip(now, then, strict=False)
        )
        return [released_forms(*pair) for pair in pairs]
    return now


@pytest.mark.parametrize("name", THEN)
def test_a_command_reads_its_old_inputs_and_keeps_its_keys(output, name):
    assert_same_keys(output(name), THEN[name])


@pytest.mark.parametrize("name", EXACT)
def test_a_command_gives_the_same_figures(output, name):
    now = output(name)
    if name == "report-in-short-tons":  # The release left out the alarms that lasted into it.
        alarms = now["tables"]["alarms"]
        assert [note[:13] for note in alarms["Note"][1:]] == ["Raised before"] * 3
        now = now | {"tables": now["tables"] | {"alarms": {k: v[:1] for k, v in alarms.items()}}}

    assert_same(now, THEN[name])


def test_check_counts_the_same_plant(output):
    """Its first two lines. How much the sensors tell rests on the estimator."""
    now, then = (each["printed"].splitlines()[:2] for each in (output("check"), THEN["check"]))

    assert re.findall(r"\d+", str(now)) == re.findall(r"\d+", str(then)) != []


@pytest.mark.parametrize("name", REPLAYS)
def test_a_replay_gives_the_same_figures_and_near_estimates(output, name):
    now, then = output(name)["json"], THEN[name]["json"]
    if name == "replay-a-period":  # The release also counted 15 values that its start replaces.
        then = then | {"readings": then["readings"] | {"accepted": 1115 - 15}}

    assert_same(now, unestimated(then))
    assert_near(now, then)


@pytest.mark.parametrize("name", WHATIFS)
def test_a_whatif_gives_the_same_figures_and_near_estimates(output, name):
    assert_same_whatif(output(name)["json"], THEN[name]["json"])


@pytest.mark.parametrize("name", PLAYED)
def test_an_exercise_has_the_same_outcome_and_still_raises_an_alarm(output, name):
    def parted(played):
        events = played["timeline"]
        true = [event for event in events if event["lane"] != "saw"]
        return played | {"timeline": true}, len(true) < len(events)

    (now, is_alarmed), (then, was_alarmed) = (parted(x["json"]) for x in (output(name), THEN[name]))

    assert_same(now, then)
    assert is_alarmed or not was_alarmed


@pytest.mark.parametrize("name", AHEAD)
def test_looking_ahead_gives_the_same_figures_but_for_its_draws(output, name):
    """They are drawn from what the estimator believes."""
    now, then = output(name)["json"], THEN[name]["json"]

    undrawn = ("format", "title", "changes", "start", "end", "runs", "objective", "match")
    assert_same(now, {key: then[key] for key in undrawn} | {"course": {"ts": then["course"]["ts"]}})
    for run in ("baseline", "variant"):
        assert now[run]["feed_t"] == pytest.approx(then[run]["feed_t"], rel=0.1)


def test_python_gives_the_same_figures(here, output):
    plant, recording = twin.load_plant(here / "training-line.toml"), here / "small.jsonl.gz"

    now = {
        "balance-training-line": twin.balance(plant),
        "simulate-training-line": twin.simulate(plant, hours=2, seed=1),
        "replay": twin.replay(plant, recording),
        "whatif-setting": twin.compare(plant, recording, {"feed.rate_tph": 12}, runs=2, seed=3),
    }

    for name in ("balance-training-line", "simulate-training-line"):
        assert_same(now[name].json, THEN[name]["json"])
    for name in ("replay", "whatif-setting"):
        assert_same(now[name].json, output(name)["json"])
