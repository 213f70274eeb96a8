"""The lag spectrum: lag = a·[(λ/λ₀)^b − 1], where λ₀ is the wavelength of the reference band.

Under uniform priors the joint posterior of the lags is their likelihood. It is taken to be normal,
with the mean y and the precision matrix P of the draws. At each b the model is then linear in a:

    x = (λ/λ₀)^b − 1,    â = xᵀPy / xᵀPx,    var(a) = 1 / xᵀPx,    χ²(b) = (y − âx)ᵀ P (y − âx).

The prior on b is uniform from 0 to 4. Given b, that on a is Jeffreys's: flat, with a height in
proportion to √(xᵀPx). So the posterior of b is exp(−χ²(b)/2), and that of a is a mixture of
normals. One flat height for all b would put infinite mass at b = 0, where x vanishes.
"""

import math
from typing import NamedTuple, TypedDict

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, ndtr

from ..base.text import listed
from ..inference.result import Record, cached_per_fit
from .lags import caveat, lags, mode_of_each_draw

THIN_DISC = 4 / 3  # the index b of a Shakura-Sunyaev disc
MAX_INDEX = 4.0
SIGNIFICANCE = 0.05
_MIN_WAVELENGTHS = 3  # besides the reference's, for a fit of b that can be tested
_MIN_DRAWS_PER_LAG = 10  # for their covariance matrix
_NODES = 1000


class Estimate(TypedDict):
    """A posterior median, and the ends of an equal-tailed credible interval."""

    median: float
    lower: float
    upper: float


class Relation(TypedDict):
    """One fit of lag = a·[(λ/λ₀)^b − 1]. A fixed b has an interval of no width."""

    a: Estimate
    b: Estimate
    chi2: float  # at its minimum
    dof: int
    p_value: float | None  # None without a degree of freedom


class Departure(TypedDict):
    """How far a band's lag lies above the relation that the other bands follow."""

    excess: float  # in the units of the lags
    sigma: float  # in standard deviations
    p_value: float  # two-sided, and multiplied by the number of bands (Bonferroni)


class Point(TypedDict):
    """One band of the lag spectrum."""

    wavelength: float  # in Å, as observed
    lag: Estimate
    left_out: str  # why the relation was fitted without this band, or ""
    departure: Departure | None


class LagSpectrum(TypedDict):
    """Lag against wavelength. With a ``redshift``, every lag and a are in the rest frame."""

    reference: str
    redshift: float | None
    bands: dict[str, Point]  # the reference is first, with a lag of 0
    thin_disc: Relation | None  # with b = 4/3; None if no lag can be used
    power_law: Relation | None  # with b fitted; None if there are too few bands
    departures_from: str  # "power_law", "thin_disc", or "" if no band can be tested
    outlier: str | None  # the band that departs most, if its departure is significant
    without_outlier: Relation | None  # the relation of ``departures_from`` without that band
    notes: list[str]


class Likelihood(NamedTuple):
    """K lags: their ``ratios`` λ/λ₀ (K,), their ``means`` (K,) and their ``precision`` (K, K)."""

    ratios: np.ndarray
    means: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, ratios: np.ndarray, draws: np.ndarray) -> "Likelihood":
        """From the ``draws`` (K, S) of the lags."""
        return cls(ratios, draws.mean(axis=1), np.linalg.inv(np.atleast_2d(np.cov(draws))))

    def with_free_shift(self, direction: np.ndarray) -> "Likelihood":
        """With any multiple of ``direction`` (K,) added to the lags, and integrated out."""
        weights = self.precision @ direction
        lost = np.outer(weights, weights) / (direction @ weights)
        return self._replace(precision=self.precision - lost)


class Posterior(NamedTuple):
    """At each node ``b`` (G,) of an even grid: the mean and sd of a, and the smallest χ²."""

    b: np.ndarray
    a: np.ndarray
    a_sd: np.ndarray
    chi2: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        density = np.exp((self.chi2.min() - self.chi2) / 2)
        return density / density.sum()

    def a_quantile(self, level: float) -> float:
        weights, a, sd = self.weights, self.a, self.a_sd
        low, high = (a - 10 * sd).min(), (a + 10 * sd).max()
        return brentq(
            lambda x: weights @ ndtr((x - a) / sd) - level, low, high, xtol=1e-9 * sd.min()
        )

    def b_quantile(self, level: float) -> float:
        return float(np.interp(level, self.weights.cumsum() - self.weights / 2, self.b))

    def curves(self, ratios: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        """(size, M): draws of the relation at these ``ratios`` (M,)."""
        nodes = rng.choice(self.b.size, size, p=self.weights)
        a = rng.normal(self.a[nodes], self.a_sd[nodes])
        return a[:, None] * shape(ratios, self.b[nodes, None])


def shape(ratios: np.ndarray, b: float | np.ndarray) -> np.ndarray:
    """(λ/λ₀)^b − 1, without loss of precision near b = 0."""
    return np.expm1(b * np.log(ratios))


def _at(likelihood: Likelihood, b: np.ndarray) -> Posterior:
    """Generalised least squares for a, at each b."""
    ratios, y, precision = likelihood
    x = shape(ratios, b[:, None])
    information = np.sum(x @ precision * x, axis=1)
    a = x @ precision @ y / information
    residuals = y - a[:, None] * x
    chi2 = np.sum(residuals @ precision * residuals, axis=1)
    return Posterior(b, a, information**-0.5, chi2.clip(0))


def posterior(likelihood: Likelihood, is_free: bool) -> Posterior:
    """With b free, or else at the thin disc's. A second grid covers only the likely b."""
    if not is_free:
        return _at(likelihood, np.array([THIN_DISC]))
    midpoints = (np.arange(_NODES) + 0.5) / _NODES
    coarse, step = _at(likelihood, MAX_INDEX * midpoints), MAX_INDEX / _NODES
    likely = coarse.b[coarse.chi2 < coarse.chi2.min() + 50]
    low, high = max(likely[0] - step, 0), min(likely[-1] + step, MAX_INDEX)
    return _at(likelihood, low + (high - low) * midpoints)


def _levels(ci_prob: float) -> tuple[float, float, float]:
    return 0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2


def _estimate(median: float, lower: float, upper: float) -> Estimate:
    return Estimate(median=float(median), lower=float(lower), upper=float(upper))


def relation(likelihood: Likelihood, is_free: bool, ci_prob: float, shifts: int = 0) -> Relation:
    """The summary of `posterior`. The likelihood has this many free ``shifts``."""
    grid = posterior(likelihood, is_free)
    chi2, dof = float(grid.chi2.min()), likelihood.means.size - shifts - (2 if is_free else 1)
    return Relation(
        a=_estimate(*map(grid.a_quantile, _levels(ci_prob))),
        b=_estimate(*map(grid.b_quantile, _levels(ci_prob))),
        chi2=chi2,
        dof=dof,
        p_value=float(chdtrc(dof, chi2)) if dof else None,
    )


def _directions(count: int) -> np.ndarray:
    """(K + 1, K): how the lags change when one band is delayed. The reference is first."""
    return np.vstack([-np.ones(count), np.eye(count)])


def departures(likelihood: Likelihood, is_free: bool) -> list[Departure]:
    """Each band's leave-one-out residual, the reference's first.

    Leaving a band out is the same as giving it a delay of its own. The excess is that delay, and
    the square of sigma is the fall in χ² that it brings.
    """
    ratios, y, precision = likelihood
    chi2, result = posterior(likelihood, is_free).chi2.min(), []
    for direction in _directions(y.size):
        others = posterior(likelihood.with_free_shift(direction), is_free)
        best = others.chi2.argmin()
        residuals = y - others.a[best] * shape(ratios, others.b[best])
        excess = float(direction @ precision @ residuals / (direction @ precision @ direction))
        sigma = math.sqrt(max(chi2 - others.chi2[best], 0))
        p_value = min(float(2 * ndtr(-sigma)) * (y.size + 1), 1.0)
        result.append(Departure(excess=excess, sigma=math.copysign(sigma, excess), p_value=p_value))
    return result


def _distinct_wavelengths(likelihood: Likelihood) -> int:
    """The number of different wavelengths besides the reference's."""
    return len(set(likelihood.ratios.tolist()) - {1.0})


def _left_out(fit: Record) -> dict[str, str]:
    """For each band but the reference: why its lag cannot be used, or ""."""
    fitted = {b: lag for b, lag in lags(fit).items() if lag["parameter"] not in fit.problem.fixed}
    _, *bands = fit.series.bands
    return {band: caveat(fitted[band]) if band in fitted else "fixed" for band in bands}


def _lag_draws(fit: Record, band: str) -> np.ndarray:
    """In the rest frame, if there is a redshift."""
    return fit.draws[f"lag[{band}]"] / (1 + (fit.settings.redshift or 0))


def _in_main_modes(fit: Record, bands: list[str]) -> np.ndarray:
    """Which draws lie in the dominant mode of each of these bands' lags.

    A few draws in a distant mode would otherwise inflate the covariance.
    """
    inside = np.ones(fit.draws.size, bool)
    for band in bands:
        inside &= mode_of_each_draw(fit, lags(fit)[band]["parameter"]) == 0
    return inside


def likelihood_of(fit: Record) -> Likelihood | None:
    """Of the lags that are measurements, in the order of their bands. None if there are none."""
    wavelengths = fit.settings.band_wavelengths
    used = [band for band, reason in _left_out(fit).items() if not reason]
    ratios = np.array([wavelengths[b] for b in used]) / wavelengths[next(iter(fit.series.bands))]
    inside = _in_main_modes(fit, used)
    if (ratios == 1).all() or inside.sum() < _MIN_DRAWS_PER_LAG * len(used):
        return None
    return Likelihood.of(ratios, np.array([_lag_draws(fit, band)[inside] for band in used]))


def _points(fit: Record) -> dict[str, Point]:
    reference, wavelengths = next(iter(fit.series.bands)), fit.settings.band_wavelengths
    points = {}
    for band, reason in ({reference: ""} | _left_out(fit)).items():
        draws = np.zeros(1) if band == reference else _lag_draws(fit, band)
        if band != reference and not reason:
            draws = draws[_in_main_modes(fit, [band])]
        lag = _estimate(*np.quantile(draws, _levels(fit.settings.ci_prob)))
        points[band] = Point(wavelength=wavelengths[band], lag=lag, left_out=reason, departure=None)
    return points


@cached_per_fit
def lag_spectrum(fit: Record) -> LagSpectrum | None:
    """Lag against wavelength, or None if the fit has no wavelengths."""
    if not (fit.settings.band_wavelengths and fit.settings.lags and fit.settings.has_posterior):
        return None
    points, ci_prob = _points(fit), fit.settings.ci_prob
    spectrum = LagSpectrum(
        reference=next(iter(points)),
        redshift=fit.settings.redshift,
        bands=points,
        thin_disc=None,
        power_law=None,
        departures_from="",
        outlier=None,
        without_outlier=None,
        notes=[],
    )
    if (likelihood := likelihood_of(fit)) is not None:
        spectrum["thin_disc"] = relation(likelihood, False, ci_prob)
        if _distinct_wavelengths(likelihood) >= _MIN_WAVELENGTHS:
            spectrum["power_law"] = relation(likelihood, True, ci_prob)
            _add_departures(spectrum, likelihood, ci_prob)
    spectrum["notes"] = _notes(fit, spectrum)
    return spectrum


def _add_departures(spectrum: LagSpectrum, likelihood: Likelihood, ci_prob: float) -> None:
    """Add each band's residual from the others.

    They are from the thin disc if a free b would leave one degree of freedom, since every band
    would then depart from it equally.
    """
    is_free = _distinct_wavelengths(likelihood) > _MIN_WAVELENGTHS
    spectrum["departures_from"] = "power_law" if is_free else "thin_disc"
    used = [band for band, point in spectrum["bands"].items() if not point["left_out"]]
    residuals = departures(likelihood, is_free)
    for band, departure in zip(used, residuals, strict=True):
        spectrum["bands"][band]["departure"] = departure
    worst = int(np.argmax([abs(departure["sigma"]) for departure in residuals]))
    if residuals[worst]["p_value"] < SIGNIFICANCE:
        others = likelihood.with_free_shift(_directions(likelihood.means.size)[worst])
        spectrum["outlier"] = used[worst]
        spectrum["without_outlier"] = relation(others, is_free, ci_prob, shifts=1)


def _notes(fit: Record, spectrum: LagSpectrum) -> list[str]:
    """What to know before quoting the relation."""
    notes, points, free = [], spectrum["bands"], spectrum["power_law"]
    reference, *used = (band for band, point in points.items() if not point["left_out"])
    if skipped := [
        f"{b} ({point['left_out']})" for b, point in points.items() if point["left_out"]
    ]:
        notes.append(f"The relation with wavelength leaves out the lag of {listed(skipped)}.")
    if spectrum["thin_disc"] is None:
        if any(points[band]["wavelength"] != points[reference]["wavelength"] for band in used):
            return [*notes, "There are too few draws for the lags' covariance. Raise --draws."]
        return [*notes, "No lag is measured at another wavelength than the reference's."]
    if free is None:
        notes.append(
            f"Fitting b needs measured lags at {_MIN_WAVELENGTHS} wavelengths besides the "
            "reference's, so it was fixed."
        )
    elif free["b"]["lower"] < 0.05 * MAX_INDEX or free["b"]["upper"] > 0.95 * MAX_INDEX:
        notes.append(
            f"The interval of b nears an end of its prior (0 to {MAX_INDEX:g}), so a and b depend "
            "on that prior. Quote a at b = 4/3."
        )
    p_value = (free or spectrum["thin_disc"])["p_value"]
    if p_value is not None and p_value < SIGNIFICANCE:
        notes.append("The lags scatter by more than their errors, so the intervals are too narrow.")
    if {"lag", *(f"lag[{band}]" for band in used)} & fit.settings.user_priors.keys():
        notes.append("Your priors on the lags count as data in the relation, unless uniform.")
    return notes
