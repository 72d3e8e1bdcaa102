import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros

from twin.core.errors import InputError
from twin.planning.fuels.blend import components_of, reference_species
from twin.planning.fuels.kinetics import GAS_CONSTANT_J_MOL_K, ZERO_C_K
from twin.planning.fuels.pyrolysis import Pellet, Programme, heat_pellet, heat_powder

DRY = components_of(reference_species(0.58, 0.08, 0.34)[0])
WET = {name: 0.7 * share for name, share in DRY.items()} | {"moisture": 0.2, "ash": 0.1}


@pytest.mark.parametrize(
    ("component", "peak_c", "solid"),
    [
        ("cellulose", 359.5, 0.077),
        ("hemicellulose", 261.8, 0.238),
        ("ps", 440.0, 0),
        ("pet", 439.5, 0.130),
        ("pp", 459.8, 0),
        ("pe", 468.5, 0),
    ],
)
def test_components_match_a_separate_integration(component, peak_c, solid):
    curve = heat_powder({component: 1}, Programme())
    assert curve.peak_c == pytest.approx(peak_c, abs=1)
    assert curve.solid[-1] == pytest.approx(solid, abs=0.002)


def test_a_fast_peak_obeys_kissingers_equation():
    def kissinger(kelvin):
        reduced = 349_000 / (GAS_CONSTANT_J_MOL_K * kelvin)
        return 100 / 60 * reduced / kelvin - 4.8e22 * np.exp(-reduced)

    peak_c = heat_powder({"pe": 1}, Programme(rate_k_min=100)).peak_c
    assert peak_c == pytest.approx(brentq(kissinger, 600, 900) - ZERO_C_K, abs=0.5)


def test_a_blend_matches_a_separate_integration():
    curve = heat_powder(DRY, Programme(final_c=800))
    solid = np.interp([300, 400, 450, 500, 600, 800], curve.furnace_c, curve.solid)
    assert solid == pytest.approx([0.927, 0.434, 0.283, 0.093, 0.079, 0.074], abs=0.002)

    expected = {"solid": 0.079, "tar": 0.413, "gas": 0.103, "water": 0.062, "plastic_vapour": 0.343}
    assert heat_powder(DRY, Programme()).summary()["yields"] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("biot", [0.5, 10])
def test_an_inert_pellet_follows_the_series_for_a_cylinder(biot):
    """A step of 500 K on a long cylinder with convection: the classical series of Bessel terms."""
    radius_m, diffusivity_m2_s = 0.01, 0.2 / 1000 / 1500
    pellet = Pellet(20, convection_w_m2_k=biot * 0.2 / radius_m, emissivity=0)
    curve = heat_pellet({"ash": 1}, Programme(1e6, 525, hold_min=20), pellet)

    brackets = zip([0, *jn_zeros(1, 29)], jn_zeros(0, 30), strict=True)
    roots = np.array([brentq(lambda x: x * j1(x) - biot * j0(x), a, b) for a, b in brackets])
    late = curve.time_s > 20
    fourier = diffusivity_m2_s * curve.time_s[late, None] / radius_m**2
    terms = (
        2 * j1(roots) / roots / (j0(roots) ** 2 + j1(roots) ** 2) * np.exp(-(roots**2) * fourier)
    )

    assert curve.centre_c[late] == pytest.approx(525 - 500 * terms.sum(axis=1), abs=0.5)
    assert curve.surface_c[late] == pytest.approx(525 - 500 * terms @ j0(roots), abs=0.5)
    assert curve.peak_c is None


def test_a_shrinking_pellet_tends_to_the_powder_and_conserves_mass():
    powder, gaps = heat_powder(WET, Programme()), []
    for diameter_mm in (10, 1, 0.02):
        curve = heat_pellet(WET, Programme(), Pellet(diameter_mm), rings=4)
        assert curve.masses.sum(axis=1) == pytest.approx(1, abs=1e-9)
        assert curve.masses.min() > -1e-4
        gaps.append(np.abs(curve.solid - powder.solid).max())

    assert gaps[0] > 0.1 > gaps[1] > 0.003 > gaps[2]


def test_a_drying_pellet_takes_up_the_heat_that_its_water_needs():
    """What convection brings in must warm the ash, and warm and evaporate the water."""
    pellet = Pellet(4, emissivity=0)
    curve = heat_pellet({"ash": 0.8, "moisture": 0.2}, Programme(100, 150, hold_min=30), pellet)

    flux_w_m2 = pellet.convection_w_m2_k * (curve.furnace_c - curve.surface_c)
    taken_kj_kg = np.trapezoid(flux_w_m2, curve.time_s) * 2 / 0.002 / 1000 / 1000
    # The water leaves at about 75 C, give or take 15 K: 2 % of the sum.
    assert taken_kj_kg == pytest.approx(0.8 * 1.5 * 125 + 0.2 * (4.18 * 50 + 2260), rel=0.02)


@pytest.mark.parametrize(
    "build", [lambda: Programme(0), lambda: Programme(final_c=float("nan")), lambda: Pellet(-1)]
)
def test_impossible_settings_are_refused(build):
    with pytest.raises(InputError, match="must be from"):
        build()
