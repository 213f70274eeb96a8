"""A series and a model, turned into the numbers that every method of fitting shares."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..base.errors import InputError
from ..data.rows import Rows
from ..data.series import MIN_POINTS, Series
from .parameter import Sets, Values
from .parts import Parts
from .priors import Prior
from .scales import Scales, measure, tamed
from .settings import SEARCH, Settings
from .transform import logarithm

CENSORED = "censored"  # in a set of parameters: the measurements (S, L) behind the limits
_HIDDEN_ERROR = 1e10  # in units of the scatter: the value then has no weight at all in float64
_KNOWN: WeakKeyDictionary[Series, dict[Any, dict[str, Any]]] = WeakKeyDictionary()


def rows_have_noise(series: Series, settings: Settings) -> bool:
    """Whether every row that shares its epoch has some, so that it can be scored by itself."""
    if not (rows := series.measurements).grouped:
        return True
    jitter = "jitter" in Parts.of(settings, rows.errors is not None).parameters
    if jitter and settings.own_priors.get("jitter") != 0:
        return True
    return rows.errors is not None and bool(rows.errors[rows.counts[rows.epochs] > 1].all())


@dataclass(frozen=True, eq=False)
class Problem:
    """One model for one series. ``hidden`` (M,) marks rows to ignore; their times stay.

    A plain Gaussian model sees one row for each point, and any other every measurement, unless
    ``separate`` says otherwise.
    """

    series: Series
    settings: Settings
    hidden: np.ndarray | None = None
    separate: bool | None = None

    def __post_init__(self) -> None:
        self.parts.check_priors()
        if self.settings.period == SEARCH:
            raise InputError("The period has not been searched for yet. Use fit or find_period.")
        if self.settings.error_scale and not self.scales.usual_variance:
            raise InputError("There are no errors for error_scale to scale. Use jitter (--jitter).")
        if not self.can_separate and (self.parts.noise.student or self.has_limits):
            raise InputError(
                "Rows without errors share an epoch, so they need noise to differ. Add jitter "
                "(--jitter)."
            )
        if self.has_limits and self.settings.method != "nuts":
            raise InputError(
                f"Upper limits have latent values, and no MLE, so no {self.settings.method}. Use "
                "method nuts."
            )
        extra = len(self.parts.mean.terms) - 1
        if self.series.n < MIN_POINTS + extra:
            raise InputError(
                f"Too few points: {self.series.n} cannot support {extra} extra terms in the mean. "
                "Lower the trend or the number of harmonics."
            )
        if extra and np.linalg.matrix_rank(self.design, rtol=1e-7) <= extra:
            raise InputError(
                "The terms of the mean cannot be told apart at these times. Lower the trend or the "
                "number of harmonics, or check that the period is in the units of the times."
            )
        if self.scales.scatter < 1e-12 * self.scales.spread:
            raise InputError(
                "The mean terms fit the values exactly, so no noise is left to model. "
                "Lower the trend or the number of harmonics."
            )

    def __reduce__(self) -> tuple[Any, ...]:  # the parts cannot be pickled
        return type(self), (self.series, self.settings, self.hidden, self.separate)

    @cached_property
    def parts(self) -> Parts:
        return Parts.of(self.settings, self.series.errors is not None)

    @cached_property
    def has_limits(self) -> bool:
        return bool(self.series.measurements.sides.any())

    @property
    def has_mode(self) -> bool:
        """Whether the likelihood can be maximised: latent values for each row leave no MLE."""
        return not (self.parts.noise.student or self.has_limits)

    @cached_property
    def can_separate(self) -> bool:
        return rows_have_noise(self.series, self.settings)

    @cached_property
    def rows(self) -> Rows:
        """What the likelihood sees, on the scale of the model."""
        wanted = bool(self.parts.noise.parameters) or self.settings.log or self.has_limits
        separate = (wanted if self.separate is None else self.separate) and self.can_separate
        rows = self.series.measurements if separate else self.series.points
        return logarithm(rows, self.series.source) if self.settings.log else rows

    @cached_property
    def log_jacobian(self) -> np.ndarray:
        """(M,): what turns the log density of a row into that of the value in the source."""
        return -self.rows.values * (self.rows.sides == 0) * self.settings.log

    def natural(self, values: Any) -> Any:
        """Values on the scale of the model, on that of the source."""
        return np.exp(values) if self.settings.log else values

    @cached_property
    def censored(self) -> np.ndarray:
        """The rows whose measurement is sampled, since only a limit on it is known."""
        return np.flatnonzero((self.rows.sides != 0) & (self.veil == 0))

    def with_rows(self, values: np.ndarray, errors: np.ndarray | None, **changes: Any) -> "Problem":
        """A problem at the same times for other detections (M,), on the scale of the model."""
        rows = replace(self.rows, values=values, errors=errors, sides=0 * self.rows.sides)
        _, means, pooled = rows.means()
        series = replace(self.series, values=means, errors=pooled, separate=rows)
        return Problem(series, replace(self.settings, log=False, **changes), separate=True)

    @cached_property
    def _shared(self) -> dict[str, Any]:
        """What is known already from problems with the same rows, mean and tails."""
        own = self.settings
        key = self.rows.size, own.log, own.noise, own.trend, own.period, own.harmonics
        more = own.min_period is None, self.held.get("mu")
        return _KNOWN.setdefault(self.series, {}).setdefault((*key, *more), {})

    @property
    def times(self) -> np.ndarray:
        """(M,): the time of each row's epoch."""
        return self.series.times[self.rows.epochs] if self.rows.grouped else self.series.times

    @property
    def design(self) -> np.ndarray:
        """(M, K): the terms of the mean at the rows."""
        if "design" not in self._shared:
            self._shared["design"] = self.parts.mean.design(self.series, self.times)
        return self._shared["design"]

    @cached_property
    def quoted(self) -> np.ndarray:
        """The errors squared (M,), or zeros."""
        return np.zeros(self.rows.size) if self.rows.errors is None else self.rows.errors**2

    @cached_property
    def veil(self) -> np.ndarray:
        """The variance (M,) that is added to hide values."""
        hidden = np.zeros(self.quoted.size) if self.hidden is None else self.hidden
        return hidden * (_HIDDEN_ERROR * self.scales.spread) ** 2

    @cached_property
    def _measured(self) -> tuple[Scales, np.ndarray]:
        if "measured" not in self._shared:
            self._shared["measured"] = self._measure()
        return self._shared["measured"]

    def _measure(self) -> tuple[Scales, np.ndarray]:
        rows = self.rows
        if self.has_limits:  # a shallow limit says nothing of the range of the values
            middle = np.median(rows.values[rows.sides == 0])
            shallow = rows.sides * (rows.values - middle) < 0
            rows = replace(rows, values=np.where(shallow, middle, rows.values))
        if self.parts.noise.student:
            rows = replace(rows, values=tamed(rows.values, rows.errors))
        _, values, errors = rows.means()
        design, mean = self.design[rows.starts], self.parts.mean
        scales, rough = measure(self.series, values, errors, design, self.held.get("mu"))
        if mean.fitted:
            error = mean.period_error(self.series, rough, scales.scatter)
            scales = scales._replace(log_period=np.log(mean.period), period_error=error)
        return scales, rough

    @property
    def scales(self) -> Scales:
        return self._measured[0]

    @cached_property
    def rough(self) -> dict[str, float]:
        """The least-squares coefficients of the mean."""
        return dict(zip(self.parts.mean.names, self._measured[1].tolist(), strict=True))

    @cached_property
    def held(self) -> dict[str, float]:
        """The values that the model or the user has set."""
        settings = self.settings
        own = {name: x for name, x in settings.own_priors.items() if isinstance(x, float)}
        if settings.mean != "fit":
            sample = settings.mean == "sample"
            own["mu"] = float(self.rows.means()[1].mean() if sample else settings.mean)
        return {**self.parts.process.held, **own}

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The prior of each parameter that is sampled."""
        return self.parts.priors(self.scales, set(self.held))

    def complete(self, sampled: Mapping[str, Any]) -> dict[str, Any]:
        """Each parameter that follows from these values and the held ones."""
        rules = self.parts.rules([*self.held, *self.priors])
        at, found = Values(rules, self.scales, self.rough), {}
        at.update(self.held | dict(sampled))
        with np.errstate(divide="ignore"):
            for name in (*self.parts.process.held, *self.parts.parameters):
                with suppress(KeyError):
                    found[name] = at[name]
        return found

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The parameters that are held, or follow from those that are."""
        known = self.complete({}) if self.held else {}
        return {name: float(value) for name, value in known.items()}

    @property
    def fitted(self) -> list[str]:
        return [name for name in self.parts.names if name not in self.fixed]

    def sets(self, values: Mapping[str, Any], censored: np.ndarray | None = None) -> Sets:
        """Every parameter, from the fitted ones: scalars, or draws of any one shape."""
        every = self.fixed | dict(values)
        given = {name: np.array(every[name], float).ravel() for name in self.parts.names}
        size = max(x.size for x in given.values())
        sets = Sets({name: x if x.size == size else x.repeat(size) for name, x in given.items()})
        if censored is not None:
            sets[CENSORED] = censored.reshape(size, -1)
        return sets

    def mean(self, sets: Sets, times: np.ndarray | None = None) -> np.ndarray:
        """(S, M), at the rows or at other ``times`` (M,)."""
        mean, series = self.parts.mean, self.series
        coefficients = np.array([sets[name] for name in mean.names]).T
        if not mean.fitted:
            return coefficients @ (self.design if times is None else mean.design(series, times)).T
        times, columns = self.times if times is None else times, sets.take(np.s_[:, None])
        waves = mean.waves(columns, times - mean.origin(series))
        return coefficients @ mean.design(series, times, 0).T + waves

    def variances(self, sets: Sets, quoted: np.ndarray) -> np.ndarray:
        """(S, M), for measurements whose errors squared are ``quoted`` (M,) or (S, M)."""
        columns = {name: values[:, None] for name, values in sets.items()}
        variances = self.parts.noise.variances(quoted, columns)
        return np.full((sets.size, quoted.shape[-1]), variances, float)
