"""Which clients are asked for an aircraft that the station has located."""

import time
from collections import defaultdict

import numpy as np
import pytest
from wamstation.config.feeders import MlatClients
from wamstation.inputs.mlat import traffic
from wamstation.inputs.mlat.selection import BUSY_LIMIT, CHECKING_LIMIT, LIMIT
from wamstation.inputs.mlat.server import MlatServer
from wamstation.inputs.mlat.traffic import MAX_HEARD, SETTLED_TERM_S, Requests
from wamstation.messages import ReceiverStatus, Update
from wamstation.settings import Site

from tests.support.outputs import track
from tests.support.trials import place

ADDRESS = 0xABC123
HONEST = {f"rx{i}" for i in range(30)}
LONGEST_TERM_S = int(SETTLED_TERM_S) + 3


class Network:
    """Clients around one aircraft. The honest ones that are asked for it help to locate it."""

    def __init__(self):
        self.selection, self.names, self.requests, self.now_s = Requests(), set(), defaultdict(set), 0
        for i in range(len(HONEST)):
            self.join(f"rx{i}", (40 + 4 * i) * np.sin(2.4 * i), (40 + 4 * i) * np.cos(2.4 * i))
        self.run(1, located=False)

    def join(self, name, east_km, north_km, state="synchronised", noise_ns=100):
        self.selection.join(Site(name, *place(east_km, north_km), 100))
        self.names.add(name)
        self.report(name, state, noise_ns)
        self.selection.hears(name, {ADDRESS})

    def report(self, name, state, noise_ns=100):
        self.selection.note_status(ReceiverStatus(name=name, time=0, state=state, noise_ns=noise_ns))

    def leave(self, name):
        self.selection.leave(name)
        self.names.remove(name)
        self.requests.pop(name, None)

    @property
    def asked(self):
        return {name for name, addresses in self.requests.items() if ADDRESS in addresses}

    def run(self, seconds, located=True, **changes):
        for _ in range(seconds):
            if located:
                report = track(icao=f"{ADDRESS:06x}", lat=50, lon=8.5, receivers=sorted(self.asked & HONEST), **changes)
                self.audience = self.selection.note_track(report)
            self.now_s += 1
            for name, wishes in self.selection.wishes(self.names, self.now_s).items():
                assert not wishes.start & self.requests[name] and wishes.stop <= self.requests[name]
                self.requests[name] = (self.requests[name] | wishes.start) - wishes.stop


@pytest.fixture
def settled():
    network = Network()
    assert network.asked == HONEST
    network.run(30)
    assert len(network.asked) == LIMIT
    return network


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({}, LIMIT),
        ({"adsb_check": "agrees"}, CHECKING_LIMIT),
        ({"adsb_check": "unverified", "adsb_unproven": True}, LIMIT),
        ({"adsb_check": "disagrees"}, LIMIT),
        ({"r95_m": 500}, 2 * LIMIT),
    ],
)
def test_a_located_aircraft_is_asked_of_a_few_and_told_to_all_who_hear_it(changes, limit):
    network = Network()
    network.run(30, **changes)
    assert len(network.asked) == limit
    assert set(network.audience) == HONEST


@pytest.mark.parametrize("changes", [{"status": "coasting"}, {"duplicate_address": True}, {"r95_m": 1500}])
def test_an_uncertain_aircraft_is_asked_of_everybody_at_once(settled, changes):
    settled.run(1, **changes)
    assert settled.asked == HONEST


def test_an_aircraft_whose_reports_stop_is_asked_of_everybody_within_seconds(settled):
    settled.run(3, located=False)
    assert settled.asked == HONEST


def test_a_client_that_is_not_synchronised_is_asked_beside_those_that_are_selected(settled):
    chosen, resting = settled.asked, min(HONEST - settled.asked)
    settled.report(resting, "waiting")
    settled.run(1)
    assert settled.asked == chosen | {resting}
    settled.join("new", 10, 10, "waiting")
    for _ in range(60):
        settled.run(1)
        assert settled.asked == chosen | {resting, "new"}


def test_liars_who_list_an_aircraft_do_not_displace_those_who_locate_it(settled):
    chosen = settled.asked
    for i in range(40):
        settled.join(f"liar{i}", 70 * np.sin(i), 70 * np.cos(i), noise_ns=20)
    tried = set()
    for second in range(150):
        settled.run(1)
        assert chosen <= settled.asked
        if second > LONGEST_TERM_S:  # until then they are asked as any newcomer is
            tried |= settled.asked - HONEST
            assert len(settled.asked) <= 2 * LIMIT
    assert len(tried) > LIMIT


def test_a_flood_of_invented_addresses_neither_piles_up_nor_delays_a_located_aircraft(settled):
    settled.join("liar", 0, 0)
    for turn in range(8):
        settled.selection.hears("liar", set(range(turn * MAX_HEARD, (turn + 1) * MAX_HEARD)))
        settled.run(1)
        assert len(settled.selection._aircraft) == MAX_HEARD + 1 >= len(settled.selection._urgent)
    settled.selection.hears("liar", set(range(1 << 20, (1 << 20) + MAX_HEARD)))
    settled.run(1, status="coasting")
    assert settled.asked >= HONEST


def test_send_everything_asks_everybody_again(settled):
    settled.selection.send_everything = True
    settled.run(LONGEST_TERM_S)
    assert settled.asked == HONEST


def test_clients_that_leave_are_replaced(settled):
    for name in sorted(settled.asked)[:4]:
        settled.leave(name)
    settled.run(2 * LONGEST_TERM_S)
    assert len(settled.asked) == LIMIT


@pytest.mark.parametrize("seed", range(3))
def test_the_load_is_counted_rightly_whoever_comes_and_goes_and_nothing_is_left_behind(seed, monkeypatch):
    monkeypatch.setattr(traffic, "_MAX_ASKED", 2)
    network, rng = Network(), np.random.default_rng(seed)
    selection = network.selection
    for _ in range(150):
        for name in rng.choice(sorted(HONEST), 3).tolist():
            if name not in network.names:
                network.join(name, *rng.uniform(-150, 150, 2))
            elif rng.random() < 0.2:
                network.leave(name)
            else:
                selection.hears(name, {*rng.integers(0, 9, 4).tolist(), *[ADDRESS][: rng.integers(2)]})
                if rng.random() < 0.3:
                    network.leave(name)
        network.run(1)
        selected = [number for aircraft in selection._aircraft.values() for number in aircraft.selected]
        assert set(selected) <= set(selection._names)
        assert selection._load.tolist() == np.bincount(selected, minlength=selection.rows).tolist()
    for name in sorted(network.names):
        network.leave(name)
    network.run(1, located=False)
    assert not (selection._aircraft or selection._urgent or selection._wishes or selection._load.any())


@pytest.mark.parametrize("trouble", [{"status": "coasting"}, {"r95_m": 500}, {"r95_m": 1500}, {"located": False}])
def test_a_busy_station_asks_for_no_more_when_it_loses_a_track(settled, trouble):
    before, settled.selection.busy = settled.asked, True
    for _ in range(LONGEST_TERM_S):
        settled.run(1, **trouble)
        assert BUSY_LIMIT <= len(settled.asked) <= len(before)


def test_a_busy_station_asks_for_less_and_later_for_as_much_again(settled):
    settled.selection.busy = True
    settled.run(2 * LONGEST_TERM_S)
    assert len(settled.asked) == BUSY_LIMIT
    settled.selection.busy = False
    settled.run(3 * LONGEST_TERM_S)
    assert len(settled.asked) == LIMIT


def test_a_pipeline_that_is_held_up_counts_as_busy_before_health_can_say_so():
    server = MlatServer(MlatClients(listen="127.0.0.1:1", allow_anyone=True), None)
    server.offer(Update())
    now_s, busy = time.monotonic(), []
    for later_s in 1, 3:
        server.tick(now_s + later_s)
        busy.append(server._requests.busy)
    assert busy == [False, True]
