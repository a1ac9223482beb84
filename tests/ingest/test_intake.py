import numpy as np
import pytest
from wamstation.base.roster import Count
from wamstation.base.timebase import Timebase
from wamstation.ingest import ticks
from wamstation.ingest.beast import encode
from wamstation.ingest.intake import MAX_QUEUED_BYTES, Intake

from tests.support.sets import roster_of

TIME_S = np.arange(0, 2, 0.02)
ARRIVAL_S = 1.7e9 + TIME_S + np.random.default_rng(1).exponential(0.01, len(TIME_S)).cumsum() % 0.015
STAMPS = {
    "12mhz": (TIME_S * 12e6).astype(np.int64) + 10**11,
    "20mhz": (TIME_S * 20e6).astype(np.int64) + 10**11,
    "gps": (86_399 + TIME_S.astype(np.int64)) % 86_400 << 30 | (TIME_S % 1 * 1e9).astype(np.int64),
}


@pytest.mark.parametrize("name", ticks.FORMATS)
def test_the_format_is_detected_and_a_wrong_setting_is_not_believed(name):
    assert ticks.FORMATS[ticks.detect(STAMPS[name], ARRIVAL_S)[0]] == name
    assert ticks.detect(STAMPS[name], ARRIVAL_S, only="gps" if name != "gps" else "12mhz") is None


def test_a_counter_of_another_rate_is_no_format():
    assert ticks.detect((TIME_S * 6e6).astype(np.int64), ARRIVAL_S) is None


def test_gps_stamps_of_long_frames_are_moved_to_where_short_ones_are_stamped():
    assert np.diff(ticks.to_local_ns(ticks.GPS, np.array([5 << 30] * 2), np.array([False, True]), 0)) == -56_000


def test_what_is_no_measurement_is_dropped_and_counted():
    roster = roster_of((0, 0))
    intake = Intake(roster, Timebase(roster), 0.9)
    special = [0, 0xFFFFFFFFFFFF, 0xFF004D4C4154, 0xFF004D4C4155, 0xFF004D4C4160]
    rebroadcast = [encode(5, bytes([0x90 | control]) + bytes(13)) for control in range(2, 8)]
    data = b"".join([*(encode(stamp, bytes(7)) for stamp in special), *rebroadcast])
    intake.push(0, data, [len(data)], [1.7e9])
    assert len(intake.read()[0]) == 0
    assert roster.counts[0, [Count.NO_TIMESTAMP, Count.SYNTHETIC, Count.UAT, Count.REBROADCAST]].tolist() == [
        2,
        2,
        1,
        6,
    ]


def test_a_feeds_queue_is_bounded():
    roster = roster_of((0, 0))
    intake = Intake(roster, Timebase(roster), 0.9)
    for _ in range(5):
        intake.push(0, bytes(MAX_QUEUED_BYTES), [MAX_QUEUED_BYTES], [1.7e9])
    assert roster.counts[0, Count.OVERFLOW_BYTES] == 3 * MAX_QUEUED_BYTES
