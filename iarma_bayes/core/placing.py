"""Draws from a density that is known on a grid. `grids` has the notation."""

import numpy as np
from numba import types

from .grids import CENTRE, WIDTH, spacing
from .kernel import INDEX, MATRIX, REAL, VECTOR, decay, kernel, logarithm, widest_vectors


@kernel(VECTOR, types.intp, reorder=True)
def _summed(mass: np.ndarray, stride: int) -> np.ndarray:
    if stride == 1:
        return mass.copy()
    sums = np.empty(mass.size // stride)
    for i in range(sums.size):
        total = 0.0
        for j in range(stride):
            total += mass[np.uint64(i * stride + j)]
        sums[i] = total
    return sums


@kernel(VECTOR, types.intp)
def _cells(own: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For lines of ``count`` nodes: the running mass of their cells from 0, and each one's slope."""
    widest_vectors()
    logs, slopes, mass = np.zeros(own.size + 2), np.empty(own.size), np.empty(own.size)
    for i in range(own.size):
        logs[i + 1] = logarithm(own[i] + 1e-290)
    for i in range(own.size):
        slopes[i], mass[i] = (
            0.5 * (logs[i + 2] - logs[i]),
            logs[i + 2] - 2.0 * logs[i + 1] + logs[i],
        )
    for first in range(0, own.size, count):
        last = first + count - 1
        slopes[first], slopes[last] = logs[first + 2] - logs[first + 1], logs[last + 1] - logs[last]
        mass[first] = mass[last] = 0.0
    for i in range(own.size):
        slopes[i] = g = min(max(slopes[i], -6.0), 6.0) + 1e-6
        bend = 1.0 + min(max(mass[i], -6.0), 2.0) * (1 / 24)
        mass[i] = own[i] * (1.0 + g * g * (1 / 24) * (1.0 + g * g * (1 / 80))) * bend
    running = np.empty((own.size // count, count + 1))
    for line in range(len(running)):
        running[line, 0] = total = 0.0
        for j in range(count):
            total += mass[np.uint64(line * count + j)]
            running[line, j + 1] = total
    return running.reshape(-1), slopes


@kernel(VECTOR, MATRIX, MATRIX, INDEX, MATRIX)
def place(
    mass: np.ndarray, frame: np.ndarray, shear: np.ndarray, shape: np.ndarray, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A point (D, S) for each column of ``uniforms`` (D, S), and how to interpolate there.

    That is by the (D + 1, S) nodes, its own and then its neighbour along each axis, with these
    weights. Each axis is drawn by inverting its distribution given the nodes of the earlier ones.
    Across a cell the density is an exponential, with the slope and the curvature that its
    neighbours show.
    """
    widest_vectors()
    axes, size = shape.size, uniforms.shape[1]
    points, weights = np.zeros((axes, size)), np.ones((axes + 1, size))
    nodes, stride = np.zeros((axes + 1, size), np.int64), mass.size
    found, t, slope = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for k in range(axes):
        count, stride = shape[k], stride // shape[k]
        running, slopes = _cells(_summed(mass, stride), count)
        # Bisection, for all the draws in step, so that it needs no branch.
        for s in range(size):
            found[s] = nodes[0, s] * (count + 1)
            t[s] = uniforms[k, s] * running[np.uint64(found[s] + count)]
        left = count
        while left > 1:
            half, left = left // 2, left - left // 2
            for s in range(size):
                found[s] += half & -np.int64(running[np.uint64(found[s] + half)] < t[s])
        for s in range(size):
            below, above = running[np.uint64(found[s])], running[np.uint64(found[s] + 1)]
            flat = found[s] - nodes[0, s]
            t[s], slope[s] = (t[s] - below) / (above - below), slopes[np.uint64(flat)]
            found[s], nodes[0, s] = flat - nodes[0, s] * count, flat
        first, step = spacing(frame, k, count)
        centre, width = frame[k, CENTRE], 0.5 * frame[k, WIDTH]
        for s in range(size):
            share = t[s] if t[s] > 0.0 else 0.0
            t[s] = logarithm(1.0 - share * decay(slope[s])[1]) / slope[s] - 0.5
        for s in range(size):
            beside = (t[s] > 0.0) * (found[s] < count - 1) - (t[s] < 0.0) * (found[s] > 0)
            nodes[k + 1, s], weights[k + 1, s] = beside * stride, abs(t[s])
        for s in range(size):
            rise = decay(first + step * (found[s] + t[s]))[0]
            t[s] = centre + width * (rise - 1.0 / rise)
        for i in range(k, axes):
            for s in range(size):
                points[i, s] += shear[i, k] * t[s]
    for k in range(axes):
        for s in range(size):
            nodes[k + 1, s] += nodes[0, s]
    return points, nodes, weights


@kernel(types.Array(REAL, 3, "C", True), types.Array(types.int64, 2, "C", True), MATRIX, MATRIX)
def draw_terms(
    factor: np.ndarray, nodes: np.ndarray, weights: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """(K, S): the terms of the mean, from standard ``normals`` (K, S), at what `place` gave.

    ``factor`` (K + 1, K + 1, G) is the Cholesky factor of their sums at each node, the data last.
    """
    count, size = normals.shape
    own, other, drawn = np.empty((count, size)), np.empty((count, size)), np.empty((count, size))
    for n in range(len(nodes)):
        terms = other if n else own
        for k in range(count - 1, -1, -1):
            for s in range(size):
                terms[k, s] = factor[count, k, np.uint64(nodes[n, s])] + normals[k, s]
            for j in range(k + 1, count):
                for s in range(size):
                    terms[k, s] -= factor[j, k, np.uint64(nodes[n, s])] * terms[j, s]
            for s in range(size):
                terms[k, s] /= factor[k, k, np.uint64(nodes[n, s])]
            for s in range(size):
                step = terms[k, s] - own[k, s]
                step = weights[n, s] * step if abs(step) < np.inf else 0.0
                drawn[k, s] = drawn[k, s] + step if n else own[k, s]
    return drawn
