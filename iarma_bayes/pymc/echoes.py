"""The distribution of rows in bands that have responses, or vary by themselves."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..core.smoother import simulate_steps
from ..core.transitions import apply_loadings, transitions
from ..model.loadings import Loadings
from ..model.maths import Number
from ..model.processes.base import second_order_count
from .measurements import stacked
from .op import LoadedLoglik
from .series import SeriesRV, register_for_numba


def _draw(
    rng: np.random.Generator,
    blocks: np.ndarray,
    n_second_order: int,
    loadings: np.ndarray,
    gaps: np.ndarray,
    r: np.ndarray,
) -> np.ndarray:
    table, pairs = np.ascontiguousarray(blocks), int(n_second_order)
    steps, z = transitions(table, pairs, gaps.copy()), rng.standard_normal(r.size)
    apply_loadings(steps, pairs, np.ascontiguousarray(loadings), np.arange(r.size))
    return simulate_steps(table, pairs, z[:0], z, r.copy(), steps)


class _LoadedRV(SeriesRV):
    """Draws of points in order of time, with their loadings and their noise."""

    name, signature, draw = "loaded", "(b,k),(),(n,s,j),(m),(n)->(n)", staticmethod(_draw)


register_for_numba(_LoadedRV, transitions, apply_loadings, simulate_steps)


class Echoes:
    """As `Measurements`, where each row has the ``loadings`` of its one of the ``bands`` (M,).

    The ``times`` have been moved back by the lags, and are in units of ``time_unit``.
    """

    def __init__(
        self,
        loadings: Loadings,
        sd: Number,
        bands: np.ndarray,
        mean: Number,
        error: Number,
        gain: Number,
        times: TensorVariable,
        time_unit: float,
    ) -> None:
        self.count, self.n_second_order = len(loadings.blocks), second_order_count(loadings.blocks)
        by_band = pt.stack([stacked(loadings.p), sd**2 * stacked(loadings.q)], axis=1)
        along = pt.zeros_like(times)
        self.inputs = (
            mean + along,
            error + along,
            gain + along,
            times - stacked([loadings.peak_offsets])[0, bands] / time_unit,
            stacked([block.coefficients(sd**2) for block in loadings.blocks]),
            by_band[bands],
        )

    def add_observed(self, name: str, values: TensorVariable, dims: str) -> None:
        """Add the variable to the current model."""
        pm.CustomDist(
            name,
            *self.inputs,
            dist=lambda *inputs: self._draw(*inputs[:-1]),
            logp=lambda *inputs: self._logp(*inputs),
            signature="(m),(m),(m),(m),(b,k),(m,s,j)->(m)",
            class_name="Echoes",
            observed=values,
            dims=dims,
        )

    def add_potential(self, name: str, values: TensorVariable) -> None:
        """Add the log density of ``values`` that are not all observed to the current model."""
        pm.Potential(name, self._logp(values, *self.inputs))

    def _logp(self, values: Number, *inputs: Number) -> Number:
        mean, error, gain, times, blocks, loadings = inputs
        x, r, order = (values - mean) / gain, (error / gain) ** 2, pt.argsort(times)
        op = LoadedLoglik(self.count, self.n_second_order)
        loglik = op(x[order], pt.diff(times[order]), r[order], blocks, loadings[order])[0]
        return loglik - pt.log(gain).sum()

    def _draw(self, *inputs: Number) -> Number:
        mean, error, gain, times, blocks, loadings = inputs
        order, rng = pt.argsort(times), pt.random.shared_rng(seed=None)
        points = loadings[order], pt.diff(times[order]), (error / gain)[order] ** 2
        _, drawn = _LoadedRV()(blocks, self.n_second_order, *points, rng=rng, return_next_rng=True)
        return mean + gain * drawn[pt.argsort(order)]
