"""The likelihood as a plain scan, for JAX and for second derivatives."""

import math
from collections.abc import Callable
from typing import Any

import pytensor
import pytensor.tensor as pt

from ..model.iarma_search import variance_ratio


def _step(
    x: Any, r: Any, a: Any, b: Any, new: Any, m: Any, p: Any
) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """One step of `core.recursion`, in the units of the values."""
    e, v = x - m, p + r
    following = new - 2 * a * b + (a * r * (a * p + 2 * b) - b * b) / v
    return (a * m + (a * p + b) / v * e, following), (e, v)


def _loglik(maths: Any, scan: Callable[..., Any], *inputs: Any) -> Any:
    x, gaps, r, phi, theta, sigma2 = inputs
    gaps = maths.concatenate([gaps, maths.ones(1)])
    log_phi, log_theta = (maths.log(maths.maximum(value, 1e-300)) for value in (phi, theta))
    variance = sigma2 * variance_ratio(log_phi, theta, maths)
    a, b = maths.exp(gaps * log_phi), sigma2 * maths.exp(gaps * log_theta)
    new = -variance * maths.expm1(2 * gaps * log_phi)
    e, v = scan((x, r, a, b, new), (maths.zeros_like(variance), variance))
    return -0.5 * maths.sum(maths.log(2 * math.pi * v) + e**2 / v)


def scan_loglik(x: Any, gaps: Any, r: Any, phi: Any, theta: Any, sigma2: Any) -> Any:
    """log L as a `pytensor.scan` graph."""

    def step(*arguments: Any) -> list[Any]:
        state, terms = _step(*arguments)
        return [*state, *terms]

    def scan(sequences: tuple[Any, ...], start: tuple[Any, Any]) -> Any:
        outputs = [*start, None, None]
        return pytensor.scan(step, list(sequences), outputs, return_updates=False)[2:]

    return _loglik(pt, scan, x, gaps, r, phi, theta, sigma2)


def jax_loglik(x: Any, gaps: Any, r: Any, phi: Any, theta: Any, sigma2: Any) -> Any:
    """log L of JAX arrays, −inf outside the model."""
    import jax
    import jax.numpy as jnp

    def scan(sequences: tuple[Any, ...], start: tuple[Any, Any]) -> Any:
        return jax.lax.scan(lambda state, row: _step(*row, *state), start, sequences)[1]

    value = _loglik(jnp, scan, x, gaps, r, phi, theta, sigma2)
    return jnp.where(jnp.all(gaps >= 1) & jnp.all(r >= 0) & ~jnp.isnan(value), value, -jnp.inf)
