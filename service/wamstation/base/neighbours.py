"""Divides places into groups of neighbours."""

import numpy as np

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
