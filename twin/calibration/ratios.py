"""Flows, shares and coefficients in one form: a sum of flows, over another sum or over 1."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.calibration.campaign import Campaign, Flow, Sample
from twin.calibration.network import EdgeNetwork
from twin.model.spec import Array, Flags

# The widths of constraints A, B and C in Tanguay-Rioux (2021, chapter 4).
MATERIAL_FLOW_SDS, COMPOSITION_SDS, RATIO_TOLERANCE = 1.5, 2.2, 0.1

_Ratio = tuple[Array, Array, Array, Array, bool, float, float, str]
"""One row of ``Ratios``."""


class Ratios(NamedTuple):
    """Each sum runs over some materials on some edges. A bottom without edges is 1."""

    top_materials: Array
    top_edges: Array
    bottom_materials: Array
    bottom_edges: Array
    weighed: Array
    least: Array
    most: Array
    labels: NDArray[np.str_]

    @classmethod
    def of(cls, network: EdgeNetwork, rows: Sequence[_Ratio]) -> "Ratios":
        widths = (len(network.plant.materials), len(network.edges)) * 2
        parts = [np.array([row[n] for row in rows]) for n in range(len(cls._fields))]
        sums = [part.reshape(-1, width) for part, width in zip(parts, widths, strict=False)]
        return cls(*sums, *parts[4:])

    def chosen(self, rows: Flags) -> "Ratios":
        return Ratios._make(part[rows] for part in self)

    def _sums(self, flows: Array) -> tuple[Array, Array]:
        top = (self.top_materials @ flows * self.top_edges).sum(axis=1) + 1e-100
        bottom = (self.bottom_materials @ flows * self.bottom_edges).sum(axis=1)
        return top, np.where(bottom > 0, bottom, 1.0)

    def logs(self, flows: Array, log_hours: float) -> Array:
        top, bottom = self._sums(flows)
        return np.log(top / bottom) + self.weighed * log_hours

    def excess(self, flows: Array, log_hours: float) -> Array:
        logs = self.logs(flows, log_hours)
        return logs - np.clip(logs, np.log(np.maximum(self.least, 1e-300)), np.log(self.most))

    def slopes(self, flows: Array, flow_slopes: Array) -> Array:
        """``[ratio, unknown]``, of ``logs``."""
        top, bottom = self._sums(flows)
        slopes = (self.top_edges @ flow_slopes) * (self.top_materials.T / top)[:, :, None]
        slopes -= (self.bottom_edges @ flow_slopes) * (self.bottom_materials.T / bottom)[:, :, None]
        flat = slopes.swapaxes(0, 1).reshape(len(top), len(slopes) * slopes.shape[2])
        return np.column_stack([flat, slopes[:, :, 0].sum(axis=0), self.weighed])


def flow_row(network: EdgeNetwork, flow: Flow) -> _Ratio:
    plant = network.plant
    materials = plant.grid.among([flow.material] if flow.material else plant.materials)
    top = network.streams[flow.stream]
    bottom = network.streams[flow.relative_to] if flow.relative_to else np.zeros_like(top)
    width = RATIO_TOLERANCE * flow.value if flow.relative_to else MATERIAL_FLOW_SDS * flow.error
    least, most = flow.value - width, flow.value + width
    return materials, top, materials, bottom, flow.weighed, least, most, flow.place


def bands_of(
    network: EdgeNetwork, campaign: Campaign, used: Flags, variance_kg: Array, cv: float
) -> Ratios:
    """Constraints A to D. ``variance_kg`` is each material's variance in a sample, per kg of it."""
    count = len(campaign.samples)
    samples = [s for s, use in zip(campaign.samples, used[:count], strict=True) if use]
    flows = [f for f, use in zip(campaign.flows, used[count:], strict=True) if use]
    rows = [flow_row(network, flow) for flow in flows if flow.material or flow.relative_to]
    rows += _composition_rows(network, samples, variance_kg, cv)
    for edge, material, least, most, place in campaign.limits:
        if most > 0 and least < 1:
            one, port = network.plant.grid.among([material]), np.eye(len(network.edges))[edge]
            rows.append((one, port, one, network.siblings[edge], False, least, most, place))
    return Ratios.of(network, rows)


def _composition_rows(
    network: EdgeNetwork, samples: Sequence[Sample], variance_kg: Array, cv: float
) -> Iterator[_Ratio]:
    """Each stream's mean composition, give or take the scatter of single samples."""
    grid = network.plant.grid
    groups: dict[tuple[str, frozenset[str]], list[Array]] = defaultdict(list)
    for sample in samples:
        groups[sample.stream, frozenset(sample.masses_kg)].append(grid.vector(sample.masses_kg))
    for (stream, sorted_for), masses in groups.items():
        mean_kg = np.mean(masses, axis=0)
        shares, total_kg = mean_kg / mean_kg.sum(), mean_kg.sum()
        own = variance_kg * (mean_kg + variance_kg) + (cv * mean_kg) ** 2
        sd = np.sqrt(own * (1 - shares) ** 2 + (own.sum() - own) * shares**2) / total_kg
        edges, among = network.streams[stream], grid.among(sorted_for)
        for material, share, error in zip(grid.materials, shares, sd, strict=True):
            if material in sorted_for:
                one, label = grid.among([material]), f"the share of {material} in {stream}"
                width = COMPOSITION_SDS * error
                yield one, edges, among, edges, False, share - width, share + width, label
