"""Coordinates in which a long series' posterior is nearly a standard normal.

Such a posterior is a speck in the sampler's usual coordinates, and NUTS would spend its whole
warm-up in finding it.
"""

import ctypes
from functools import partial

import numpy as np

from ..model.inputs import Plan
from ..model.problem import Problem
from .backend import CompiledPyMCModel
from .mode import Mode
from .surface import minimum

_REACH = 8.0  # in z, for an estimate on an edge
_COUNT, _POINTER = ctypes.c_int64, ctypes.c_void_p
_LOGP = ctypes.CFUNCTYPE(_COUNT, _COUNT, *[_POINTER] * 4)
_EXPAND = ctypes.CFUNCTYPE(_COUNT, _COUNT, _COUNT, *[_POINTER] * 3)


def _energy(model: CompiledPyMCModel, z: np.ndarray) -> tuple[float, np.ndarray]:
    """−log posterior, and its gradient."""
    slope, value = np.zeros(z.size), np.zeros(1)
    addresses = (array.ctypes.data for array in (z, slope, value, model.user_data))
    failed = _LOGP(model.compiled_logp_func.address)(z.size, *addresses)
    return (1e100, np.zeros(z.size)) if failed else (-value[0], -slope)


def _coordinates(model: CompiledPyMCModel, problem: Problem, mode: Mode) -> np.ndarray:
    """The z of the mode, by bisection. Each parameter rises with its own, given those before."""
    plan, wanted = Plan.general(problem), mode.values()
    names, expand = [n for n in plan.priors if n in problem.priors], model.compiled_expand_func
    z, values = np.zeros(len(names)), np.zeros(model.n_expanded)
    addresses = [array.ctypes.data for array in (z, values, model.user_data)]
    for k, name in enumerate(names):
        for step in _REACH / 2.0 ** np.arange(1, 25):
            _EXPAND(expand.address)(z.size, values.size, *addresses)
            z[k] += step if values[plan.parts.names.index(name)] < wanted[name] else -step
    return z


def whitening(model: CompiledPyMCModel, problem: Problem, mode: Mode) -> np.ndarray:
    """The ``turn`` of `compiled.compiled_model`, from the posterior's peak next to the ``mode``."""
    z = _coordinates(model, problem, mode)
    z = minimum(partial(_energy, model), z, z - np.inf, z + np.inf, 1e-4 / problem.series.n)
    steps = 1e-5 * np.eye(z.size)
    hessian = np.array([_energy(model, z + d)[1] - _energy(model, z - d)[1] for d in steps]) / 2e-5
    # A direction that is flat, or bent the wrong way, keeps its usual scale.
    bends, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return np.vstack([z, axes / np.sqrt(np.where(bends > 1e-4, bends, 1)) @ axes.T])
