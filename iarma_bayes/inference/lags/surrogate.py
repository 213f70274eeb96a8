"""The simpler problems that the scan of the lags works on, and their first estimates."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from ...model.parameters import vector_of
from ...model.priors import UserPriors
from ...model.problem import Problem
from ..optimize import quick_maximum
from ..options import user_priors
from ..surrogates import alone, changed, gaussian, without_tails

_OF_INSTRUMENTS = ("offset", "scale", "jitter", "error_scale")


class Surrogate:
    """The ``problem`` is a Gaussian damped random walk, with any limits and outliers hidden.

    ``estimates`` has plausible values of the parameters that each band shows by itself.
    """

    def __init__(self, problem: Problem) -> None:
        singles = [gaussian(alone(problem, band)) for band in range(len(problem.spec.bands.names))]
        hidden = np.zeros(problem.rows.size, bool)
        for band, single in enumerate(singles):
            hidden[problem.bands == band] = single.mask_variance > 0
        prior = "default" if problem.settings.prior == "flat" else problem.settings.prior
        self.problem = changed(
            without_tails(problem, hidden), model="iar", prior=prior, redshift=None
        )
        self.estimates = self._first_estimates(singles)

    def _first_estimates(self, singles: list[Problem]) -> dict[str, float]:
        problem, fits = self.problem, [quick_maximum(single).values for single in singles]
        scales = problem.data_scales
        centre, width = problem.scales.log_tau_centre, problem.scales.log_tau_width
        z = (math.log(max(fits[0]["tau"], 1e-300)) - centre) / width
        tau = math.exp(centre + np.clip(z, -1.5, 2) * width)
        estimates = {"tau": tau, "phi": math.exp(-problem.series.time_unit / tau)}
        sd = max(fits[0]["sd"], 0.5 * scales.bands[0].scatter)
        for name in ("sd", *problem.spec.mean.names, *_OF_INSTRUMENTS):
            members = problem.spec.vectors[name].members if name in problem.spec.vectors else []
            for band, single in enumerate(singles):
                entries = [entry.name for entry in members if entry.band == band]
                for entry, other in zip(entries, cycle(single.spec.members(name))):
                    estimates[entry] = fits[band].get(other, 1.0)  # alone, it has no error_scale
                    if name == "sd":
                        estimates[entry] = sd * scales.ratios[band]
                    elif name == "jitter":
                        least = 0.1 * math.exp(scales.bands[band].log_point_scatter)
                        estimates[entry] = max(estimates[entry], least)
        return estimates | problem.constants

    def pair(self, band: int, more_priors: Mapping[str, Any] = {}, **changes: Any) -> Problem:
        """The reference and one band. A band of several instruments keeps their first estimates."""
        problem, spec = self.problem, self.problem.spec
        given = problem.settings.prior if isinstance(problem.settings.prior, UserPriors) else {}
        kept = {
            name: prior
            for name, prior in given.items()
            if name not in spec.parameters or spec.parameters[name].band in (0, band)
        }
        for name, parameter in spec.parameters.items():
            has_instruments = np.sum(spec.bands.of_channel == parameter.band) > 1
            is_calibration = parameter.vector in _OF_INSTRUMENTS and has_instruments
            if is_calibration and parameter.band in (0, band):
                kept[name] = float(self.estimates[name])
        series = problem.series.with_bands([spec.bands.names[0], spec.bands.names[band]])
        if len(series.source.channels) == 2:  # so that no instrument's parameter is left
            kept = {n: p for n, p in kept.items() if vector_of(n) not in ("offset", "scale")}
        settings = replace(problem.settings, prior=user_priors(kept | dict(more_priors)), **changes)
        hidden = problem.mask_variance[np.isin(problem.bands, (0, band))] > 0
        return Problem(series, settings, hidden, separate=True)

    def pair_for_detection(self, band: int) -> Problem:
        """The `pair` with own variation and a positive correlation, for a model that lacks it.

        It has a lag too, so that the bands can be moved apart.
        """
        name = self.problem.spec.bands.names[band]
        priors = {f"loading[{name}]": "LogitNormal(4, 3, 0, 1)"}
        if not self.problem.settings.lags:
            priors["lag"] = "Uniform(-0.5, 0.5)"  # whose density is 1
        return self.pair(band, priors, own_variation=True, lags=True)

    def combined(self, pairs: Mapping[int, Mapping[str, float]]) -> dict[str, float]:
        """Values for all bands, from those of the `pair` of each. The first pair sets the scale."""
        first, sd = next(iter(pairs.values())), self.problem.spec.members("sd")
        values = dict(self.estimates)
        for band, pair in pairs.items():
            values |= pair
            if sd[0] in pair and sd[band] in pair:
                values[sd[band]] *= first[sd[0]] / pair[sd[0]]
        return values | dict(first)
