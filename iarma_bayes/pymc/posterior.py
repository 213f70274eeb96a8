"""A series of a user's own model under each draw of its posterior, as the smoother takes it."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ..base.errors import InputError
from ..core import SUBJECT_GAP
from .iarma_rv import TableRV
from .series import whole_series

_HIDDEN = 1e20  # a variance, in units of the process's, that leaves a value no weight


def evaluated(
    outputs: Sequence[TensorVariable], model: pm.Model, posterior: xr.Dataset
) -> list[np.ndarray]:
    """Each of the ``outputs`` at the S draws, along a new first axis.

    That axis has length 1 for an output that no random variable affects.
    """
    free = set(model.free_RVs)
    needed = [
        [
            variable
            for variable in ancestors([output], blockers=free)
            if variable in free or (variable.owner and isinstance(variable.owner.op, MeasurableOp))
        ]
        for output in outputs
    ]
    inputs = list(dict.fromkeys(variable for some in needed for variable in some))
    if absent := [
        rv.name or str(rv) for rv in inputs if rv not in free or rv.name not in posterior
    ]:
        raise InputError(f"The posterior lacks {absent}. Pass the model that was sampled.")
    function = pytensor.function(inputs, list(outputs), on_unused_input="ignore")
    draws = [posterior[rv.name].transpose("chain", "draw", ...).values for rv in inputs]
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    results: list[list[np.ndarray]] = [[] for _ in outputs]
    for at in np.ndindex(shape):
        values = function(*(array[at] for array in draws))
        for result, value, is_random in zip(results, values, needed, strict=True):
            if is_random or not result:
                result.append(np.array(value))
    return [np.array(result) for result in results]


class Group(NamedTuple):
    """One independent series. ``rows`` (M,) has its places in the flattened variable, by time.

    `core.smoother` describes the rest.
    """

    rows: np.ndarray
    blocks: np.ndarray
    n_second_order: int
    x: np.ndarray
    r: np.ndarray
    ends: np.ndarray
    gaps: np.ndarray


class SeriesDraws:
    """A series ``variable`` under S draws: one series, a batch of them, or a table of groups.

    ``values``, their mean ``mu`` and their noise variances ``r`` are (S, N), with any batch
    flattened. ``missing`` marks imputed values, which are given no weight. ``extras`` has the
    `evaluated` results of any further outputs.
    """

    def __init__(
        self,
        variable: TensorVariable,
        model: pm.Model,
        posterior: xr.Dataset,
        extras: Sequence[TensorVariable] = (),
    ) -> None:
        series = whole_series(variable)
        self.op = series.owner.op
        value = model.rvs_to_values[variable] if variable in model.observed_RVs else variable
        is_imputed = series is not variable and variable in model.observed_RVs
        mask = variable.owner.inputs[1] if is_imputed else pt.zeros(value.shape, dtype=bool)
        parameters = self.op.dist_params(series.owner)
        outputs = [value, mask, *parameters, *extras]
        value, mask, *results = evaluated(outputs, model, posterior)
        *self._process, mu, r = results[: len(parameters)]
        self.extras, self.missing = results[len(parameters) :], mask[0].ravel()
        self.count = posterior.sizes["chain"] * posterior.sizes["draw"]
        self.shape, self.observed_shape = mask.shape[1:], value.shape[1:]
        self.mu, self.r = (self._spread(x, self.shape).reshape(self.count, -1) for x in (mu, r))
        self.values = self.mu.copy()
        self.values[:, ~self.missing] = value.reshape(len(value), -1)

    def _spread(self, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """An `evaluated` array, broadcast to (S, *shape)."""
        new_axes = tuple(range(1, len(shape) + 2 - array.ndim))
        return np.broadcast_to(np.expand_dims(array, new_axes), (self.count, *shape))

    def groups(self) -> Iterator[Group]:
        """Each member of the batch, or each group of the table in the order of its `Layout`."""
        batch, size = self.shape[:-1], self.shape[-1]
        if isinstance(self.op, TableRV):
            *process, gaps, epochs = self._process
            epochs = epochs.reshape(-1, size)[0]
        else:
            *process, gaps = self._process
            process, epochs = [array[..., None] for array in process], np.arange(size)
        order, ends = np.argsort(epochs, kind="stable"), np.bincount(epochs).cumsum()
        gaps = self._spread(gaps, (*batch, ends.size - 1))
        is_break = gaps[(0,) * (gaps.ndim - 1)] >= SUBJECT_GAP
        edges = [0, *(np.flatnonzero(is_break & isinstance(self.op, TableRV)) + 1), ends.size]
        process = [self._spread(array, (*batch, len(edges) - 1)) for array in process]
        with np.errstate(divide="ignore"):
            blocks = np.stack(type(self.op).block(*process), axis=-1)
        for member, at in enumerate(np.ndindex(batch)):
            for number, (first, last) in enumerate(pairwise(edges)):
                start = ends[first - 1] if first else 0
                rows = member * size + order[start : ends[last - 1]]
                block = blocks[:, *at, number, None]
                r = np.where(self.missing[rows], _HIDDEN * block[:, :, -1], self.r[:, rows])
                x, within = self.values[:, rows] - self.mu[:, rows], gaps[:, *at, first : last - 1]
                block, x, r, within = (np.array(a, order="C") for a in (block, x, r, within))
                own_ends = ends[first:last] - start
                yield Group(rows, block, self.op.n_second_order, x, r, own_ends, within)
