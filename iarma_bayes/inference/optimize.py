"""Maxima of the likelihood, or of the posterior under the user's own priors."""

import math
from collections.abc import Mapping
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..data.quantiles import tops
from ..model.parameters import vector_of
from ..model.problem import Problem
from ..model.subjects import SUBJECT_CORR
from ..model.transforms import EDGE
from .grid_search import starting_points
from .mode import ALWAYS, Mode
from .objective import Objective

Optimum = tuple[float, np.ndarray]  # the objective's value at a local minimum, and its point
# A lag can sit on a kink, and the rest on a plateau. If the Hessian fails, it holds these fixed.
_ROUGH = ("lag", "theta", SUBJECT_CORR, "width", "skew", "loading", "own_tau")
_MOST_LEADS = 4
_MOST_WORK = 200_000  # rows × trial lags


class Maximum(NamedTuple):
    loglik: float
    values: dict[str, float]


def quick_maximum(target: Problem | Objective, near: Mapping[str, float] | None = None) -> Maximum:
    """A maximum of log L from one or two starts. The user's priors must be fixed values.

    It starts from ``near`` alone, unless its τ is short enough to be white noise in disguise.
    """
    objective = target if isinstance(target, Objective) else Objective(target, screening=True)
    starts = [objective.point_of(near)] if near else []
    if not near or near["tau"] < 10 * objective.problem.series.median_gap:
        starts.append(starting_points(objective).maxima[0])
    _, point = min(map(objective.minimise, starts), key=itemgetter(0))
    return Maximum(objective.loglik(point), objective.values(point))


def local_maxima(objective: Objective) -> list[np.ndarray]:
    """The points reached from the grid's maxima, the best first. The edges are not examined."""
    reached = map(objective.minimise, starting_points(objective).maxima)
    return [point for _, point in sorted(reached, key=itemgetter(0))]


def _with(point: np.ndarray, index: int | list[int], coordinate: float) -> np.ndarray:
    moved = point.copy()
    moved[index] = coordinate
    return moved


def _bands_to_restart_from(objective: Objective, point: np.ndarray) -> list[int]:
    """The bands from which to start again, those with the most jitter at the ``point`` first.

    Bands that do not vary together have a maximum for each band that the process could follow.
    Subjects have a second one in which a slow process takes the place of their random effects.
    """
    problem, values = objective.problem, objective.values(point)
    if problem.spec.effects.columns:
        return [0]
    if len(problem.spec.bands.names) < 2 or "jitter" not in problem.spec.vectors:
        return []
    if problem.spec.has_loadings:  # which start from the scan's modes
        return []
    jitters = problem.spec.members("jitter")
    shares = [
        values[jitters[channel]] / scales.scatter
        for channel, scales in zip(
            problem.spec.bands.first_channels, problem.data_scales.bands, strict=True
        )
    ]
    return np.argsort(shares)[::-1][:_MOST_LEADS].tolist()


def _distinct(reached: list[Optimum]) -> list[Optimum]:
    """The three lowest minima of the objective that differ in value."""
    by_height = {round(value, 2): (value, point) for value, point in reached}
    return sorted(by_height.values(), key=itemgetter(0))[:3]


def _best_lags(objective: Objective, value: float, point: np.ndarray) -> Optimum:
    """Move each lag to the best place on a grid, and optimise again, until that gains nothing.

    The likelihood has a kink wherever two rows pass each other, and so many small maxima.
    """
    for _ in range(5):
        before = value
        for k in objective.lags:
            trials = _lag_grid(objective, k, point[k])
            heights = np.array([-objective(_with(point, k, trial))[0] for trial in trials])
            for top in tops(heights, 3 if len(objective.lags) == 1 else 1):
                if heights[top] > -value - 1:
                    other = objective.minimise(_with(point, k, trials[top]))
                    value, point = min((value, point), other, key=itemgetter(0))
        if value > before - 1e-4:
            break
    return value, point


def _lag_grid(objective: Objective, k: int, centre: float) -> np.ndarray:
    """Coordinates of lag k within three posterior widths of ``centre``, and over its range."""
    problem, name, (low, high) = objective.problem, objective.names[k], objective.bounds[:, k]
    trials = centre + objective.axes[name].step * np.linspace(-3, 3, 25)
    if problem.lags and len(objective.lags) == 1:
        count = min(1000, _MOST_WORK // problem.rows.size)
        first, last = problem.lags.bands[name].range
        whole = objective.coordinate(name, np.linspace(first, last, count))
        trials = np.append(trials, whole)
    return np.unique(trials.clip(low, high))


def _global_maximum(objective: Objective) -> tuple[np.ndarray, float]:
    """The best point from every start, and how far log L falls at the worse edge of θ."""
    names, (low, high) = objective.names, objective.bounds
    has_one_channel = len(objective.problem.spec.bands.channels) == 1
    maxima, edges = starting_points(objective)
    on_edges = [objective.minimise(start, names.index("theta")) for start in edges]
    starts = [*maxima, *(point for _, point in on_edges)]
    if has_one_channel:  # log L is nearly flat in the log of a variance near 0, so try that edge
        starts += [_with(maxima[0], k, EDGE) for k in objective.noise]
    reached = list(map(objective.minimise, starts))
    value, point = min(reached, key=itemgetter(0))
    for lead in _bands_to_restart_from(objective, point):
        reached += map(objective.minimise, starting_points(objective, lead).maxima[:2])
    if len(objective.lags) == 1 or (objective.lags and not objective.problem.settings.response):
        reached = [_best_lags(objective, *one) for one in _distinct(reached)]
    value, point = min(reached, key=itemgetter(0))

    # Gaps near one time unit put a cusp at φ = 0 and at θ = 0, so look just past it.
    coefficients = [k for k, name in enumerate(names) if name in ("phi", "tau", "theta")]
    if cornered := [k for k in coefficients if point[k] == EDGE]:
        inside = objective.minimise(_with(point, cornered, 0.1))
        if inside[0] < value - 1e-9:
            value, point = inside

    # An edge that the optimiser only crept toward is taken if it is as good.
    slack = 1e-7 if has_one_channel else 1e-3  # in many dimensions it stops sooner
    unbounded = {*objective.problem.least_squares, "period"}
    ends = [(k, high[k]) for k, n in enumerate(names) if vector_of(n) in ("theta", SUBJECT_CORR)]
    ends += [(k, low[k]) for k, name in enumerate(names) if name not in unbounded]
    for k, end in ends:
        if point[k] != end and objective(_with(point, k, end))[0] <= value + slack:
            point = _with(point, k, end)
    return point, max((edge - value for edge, _ in on_edges), default=math.nan)


def find_mode(problem: Problem) -> Mode:
    """The global mode, with standard errors from the Hessian as in the paper."""
    spec = problem.spec
    if not problem.has_mle:
        unknown = dict.fromkeys(spec.names, math.nan)
        rest = {"loglik": math.nan, "se": unknown, "edges": [], "theta_evidence": math.nan}
        return _mode(problem, unknown | problem.fixed, rest)
    objective = Objective(problem)
    point, theta_evidence = _global_maximum(objective)
    margins = np.minimum(point - objective.bounds[0], objective.bounds[1] - point).tolist()
    edges = [name for name, margin in zip(objective.names, margins, strict=True) if margin <= 0]
    steps = {
        k: min(axis.step, margin / 2)
        for k, (axis, margin) in enumerate(zip(objective.axes.values(), margins, strict=True))
        if margin > 0
    }
    errors = _standard_errors(objective, point, steps)
    is_joint = len(spec.bands.channels) > 1 or problem.rows.has_design
    if is_joint and all(map(math.isnan, errors.values())):
        rough = [k for k in steps if vector_of(objective.names[k]) in _ROUGH]
        errors = _standard_errors(
            objective, point, {k: x for k, x in steps.items() if k not in rough}
        )
    errors |= _lag_errors(problem, objective.values(point))
    undefined = {*edges, *(spec.parameters[name].alternative for name in edges), *problem.fixed}
    undefined.update(name.replace("loading", "own_sd", 1) for name in edges)
    # An error of 0 belongs to a parameter that follows from one on an edge.
    se = {n: math.nan if n in undefined or error == 0 else error for n, error in errors.items()}
    rest = {"loglik": objective.loglik(point), "se": se, "edges": edges}
    return _mode(problem, objective.values(point), rest | {"theta_evidence": theta_evidence})


def _lag_errors(problem: Problem, values: dict[str, float]) -> dict[str, float]:
    """Half the width of each lag's central 68% in the scan's mode nearest to these ``values``.

    The Hessian would measure one kink of the likelihood, and not the whole peak.
    """
    if problem.lags is None:
        return {}
    names = list(problem.lags.bands)
    mode = min(problem.lags.modes, key=lambda m: sum(abs(m.values[n] - values[n]) for n in names))
    errors = {name: mode.widths[name] for name in names}
    if (redshift := problem.settings.redshift) is not None:
        errors |= {n.replace("lag", "lag_rest", 1): errors[n] / (1 + redshift) for n in names}
    return errors


def _mode(problem: Problem, values: dict[str, float], rest: dict[str, Any]) -> Mode:
    spec = problem.spec
    terms = {m: values.pop(m) for name in spec.mean.names[1:] for m in spec.members(name)}
    reference = {name: values[spec.members(name)[0]] for name in spec.vectors if name in ALWAYS}
    return Mode.from_dict(values | reference | {"terms": terms} | rest)


def _standard_errors(
    objective: Objective, point: np.ndarray, steps: dict[int, float]
) -> dict[str, float]:
    """Invert the Hessian in the coordinates that have ``steps``, and carry it to the parameters."""
    names, sizes = objective.problem.spec.names, np.array([*steps.values()])[:, None]
    moves = sizes * np.eye(point.size)[list(steps)]
    differences = [objective(point + move)[1] - objective(point - move)[1] for move in moves]
    hessian = np.reshape(differences, moves.shape)[:, list(steps)] / (2 * sizes)
    with np.errstate(invalid="ignore"):
        jacobian = (objective.parameters(point + moves) - objective.parameters(point - moves)).T
    try:
        root = np.linalg.cholesky((hessian + hessian.T) / 2)
    except np.linalg.LinAlgError:
        return dict.fromkeys(names, math.nan)
    errors = np.hypot.reduce(np.linalg.solve(root, jacobian / (2 * sizes)), axis=0, initial=0)
    return dict(zip(names, errors.tolist(), strict=True))
