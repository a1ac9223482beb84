"""Finds the parts of a large network that no aircraft ties to the rest any more.

The covariance shows two parts drifting apart only if no region has members of both, or one region has all of a part.
Otherwise its regions lean on each other, and it would later meet the rest with a confidence that it has not earned.
"""

import numpy as np
from scipy.sparse import coo_array, csgraph

from wamstation.base.arrays import Bools, Ints
from wamstation.estimate.filter import JointFilter


def partitions(joint: JointFilter, settled: Bools) -> list[Ints]:
    """Each is to be a network of its own. Only a part whose members have `settled` has had time to be tied."""
    clocks = joint.clocks
    spread = [members for members in clocks.members.values() if np.ptp(clocks.regions(members))]
    if not spread:
        return []
    first, other = np.hstack([_pairs(rows.joint.links.receiver) for rows in (joint.tracks, joint.references)]).astype(
        np.int32
    )
    by_gps = np.flatnonzero(clocks.disciplined).astype(np.int32)  # GPS ties them wherever they are
    first, other = np.append(first, by_gps[:-1]), np.append(other, by_gps[1:])
    graph = coo_array((np.ones(len(first)), (first, other)), shape=(joint.rows, joint.rows))
    label, parts = csgraph.connected_components(graph, directed=False)[1], []
    for members in spread:
        sizes = np.bincount(label[members])
        for part in np.argsort(-sizes, kind="stable")[1 : np.count_nonzero(sizes > 1)].tolist():
            receivers = members[label[members] == part]
            if np.ptp(clocks.regions(receivers)) and settled[receivers].all():
                parts.append(receivers)
    return parts


def _pairs(receiver: Ints) -> Ints:
    """Each row's first receiver with each of its own."""
    row, link = np.nonzero(receiver >= 0)
    return np.array([receiver[row, np.zeros_like(link)], receiver[row, link]])
