"""The random variables behind `IARMA`: one for a series or a batch, and one for a long table."""

import numpy as np
import pytensor.tensor as pt
from numba.extending import register_jitable
from pymc.distributions.dist_math import check_parameters

from ..core import SUBJECT_GAP
from ..model.maths import Number
from .op import groups_loglik, iarma_loglik
from .pooling import pooled
from .series import (
    SeriesDistribution,
    SeriesRV,
    draw_series,
    mean_as_support_point,
    register_for_numba,
)


@register_jitable
def _block(phi: Number, theta: Number, sigma2: Number) -> tuple[Number, ...]:
    variance = sigma2 * (1 + 2 * phi * theta + theta**2) / ((1 - phi) * (1 + phi))
    return np.log(phi), np.log(theta), 0.0 * phi, variance


@register_jitable
def _draw(
    rng: np.random.Generator,
    phi: float,
    theta: float,
    sigma2: float,
    gaps: np.ndarray,
    mu: np.ndarray,
    r: np.ndarray,
) -> np.ndarray:
    if not (0 <= phi < 1 and 0 <= theta < 1 and sigma2 > 0):
        raise ValueError("IARMA needs 0 <= phi < 1, 0 <= theta < 1 and sigma2 > 0")
    if not np.all(gaps >= 1.0):
        raise ValueError("IARMA needs gaps of at least one time unit")
    return draw_series(rng, np.array([_block(phi, theta, sigma2)]), 0, gaps, mu, r)


def _draw_table(
    rng: np.random.Generator,
    phi: np.ndarray,
    theta: np.ndarray,
    sigma2: np.ndarray,
    gaps: np.ndarray,
    epochs: np.ndarray,
    mu: np.ndarray,
    r: np.ndarray,
) -> np.ndarray:
    if not np.all(r >= 0.0):
        raise ValueError("IARMA needs errors that are not negative")
    process, start, group = np.empty(gaps.size + 1), 0, 0
    for end in range(1, process.size + 1):
        if end == process.size or (phi.size > 1 and gaps[end - 1] >= SUBJECT_GAP):
            zeros, within = np.zeros(end - start), gaps[start : end - 1]
            drawn = _draw(rng, phi[group], theta[group], sigma2[group], within, zeros, zeros)
            for n in range(start, end):
                process[n] = drawn[n - start]
            start, group = end, group + 1
    values = np.empty(epochs.size)
    for n in range(epochs.size):
        values[n] = mu[n] + process[epochs[n]] + np.sqrt(r[n]) * rng.standard_normal()
    return values


class IARMARV(SeriesRV):
    """The process has φ, θ and σ², and the gaps are in time units."""

    name = "iarma"
    signature = "(),(),(),(m),(n),(n)->(n)"
    _print_name = ("IARMA", "\\operatorname{IARMA}")
    draw, block, n_second_order = staticmethod(_draw), staticmethod(_block), 0


class TableRV(SeriesRV):
    """φ, θ and σ² have an entry for each group, or one for all. `Layout` describes the rest.

    The gaps are those between epochs, with `SUBJECT_GAP` between groups. Each row's epoch follows.
    """

    name = "iarma_table"
    signature = "(g),(g),(g),(m),(n),(n),(n)->(n)"
    _print_name = ("IARMA", "\\operatorname{IARMA}")
    draw, block, n_second_order = staticmethod(_draw_table), staticmethod(_block), 0


register_for_numba(IARMARV)
register_for_numba(TableRV)


def in_range(phi: Number, theta: Number, sigma2: Number) -> list[Number]:
    """The conditions that the parameters must meet."""
    return [phi >= 0, phi < 1, theta >= 0, theta < 1, sigma2 > 0]


RANGES = "0 <= phi < 1, 0 <= theta < 1, sigma2 > 0"


def _table_loglik(
    x: Number, r: Number, epochs: Number, gaps: Number, phi: Number, theta: Number, sigma2: Number
) -> Number:
    count = gaps.type.shape[0]
    if count is not None and count + 1 == epochs.type.shape[0]:  # no times are tied
        order = pt.argsort(epochs)
        x, r, gain = x[order], r[order], 0.0
    else:
        x, r, gain = pooled(x, r, epochs, gaps.shape[0] + 1)
    if phi.type.shape == (1,):
        total = gain + iarma_loglik(x, gaps, r, phi[0], theta[0], sigma2[0])
    else:
        total = gain + groups_loglik(x, gaps, r, phi, theta, sigma2)
    return pt.switch(pt.isnan(total), -np.inf, total)  # as for tied rows without noise


class Table(SeriesDistribution):
    """The distribution of a `TableRV`, whose parameters `dist` takes as a list."""

    rv_op = TableRV()
    support_point = mean_as_support_point

    def logp(
        value: Number,
        phi: Number,
        theta: Number,
        sigma2: Number,
        gaps: Number,
        epochs: Number,
        mu: Number,
        r: Number,
    ) -> Number:
        loglik = pt.vectorize(_table_loglik, "(n),(n),(n),(m),(g),(g),(g)->()")
        total = loglik(value - mu, r, epochs, gaps, phi, theta, sigma2)
        return check_parameters(total, *in_range(phi, theta, sigma2), msg=RANGES)
