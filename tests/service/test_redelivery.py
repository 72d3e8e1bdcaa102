from twin.core.readings import Reading, Rejected
from twin.service.redelivery import Redeliveries
from twin.stores.journal import Arrived

BAD = Rejected("not JSON", "plant/x/feed/rate_tph")
A, B, C, D = (Reading(1.7e9 + n, "feed", "rate_tph", 6.0) for n in range(4))
JOURNAL = [Arrived([A, BAD, B], 0.0, 0.0, [1, 2, 3]), Arrived([BAD, C], 0.0, 0.0, [4, 5])]


def on(connection, *packet_ids):
    return [(connection, packet_id) for packet_id in packet_ids]


def test_what_the_broker_hands_over_again_is_dropped_but_the_plants_own_repeats_are_not():
    redeliveries = Redeliveries(JOURNAL)

    assert redeliveries.fresh([B], on("new", 3)) == ([], [])
    assert redeliveries.fresh([BAD, C, BAD, C, A], on("new", 4, 5, 6, 7, 8)) == (
        [BAD, C, A],
        [6, 7, 8],
    )


def test_a_broker_that_counts_from_one_again_loses_us_nothing():
    assert Redeliveries(JOURNAL).fresh([D], on("new", 1))[0] == [D]


def test_a_packet_id_that_is_used_again_on_one_connection_means_nothing():
    redeliveries = Redeliveries(JOURNAL)
    redeliveries.fresh([D], on("new", 9))

    assert redeliveries.fresh([C], on("new", 5)) == ([C], [5])
