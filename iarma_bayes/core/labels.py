"""Rows that are labelled by their band or instrument, with whole numbers held as floats.

No loop here stores to an address that depends on a label, which some processors do slowly.
"""

import numpy as np
from numba import types

from .kernel import VECTOR, kernel


@kernel(VECTOR, VECTOR)
def spread(vector: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The entry of each row."""
    found = np.empty(labels.size)
    for i in range(labels.size):
        found[i] = vector[np.uint32(labels[i])]
    return found


@kernel(VECTOR, VECTOR, types.intp, reorder=True)
def totals(values: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """(``count``,): the sum over the rows with each label."""
    found = np.empty(count)
    for k in range(count):
        total = 0.0
        for i in range(labels.size):
            total += values[i] if labels[i] == k else 0.0
        found[k] = total
    return found


@kernel(VECTOR, VECTOR, types.intp)
def in_order(times: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """The order that sorts ``times``, which are sorted already within each label."""
    size, one, done = times.size, np.uint64(1), np.uint64(0)
    rows, ends = np.empty((3, size + 1), np.uint64), np.empty(size + 1)
    order, own, spare = rows[0], rows[1], rows[2]
    for row in range(size):
        ends[row] = times[row] if times[row] < np.inf else 1e308
    ends[size] = np.inf  # where a list that is used up points
    for k in range(count):
        added = np.uint64(0)
        for row in range(size):
            own[added] = row
            added += np.uint64(labels[row] == k)
        own[added] = order[done] = size
        i = j = np.uint64(0)
        for n in range(done + added):
            first = np.uint64(ends[order[i]] <= ends[own[j]])
            spare[n] = order[i] if first else own[j]
            i, j = i + first, j + one - first
        order, spare, done = spare, order, done + added
    return order[:size]
