"""A grid that finds the mass of a density, and refines itself until it has resolved it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core import grids

MOST_NODES = 1_500_000  # in all passes together, by which NUTS would have been as quick
_MOST_PASSES = 24
_COARSEST = 1.0  # step ÷ conditional standard deviation
_MOST_ERROR = 0.06  # of a grid of half the nodes along any axes
_MOST_AT_END = 5e-4  # of the mass, in the outermost nodes of one end
_BLIND = 2.0  # the coarseness past which a grid cannot measure the spread
_STRETCH = 2.5  # standard deviations from the centre, at which the nodes begin to thin out
_FIRST_STEP = 0.2  # in s
_OUTSIDE = 0.3  # so much at one end means that the mass may lie beyond it
_DEPTH = 9.0  # how far below the peak, in log mass, nodes still count

Density = Callable[[list[Any], tuple[int, ...]], tuple[np.ndarray, Any]]


class OutOfReach(Exception):
    """The integral cannot be had to the accuracy wanted. The text says why."""


@dataclass(frozen=True)
class Grid:
    """The point is ``shear`` @ z, where zₖ = ``centre``ₖ + ``width``ₖ·sinh(sₖ) spans ``box``ₖ.

    The nodes are even in s, and so sparse in the tails. The shear is lower triangular.
    """

    box: np.ndarray
    centre: np.ndarray
    width: np.ndarray
    shear: np.ndarray
    shape: tuple[int, ...]

    @cached_property
    def ends(self) -> np.ndarray:
        return np.arcsinh((self.box - self.centre[:, None]) / self.width[:, None])

    @cached_property
    def steps(self) -> np.ndarray:
        return (self.ends[:, 1] - self.ends[:, 0]) / self.shape

    def z(self, k: int, position: np.ndarray) -> np.ndarray:
        """Along axis k, on which node j is at position j."""
        s = self.ends[k, 0] + self.steps[k] * (position + 0.5)
        return self.centre[k] + self.width[k] * np.sinh(s)

    @cached_property
    def axes(self) -> list[np.ndarray]:
        """The z of the nodes, shaped so as to broadcast."""
        ones = (1,) * len(self.shape)
        return [
            self.z(k, np.arange(n).reshape(n, *ones[k + 1 :])) for k, n in enumerate(self.shape)
        ]

    @cached_property
    def cells(self) -> list[np.ndarray]:
        """The length in z that each node stands for."""
        parts = zip(self.axes, self.centre, self.width, self.steps, strict=True)
        return [step * np.hypot(z - centre, width) for z, centre, width, step in parts]

    def point(self, z: list[np.ndarray]) -> list[Any]:
        rows = self.shear.tolist()
        return [sum(c * x for c, x in zip(row, z, strict=True) if c) for row in rows]


class Integral(NamedTuple):
    """``mass`` (G,) sums to 1, and ``peak`` is the highest log density at a node.

    ``error`` is the relative change on halving the nodes, and far above that of ``log_total``.
    """

    grid: Grid
    mass: np.ndarray
    log_total: float
    error: float
    peak: float
    extra: Any


def integrate(density: Density, box: np.ndarray, lanes: int, most: int = MOST_NODES) -> Integral:
    """``density`` gives its logarithm on a grid, and anything else that is to be kept.

    The search starts in ``box`` (D, 2). The last axis has a multiple of ``lanes`` nodes.
    """
    size, spans = len(box), box[:, 1] - box[:, 0]
    grid = Grid(box, box.mean(axis=1), spans, np.eye(size), _shape(np.full(size, 10), lanes))
    steps, settled = np.full(size, _FIRST_STEP), False
    for passes in range(_MOST_PASSES):
        if (most := most - math.prod(grid.shape)) < 0:
            raise OutOfReach("the posterior is too narrow or curved for a grid of useful size")
        heights, extra = density(grid.point(grid.axes), grid.shape)
        logs = heights + np.ravel(sum(map(np.log, grid.cells)))
        if (top := logs.max()) == -np.inf:
            raise OutOfReach("the density is 0 wherever it looked")
        logs -= top
        mass = np.exp(logs)
        mass /= (total := mass.sum())
        coarse, ends, error = grids.assess(mass, np.array(grid.shape, np.int64))
        spilling = ends > _MOST_AT_END
        if not spilling.any() and (coarse <= _COARSEST).all() and error <= _MOST_ERROR:
            return Integral(grid, mass, top + math.log(total), error, heights.max(), extra)
        if ends.max() > _OUTSIDE:  # giving up no ground, since nothing is known of the mass yet
            wider = grid.box + (ends > _OUTSIDE) * np.diff(grid.box) * [-0.7, 0.7]
            grid = replace(grid, box=wider, centre=wider.mean(axis=1), width=np.diff(wider)[:, 0])
            spans, settled = grid.width, False
            continue
        if settled:  # along its own axes already, so what is still too coarse needs more nodes
            shortfall = np.maximum(coarse / _COARSEST, 1 + 0.1 * (error > _MOST_ERROR))
            steps = np.minimum(steps, grid.steps) / np.where(shortfall > 1, 1.15 * shortfall, 1)
        grid = _refitted(grid, logs, coarse, ends)
        searching = np.prod(np.diff(grid.box)) < 0.02 * np.prod(spans)
        counts = np.diff(grid.ends)[:, 0] / steps
        counts = counts.clip(10, 12 if searching and coarse.max() > 2.5 else None)
        settled = not searching and (coarse.max() < _BLIND or settled or passes > 3)
        grid, spans = replace(grid, shape=_shape(counts, lanes)), np.diff(grid.box)
    raise OutOfReach("the grid did not settle on the posterior")


def _shape(counts: np.ndarray, lanes: int) -> tuple[int, ...]:
    shape = [math.ceil(count) for count in counts]
    return (*shape[:-1], *(lanes * math.ceil(count / lanes) for count in shape[-1:]))


def _bend(logs: np.ndarray) -> np.ndarray:
    """(D,): the second difference of ``logs`` along each axis, about its highest node."""
    top, found = [int(i) for i in np.unravel_index(logs.argmax(), logs.shape)], []
    for k, count in enumerate(logs.shape):
        middle = min(max(top[k], 1), count - 2)
        line: Any = (*top[:k], slice(middle - 1, middle + 2), *top[k + 1 :])
        below, at, above = np.maximum(logs[line], -1e12)
        found.append(max(2 * at - below - above, 0.0))
    return np.array(found)


def _refitted(grid: Grid, logs: np.ndarray, coarse: np.ndarray, ends: np.ndarray) -> Grid:
    """A grid over the nodes that count, along their own axes, and beyond any end that spills."""
    size, bend = len(grid.shape), _bend(logs.reshape(grid.shape))
    # A peak that falls between nodes is higher than they show, by up to an eighth of its bend.
    kept = np.flatnonzero(logs > -_DEPTH - bend.sum() / 8)
    index = np.unravel_index(kept, grid.shape)
    z, cells = (
        np.array([along.ravel()[i] for along, i in zip(axes, index, strict=True)])
        for axes in (grid.axes, grid.cells)
    )
    weights = np.exp(logs[kept] / max(1.0, bend.max() / 8))  # flattened until it is resolved
    weights /= weights.sum()
    centre, unresolved = z @ weights, coarse > _BLIND
    offsets, blur = z - centre[:, None], (cells**2 @ weights) * np.where(unresolved, 0.1, 0.01)
    root = np.linalg.cholesky((offsets * weights) @ offsets.T + np.diag(blur))
    turn = root / np.diag(root)
    back = np.linalg.inv(turn) * np.tri(size)
    turned, margin = back @ z, cells * np.where(unresolved, 1.0, 0.6)[:, None]
    box = np.column_stack([(turned - margin).min(axis=1), (turned + margin).max(axis=1)])
    spans = grid.box[:, 1:] - grid.box[:, :1]
    box += (ends > _MOST_AT_END) * np.minimum(0.3 + 3 * ends, 1) * spans * [-1, 1]
    return Grid(box, back @ centre, _STRETCH * np.diag(root), grid.shear @ turn, grid.shape)
