"""Which shipments can be booked."""

import pytest

from twin.core.book import Lot, Shipment, booking_problem


@pytest.mark.parametrize(
    ("masses_kg", "said"), [((900.0, -400.0), "not -400 kg"), ((6e4, 5e4), "not 110,000 kg")]
)
def test_a_refused_shipment_is_told_the_mass_that_is_wrong(masses_kg, said):
    lots = tuple(Lot("pet", f"pet-{n}", kg) for n, kg in enumerate(masses_kg))

    assert booking_problem(Shipment(0.0, "Buyer", lots).reading()).endswith(said)
