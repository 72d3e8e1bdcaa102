"""Finished runs, each played once. The same exercise, policy and seed give the same run."""

from twin.training import policies

_RUNS = {}


def play(exercise, policy, seed, injected=()):
    """As ``policies.play``. Tests share the run, so they only read it."""
    faults = list(injected)
    key = exercise.text, exercise.plant_text, policy, seed, repr(faults)
    if key not in _RUNS:
        _RUNS[key] = policies.play(exercise, policy, seed, faults)
    return _RUNS[key]
