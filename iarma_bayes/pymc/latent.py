"""The non-centred iARMA process: a graph from standard normal innovations to the series."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

from ..core import SUBJECT_GAP
from ..core.noncentred import from_innovations, from_innovations_adjoint
from ..model.maths import Number
from . import scan
from .iarma_rv import in_range
from .op import KERNEL_VERSION

_contiguous = np.ascontiguousarray


def _forward(z: np.ndarray, a: np.ndarray, b: np.ndarray, d: np.ndarray) -> np.ndarray:
    if z.size != a.size:
        raise ValueError("IARMA.latent needs one innovation for each distinct time")
    return from_innovations(_contiguous(z), _contiguous(a), _contiguous(b), _contiguous(d))[0]


def _adjoint(
    z: np.ndarray, a: np.ndarray, b: np.ndarray, d: np.ndarray, d_x: np.ndarray
) -> np.ndarray:
    if z.size != a.size:
        raise ValueError("IARMA.latent needs one innovation for each distinct time")
    given = _contiguous(z), _contiguous(a), _contiguous(b), _contiguous(d)
    return from_innovations_adjoint(*given, _contiguous(d_x))


class _Recursion(Op):
    """A function of vectors (N,), whose result has the shape (*``leading``, N)."""

    __props__ = ()
    function: Callable[..., np.ndarray]
    leading: tuple[int, ...]

    def make_node(self, *inputs: TensorVariable) -> Apply:
        tensors = [pt.as_tensor(item).astype("float64") for item in inputs]
        shape = *self.leading, *tensors[0].type.shape
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape)])

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return [(*self.leading, *shapes[0])]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[Any]) -> None:
        storage[0][0] = self.function(*inputs)


class FromInnovations(_Recursion):
    """(z, a, b, d) → x, in the notation of `core.noncentred`."""

    function, leading = staticmethod(_forward), ()

    def pullback(
        self, inputs: list[Number], outputs: list[Number], cotangents: list[Number]
    ) -> list[Number]:
        gradients = _Adjoint()(*inputs, *cotangents)
        return [gradients[k] for k in range(len(inputs))]


class _Adjoint(_Recursion):
    function, leading = staticmethod(_adjoint), (4,)


@register_funcify_default_op_cache_key(_Recursion)
def _for_numba(op: _Recursion, node: Apply, **kwargs: object) -> tuple[Callable[..., Any], int]:
    from_innovations_adjoint.prepare()
    return numba_njit(op.function), KERNEL_VERSION


def _register_jax() -> None:
    import jax
    import jax.numpy as jnp
    from pytensor.link.jax.dispatch import jax_funcify

    def step(state: scan.Arrays, row: scan.Arrays) -> tuple[scan.Arrays, Number]:
        (x, s, previous_z), (z, a, b, d) = state, row
        carried = b / s
        s = jnp.sqrt(d - carried**2)
        x = a * x + carried * previous_z + s * z
        return (x, s, z), x

    def forward(*inputs: Number) -> Number:
        return jax.lax.scan(step, (0.0, 1.0, 0.0), inputs)[1]

    def adjoint(*inputs: Number) -> Number:
        return jnp.stack(jax.vjp(forward, *inputs[:-1])[1](inputs[-1]))

    jax_funcify.register(FromInnovations)(lambda op, **kwargs: forward)
    jax_funcify.register(_Adjoint)(lambda op, **kwargs: adjoint)


if find_spec("jax") is not None:
    _register_jax()


def latent_process(z: Number, gaps: Number, phi: Number, theta: Number, sigma2: Number) -> Number:
    """The process at each epoch, from its innovations z. It is NaN for parameters out of range.

    The other arguments are those of a `TableRV`.
    """
    is_valid = pt.all([condition.all() for condition in in_range(phi, theta, sigma2)])
    if phi.type.shape != (1,):
        group = scan.group_of_each_point(pt, gaps)
        phi, theta, sigma2 = phi[group], theta[group], sigma2[group]
    before = pt.concatenate([[np.float64(SUBJECT_GAP)], gaps])
    a, b, new, _ = scan.coefficients(pt, before, phi, theta, sigma2)
    return pt.switch(is_valid, FromInnovations()(z, a, b, new - 2 * a * b), np.nan)
