"""Message sets and rosters made by hand."""

import numpy as np
from wamstation.base.roster import Roster
from wamstation.correlate.sets import Heard, MessageSets, Sent
from wamstation.settings import Site

from tests.support.trials import place


def roster_of(*places_km):
    roster = Roster()
    for number, km in enumerate(places_km):
        roster.add(Site(f"rx{number}", *place(*km), 100.0))
    return roster


def make_sets(arrivals, key=None, address=None):
    """`arrivals` has, for each set, a dict from receiver to time in nanoseconds."""
    rows = len(arrivals)
    time_ns = np.array([time for each in arrivals for time in each.values()], np.int64)
    receiver = np.array([number for each in arrivals for number in each], np.int64)
    sent = Sent(
        count=np.array([len(each) for each in arrivals]),
        network=np.ones(rows, np.int64),
        time_ns=np.array([min(each.values()) for each in arrivals], np.int64),
        key=np.arange(rows) if key is None else np.array(key),
        frame=np.arange(rows),
        is_long=np.zeros(rows, bool),
        address=np.arange(rows) if address is None else np.array(address),
        altitude_m=np.full(rows, np.nan),
        position=np.full((rows, 3), np.nan),
        sigma_m=np.full(rows, np.inf),
    )
    return MessageSets(sent, Heard(receiver, time_ns, time_ns.copy(), np.zeros(len(receiver), bool)))
