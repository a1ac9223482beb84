import numpy as np
import pytest
from wamstation.base.geodesy import length, to_ecef
from wamstation.base.grid import cell_centre
from wamstation.inputs.mlat.traffic import MAX_HEARD, SAMPLE, Requests, Wishes
from wamstation.messages import ReceiverStatus
from wamstation.settings import Site

EVERYONE = {"a", "near", "far"}


def network():
    selection = Requests()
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


def test_requests_tell_nothing_of_where_in_its_cell_a_private_site_is():
    def asked(lat):
        """Which of a row of clients, 500 m apart across the edge of its neighbourhood, are asked for what it hears."""
        selection, row = Requests(), [Site(str(i), 54.3 + 0.0045 * i, 8, 0) for i in range(100)]
        for site in Site("private", lat, 8, 0, private=True), *row:
            selection.join(site)
        selection.hears("private", {1})
        return set(selection.wishes({site.name for site in row}))

    assert asked(50.001) == asked(50.099) != asked(50.101)


@pytest.mark.parametrize("lat", [0.01, 50.01, 78.21, -89.51])
def test_cells_are_kilometres_wide_at_every_latitude(lat):
    centres = np.array(sorted({cell_centre(lat, lon) for lon in np.linspace(-180, 180, 20_001)}))
    apart_m = length(np.diff(to_ecef(centres[:, 0], centres[:, 1], 0.0), axis=0))
    assert apart_m.min() > 10_000 and apart_m.max() < 12_000


def test_clients_that_are_not_synchronised_send_one_sample_and_the_rest_once_they_are():
    selection, heard = network(), set(np.random.default_rng(0).integers(0, 1 << 24, 300).tolist())
    selection.hears("a", heard)
    wishes = selection.wishes(EVERYONE)
    assert wishes["a"] == wishes["near"] and SAMPLE / 2 < len(sample := wishes["a"].start) < 2 * SAMPLE
    selection.join(Site("new", 50.5, 8, 0))
    assert selection.take_wishes("new").start == sample
    selection.note_status(ReceiverStatus(name="a", time=0, state="synchronised"))
    assert selection.wishes(EVERYONE)["a"].start == heard - sample
