"""Rows in a model's graph: epochs that have several, Student-t weights and censored values."""

from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from ..core import labels
from ..core.epochs import pool
from ..core.exponential import exponentials
from .op import KERNEL_VERSION


class Pool(Op):
    """(x, r, the end of each epoch, the epoch of each row) → the outputs of `core.epochs.pool`."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [*pt.dvectors(2), pt.dscalar(), *pt.dvectors(3)]
        return Apply(self, [pt.as_tensor(item) for item in inputs], outputs)

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return [shapes[2], shapes[2], (), shapes[0], shapes[0], shapes[0]]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[Any]) -> None:
        for cell, result in zip(storage, _evaluate(*inputs), strict=True):
            cell[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k < 2 and output < 3 for output in range(6)] for k in range(4)]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        by_mean, by_variance, by_gain = (
            pt.zeros_like(output) if isinstance(item.type, DisconnectedType) else item
            for output, item in zip(outputs[:3], cotangents, strict=False)
        )
        epochs, (share, d_x, d_r) = inputs[3], outputs[3:]
        pull = by_mean[epochs] * share
        slope = pull * d_x + by_variance[epochs] * share**2 + by_gain * d_r
        return [pull + by_gain * d_x, slope, disconnected_type(), disconnected_type()]


def _evaluate(x: Any, r: Any, ends: Any, epochs: Any) -> tuple[np.ndarray, ...]:
    means, variances, gain, share, d_x, d_r = pool(
        np.ascontiguousarray(x), np.ascontiguousarray(r), np.ascontiguousarray(ends)
    )
    return means, variances, np.array(gain), share, d_x, d_r


_compiled = numba_njit(_evaluate)


@register_funcify_default_op_cache_key(Pool)
def _for_numba(op: Pool, node: Apply, **kwargs: Any) -> tuple[Any, int]:
    @numba_njit
    def pooled(x: Any, r: Any, ends: Any, epochs: Any) -> Any:
        return _compiled(x, r, ends, epochs)

    return pooled, KERNEL_VERSION


class Exp(Op):
    """exp of a vector. PyTensor's own calls libm, which keeps every loop around it scalar."""

    __props__ = ()

    def make_node(self, u: Any) -> Apply:
        return Apply(self, [u], [u.type()])

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return shapes

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[Any]) -> None:
        storage[0][0] = np.exp(inputs[0])

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [cotangents[0] * outputs[0]]


@register_funcify_default_op_cache_key(Exp)
def _exp_for_numba(op: Exp, node: Apply, **kwargs: Any) -> tuple[Any, int]:
    @numba_njit
    def exponential(u: Any) -> Any:
        return exponentials(np.ascontiguousarray(u))

    return exponential, KERNEL_VERSION


class Spread(Op):
    """(a vector, the label of each row) → the entry of each row. It is quicker than indexing."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(item) for item in inputs], [pt.dvector()])

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return shapes[-1:]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[Any]) -> None:
        storage[0][0] = labels.spread(*map(np.ascontiguousarray, inputs))

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [_Totals()(cotangents[0], inputs[1], inputs[0]), inputs[1].zeros_like()]


class _Totals(Spread):
    """(values, their labels, a vector) → the sum for each of its entries."""

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[Any]) -> None:
        storage[0][0] = labels.totals(*map(np.ascontiguousarray, inputs[:2]), inputs[2].size)


@register_funcify_default_op_cache_key(Spread)
def _spread_for_numba(op: Spread, node: Apply, **kwargs: Any) -> tuple[Any, int]:
    @numba_njit
    def spread(vector: Any, own: Any) -> Any:
        return labels.spread(np.ascontiguousarray(vector), np.ascontiguousarray(own))

    @numba_njit
    def totals(values: Any, own: Any, vector: Any) -> Any:
        return labels.totals(np.ascontiguousarray(values), np.ascontiguousarray(own), vector.size)

    return totals if isinstance(op, _Totals) else spread, KERNEL_VERSION


def _jax_pool(x: Any, r: Any, ends: Any, epochs: Any) -> tuple[Any, ...]:
    import jax.numpy as jnp
    from jax.ops import segment_sum

    variances = 1 / segment_sum(1 / r, epochs, len(ends))
    means, share = variances * segment_sum(x / r, epochs, len(ends)), variances[epochs] / r
    d_x = (means[epochs] - x) / r
    gain = jnp.log(2 * np.pi * variances).sum() - (d_x**2 * r + jnp.log(2 * np.pi * r)).sum()
    return means, variances, gain / 2, share, d_x, (d_x**2 - (1 - share) / r) / 2


if find_spec("jax") is not None:
    from pytensor.link.jax.dispatch import jax_funcify

    @jax_funcify.register(Pool)
    def _for_jax(op: Pool, **kwargs: Any) -> Callable[..., Any]:
        return _jax_pool

    @jax_funcify.register(Exp)
    def _exp_for_jax(op: Exp, **kwargs: Any) -> Callable[..., Any]:
        return import_module("jax.numpy").exp

    @jax_funcify.register(Spread)
    def _spread_for_jax(op: Spread, **kwargs: Any) -> Callable[..., Any]:
        if isinstance(op, _Totals):
            add = import_module("jax.ops").segment_sum
            return lambda values, own, vector: add(values, own.astype(int), len(vector))
        return lambda vector, own: import_module("jax.numpy").asarray(vector)[own.astype(int)]


def _weight_logp(z: Any, half: Any, centres: Any) -> Any:
    u = centres + z / pt.sqrt(half)
    return half * (u - Exp()(u)) + ((half - 0.5) * pt.log(half) - pt.gammaln(half))


def _weight_draw(half: Any, centres: Any, size: Any) -> Any:
    return pt.sqrt(half) * (pt.log(pm.Gamma.dist(half, half, size=centres.shape)) - centres)


def weights(nu: Any, centres: Any) -> Any:
    """Add each row's weight w ~ Gamma(ν/2, ν/2) to the current model, and return it.

    The variable is √(ν/2)·(log w − ``centres``), which is about a standard normal for any ν.
    """
    options = {"dist": _weight_draw, "logp": _weight_logp, "shape": (centres.shape[0],)}
    z = pm.CustomDist("log_weight", nu / 2, centres, **options)
    return Exp()(centres + z / pt.sqrt(nu / 2))


def beyond(limits: Any, reach: Any) -> Any:
    """Add the measurement behind each limit to the current model.

    Well beyond its limit it is linear in the sampler's coordinate, as its neighbours are.
    """
    z = pm.Flat("depth", shape=(reach.shape[0],))
    pm.Potential("depth_jacobian", pt.sum(pt.log(abs(reach)) - pt.softplus(-z)))
    return pm.Deterministic("censored", limits + reach * pt.softplus(z))


def draw(op: Any, *parameters: Any) -> Any:
    """An unnamed series of a `SeriesRV`."""
    return op(*parameters, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]


def pooled_logp(op: Any, values: Any, *given: Any) -> Any:
    """The log density of rows that share epochs."""
    *process, gaps, mean, r, ends, epochs = given
    x, variances, gain = Pool()(values - mean, r, ends, epochs)[:3]
    return op.loglik(x, gaps, variances, *process) + gain


def pooled_draw(op: Any, *given: Any) -> Any:
    *process, gaps, mean, r, ends, epochs, _ = given
    zeros = pt.zeros(ends.shape)
    return pm.Normal.dist(mean + draw(op, *process, gaps, zeros, zeros)[epochs], pt.sqrt(r))
