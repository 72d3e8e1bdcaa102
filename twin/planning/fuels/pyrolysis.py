"""Mass loss along a heating programme: of a fine powder, and of a pellet that lags its furnace."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from typing_extensions import TypedDict

from twin.core.errors import InputError
from twin.model.spec import Array
from twin.planning.fuels import kinetics
from twin.planning.fuels.kinetics import RELEASED, SOLID, SPECIES, ZERO_C_K, composition, react

START_C = 25.0
_STEFAN_BOLTZMANN_W_M2_K4 = 5.670374e-8
_WATER_J_KG_K = 4180.0
_MOISTURE = SPECIES.index("moisture")
_LEAST_HEAT_CAPACITY = 0.02  # Of the fresh pellet's, so that a spent shell keeps a temperature.
_POINTS = 1200  # Of the ramp, and again of the hold.


def _check(what: str, value: float, least: float, most: float, unit: str = "") -> None:
    if not least <= value <= most:
        raise InputError(f"{what} must be from {least:g} to {most:g}{unit}, not {value:g}")


@dataclass(frozen=True)
class Programme:
    """The furnace starts at 25 C, heats at a steady rate, and then holds."""

    rate_k_min: float = 10.0
    final_c: float = 600.0
    hold_min: float = 0.0

    def __post_init__(self) -> None:
        _check("the heating rate", self.rate_k_min, 0.1, 1e6, " K/min")
        _check("the final temperature", self.final_c, 50, 1000, " C")
        _check("the hold", self.hold_min, 0, 1440, " min")

    @property
    def ramp_s(self) -> float:
        return 60 * (self.final_c - START_C) / self.rate_k_min

    @property
    def description(self) -> str:
        hold = f", held for {self.hold_min:g} min" if self.hold_min else ""
        return f"{self.rate_k_min:g} K/min to {self.final_c:g} C{hold}"

    def furnace_k(self, time_s: Array | float) -> Array:
        return ZERO_C_K + np.minimum(START_C + self.rate_k_min * time_s / 60, self.final_c)


@dataclass(frozen=True)
class Pellet:
    """A long cylinder that keeps its size. All defaults are assumed."""

    diameter_mm: float
    density_kg_m3: float = 1000.0
    conductivity_w_m_k: float = 0.2
    """Of the fresh pellet. It falls with the mass that is left, to half when none is."""
    heat_capacity_j_kg_k: float = 1500.0
    """Of dry matter and char."""
    convection_w_m2_k: float = 20.0
    emissivity: float = 0.9

    def __post_init__(self) -> None:
        _check("the pellet's diameter", self.diameter_mm, 0.01, 200, " mm")
        _check("the pellet's density", self.density_kg_m3, 50, 3000, " kg/m3")
        _check("the pellet's conductivity", self.conductivity_w_m_k, 0.01, 10, " W/m/K")


class CurveSummary(TypedDict):
    yields: dict[str, float]
    peak_c: float | None
    greatest_lag_k: float


@dataclass(frozen=True)
class MassLossCurve:
    """A sample's course. Masses are shares of its mass at the start."""

    time_s: Array
    furnace_c: Array
    centre_c: Array
    surface_c: Array
    masses: Array
    """``[time, species]``, in the order of ``kinetics.SPECIES``."""
    loss_per_s: Array

    @property
    def solid(self) -> Array:
        return self.masses[:, SOLID].sum(axis=1)

    def released(self, product: str) -> Array:
        return self.masses[:, SPECIES.index(product)]

    @property
    def peak_c(self) -> float | None:
        """The furnace's temperature when mass is lost fastest, if any is lost."""
        return float(self.furnace_c[self.loss_per_s.argmax()]) if self.solid[-1] < 0.999 else None

    def summary(self) -> CurveSummary:
        ends = {"solid": self.solid[-1]} | {name: self.released(name)[-1] for name in RELEASED}
        return {
            "yields": {name: max(0.0, float(share)) for name, share in ends.items()},
            "peak_c": self.peak_c,
            "greatest_lag_k": float((self.furnace_c - self.centre_c).max()),
        }


def heat_powder(shares: Mapping[str, float], programme: Programme) -> MassLossCurve:
    """A sample that is always as hot as its furnace. ``shares`` are by ``kinetics.SPECIES``."""

    def change(time_s: float, masses: Array) -> Array:
        return react(masses, programme.furnace_k(time_s))[0]

    time_s, masses = _integrate(change, composition(shares), programme, rtol=1e-6, atol=1e-9)
    furnace_k = programme.furnace_k(time_s)
    loss_per_s = -react(masses, furnace_k)[0][:, SOLID].sum(axis=1)
    furnace_c = furnace_k - ZERO_C_K
    return MassLossCurve(time_s, furnace_c, furnace_c, furnace_c, masses, loss_per_s)


def heat_pellet(
    shares: Mapping[str, float], programme: Programme, pellet: Pellet, rings: int = 20
) -> MassLossCurve:
    """Radial conduction coupled to the reactions, by finite volumes.

    The furnace heats the surface by convection and radiation. Vapours leave at once, at the
    temperature where they form, and do not react on their way.
    """
    radius_m = pellet.diameter_mm / 2000
    nodes_m = np.linspace(0, radius_m, rings + 1)  # The first is the axis, the last the surface.
    faces_m = np.concatenate([[0], (nodes_m[1:] + nodes_m[:-1]) / 2, [radius_m]])
    volumes = np.diff(faces_m**2) / 2  # Like the heat flows: for each radian, and metre of length.
    shape = (len(nodes_m), len(SPECIES) + 1)  # The last column is the temperature.

    def change(time_s: float, states: Array) -> Array:
        """Of several states at once, one in each column."""
        cases = states.T.reshape(-1, *shape)
        masses, kelvin = cases[..., :-1], cases[..., -1]
        reacting, absorbed_w_kg = react(masses, np.clip(kelvin, 200, 1500))
        solid, water = masses[..., SOLID].sum(axis=-1), masses[..., _MOISTURE]
        conductivity = pellet.conductivity_w_m_k * (2 + solid[:, 1:] + solid[:, :-1]) / 4
        furnace_k, surface_k = programme.furnace_k(time_s), kelvin[:, -1:]
        convected = pellet.convection_w_m2_k * (furnace_k - surface_k)
        radiated = pellet.emissivity * _STEFAN_BOLTZMANN_W_M2_K4 * (furnace_k**4 - surface_k**4)
        conducted = conductivity * np.diff(kelvin) / nodes_m[1]
        inward_w = faces_m[1:] * np.hstack([conducted, convected + radiated])
        gained_w_kg = np.diff(inward_w, prepend=0) / (volumes * pellet.density_kg_m3)
        dry = _LEAST_HEAT_CAPACITY + (1 - _LEAST_HEAT_CAPACITY) * (solid - water)
        j_kg_k = dry * pellet.heat_capacity_j_kg_k + water * _WATER_J_KG_K
        warming_k_s = (gained_w_kg - absorbed_w_kg) / j_kg_k
        return np.dstack([reacting, warming_k_s]).reshape(len(cases), -1).T

    # Within a ring, species follow their reactants and the temperature. Only heat crosses rings.
    within, across = np.ones((shape[1], shape[1])), np.zeros((shape[1], shape[1]))
    within[:-1, :-1], across[-1] = kinetics.DEPENDS, 1
    neighbours = np.eye(shape[0], k=1) + np.eye(shape[0], k=-1)
    pattern = np.kron(np.eye(shape[0]), within) + np.kron(neighbours, across)
    fresh = np.tile(np.append(composition(shares), ZERO_C_K + START_C), shape[0])
    time_s, states = _integrate(
        change, fresh, programme, rtol=1e-4, atol=1e-5, vectorized=True, jac_sparsity=pattern
    )
    states, weights = states.reshape(-1, *shape), volumes / volumes.sum()
    masses, kelvin = states[..., :-1], states[..., -1]
    furnace_c = programme.furnace_k(time_s) - ZERO_C_K
    centre_c, surface_c = kelvin[:, 0] - ZERO_C_K, kelvin[:, -1] - ZERO_C_K
    loss_per_s = -react(masses, kelvin)[0][..., SOLID].sum(axis=-1) @ weights
    return MassLossCurve(time_s, furnace_c, centre_c, surface_c, weights @ masses, loss_per_s)


def _integrate(
    change: Callable[[float, Array], Array], state: Array, programme: Programme, **options: object
) -> tuple[Array, Array]:
    """The ramp and the hold apart, so that no step strides over the corner between them."""
    times, states = [np.zeros(1)], [state[None]]
    for length_s in (programme.ramp_s, 60 * programme.hold_min):
        if length_s < 1e-6:
            continue
        time_s = times[-1][-1] + np.linspace(0, length_s, _POINTS + 1)
        options["max_step"] = length_s / 50
        run = solve_ivp(change, time_s[[0, -1]], states[-1][-1], "BDF", time_s[1:], **options)
        if not run.success:
            raise InputError(f"the pyrolysis model cannot follow this programme: {run.message}")
        times.append(run.t)
        states.append(run.y.T)
    return np.concatenate(times), np.concatenate(states)
