import numpy as np
import pytest
from wamstation.base.roster import ROWS_AT_A_TIME, Count
from wamstation.base.timebase import Timebase
from wamstation.ingest.receptions import Receptions
from wamstation.schedule.scheduler import Scheduler
from wamstation.schedule.shedding import ESSENTIAL_RECEIVERS, thin
from wamstation.settings import Tracking

from tests.support.sets import make_sets, roster_of


def ns(*times_s):
    return np.resize(np.rint(np.array(times_s) * 1e9).astype(np.int64), ROWS_AT_A_TIME)


def receptions(*times_s):
    zeros = np.zeros(len(times_s), np.int64)
    return Receptions(zeros, ns(*times_s)[: len(times_s)], zeros, zeros)


@pytest.fixture
def roster():
    return roster_of((0, 0), (50, 0))


def scheduler_with(roster, delay_s, *times_s):
    scheduler = Scheduler(roster, Timebase(roster), Tracking())
    scheduler.add(receptions(*times_s), np.full(ROWS_AT_A_TIME, delay_s), 100.1)
    return scheduler


def test_a_bin_closes_as_soon_as_every_feed_has_passed_it(roster):
    scheduler = scheduler_with(roster, 0.2, 100.2, 100.7, 100.4)
    assert not scheduler.is_ready(ns(100.7, 100.4), 100.7)
    assert scheduler.due_s > 100.7
    assert scheduler.is_ready(ns(100.7, 100.6), 100.7)
    assert scheduler.close()[1].tolist() == ns(100.2, 100.4)[:2].tolist()
    assert scheduler.close()[1].tolist() == [ns(100.7)[0]]


def test_a_slow_feed_is_waited_for_only_until_the_deadline(roster):
    scheduler = scheduler_with(roster, 0.85, 100.2)
    assert not scheduler.is_ready(ns(101, 100.4), 101.39)
    assert scheduler.due_s == pytest.approx(101.4)
    assert scheduler.is_ready(ns(101, 100.4), scheduler.due_s)


def test_late_data_is_counted(roster):
    scheduler = scheduler_with(roster, 0.1, 100.2)
    scheduler.close()
    scheduler.add(receptions(100.3, 100.6), np.zeros(ROWS_AT_A_TIME), 101.0)
    assert len(scheduler.close()[1]) == 1
    assert roster.counts[0, Count.LATE] == 1


def test_a_long_backlog_is_skipped(roster):
    scheduler = scheduler_with(roster, 0.1, 100.2)
    scheduler.add(receptions(3700.0), np.zeros(ROWS_AT_A_TIME), 3700.1)
    assert (scheduler.end_s, scheduler.span_s) == (3699, 2)  # the newest that is past its deadline
    assert (roster.counts[0, Count.SHED], len(scheduler)) == (1, 1)


@pytest.mark.parametrize(
    ("budget", "sizes"), [(30, [1] * 6 + [3, 9, 12]), (23, [1] * 4 + [3, 8, 8]), (16, [1] * 3 + [3, 5, 5])]
)
def test_the_most_redundant_receptions_are_shed_first(budget, sizes):
    sets = make_sets([dict.fromkeys(range(size), 7 + size) for size in [1] * 9 + [3, 9, 12]])
    kept, shed = thin(sets, budget)
    assert kept.sent.count.tolist() == sizes
    assert len(shed) == len(sets.heard) - sum(sizes)


def test_past_that_whole_sets_are_shed():
    kept, _ = thin(make_sets([dict.fromkeys(range(8), time_ns) for time_ns in range(10)]), 22)
    assert kept.sent.count.tolist() == [ESSENTIAL_RECEIVERS] * 4
