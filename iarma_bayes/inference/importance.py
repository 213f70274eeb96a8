"""Adaptive importance sampling, from a Student-t mixture that grows where weights are largest."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

_NU = 6  # degrees of freedom of each component
_DRAWS_EACH = 128
_FEWEST = 3  # effective samples, below which an integral can be wrong by any amount

LogDensity = Callable[[np.ndarray], np.ndarray]


def log_sum(logs: np.ndarray, axis: int = -1) -> np.ndarray:
    """SciPy's logsumexp, without its overhead."""
    top = np.maximum(logs.max(axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(logs - top).sum(axis)) + top.squeeze(axis)


class Component(NamedTuple):
    """A multivariate Student-t with this ``centre`` (D,) and the Cholesky ``root`` of its scale."""

    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def over(cls, box: np.ndarray) -> "Component":
        return cls(box.mean(axis=1), np.diag(np.ptp(box, axis=1) / 5))


def _log_densities(components: list[Component], points: np.ndarray) -> np.ndarray:
    """(C, S): the log density of each component at the ``points`` (S, D)."""
    centres, roots = (np.array(column) for column in zip(*components, strict=True))
    z = (points - centres[:, None]) @ np.linalg.inv(roots).transpose(0, 2, 1)
    size, log_dets = points.shape[1], np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1)
    constant = math.lgamma((_NU + size) / 2) - math.lgamma(_NU / 2)
    constant -= size / 2 * math.log(_NU * math.pi)
    squares = np.einsum("csd,csd->cs", z, z)
    return constant - log_dets[:, None] - (_NU + size) / 2 * np.log1p(squares / _NU)


def _effective_size(logs: np.ndarray) -> float:
    weights = np.exp(logs - logs.max())
    return float(weights.sum() ** 2 / (weights @ weights))


class Sample:
    """Weighted ``points`` (S, D) of a density that is a sum of J ``parts``.

    ``density`` gives their logarithms (S, J), or unbiased estimates. The proposal density of
    every point is that of the whole mixture (the balance heuristic), so that none is wasted.
    """

    def __init__(
        self, density: LogDensity, components: Iterable[Component], rng: np.random.Generator
    ) -> None:
        self.density, self.rng, self.components = density, rng, list(components)
        self.points = np.vstack([self._draw(component) for component in self.components])
        self.parts = self._evaluate(self.points)
        self.log_density = log_sum(self.parts)
        self.proposals = _log_densities(self.components, self.points)
        self.mixture = log_sum(self.proposals, 0)

    def _draw(self, component: Component) -> np.ndarray:
        z = self.rng.standard_normal((_DRAWS_EACH, component.centre.size))
        z *= np.sqrt(_NU / self.rng.chisquare(_NU, (_DRAWS_EACH, 1)))
        return component.centre + z @ component.root.T

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            logs = self.density(points)
        return np.where(abs(logs) < 1e299, logs, -1e299)

    @property
    def log_weights(self) -> np.ndarray:
        """(S,): the weights sum to the integral of the density."""
        return self.log_density - self.mixture - math.log(_DRAWS_EACH)

    @property
    def log_masses(self) -> np.ndarray:
        """(J,): the log integral of each part."""
        return log_sum(self.parts - self.mixture[:, None], 0) - math.log(_DRAWS_EACH)

    @property
    def size(self) -> float:
        """The effective sample size."""
        return _effective_size(self.log_weights)

    @property
    def best(self) -> np.ndarray:
        return self.points[self.log_density.argmax()]

    def resampled(self, count: int, part: int | slice = slice(None)) -> np.ndarray:
        """Points (count, D) of equal weight, in random order, from the whole or from one part."""
        logs = log_sum(self.parts[:, part].reshape(len(self.points), -1)) - self.mixture
        cumulative = np.cumsum(np.exp(logs - logs.max()))
        places = (self.rng.permutation(count) + self.rng.random()) / count * cumulative[-1]
        return self.points[np.searchsorted(cumulative, places)]

    def fitted(self, log_shares: np.ndarray | float = 0.0, power: float = 1.0) -> Component:
        """A component that matches the moments under weights**``power`` · exp(``log_shares``).

        The power is lowered until the effective sample size suffices (tempering).
        """
        logs, size = self.log_weights, self.points.shape[1]
        logs = np.maximum(logs - logs.max(), -1e12)
        while _effective_size(power * logs + log_shares) < 4 * size + 6 and power > 1e-12:
            power *= 0.6
        tempered = power * logs + log_shares
        weights = np.exp(tempered - tempered.max())
        weights /= weights.sum()
        centre = weights @ self.points
        offsets = self.points - centre
        covariance = offsets.T * weights @ offsets
        covariance += np.diag(1e-3 * np.diag(covariance) + 1e-28)
        return Component(centre, np.linalg.cholesky(covariance))

    def grow(self) -> None:
        """Add a component at the largest weight, fitted to the points of the nearest component."""
        nearest = self.proposals[:, self.log_weights.argmax()].argmax()
        added = self.fitted(self.proposals[nearest] - self.mixture, power=2.0)
        points, older = self._draw(added), _log_densities([added], self.points)
        self.components.append(added)
        newer, parts = _log_densities(self.components, points), self._evaluate(points)
        self.points = np.vstack([self.points, points])
        self.parts = np.vstack([self.parts, parts])
        self.log_density = np.append(self.log_density, log_sum(parts))
        self.mixture = np.append(np.logaddexp(self.mixture, older[0]), log_sum(newer, 0))
        self.proposals = np.hstack([np.vstack([self.proposals, older]), newer])

    def refined(self, wanted: float, most: int = 40) -> "Sample":
        """Grow to the effective sample size ``wanted``, by at ``most`` so many components."""
        for _ in range(most):
            if self.size >= wanted:
                break
            self.grow()
        return self


def log_ratio(first: Sample, second: Sample) -> float:
    """The log of the ratio of two integrals, or NaN if either sample has missed its density."""
    is_sound = all(s.size >= _FEWEST and abs(s.log_masses[0]) < 1e200 for s in (first, second))
    return float(first.log_masses[0] - second.log_masses[0]) if is_sound else math.nan
