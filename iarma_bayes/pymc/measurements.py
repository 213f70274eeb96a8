"""The distribution of rows that measure any process: in bands, at shared epochs, or with lags."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..core import SUBJECT_GAP
from ..model.maths import Number
from ..model.processes.base import Block, second_order_count
from .op import blocks_loglik
from .pooling import pooled
from .series import SeriesRV, draw_series, register_for_numba

_SIGNATURE = "(m),(m),(m),(m),(b,k)->(m)"


def stacked(rows: Sequence[Sequence[Number]]) -> TensorVariable:
    """A matrix of numbers and scalar variables."""
    return pt.stack([pt.stack([pt.as_tensor(x, dtype="float64") for x in row]) for row in rows])


def _draw(
    rng: np.random.Generator,
    blocks: np.ndarray,
    n_second_order: int,
    gaps: np.ndarray,
    mu: np.ndarray,
    r: np.ndarray,
) -> np.ndarray:
    return draw_series(rng, np.ascontiguousarray(blocks), int(n_second_order), gaps, mu, r)


class _ProcessRV(SeriesRV):
    """Draws of the process itself, given its blocks and how many are of second order."""

    name, signature, draw = "process", "(b,k),(),(m),(n),(n)->(n)", staticmethod(_draw)


register_for_numba(_ProcessRV)


class Measurements:
    """y = ``mean`` + ``gain``·process(``times``) + Normal(0, ``error``), for M rows.

    The process has these ``blocks`` and this ``sd``, and ``times`` are in time units. ``epochs``
    (M,) numbers the epoch of each row. Without them, the times can be in any order. ``breaks``
    marks each gap between epochs that leads to another subject.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        sd: Number,
        epochs: np.ndarray | None,
        mean: Number,
        error: Number,
        gain: Number,
        times: TensorVariable,
        breaks: np.ndarray | None = None,
    ) -> None:
        self.breaks = breaks
        self.count, self.n_second_order, self.epochs = (
            len(blocks),
            second_order_count(blocks),
            epochs,
        )
        self.starts = None if epochs is None else np.unique(epochs, return_index=True)[1]
        along = pt.zeros_like(times)
        self.inputs = (
            mean + along,
            error + along,
            gain + along,
            times,
            stacked([block.coefficients(sd**2) for block in blocks]),
        )

    def add_observed(self, name: str, values: TensorVariable, dims: str) -> None:
        """Add the variable to the current model."""
        pm.CustomDist(
            name,
            *self.inputs,
            dist=lambda *inputs: self._draw(*inputs[:-1]),
            logp=lambda *inputs: self._logp(*inputs),
            signature=_SIGNATURE,
            class_name="Measurements",
            observed=values,
            dims=dims,
        )

    def add_potential(self, name: str, values: TensorVariable) -> None:
        """Add the log density of ``values`` that are not all observed to the current model."""
        pm.Potential(name, self._logp(values, *self.inputs))

    def _gaps(self, times: TensorVariable) -> TensorVariable:
        if self.epochs is None:
            return pt.diff(pt.sort(times))
        gaps = pt.maximum(pt.diff(times[self.starts]), 1.0)  # which only rounding could undercut
        return gaps if self.breaks is None else pt.switch(self.breaks, SUBJECT_GAP, gaps)

    def _logp(
        self,
        values: Number,
        mean: Number,
        error: Number,
        gain: Number,
        times: Number,
        blocks: Number,
    ) -> Number:
        x, r, total = (values - mean) / gain, (error / gain) ** 2, -pt.log(gain).sum()
        if self.epochs is None:
            order = pt.argsort(times)
            x, r, gaps = x[order], r[order], pt.diff(times[order])
        else:
            gaps, count = self._gaps(times), self.epochs[-1] + 1
            if count < self.epochs.size:
                x, r, pooling = pooled(x, r, self.epochs, count)
                total += pooling
        return total + blocks_loglik(x, gaps, r, blocks, self.count, self.n_second_order)

    def _draw(
        self, mean: Number, error: Number, gain: Number, times: Number, blocks: Number
    ) -> Number:
        places = pt.argsort(pt.argsort(times)) if self.epochs is None else self.epochs
        gaps = self._gaps(times)
        zeros, rng = pt.zeros(gaps.shape[0] + 1), pt.random.shared_rng(seed=None)
        process = _ProcessRV()(
            blocks, self.n_second_order, gaps, zeros, zeros, rng=rng, return_next_rng=True
        )[1]
        return pm.Normal.dist(mean + gain * process[places], error)
