import numpy as np
import pytest
from wamstation.base.roster import Count
from wamstation.schedule import turns
from wamstation.schedule.turns import TURN_S, Turns

from tests.support.crowds import crowd, states, watched
from tests.support.sets import roster_of
from tests.support.trials import assert_tracks_well, faults_named

AT_ONCE = 8


@pytest.fixture(autouse=True)
def few_at_once(monkeypatch):
    monkeypatch.setattr(turns, "AT_ONCE", AT_ONCE)


def heard(dealer, outside, now_s, inside=()):
    outside, inside = (np.isin(np.arange(dealer.rows), list(some)) for some in (outside, inside))
    dealer.deal(outside, inside, now_s)
    return set(np.flatnonzero(outside & ~dealer.waiting).tolist())


def dealer_of(count):
    return Turns(roster_of(*np.random.default_rng(1).uniform(-500, 500, (count, 2))))


def test_nobody_waits_in_a_small_network():
    dealer = dealer_of(AT_ONCE)
    assert all(heard(dealer, range(AT_ONCE), now_s) == set(range(AT_ONCE)) for now_s in range(70))


def test_receivers_that_never_synchronise_get_equal_turns():
    dealer, seconds = dealer_of(3 * AT_ONCE), np.zeros(3 * AT_ONCE)
    for now_s in range(6 * int(TURN_S + 1)):
        called = heard(dealer, range(3 * AT_ONCE), now_s)
        assert len(called) == AT_ONCE
        seconds[list(called)] += 1
    assert set(seconds) == {2 * (TURN_S + 1)}


def test_one_that_has_just_lost_its_clock_does_not_wait_behind_the_isolated():
    dealer, isolated = dealer_of(2 * AT_ONCE + 1), range(1, 2 * AT_ONCE + 1)
    for now_s in range(90):
        heard(dealer, isolated, now_s, inside=[0])
    called = heard(dealer, [0, *isolated], 90)
    assert 0 in called and len(called) == AT_ONCE


def test_a_light_feed_is_heard_while_it_waits_and_a_heavy_one_is_not():
    dealer = dealer_of(2 * AT_ONCE)
    heavy = np.arange(dealer.rows) % 2 == 0
    for now_s in range(10):
        dealer._roster.add_counts(Count.FRAMES, np.where(heavy, 500, 20))
        heard(dealer, range(2 * AT_ONCE), now_s)
    assert dealer.muted.tolist() == (dealer.waiting & heavy).tolist() and 0 < dealer.muted.sum() < AT_ONCE


def test_a_network_starts_from_a_few_and_the_rest_join_as_places_come_free():
    waiting = []
    trial, _ = watched(crowd(19, 12, 30), lambda pipeline, _: waiting.append(pipeline.sieve.turns.waiting.sum()))
    assert max(waiting) == 19 - AT_ONCE and waiting[-1] == 0
    assert states(trial, after_s=14) == {"synchronised"} and not faults_named(trial)
    assert_tracks_well(trial)
