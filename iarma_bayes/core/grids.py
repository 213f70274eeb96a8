"""What a density on a grid shows of itself, and draws from it.

A grid has the ``shape`` (D,), and its nodes are flattened in C order. ``mass`` (G,) is the density
at each node, in coordinates in which the nodes are one unit apart.
"""

import math

import numpy as np

from .kernel import INDEX, MATRIX, VECTOR, kernel, logarithm


@kernel(VECTOR, INDEX, reorder=True)
def assess(mass: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """For a ``mass`` that sums to 1: how coarse each axis is, its ends' mass (D, 2), and an error.

    Coarseness is the step over the conditional standard deviation, by the Hellinger distance of
    neighbours; it saturates near 2.8. The error is the most by which any grid of every other node,
    as on a chessboard, changes the sum.
    """
    coarse, ends = np.zeros(shape.size), np.zeros((shape.size, 2))
    root, signed, stride = np.sqrt(mass), mass.copy(), mass.size
    for k, count in enumerate(shape):
        stride //= count
        size, steps = count * stride, 0.0
        for start in range(0, mass.size, size):
            this, following = (
                root[start : start + size - stride],
                root[start + stride : start + size],
            )
            for i in range(this.size):
                steps += (this[i] - following[i]) ** 2
            for i in range(stride):
                ends[k, 0] += mass[start + i]
                ends[k, 1] += mass[start + size - stride + i]
        coarse[k] = 2.0 * math.sqrt(steps)
    # Fold each axis onto its even and odd nodes, as their sum and their difference.
    done = 1
    for count in shape:
        stride = signed.size // (done * count)
        folded = np.zeros(2 * done * stride)
        for outer in range(done):
            total = folded[2 * outer * stride : (2 * outer + 1) * stride]
            difference = folded[(2 * outer + 1) * stride : (2 * outer + 2) * stride]
            for j in range(count):
                part, sign = signed[(outer * count + j) * stride :], 1.0 - 2.0 * (j % 2)
                for i in range(stride):
                    total[i] += part[i]
                    difference[i] += sign * part[i]
        signed, done = folded, 2 * done
    error = 0.0
    for value in signed[1:]:
        error = max(error, abs(value))
    return coarse, ends, error


@kernel(VECTOR, INDEX, MATRIX)
def place(
    mass: np.ndarray, shape: np.ndarray, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each column of ``uniforms`` (D, S): a node (D, S), and an offset from it within ±½.

    Each axis is drawn by inverting its distribution given the nodes of the earlier ones. Across a
    cell the density is an exponential, with the slope and the curvature that its neighbours show.
    """
    nodes, offsets = np.empty(uniforms.shape, np.int64), np.empty(uniforms.shape)
    rows, stride = np.zeros(uniforms.shape[1], np.int64), mass.size
    for k in range(shape.size):
        count, stride = shape[k], stride // shape[k]
        own, running = np.zeros(mass.size // stride), np.empty(mass.size // stride)
        for i in range(own.size):  # over the later axes
            for j in range(i * stride, (i + 1) * stride):
                own[i] += mass[np.uint64(j)]
        logs, slopes = np.log(own + 1e-300), np.empty(own.size)
        for start in range(0, own.size, count):
            total = 0.0
            for i in range(start, start + count):
                left, right = max(i - 1, start), min(i + 1, start + count - 1)
                g = min(max((logs[right] - logs[left]) / (right - left), -6.0), 6.0) + 1e-6
                bend = (logs[right] - 2.0 * logs[i] + logs[left]) * (right - left == 2)
                own[i] *= (1.0 + g * g / 24 * (1.0 + g * g / 80)) * (
                    1.0 + min(max(bend, -6.0), 2.0) / 24
                )
                total += own[i]
                running[i], slopes[i] = total, g
        rises = np.expm1(slopes)
        for s in range(rows.size):
            start = at = rows[s] * count
            wanted, left = uniforms[k, s] * running[start + count - 1], count
            while left > 1:
                half = left // 2
                at, left = at + half * (running[np.uint64(at + half - 1)] < wanted), left - half
            t = min(max(1.0 - (running[at] - wanted) / own[at], 0.0), 1.0)
            t = logarithm(1.0 + t * rises[at]) / slopes[at]
            nodes[k, s], offsets[k, s], rows[s] = at - start, t - 0.5, at
    return nodes, offsets
