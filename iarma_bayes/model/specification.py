"""A model's specification: its parts, its parameters, and the prior of each."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter

import numpy as np

from ..base.errors import InputError
from ..data.design import Design
from ..data.source import Channel
from .bands import OFFSET, SCALE, UNNAMED, Bands, Vector, lag
from .echoes import OWN_TAU, own_variation_vectors, response_vectors
from .loadings import Loadings, loadings
from .mean import BETA, Mean
from .noise import Noise
from .parameters import FRACTION, PER_TIME, REAL, TIME, Parameter, Rule, Values, vector_of
from .priors import Prior, check_range
from .processes import PROCESSES, Process
from .scales import Scales
from .settings import Settings
from .subjects import SUBJECT_SD, RandomEffects

_FIRST = ("phi", "theta", "sigma2", "mu")  # results open with the paper's parameters
_MAY_BE_ZERO = ("jitter", "width", SUBJECT_SD)


def _in_rest_frame(parameter: Parameter, redshift: float) -> Parameter:
    name, vector = parameter.name, vector_of(parameter.name)
    return Parameter(
        name.replace(vector, f"{vector}_rest", 1),
        f"{parameter.label} in the rest frame",
        parameter.range,
        TIME,
        derived=lambda values: values[name] / (1 + redshift),
        vector=f"{vector}_rest" if parameter.vector else "",
        band=parameter.band,
    )


def _trend_rate(trend: str) -> Parameter:
    """The slope of a linear trend, whose coefficient is half its rise over all the times."""
    return Parameter(
        trend.replace("trend_1", "trend_rate").replace("/", "-"),
        "slope of the trend",
        REAL,
        PER_TIME,
        derived=lambda values: 2 * values[trend] / values.scales.time_span,
        finding="The mean changes by {}." if trend == "trend_1" else "",
    )


@dataclass(frozen=True)
class ModelSpec:
    """measurement = mean + the subject's random effects + process + noise, in each band."""

    process: Process
    mean: Mean
    noise: Noise
    bands: Bands
    settings: Settings
    effects: RandomEffects

    @classmethod
    def of(
        cls,
        settings: Settings,
        has_errors: bool = False,
        channels: tuple[Channel, ...] = (),
        design: Design | None = None,
    ) -> "ModelSpec":
        """Without errors a model has every parameter that it has with them."""
        noise, bands = Noise.of(settings, has_errors), Bands(channels or UNNAMED)
        design = design or Design()
        mean, effects = Mean.of(settings, design.columns), RandomEffects(design.effects)
        return cls(PROCESSES[settings.model], mean, noise, bands, settings, effects)

    @cached_property
    def vectors(self) -> dict[str, Vector]:
        """The parameters that each band or instrument has for itself."""
        bands = self.bands
        vectors = [bands.correlated(p) for p in self.process.parameters if p.name == "sd"]
        vectors += [bands.by_channel(parameter) for parameter in self.noise.components]
        vectors += [bands.correlated(term.parameter) for term in self.mean.terms]
        if len(bands.channels) > len(bands.names):
            vectors.append(bands.by_channel(OFFSET, without_first=True))
            if self.settings.instrument_scale:
                vectors.append(bands.by_channel(SCALE, without_first=True)._replace(absent=1.0))
        if len(bands.names) > 1:
            if self.settings.lags:
                vectors.append(bands.by_band(lag(self.settings.lag_range), without_first=True))
            if self.settings.response:
                vectors += response_vectors(bands)
            if self.settings.own_variation:
                vectors += own_variation_vectors(bands)
        return {vector.name: vector for vector in vectors}

    @property
    def has_loadings(self) -> bool:
        """Whether bands have a response function or variation of their own.

        If not, each band is the same process, only scaled and shifted in time.
        """
        return "width" in self.vectors or "loading" in self.vectors

    def loadings(self, values: Values) -> Loadings:
        """For a model that `has_loadings`."""
        return loadings(
            values, self.bands.names, "width" in self.vectors, "loading" in self.vectors
        )

    def members(self, name: str) -> list[str]:
        """The entries of a vector, such as sd[g] and sd[r]; or the name itself, if it is none."""
        if name == BETA and self.mean.covariates:
            return [entry for beta in self.mean.covariates for entry in self.members(beta)]
        return [p.name for p in self.vectors[name].members] if name in self.vectors else [name]

    @cached_property
    def dimensioned(self) -> dict[str, Vector]:
        """The vectors that results have along a dimension, with those of the rest frame."""
        vectors = {name: vector for name, vector in self.vectors.items() if vector.dim}
        for name in ("lag", "width"):
            rest = f"{name}_rest"
            if members := [parameter for parameter in self.rest_frame if parameter.vector == rest]:
                vectors[rest] = vectors[name]._replace(name=rest, entries=(None, *members))
        if self.mean.covariates and not self.vectors["mu"].dim:
            labels = tuple(column.label for column in self.mean.covariates.values())
            entries = tuple(self.parameters[name] for name in self.mean.covariates)
            vectors[BETA] = Vector(BETA, "covariate", labels, entries, np.zeros(1, int))
        return vectors

    def unstacked(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The arrays, with each vector split along its last axis into its entries."""
        split = {name: array for name, array in arrays.items() if name not in self.dimensioned}
        for name in arrays.keys() & self.dimensioned.keys():
            entries = enumerate(self.dimensioned[name].entries)
            split |= {p.name: np.ascontiguousarray(arrays[name][..., k]) for k, p in entries if p}
        return split

    @cached_property
    def _observed_frame(self) -> dict[str, Parameter]:
        parts = self.process, self.noise, self.effects, self.mean
        declared = {p.name: p for part in parts for p in part.parameters}
        parameters: list[Parameter] = []
        for name in dict.fromkeys([*declared, *self.vectors]):
            if name in self.vectors:
                parameters += self.vectors[name].members
            elif declared[name].alternative == "sd" and not self.vectors["sd"].members[0].derived:
                # Each band has an sd, and σ² follows from that of the reference.
                parameters.append(replace(declared[name], alternative="", flat_prior=None))
            else:
                parameters.append(declared[name])
        if "loading" in self.vectors:
            parameters.append(OWN_TAU)
        if self.settings.trend == 1:
            parameters += map(_trend_rate, self.members("trend_1"))
        return {parameter.name: parameter for parameter in parameters}

    @cached_property
    def rest_frame(self) -> list[Parameter]:
        """With a redshift, each timescale and lag in the frame of the source."""
        if (redshift := self.settings.redshift) is None:
            return []
        return [
            _in_rest_frame(parameter, redshift)
            for parameter in self._observed_frame.values()
            if parameter.unit == TIME and parameter.alternative not in self.process.fixed
        ]

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, in the order in which they are declared."""
        return self._observed_frame | {parameter.name: parameter for parameter in self.rest_frame}

    @cached_property
    def terms(self) -> list[str]:
        """The coefficients of the mean's columns, with the instruments' offsets last."""
        names = [name for name in (*self.mean.names, "offset") if name in self.vectors]
        return [member for name in names for member in self.members(name)]

    @cached_property
    def user_priors(self) -> dict[str, Prior | float]:
        """The user's priors and fixed values, by the name of each parameter."""
        return self._given_priors | self.truncated

    @cached_property
    def truncated(self) -> dict[str, Prior]:
        """The user's normal priors that reach beyond a parameter's range, truncated to it."""
        truncated = {}
        for name, prior in self._given_priors.items():
            if isinstance(prior, float) or name not in self.parameters:
                continue
            low, high = self.parameters[name].range
            within = prior.truncated(low, high)
            if within is not None and within.support != prior.support:
                truncated[name] = within
        return truncated

    @cached_property
    def _given_priors(self) -> dict[str, Prior | float]:
        """A prior for a vector serves those of its entries that have none of their own."""
        given = self.settings.user_priors
        by_entry = {entry: prior for name, prior in given.items() for entry in self.members(name)}
        return by_entry | {name: p for name, p in given.items() if self.members(name) == [name]}

    @cached_property
    def names(self) -> list[str]:
        """Every parameter, in the order in which they are reported."""
        first = [name for name in _FIRST if name in self.parameters]
        return first + [name for name in self.parameters if name not in first]

    @cached_property
    def absent(self) -> set[str]:
        """The parameters that this kind of process does without."""
        fixed = self.process.fixed
        return {n for n, p in self.parameters.items() if n in fixed or p.alternative in fixed}

    @cached_property
    def adjustable(self) -> list[str]:
        """The parameters that a user can give a prior or a value."""
        taken = self.absent if self.settings.mean == "fit" else self.absent | {*self.members("mu")}
        return [n for n in self.names if n not in taken and not self.parameters[n].is_derived]

    def rules(self, known: Collection[str]) -> dict[str, Rule]:
        """How to work out the rest from the ``known`` parameters. sd alone is the reference's."""
        rules = {n: p.derived for n, p in self.parameters.items() if p.derived and n not in known}
        if (reference := self.members("sd")[0]) != "sd":
            rules["sd"] = itemgetter(reference)
        return self.process.rules | rules

    def check_priors(self) -> None:
        """Raise InputError if the user's priors do not suit this model."""
        for name, prior in self.user_priors.items():
            if name not in self.adjustable:
                raise InputError(
                    f"A prior was given for {name!r}, which is not fitted with these settings. "
                    f"Priors can be set for {', '.join(self.adjustable)}."
                )
            parameter = self.parameters[name]
            if parameter.alternative in self.user_priors:
                raise InputError(
                    f"Priors were given for both {name} and {parameter.alternative}, but each "
                    "follows from the other. Give one of them."
                )
            may_be_negative = parameter.range[0] < 0  # the reference band's loading may not
            is_at_end = prior == 1.0 or (prior == -1.0 and may_be_negative)
            if parameter.vector in ("loading", "skew") and is_at_end:
                continue  # no own variation; or a response that rises or falls at once
            is_closed = parameter.range == FRACTION or vector_of(name) in _MAY_BE_ZERO
            check_range(name, prior, parameter.range, is_closed)

    def priors(self, scales: Sequence[Scales], fixed: set[str]) -> dict[str, Prior]:
        """The prior of each parameter that is not ``fixed`` or derived, from its band's scales."""
        chosen = {name: p for name, p in self.user_priors.items() if not isinstance(p, float)}
        if self.settings.prior == "flat":  # ν has none, since its posterior would be improper
            chosen = {name: p.flat_prior for name, p in self.parameters.items() if p.flat_prior}
        priors = {}
        for name, parameter in self.parameters.items():
            if name in fixed or parameter.alternative in fixed or parameter.alternative in chosen:
                continue
            if name in chosen:
                priors[name] = chosen[name]
            elif parameter.default_prior:
                priors[name] = parameter.default_prior(scales[parameter.band])
        return priors
