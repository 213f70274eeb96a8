"""The Kalman filter in quasiseparable form, with its backward pass and its gradient.

For points n > m the covariance is K[n, m] = pᵀ Aₙ₋₁ … Aₘ₊₁ qₘ. K[n, n] is the variance of the
process, k₀, plus the noise rₙ. The state has dimension J, the rank. A is block diagonal: the first
``n_second_order`` blocks have two states, and the others one. `transitions` makes the array
``steps`` (4J, N), which holds p for each point, and A and q for the gap after it.

f is the predicted state, and S is its stationary covariance minus its predictive covariance. From
f = 0 and S = 0, the innovations algorithm for the values x is

    sₙ = k₀ − pᵀSp      vₙ = sₙ + rₙ      eₙ = xₙ − pᵀf      cₙ = qₙ − AₙSp
    f ← Aₙf + cₙeₙ/vₙ      S ← AₙSAₙᵀ + cₙcₙᵀ/vₙ

and log L = −½ Σ (log 2πvₙ + eₙ²/vₙ). With the gain G = c/v, and from u = 0 and W = 0, one backward
pass gives α = K⁻¹x and the diagonal D of K⁻¹:

    αₙ = eₙ/vₙ − Gᵀu      Dₙ = 1/vₙ + GᵀWG
    u ← Aᵀu + pαₙ         W ← (A − Gpᵀ)ᵀW(A − Gpᵀ) + ppᵀ/vₙ

The gradient and every conditional follow from these. Each pass costs O(N·J²). A huge r causes no
catastrophic cancellation, so a value can be held out by giving it a huge variance.
"""

import math

import numpy as np

from .elementary import logarithm
from .jit import Matrix, OutMatrix, OutVector, Vector, inline, kernel, summing_kernel
from .transitions import (
    COVARIANCE,
    DIAGONAL,
    LOADING,
    OFF_DIAGONAL,
    PER_STATE,
    total_variance,
    transitions,
    transitions_adjoint,
)

# The forward table has a row for each point, and one more. These columns hold pᵀf, s, 1/v and e.
MEAN, SIGNAL_VARIANCE, PRECISION, INNOVATION = range(4)
# The backward table has as many rows. These columns hold Gᵀu and GᵀWG, from the later points.
ALPHA_CORRECTION, DIAGONAL_CORRECTION = range(2)


@inline
def forward_columns(rank: int) -> tuple[int, int, int, int, int]:
    """Where c, Sp, f and S (by rows) begin in the forward table, and its width."""
    return 4, 4 + rank, 4 + 2 * rank, 4 + 3 * rank, 4 + (3 + rank) * rank


@inline
def backward_columns(rank: int) -> tuple[int, int, int, int]:
    """Where WG, u and W (by rows) begin in the backward table, and its width."""
    return 2, 2 + rank, 2 + 2 * rank, 2 + (2 + rank) * rank


@inline
def partner(i: int, n_second_order: int) -> int:
    """The other state in the block of state i, or i itself in a block of one."""
    return i ^ 1 if i < 2 * n_second_order else i


@inline
def _is_observed(i: int, rank: int, n_second_order: int) -> bool:
    """Whether p can be other than 0 for state i. One block by itself has p = 1 or (1, 0)."""
    return i == 0 or rank > 1 + n_second_order or n_second_order > 1


@inline
def _loading(steps: Matrix, i: int, n: int, rank: int, n_second_order: int) -> float:
    """Entry i of pₙ, for a state that `_is_observed`."""
    return steps[PER_STATE * i + LOADING, n] if _is_observed(1, rank, n_second_order) else 1.0


@inline
def _entries(steps: Matrix, i: int, n: int, n_second_order: int) -> tuple[float, float]:
    """Row i of Aₙ: the entry on the diagonal, and that of the `partner`."""
    if i < 2 * n_second_order:
        return steps[PER_STATE * i + DIAGONAL, n], steps[PER_STATE * i + OFF_DIAGONAL, n]
    return steps[PER_STATE * i + DIAGONAL, n], 0.0


@inline
def _column(steps: Matrix, i: int, n: int, n_second_order: int) -> tuple[float, float]:
    """Column i of Aₙ: the entry on the diagonal, and that of the `partner`."""
    _, off_diagonal = _entries(steps, partner(i, n_second_order), n, n_second_order)
    return steps[PER_STATE * i + DIAGONAL, n], off_diagonal


@inline
def _forward(
    rank: int,
    n_second_order: int,
    steps: Matrix,
    first_step: int,
    k0: float,
    x: Vector,
    r: Vector,
    table: OutMatrix,
) -> None:
    c_at, Sp_at, f_at, S_at, _ = forward_columns(rank)
    for n in range(x.size):
        # max shows the compiler that the index is not negative, which saves a test at each use.
        now, after, step = table[n], table[n + 1], max(first_step, 0) + n
        mean, signal = 0.0, k0
        for i in range(rank):
            total = 0.0
            for j in range(rank):
                if _is_observed(j, rank, n_second_order):
                    total += now[S_at + i * rank + j] * _loading(
                        steps, j, step, rank, n_second_order
                    )
            now[Sp_at + i] = total
            if _is_observed(i, rank, n_second_order):
                p = _loading(steps, i, step, rank, n_second_order)
                mean += p * now[f_at + i]
                signal -= p * total
        signal = max(signal, 1e-16 * k0)  # below which there is only rounding
        precision, e = 1.0 / (signal + r[n]), x[n] - mean
        now[MEAN], now[SIGNAL_VARIANCE] = mean, signal
        now[PRECISION], now[INNOVATION] = precision, e
        for i in range(rank):
            ai, bi = _entries(steps, i, step, n_second_order)
            other = partner(i, n_second_order)
            now[c_at + i] = (
                steps[PER_STATE * i + COVARIANCE, step]
                - ai * now[Sp_at + i]
                - bi * now[Sp_at + other]
            )
        for i in range(rank):
            ai, bi = _entries(steps, i, step, n_second_order)
            row, other_row = S_at + i * rank, S_at + partner(i, n_second_order) * rank
            gain = now[c_at + i] * precision
            after[f_at + i] = (
                ai * now[f_at + i] + bi * now[f_at + partner(i, n_second_order)] + gain * e
            )
            for j in range(i + 1):
                aj, bj = _entries(steps, j, step, n_second_order)
                k = partner(j, n_second_order)
                moved = ai * (aj * now[row + j] + bj * now[row + k])
                moved += bi * (aj * now[other_row + j] + bj * now[other_row + k])
                after[row + j] = after[S_at + j * rank + i] = moved + gain * now[c_at + j]


@kernel
def forward(
    n_second_order: int,
    steps: Matrix,
    first_step: int,
    k0: float,
    x: Vector,
    r: Vector,
    table: OutMatrix,
) -> None:
    """Filter x and r (N,), from the f and S in the first row of the ``table`` (N + 1, width).

    Point n is followed by the transition ``first_step`` + n. An infinite r leaves a point unseen.
    """
    rank = len(steps) // PER_STATE
    # The compiler unrolls the loops for the two usual shapes. The code is the same.
    if rank == 1:
        _forward(1, 0, steps, first_step, k0, x, r, table)
    elif rank == 2 and n_second_order == 1:
        _forward(2, 1, steps, first_step, k0, x, r, table)
    else:
        _forward(rank, n_second_order, steps, first_step, k0, x, r, table)


@inline
def _backward(
    rank: int,
    n_second_order: int,
    steps: Matrix,
    table: Matrix,
    back: OutMatrix,
    d_steps: OutMatrix,
) -> None:
    c_at, Sp_at, f_at, S_at, _ = forward_columns(rank)
    WG_at, u_at, W_at, _ = backward_columns(rank)
    for count in range(len(table) - 1):
        n = max(len(table) - 2 - count, 0)  # as in `_forward`
        point, now, after = table[n], back[n], back[n + 1]
        precision, shift, later = point[PRECISION], 0.0, 0.0
        for i in range(rank):
            total = 0.0
            for j in range(rank):
                total += after[W_at + i * rank + j] * (point[c_at + j] * precision)
            now[WG_at + i] = total
            shift += point[c_at + i] * precision * after[u_at + i]
            later += point[c_at + i] * precision * total
        now[ALPHA_CORRECTION], now[DIAGONAL_CORRECTION] = shift, later
        alpha = point[INNOVATION] * precision - shift
        for i in range(rank):
            ai, bi = _column(steps, i, n, n_second_order)
            other = partner(i, n_second_order)
            row, other_row = W_at + i * rank, W_at + other * rank
            moved = ai * after[u_at + i] + bi * after[u_at + other]
            is_observed = _is_observed(i, rank, n_second_order)
            pi = _loading(steps, i, n, rank, n_second_order)
            now[u_at + i] = moved + pi * alpha if is_observed else moved
            for j in range(i + 1):
                aj, bj = _column(steps, j, n, n_second_order)
                k = partner(j, n_second_order)
                moved = ai * (aj * after[row + j] + bj * after[row + k])
                moved += bi * (aj * after[other_row + j] + bj * after[other_row + k])
                if is_observed:
                    moved -= pi * (aj * now[WG_at + j] + bj * now[WG_at + k])
                if _is_observed(j, rank, n_second_order):
                    pj = _loading(steps, j, n, rank, n_second_order)
                    moved -= pj * (ai * now[WG_at + i] + bi * now[WG_at + other])
                    if is_observed:
                        moved += pi * pj * (precision + later)
                now[row + j] = now[W_at + j * rank + i] = moved
        # The adjoint: ∂q = αu + WG, and ∂A = ufᵀ − (uuᵀ − W)AS − ∂q(Sp)ᵀ within the blocks of A.
        if not d_steps.size:
            continue
        for i in range(rank):
            other, ui = partner(i, n_second_order), after[u_at + i]
            d_q = alpha * ui + now[WG_at + i]
            d_diagonal = ui * point[f_at + i] - d_q * point[Sp_at + i]
            d_off_diagonal = ui * point[f_at + other] - d_q * point[Sp_at + other]
            for j in range(rank):
                aj, bj = _entries(steps, j, n, n_second_order)
                row, other_row = S_at + j * rank, S_at + partner(j, n_second_order) * rank
                excess = ui * after[u_at + j] - after[W_at + i * rank + j]
                d_diagonal -= excess * (aj * point[row + i] + bj * point[other_row + i])
                d_off_diagonal -= excess * (aj * point[row + other] + bj * point[other_row + other])
            d_steps[PER_STATE * i + DIAGONAL, n], d_steps[PER_STATE * i + COVARIANCE, n] = (
                d_diagonal,
                d_q,
            )
            if i < 2 * n_second_order:
                d_steps[PER_STATE * i + OFF_DIAGONAL, n] = d_off_diagonal


@kernel
def backward(
    n_second_order: int, steps: Matrix, table: Matrix, with_adjoint: bool
) -> tuple[OutMatrix, OutMatrix]:
    """The backward table, in which row n has u and W for the points from n on.

    The second result is the gradient of log L in the ``steps``, or empty unless ``with_adjoint``.
    """
    rank = len(steps) // PER_STATE
    back = np.empty((len(table), backward_columns(rank)[3]))
    d_steps = np.empty((len(steps) if with_adjoint else 0, steps.shape[1]))
    for k in range(back.shape[1]):
        back[len(table) - 1, k] = 0.0
    if rank == 1:
        _backward(1, 0, steps, table, back, d_steps)
    elif rank == 2 and n_second_order == 1:
        _backward(2, 1, steps, table, back, d_steps)
    else:
        _backward(rank, n_second_order, steps, table, back, d_steps)
    return back, d_steps


@kernel
def filtered(blocks: Matrix, n_second_order: int, steps: Matrix, x: Vector, r: Vector) -> OutMatrix:
    """The forward table of a whole series."""
    table = np.empty((x.size + 1, forward_columns(len(steps) // PER_STATE)[4]))
    for k in range(table.shape[1]):
        table[0, k] = 0.0
    forward(n_second_order, steps, 0, total_variance(blocks), x, r, table)
    return table


@summing_kernel
def loglik_from_tables(
    table: Matrix, back: Matrix, d_x: OutVector, d_r: OutVector
) -> tuple[float, float]:
    """log L and its derivative in the process's variance, from the forward and backward tables.

    It also fills in the gradients in the values, d_x (N,), and in the noise variances, d_r (N,).
    """
    total = d_k0 = 0.0
    for n in range(d_x.size):
        d_r[n] = table[n, PRECISION]  # side by side, so that their logarithms can be vectorised
    for n in range(d_x.size):
        total += logarithm(d_r[n])
    for n in range(d_x.size):
        precision, e = table[n, PRECISION], table[n, INNOVATION]
        alpha = e * precision - back[n, ALPHA_CORRECTION]
        d_x[n], d_r[n] = -alpha, 0.5 * (alpha * alpha - precision - back[n, DIAGONAL_CORRECTION])
        d_k0 += d_r[n]
        total -= e * e * precision
    return 0.5 * (total - d_x.size * math.log(2.0 * math.pi)), d_k0


@summing_kernel
def loglik_and_gradient(
    blocks: Matrix,
    n_second_order: int,
    x: Vector,
    r: Vector,
    gaps: Vector,
    d_blocks: OutMatrix,
    d_x: OutVector,
    d_r: OutVector,
    d_gaps: OutVector,
) -> float:
    """log L of values x (N,) with noise variances r (N,). It fills in the four gradients."""
    steps = transitions(blocks, n_second_order, gaps)
    table = filtered(blocks, n_second_order, steps, x, r)
    back, d_steps = backward(n_second_order, steps, table, True)
    value, d_k0 = loglik_from_tables(table, back, d_x, d_r)
    for k in range(len(blocks)):
        d_blocks[k, 0], d_blocks[k, 1], d_blocks[k, 2], d_blocks[k, 3] = 0.0, 0.0, 0.0, d_k0
    for n in range(gaps.size):
        d_gaps[n] = 0.0
    transitions_adjoint(blocks, n_second_order, gaps, steps, d_steps, d_blocks, d_gaps)
    return value if math.isfinite(value) else -np.inf
