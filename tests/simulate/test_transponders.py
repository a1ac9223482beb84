import numpy as np
import pyModeS
import pytest
from wamstation.base.geodesy import FOOT_M, ground_distance_m
from wamstation.simulate import Truth, faults

from tests.simulate.listening import hexes, listen, one_flight


def decoded(scenario):
    """What pyModeS makes of each frame, with the time of its sending."""
    frames, _ = listen(scenario)
    near = scenario.receivers[0].lat, scenario.receivers[0].lon
    times_s = frames.ticks / 12e6 - scenario.receivers[0].origin_s
    return [(at_s, pyModeS.decode(frame, reference=near)) for at_s, frame in zip(times_s, hexes(frames), strict=True)]


def claim_errors_m(scenario):
    truth = Truth(scenario)
    claims = [(at_s, m["latitude"], m["longitude"]) for at_s, m in decoded(scenario) if m.get("latitude") is not None]
    true = np.array([truth.position("abc123", scenario.epoch_s + at_s) for at_s, _, _ in claims])
    time_s, lat, lon = np.array(claims).T
    return time_s, ground_distance_m(lat, lon, true[:, 0], true[:, 1])


def test_an_independent_decoder_reads_what_the_flight_says():
    scenario = one_flight(adsb=True, callsign="KLM17", squawk="7124", track_deg=225, speed_m_per_s=200)
    messages = [message for _, message in decoded(scenario)]

    def values(key):
        return {message[key] for message in messages if key in message}

    assert values("df") == {0, 4, 5, 11, 16, 17, 20, 21}
    assert (values("icao"), values("callsign"), values("squawk")) == ({"ABC123"}, {"KLM17"}, {"7124"})
    assert list(values("altitude")) == pytest.approx([(10_000 - 60) / 1.02 / FOOT_M], abs=13)
    assert values("groundspeed") and values("track")
    assert all(abs(speed - 389) < 3 for speed in values("groundspeed"))
    assert all(abs(track - 225) < 0.5 for track in values("track"))


@pytest.mark.parametrize("lat, lon", [(50, 8.5), (80, -30), (-41, 179.99), (-0.31, -0.01)])
def test_claims_are_true_anywhere_on_earth(lat, lon):
    time_s, errors_m = claim_errors_m(one_flight(lat=lat, lon=lon, adsb=True, track_deg=60))
    assert len(time_s) > 20
    assert errors_m.max() < 7


def test_latency_puts_the_claim_behind():
    _, errors_m = claim_errors_m(one_flight(adsb=True, latency_s=0.4, speed_m_per_s=250))
    assert errors_m == pytest.approx(100, abs=6)


def test_a_dragged_claim_drifts_from_its_time():
    time_s, errors_m = claim_errors_m(one_flight(adsb=True, lie=faults.Dragged(at_s=10, east_m_per_s=20)))
    assert time_s.min() < 10 and time_s.max() > 15
    assert errors_m == pytest.approx(20 * np.maximum(time_s - 10, 0), abs=6)


def test_a_teleported_claim_keeps_its_distance():
    _, errors_m = claim_errors_m(one_flight(adsb=True, lie=faults.Teleported(east_m=3000, north_m=4000)))
    assert errors_m == pytest.approx(5000, abs=10)


def test_a_jammed_aircraft_stops_claiming():
    messages = decoded(one_flight(adsb=True, lie=faults.Jammed(at_s=10)))
    assert {m["typecode"] for at_s, m in messages if m["df"] == 17 and at_s > 10.01} == {0, 4, 31}


def test_radar_replies_are_identical_and_at_least_two_milliseconds_apart():
    frames, _ = listen(one_flight())
    gaps_s = np.diff(frames.ticks[frames.head >> 51 == 4]) / 12e6
    assert len(set(frames.head[frames.head >> 51 == 4])) == 1
    assert 0.002 <= gaps_s.min() < 0.004


def test_flights_of_other_kinds():
    assert {m["df"] for _, m in decoded(one_flight(df18_cf=1))} == {18}
    assert {m.get("altitude") for _, m in decoded(one_flight(adsb=True, reports_altitude=False))} == {None}
    parked = decoded(one_flight(adsb=True, on_ground=True, height_m=50, speed_m_per_s=0))
    assert {m["capability"] for _, m in parked if m["df"] == 11} == {4}
    assert {m["typecode"] for _, m in parked if m["df"] == 17} == {4, 7, 31}
    times_s = [at_s for at_s, _ in decoded(one_flight(start_s=5, end_s=12))]
    assert 5 < min(times_s) < 6 and 11 < max(times_s) < 12.01
