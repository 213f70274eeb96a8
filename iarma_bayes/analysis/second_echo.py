"""A score test for an echo at another lag, which a response with one peak would leave unmodelled.

With α = K⁻¹x, a small further covariance between a band and the reference at the lag L raises the
log-likelihood in proportion to the sum of αᵢαⱼ·k(tᵢ − tⱼ − L) over their pairs of rows. That sum is
taken at every lag, and standardised by its spread in series that are simulated from the fit. The
largest of them is then compared with the largest in each simulated series.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..core import smoother
from ..inference.alignment import Alignment
from ..model.parameters import Draws
from ..model.problem import Problem

_SIMULATIONS = 200
_MOST_BINS = 4096  # of time


class SecondEcho(NamedTuple):
    """The ``band`` and ``lag`` of the strongest sign of one, and a p-value for the whole search."""

    p_value: float
    band: str
    lag: float


def _alphas(problem: Problem, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """(1 + simulations, M): K⁻¹x for the data and for each simulated series, at amplitude 1."""
    view, size = Alignment.of(problem, draws), problem.rows.size
    assert view.order is not None
    r = view.to_process(problem.variances(draws, problem.quoted), 2)
    x, steps = view.to_process(problem.rows.values - problem.mean(draws), 1), view.steps(0)
    alphas = np.empty((1 + _SIMULATIONS, size))
    for alpha in alphas:
        centre, variance = view.at_rows(x, r, with_later=True)
        alpha[view.order[0]] = (x - centre) / (variance + r)
        z = rng.standard_normal(size)
        x = smoother.simulate_steps(view.blocks[0], view.n_second_order, z[:0], z, r[0], steps)[
            None
        ]
    return alphas


def second_echo(
    problem: Problem, draws: Draws, ranges: dict[str, list[float]], rng: np.random.Generator
) -> SecondEcho:
    """For a Gaussian fit with responses, at the one draw in ``draws``, over ``ranges`` by band."""
    names, times = problem.spec.bands.names, problem.times - problem.times.min()
    usual_gap = problem.scales.usual_gap * problem.series.time_unit
    step = max(usual_gap / 2, times.max() / _MOST_BINS)
    bins = np.rint(times / step).astype(int)
    size = fft.next_fast_len(2 * bins.max() + 2, real=True)
    lags, omega = fft.fftfreq(size, 1 / (size * step)), 2 * np.pi * fft.rfftfreq(size, step)
    alphas = _alphas(problem, draws, rng)

    def transformed(band: int) -> np.ndarray:
        binned, rows = np.zeros((len(alphas), size)), problem.bands == band
        np.add.at(binned, (slice(None), bins[rows]), alphas[:, rows])
        return fft.rfft(binned)

    with np.errstate(divide="ignore"):
        blocks, reference = problem.values(draws)["blocks"], transformed(0).conj()
    power = sum(block.weight * block.spectrum(omega * problem.series.time_unit) for block in blocks)
    scores, places = [], []
    for band, (low, high) in ranges.items():
        sign = np.sign(draws[f"loading[{band}]"]) if "loading" in problem.spec.vectors else 1.0
        blur = 1 / (1 + (omega * draws[f"width[{band}]"]) ** 2 / 2)  # as wide as the fitted one
        sums = fft.irfft(sign * power * blur * transformed(names.index(band)) * reference, size)
        inside = (lags >= low - step) & (lags <= high + step)
        simulated = sums[1:, inside]
        scores.append((sums[:, inside] - simulated.mean(axis=0)) / simulated.std(axis=0))
        places += [(band, float(lag)) for lag in lags[inside]]
    every = np.nan_to_num(np.hstack(scores))
    observed, *largest = every.max(axis=1)
    # The largest of many normal scores has nearly a Gumbel distribution.
    scale = np.std(largest) * math.sqrt(6) / math.pi
    excess = (observed - np.mean(largest)) / scale + np.euler_gamma
    return SecondEcho(-math.expm1(-math.exp(-excess)), *places[every[0].argmax()])
