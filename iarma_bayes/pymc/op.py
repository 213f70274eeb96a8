"""The fused PyTensor Ops: a log-likelihood and its gradient from one Numba kernel."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_grad, grad_not_implemented
from pytensor.graph import Apply, Op, graph_replace
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.blockwise import Blockwise

from ..core import SUBJECT_GAP
from ..core.cache import SOURCE_DIGEST, digest
from ..core.fast.iarma import loglik_and_gradient
from ..core.jit import Kernel
from ..core.likelihood import checked_loaded_loglik, checked_loglik
from ..model.maths import Number
from . import scan

# PyTensor caches compiled Ops by this number, so it must change whenever the kernels do.
_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
KERNEL_VERSION = int(digest(SOURCE_DIGEST, _SOURCES), 16)


class _Loglik(Op):
    """(x, gaps, r, the parameters) → log L and its derivatives in those ``differentiable``.

    The first ``inputs`` count, and any others only help. ``evaluate`` calls the ``kernel``.
    ``steps`` is the same likelihood as a scan, which gives the second derivatives.
    """

    __props__: tuple[str, ...] = ()
    inputs: int
    kernel: Kernel
    evaluate: Callable[..., tuple[np.ndarray, ...]]
    steps: Callable[..., Any]
    differentiable: tuple[int, ...]

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(item).astype("float64") for item in inputs]
        outputs = [pt.dscalar(), *(tensors[i].type() for i in self.differentiable)]
        return Apply(self, tensors, outputs)

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return [(), *(shapes[i] for i in self.differentiable)]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[Any]) -> None:
        with np.errstate(divide="ignore", invalid="ignore"):
            for cell, result in zip(storage, self.evaluate(*inputs), strict=True):
                cell[0] = result

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        used = [not isinstance(item.type, DisconnectedType) for item in cotangents]
        pulled = [
            cotangents[0] * gradient if used[0] else pt.zeros_like(gradient)
            for gradient in outputs[1:]
        ]
        if any(used[1:]):
            # With fresh variables, inputs that depend on one another are not counted twice.
            free = [item.type() for item in inputs[: self.inputs]]
            wrt = [free[i] for i in self.differentiable]
            gradients = pt.grad(scan.as_graph(self.steps, *free), wrt)
            known = {s: c for s, c, u in zip(gradients, cotangents[1:], used[1:], strict=True) if u}
            second = pt.grad(None, wrt, known_grads=known, disconnected_inputs="ignore")
            second = graph_replace(second, dict(zip(free, inputs, strict=False)), strict=False)
            pulled = [first + extra for first, extra in zip(pulled, second, strict=True)]
        by_input = dict(zip(self.differentiable, pulled, strict=True))
        by_input.setdefault(
            1, grad_not_implemented(self, 1, inputs[1], "The times of a series must be fixed.")
        )
        return [by_input[k] if k in by_input else pt.zeros_like(x) for k, x in enumerate(inputs)]


def _iarma(
    x: np.ndarray,
    gaps: np.ndarray,
    r: np.ndarray,
    phi: np.ndarray,
    theta: np.ndarray,
    sigma2: np.ndarray,
    log_phi: np.ndarray,
) -> tuple[np.ndarray, ...]:
    d_x, d_r = np.empty(x.size), np.empty(r.size)
    arrays = np.ascontiguousarray(x), np.ascontiguousarray(gaps), np.ascontiguousarray(r)
    value, d_phi, d_theta, d_sigma2 = loglik_and_gradient(
        *arrays, log_phi.item(), np.log(theta.item()), sigma2.item(), d_x, d_r
    )
    return np.array(value), d_x, d_r, np.array(d_phi), np.array(d_theta), np.array(d_sigma2)


class InnovationsLoglik(_Loglik):
    """The paper's likelihood. The parameters are φ, θ and σ², and log φ helps.

    The value is computed from log φ, which PyTensor can simplify to full precision when φ is an
    exponential or a sigmoid. The gradient flows through φ, so it is finite at 0.
    """

    gufunc_signature = "(n),(m),(n),(),(),(),()->(),(n),(n),(),(),()"
    kernel, evaluate, steps = loglik_and_gradient, staticmethod(_iarma), staticmethod(scan.iarma)
    inputs, differentiable = 6, (0, 2, 3, 4, 5)


def _iarma_groups(
    x: np.ndarray,
    gaps: np.ndarray,
    r: np.ndarray,
    phi: np.ndarray,
    theta: np.ndarray,
    sigma2: np.ndarray,
    log_phi: np.ndarray,
) -> tuple[np.ndarray, ...]:
    ends = np.append(np.flatnonzero(gaps >= SUBJECT_GAP) + 1, x.size)
    if ends.size != phi.size or r.size != x.size or gaps.size != x.size - 1:
        raise ValueError("IARMA needs one time, one error and one group for each value")
    values, steps, noise = (
        np.ascontiguousarray(x),
        np.ascontiguousarray(gaps),
        np.ascontiguousarray(r),
    )
    d_x, d_r = np.empty(x.size), np.empty(r.size)
    d_phi, d_theta, d_sigma2 = np.empty(phi.size), np.empty(phi.size), np.empty(phi.size)
    total, start = 0.0, 0
    for g, end in enumerate(ends):
        arrays = values[start:end], steps[start : end - 1], noise[start:end]
        value, d_phi[g], d_theta[g], d_sigma2[g] = loglik_and_gradient(
            *arrays, log_phi[g], np.log(theta[g]), sigma2[g], d_x[start:end], d_r[start:end]
        )
        total, start = total + value, end
    return np.array(total), d_x, d_r, d_phi, d_theta, d_sigma2


class GroupsLoglik(_Loglik):
    """`InnovationsLoglik` for groups with their own parameters. `SUBJECT_GAP` separates them."""

    gufunc_signature = "(n),(m),(n),(g),(g),(g),(g)->(),(n),(n),(g),(g),(g)"
    kernel, evaluate = loglik_and_gradient, staticmethod(_iarma_groups)
    steps, inputs, differentiable = staticmethod(scan.iarma_groups), 6, (0, 2, 3, 4, 5)


class BlocksLoglik(_Loglik):
    """The likelihood of any process. Its parameter is ``count`` blocks; see `core.transitions`."""

    __props__ = ("count", "n_second_order")
    gufunc_signature = "(n),(m),(n),(b,k)->(),(n),(m),(n),(b,k)"
    kernel, inputs = checked_loglik, 4
    differentiable: tuple[int, ...] = (0, 1, 2, 3)

    def __init__(self, count: int, n_second_order: int) -> None:
        self.count, self.n_second_order = count, n_second_order
        self.steps = partial(scan.general, count, n_second_order)

        def evaluate(
            x: np.ndarray, gaps: np.ndarray, r: np.ndarray, blocks: np.ndarray
        ) -> tuple[np.ndarray, ...]:
            arrays = np.ascontiguousarray(x), np.ascontiguousarray(r), np.ascontiguousarray(gaps)
            value, d_blocks, d_x, d_r, d_gaps = checked_loglik(
                np.ascontiguousarray(blocks), n_second_order, *arrays
            )
            return np.array(value), d_x, d_gaps, d_r, d_blocks

        self.evaluate = evaluate

    def __reduce__(self) -> tuple[type, tuple[int, int]]:
        return type(self), (self.count, self.n_second_order)


class LoadedLoglik(BlocksLoglik):
    """`BlocksLoglik` with one more parameter: the loadings (N, 2, J) of each point."""

    gufunc_signature = "(n),(m),(n),(b,k),(n,s,j)->(),(n),(m),(n),(b,k),(n,s,j)"
    kernel, inputs, differentiable = checked_loaded_loglik, 5, (0, 1, 2, 3, 4)

    def __init__(self, count: int, n_second_order: int) -> None:
        super().__init__(count, n_second_order)

        def evaluate(
            x: np.ndarray, gaps: np.ndarray, r: np.ndarray, blocks: np.ndarray, loadings: np.ndarray
        ) -> tuple[np.ndarray, ...]:
            arrays = np.ascontiguousarray(x), np.ascontiguousarray(r), np.ascontiguousarray(gaps)
            value, d_blocks, d_loadings, d_x, d_r, d_gaps = checked_loaded_loglik(
                np.ascontiguousarray(blocks),
                n_second_order,
                np.ascontiguousarray(loadings),
                *arrays,
            )
            return np.array(value), d_x, d_gaps, d_r, d_blocks, d_loadings

        self.evaluate = evaluate


@register_funcify_default_op_cache_key(_Loglik)
def _for_numba(op: _Loglik, node: Apply, **kwargs: Any) -> tuple[Any, int]:
    op.kernel.prepare()
    return numba_njit(op.evaluate), KERNEL_VERSION


def _register_jax() -> None:
    from pytensor.link.jax.dispatch import jax_funcify

    @jax_funcify.register(_Loglik)
    def _for_jax(op: _Loglik, **kwargs: Any) -> Callable[..., Any]:
        import jax

        def innovations_loglik(*inputs: Any) -> tuple[Any, ...]:
            function = jax.value_and_grad(partial(scan.in_jax, op.steps), op.differentiable)
            value, gradients = function(*inputs[: op.inputs])
            return value, *gradients

        return innovations_loglik


if find_spec("jax") is not None:
    _register_jax()


def iarma_loglik(
    x: Number, gaps: Number, r: Number, phi: Number, theta: Number, sigma2: Number
) -> Number:
    """log L as a graph. Leading dimensions of any input are batch dimensions."""
    log_phi = disconnected_grad(pt.log(phi))
    return Blockwise(InnovationsLoglik())(x, gaps, r, phi, theta, sigma2, log_phi)[0]


def groups_loglik(
    x: Number, gaps: Number, r: Number, phi: Number, theta: Number, sigma2: Number
) -> Number:
    """log L as a graph, for groups that follow one another. Each has an entry of φ, θ and σ²."""
    log_phi = disconnected_grad(pt.log(phi))
    return Blockwise(GroupsLoglik())(x, gaps, r, phi, theta, sigma2, log_phi)[0]


def blocks_loglik(
    x: Number, gaps: Number, r: Number, blocks: Number, count: int, n_second_order: int
) -> Number:
    """log L as a graph, for ``count`` blocks of which ``n_second_order`` are of second order."""
    return Blockwise(BlocksLoglik(count, n_second_order))(x, gaps, r, blocks)[0]
