"""Products between a row's few linked columns and the whole shared state. Their cost is linear in the rows."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, kernel

MOST_STATES = 7  # of a row


@kernel
def used(links: Ints) -> int:
    """How many of a row's links are in use. They come first."""
    width = len(links)
    while width and links[width - 1] < 0:
        width -= 1
    return width


@kernel
def add_products(total: Floats, a: Floats, b: Floats, c: Floats, d: Floats, links: Ints, wanted: Bools) -> None:
    """Add `a.T @ b + c.T @ d` to each wanted row's matrix. At this size a loop of fixed length is faster than BLAS."""
    left, right = np.zeros((2 * MOST_STATES, total.shape[1])), np.zeros((2 * MOST_STATES, total.shape[1]))
    for r in range(len(total)):
        width = 2 * used(links[r]) * wanted[r]
        for state in range(a.shape[1]):
            for i in range(width):
                left[state, i], left[MOST_STATES + state, i] = a[r, state, i], c[r, state, i]
                right[state, i], right[MOST_STATES + state, i] = b[r, state, i], d[r, state, i]
        for i in range(width):
            for j in range(width):
                product = 0.0
                for state in range(2 * MOST_STATES):
                    product += left[state, i] * right[state, j]
                total[r, i, j] += product


@kernel
def link_receivers(
    count: Ints, row: Ints, node: Ints, most: Ints, links: Ints, linked_s: Floats, heard: Floats, now_s: float
) -> bool:
    """Link each node to its row, or refresh the link; node 0 is skipped. Returns whether the table is wide enough."""
    start, room = 0, True
    for s in range(len(count)):
        r = row[s]
        for i in range(start, start + count[s]):
            k = 1
            while k < links.shape[1] and links[r, k] >= 0 and links[r, k] != node[i]:
                k += 1
            if node[i] == 0 or k > most[r]:
                continue
            if k == links.shape[1]:
                room = False
            else:
                links[r, k], linked_s[r, k] = node[i], now_s
                heard[r, k] += 1
        start += count[s]
    return room


@kernel
def drop_links(unwanted: Bools, links: Ints, linked_s: Floats, heard: Floats, gain: Floats) -> None:
    """A row's last link takes the place of each that goes, so that those in use come first and cost no more."""
    for r in range(len(links)):
        last = used(links[r]) - 1
        for k in range(last, 0, -1):
            if unwanted[r, k]:
                links[r, k], linked_s[r, k], heard[r, k] = links[r, last], linked_s[r, last], heard[r, last]
                links[r, last], linked_s[r, last], heard[r, last] = -1, -np.inf, 0.0
                for state in range(gain.shape[1]):
                    for part in range(2):
                        gain[r, state, 2 * k + part] = gain[r, state, 2 * last + part]
                        gain[r, state, 2 * last + part] = 0.0
                last -= 1


@kernel
def ignore_common_mode(gain: Floats, links: Ints) -> None:
    """Make each row's gains on clocks sum to zero: a shift of all its clocks together moves no aircraft."""
    for r in range(len(gain)):
        width = used(links[r])
        for state in range(gain.shape[1] if width > 1 else 0):
            offset = drift = 0.0
            for k in range(1, width):
                offset, drift = offset + gain[r, state, 2 * k], drift + gain[r, state, 2 * k + 1]
            offset, drift = offset / (width - 1), drift / (width - 1)
            for k in range(1, width):
                gain[r, state, 2 * k] -= offset
                gain[r, state, 2 * k + 1] -= drift


@kernel
def response(gain: Floats, links: Ints, shared_step: Floats) -> Floats:
    """How each row moves when the shared state does."""
    out, step = np.zeros(gain.shape[:2]), np.empty(gain.shape[2])
    for r in range(len(gain)):
        width = 2 * used(links[r])
        for a in range(width):
            step[a] = shared_step[2 * links[r, a >> 1] + (a & 1)]
        for state in range(gain.shape[1]):
            total = 0.0
            for a in range(width):
                total += gain[r, state, a] * step[a]
            out[r, state] = total
    return out


@kernel
def carry_forward(
    gain: Floats, disturbed: Floats, links: Ints, transition: Floats, noise: Floats, step_s: float
) -> None:
    """Make `gain` that of the row's next state on the clocks' next, were there no noise in the latter.

    `disturbed` is left that times their `noise`, which is a 2 by 2 block for each node.
    """
    before = np.empty(gain.shape[1:])
    for r in range(len(gain)):
        width = used(links[r])
        for state in range(gain.shape[1]):
            for a in range(2 * width):
                before[state, a], gain[r, state, a] = gain[r, state, a], 0.0
        for state in range(gain.shape[1]):
            for source in range(gain.shape[1]):
                share = transition[r, state, source]
                for a in range(2 * width if share else 0):
                    gain[r, state, a] += share * before[source, a]
            for k in range(width):
                node, offset = links[r, k], gain[r, state, 2 * k]
                drift = gain[r, state, 2 * k + 1] = gain[r, state, 2 * k + 1] - step_s * offset * (k > 0)
                disturbed[r, state, 2 * k] = offset * noise[node, 0, 0] + drift * noise[node, 1, 0]
                disturbed[r, state, 2 * k + 1] = offset * noise[node, 0, 1] + drift * noise[node, 1, 1]
