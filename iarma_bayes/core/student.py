"""Student-t noise, as a variance r/w with a weight w ~ Gamma(ν/2, ν/2).

A row that lies d from a process of variance V has the density ∫ Normal(d; 0, V + r/w) p(w) dw.
The trapezoid rule in u = log w converges exponentially, and its nodes also serve to draw w.
"""

import math

import numpy as np

from .elementary import decay
from .epochs import pool, pool_following, updated
from .jit import Index, Matrix, OutMatrix, OutVector, Vector, kernel
from .kalman import backward, filtered, forward, forward_columns
from .smoother import unseen_point
from .transitions import PER_STATE, total_variance

_FOR_DENSITIES, _FOR_DRAWS = 22.0, 10.0  # the accuracy wanted: minus the log of the relative error
_MOST_NODES = 4096


@kernel
def _nodes(nu: float, accuracy: float, d: Vector, r: Vector, margin: float) -> OutMatrix:
    """(2, K): rising 1/w, and the log of each node's probability.

    They reach far enough for ``margin`` times the largest d²/r.
    """
    half, furthest = nu / 2, 0.0
    for i in range(d.size):
        if r[i] > 0.0:
            furthest = max(furthest, margin * d[i] * d[i] / r[i])
    spacing = math.sqrt(19.0 / (accuracy * (half + 4.5)))
    reach = accuracy / half + math.sqrt(2 * accuracy / half)
    top, bottom = math.log(1 + reach), max(-math.log1p(furthest / nu) - reach, -600.0)
    nodes, total = np.empty((2, min(int((top - bottom) / spacing) + 2, _MOST_NODES))), 0.0
    for k in range(nodes.shape[1]):
        u = top - k * spacing
        nodes[0, k], nodes[1, k] = math.exp(-u), half * (u - math.expm1(u))
        total += math.exp(nodes[1, k])
    for k in range(nodes.shape[1]):
        nodes[1, k] -= math.log(total)
    return nodes


@kernel
def _terms(
    nodes: Matrix, accuracy: float, d: float, variance: float, r: float, out: OutMatrix
) -> tuple[int, float, float]:
    """Put each node's term of the density in ``out[0]``. Returns their count, sum and log scale."""
    half_square, count, top, total = 0.5 * d * d, nodes.shape[1], -np.inf, 0.0
    # No w raises the log likelihood by more than d²/2(V + r), so rarer ones cannot matter.
    least = -accuracy - half_square / (variance + r)
    for k in range(nodes.shape[1]):
        if nodes[1, k] < least and nodes[0, k] > 1.0:
            count = k
            break
        out[1, k] = 1.0 / (variance + r * nodes[0, k])
        out[0, k] = nodes[1, k] - half_square * out[1, k]
        top = max(top, out[0, k])
    for k in range(count):
        out[0, k] = decay(out[0, k] - top)[0] * math.sqrt(out[1, k])
        total += out[0, k]
    return count, total, top


@kernel
def log_probability(d: Matrix, variances: Matrix, r: Matrix, nu: Vector, below: bool) -> OutMatrix:
    """(S, M): the log density at d, or with ``below`` the log of the probability below it."""
    out, terms = np.empty(d.shape), np.empty((2, _MOST_NODES))
    for s in range(len(d)):
        nodes = _nodes(nu[s], _FOR_DENSITIES, d[s], r[s], 1.0)
        for i in range(d.shape[1]):
            count, total, top = _terms(
                nodes, _FOR_DENSITIES, d[s, i], variances[s, i], r[s, i], terms
            )
            out[s, i] = top + math.log(total / math.sqrt(2 * math.pi))
            if below:
                total = 1e-300
                for k in range(count):
                    width = math.sqrt(2 * (variances[s, i] + r[s, i] * nodes[0, k]))
                    total += 0.5 * math.exp(nodes[1, k]) * math.erfc(-d[s, i] / width)
                out[s, i] = math.log(total)
    return out


@kernel
def _sweep(
    blocks: Matrix,
    n_second_order: int,
    steps: Matrix,
    x: Vector,
    r: Vector,
    mask: Vector,
    ends: Index,
    nodes: Matrix,
    uniforms: Vector,
    inverse: OutVector,
) -> None:
    """Draw each row's 1/w in turn, given all the others and with the process integrated out."""
    rank, k0, noise = len(steps) // PER_STATE, total_variance(blocks), np.empty(x.size)
    for i in range(x.size):
        noise[i] = r[i] * inverse[i] + mask[i]
    means, variances, _ = pool(x, noise, ends)
    table = filtered(blocks, n_second_order, steps, means, variances)
    back, work = backward(n_second_order, steps, table, False)[0], np.empty((rank + 1, rank + 1))
    terms, following = np.empty(nodes.shape), np.empty((2, x.size))
    rows, start = np.zeros((2, forward_columns(rank)[4])), 0
    for n in range(ends.size):
        centre, spread = unseen_point(
            n_second_order, steps, n, k0, rows, table[n + 1], back[n + 1], work
        )
        pool_following(x, noise, start, ends[n], following)
        means[n], variances[n] = 0.0, np.inf  # of the epoch's rows that are done
        for i in range(start, ends[n]):
            mean, variance = updated(centre, spread, means[n], variances[n])
            mean, variance = updated(mean, variance, following[0, i], following[1, i])
            count, total, _ = _terms(
                nodes, _FOR_DRAWS, x[i] - mean, variance + mask[i], r[i], terms
            )
            k, left = 0, total * uniforms[i] - terms[0, 0]
            while left > 0.0 and k < count - 1:
                k += 1
                left -= terms[0, k]
            inverse[i] = nodes[0, k]
            means[n], variances[n] = updated(
                means[n], variances[n], x[i], r[i] * inverse[i] + mask[i]
            )
        forward(n_second_order, steps, n, k0, means[n : n + 1], variances[n : n + 1], rows)
        for k in range(rows.shape[1]):
            rows[0, k] = rows[1, k]
        start = ends[n]


@kernel
def draw_weights(
    blocks: Matrix,
    n_second_order: int,
    x: Vector,
    r: Vector,
    mask: Vector,
    ends: Index,
    steps: Matrix,
    nu: float,
    uniforms: Matrix,
    inverse: OutVector,
) -> None:
    """Update ``inverse``, the 1/w of M rows, by a Gibbs sweep for each row of ``uniforms``."""
    nodes = _nodes(nu, _FOR_DRAWS, x, r, 4.0)
    for sweep in range(len(uniforms)):
        _sweep(blocks, n_second_order, steps, x, r, mask, ends, nodes, uniforms[sweep], inverse)
