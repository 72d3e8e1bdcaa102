"""What the line of one period makes of a tonne of each material, and so of any mix."""

import numpy as np

from twin.accounts.cost import account
from twin.accounts.usage import Usage
from twin.advice.prices import expected_price
from twin.estimation.measurements import wanted
from twin.model.spec import Array
from twin.queries.figures import Figures

_BALE_SCATTER = 0.4  # Assumed, in log-odds of purity.
_MORE = 0.02  # Of the feed.


class Worth:
    """Mixes are ``[..., material]``. Without any production, the plant file's balance stands in."""

    def __init__(self, figures: Figures) -> None:
        self.plant = plant = figures.plant
        has_made = any(made.mass_kg > 0 for made in figures.products.values())
        usage: Usage = figures.usage if has_made else figures.steady_shift
        books = figures.money if has_made else account(plant, usage)
        made_t = np.array([plant.grid.vector(usage.materials_t.get(p, {})) for p in plant.products])
        made_t += 1e-9 * (made_t.sum(axis=1, keepdims=True) + 1e-9)
        self._ends, self.mix = made_t / made_t.sum(axis=0), made_t.sum(axis=0) / made_t.sum()
        self._good, self._target = wanted(plant)
        steps = _MORE * np.eye(len(self.mix))
        # A tonne of an impurity also lowers the grade of the bales that it ends in.
        self._per_t = (self._sales(self.mix + steps) - self._sales(self.mix)) / _MORE
        self._per_t += (books["margin_per_t"] or 0.0) - self._per_t @ self.mix
        self.gate_fee_per_t = books["gate_fees"] / books["feed_t"] if books["feed_t"] else 0.0

    def _made(self, mixes: Array) -> Array:
        return self._ends * mixes[..., None, :]

    def _sales(self, mixes: Array) -> Array:
        made, total = self._made(mixes), np.zeros(mixes.shape[:-1])
        for number, spec in enumerate(self.plant.products.values()):
            mass = made[..., number, :].sum(axis=-1)
            shares = made[..., number, :] / mass[..., None]
            total += mass * expected_price(self.plant, spec, shares, _BALE_SCATTER)
        return total

    def margin_per_t(self, mixes: Array) -> Array:
        """With the period's mean gate fee, and its mean cost of sorting a tonne."""
        return mixes @ self._per_t

    def residue_share(self, mixes: Array) -> Array:
        ends = [product.is_residue for product in self.plant.products.values()]
        return mixes @ self._ends[ends].sum(axis=0)

    def purity_and_recovery(self, mix: Array) -> tuple[float, float]:
        """Of all products with targets together."""
        made, has_targets = self._made(mix), self._target.any(axis=1)
        purity = (made * self._good)[has_targets].sum() / (made[has_targets].sum() or 1.0)
        return float(purity), float((made * self._target).sum() / ((self._target @ mix).sum() or 1))
