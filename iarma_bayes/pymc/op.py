"""The fused PyTensor Op: log-likelihood and gradient from one Numba kernel."""

import zlib
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_grad, grad_not_implemented
from pytensor.graph import Apply, Op, graph_replace
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.blockwise import Blockwise

from ..core.cache import DIGEST
from ..core.recursion import loglik_and_gradient
from .scan import jax_loglik, scan_loglik

# PyTensor caches compiled Ops by this number, so it must change whenever the kernels do.
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
KERNEL_VERSION = zlib.crc32(b"".join([DIGEST.encode(), *(path.read_bytes() for path in _SOURCES)]))
_DIFFERENTIABLE = (0, 2, 3, 4, 5)  # the inputs whose derivatives are outputs 1 to 5


class InnovationsLoglik(Op):
    """(x, gaps, r, φ, θ, σ², log φ) → log L and its derivatives in x, r, φ, θ and σ².

    φ comes twice. The value is computed from log φ, which PyTensor can simplify to full precision
    when φ is an exponential or a sigmoid. The gradient flows through φ, so it is finite at 0.
    """

    __props__ = ()
    gufunc_signature = "(n),(m),(n),(),(),(),()->(),(n),(n),(),(),()"

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(item).astype("float64") for item in inputs]
        outputs = [pt.dscalar(), *(tensors[i].type() for i in _DIFFERENTIABLE)]
        return Apply(self, tensors, outputs)

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return [(), *(shapes[i] for i in _DIFFERENTIABLE)]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[Any]) -> None:
        with np.errstate(divide="ignore", invalid="ignore"):
            for cell, result in zip(storage, _evaluate(*inputs), strict=True):
                cell[0] = result

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        used = [not isinstance(item.type, DisconnectedType) for item in cotangents]
        pulled = [
            cotangents[0] * slope if used[0] else pt.zeros_like(slope) for slope in outputs[1:]
        ]
        if any(used[1:]):
            # Stand-ins keep inputs that depend on one another from being differentiated twice.
            free = [item.type() for item in inputs[:6]]
            wrt = [free[i] for i in _DIFFERENTIABLE]
            slopes = pt.grad(scan_loglik(*free), wrt)
            known = {s: c for s, c, u in zip(slopes, cotangents[1:], used[1:], strict=True) if u}
            second = pt.grad(None, wrt, known_grads=known, disconnected_inputs="ignore")
            second = graph_replace(second, dict(zip(free, inputs, strict=False)), strict=False)
            pulled = [first + extra for first, extra in zip(pulled, second, strict=True)]
        gaps = grad_not_implemented(self, 1, inputs[1], "The times of an IARMA must be fixed.")
        return [pulled[0], gaps, *pulled[1:], pt.zeros_like(inputs[6])]


def _evaluate(
    x: Any, gaps: Any, r: Any, phi: Any, theta: Any, sigma2: Any, log_phi: Any
) -> tuple[np.ndarray, ...]:
    value, d_x, d_r, d_phi, d_theta, d_sigma2 = loglik_and_gradient(
        np.ascontiguousarray(x),
        np.ascontiguousarray(gaps),
        np.ascontiguousarray(r),
        log_phi.item(),
        np.log(theta.item()),
        sigma2.item(),
    )
    return np.array(value), d_x, d_r, np.array(d_phi), np.array(d_theta), np.array(d_sigma2)


@register_funcify_default_op_cache_key(InnovationsLoglik)
def _for_numba(op: InnovationsLoglik, node: Apply, **kwargs: Any) -> tuple[Any, int]:
    @numba_njit
    def innovations_loglik(
        x: Any, gaps: Any, r: Any, phi: Any, theta: Any, sigma2: Any, log_phi: Any
    ) -> Any:
        return evaluate(x, gaps, r, phi, theta, sigma2, log_phi)

    return innovations_loglik, KERNEL_VERSION


evaluate = numba_njit(_evaluate)


def _register_jax() -> None:
    from pytensor.link.jax.dispatch import jax_funcify

    @jax_funcify.register(InnovationsLoglik)
    def _for_jax(op: InnovationsLoglik, **kwargs: Any) -> Callable[..., Any]:
        import jax

        def innovations_loglik(*inputs: Any) -> tuple[Any, ...]:
            value, slopes = jax.value_and_grad(jax_loglik, _DIFFERENTIABLE)(*inputs[:6])
            return value, *slopes

        return innovations_loglik


if find_spec("jax") is not None:
    _register_jax()

_batched = Blockwise(InnovationsLoglik())


def loglik(x: Any, gaps: Any, r: Any, phi: Any, theta: Any, sigma2: Any) -> Any:
    """log L as a graph. Leading dimensions of any input are batch dimensions."""
    return _batched(x, gaps, r, phi, theta, sigma2, disconnected_grad(pt.log(phi)))[0]
