"""New series from a model, at the rows of a campaign: its times, bands and subjects.

A campaign is described by a `Series`, whose values are ignored.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.errors import InputError
from ..data.rows import Rows
from ..data.series import Series
from ..model import noise
from ..model.maths import Number
from ..model.parameters import Draws, Values
from ..model.problem import Channels, Problem
from ..model.scales import Scales
from ..model.specification import ModelSpec
from . import output_normal
from .alignment import Alignment
from .conditioning import replicate
from .simulation import LEAST_NOISE


@dataclass(frozen=True, eq=False)
class Campaign(Problem):
    """A `Problem` to draw from, whose parameters are all known, and whose rows have no noise.

    Its mean is 0, unless it has the model of a ``fitted_problem``. That one sets the origin of a
    trend or a cycle, so that the parameters keep their meaning at other times.
    """

    fitted_problem: Problem | None = None

    def __post_init__(self) -> None:
        """Nothing will be fitted, so the rows need not be able to support a fit."""

    @cached_property
    def spec(self) -> ModelSpec:
        return super().spec if self.fitted_problem is None else self.fitted_problem.spec

    @cached_property
    def rows(self) -> Rows:
        return self.series.measurements

    @property
    def scales(self) -> Scales:
        return super().scales if self.fitted_problem is None else self.fitted_problem.scales

    def values(self, known: Mapping[str, Number]) -> Values:
        values = Values(self.spec.rules(known), self.scales)
        values.update(known)
        return values

    def mean(
        self,
        draws: Draws,
        times: np.ndarray | None = None,
        channels: Channels = None,
        covariates: np.ndarray | None = None,
    ) -> np.ndarray:
        if times is None:
            times, channels, covariates = self.times, self.channels, self.rows.covariates
        if self.fitted_problem is None:
            return np.zeros((draws.size, times.size))
        return self.fitted_problem.mean(draws, times, channels, covariates)

    def variances(self, draws: Draws, quoted: np.ndarray, channels: Channels = None) -> np.ndarray:
        """No noise, except for a trace where rows can share a time and so would be singular."""
        if not (self.rows.grouped or self.settings.keeps_exact_times):
            return np.zeros((draws.size, quoted.size))
        sd = draws["sd"][:, None] * self.gains(draws, channels)
        return np.full((draws.size, quoted.size), LEAST_NOISE * sd**2)

    def as_draw(self, known: Mapping[str, float]) -> Draws:
        """The ``known`` parameters as one draw, with the sd that they imply."""
        draw = Draws({name: np.array([value]) for name, value in known.items()})
        with np.errstate(divide="ignore"):
            draw["sd"] = self.values(draw)["sd"]
        return draw

    def signals(self, draw: Draws, count: int, rng: np.random.Generator) -> np.ndarray:
        """(``count``, M): the mean, the process and any random effects, under one ``draw``."""
        if self.settings.response:
            view, z = Alignment.of(self, draw), rng.standard_normal((count, self.rows.size))
            variance = float(draw["sd"][0] ** 2)
            points = output_normal.simulate_steps(view.steps(0), view.n_second_order, variance, z)
            signals = view.to_rows(points, 1) + self.mean(draw)
        else:
            signals = np.array([replicate(self, draw, rng.standard_normal) for _ in range(count)])
        if not np.isfinite(signals).all():
            raise InputError(
                "These parameters cannot be simulated without large rounding errors. Check the "
                "units of the timescales and of sd. If those are right, change any width by 1%."
            )
        return signals


@dataclass(frozen=True)
class Measurement:
    """How a signal is measured: the ``components`` of `noise.variances`, and any Student-t ``nu``.

    With ``log``, the signal is the logarithm of the values, while errors are those of the values.
    """

    components: Mapping[str, Number]
    nu: float | None
    log: bool

    def variances(
        self, errors: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        """Those of the noise, given a draw of any Student-t weights."""
        inflation = self.nu / rng.chisquare(self.nu, shape) if self.nu else np.ones(shape)
        return noise.variances(errors**2, self.components) * inflation

    def of(self, signal: np.ndarray, errors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The values that are measured, shaped as the ``signal``."""
        if self.log:
            errors = errors / np.exp(signal)
        noise_sd = np.sqrt(self.variances(errors, signal.shape, rng))
        values = signal + noise_sd * rng.standard_normal(signal.shape)
        return np.exp(values) if self.log else values


def as_campaign(series: Series) -> Series:
    """The detections of a series that was observed, without its name or the remarks on it."""
    series = series.with_limits(False)
    source = replace(series.source, name="", dropped={}, notes=[], warnings=[])
    return replace(series, source=source, set_aside=None)


def with_values(
    series: Series, values: np.ndarray, errors: np.ndarray | None, sides: np.ndarray | None = None
) -> Series:
    """The series with other ``values`` (M,), ``errors`` and `Rows.sides` for its measurements."""
    sides = np.zeros(values.size, np.int8) if sides is None else sides.astype(np.int8)
    rows = replace(series.measurements, values=values, errors=errors, sides=sides)
    _, means, pooled = rows.means()
    separate = None if series.separate is None and not sides.any() else rows
    return replace(series, values=means, errors=pooled, separate=separate)
