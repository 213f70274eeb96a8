"""The likelihoods as plain scans, for JAX and for second derivatives.

Each takes the library of its mathematics and a ``scan(step, sequences, start)``. A step takes one
entry of each sequence and then the state, and gives the next state and (e, v). Each likelihood
returns every (e, v), and whether its gaps are valid.
"""

import math
from collections.abc import Callable
from typing import Any

import pytensor
import pytensor.tensor as pt

from ..model.iarma_search import variance_ratio

Step = tuple[tuple[Any, ...], tuple[Any, Any]]


def _iarma_step(x: Any, r: Any, a: Any, b: Any, new: Any, m: Any, p: Any) -> Step:
    """One step of `core.recursion`, in the units of the values."""
    e, v = x - m, p + r
    following = new - 2 * a * b + (a * r * (a * p + 2 * b) - b * b) / v
    return (a * m + (a * p + b) / v * e, following), (e, v)


def iarma(maths: Any, scan: Callable[..., Any], *inputs: Any) -> tuple[Any, Any]:
    x, gaps, r, phi, theta, sigma2 = inputs
    gaps = maths.concatenate([gaps, maths.ones(1)])
    log_phi, log_theta = (maths.log(maths.maximum(value, 1e-300)) for value in (phi, theta))
    variance = sigma2 * variance_ratio(log_phi, theta, maths)
    a, b = maths.exp(gaps * log_phi), sigma2 * maths.exp(gaps * log_theta)
    new = -variance * maths.expm1(2 * gaps * log_phi)
    start = maths.zeros_like(variance), variance
    return scan(_iarma_step, (x, r, a, b, new), start), maths.all(gaps >= 1)


def lagged(maths: Any, scan: Callable[..., Any], *inputs: Any) -> tuple[Any, Any]:
    x, lags, r, sds, rate, bands, times = inputs
    times, h = times - lags[bands.astype("int64")], sds[bands.astype("int64")]
    order = maths.argsort(times)
    logs, h = -rate * maths.concatenate([maths.diff(times[order]), maths.ones(1)]), h[order]
    sequences = x[order] / h, r[order] / h**2, maths.exp(logs), 0 * logs, -maths.expm1(2 * logs)
    e, v = scan(_iarma_step, sequences, (maths.zeros_like(rate), maths.ones_like(rate)))
    return (e * h, v * h**2), rate > 0


def _oscillator_step(*given: Any) -> Step:
    """One step of `core.oscillator`, in the units of the values."""
    x, r, variance, a11, a12, a21, a22, m1, m2, d11, d12, d22 = given
    u1, u2, e = variance - d11, -d12, x - m1
    v = u1 + r
    m1, m2 = m1 + u1 * e / v, m2 + u2 * e / v
    d11, d12, d22 = d11 + u1 * u1 / v, d12 + u1 * u2 / v, d22 + u2 * u2 / v
    k11, k12 = a11 * d11 + a12 * d12, a11 * d12 + a12 * d22
    k21, k22 = a21 * d11 + a22 * d12, a21 * d12 + a22 * d22
    removed = k11 * a11 + k12 * a12, k11 * a21 + k12 * a22, k21 * a21 + k22 * a22
    return (a11 * m1 + a12 * m2, a21 * m1 + a22 * m2, *removed), (e, v)


def _waves(maths: Any, gaps: Any, c: Any, a2: Any) -> tuple[Any, Any]:
    """E and O. Each of the three branches gets safe input, or its slope would spoil the others'."""
    square, fade = a2 - c * c, maths.exp(-c * gaps)
    z = square * gaps**2
    near = abs(z) < 1e-3
    z, root = maths.where(near, z, 0), maths.sqrt(maths.where(near, 1, abs(square)))
    slow, half = maths.exp(-a2 / (c + root) * gaps), -maths.expm1(-2 * root * gaps) / 2
    even = maths.where(square > 0, fade * maths.cos(root * gaps), slow * (1 - half))
    odd = maths.where(square > 0, fade * maths.sin(root * gaps), slow * half) / root
    return (
        maths.where(near, fade * (1 - z / 2 * (1 - z / 12 * (1 - z / 30))), even),
        maths.where(near, fade * gaps * (1 - z / 6 * (1 - z / 20 * (1 - z / 42))), odd),
    )


def oscillator(maths: Any, scan: Callable[..., Any], *inputs: Any) -> tuple[Any, Any]:
    x, gaps, r, a1, a2, share, variance = inputs
    gaps = maths.concatenate([gaps, maths.ones(1)])
    even, odd = _waves(maths, gaps, a1 / 2, a2)
    b, gamma = a1 * (0.5 - share), a2 - a1 * a1 * share * (1 - share)
    sequences = x, r, variance + 0 * x, even + b * odd, odd, -gamma * odd, even - b * odd
    return scan(_oscillator_step, sequences, (maths.zeros_like(variance),) * 5), maths.all(gaps > 0)


def _total(maths: Any, e: Any, v: Any) -> Any:
    return -0.5 * maths.sum(maths.log(2 * math.pi * v) + e**2 / v)


def as_graph(steps: Callable[..., Any], *inputs: Any) -> Any:
    """log L as a `pytensor.scan` graph."""

    def scan(step: Callable[..., Step], sequences: tuple[Any, ...], start: tuple[Any, ...]) -> Any:
        def flat(*arguments: Any) -> list[Any]:
            state, terms = step(*arguments)
            return [*state, *terms]

        outputs = [*start, None, None]
        return pytensor.scan(flat, list(sequences), outputs, return_updates=False)[-2:]

    return _total(pt, *steps(pt, scan, *inputs)[0])


def in_jax(steps: Callable[..., Any], *inputs: Any) -> Any:
    """log L of JAX arrays, −inf outside the model."""
    import jax
    import jax.numpy as jnp

    def scan(step: Callable[..., Step], sequences: tuple[Any, ...], start: tuple[Any, ...]) -> Any:
        return jax.lax.scan(lambda state, row: step(*row, *state), start, sequences)[1]

    terms, valid = steps(jnp, scan, *inputs)
    value = _total(jnp, *terms)
    return jnp.where(valid & jnp.all(inputs[2] >= 0) & ~jnp.isnan(value), value, -jnp.inf)
