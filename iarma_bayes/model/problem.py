"""A series and a model, turned into the numbers that every method of fitting shares."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..data.series import MIN_POINTS, Series
from .parameter import Sets, Values
from .parts import Parts
from .priors import Prior
from .scales import Scales, measure
from .settings import Settings

_HIDDEN_ERROR = 1e10  # in units of the scatter: the value then has no weight at all in float64


@dataclass(frozen=True, eq=False)
class Problem:
    """One model for one series. ``hidden`` (N,) marks values to ignore; their times stay."""

    series: Series
    settings: Settings
    hidden: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.parts.check_priors()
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

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.series, self.settings, self.hidden)  # rules cannot be pickled

    @cached_property
    def parts(self) -> Parts:
        return Parts.of(self.settings)

    def design_at(self, times: np.ndarray) -> np.ndarray:
        return self.parts.mean.design(self.series, times)

    @cached_property
    def design(self) -> np.ndarray:
        return self.design_at(self.series.times)

    @cached_property
    def quoted(self) -> np.ndarray:
        """The errors squared (N,), or zeros."""
        errors = self.series.errors
        return np.zeros(self.series.n) if errors is None else errors**2

    @cached_property
    def veil(self) -> np.ndarray:
        """The variance (N,) that is added to hide values."""
        hidden = np.zeros(self.quoted.size) if self.hidden is None else self.hidden
        return hidden * (_HIDDEN_ERROR * self.scales.spread) ** 2

    @cached_property
    def _measured(self) -> tuple[Scales, np.ndarray]:
        series = self.series
        return measure(series, series.values, series.errors, self.design, self.held.get("mu"))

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
            own["mu"] = float(self.series.values.mean() if sample else settings.mean)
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
        for name in (*self.parts.process.held, *self.parts.parameters):
            with suppress(KeyError), np.errstate(divide="ignore"):
                found[name] = at[name]
        return found

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The parameters that are held, or follow from those that are."""
        return {name: float(value) for name, value in self.complete({}).items()}

    @property
    def fitted(self) -> list[str]:
        return [name for name in self.parts.names if name not in self.fixed]

    def sets(self, values: Mapping[str, Any]) -> Sets:
        """Every parameter, from the fitted ones: scalars, or draws of any one shape."""
        size = max((np.size(value) for value in values.values()), default=1)
        every = self.fixed | dict(values)
        return Sets(
            {name: np.full(size, np.ravel(every[name]), float) for name in self.parts.names}
        )

    def mean(self, sets: Sets, design: np.ndarray) -> np.ndarray:
        """(S, M), for a ``design`` (M, K)."""
        return np.column_stack([sets[name] for name in self.parts.mean.names]) @ design.T

    def variances(self, sets: Sets, quoted: np.ndarray) -> np.ndarray:
        """(S, M), for measurements whose errors squared are ``quoted`` (M,)."""
        columns = {name: values[:, None] for name, values in sets.items()}
        variances = self.parts.noise.variances(quoted, columns)
        return np.broadcast_to(variances, (sets.size, quoted.size))
