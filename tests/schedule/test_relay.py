"""One track for each aircraft, whichever lane locates it."""

import pytest
from wamstation.messages import Update
from wamstation.schedule.late.relay import FIRST_LATE_ID, Relay

from tests.support.outputs import track

TWIN = {"duplicate_address": True}


def relayed(seconds, prompt, late):
    """The id and status of each report that is published. Each lane gives the changes to its reports at a time."""
    relay, published = Relay(), []
    for now_s in range(10, 10 + seconds):
        update = Update(tracks=[track(time=now_s, **each) for each in prompt(now_s)])
        relay.merge(update, [track(time=now_s - 3, r95_m=50, **each) for each in late(now_s)], now_s)
        published += [(report.track_id, report.status) for report in update.tracks]
    return published


@pytest.mark.parametrize(("found_s", "published_id"), [(10, 1), (15, FIRST_LATE_ID + 7)])
def test_a_track_goes_on_under_its_id_when_a_second_aircraft_takes_its_address(found_s, published_id):
    def prompt(now_s):
        if now_s >= 20:
            return [{"track_id": 1, "r95_m": 2000, **TWIN}, {"track_id": 2, **TWIN}]
        return [{"track_id": 1, "r95_m": 2000}] * (now_s >= found_s)

    published = relayed(40, prompt, lambda now_s: [{"track_id": 7}] * (now_s > 10))
    assert set(published) == {(published_id, "tracking"), (2, "tracking")}
    assert published.count((published_id, "tracking")) >= 35


def test_so_does_one_that_only_the_late_lane_locates():
    def late(now_s):
        return [{"track_id": 7}] if now_s < 20 else [{"track_id": 7, **TWIN}, {"track_id": 8, **TWIN}]

    assert relayed(40, lambda _: [], late) == [(FIRST_LATE_ID + 7, "tracking")] * 40


def test_the_second_aircraft_keeps_its_own_id_once_the_first_has_ended():
    def prompt(now_s):
        if now_s < 20:
            return [{"track_id": 1, "r95_m": 2000}]
        if now_s < 25:
            return [{"track_id": 1, **TWIN}, {"track_id": 2, **TWIN}]
        return [{"track_id": 1, "status": "ended", **TWIN}] * (now_s == 25) + [{"track_id": 2}]

    published = relayed(40, prompt, lambda now_s: [{"track_id": 7}] * (now_s < 20))
    assert [status for each, status in published if each == 1][-2:] == ["tracking", "ended"]
    assert [status for each, status in published if each == 2] == ["tracking"] * 30
