import numpy as np
from wamstation.estimate.joint.conditional import Conditional
from wamstation.estimate.joint.links import EMPTY, Links

from tests.support.sets import make_sets


def linked(*heard_by, limit=6):
    """One row for each list of receivers, and the link of each reception."""
    sets = make_sets([dict.fromkeys(each, 0) for each in heard_by])
    rows = Conditional.new(np.zeros((len(sets), 1)), np.ones((len(sets), 1, 1)), Links.new(len(sets), limit=limit))
    return rows, rows.link(sets, np.arange(len(sets)), np.ones(len(sets.heard), bool), 5.0)


def test_the_table_widens_up_to_the_limit_and_counts_each_reception_once():
    rows, link = linked([7, 0], range(10, 18))
    assert link.tolist() == [0, 1, *range(6), EMPTY, EMPTY]
    assert rows.links.count.sum(axis=1).tolist() == [2, 6]
    assert rows.links.receiver[0].tolist() == [7, 0, *[EMPTY] * 4]
    assert rows.gain.shape == (2, 1, 12)


def test_a_link_that_goes_takes_its_gain_with_it_and_the_rest_close_up():
    rows, _ = linked([7, 0, 3])
    rows.gain[0, 0, :6] = np.arange(3, 9)
    rows.unlink(rows.links.receiver == 7)
    assert rows.links.receiver.tolist() == [[0, 3, EMPTY, EMPTY]]
    assert rows.gain[0, 0].tolist() == [5, 6, 7, 8, 0, 0, 0, 0]
    assert rows.links.used_since(4.0).tolist() == [[0, 3, EMPTY, EMPTY]] and (rows.links.used_since(5.0) == EMPTY).all()
