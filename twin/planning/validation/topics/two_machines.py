"""Two unreliable machines and a buffer: the engine against the closed form."""

from twin.engine.simulation import Simulation
from twin.planning.validation import Gap, Rows, arithmetic
from twin.planning.validation.plants import rig

TITLE = "Two unreliable machines and a buffer"
NOTE = """Two equal machines fail after 20 minutes of work and take 5 to repair, both exponential.
Each row is the output of one 1,000-hour run, as a share of the output with no stops. The closed
form is that of a continuous line. The tolerance is about three standard errors of such a run."""
GAPS = (
    Gap(
        "Stops, clogs, wear and picking rates of a sorting plant",
        "None found",
        "We know of no public stop log or wear curve from a sorting plant. Those laws are assumed.",
    ),
)

_MTBF_MIN, _MTTR_MIN, _RATE_TPH, _HOURS = 20.0, 5.0, 6.0, 1000


def efficiency(buffer_min: float) -> float:
    """The steady solution of the line's Markov model. Idle machines do not fail."""
    down_per_up = _MTTR_MIN / _MTBF_MIN
    cover = buffer_min / _MTTR_MIN * (1 + down_per_up)
    return (cover + 2) / (cover * (1 + down_per_up) + 2 * (1 + 2 * down_per_up))


def simulated(buffer_min: float, seed: int = 0) -> float:
    failure = {"mtbf_min": _MTBF_MIN, "mttr_min": _MTTR_MIN}
    machine = {"kind": "conveyor", "capacity_tph": _RATE_TPH, "failure": failure}
    units = {
        "first": machine | {"to": "second"},
        "second": machine | {"to": "wanted", "buffer_kg": buffer_min * _RATE_TPH * 1000 / 60},
    }
    run = Simulation(rig(units, {"waste": 1.0}, _RATE_TPH), seed, step_s=2.0)
    run.run(_HOURS * 3600)
    return float(run.results()["products"]["wanted"]["mass_t"] / (_RATE_TPH * _HOURS))


def rows() -> Rows:
    for buffer_min in (0, 10):
        what = f"Output with a buffer of {buffer_min} minutes"
        exact, ours = 100 * efficiency(buffer_min), 100 * simulated(buffer_min)
        yield arithmetic(what, "Closed form", exact, ours, 1.5, "%")
