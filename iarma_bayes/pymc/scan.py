"""The likelihoods as plain scans, for JAX and for second derivatives.

Each takes ``maths``, which is PyTensor's or JAX's library of arrays, and a ``scan(step, sequences,
start)``. A step takes one entry of each sequence and then the state. It gives the next state, and
the innovation e with its variance v. Each likelihood returns every (e, v), and whether its gaps
are valid.
"""

import math
from collections.abc import Callable
from types import ModuleType

import pytensor
import pytensor.tensor as pt

from ..core import SUBJECT_GAP
from ..core.transitions import LOG_ZERO
from ..model.maths import Number

Arrays = tuple[Number, ...]
Step = Callable[..., tuple[Arrays, Arrays]]
Scan = Callable[[Step, Arrays, Arrays], Arrays]


def _variance_ratio(maths: ModuleType, log_phi: Number, theta: Number) -> Number:
    return (1 + 2 * maths.exp(log_phi) * theta + theta**2) / -maths.expm1(2 * log_phi)


def coefficients(
    maths: ModuleType, gaps: Number, phi: Number, theta: Number, sigma2: Number
) -> Arrays:
    """Across each gap: a = φ^Δ, b = σ²θ^Δ and (1 − a²)·variance; and the process's variance."""
    log_phi, log_theta = (maths.log(maths.maximum(value, 1e-300)) for value in (phi, theta))
    variance = sigma2 * _variance_ratio(maths, log_phi, theta)
    a, b = maths.exp(gaps * log_phi), sigma2 * maths.exp(gaps * log_theta)
    return a, b, -variance * maths.expm1(2 * gaps * log_phi), variance


def group_of_each_point(maths: ModuleType, gaps: Number) -> Number:
    """(N,): the number of each point's group, where `SUBJECT_GAP` leads to the next group."""
    return maths.cumsum((maths.concatenate([maths.zeros(1), gaps]) >= SUBJECT_GAP).astype("int64"))


def _innovations_step(*row: Number) -> tuple[Arrays, Arrays]:
    x, r, a, b, new, m, p = row
    e, v = x - m, p + r
    following = new - 2 * a * b + (a * r * (a * p + 2 * b) - b * b) / v
    return (a * m + (a * p + b) / v * e, following), (e, v)


def iarma(maths: ModuleType, scan: Scan, *inputs: Number) -> tuple[Arrays, Number]:
    """`core.fast.iarma`, in the units of the values."""
    x, gaps, r, phi, theta, sigma2 = inputs
    gaps = maths.concatenate([gaps, maths.ones(1)])
    a, b, new, variance = coefficients(maths, gaps, phi, theta, sigma2)
    start = maths.zeros_like(variance), variance
    return scan(_innovations_step, (x, r, a, b, new), start), maths.all(gaps >= 1)


def iarma_groups(maths: ModuleType, scan: Scan, *inputs: Number) -> tuple[Arrays, Number]:
    """`iarma` for groups that follow one another, each with its own φ, θ and σ²."""
    x, gaps, r, phi, theta, sigma2 = inputs
    group = group_of_each_point(maths, gaps)
    ahead = maths.concatenate([group[1:], group[-1:]])  # a gap belongs to the point after it
    gaps = maths.concatenate([gaps, maths.ones(1)])
    a, b, new, _ = coefficients(maths, gaps, phi[ahead], theta[ahead], sigma2[ahead])
    variance = coefficients(maths, gaps[0], phi[0], theta[0], sigma2[0])[3]
    start = maths.zeros_like(variance), variance
    return scan(_innovations_step, (x, r, a, b, new), start), maths.all(gaps >= 1)


def _second_order(maths: ModuleType, gaps: Number, block: Number) -> list[list[Number]]:
    """The entries of A. Each branch gets safe input, or its gradient would spoil the others'."""
    c, a2, share = block[0] / 2, block[1], block[2]
    square, envelope = a2 - c * c, maths.exp(-c * gaps)
    is_critical = abs(square * gaps**2) < 1e-3
    z = maths.where(is_critical, square * gaps**2, 0)
    d = maths.sqrt(maths.where(is_critical, 1, abs(square)))
    slow, half = maths.exp(-a2 / (c + d) * gaps), -maths.expm1(-2 * d * gaps) / 2
    even = maths.where(square > 0, envelope * maths.cos(d * gaps), slow * (1 - half))
    odd = maths.where(square > 0, envelope * maths.sin(d * gaps), slow * half) / d
    even = maths.where(is_critical, envelope * (1 - z / 2 * (1 - z / 12 * (1 - z / 30))), even)
    odd = maths.where(is_critical, envelope * gaps * (1 - z / 6 * (1 - z / 20 * (1 - z / 42))), odd)
    b = c * (1 - 2 * share)
    return [[even + b * odd, odd], [-(square + b * b) * odd, even - b * odd]]


def general(
    count: int, n_second_order: int, maths: ModuleType, scan: Scan, *inputs: Number
) -> tuple[Arrays, Number]:
    """`core.kalman` for ``count`` blocks, with each A as a full matrix. Loadings are optional."""
    x, gaps, r, blocks, *loadings = inputs
    gaps, rank = maths.concatenate([gaps, maths.ones(1)]), count + n_second_order
    zeros, q, observed = maths.zeros_like(gaps), [], []
    rows: list[Number] = []
    for k in range(count):
        block, extra = blocks[k], 0.0
        if k < n_second_order:
            entries = _second_order(maths, gaps, block)
        else:
            log_phi, log_theta = (maths.maximum(block[j], LOG_ZERO) for j in (0, 1))
            entries = [[maths.exp(gaps * log_phi)]]
            extra = maths.where(log_theta > LOG_ZERO, maths.exp(gaps * log_theta), 0)
            extra /= _variance_ratio(maths, log_phi, maths.exp(log_theta))
        before, after = len(rows), rank - len(rows) - len(entries)
        rows += [
            maths.stack([*[zeros] * before, *row, *[zeros] * after], axis=1) for row in entries
        ]
        q += [block[3] * (row[0] + extra) for row in entries]
        observed += [1.0, 0.0][: len(entries)]
    a, k0 = maths.stack(rows, axis=1), blocks[:, 3].sum()
    if loadings:
        p, covariances = loadings[0][:, 0], (a * loadings[0][:, 1, None]).sum(axis=2)
    else:
        p, covariances = maths.stack([zeros + one for one in observed], 1), maths.stack(q, axis=1)

    def step(*row: Number) -> tuple[Arrays, Arrays]:
        x, r, a, p, q, f, s = row
        e, v, c = x - p @ f, k0 - p @ s @ p + r, q - a @ s @ p
        return (a @ f + c * e / v, a @ s @ a.T + maths.outer(c, c) / v), (e, v)

    start = maths.zeros(rank), maths.zeros((rank, rank))
    return scan(step, (x, r, a, p, covariances), start), maths.all(gaps >= 0)


def _total(maths: ModuleType, e: Number, v: Number) -> Number:
    return -0.5 * maths.sum(maths.log(2 * math.pi * v) + e**2 / v)


def as_graph(likelihood: Callable[..., tuple[Arrays, Number]], *inputs: Number) -> Number:
    """log L as a `pytensor.scan` graph."""

    def scan(step: Step, sequences: Arrays, start: Arrays) -> Arrays:
        def flat(*row: Number) -> list[Number]:
            state, terms = step(*row)
            return [*state, *terms]

        return pytensor.scan(flat, list(sequences), [*start, None, None], return_updates=False)[-2:]

    return _total(pt, *likelihood(pt, scan, *inputs)[0])


def in_jax(likelihood: Callable[..., tuple[Arrays, Number]], *inputs: Number) -> Number:
    """log L of JAX arrays, or −inf outside the model."""
    import jax
    import jax.numpy as jnp

    def scan(step: Step, sequences: Arrays, start: Arrays) -> Arrays:
        return jax.lax.scan(lambda state, row: step(*row, *state), start, sequences)[1]

    terms, is_valid = likelihood(jnp, scan, *inputs)
    value = _total(jnp, *terms)
    return jnp.where(is_valid & jnp.all(inputs[2] >= 0) & ~jnp.isnan(value), value, -jnp.inf)
