"""Why a move raises the margin, in one or two sentences."""

import numpy as np

from twin.advice.appraisal import Appraiser, Projection

_LEAST_PART = 0.25  # Of the largest part of a gain. Smaller parts are not named.


def reason(appraiser: Appraiser, then: Projection) -> str:
    """The largest parts of the gain, and the largest loss."""
    plant, now = appraiser.plant, appraiser.now
    more_tph = float((then.fed_tph - now.fed_tph).mean())
    sorted_as = "more is sorted" if more_tph > 0 else "less is sorted"
    per_t = float((now.margin / now.fed_tph).mean())
    parts = [(more_tph * per_t, f"{abs(more_tph):.1f} t/h {sorted_as}")]
    saved = "lower" if then.wages < 0 else "higher"
    parts.append((-then.wages, f"wages are {abs(then.wages):.0f} {plant.currency}/h {saved}"))
    by_price = (then.made_tph * (then.prices - now.prices)).mean(axis=0)
    yields = then.made_tph - now.made_tph * (then.fed_tph / now.fed_tph)[:, None]
    wasted_tph = now.made_tph[0] * [not spec.targets for spec in plant.products.values()] + 1e-9
    by_mass = (yields * (now.prices - np.average(now.prices[0], weights=wasted_tph))).mean(axis=0)
    for number, name in enumerate(plant.products):
        label, ends = plant.label(name), [100 * appraiser.purity(a, name) for a in (now, then)]
        if plant.products[name].targets:
            change = "higher" if by_price[number] > 0 else "lower"
            said = f"{label} goes from {ends[0]:.1f} to {ends[1]:.1f} % purity"
            parts.append((by_price[number], f"{said} and gets a {change} price"))
            kg_h = 1000 * yields[:, number].mean()
            made = f"{abs(kg_h):.0f} kg/h {'more' if kg_h > 0 else 'less'} {label} is made"
            parts.append((by_mass[number], made))
    parts.sort(key=lambda part: -part[0])
    least = _LEAST_PART * np.abs([size for size, _ in parts]).max()
    said = ", and ".join([parts[0][1], *(text for size, text in parts[1:2] if size > least)])
    said = f"{said[0].upper()}{said[1:]}."
    if -parts[-1][0] > least:
        return f"{said} However, {parts[-1][1]}."
    return f"{said} The effect on the grades is small." if then.wages < 0 else said
