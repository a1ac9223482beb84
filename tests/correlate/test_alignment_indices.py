import numpy as np
from scipy.sparse import csgraph
from wamstation.correlate.alignment import align

from tests.support.sets import make_sets


def test_the_tree_of_feeds_is_asked_for_with_indices_that_every_allowed_scipy_takes(monkeypatch):
    asked, find_tree = [], csgraph.minimum_spanning_tree
    monkeypatch.setattr(csgraph, "minimum_spanning_tree", lambda graph: asked.append(graph) or find_tree(graph))
    align(make_sets([{0: 0, 1: 1000}, {1: 5000, 2: 6000}]), 0, 3)
    assert [(graph.indices.dtype, graph.indptr.dtype) for graph in asked] == [(np.int32, np.int32)]
