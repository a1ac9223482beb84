import numpy as np
import pytest
from wamstation.base.geodesy import FOOT_M, KNOT_M_PER_S
from wamstation.base.modes import registers
from wamstation.base.modes.frames import read_fields
from wamstation.decode.comm_b import Motion, Readings, identify
from wamstation.decode.fields import NOTHING, Field, reported_fields
from wamstation.simulate import encoding

from benchmarks.comm_b import held_against_adsb

# Real replies, from Junzi Sun's "The 1090 Megahertz Riddle". The last reads as both 5,0 and 6,0.
SELECTED, TRACK_AND_TURN, HEADING_AND_SPEED = 0x85E42F31300000, 0x81951536E024D4, 0x8F39F91A7E27C4
EITHER = 0xFFFB23286004A7


def register_of(message, track_deg, speed_kt, altitude_ft=np.nan, climb_fpm=0.0, doubt=0.0):
    east, north = speed_kt * KNOT_M_PER_S * np.array([np.sin(np.radians(track_deg)), np.cos(np.radians(track_deg))])
    velocity = np.array([[east, north, climb_fpm * FOOT_M / 60]])
    return identify(
        Readings.of(np.array([message])), Motion(velocity, np.array([doubt]), np.array([altitude_ft * FOOT_M]))
    )[0]


def test_a_reading_is_taken_only_where_it_agrees_with_the_track():
    assert register_of(SELECTED, 0, 200) == Field.SELECTED
    assert register_of(TRACK_AND_TURN, 114, 440) == Field.TRACK_AND_TURN
    assert register_of(TRACK_AND_TURN, 124, 440) == register_of(TRACK_AND_TURN, 114, 380) == NOTHING
    assert register_of(HEADING_AND_SPEED, 50, 280, 5000, -1900) == Field.HEADING_AND_SPEED
    assert register_of(HEADING_AND_SPEED, 230, 280, 5000, -1900) == NOTHING
    assert register_of(HEADING_AND_SPEED, 50, 400, 30_000, -1900) == NOTHING, "its airspeed is not of its Mach number"


def test_a_reply_that_reads_as_two_registers_goes_by_the_track_and_is_dropped_if_both_fit():
    turn, heading = registers.track_and_turn(EITHER), registers.heading_and_speed(EITHER)
    assert register_of(EITHER, turn.track_deg, turn.ground_speed_kt) == Field.TRACK_AND_TURN
    assert register_of(EITHER, heading.magnetic_heading_deg, 420) == Field.HEADING_AND_SPEED
    assert register_of(EITHER, 320, 350, doubt=300) == NOTHING


def test_noise_is_seldom_taken_for_a_register():
    noise = np.random.default_rng(0).integers(0, 1 << 56, 5000)
    motion = Motion(np.tile([150.0, 150.0, 0.0], (5000, 1)), np.full(5000, 10.0), np.full(5000, 9000.0))
    assert np.count_nonzero(identify(Readings.of(noise), motion) != NOTHING) <= 2


@pytest.mark.parametrize(("first_byte", "number"), [(16 << 3, 0x30), (20 << 3, 0x30), (21 << 3, 0x30), (0x8D, 0xE2)])
def test_an_advisory_is_the_same_from_each_kind_of_frame_and_none_is_read_from_an_idle_one(first_byte, number):
    messages = np.array([0xE20005328488, 0]) | number << 48
    frames = encoding.assemble(np.full(2, first_byte << 24 | 0x1234), messages, np.zeros(2, np.int64))
    head, tail = (np.array([int.from_bytes(half) for half in part]) for part in (frames[:, :7], frames[:, 7:]))
    said, idle = reported_fields(read_fields(head, tail))[:, Field.ADVISORY].tolist()
    advisory = registers.advisory(said)
    assert (advisory.action, advisory.threat_icao, idle) == ("descend", "4ca122", NOTHING)
    assert registers.advisory(said | 1 << 29).action == "clear_of_conflict"


@pytest.mark.slow
def test_real_readings_of_register_5_0_are_accepted_and_right(shared):
    readings, accepted, right = held_against_adsb(shared / "data" / "captures" / "helsinki.beast")
    assert readings > 200 and accepted >= 0.8 * readings and right >= 0.99 * accepted
