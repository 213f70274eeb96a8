"""Importance sampling from a mixture that grows where the density is least well covered."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

_NU = 6  # of the Student-t components
_EACH = 128  # draws from each

Density = Callable[[np.ndarray], np.ndarray]


def log_sum(logs: np.ndarray, axis: int = -1) -> np.ndarray:
    """SciPy's logsumexp, without its overhead."""
    top = np.maximum(logs.max(axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(logs - top).sum(axis)) + top.squeeze(axis)


class Component(NamedTuple):
    """A multivariate Student-t with this ``centre`` (D,) and lower triangular scale."""

    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def over(cls, box: np.ndarray) -> "Component":
        return cls(box.mean(axis=1), np.diag(np.ptp(box, axis=1) / 5))


def _log_densities(components: list[Component], points: np.ndarray) -> np.ndarray:
    """(C, S), for points (S, D)."""
    centres, roots = (np.array(column) for column in zip(*components, strict=True))
    z = (points - centres[:, None]) @ np.linalg.inv(roots).transpose(0, 2, 1)
    size, volumes = points.shape[1], np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1)
    constant = math.lgamma((_NU + size) / 2) - math.lgamma(_NU / 2)
    constant -= size / 2 * math.log(_NU * math.pi)
    squares = np.einsum("csd,csd->cs", z, z)
    return constant - volumes[:, None] - (_NU + size) / 2 * np.log1p(squares / _NU)


def _effective(logs: np.ndarray) -> float:
    weights = np.exp(logs - logs.max())
    return float(weights.sum() ** 2 / (weights @ weights))


class Sample:
    """Weighted ``points`` (S, D) of a density that is a sum of J ``parts``.

    ``density`` gives their logarithms (S, J), or unbiased estimates. Every point is weighed against
    the whole mixture, so that none is wasted.
    """

    def __init__(
        self, density: Density, components: Iterable[Component], rng: np.random.Generator
    ) -> None:
        self.density, self.rng, self.components = density, rng, list(components)
        self.points = np.vstack([self._draw(component) for component in self.components])
        self.parts = self._evaluate(self.points)
        self.heights = log_sum(self.parts)
        self.proposals = _log_densities(self.components, self.points)
        self.mixture = log_sum(self.proposals, 0)

    def _draw(self, component: Component) -> np.ndarray:
        z = self.rng.standard_normal((_EACH, component.centre.size))
        z *= np.sqrt(_NU / self.rng.chisquare(_NU, (_EACH, 1)))
        return component.centre + z @ component.root.T

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            logs = self.density(points)
        return np.where(abs(logs) < 1e299, logs, -1e299)

    @property
    def log_weights(self) -> np.ndarray:
        """Their sum is the integral."""
        return self.heights - self.mixture - math.log(_EACH)

    @property
    def log_masses(self) -> np.ndarray:
        """(J,): the integral of each part."""
        return log_sum(self.parts - self.mixture[:, None], 0) - math.log(_EACH)

    @property
    def size(self) -> float:
        """The effective number of points."""
        return _effective(self.log_weights)

    @property
    def best(self) -> np.ndarray:
        return self.points[self.heights.argmax()]

    def resampled(self, count: int, part: int | slice = slice(None)) -> np.ndarray:
        """Points (count, D) of equal weight, in random order, from the whole or from one part."""
        logs = log_sum(self.parts[:, part].reshape(len(self.points), -1)) - self.mixture
        running = np.cumsum(np.exp(logs - logs.max()))
        places = (self.rng.permutation(count) + self.rng.random()) / count * running[-1]
        return self.points[np.searchsorted(running, places)]

    def fitted(self, shares: np.ndarray | float = 0.0, power: float = 1.0) -> Component:
        """One with the moments of the weights to a ``power``, times exp(``shares``).

        The power is lowered until enough points count, so that it closes in on a peak by steps.
        """
        logs, size = self.log_weights, self.points.shape[1]
        logs = np.maximum(logs - logs.max(), -1e12)
        while _effective(power * logs + shares) < 4 * size + 6 and power > 1e-12:
            power *= 0.6
        weights = np.exp((tempered := power * logs + shares) - tempered.max())
        weights /= weights.sum()
        offsets = self.points - (centre := weights @ self.points)
        covariance = offsets.T * weights @ offsets
        covariance += np.diag(1e-3 * np.diag(covariance) + 1e-28)
        return Component(centre, np.linalg.cholesky(covariance))

    def grow(self) -> None:
        """Add a component where the weights are largest, among the points of one present one."""
        nearest = self.proposals[:, self.log_weights.argmax()].argmax()
        added = self.fitted(self.proposals[nearest] - self.mixture, power=2.0)
        points, older = self._draw(added), _log_densities([added], self.points)
        self.components.append(added)
        newer, parts = _log_densities(self.components, points), self._evaluate(points)
        self.points, self.parts = np.vstack([self.points, points]), np.vstack([self.parts, parts])
        self.heights = np.append(self.heights, log_sum(parts))
        self.mixture = np.append(np.logaddexp(self.mixture, older[0]), log_sum(newer, 0))
        self.proposals = np.hstack([np.vstack([self.proposals, older]), newer])

    def refined(self, wanted: float, most: int = 40) -> "Sample":
        """Grown until ``wanted`` points count, or by ``most`` components."""
        for _ in range(most):
            if self.size >= wanted:
                break
            self.grow()
        return self
