"""The search for a period in several bands, each with a shape of its own.

Peaks come from the merged curve, and from the sum of each band's own scan. They are weighed under
the joint model, with its noise at the likeliest for each. The coefficients integrate out exactly,
for every number of harmonics, and the frequency by Laplace's method.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ...data.quantiles import tops
from ...model.parameters import Draws, vector_of
from ...model.problem import Problem
from ..conditioning import Batch, predicted
from ..importance import log_sum
from ..marginal import Marginal, Noises, Waves
from ..surrogates import alone, changed, likeliest, merged
from .peaks import Evidence, locate
from .periodogram import Span, red_and_white, scan

_FROM_MERGED, _FROM_EACH_SCAN = 5, 3
_UNSHARED = (0.03, 0.1, 0.3, 1.0)  # of a band's shape that the others lack, equally likely


class Shaped(NamedTuple):
    """The ``centres`` and ``widths`` (J,) of peaks in frequency, and their ``log_shares``.

    ``curve`` has the rough log Bayes factor at each frequency.
    """

    centres: np.ndarray
    widths: np.ndarray
    log_shares: np.ndarray
    log_factor: float
    curve: np.ndarray


class _Independent:
    """The `NoiseModel` of bands whose noises are independent, so that their log evidences add."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        bands = (alone(problem, band) for band in range(len(problem.series.bands)))
        self.marginals = [
            Marginal(merged(band) if len(band.spec.bands.channels) > 1 else band) for band in bands
        ]
        pairs = [red_and_white(one, one.sample(rng, 20, 3).best) for one in self.marginals]
        self.noises = [red for red, _ in pairs], [white for _, white in pairs]

    def waves(self, count: int) -> Waves:
        return self.marginals[0].waves(count)  # which are in units of each band's scatter

    def log_evidence(
        self, noises: list[Noises], frequencies: np.ndarray | None, waves: Waves, rescaled: bool
    ) -> np.ndarray:
        pairs = zip(self.marginals, noises, strict=True)
        return np.sum(
            [m.log_evidence(noise, frequencies, waves, rescaled) for m, noise in pairs], 0
        )


def _log_evidence(problem: Problem, draws: Draws, period: float | None) -> float:
    """The log evidence of the joint model, less a constant, under the noise of one draw."""
    spec, counts = problem.spec, np.array(problem.spec.mean.harmonics or [0])
    waves = {f"{shape}_{k}": k for k in spec.mean.harmonics for shape in ("sin", "cos")}
    orders = np.array([waves.get(vector_of(name), 0) for name in spec.terms])
    spreads = [problem.data_scales.bands[spec.parameters[n].band].spread for n in spec.terms]
    widths, design = spreads / np.where(orders, orders, 1 / 3), problem.design_at(period)
    scales = {term.parameter.name: term.scale for term in spec.mean.terms}
    widths /= [scales.get(spec.parameters[name].stem, 1.0) for name in spec.terms]
    values = problem.rows.values - design @ (problem.data_scales.least_squares * (orders == 0))
    order = np.argsort(orders, kind="stable")
    columns = np.vstack([(design * widths).T[order], values])
    repeated = draws.take(np.zeros(len(columns), int))
    r = problem.variances(repeated, problem.quoted)
    centres, variances = predicted(problem, Batch(repeated, columns, r, r), earlier=True)
    total = variances[0] + r[0] + problem.mask_variance
    white = (columns - centres) / np.sqrt(total)
    products, logs = white @ white.T, []
    names = np.array([vector_of(name) for name in spec.terms])[order]
    alike = np.pad((names[:, None] == names) & (orders[order] > 0), (0, 1))
    for unshared in _UNSHARED:
        prior = np.linalg.cholesky(np.where(np.eye(len(white)), 1, alike * (1 - unshared**2)))
        root = np.linalg.cholesky(prior.T @ products @ prior + np.eye(len(white)))
        gains = np.cumsum(root[-1, :-1] ** 2 / 2 - np.log(np.diag(root)[:-1]))
        logs.append(gains[np.searchsorted(orders[order], counts, "right") - 1])
    shares = np.maximum(counts, 1) ** -2.0
    each = np.ravel(logs + np.log(shares / shares.sum() / len(logs)))
    return float(log_sum(each) - (products[-1, -1] + np.log(total).sum()) / 2)


def _peak(noise: Problem, span: Span, frequency: float, width: float) -> tuple[float, float, float]:
    """The centre, width and log mass of the peak near a ``frequency``, by Laplace's method."""
    for count in range(span.harmonics, 0, -1):
        with suppress(InputError):  # a band is too short for so many, or they repeat one another
            problem = changed(noise, period=1 / frequency, harmonics=count)
            draws = likeliest(problem)
            break
    else:
        return frequency, width, -math.inf
    for _ in range(3):
        below, middle, above = (
            _log_evidence(problem, draws, 1 / (frequency + k * width)) for k in (-1, 0, 1)
        )
        curvature = max(2 * middle - below - above, 0.25)
        shift = min(max((above - below) / (2 * curvature), -2), 2)
        top = middle + shift * (above - below) / 2 - curvature * shift**2 / 2
        frequency = min(max(frequency + shift * width, span.low), span.high)
        width = min(width / curvature**0.5, 2 * span.step)
        if abs(shift) < 1 and curvature < 9:
            break
    mass = top + math.log(width * math.sqrt(2 * math.pi)) + span.log_prior(np.array(frequency))
    return frequency, width, mass


def weigh_shapes(noise: Problem, common: Evidence, rng: np.random.Generator) -> Shaped:
    """For a joint problem without a period, given the search of its merged curve.

    The Bayes factor is the mean of that of the merged curve, and that of separate shapes. For the
    second, noise that the bands share misleads their own scans, and noise that they do not share
    misleads the joint model. So it is the smaller of those two.
    """
    walk, span = changed(noise, model="iar", prior="default"), common.peaks.span
    bands, reach = _Independent(noise, rng), 0.5 / noise.series.baseline
    curves = scan(bands, bands.noises, span)
    highest = np.concatenate([span.frequencies[tops(curve, _FROM_EACH_SCAN)] for curve in curves])
    windows = [(max(f - reach, span.low), min(f + reach, span.high)) for f in highest]
    leading = np.argsort(-common.log_factors, kind="stable")[:_FROM_MERGED]
    starts = [
        *zip(common.peaks.centre[leading], common.peaks.width[leading], strict=True),
        *zip(*locate(bands, bands.noises, span, windows, rescaled=True), strict=True),
    ]
    weighed: list[tuple[float, float, float]] = []

    def add(frequency: float, width: float) -> None:
        is_new = all(abs(frequency - centre) > reach for centre, _, _ in weighed)
        if is_new and span.low <= frequency <= span.high:
            weighed.append(_peak(walk, span, frequency, min(width, span.step)))

    for start in starts:
        add(*start)
    best, width, _ = max(weighed, key=lambda peak: peak[2])
    for multiple in (0.5, 2):
        add(multiple * best, multiple * width)
    centres, widths, masses = np.array(weighed).T
    if not np.isfinite(total := log_sum(masses)):
        raise InputError(
            "A band has too few points for a cycle of its own. Leave it out (--bands)."
        )
    joint = total - _log_evidence(walk, likeliest(walk), None)
    separate = min(joint, max(map(span.log_average, curves)))
    # Merging can make a cycle of what the bands do not share, so the joint model and the bands'
    # own scans must each favour that period, once it is known.
    near = abs(span.frequencies - common.peaks.centre[leading[0]]) <= max(reach, span.step)
    own = max(curve[near].max() for curve in curves)
    known = joint + math.log(math.log(span.high / span.low) * centres[masses.argmax()] / reach)
    as_merged = common.log_factor if min(own, known) > 0 else min(common.log_factor, own, known)
    log_factor = float(np.logaddexp(as_merged, separate) - math.log(2))
    curve = common.curve if as_merged > separate else np.maximum(*curves)
    return Shaped(centres, widths, masses - total, log_factor, curve)
