"""First-order reactions of waste that is heated without oxygen.

Cellulose and hardwood hemicellulose follow the CRECK solid biomass mechanism, version 2003 (Ranzi
et al. 2017; Debiagi et al. 2018), with its molar products lumped into mass yields. It gives no
heats of reaction. Species named ``G_`` are gases that the char still holds. The plastics are from
the measurements of Stoliarov and co-workers, as the validation guide of NIST's Fire Dynamics
Simulator gives them. The rate of drying is assumed.
"""

from collections.abc import Mapping

import numpy as np

from twin.model.spec import Array

GAS_CONSTANT_J_MOL_K = 8.314462
ZERO_C_K = 273.15

# The rate is A * T**n * exp(-E / (R * T)). Each reaction has its reactant, A in 1/s, n, E in J/mol,
# the heat that it absorbs in kJ/kg, and its yields by mass.
_MECHANISM = """
cellulose     1.5e+14  0  196648    0     CELLA:1
CELLA         2.5e+06  0  79914.4   0     tar:0.62072 gas:0.20792 G_CO:0.00864 water:0.10333
                                          G_CH2O:0.00926 G_H2:0.00124 CHAR:0.04889
CELLA         3.3      1  41840     0     tar:1
cellulose     5e+07    0  129704    0     water:0.49444 CHAR:0.40372 G_COH2:0.02222 G_CH2O:0.03333
                                          G_CO:0.04319 G_H2:0.00155 gas:0.00155
hemicellulose 1.25e+11 0  131377.6  0     HCE1:0.35 HCE2:0.65
HCE1          16       1  53973.6   0     tar:0.87485 gas:0.04243 water:0.07363 CHAR:0.00909
HCE1          0.003    1  15062.4   0     water:0.05454 gas:0.29298 tar:0.10833 G_CO:0.00212
                                          G_CO2:0.16989 G_H2:0.00076 G_CH2O:0.09773 G_CH4:0.03947
                                          G_C2H4:0.01593 CHAR:0.08864 G_COH2:0.08409
                                          G_C2H6:0.04552
HCE2          7e+09    0  127612    0     gas:0.26573 water:0.00764 tar:0.19228 G_CH4:0.00607
                                          G_CH3OH:0.02547 G_C2H4:0.02123 G_CO2:0.1499
                                          G_CH2O:0.04091 CHAR:0.06478 G_H2:0.0032 G_COH2:0.17727
                                          G_C2H6:0.04552
G_CO2         1e+06    0  102508    0     gas:1
G_CO          5e+12    0  219660    0     gas:1
G_CH3OH       2e+12    0  209200    0     tar:1
G_CH2O        6e+10    0  209200    0     CHAR:0.32002 water:0.47998 gas:0.2
G_C2H6        1e+11    0  217568    0     gas:1
G_CH4         1e+11    0  221752    0     gas:1
G_C2H4        1e+11    0  225936    0     gas:1
G_COH2        1e+09    0  246856    0     CHAR:0.08 water:0.12 gas:0.42686 G_CO_stiff:0.37314
G_CO_stiff    1.8e+08  0  271960    0     gas:0.8 CHAR_O:0.2
G_H2          1.8e+08  0  292880    0     gas:1
pe            4.8e+22  0  349000    920   plastic_vapour:1
pp            1.6e+23  0  352000    1310  plastic_vapour:1
ps            1.2e+16  0  247000    1000  plastic_vapour:1
pet           1.6e+15  0  235000    220   PET_int:0.18 plastic_vapour:0.82
PET_int       3.53e+04 0  96000     250   PET_char:0.72 plastic_vapour:0.28
moisture      5e+10    0  88000     2260  water:1
"""
_REACTIONS = [line.split() for line in _MECHANISM.replace("\n ", " ").strip().splitlines()]
_YIELDS = [{p.split(":")[0]: float(p.split(":")[1]) for p in row[5:]} for row in _REACTIONS]

RELEASED = ("water", "tar", "gas", "plastic_vapour")
"""What leaves the solid."""
_NAMED = {row[0] for row in _REACTIONS}.union(*_YIELDS, ["ash"])
SPECIES = (*sorted(_NAMED - set(RELEASED)), *RELEASED)
SOLID = slice(0, len(SPECIES) - len(RELEASED))


def composition(shares: Mapping[str, float]) -> Array:
    """A mass for each of ``SPECIES``."""
    masses = np.zeros(len(SPECIES))
    for name, share in shares.items():
        masses[SPECIES.index(name)] = share
    return masses


_REACTANT = [SPECIES.index(row[0]) for row in _REACTIONS]
_FACTOR, _EXPONENT, _ENERGY_J_MOL, _HEAT_KJ_KG = np.array([r[1:5] for r in _REACTIONS], float).T
_CHANGE = np.array([composition(y) for y in _YIELDS]) - np.eye(len(SPECIES))[_REACTANT]
DEPENDS = (np.abs(_CHANGE.T) @ np.eye(len(SPECIES))[_REACTANT]) > 0
"""``[a, b]``: whether the change of species a depends on the mass of species b."""


def react(masses: Array, temperature_k: Array) -> tuple[Array, Array]:
    """How fast ``masses[..., species]`` change each second, and the watts absorbed for each kg."""
    kelvin = temperature_k[..., None]
    per_s = _FACTOR * kelvin**_EXPONENT * np.exp(-_ENERGY_J_MOL / (GAS_CONSTANT_J_MOL_K * kelvin))
    rates = per_s * masses[..., _REACTANT]
    return rates @ _CHANGE, 1000 * rates @ _HEAT_KJ_KG
