"""The frames are decoded by pyModeS."""

import numpy as np
import pyModeS
import pytest
from pyModeS.position import airborne_position_pair, surface_position_with_ref
from pyModeS.util import crc
from wamstation.base.geodesy import ground_distance_m
from wamstation.ingest.beast import BeastReader
from wamstation.outputs.readsb.beast import beast_frames

from tests.support.outputs import bare_track, mode_ac_track, track

COARSEST_ROUNDING_M = 8.5  # half a step each way at 87 degrees, where one zone goes right round


def frames_of(report):
    reader = BeastReader()
    reader.push(0, beast_frames(report), 0.0)
    frames = reader.read()
    assert set(frames.ticks) == {0xFF004D4C4154}
    texts = [f"{head:014x}{tail:014x}" for head, tail in zip(frames.head, frames.tail, strict=True)]
    assert not any(map(crc, texts))
    return texts


def decoded(report):
    """As DF17, since what follows the first byte is the same."""
    return [pyModeS.decode("8d" + frame[2:]) for frame in frames_of(report)]


def test_positions_decode_to_their_places():
    edges = [(10.4704, 179.99999), (10.4705, -179.99999), (-5.99999, -180.0), (0.0, 180.0), (87.01, 86.9140625)]
    for lat, lon in [*edges, *np.random.default_rng(1).uniform((-89.9, -180), (89.9, 180), (300, 2)).tolist()]:
        even, odd, _ = decoded(track(lat=lat, lon=lon))
        assert (even["cpr_format"], odd["cpr_format"]) == (0, 1)
        parts = even["cpr_lat"], even["cpr_lon"], odd["cpr_lat"], odd["cpr_lon"]
        for even_is_newer in (True, False):
            found = airborne_position_pair(*parts, even_is_newer=even_is_newer)
            assert ground_distance_m(lat, lon, *found) < COARSEST_ROUNDING_M


@pytest.mark.parametrize("altitude_ft", [-1000, 0, 35_025, 50_175, *range(50_200, 51_300, 100), 70_000, 126_700, None])
def test_the_altitude_is_exact(altitude_ft):
    assert decoded(track(pressure_altitude_ft=altitude_ft))[0].get("altitude") == altitude_ft


@pytest.mark.parametrize(("speed_kt", "track_deg"), [(450, 300), (120, 135), (1500, 80)])
def test_the_velocity_decodes(speed_kt, track_deg):
    velocity = decoded(track(ground_speed_kt=speed_kt, track_deg=track_deg))[2]
    assert velocity["groundspeed"] == pytest.approx(speed_kt, rel=0.01)
    assert velocity["track"] == pytest.approx(track_deg, abs=0.5)
    assert velocity["vertical_rate"] == -1280


def test_surface_positions_decode_to_their_places():
    for lat, lon in np.random.default_rng(2).uniform((-85, -179), (85, 179), (200, 2)).tolist():
        for odd, frame in enumerate(decoded(track(lat=lat, lon=lon, on_ground=True))):
            assert (frame["typecode"], frame["cpr_format"]) == (8, odd)
            found = surface_position_with_ref(odd, frame["cpr_lat"], frame["cpr_lon"], lat + 0.2, lon - 0.2)
            assert ground_distance_m(lat, lon, *found) < COARSEST_ROUNDING_M / 4


@pytest.mark.parametrize(
    ("speed_kt", "coded_kt"),
    [(0, 0), (0.9, 0.875), (1.3, 1.25), (14.9, 14.5), (15, 15), (73, 72), (174, 170), (300, 175)],
)
def test_a_surface_position_holds_the_speed_and_the_track(speed_kt, coded_kt):
    even, _ = decoded(track(on_ground=True, ground_speed_kt=speed_kt, track_deg=359.0 - speed_kt))
    assert even["groundspeed"] == coded_kt
    assert abs((even["track"] - 359 + speed_kt + 180) % 360 - 180) <= 360 / 256


def test_a_surface_position_claims_no_motion_that_is_not_known():
    even, _ = decoded(bare_track(on_ground=True))
    assert (even.get("groundspeed"), even.get("track")) == (None, None)


def test_results_are_rebroadcasts_and_never_pass_for_adsb():
    assert [frame[:8] for frame in frames_of(track())] == ["923c6444"] * 3
    assert [frame[:2] for frame in frames_of(bare_track(non_icao=True))] == ["95"] * 2


def test_every_frame_of_a_mode_ac_track_says_that_it_holds_no_address():
    frames = frames_of(mode_ac_track())
    assert {frame[:8] for frame in frames} == {"92a1b2c3"}
    messages = [f"{int(frame[8:22], 16):056b}" for frame in frames]
    assert [message[bit - 1] for message, bit in zip(messages, (8, 8, 9, 56), strict=True)] == ["1"] * 4
    assert len(frames_of(mode_ac_track(squawk=None))) == 3


def test_a_mode_ac_tracks_squawk_and_emergency_decode():
    for squawk in (f"{1 << bit:04o}" for bit in range(12)):
        assert decoded(mode_ac_track(squawk=squawk))[-1]["squawk"] == squawk
    assert decoded(mode_ac_track(squawk="7600", emergency="no_communications"))[-1]["emergency_state"] == 4
