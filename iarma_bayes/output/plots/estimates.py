"""Plots of parameters and scores."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from ...base.errors import check_choice
from ...base.text import printable
from ...inference.result import Record
from ...model.families import Distribution
from ...model.parameters import FRACTION, POSITIVE, vector_of
from ...model.scales import robust_spread
from ...model.settings import model_name
from ...model.subjects import SUBJECT_SD
from .. import words
from .style import BLUE, GREY, INK, ORANGE, labelled, legend, plain_log_ticks, ready, with_units

if TYPE_CHECKING:
    from ...analysis.ranking import Ranking


class _Scale(NamedTuple):
    """How a parameter x is drawn: as x or as 1 − x, on a linear or a logarithmic axis."""

    label: str
    complement: bool
    logarithmic: bool
    ends: tuple[float, float]

    @property
    def short(self) -> str:
        return self.label if len(self.label) < 22 else self.label.partition(" (")[0]

    def place(self, values: Any) -> Any:
        """The positions of values along the axis: their logarithms if it is logarithmic."""
        values = 1 - np.asarray(values) if self.complement else np.asarray(values)
        return np.log(np.maximum(values, 1e-300)) if self.logarithmic else values

    def shown(self, places: Any) -> Any:
        return np.exp(places) if self.logarithmic else places

    def value(self, places: np.ndarray) -> np.ndarray:
        return 1 - self.shown(places) if self.complement else self.shown(places)

    def edges(self, draws: np.ndarray, count: int, margin: float) -> np.ndarray:
        low, high = np.quantile(self.place(draws), [0.001, 0.999])
        low, high = low - margin * (high - low), high + margin * (high - low)
        if not self.logarithmic:
            low, high = max(low, self.ends[0]), min(high, self.ends[1])
        return np.linspace(low, max(high, np.nextafter(low, np.inf)), count + 1)

    def mark(self, ax: Axes, along: str, edges: np.ndarray) -> None:
        axis, limits = getattr(ax, f"{along}axis"), self.shown(edges[[0, -1]])
        ax.set(**{f"{along}scale": "log" if self.logarithmic else "linear", f"{along}lim": limits})
        if self.logarithmic:
            plain_log_ticks(axis, limits)
        else:
            many_digits = np.ptp(limits) < 1e-3 * abs(limits[0])
            axis.set_major_locator(MaxNLocator(2 if many_digits else 4))
            ax.ticklabel_format(axis=along, useOffset=False)  # type: ignore[arg-type]


def _scale(fit: Record, name: str) -> tuple[_Scale, np.ndarray]:
    """A parameter's scale and its draws."""
    name = fit.problem.spec.members(name)[0]
    check_choice("name", name, tuple(fit.problem.fitted))
    draws = (fit.trace or fit.posterior("This plot")).values[name].ravel()
    spec, low = fit.problem.spec, np.quantile(draws, 0.001)
    ends = spec.parameters[name].range
    if ends == FRACTION and np.median(draws) > 0.99 and np.quantile(draws, 0.999) < 1 - 1e-14:
        return _Scale(f"1 − {name}", True, True, ends), draws
    near_zero = vector_of(name) in [part.name for part in spec.noise.components]
    label = with_units(name, words.units_of(fit, name, vague=True))
    near_zero = near_zero or vector_of(name) == SUBJECT_SD
    wide = np.quantile(draws, 0.999) > 1.05 * low > 0
    return _Scale(label, False, ends == POSITIVE and wide and not near_zero, ends), draws


def _prior_density(fit: Record, name: str, scale: _Scale, places: np.ndarray) -> np.ndarray:
    """The prior along the axis: exact if it is set on this parameter, else estimated from draws."""
    prior, drawn = fit.problem.priors.get(name), scale.place(fit.prior[name])
    if not isinstance(prior, Distribution):
        width = 0.3 * robust_spread(drawn) or 1.0
        mirrors = (
            [] if scale.logarithmic else [2 * end - drawn for end in scale.ends if np.isfinite(end)]
        )
        z = (places[:, None] - np.concatenate([drawn, *mirrors])) / width
        return np.exp(-z * z / 2).sum(axis=1) / (drawn.size * width * np.sqrt(2 * np.pi))

    def logs(positions: np.ndarray) -> np.ndarray:
        low, high = prior.support
        values = scale.value(positions)
        with np.errstate(all="ignore"):
            densities = np.where(
                (low < values) & (values < high), prior.log_density(values), -np.inf
            )
        return densities + positions if scale.logarithmic else densities

    middle = np.linspace(np.quantile(drawn, 0.1), np.quantile(drawn, 0.9), 200)  # 0.8 of the mass
    top = logs(middle).max()
    return 0.8 * np.exp(logs(places) - top) / np.trapezoid(np.exp(logs(middle) - top), middle)


def prior_posterior(fit: Record, name: str = "sd", ax: Axes | None = None) -> Axes:
    """One parameter's posterior, prior and MLE."""
    name = fit.problem.spec.members(name)[0]
    scale, draws = _scale(fit, name)
    ax = ready(ax)
    edges = scale.edges(draws, 40, 0.3)
    density = np.histogram(scale.place(draws), edges)[0] / (draws.size * (edges[1] - edges[0]))
    label = "posterior" if fit.settings.has_posterior else "bootstrap"
    ax.stairs(density, scale.shown(edges), fill=True, color=BLUE, alpha=0.55, label=label)
    if name in fit.prior:
        places = np.linspace(edges[0], edges[-1], 202)[1:-1]
        curve = _prior_density(fit, name, scale, places)
        ax.plot(scale.shown(places), curve, color=ORANGE, linewidth=1.6, label="prior")
        ax.set_ylim(0, 1.05 * min(max(density.max(), curve.max()), 2 * density.max()))
    if edges[0] <= (mode := scale.place(fit.mode.values()[name])) <= edges[-1]:
        ax.axvline(
            scale.shown(mode), color=INK, linestyle="--", linewidth=1, label=words.mode_name(fit)
        )
    scale.mark(ax, "x", edges)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    legend(ax)
    return labelled(ax, scale.label, "")


def corner_names(fit: Record) -> list[str]:
    """The fitted parameters, except those that restate others and the mean's terms after mu.

    Of the parameters that each band has, only the reference's sd and the first four lags are kept,
    and the width of a pair's one response.
    """
    spec = fit.problem.spec
    left_out = {"phi", "sigma2", *spec.mean.names[1:]}
    left_out |= {name for name, parameter in spec.parameters.items() if parameter.is_derived}
    left_out |= {p.name for p in spec.effects.correlations.values()}
    kept = {spec.members("sd")[0], *spec.members("lag")[:4]}
    if len(spec.bands.names) == 2:
        kept.update(spec.members("width"))
    left_out.add("own_tau")
    left_out |= {name for name, p in spec.parameters.items() if p.vector and name not in kept}
    return [name for name in spec.parameters if name in fit.problem.fitted and name not in left_out]


def corner(fit: Record, names: Sequence[str] | None = None, axes: Any = None) -> Any:
    """The parameters in pairs, shaded to hold 68% and 95% of the draws, on K × K ``axes``."""
    scales = [_scale(fit, name) for name in names or corner_names(fit)]
    if axes is None:
        import matplotlib.pyplot as plt

        size = len(scales)
        axes = plt.subplots(
            size, size, figsize=(2 * size, 2 * size), layout="constrained", squeeze=False
        )[1]
    edges = [scale.edges(draws, 30, 0.05) for scale, draws in scales]
    places = [scale.place(draws) for scale, draws in scales]
    for (i, j), ax in np.ndenumerate(axes):
        if j > i:
            ax.set_axis_off()
            continue
        across, up = scales[j][0], scales[i][0]
        if i == j:
            counts = np.histogram(places[i], edges[i])[0]
            ax.stairs(counts, across.shown(edges[i]), fill=True, color=BLUE, alpha=0.55)
            ax.set_yticks([])
        else:
            counts = np.histogram2d(places[i], places[j], (edges[i], edges[j]))[0]
            counts = gaussian_filter(counts, 1)
            ordered = np.sort(counts.ravel())
            outside = np.array([0.05, 0.32]) * counts.sum()
            levels = ordered[np.searchsorted(ordered.cumsum(), outside)]
            x, y = (scales[k][0].shown((edges[k][1:] + edges[k][:-1]) / 2) for k in (j, i))
            for level in levels:
                ax.contourf(x, y, counts, [level, 2 * ordered[-1]], colors=BLUE, alpha=0.35)
            up.mark(ax, "y", edges[i])
        across.mark(ready(ax), "x", edges[j])
        bottom, left = i == len(scales) - 1, j == 0 < i
        ax.tick_params(labelbottom=bottom, labelleft=left, labelsize="small")
        ax.tick_params(axis="x", labelrotation=45)
        labelled(ax, across.short if bottom else "", up.short if left else "")
    return axes


def comparison(result: "Ranking", ax: Axes | None = None) -> Axes:
    """Each model's score minus the best, with two standard errors of that difference."""
    ax, table = ready(ax), result.table
    positions = np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.errorbar(
        table["elpd_diff"], positions, xerr=2 * table["dse"], fmt="o", color=BLUE, capsize=3
    )
    names = [printable(model_name(name)) for name in table.index]
    ax.set_yticks(positions, names, parse_math=False)
    ax.set_ylim(len(table) - 0.5, -0.5)
    return labelled(ax, "elpd difference from the best model, ± 2 standard errors", "")
