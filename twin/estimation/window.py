"""The rows of all that the sensors saw in one window."""

from collections.abc import Sequence

import numpy as np

from twin.core.readings import OTHER
from twin.estimation.books import WeighedBooks
from twin.estimation.kalman import Linearisation
from twin.estimation.measurements import Measurement
from twin.estimation.network import Response
from twin.estimation.states import States
from twin.model.spec import Array


class Window:
    """A lump passes one product's scale or another's, so their sum scatters far less than each.

    That sum is therefore one more sensor, with a scatter of its own.
    """

    def __init__(
        self, states: States, books: WeighedBooks, measured: Sequence[Measurement], feed_bias: float
    ) -> None:
        self._states, self._measured, self._feed_bias = states, measured, feed_bias
        self._books, products = books, states.plant.products
        scales = [n for n, s in enumerate(measured) if s.kind == "scale" and s.source in products]
        has_all = len(scales) == sum(("scale", name) in states.sensors for name in products)
        self._summed = scales if has_all and len(scales) > 2 else []
        self.sensors = [*measured, *(measured[n]._replace(source=OTHER) for n in self._summed[:1])]

    def rows(self, state: Array, response: Response, before: Response) -> Linearisation:
        states = self._states
        rows = [
            self._books.rows(seen, state)
            if seen.kind == "bales"
            else states.rows(seen, state, response, before, self._feed_bias)
            for seen in self._measured
        ]
        if self._summed:
            scales, factors = [self._measured[n] for n in self._summed], response.flow / before.flow
            masses_kg = [s.modelled_kg @ factors[states.network.nodes[s.source]] for s in scales]
            parts = zip(*(rows[n] for n in self._summed), strict=True)
            rows.append(Linearisation(*(np.average(each, 0, masses_kg) for each in parts)))
        return Linearisation(*map(np.concatenate, zip(*rows, strict=True)))
