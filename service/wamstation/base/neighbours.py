"""Divides places into groups of neighbours."""

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from wamstation.base.arrays import Floats, Ints


def groups(places: Floats, most: int) -> list[Ints]:
    """Cut across the longest axis, at the widest gap near the middle, until no part has more than `most`."""
    parts, done = [np.arange(len(places))], []
    while parts:
        if len(index := parts.pop()) <= most:
            done.append(np.sort(index))
            continue
        spread = places[index] - places[index].mean(axis=0)
        along = spread @ np.linalg.eigh(spread.T @ spread)[1][:, -1]
        order = np.argsort(along, kind="stable")
        # Each side is left enough to fill its share of the fewest groups that will do.
        fewest = -(-len(index) // most)
        first, last = len(index) - (fewest - fewest // 2) * most, fewest // 2 * most
        first, last = max(first, len(index) // 3), min(last, len(index) * 2 // 3)
        cut = first + int(np.diff(along[order])[first - 1 : max(last, first)].argmax())
        parts += [index[order[cut:]], index[order[:cut]]]
    return done


def clusters(places: Floats, gap_m: float) -> Ints:
    """A label for each place. Those that steps of up to `gap_m` join have the same."""
    tree = KDTree(places)
    near = tree.sparse_distance_matrix(tree, gap_m, output_type="ndarray")
    graph = coo_array((np.ones(len(near), bool), (near["i"], near["j"])), shape=(len(places), len(places)))
    label: Ints = csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
    return label


def whole_clusters(places: Floats, most: int, gap_m: float) -> list[Ints]:
    """As `groups`, but a cluster that is this far from all others is cut only if it is too large by itself."""
    if len(places) <= most:
        return [np.arange(len(places))]
    label, done, packed = clusters(places, gap_m), [], list[Ints]()
    for cluster in sorted((np.flatnonzero(label == each) for each in range(label.max() + 1)), key=len, reverse=True):
        if len(cluster) > most:
            done += [cluster[part] for part in groups(places[cluster], most)]
        elif room := [i for i, each in enumerate(packed) if len(each) + len(cluster) <= most]:
            packed[room[0]] = np.union1d(packed[room[0]], cluster)
        else:
            packed.append(cluster)
    return done + packed
