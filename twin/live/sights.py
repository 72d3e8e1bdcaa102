"""Set what the scales and analysers saw in a window beside what the model had there."""

import numpy as np

from twin.live.estimation.network import Network
from twin.live.estimation.states import Sight
from twin.model.grid import mass_of
from twin.model.sensors import sensors_of
from twin.model.spec import Array
from twin.readings import FEED

# Assumed. A new truckload reaches each sensor at another time, which looks like noise.
_SCALE_NOISE, _ANALYSER_NOISE = 0.025, 0.06
_UNSETTLED = 4.0  # How much less a window counts in which machines stop or start.
_THIN = 0.15  # Of its usual flow: a belt with less says nothing.
AUDIT_NOISE = 0.1
"""How far each material's share in a sample may lie from the model's, beyond counting."""


def window_sights(
    network: Network,
    means: dict[tuple[str, str], dict[str, float]],
    arrived_kg: Array,
    seconds: float,
    unsettled: bool,
) -> list[Sight]:
    plant, sights = network.plant, []
    declared, slack = sensors_of(plant), _UNSETTLED if unsettled else 1.0
    feed_kg, usual_feed_kg_s = arrived_kg[-1].sum(), mass_of(network.steady.feed).sum()
    for (source, signal), mean in means.items():
        if source not in network.nodes or (source, signal) == (FEED, "rate_tph"):
            continue
        modelled_kg = arrived_kg[network.nodes[source]]
        usual = network.steady.inflows.get(source, network.steady.products.get(source))
        usual_kg = seconds * (usual_feed_kg_s if usual is None else mass_of(usual).sum())
        pace = min(feed_kg / seconds / max(usual_feed_kg_s, 1e-12), 1.0) or 1.0
        if modelled_kg.sum() <= max(_THIN * usual_kg * pace, 1e-3):
            continue
        if signal == "rate_tph":
            noise = float(np.hypot(declared.scale_noise, _SCALE_NOISE)) * slack
            measured_kg = np.array([mean[""] / 3.6 * seconds])
            sights.append(Sight("scale", source, measured_kg, modelled_kg, noise))
        else:
            # Shares that leave no room say that the other materials are absent.
            shares = plant.grid.vector(mean, 0.0 if sum(mean.values()) > 0.98 else np.nan)
            noise = float(np.hypot(declared.analyser_noise, _ANALYSER_NOISE)) * slack
            counted_kg = float(modelled_kg.sum())
            sights.append(Sight("analyser", source, shares, modelled_kg, noise, counted_kg))
    return sights
