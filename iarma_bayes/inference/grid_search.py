"""Starting points for the optimiser, from the likelihood on the grids that a process proposes."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ..core.epochs import pool
from ..core.fast.grid_search import profile_iarma
from ..core.fast.periodogram import evidence
from ..core.likelihood import SECOND_ORDER
from ..core.profile import profile
from ..core.transitions import VARIANCE
from ..data.quantiles import tops
from ..model.lag_scan import JointMode
from ..model.noise import DISABLED
from ..model.parameters import vector_of
from ..model.processes import Grid, Search
from .alignment import Alignment
from .objective import Objective

_MOST_FREQUENCIES = 400_000


class _Effort(NamedTuple):
    """How many ``points`` of a long series to use, and how far to refine each node's variances.

    Each grid gives at most ``per_grid`` maxima. Of them all, between ``fewest`` and ``most`` are
    kept, as far as they are within ``depth``, plus ``depth_per_point``, of the highest.
    """

    points: int
    tolerance: float
    per_grid: int
    fewest: int
    most: int
    depth: float
    depth_per_point: float


_USUAL = _Effort(20_000, 0.02, 4, 1, 4, 5.0, 0.0)
_OSCILLATING = _Effort(3000, 0.1, 3, 3, 10, 12.0, 0.02)  # a grid can understate a narrow peak


class Starts(NamedTuple):
    """The grids' local ``maxima``, highest first; and the best nodes on the two ``edges`` of θ."""

    maxima: list[np.ndarray]
    edges: list[np.ndarray]


class _Points(NamedTuple):
    """The series at unit scale: values x, and noise r + c·``extra`` for a c that is yet to fit."""

    x: np.ndarray
    r: np.ndarray
    extra: np.ndarray
    gaps: np.ndarray


def _in_mode(objective: Objective, point: np.ndarray, mode: JointMode) -> np.ndarray:
    """The point, with each band's parameters as the scan of the lags found them."""
    point = point.copy()
    for k, name in enumerate(objective.names):
        if ("[" in name or name == "own_tau") and name in mode.values:
            point[k] = objective.coordinate(name, mode.values[name])
    return point


def _echo_starts(objective: Objective, modes: list[JointMode]) -> list[np.ndarray]:
    """The likeliest modes of a damped random walk with responses or own variation.

    Without its priors, a pair has further maxima, in which either band has all the own variation
    or the echo is not blurred, or is skewed either way. So it starts from those too.
    """
    problem, best = objective.problem, modes[0].values
    wanted = [mode.values for mode in modes[:3]]
    if len(problem.spec.bands.names) == 2:
        loadings, [width] = problem.spec.members("loading"), problem.spec.members("width")
        gap = problem.scales.usual_gap_as_time
        for name, own_tau, blur in product(loadings, (5 * gap, 100 * gap), (0.1 * gap, None)):
            start = {
                n: math.copysign(0.95 if n == name else 0.9999, best.get(n, 1)) for n in loadings
            }
            wanted.append(best | start | {"own_tau": own_tau} | ({width: blur} if blur else {}))
        wanted += [best | dict.fromkeys(problem.spec.members("skew"), x) for x in (-0.9, 0.95)]
    points = np.tile(_base_point(objective)[0], (len(wanted), 1))
    for point, values in zip(points, map(problem.complete, wanted), strict=True):
        for k, name in enumerate(objective.names):
            if name in values:
                point[k] = objective.coordinate(name, values[name])
    return list(points.clip(*objective.bounds))


def _base_point(objective: Objective) -> tuple[np.ndarray, int | None]:
    """A point with first guesses at all but the process; and the axis of any noise left to fit.

    With one channel, that is its first free part of the noise.
    """
    problem, point, fitted = objective.problem, np.zeros(len(objective.names)), None
    has_one_channel = len(problem.spec.bands.channels) == 1
    for k in objective.noise:
        name = objective.names[k]
        value = DISABLED[vector_of(name)]
        if has_one_channel and fitted is None and objective.bounds[0, k] < objective.bounds[1, k]:
            fitted, value = k, 0.0
        elif not has_one_channel and value == 0:  # jitter starts at a third of the usual step
            band = objective.widened.spec.parameters[name].band
            value = (
                0.316
                * math.exp(problem.scales.log_point_scatter)
                * problem.data_scales.ratios[band]
            )
        point[k] = objective.coordinate(name, value)
    if problem.lags:
        point = _in_mode(objective, point, problem.lags.modes[0])
    return _with_subject_sds(objective, point, 0.5).clip(*objective.bounds), fitted


def _with_subject_sds(objective: Objective, point: np.ndarray, share: float) -> np.ndarray:
    """The point with each random effect's sd at this ``share`` of its default prior's scale."""
    point = point.copy()
    for sd in objective.problem.spec.effects.sds:
        if sd.name in objective.axes and sd.default_prior:
            [scale] = sd.default_prior(objective.problem.scales).arguments
            point[objective.names.index(sd.name)] = objective.coordinate(sd.name, share * scale)
    return point


def _led_by(objective: Objective, point: np.ndarray, lead: int) -> np.ndarray:
    """The point with the process in the band ``lead`` alone, and the other bands as white noise.

    With subjects, there is one band, and it is the random effects that give way to the process.
    """
    if objective.problem.has_subjects:
        return _with_subject_sds(objective, point, 0.05).clip(*objective.bounds)
    problem, point = objective.widened, point.copy()
    for k, name in enumerate(objective.names):
        band = problem.spec.parameters[name].band
        scales = problem.data_scales.bands[band]
        if vector_of(name) == "sd":
            point[k] = objective.coordinate(name, scales.scatter * (1 if band == lead else 0.02))
        elif vector_of(name) == "jitter":
            jitter = 0.3 * math.exp(scales.log_point_scatter) if band == lead else scales.scatter
            point[k] = objective.coordinate(name, jitter)
    return point.clip(*objective.bounds)


def _points(
    objective: Objective, base: np.ndarray, fitted: int | None, most: int, within_subjects: bool
) -> _Points:
    """The first ``most`` epochs, as the ``base`` point sees them; perhaps less subjects' means."""
    problem, scatter = objective.widened, objective.problem.scales.scatter
    values = objective.values(base)
    draws = problem.draws(
        values | objective.fixed | ({} if fitted is None else {objective.names[fitted]: 0.0})
    )
    view, rows = Alignment.of(problem, draws), problem.rows
    x = view.to_process(rows.values - problem.mean(draws), 1)[0] / scatter
    r = (
        view.to_process(problem.variances(draws, problem.quoted) + problem.mask_variance, 2)[0]
        / scatter**2
    )
    if within_subjects and rows.subjects is not None:
        sums, counts = np.bincount(rows.subjects, x), np.bincount(rows.subjects)
        x = x - (sums / (counts + 0.5))[rows.subjects]
    extra = np.zeros(x.size)
    if fitted is not None:
        is_jitter = vector_of(objective.names[fitted]) == "jitter"
        extra = np.ones(x.size) if is_jitter else problem.quoted / problem.scales.usual_variance
    if view.ends.size < x.size and len(problem.spec.bands.channels) == 1:  # plain means will do
        x, r, extra = (
            np.add.reduceat(column, rows.starts) / rows.counts for column in (x, r, extra)
        )
        r, extra = r / rows.counts, extra / rows.counts
    elif view.ends.size < x.size:
        x, r, _ = pool(x, np.maximum(r, 1e-12), view.ends)
    gaps = np.maximum(view.gaps[0, : most - 1], 1)  # as the quickest kernels need
    return _Points(x[:most], r[:most], extra[: gaps.size + 1], gaps)


def _grids(objective: Objective, points: _Points) -> list[Grid]:
    problem = objective.problem

    def strongest_periods(low: float, high: float) -> np.ndarray:
        """Those of the five best sinusoids in white noise."""
        if problem.has_subjects:  # whose cycles would not be in phase
            return np.geomspace(low, high, 5)
        times = problem.series.time_unit * np.append(0, points.gaps.cumsum())
        count = min(int(4 * times[-1] * (1 / low - 1 / high)) + 2, _MOST_FREQUENCIES)
        frequencies, white = np.linspace(1 / high, 1 / low, count), np.zeros((1, 3, times.size))
        white[0, 0] = (points.r + 0.3 * points.extra + 0.3) ** -0.5
        series = white, points.x[None], np.ones((1, times.size)), np.ones(3), times
        heights = evidence(*series, frequencies[None], np.array([-np.inf, 0]), True)[0]
        return 1 / frequencies[tops(heights, 5)]

    limits = {name: prior.support for name, prior in objective.priors.items()}
    limits |= {name: (value, value) for name, value in problem.constants.items()}
    with np.errstate(all="ignore"):
        return problem.spec.process.starts(Search(problem.scales, limits, strongest_periods))


def _nodes(objective: Objective, base: np.ndarray, grid: Grid) -> np.ndarray:
    """(I, J, D): the points of a grid, along only the parameters that are moved."""
    columns = {n: objective.coordinate(n, x) for n, x in grid.items() if n in objective.axes}
    shape = np.broadcast_shapes((1, 1), *(column.shape for column in columns.values()))
    nodes = np.full((*shape, base.size), base)
    for name, column in columns.items():
        nodes[..., objective.names.index(name)] = column
    return np.minimum(np.maximum(nodes, objective.bounds[0]), objective.bounds[1])


def _profiled(
    objective: Objective, nodes: np.ndarray, points: _Points, fitted: int | None, tolerance: float
) -> np.ndarray:
    """log L (I, J) on a grid. Its ``nodes`` are moved to their best amplitude and noise."""
    spec, shape = objective.problem.spec, nodes.shape[:2]
    blocks = objective.density.blocks(nodes.reshape(math.prod(shape), -1))
    variance = blocks[..., VARIANCE].sum(axis=1)
    blocks[..., VARIANCE] /= variance[:, None]
    n_second_order = int(objective.density.data.structure[SECOND_ORDER])
    if "phi" in spec.parameters and "theta" in spec.parameters and fitted is None:
        log_phi, log_theta = blocks[:: shape[1], 0, 0].copy(), blocks[: shape[1], 0, 1].copy()
        best = profile_iarma(log_phi, log_theta, points.x, points.gaps, points.r).reshape(-1, 2)
    else:
        best = profile(
            blocks, n_second_order, points.x, points.r, points.extra, points.gaps, tolerance
        )
    change = np.log(best[:, 1] * objective.problem.scales.scatter**2 / variance).reshape(shape)
    for k, name in enumerate(objective.names):
        if vector_of(name) in ("sd", "sigma2"):
            nodes[..., k] += change
    if fitted is not None:
        nodes[..., fitted] = np.log1p(1e8 * best[:, 2]).reshape(shape)
    np.minimum(np.maximum(nodes, objective.bounds[0]), objective.bounds[1], out=nodes)
    if spec.user_priors:  # which the profile does not know of
        return np.array([[-objective(node)[0] for node in row] for row in nodes])
    return np.nan_to_num(best[:, 0], nan=-np.inf).reshape(shape)


def _local_maxima(heights: np.ndarray, most: int) -> list[tuple[int, int]]:
    """The highest nodes that no neighbour along a row or a column tops."""
    is_peak = np.ones(heights.shape, bool)
    is_peak[1:] &= heights[1:] >= heights[:-1]
    is_peak[:-1] &= heights[:-1] >= heights[1:]
    is_peak[:, 1:] &= heights[:, 1:] >= heights[:, :-1]
    is_peak[:, :-1] &= heights[:, :-1] >= heights[:, 1:]
    rows, columns = is_peak.nonzero()
    return sorted(zip(rows.tolist(), columns.tolist(), strict=True), key=lambda at: -heights[at])[
        :most
    ]


def starting_points(objective: Objective, lead: int | None = None) -> Starts:
    """Starts in which all bands share the process, or in which only the band ``lead`` shows it."""
    problem = objective.problem
    if problem.lags and problem.spec.has_loadings and problem.settings.model == "iar":
        return Starts(_echo_starts(objective, problem.lags.modes), [])
    effort = _OSCILLATING if problem.spec.process.oscillates else _USUAL
    base, fitted = _base_point(objective)
    if lead is not None:
        base = _led_by(objective, base, lead)
    within_subjects = lead is None and bool(problem.spec.effects.columns)
    points, ranked, edges = _points(objective, base, fitted, effort.points, within_subjects), [], []
    for grid in _grids(objective, points):
        nodes = _nodes(objective, base, grid)
        heights = _profiled(objective, nodes, points, fitted, effort.tolerance)
        ranked += [(heights[at], nodes[at]) for at in _local_maxima(heights, effort.per_grid)]
        if "theta" in objective.axes and "theta" not in objective.fixed:
            edges = [nodes[heights[:, j].argmax(), j] for j in (0, -1)]
    ranked.sort(key=lambda pair: -pair[0])
    floor = ranked[0][0] - effort.depth - effort.depth_per_point * problem.series.n
    maxima = [
        node
        for k, (height, node) in enumerate(ranked[: effort.most])
        if height >= floor or k < effort.fewest
    ]
    if objective.priors:  # one more start, at the medians of the user's priors
        maxima.append(maxima[0].copy())
        for name, prior in objective.priors.items():
            if (draws := prior.draw(np.random.default_rng(0), 51)) is not None:
                maxima[-1][objective.names.index(name)] = objective.coordinate(
                    name, np.median(draws)
                )
    if problem.lags and lead is None:
        maxima += [_in_mode(objective, maxima[0], mode) for mode in problem.lags.modes[1:3]]
    return Starts(maxima, edges)
