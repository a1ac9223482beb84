from wamstation.feeders.mlat.traffic import MAX_HEARD, Selection, Wishes
from wamstation.settings import Site

EVERYONE = {"a", "near", "far"}


def network():
    selection = Selection()
    for name, lat in ("a", 50), ("near", 51), ("far", 20):
        selection.join(Site(name, lat, 8, 0))
    return selection


def test_neighbours_are_asked_in_advance_until_nobody_hears_the_aircraft():
    selection = network()
    selection.hears("a", {1})
    assert selection.wishes(EVERYONE) == {"a": Wishes({1}, set()), "near": Wishes({1}, set())}
    selection.hears("a", set())
    selection.hears("near", {1})
    assert selection.wishes(EVERYONE) == {}
    selection.leave("near")
    assert selection.wishes(EVERYONE) == {"a": Wishes(set(), {1})}


def test_invented_addresses_neither_pile_up_nor_crowd_out_what_a_client_hears():
    selection, asked = network(), set()
    for turn in range(10):
        selection.join(Site(f"liar{turn}", 50, 8, 0))
        selection.hears(f"liar{turn}", set(range(turn * MAX_HEARD, (turn + 1) * MAX_HEARD)))
        selection.hears("a", {1 << 23 | turn})
        wishes = selection.wishes(EVERYONE)["a"]
        asked = (asked | wishes.start) - wishes.stop
        assert 1 << 23 | turn in asked and len(asked) <= 3 * MAX_HEARD
