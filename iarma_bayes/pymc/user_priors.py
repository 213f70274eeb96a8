"""Priors that the user gives as PyMC distributions."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import MeasurableOp
from pymc.logprob.utils import ParameterValueError
from pymc.printing import str_for_dist
from pytensor.graph.replace import clone_replace
from pytensor.tensor.random.basic import NormalRV
from pytensor.tensor.random.op import RandomVariable

from ..base.errors import InputError
from ..model.families import Distribution


class PyMCPrior:
    """A `Prior` made of an unnamed PyMC variable."""

    family, arguments, power, is_proper = "", (), 1.0, False  # the last is not known

    def __init__(self, name: str, variable: Any) -> None:
        op = getattr(getattr(variable, "owner", None), "op", None)
        if not isinstance(op, MeasurableOp) or variable.ndim or "float" not in variable.dtype:
            raise InputError(
                f'The prior for {name} must be a number, text such as "LogUniform(2, 500)", or one '
                "continuous PyMC distribution made with .dist(), such as pm.Beta.dist(2, 2)."
            )
        self.name, self.variable = name, variable

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self.variable)  # without the compiled density

    @cached_property
    def support(self) -> tuple[float, float]:
        node = self.variable.owner
        if (transform := _default_transform(node.op, self.variable)) is None:
            return -np.inf, np.inf
        ends = transform.backward(pt.constant(np.array([-1e300, 1e300])), *node.inputs)
        with np.errstate(over="ignore"):
            low, high = sorted(map(float, ends.eval(mode="FAST_COMPILE")))
        return low, high

    def text(self, digits: int | None = None) -> str:
        return str_for_dist(self.variable)

    def truncated(self, low: float, high: float) -> Distribution | None:
        node = self.variable.owner
        if not isinstance(node.op, NormalRV):
            return None
        arguments = (float(x.eval(mode="FAST_COMPILE")) for x in node.op.dist_params(node))
        return Distribution("Normal", tuple(arguments)).truncated(low, high)

    def copy(self) -> Any:
        """A variable of its own, so that one object can serve two parameters, or a second fit."""
        generators = pm.pytensorf.find_rng_nodes([self.variable])
        fresh = {rng: pt.random.shared_rng(seed=None) for rng in generators}
        copied = clone_replace(self.variable, fresh)
        op = copied.owner.op
        if copied.dtype == "float32" and isinstance(op, RandomVariable):
            wider = type(op)(name=op.name, signature=op.signature, dtype="float64")
            return wider.make_node(*copied.owner.inputs).outputs[copied.index]
        return copied

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray | None:
        try:
            return pm.draw(self.variable, size, random_seed=rng, mode="FAST_COMPILE")
        except NotImplementedError:
            return None

    @cached_property
    def _density(self) -> Callable[[float], Any]:
        value = pt.dscalar()
        logp = pm.logp(self.variable, value)
        gradient = pt.grad(logp, value, disconnected_inputs="ignore")
        return pytensor.function([value], [logp, gradient], mode="FAST_COMPILE")

    def log_density(self, values: np.ndarray | float) -> np.ndarray:
        return np.vectorize(lambda value: self.log_density_and_gradient(value)[0])(values)

    def log_density_and_gradient(self, value: float) -> tuple[float, float]:
        try:
            with np.errstate(all="ignore"):
                logp, gradient = self._density(value)
        except ParameterValueError as error:
            reason = str(error).splitlines()[0]
            raise InputError(
                f"The prior for {self.name} has invalid parameters: {reason}."
            ) from None
        return float(logp), float(gradient)
