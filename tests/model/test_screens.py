"""Screens against worked values of the published equations, and against 200 size classes."""

import numpy as np
import pytest

from tests.lines import MIXED_SHARES, MIXED_WASTE, belt, line_of
from twin.model.grid import EDGES_MM, Grid, fraction_finer, mass_of
from twin.model.plantfile import load_plant
from twin.model.units.disc_screen import DiscScreen
from twin.model.units.screen import passage
from twin.model.units.trommel import Trommel, critical_rpm, tumbling

FINE_EDGES_MM = [0, *np.geomspace(0.5, 1000, 200)]


def mixed_waste():
    densities = {m: {"bulk_density_kg_m3": rho} for m, (_, rho) in MIXED_WASTE.items()}
    return line_of({"belt": belt("out")}, composition=MIXED_SHARES, materials=densities)


def grid_of(plant, edges_mm=EDGES_MM):
    return Grid(plant.materials, plant.feed.composition, edges_mm)


def drum(aperture_mm=89, **keys):
    return Trommel(to="x", aperture_mm=aperture_mm, **{"length_m": 7, "diameter_m": 2} | keys)


def deck(aperture_mm):
    return DiscScreen(to="x", aperture_mm=aperture_mm, length_m=5, width_m=2, shafts=20)


def unders(screen, grid, inflow, wear=0.0):
    """What passes of one stream or many, without its water."""
    split = screen.separation(grid, [driver.at(inflow) for driver in screen.drivers(grid)], wear)
    passed = np.zeros_like(inflow)
    passed[..., :-1, :] = split[..., 0, :, :] * inflow[..., :-1, :]
    return passed


def test_published_fit_matches_sieved_household_plastics():
    """Tanguay-Rioux (2021, Tables 6-1 and 6-2) sieved 55.6 % below 101.6 mm."""
    assert fraction_finer(101.6, x0_mm=110.2, n=2.49) == pytest.approx(0.556, abs=0.01)


@pytest.mark.parametrize(
    ("length_m", "diameter_m", "rpm", "impingements", "residence_s"),
    [(5, 2, 14.95, 30.38, 38.5), (7, 2, 14.95, 42.53, 53.9), (5, 0.5, 29.91, 121.52, 77.1)],
)
def test_flight_at_half_the_critical_speed(length_m, diameter_m, rpm, impingements, residence_s):
    half = critical_rpm(diameter_m) / 2
    flight = tumbling(length_m=length_m, diameter_m=diameter_m, incline_deg=5, rpm=half)
    assert half == pytest.approx(rpm, abs=0.005)
    assert flight.impingements == pytest.approx(impingements, abs=0.005)
    assert flight.residence_s == pytest.approx(residence_s, abs=0.05)


def test_one_impingement():
    chance = passage([50, 70, 80, 89, 200], aperture_mm=89, open_area=0.4)
    assert chance == pytest.approx([0.10372, 0.02739, 0.00647, 0, 0], abs=5e-6)


def test_a_thin_bed_passes_each_material_as_the_impingement_model_does():
    grid = grid_of(mixed_waste())
    shares = mass_of(unders(drum(), grid, grid.feed / 100)) / mass_of(grid.feed / 100)
    worked = {"glass": 0.991, "food_waste": 0.893, "pet": 0.223, "ferrous": 0.170, "papers": 0.154}
    got = dict(zip(grid.materials, shares, strict=True))
    assert {name: got[name] for name in worked} == pytest.approx(worked, abs=0.002)


@pytest.mark.parametrize(
    ("rate_tph", "share"),
    [(1, 0.883), (5, 0.883), (10, 0.851), (20, 0.779), (40, 0.667), (80, 0.507)],
)
def test_a_deep_bed_passes_less_of_the_undersize(rate_tph, share):
    """Worked with 200 classes, each drained along the drum. Ours drain the bed as a whole."""
    grid = grid_of(mixed_waste())
    inflow = grid.feed * rate_tph / 3.6
    undersize = (inflow[:-1] * grid.finer(89)).sum()
    assert unders(drum(), grid, inflow).sum() / undersize == pytest.approx(share, abs=0.005)


@pytest.mark.parametrize("feed", ["kerbside", "mixed waste"])
@pytest.mark.parametrize("screen", [drum, deck])
def test_few_classes_split_like_200_also_behind_another_screen(feed, screen):
    plant = load_plant("single-stream") if feed == "kerbside" else mixed_waste()
    screens = [screen(aperture_mm) for aperture_mm in np.geomspace(10, 350, 13)]

    def passed_tonnes(grid):
        inflow = grid.feed * 10 / 3.6
        under = np.array([unders(one, grid, inflow) for one in screens])
        behind = np.stack([under, inflow - under])
        second = np.array([unders(other, grid, behind) for other in screens])
        return [mass_of(stream) * 3.6 for stream in (inflow, under, behind, second)]

    few, many = passed_tonnes(grid_of(plant)), passed_tonnes(grid_of(plant, FINE_EDGES_MM))
    assert abs(few[1].sum(-1) - many[1].sum(-1)).max() / 10 < 0.001
    assert abs(few[1] / few[0] - many[1] / many[0]).max() < 0.01  # Even for each material.
    assert abs(few[3].sum(-1) - many[3].sum(-1)).max() / 10 < 0.01  # As a share of the feed.
    # As a share of the second screen's own inflow. This does not hold for a trickle, or for a cut
    # close to the first one: such an inflow lies within a class or two.
    error = abs(few[3].sum(-1) / few[2].sum(-1) - many[3].sum(-1) / many[2].sum(-1))
    apart = abs(np.subtract.outer(range(13), range(13)))[:, None] > 1
    assert error[apart & (many[2].sum(-1) > 1)].max() < 0.01


def test_the_split_moves_smoothly_across_the_edges_of_classes():
    grid = grid_of(mixed_waste())
    apertures_mm = np.arange(56, 122, 1.0)
    passed = [unders(drum(a), grid, grid.feed * 4).sum() / 4 for a in apertures_mm]
    slopes = np.diff(passed)
    assert slopes.min() > 0
    assert abs(np.diff(slopes) / slopes[1:]).max() < 0.05


def test_wet_fines_cling_and_blinded_holes_pass_less():
    grid, screen = grid_of(mixed_waste()), drum(attached_fines=0.4)
    usual = grid.feed * 3
    wet = usual * np.r_[np.ones(grid.shape[0]), 1.5][:, None]
    passed = [
        unders(*case).sum()
        for case in [(drum(), grid, usual), (screen, grid, usual), (screen, grid, wet)]
    ]
    assert passed[0] > passed[1] > passed[2] > unders(screen, grid, wet, wear=0.5).sum()
    assert unders(screen, grid, wet, wear=1.0).sum() == 0
