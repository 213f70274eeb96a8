"""The process given the data: at each row, at new times, and as simulated series.

`kalman` has the notation. These kernels take S draws of the parameters at once: ``blocks``
(S, B, 4); the values less their mean, x (S, M); and the noise variances r (S, M). The M rows share
N epochs, which have these ``ends``. The ``gaps`` are (1, N − 1), or with lags (S, N − 1).
"""

import math

import numpy as np

from .epochs import pool, pool_following, updated
from .jit import Cube, Index, Matrix, OutCube, OutMatrix, OutVector, Vector, inline, kernel
from .kalman import (
    ALPHA_CORRECTION,
    DIAGONAL_CORRECTION,
    INNOVATION,
    MEAN,
    PRECISION,
    SIGNAL_VARIANCE,
    backward,
    backward_columns,
    filtered,
    forward,
    forward_columns,
    partner,
)
from .transitions import DIAGONAL, LOADING, OFF_DIAGONAL, PER_STATE, total_variance, transitions


@inline
def _of_draw(array: Matrix, s: int) -> Vector:
    """The row of draw s, or the one row that all draws share."""
    return array[min(s, len(array) - 1)]


@inline
def given_others(point: Vector, later: Vector, r: float) -> tuple[float, float]:
    """x − α/D and 1/D − r at a point, written so that they do not cancel when r is huge."""
    inverse = 1.0 / (point[PRECISION] + later[DIAGONAL_CORRECTION])
    shift = point[INNOVATION] * later[DIAGONAL_CORRECTION] + later[ALPHA_CORRECTION]
    variance = point[SIGNAL_VARIANCE] * point[PRECISION] - r * later[DIAGONAL_CORRECTION]
    return point[MEAN] + shift * inverse, max(variance, 0.0) * inverse


@kernel
def at_rows(
    blocks: Cube,
    n_second_order: int,
    x: Matrix,
    r: Matrix,
    ends: Index,
    gaps: Matrix,
    with_later: bool,
) -> OutCube:
    """Means and variances (2, S, M) at each row, given the earlier rows and perhaps the later."""
    out, following = np.empty((2, len(x), x.shape[1])), np.empty((2, x.shape[1]))
    for s in range(len(x)):
        row_x, row_r = x[s], r[s]
        means, variances, _ = pool(row_x, row_r, ends)
        steps = transitions(blocks[s], n_second_order, _of_draw(gaps, s))
        table = filtered(blocks[s], n_second_order, steps, means, variances)
        back, start = backward(n_second_order, steps, table, False)[0] if with_later else table, 0
        for n in range(ends.size):
            mean, variance = table[n, MEAN], table[n, SIGNAL_VARIANCE]
            if with_later:
                mean, variance = given_others(table[n], back[n], variances[n])
            if ends[n] == start + 1:
                out[0, s, start], out[1, s, start] = mean, variance
            else:  # the epoch's other rows are added and none is subtracted, so one may dominate
                pool_following(row_x, row_r, start, ends[n], following)
                for i in range(start, ends[n]):
                    rest = following[1, i] if with_later else np.inf
                    out[0, s, i], out[1, s, i] = updated(mean, variance, following[0, i], rest)
                    mean, variance = updated(mean, variance, row_x[i], row_r[i])
            start = ends[n]
    return out


@kernel
def _add_later(
    rank: int, here: Vector, onward: Vector, reference: Vector, later: Vector, work: OutMatrix
) -> tuple[float, float]:
    """The mean and variance at an unseen point, once the later points are known too.

    ``here`` and ``onward`` are its row of a forward table and the next. The row ``later`` of a
    backward table was made with another state for that next point, in the row ``reference``. With δ
    the reference's S less the present one, and y = (I + δW)⁻¹c, the mean gains yᵀ(u − W·Δf) and the
    variance loses yᵀWc. ``work`` is (J, J + 1).
    """
    c, _, f, s, _ = forward_columns(rank)
    _, u, w, _ = backward_columns(rank)
    for i in range(rank):
        work[i, rank] = here[c + i]
        for j in range(rank):
            total = 1.0 if i == j else 0.0
            for k in range(rank):
                delta = reference[s + i * rank + k] - onward[s + i * rank + k]
                total += delta * later[w + k * rank + j]
            work[i, j] = total
    for k in range(rank):  # Gauss-Jordan elimination
        for i in range(rank):
            if i != k:
                ratio = work[i, k] / work[k, k]
                for j in range(k, rank + 1):
                    work[i, j] -= ratio * work[k, j]
    mean, variance = here[MEAN], here[SIGNAL_VARIANCE]
    for i in range(rank):
        y = work[i, rank] / work[i, i]
        mean += y * later[u + i]
        for j in range(rank):
            mean -= y * later[w + i * rank + j] * (onward[f + j] - reference[f + j])
            variance -= y * later[w + i * rank + j] * here[c + j]
    return mean, max(variance, 0.0)


@kernel
def unseen_point(
    n_second_order: int,
    steps: Matrix,
    step: int,
    k0: float,
    rows: OutMatrix,
    reference: Vector,
    later: Vector,
    work: OutMatrix,
) -> tuple[float, float]:
    """The mean and variance at a point whose state is in the first of two ``rows``.

    The transition number ``step`` leads from it to the point of the ``reference`` and ``later``
    rows of the two tables. ``work`` is (J + 1, J + 1).
    """
    rank = len(steps) // PER_STATE
    work[rank, 0], work[rank, 1] = 0.0, np.inf
    forward(n_second_order, steps, step, k0, work[rank][:1], work[rank][1:2], rows)
    return _add_later(rank, rows[0], rows[1], reference, later, work)


@kernel
def interpolate(
    blocks: Cube,
    n_second_order: int,
    x: Matrix,
    r: Matrix,
    ends: Index,
    gaps: Matrix,
    previous: Matrix,
    since: Matrix,
    until: Matrix,
) -> OutCube:
    """Means and variances (2, S, T) at T new times, each as if it were the one extra point.

    Time i lies ``since[:, i]`` time units after the epoch ``previous[:, i]`` (−1 if there is none),
    and ``until[:, i]`` before the next. Like the gaps, these have one row or S, and are finite.
    """
    rank = blocks.shape[1] + n_second_order
    out, work = np.empty((2, len(x), previous.shape[1])), np.empty((rank + 1, rank + 1))
    rows = np.empty((3, forward_columns(rank)[4]))
    for s in range(len(x)):
        means, variances, _ = pool(x[s], r[s], ends)
        steps = transitions(blocks[s], n_second_order, _of_draw(gaps, s))
        k0 = total_variance(blocks[s])
        table = filtered(blocks[s], n_second_order, steps, means, variances)
        back = backward(n_second_order, steps, table, False)[0]
        arriving = transitions(blocks[s], n_second_order, _of_draw(since, s))
        leaving = transitions(blocks[s], n_second_order, _of_draw(until, s))
        for i in range(previous.shape[1]):
            n = int(_of_draw(previous, s)[i])
            if n >= 0 and _of_draw(since, s)[i] == 0.0:
                mean, variance = given_others(table[n], back[n], variances[n])
                out[0, s, i], out[1, s, i] = updated(
                    mean, variance + 1e-300, means[n], variances[n]
                )
                continue
            for k in range(rows.shape[1]):
                rows[0, k] = rows[1, k] = table[max(n, 0), k]
            if n >= 0:
                forward(
                    n_second_order, arriving, i, k0, means[n : n + 1], variances[n : n + 1], rows
                )
            out[0, s, i], out[1, s, i] = unseen_point(
                n_second_order, leaving, i, k0, rows[1:], table[n + 1], back[n + 1], work
            )
    return out


@kernel
def simulate(
    blocks: Matrix, n_second_order: int, known: Vector, z: Vector, r: Vector, gaps: Vector
) -> OutVector:
    """Points that follow the ``known`` ones, from their standardised innovations ``z``.

    This is for one draw. ``r`` and the ``gaps`` cover the known points and the new.
    """
    steps = transitions(blocks, n_second_order, gaps)
    return simulate_steps(blocks, n_second_order, known, z, r, steps)


@kernel
def simulate_steps(
    blocks: Matrix, n_second_order: int, known: Vector, z: Vector, r: Vector, steps: Matrix
) -> OutVector:
    """As `simulate`, given the ``steps`` across the gaps, which may have loadings."""
    rank = len(blocks) + n_second_order
    noise = np.empty(r.size)
    for n in range(r.size):
        # Rounding could leave a smooth process no variance at all between close times.
        noise[n] = r[n] + (1e-14 * total_variance(blocks) if n_second_order else 0.0)
    table = filtered(blocks, n_second_order, steps, np.zeros(r.size), noise)
    c = forward_columns(rank)[0]
    x, state = np.empty(r.size), np.zeros((2, rank))
    for n in range(r.size):
        now, after, mean = state[n % 2], state[1 - n % 2], 0.0
        for i in range(rank):
            mean += now[i] * steps[PER_STATE * i + LOADING, n]
        if n < known.size:
            e = known[n] - mean
        else:
            e = z[n - known.size] / math.sqrt(table[n, PRECISION])
        x[n] = mean + e
        for i in range(rank):
            after[i] = (
                steps[PER_STATE * i + DIAGONAL, n] * now[i]
                + table[n, c + i] * table[n, PRECISION] * e
            )
            after[i] += steps[PER_STATE * i + OFF_DIAGONAL, n] * now[partner(i, n_second_order)]
    return x[known.size :]


@kernel
def whitening_filters(blocks: Cube, n_second_order: int, r: Matrix, gaps: Vector) -> OutCube:
    """(S, 3 or 7, N): the filters of a single block, as `fast.periodogram` takes them."""
    out, zeros = np.empty((len(r), 3 + 4 * n_second_order, r.shape[1])), np.zeros(r.shape[1])
    c = forward_columns(1 + n_second_order)[0]
    for s in range(len(r)):
        steps = transitions(blocks[s], n_second_order, gaps)
        table = filtered(blocks[s], n_second_order, steps, zeros, r[s])
        for n in range(r.shape[1]):
            gain = table[n, c] * table[n, PRECISION]
            out[s, 0, n] = math.sqrt(table[n, PRECISION])
            out[s, 1, n], out[s, 2, n] = gain, steps[DIAGONAL, n] - gain
            if n_second_order:
                gain = table[n, c + 1] * table[n, PRECISION]
                out[s, 3, n], out[s, 4, n] = gain, steps[OFF_DIAGONAL, n]
                out[s, 5, n], out[s, 6, n] = (
                    steps[PER_STATE + OFF_DIAGONAL, n] - gain,
                    steps[PER_STATE + DIAGONAL, n],
                )
    return out
