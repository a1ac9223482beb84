import numpy as np
import pytest
from wamstation.schedule.late.demand import LEAST_FRAMES, MANY_NEEDY, Demand

from tests.support.sets import make_sets, roster_of


@pytest.mark.parametrize(("served", "needy", "waited_for"), [(20, 1, True), (900, 1, False), (900, MANY_NEEDY, True)])
def test_a_busy_station_waits_for_a_late_feed_only_when_several_aircraft_need_it(served, needy, waited_for):
    demand = Demand(roster_of((0, 0), (50, 0), (0, 50)))
    late, address = np.arange(demand.rows) == 2, np.repeat(np.arange(needy), LEAST_FRAMES)
    for now_s in range(0, 30, 5):
        demand.note(make_sets([{0: 0, 1: 0, 2: 0}] * len(address), address=address), 1000 + np.arange(served))
        wanted = demand.review(late, ~late, set(), now_s)
    assert wanted.tolist() == (late & waited_for).tolist()
