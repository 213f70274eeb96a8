"""The filter of `kalman` for points with loadings, with the states side by side in SIMD vectors.

Responses and own variation give many bands a rank of 20 or more, so the J × J matrices dominate.
Here none is stored: a third pass computes S again. `kalman` defines the symbols: α = K⁻¹x, D is the
diagonal of K⁻¹, and G = c/v. But here q, c, u and W are all taken at the point itself:

    c = q − Sp      f ← A(f + ce/v)      S ← A(S + ccᵀ/v)Aᵀ
    u ← Aᵀ(u + pα)                       W ← Aᵀ(W − WGpᵀ − pGᵀW + Dppᵀ)A

The gradients are ∂r = (α² − D)/2, ∂q = αu + WG, and ∂p = αf − S(∂q + 2p∂r). For a state of first
order, multiplying q and the A before a point by any factor, and dividing p and the A after it,
leaves K as it was. So the gradient in log A grows by q∂q − p∂p from the gap before to that after.
"""

import math

import numpy as np

from ..elementary import decay
from ..jit import (
    Cube,
    Index,
    Matrix,
    OutCube,
    OutMatrix,
    OutVector,
    Vector,
    inline,
    kernel,
    summing_kernel,
)
from ..kalman import (
    ALPHA_CORRECTION,
    DIAGONAL_CORRECTION,
    INNOVATION,
    MEAN,
    PRECISION,
    SIGNAL_VARIANCE,
    loglik_from_tables,
)
from ..smoother import given_others
from ..transitions import (
    DIAGONAL,
    LOG_ZERO,
    OFF_DIAGONAL,
    PER_STATE,
    VARIANCE,
    total_variance,
    transitions,
    transitions_adjoint,
)
from .simd import SHORT_LANES, lane_sum, load_short, short_zeros, store, swap_pairs

# The vectors that are kept for each point: A's diagonal, its other entries, c and ∂q. With blocks
# of second order, u and those blocks' rows of W follow, as they are across the gap.
_DIAGONAL, _OFF_DIAGONAL, _C, _D_Q, _U, _W = range(6)
_P, _Q = range(2)  # in the loadings


@inline
def _padded(rank: int) -> int:
    """The length of a vector of states, which fills whole SIMD vectors."""
    return (rank + SHORT_LANES - 1) // SHORT_LANES * SHORT_LANES


@inline
def _aligned(count: int, rows: int, rank: int) -> np.ndarray:
    """An empty array (``count``, ``rows``, padded rank) that begins at a cache line."""
    size = count * rows * _padded(rank)
    space = np.empty(size + SHORT_LANES)
    skip = SHORT_LANES - np.int64(space.ctypes.data) % 64 // 8
    return space[skip : skip + size].reshape((count, rows, _padded(rank)))


@inline
def _zeros(rows: int, rank: int) -> np.ndarray:
    array = _aligned(1, rows, rank)[0]
    for v in range(array.size // SHORT_LANES):
        store(array, v, short_zeros())
    return array


@inline
def _vectors(array: Vector) -> range:
    return range(array.size // SHORT_LANES)


@inline
def _dot(left: Vector, right: Vector) -> float:
    total = short_zeros()
    for v in _vectors(left):
        total = total + load_short(left, v) * load_short(right, v)
    return lane_sum(total)


@inline
def _combine(out: OutVector, a: float, x: Vector, b: float, y: Vector) -> None:
    """out = ax + by."""
    for v in _vectors(out):
        store(out, v, a * load_short(x, v) + b * load_short(y, v))


@inline
def _move(x: OutVector, diagonal: Vector, off_diagonal: Vector, has_pairs: bool) -> None:
    """x ← Ax."""
    for v in _vectors(x):
        moved = load_short(diagonal, v) * load_short(x, v)
        if has_pairs:
            moved = moved + load_short(off_diagonal, v) * swap_pairs(load_short(x, v))
        store(x, v, moved)


@inline
def _update(
    matrix: OutMatrix,
    y: Vector,
    z: Vector,
    diagonal: Vector,
    off_diagonal: Vector,
    has_pairs: bool,
    factor: Vector,
    product: OutVector,
) -> None:
    """M ← A(M + yzᵀ + zyᵀ)Aᵀ, and then ``product`` ← M·``factor``."""
    count = y.size // SHORT_LANES
    for v in range(count):
        yv, zv, av = load_short(y, v), load_short(z, v), load_short(diagonal, v)
        even = odd = short_zeros()
        for half in range(len(matrix) // 2):  # two rows at a time, as a block can mix them
            j = np.uint64(2 * half)
            k, at = j + np.uint64(1), 2 * half * count + v
            first = load_short(matrix, at) + y[j] * zv + z[j] * yv
            second = load_short(matrix, at + count) + y[k] * zv + z[k] * yv
            if has_pairs:
                bv = load_short(off_diagonal, v)
                first = av * first + bv * swap_pairs(first)
                second = av * second + bv * swap_pairs(second)
                first, second = (
                    diagonal[j] * first + off_diagonal[j] * second,
                    diagonal[k] * second + off_diagonal[k] * first,
                )
            else:
                first, second = first * (diagonal[j] * av), second * (diagonal[k] * av)
            store(matrix, at, first)
            store(matrix, at + count, second)
            even, odd = even + factor[j] * first, odd + factor[k] * second
        store(product, v, even + odd)


@kernel
def _padded_loadings(loadings: Cube) -> OutCube:
    rank = loadings.shape[2]
    padded = _zeros(2 * len(loadings), rank).reshape((len(loadings), 2, _padded(rank)))
    for c in range(len(loadings)):
        for i in range(rank):
            padded[c, _P, i], padded[c, _Q, i] = loadings[c, _P, i], loadings[c, _Q, i]
    return padded


@kernel
def _log_decays(blocks: Matrix, n_second_order: int) -> OutVector:
    """log φ of each state of first order, and 0 for the others."""
    logs = _zeros(1, len(blocks) + n_second_order)[0]
    for k in range(n_second_order, len(blocks)):
        logs[k + n_second_order] = max(blocks[k, 0], LOG_ZERO)
    return logs


@kernel
def _with_transitions(blocks: Matrix, n_second_order: int, gaps: Vector) -> OutCube:
    """Room for the vectors (kinds, N, padded rank) that are kept, with A filled in."""
    kinds = _W + 2 * n_second_order if n_second_order else _U
    kept = _aligned(kinds, gaps.size + 1, len(blocks) + n_second_order)
    logs, diagonals = _log_decays(blocks, n_second_order), kept[_DIAGONAL].reshape(-1)
    for n in range(gaps.size + 1):
        _combine(kept[_DIAGONAL, n], gaps[n] if n < gaps.size else 0.0, logs, 0.0, logs)
    for k in range(diagonals.size):
        diagonals[k] = decay(diagonals[k])[0]
    if n_second_order:
        steps = transitions(blocks[:n_second_order], n_second_order, gaps)
        for n in range(gaps.size + 1):
            _combine(kept[_OFF_DIAGONAL, n], 0.0, logs, 0.0, logs)
            for i in range(2 * n_second_order):
                kept[_DIAGONAL, n, i] = steps[PER_STATE * i + DIAGONAL, n]
                kept[_OFF_DIAGONAL, n, i] = steps[PER_STATE * i + OFF_DIAGONAL, n]
    return kept


@kernel
def _forward(
    kept: OutCube, rank: int, loadings: Cube, channels: Index, k0: float, x: Vector, r: Vector
) -> OutMatrix:
    """The first four columns of the forward table of `kalman`. It fills in c."""
    table, has_pairs = np.empty((x.size, 4)), len(kept) > _U
    S, work = _zeros(rank + rank % 2, rank), _zeros(3, rank)
    f, Sp, half_gain = work[0], work[1], work[2]
    for n in range(x.size):
        p, q, c = loadings[channels[n], _P], loadings[channels[n], _Q], kept[_C, n]
        mean, signal = _dot(p, f), max(k0 - _dot(p, Sp), 1e-16 * k0)
        precision, e = 1.0 / (signal + r[n]), x[n] - mean
        table[n, MEAN], table[n, SIGNAL_VARIANCE] = mean, signal
        table[n, PRECISION], table[n, INNOVATION] = precision, e
        _combine(c, 1.0, q, -1.0, Sp)
        _combine(half_gain, 0.5 * precision, c, 0.0, p)
        _combine(f, 1.0, f, e * precision, c)
        a, b = kept[_DIAGONAL, n], kept[_OFF_DIAGONAL, n]
        _move(f, a, b, has_pairs)
        next_p = loadings[channels[min(n + 1, x.size - 1)], _P]
        _update(S, c, half_gain, a, b, has_pairs, next_p, Sp)
    return table


@kernel
def _backward(
    kept: OutCube, rank: int, loadings: Cube, channels: Index, table: Matrix
) -> OutMatrix:
    """The first two columns of the backward table of `kalman`. It fills in ∂q, and any u and W."""
    back, has_pairs = np.empty((len(table), 2)), len(kept) > _U
    W, work = _zeros(rank + rank % 2, rank), _zeros(4, rank)
    u, Wc, z, transposed = work[0], work[1], work[2], work[3]
    for count in range(len(table)):
        n = max(len(table) - 1 - count, 0)
        p, c, precision = loadings[channels[n], _P], kept[_C, n], table[n, PRECISION]
        shift, later = _dot(c, u) * precision, _dot(c, Wc) * precision * precision
        back[n, ALPHA_CORRECTION], back[n, DIAGONAL_CORRECTION] = shift, later
        alpha = table[n, INNOVATION] * precision - shift
        _combine(kept[_D_Q, n], alpha, u, precision, Wc)
        if n == 0:
            break
        _combine(z, 0.5 * (precision + later), p, -precision, Wc)
        _combine(u, 1.0, u, alpha, p)
        if has_pairs:
            _combine(kept[_U, n - 1], 1.0, u, 0.0, p)
            for i in range(len(kept) - _W):
                _combine(kept[_W + i, n - 1], 1.0, W[i], p[i], z)
                _combine(kept[_W + i, n - 1], 1.0, kept[_W + i, n - 1], z[i], p)
            for v in _vectors(u):
                store(transposed, v, swap_pairs(load_short(kept[_OFF_DIAGONAL, n - 1], v)))
        a = kept[_DIAGONAL, n - 1]
        _move(u, a, transposed, has_pairs)
        _update(W, p, z, a, transposed, has_pairs, kept[_C, n - 1], Wc)
    return back


@kernel
def _pairs_adjoint(
    kept: Cube,
    n: int,
    S: Matrix,
    f: Vector,
    precision: float,
    column: OutVector,
    d_steps: OutMatrix,
) -> None:
    """∂A = ufᵀ − (uuᵀ − W)A(S + ccᵀ/v) within the blocks of second order, for f after point n."""
    c, u = kept[_C, n], kept[_U, n]
    for j in range(len(kept) - _W):
        _combine(column, 1.0, S[j], c[j] * precision, c)
        _move(column, kept[_DIAGONAL, n], kept[_OFF_DIAGONAL, n], True)
        smoothed = f[j] - _dot(u, column)
        for i, entry in ((j, DIAGONAL), (j ^ 1, OFF_DIAGONAL)):
            d_steps[PER_STATE * i + entry, n] = u[i] * smoothed + _dot(kept[_W + i, n], column)


@kernel
def _adjoint(
    kept: Cube,
    logs: Vector,
    loadings: Cube,
    channels: Index,
    table: Matrix,
    d_x: Vector,
    d_r: Vector,
    gaps: Vector,
    d_loadings: OutCube,
    d_gaps: OutVector,
    d_steps: OutMatrix,
) -> OutVector:
    """The gradient in the ``logs`` of φ. It fills in the last three arguments."""
    rank, has_pairs = d_loadings.shape[2], len(kept) > _U
    S, work = _zeros(rank + rank % 2, rank), _zeros(7, rank)
    f, half_gain, factor, product = work[0], work[1], work[2], work[3]
    d_log_a, d_logs, column = work[4], work[5], work[6]
    sums = _zeros(2 * len(loadings), rank)
    for n in range(len(table)):
        channel, c, precision = channels[n], kept[_C, n], table[n, PRECISION]
        d_p_sum, d_q_sum = sums[2 * channel + _P], sums[2 * channel + _Q]
        for v in _vectors(f):
            d_p = -d_x[n] * load_short(f, v) - load_short(product, v)
            d_q = load_short(kept[_D_Q, n], v)
            store(d_p_sum, v, load_short(d_p_sum, v) + d_p)
            store(d_q_sum, v, load_short(d_q_sum, v) + d_q)
            growth = d_q * load_short(loadings[channel, _Q], v)
            growth = growth - d_p * load_short(loadings[channel, _P], v)
            store(d_log_a, v, load_short(d_log_a, v) + growth)
        if n == gaps.size:
            break
        d_gaps[n] = _dot(d_log_a, logs)
        _combine(d_logs, 1.0, d_logs, gaps[n], d_log_a)
        _combine(f, 1.0, f, table[n, INNOVATION] * precision, c)
        if has_pairs:
            _pairs_adjoint(kept, n, S, f, precision, column, d_steps)
        a, b = kept[_DIAGONAL, n], kept[_OFF_DIAGONAL, n]
        _move(f, a, b, has_pairs)
        _combine(half_gain, 0.5 * precision, c, 0.0, c)
        _combine(factor, 1.0, kept[_D_Q, n + 1], 2.0 * d_r[n + 1], loadings[channels[n + 1], _P])
        _update(S, c, half_gain, a, b, has_pairs, factor, product)
    for channel in range(len(loadings)):
        for i in range(rank):
            d_loadings[channel, _P, i] = sums[2 * channel + _P, i]
            d_loadings[channel, _Q, i] = sums[2 * channel + _Q, i]
    return d_logs


@summing_kernel
def loglik_and_gradient(
    blocks: Matrix,
    n_second_order: int,
    loadings: Cube,
    channels: Index,
    x: Vector,
    r: Vector,
    gaps: Vector,
    d_blocks: OutMatrix,
    d_loadings: OutCube,
    d_x: OutVector,
    d_r: OutVector,
    d_gaps: OutVector,
) -> float:
    """log L of values x (N,) in these ``channels``, with noise r. It fills in five gradients."""
    rank, padded = loadings.shape[2], _padded_loadings(loadings)
    kept = _with_transitions(blocks, n_second_order, gaps)
    table = _forward(kept, rank, padded, channels, total_variance(blocks), x, r)
    back = _backward(kept, rank, padded, channels, table)
    value, d_k0 = loglik_from_tables(table, back, d_x, d_r)
    d_steps = np.zeros((PER_STATE * 2 * n_second_order, x.size))
    logs = _log_decays(blocks, n_second_order)
    d_logs = _adjoint(
        kept, logs, padded, channels, table, d_x, d_r, gaps, d_loadings, d_gaps, d_steps
    )
    for k in range(len(blocks)):
        d_blocks[k, 0] = 0.0 if k < n_second_order else d_logs[k + n_second_order]
        d_blocks[k, 1], d_blocks[k, 2], d_blocks[k, VARIANCE] = 0.0, 0.0, d_k0
    if n_second_order:
        pairs = blocks[:n_second_order]
        steps = transitions(pairs, n_second_order, gaps)
        transitions_adjoint(pairs, n_second_order, gaps, steps, d_steps, d_blocks, d_gaps)
    return value if math.isfinite(value) else -np.inf


@kernel
def at_points(
    blocks: Matrix,
    n_second_order: int,
    loadings: Cube,
    channels: Index,
    x: Vector,
    r: Vector,
    gaps: Vector,
    with_later: bool,
) -> OutMatrix:
    """Means and variances (2, N) at each point, given the earlier points and perhaps the later."""
    rank, padded, out = loadings.shape[2], _padded_loadings(loadings), np.empty((2, x.size))
    kept = _with_transitions(blocks, n_second_order, gaps)
    table = _forward(kept, rank, padded, channels, total_variance(blocks), x, r)
    back = _backward(kept, rank, padded, channels, table) if with_later else table
    for n in range(x.size):
        out[0, n], out[1, n] = table[n, MEAN], table[n, SIGNAL_VARIANCE]
        if with_later:
            out[0, n], out[1, n] = given_others(table[n], back[n], r[n])
    return out
