"""A series and a model, turned into the numbers that every method of fitting shares."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..base.errors import InputError
from ..data.rows import Rows
from ..data.series import MIN_POINTS, Series
from . import noise
from .data_scales import DataScales, measure_bands
from .echoes import without_effect
from .lag_scan import JointMode, LagScan
from .logarithm import logarithm
from .maths import Number
from .parameters import Draws, Values
from .priors import Prior
from .processes.base import block_table, second_order_count
from .scales import Scales
from .settings import SEARCH, Settings
from .specification import ModelSpec

CENSORED = "censored"  # among draws: the measurements (S, L) behind the limits
_HIDDEN_ERROR = 1e10  # in units of the values' spread: a row then has no weight at all in float64
Channels = np.ndarray | list[int] | int | None
# Problems with the same rows, mean and tails have the same design and scales.
_MEASURED: WeakKeyDictionary[Series, dict[tuple, tuple[np.ndarray, DataScales]]] = (
    WeakKeyDictionary()
)


def rows_have_noise(series: Series, settings: Settings) -> bool:
    """Whether every row that can share its time has some, so that it can be scored by itself."""
    rows = series.measurements
    if not (rows.grouped or settings.keeps_exact_times):
        return True
    spec = ModelSpec.of(settings, rows.errors is not None, series.source.channels)
    is_noisy = np.zeros(rows.size, bool) if rows.errors is None else rows.errors > 0
    if "jitter" in spec.vectors:
        has_jitter = np.array([spec.user_priors.get(name) != 0 for name in spec.members("jitter")])
        is_noisy |= has_jitter[0 if rows.channels is None else rows.channels]
    if not settings.keeps_exact_times:
        is_noisy |= rows.counts[rows.epochs] == 1
    return bool(is_noisy.all())


@dataclass(frozen=True, eq=False)
class Problem:
    """One model for one series. ``hidden`` (M,) marks rows to ignore; their times stay.

    A plain Gaussian model sees one row for each point, and any other every measurement, unless
    ``separate`` says otherwise. ``lags`` is the scan of the lags, once it is made, and ``lag_mode``
    the one of its modes to which the lags are confined, if any.
    """

    series: Series
    settings: Settings
    hidden: np.ndarray | None = None
    separate: bool | None = None
    lags: LagScan | None = None
    lag_mode: JointMode | None = None

    def __post_init__(self) -> None:
        if self.settings.lags and "lag" not in self.spec.vectors:
            raise InputError("Lags need two series or more. Give several files, or --bands.")
        self.spec.check_priors()
        if self.has_subjects and self.spec.mean.fitted_period:
            raise InputError(
                "A period of subjects cannot be searched for or fitted. Give its value."
            )
        if self.spec.mean.covariates and self.settings.mean == "sample":
            raise InputError(
                "With covariates, mu is the intercept and not the mean of the values. Leave out "
                "--mean sample."
            )
        if self.settings.period == SEARCH:
            raise InputError("The period has not been searched for yet. Use fit or find_period.")
        extra_terms, size = len(self.spec.mean.terms) - 1, self.series.n
        if len(self.spec.bands.channels) > 1:
            size = int(np.bincount(self.bands).min())
        if size < MIN_POINTS + extra_terms:
            raise InputError(
                f"Too few points: {size} cannot support {extra_terms} extra terms in the mean. "
                f"{self._fewer_terms}."
            )
        if self.settings.error_scale and not self.scales.usual_variance:
            raise InputError("There are no errors for error_scale to scale. Use jitter (--jitter).")
        if not self.can_separate and (not self.has_mle or self._keeps_every_row):
            raise InputError(
                "Rows without errors share an epoch, so they need noise to differ. Add jitter "
                "(--jitter)."
            )
        if self.has_limits and self.settings.method != "nuts":
            raise InputError(
                "The value behind each upper limit must be sampled, so there is no MLE, and no "
                f"{self.settings.method}. Use method nuts."
            )
        if extra_terms and not self._has_full_rank():
            raise InputError(
                f"The terms of the mean cannot be told apart at these times. {self._fewer_terms}, "
                "or check that the period is in the units of the times."
            )
        if any(band.scatter < 1e-12 * band.spread for band in self.data_scales.bands):
            raise InputError(
                "The mean terms fit the values exactly, so no noise is left to model. "
                f"{self._fewer_terms}."
            )

    @property
    def _fewer_terms(self) -> str:
        if self.spec.mean.covariates:
            return "Use fewer covariates or harmonics, or a lower trend"
        return "Lower the trend or the number of harmonics"

    def _has_full_rank(self) -> bool:
        sizes = {
            entry: np.hypot(column.mean, column.scale)
            for name, column in self.spec.mean.covariates.items()
            for entry in self.spec.members(name)
        }
        design = self.design / [sizes.get(name, 1.0) for name in self.spec.terms]
        return bool(np.linalg.matrix_rank(design, rtol=1e-7) == len(self.spec.terms))

    def __reduce__(self) -> tuple[Any, ...]:  # without the cached formulas, which cannot be pickled
        return type(self), tuple(getattr(self, item.name) for item in fields(self))

    @cached_property
    def spec(self) -> ModelSpec:
        has_errors = self.series.errors is not None
        return ModelSpec.of(
            self.settings, has_errors, self.series.source.channels, self.series.design
        )

    # The rows

    @cached_property
    def has_limits(self) -> bool:
        return bool(self.series.measurements.sides.any())

    @property
    def has_subjects(self) -> bool:
        return self.series.breaks is not None

    @property
    def _keeps_every_row(self) -> bool:
        """Rows of different channels, or with different covariates, are never averaged."""
        rows = self.series.measurements
        return rows.channels is not None or rows.has_design

    @property
    def has_mle(self) -> bool:
        """Whether the likelihood can be maximised. Latent variables for each row prevent it."""
        return not (self.spec.noise.student or self.has_limits)

    @cached_property
    def can_separate(self) -> bool:
        return rows_have_noise(self.series, self.settings)

    @cached_property
    def rows(self) -> Rows:
        """The M rows that the likelihood sees, on the scale of the model."""
        rows, separate = self.series.measurements, self.separate
        if separate is None:
            separate = bool(self.spec.noise.parameters) or self.settings.log or self.has_limits
        if not self._keeps_every_row and not (separate and self.can_separate):
            rows = self.series.points
        return logarithm(rows, self.series.source) if self.settings.log else rows

    @cached_property
    def channels(self) -> np.ndarray:
        """(M,): the channel of each row."""
        return np.zeros(self.rows.size, int) if self.rows.channels is None else self.rows.channels

    @cached_property
    def bands(self) -> np.ndarray:
        """(M,): the band of each row."""
        return self.spec.bands.of_channel[self.channels]

    @property
    def times(self) -> np.ndarray:
        """(M,): where the mean is taken. Rows that could be averaged take their epoch's time."""
        if self.rows.channels is None and self.rows.grouped:
            return self.series.times[self.rows.epochs]
        return self.rows.times

    @cached_property
    def quoted(self) -> np.ndarray:
        """(M,): the errors squared, or zeros."""
        return np.zeros(self.rows.size) if self.rows.errors is None else self.rows.errors**2

    @cached_property
    def mask_variance(self) -> np.ndarray:
        """(M,): a huge variance for each row that is hidden, and 0 for the others."""
        if self.hidden is None:
            return np.zeros(self.rows.size)
        spreads = np.array([band.spread for band in self.data_scales.bands])[self.bands]
        return self.hidden * (_HIDDEN_ERROR * spreads) ** 2

    @cached_property
    def censored(self) -> np.ndarray:
        """The rows whose measurement is sampled, since only a limit on it is known."""
        return np.flatnonzero((self.rows.sides != 0) & (self.mask_variance == 0))

    @cached_property
    def log_jacobian(self) -> np.ndarray:
        """(M,): what turns the log density of a row into that of the value in the source."""
        if not self.settings.log:
            return np.zeros(self.rows.size)
        return np.where(self.rows.sides == 0, -self.rows.values, 0.0)

    def natural(self, values: Number) -> Number:
        """Values on the scale of the model, on that of the source."""
        return np.exp(values) if self.settings.log else values

    def with_rows(self, values: np.ndarray, errors: np.ndarray | None, **changes: Any) -> "Problem":
        """A problem at the same times for other detections (M,), on the scale of the model."""
        rows = replace(self.rows, values=values, errors=errors, sides=0 * self.rows.sides)
        _, means, pooled = rows.means()
        series = replace(self.series, values=means, errors=pooled, separate=rows)
        settings = replace(self.settings, log=False, **changes)
        return Problem(series, settings, separate=True, lags=self.lags)

    def channel_of(self, band: object) -> int:
        """The channel of the first instrument in the band of this name, or in the reference."""
        if band is None:
            return 0
        names = list(self.series.bands)
        if str(band) not in names:
            choices = f"Choose from {', '.join(names)}" if names[0] else "Leave out band"
            raise InputError(f"This fit has no band {band}. {choices}.")
        return self.spec.bands.first_channels[names.index(str(band))]

    # Their scales

    def design_at(self, period: float | None) -> np.ndarray:
        """(M, K): the column of each of `ModelSpec.terms`, which is 0 outside its own band."""
        bands = self.spec.bands
        design = self.spec.mean.design(self.series, self.times, self.rows.covariates, period)
        in_band = self.bands[:, None, None] == np.arange(len(bands.names))
        later = [c for c in range(len(bands.channels)) if c not in bands.first_channels]
        by_band = (design[:, :, None] * in_band).reshape(len(design), -1)
        return np.hstack([by_band, self.channels[:, None] == later]) if later else by_band

    @cached_property
    def _measured(self) -> tuple[np.ndarray, DataScales]:
        s, known = self.settings, _MEASURED.setdefault(self.series, {})
        means = tuple(map(self.constants.get, self.spec.members("mu")))
        key = (
            self.rows.size,
            s.log,
            s.noise,
            s.trend,
            s.period,
            s.harmonics,
            not s.min_period,
            means,
        )
        if key not in known:
            design = self.design_at(None)
            scales = measure_bands(self.series, self.rows, self.spec, design, self.constants)
            known[key] = design, scales
        return known[key]

    @property
    def design(self) -> np.ndarray:
        """`design_at` the period in the settings."""
        return self._measured[0]

    @property
    def data_scales(self) -> DataScales:
        return self._measured[1]

    @property
    def scales(self) -> Scales:
        return self.data_scales.common

    @cached_property
    def least_squares(self) -> dict[str, float]:
        """A first estimate of each term of the mean."""
        return dict(zip(self.spec.terms, self.data_scales.least_squares.tolist(), strict=True))

    def expected_term(self, name: str, values: Mapping[str, Number]) -> Number:
        """A term's `least_squares`. That of mu is moved to suit the covariates' ``values``."""
        spec, estimate = self.spec, self.least_squares[name]
        if (parameter := spec.parameters[name]).stem == "mu":
            for beta, column in spec.mean.covariates.items():
                entry = spec.members(beta)[parameter.band]
                estimate = estimate - column.mean * (values[entry] - self.least_squares[entry])
        return estimate

    # The parameters

    @cached_property
    def constants(self) -> dict[str, float]:
        """The values that the process or the user has set."""
        level, rows = self.settings.mean, self.rows
        given = {name: x for name, x in self.spec.user_priors.items() if isinstance(x, float)}
        if level != "fit":
            for band, mu in enumerate(self.spec.members("mu")):
                values = (
                    rows.means()[1] if rows.channels is None else rows.values[self.bands == band]
                )
                given[mu] = float(values.mean() if level == "sample" else level)
        idle = without_effect(given, self.spec.bands, self.series.baseline)
        idle = {name: value for name, value in idle.items() if name not in self.spec.user_priors}
        return {**self.spec.process.fixed, **idle, **given}

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The prior of each parameter that is sampled."""
        return self.spec.priors(self.data_scales.bands, set(self.constants))

    @cached_property
    def _rules(self) -> Mapping[str, Any]:
        return self.spec.rules([*self.constants, *self.priors])

    def values(self, known: Mapping[str, Number]) -> Values:
        """The ``known`` values and the constants, from which the others follow when asked for."""
        values = Values(self._rules, self.scales)
        values.update(self.constants, **known)
        return values

    def complete(self, sampled: Mapping[str, Number]) -> dict[str, Number]:
        """Each parameter that follows from these values and the constants."""
        values, known = self.values(sampled), {}
        with np.errstate(divide="ignore"):
            for name in (*self.spec.process.fixed, *self.spec.parameters):
                with suppress(KeyError):
                    known[name] = values[name]
        return known

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The constants, and the parameters that follow from them alone."""
        known = self.complete({}) if self.constants else {}
        return {name: float(value) for name, value in known.items()}

    @property
    def fitted(self) -> list[str]:
        return [name for name in self.spec.names if name not in self.fixed]

    # The model at draws of the parameters

    def draws(self, values: Mapping[str, Number], censored: np.ndarray | None = None) -> Draws:
        """Every parameter, from the fitted ones: scalars, or arrays of any one shape."""
        every = self.fixed | dict(values)
        flat = {name: np.array(every[name], float).ravel() for name in self.spec.names}
        size = max(array.size for array in flat.values())
        draws = Draws({name: x if x.size == size else x.repeat(size) for name, x in flat.items()})
        draws.setdefault("sd", draws[self.spec.members("sd")[0]])
        if censored is not None:
            draws[CENSORED] = censored.reshape(size, -1)
        return draws

    def per_row(self, draws: Draws, name: str, channels: Channels = None) -> np.ndarray:
        """A parameter (S, M) at the rows or at other ``channels``; or (S, 1) if all share it.

        One that the model lacks, such as a lag or an offset, is 0.
        """
        vector = self.spec.vectors.get(name)
        if vector is None or not vector.dim:
            return draws[name][:, None] if name in draws else np.zeros((draws.size, 1))
        absent = np.full(draws.size, vector.absent)
        entries = np.array([draws[p.name] if p else absent for p in vector.entries])
        places = vector.places[self.channels if channels is None else channels]
        return np.take(entries.T, np.atleast_1d(places), axis=1)

    def gains(self, draws: Draws, channels: Channels = None) -> np.ndarray:
        """What the process is multiplied by in each row, shaped as by `per_row`."""
        gains = self.per_row(draws, "sd", channels) / draws["sd"][:, None]
        return gains * self.instrument_scales(draws, channels)

    def instrument_scales(self, draws: Draws, channels: Channels = None) -> np.ndarray | float:
        """Shaped as by `per_row`, or 1 if none is fitted."""
        return self.per_row(draws, "scale", channels) if "scale" in self.spec.vectors else 1.0

    def mean(
        self,
        draws: Draws,
        times: np.ndarray | None = None,
        channels: Channels = None,
        covariates: np.ndarray | None = None,
    ) -> np.ndarray:
        """(S, M), at the rows, or at other ``times`` (M,) in one channel, by default the first.

        Other times have these ``covariates`` (M, P), or else the mean of each.
        """
        mean, series = self.spec.mean, self.series
        if times is None and not (mean.fitted_period or self.settings.instrument_scale):
            return np.array([draws[name] for name in self.spec.terms]).T @ self.design.T
        if times is not None and channels is None:
            channels = 0
        if times is None:
            times, covariates = self.times, self.rows.covariates
        values = {p.name: self.per_row(draws, p.name, channels) for p in mean.parameters}
        columns = mean.fixed_design(series, times, covariates).T
        total = sum(values[name] * column for name, column in zip(mean.names, columns, strict=True))
        if mean.fitted_period:
            total += mean.waves(values, times - mean.origin(series))
        if self.settings.instrument_scale:
            total = values["mu"] + self.instrument_scales(draws, channels) * (total - values["mu"])
        return total + self.per_row(draws, "offset", channels)

    def effect_loadings(self, draws: Draws, effects: np.ndarray | None = None) -> np.ndarray:
        """(S, K, M): what each row gains from each of its subject's K standardised effects.

        ``effects`` (M, K) has the columns of the random effects, by default those of the rows.
        """
        effects = self.rows.effects if effects is None else effects
        assert effects is not None
        root = self.spec.effects.root(draws)
        roots = np.array([[np.broadcast_to(x, draws.size) for x in row] for row in root])
        return np.ascontiguousarray(np.einsum("jks,mj->skm", roots, effects))

    def variances(self, draws: Draws, quoted: np.ndarray, channels: Channels = None) -> np.ndarray:
        """The noise (S, M) of measurements whose errors squared are ``quoted`` (M,) or (S, M)."""
        values = {p.name: self.per_row(draws, p.name, channels) for p in self.spec.noise.components}
        return np.full((draws.size, quoted.shape[-1]), noise.variances(quoted, values), float)

    def blocks(self, draws: Draws) -> tuple[np.ndarray, int]:
        """The process as the kernels take it: its blocks (S, B, 4), and how many are of order 2."""
        with np.errstate(divide="ignore"):
            blocks = self.values(draws)["blocks"]
        return block_table(blocks, draws["sd"] ** 2), second_order_count(blocks)
