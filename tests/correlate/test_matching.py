import numpy as np
import pytest
from wamstation.base.roster import Count
from wamstation.correlate.alignment import align
from wamstation.correlate.matching import match
from wamstation.ingest.receptions import Receptions
from wamstation.settings import MAX_RECEIVERS

from tests.support.sets import make_sets, roster_of

US = 1000


def matched(arrivals_us, networks=(1, 1, 1), end_us=500_000):
    """The sets that these (receiver, time) copies of one frame make."""
    roster, network = roster_of((0, 0), (300, 0), (0, 300)), np.full(MAX_RECEIVERS, -1)
    network[:3] = networks
    receiver, time_us = np.array(arrivals_us).T.copy()
    receptions = Receptions(receiver, time_us, np.full(len(receiver), 0x5D123456), np.full(len(receiver), -1))
    result = match(receptions, time_us * US, end_us * US, network, roster)
    sets = [part.tolist() for part in np.split(result.receptions.local_ns, result.start[1:])]
    return sets, result.next_bin.local_ns.tolist(), roster.counts[:3, Count.DUPLICATE].tolist()


def test_identical_replies_two_milliseconds_apart_stay_apart():
    arrivals = [(0, 100), (1, 1000), (2, 600), (1, 3000), (2, 2600), (0, 4100), (1, 5000)]
    assert matched(arrivals)[0] == [[100, 600, 1000], [2600, 3000], [4100, 5000]]


def test_a_duplicate_is_dropped_and_the_earliest_kept():
    assert matched([(0, 130), (0, 100), (1, 700), (1, 700)]) == ([[100, 700]], [], [1, 1, 0])


def test_only_receivers_of_one_network_share_a_set():
    assert sorted(matched([(0, 100), (1, 200), (2, 300)], networks=(1, 2, 1))[0]) == [[100, 300], [200]]
    assert len(matched([(0, 100), (1, 200), (2, 300)], networks=(-1, -1, -1))[0]) == 3


def test_a_transmission_is_not_split_by_the_end_of_a_bin():
    assert matched([(0, 900), (1, 1500), (0, 2950), (1, 2990)], end_us=1000)[:2] == ([[900, 1500]], [2950, 2990])


@pytest.mark.parametrize("seed", range(5))
def test_feeds_are_aligned_though_no_frame_is_unique(seed):
    rng = np.random.default_rng(seed)
    offset_s, rate = np.r_[0, rng.uniform(-1, 1, 3)], np.array([200e-6, -200e-6, 60e-6, 0])
    arrivals, keys = [], []
    for aircraft in range(8):
        flight_s = rng.uniform(0, 0.6e-3, 4)
        bursts = np.add.outer(np.arange(rng.uniform(0, 4), 8, 4.0), np.arange(4) * 2e-3).ravel()
        for sent_s in np.r_[rng.uniform(0, 8, 12), bursts]:
            for receiver in np.flatnonzero(rng.random(4) < 0.7):
                arrivals.append(
                    {receiver: round(1e9 * ((sent_s + flight_s[receiver]) * (1 + rate[receiver]) + offset_s[receiver]))}
                )
                keys.append(aircraft)
    error_s, rate_error, label = align(make_sets(arrivals, keys, keys), 0, 4)
    assert label.tolist() == [0] * 4
    np.testing.assert_allclose(error_s, offset_s, atol=1e-3)
    np.testing.assert_allclose(rate_error, rate - rate[0], atol=2e-6)
