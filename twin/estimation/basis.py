"""Tell from an analyser's first reading what its shares are of. Sorters often give area unasked."""

from collections.abc import Sequence

import numpy as np

from twin.estimation.measurements import Basis, Measurement, per_kg
from twin.estimation.network import Response
from twin.estimation.states import States

# Assumed: twice the log of the odds against each basis, for a sorter and for a camera.
_SORTER_ODDS, _CAMERA_ODDS = np.array([0, 1.5, 6]), np.array([0, 18, 22])
_CLEAR = 4.5  # By so much, mass must be likelier than the others.
_OWN = 0.25  # The weight of a sorter's own evidence, beside that of all sorters.
_BASES: tuple[Basis, ...] = ("mass", "area", "count")


def likeliest_bases(
    states: States, response: Response, measurements: Sequence[Measurement]
) -> dict[str, Basis]:
    """By source. A plant's sorters are likely of one make, so each counts for the others too."""
    analysers = [each for each in measurements if each.kind == "analyser"]
    misfits = {each.source: _misfits(states, response, each) for each in analysers}
    sorters = [source for source in misfits if source in states.plant.units]
    together = sum(misfits[source] for source in sorters) / max(len(sorters), 1)
    return {
        source: _likeliest(
            together + _OWN * (own - together) + _SORTER_ODDS
            if source in sorters
            else own + _CAMERA_ODDS
        )
        for source, own in misfits.items()
    }


def _likeliest(misfits: np.ndarray) -> Basis:
    is_close = 0 <= misfits[1:].min() - misfits[0] < _CLEAR
    return "unclear" if is_close else _BASES[misfits.argmin()]


def _misfits(states: States, response: Response, seen: Measurement) -> np.ndarray:
    """For each basis: minus twice the log of the likelihood of the larger shares."""
    rows = states.rows(seen, states.gaussian.mean, response, response, 0.0)
    spread = states.gaussian.predict(rows.slope).spread + np.diag(3 * rows.variance)
    large = seen.measured > 0.005
    centred = np.eye(large.sum()) - 1 / large.sum()
    spread, misfits = centred @ spread[np.ix_(large, large)] @ centred + 1 / large.sum(), []
    for basis in _BASES:
        amounts = np.dot(np.asarray(seen.classes), seen.modelled_kg * per_kg(states.plant, basis))
        error = centred @ np.log(seen.measured[large] / (amounts[large] / amounts.sum() + 0.002))
        whole = spread + centred * states.analyser_sd(seen.source, basis) ** 2
        misfits.append(error @ np.linalg.solve(whole, error) + np.linalg.slogdet(whole)[1])
    return np.array(misfits)
