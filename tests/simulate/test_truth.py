import math

import numpy as np
import pytest
from wamstation.base.geodesy import ground_distance_m
from wamstation.messages import TrackReport
from wamstation.simulate import Flight, Leg, Region, Scenario, Traffic, Truth

from tests.simulate.listening import one_flight


def test_a_full_turn_with_a_climb_ends_above_its_start():
    scenario = one_flight(lat=80, lon=179.99, legs=(Leg(120, turn_deg_per_s=3, climb_m_per_s=5),), speed_m_per_s=200)
    start, quarter, half, end = (Truth(scenario).position("abc123", scenario.epoch_s + s) for s in (0, 30, 60, 120))
    assert ground_distance_m(*start[:2], *half[:2]) == pytest.approx(2 * 200 / math.radians(3), rel=0.01)
    assert quarter[0] < start[0], "turning right from east leads south"
    assert ground_distance_m(*start[:2], *end[:2]) < 1
    assert end[2] == pytest.approx(10_600)


def test_errors_are_to_the_nearer_of_two_with_one_address_and_infinite_for_a_ghost():
    scenario = Scenario((), (Flight("aaaaaa", 10, 10, speed_m_per_s=0), Flight("aaaaaa", 0, 20, speed_m_per_s=0)))
    fields = {"time": scenario.epoch_s + 5, "r95_m": 1, "status": "tracking", "adsb_check": "none"}
    reports = [TrackReport(icao=icao, lat=0, lon=20.001, **fields) for icao in ("aaaaaa", "bbbbbb")]
    assert Truth(scenario).errors_m(reports) == pytest.approx([111.3, np.inf], abs=0.1)


def test_traffic_turns_over_and_sleeps():
    traffic = Traffic(10, Region(), night_s=(7200, 10_800))
    counts = [len(traffic.between(at_s, at_s + 0.001)) for at_s in (1, 5000, 7201, 10_799, 20_001, 86_400 + 8000)]
    assert counts == [10, 10, 0, 0, 10, 0]
    assert not {flight.icao for flight in traffic.between(0, 1)} & {flight.icao for flight in traffic.between(601, 602)}
