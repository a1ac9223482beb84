from wamstation.messages import Update
from wamstation.outputs.picture import FORGET_AFTER_HEALTHS, Picture

from tests.support.outputs import health, receiver, track


def test_ended_tracks_and_removed_receivers_leave():
    picture = Picture()
    picture.offer(Update(tracks=[track(), track(track_id=2)], receivers=[receiver("a"), receiver("b")]))
    picture.offer(Update(tracks=[track(status="ended")], removed_receivers=["a"]))
    assert (list(picture.tracks), list(picture.receivers)) == ([("3c6444", 2)], ["b"])


def test_a_track_whose_end_was_lost_is_forgotten():
    picture = Picture()
    picture.offer(Update(tracks=[track(icao="105700")]))
    for _ in range(2 * FORGET_AFTER_HEALTHS):
        picture.offer(Update(tracks=[track()], health=health()))
    assert list(picture.tracks) == [("3c6444", 1)]
