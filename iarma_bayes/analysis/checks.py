"""Tests of whether a model suits its data, each with a remedy. docs/real-data.md explains them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from ..inference.conditioning import Conditional, conditionals, standardised
from ..inference.mode import find_mode
from ..inference.options import varied
from ..inference.record import Record, remembered
from ..inference.surface import Surface
from ..model import transform
from ..model.parameter import Sets
from ..model.priors import OwnPriors
from ..model.problem import Problem
from ..model.settings import flags

LEVEL = 0.01  # of each test, so that the four together fail at most 4% of good fits
NAMES = ("correlation", "outliers", "errors", "brightness")


class Trial(NamedTuple):
    """The maximum of the likelihood with other ``options``: its ``gain`` in log L, and where."""

    options: dict[str, Any]
    gain: float
    values: dict[str, float]


class Check(NamedTuple):
    """``fault`` is what a failure means. ``options`` are the remedy, or else ``advice`` is.

    The first of any ``trials`` is of the remedy.
    """

    p_value: float
    fault: str
    options: Mapping[str, Any] = {}
    advice: str = ""
    trials: tuple[Trial, ...] = ()

    @property
    def passed(self) -> bool:
        return not self.p_value < LEVEL

    @property
    def remedy(self) -> str:
        return flags(self.options) or self.advice

    def to_dict(self) -> dict[str, Any]:
        remedy = None if self.passed else self.remedy
        return {"passed": self.passed, "p_value": self.p_value, "remedy": remedy}


def autocorrelation(residuals: np.ndarray, lags: int) -> tuple[np.ndarray, ...]:
    """The autocorrelation at each lag, and the Ljung-Box statistic and p-value up to it."""
    z, lag, size = residuals - residuals.mean(), np.arange(1, lags + 1), residuals.size
    products = np.correlate(np.concatenate([z, np.zeros(lags)]), z)
    acf = products[1:] / products[0]
    statistic = size * (size + 2) * np.cumsum(acf**2 / (size - lag))
    return acf, statistic, chdtrc(lag, statistic)


def _ranks(values: np.ndarray) -> np.ndarray:
    """Centred ranks, equal for equal values."""
    ordered = np.sort(values)
    ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")
    return ranks - float(values.size)


class _Baseline(NamedTuple):
    surface: Surface
    loglik: float
    values: dict[str, float]


@remembered
def _baseline(fit: Record) -> _Baseline:
    """The likelihood of the same rows with Gaussian noise, with its maximum and parameters.

    Where there are latent values it takes one draw of them as known. That is a fair test, since
    the data together with such a draw are distributed as the model says.
    """
    problem, settings = fit.problem, fit.settings
    start = {name: fit.at_mode[name].item() for name in problem.parts.names}
    every_row = problem.rows.size == fit.series.measurements.size
    if problem.has_mode and every_row and not settings.has_densities:
        return _Baseline(Surface(problem, screening=True), fit.mode.loglik, start)
    problem = replace(problem, separate=True)
    own = {name: x for name, x in settings.own_priors.items() if isinstance(x, float)}
    if problem.has_mode:
        problem = replace(problem, settings=replace(settings, prior=OwnPriors(own)))
    else:
        at = next(conditionals(problem, fit.at_mode))
        noise = [parameter.name for parameter in problem.parts.noise.parameters]
        problem = problem.with_rows(
            (at.x + problem.mean(fit.at_mode))[0],
            np.sqrt(at.r[0]) if at.r.any() else None,
            prior=OwnPriors({name: x for name, x in own.items() if name not in noise}),
            **dict.fromkeys(("jitter", "error_scale", "keep_latents"), False),
            noise="gaussian",
        )
        start = {name: x for name, x in start.items() if name not in noise}
    surface = Surface(problem, screening=True)
    return _Baseline(surface, *surface.screen(start))


def attempt(fit: Record, **options: Any) -> Trial:
    """What the same rows gain from other settings, or from a ``min_gap``."""
    surface, loglik, _ = _baseline(fit)
    other = varied(surface.problem, options, surface.problem.can_separate)
    found, at = Surface(other, screening=True).screen()
    return Trial(options, found - loglik, at)


def _with_noise(fit: Record, name: str) -> Trial:
    """What they gain from one more part of the noise."""
    surface, loglik, values = _baseline(fit)
    start = {"jitter": 0.3 * math.exp(surface.problem.scales.log_step), "error_scale": 1.0}
    found, at = surface.changed({}, name).screen(values | {name: start[name]})
    return Trial({name: True}, found - loglik, at)


def why_no_log(fit: Record) -> str:
    """Why the logarithm is not an option for this fit, or ""."""
    declared, settings = fit.problem.parts.parameters, fit.settings
    in_units = [name for name in settings.own_priors if declared[name].unit.startswith("value")]
    if settings.log:
        return "it is on already"
    if in_units or isinstance(settings.mean, float):
        return "a prior or fixed value is in the units of the values"
    if transform.obstacle(fit.series.measurements, fit.series.source):
        return "some values are not above 0"
    return ""


def _correlation(fit: Record, step: Conditional) -> Check:
    p_value = autocorrelation(step.z[0], min(10, step.z.size // 2))[2][-1]
    fault = "correlation is left in the residuals"
    if fit.problem.parts.absent:
        return Check(p_value, fault, {"model": "iarma"})
    advice = "--period or --trend, if there is a cycle or a drift; one timescale may be too few"
    if not fit.problem.parts.process.oscillates:
        advice += ", and --model dho has two"
    return Check(p_value, fault, advice=advice)


def outlier_test(problem: Problem, sets: Sets) -> float:
    """Simes's test of the leave-one-out residuals, which sees one wild point or many mild ones."""
    each = np.sort(2 * ndtr(-np.abs(standardised(problem, sets))))
    return each.size * float((each / np.arange(1, each.size + 1)).min())


def _outliers(fit: Record) -> Check:
    p_value = outlier_test(fit.problem, fit.at_mode)
    if fit.problem.parts.noise.student:
        advice = "none: the signal itself has jumps or flares, so take the intervals as approximate"
        return Check(p_value, "the residuals have heavy tails", advice=advice)
    options: dict[str, Any] = {"noise": "student"}
    if fit.problem.scales.usual_variance and not fit.problem.parts.noise.components:
        options["error_scale"] = True  # or the tails would have to stand in for a wrong scale
    if not fit.problem.can_separate:
        options["jitter"] = True
    return Check(p_value, "there are outliers or heavy tails", options)


def _errors(fit: Record) -> Check:
    """Likelihood-ratio tests of a factor on the errors, and of jitter."""
    problem, fitted = fit.problem, fit.problem.parts.parameters
    spare = ["error_scale"] * bool(problem.scales.usual_variance) + ["jitter"]
    trials = [_with_noise(fit, name) for name in spare if name not in fitted]
    if not trials:
        return Check(1.0, "")
    trials.sort(key=lambda trial: -trial.gain)
    best = trials[0]
    # Jitter cannot be negative, which halves its p-value.
    each = [chdtrc(1, 2 * max(t.gain, 0)) / (1 + ("jitter" in t.options)) for t in trials]
    fault = (
        "the errors are too small" if problem.rows.errors is not None else "there is white noise"
    )
    if best.values.get("error_scale", 1) < 1 and "error_scale" in best.options:
        fault = "the errors are too large"
    return Check(min(1.0, len(each) * min(each)), fault, best.options, trials=tuple(trials))


def _brightness(fit: Record, step: Conditional, errors: Check) -> Check:
    """The correlation of each residual's size with the rank of the level forecast for its row."""
    problem, fault = fit.problem, "the scatter grows with brightness"
    level = (problem.mean(fit.at_mode) + step.centre)[0]
    bright = _ranks(-level if fit.series.source.magnitudes else level)
    size = abs(step.z[0])
    size -= size.sum() / size.size
    spread = math.sqrt((bright @ bright) * (size @ size) / (size.size - 1))
    p_value = float(ndtr(-(bright @ size) / spread)) if spread else 1.0
    jitter_helps = any("jitter" in trial.options and trial.gain > 1 for trial in errors.trials)
    if fit.series.source.magnitudes and jitter_helps:
        return Check(p_value, fault, {"jitter": True})  # a floor under the bright points' errors
    if fit.series.source.magnitudes or (reason := why_no_log(fit)):
        why = "the values are magnitudes" if fit.series.source.magnitudes else reason
        return Check(p_value, fault, advice=f"none (--log cannot help, since {why})")
    trials = (attempt(fit, log=True),) if p_value < LEVEL and problem.has_mode else ()
    return Check(p_value, fault, {"log": True}, trials=trials)


@remembered
def checks(fit: Record) -> dict[str, Check]:
    step = next(conditionals(fit.problem, fit.at_mode, earlier=True))
    errors = _errors(fit)
    found = _correlation(fit, step), _outliers(fit), errors, _brightness(fit, step, errors)
    return {
        name: check._replace(p_value=float(check.p_value))
        for name, check in zip(NAMES, found, strict=True)
    }


def failing(fit: Record) -> dict[str, Check]:
    return {name: check for name, check in checks(fit).items() if not check.passed}


@remembered
def is_white(fit: Record) -> bool:
    """Whether white noise explains the series as well, by Akaike's criterion."""
    surface, loglik, values = _baseline(fit)
    problem = surface.problem
    if "tau" in problem.fixed or "theta" in problem.settings.own_priors:
        return False
    if problem.parts.process.oscillates:
        count = sum(p.name in problem.priors for p in problem.parts.process.parameters) - 1
        return attempt(fit, model="white").gain > -count
    white, scatter = surface.changed({"phi": 0.0, "theta": 0.0}), problem.scales.scatter
    start = white.point_of(values | problem.rough | {"sd": scatter, "sigma2": scatter**2})
    return loglik - white.loglik(white.descend(start)[1]) < 2 - ("theta" in problem.fixed)


@remembered
def theta_constrained(fit: Record) -> bool:
    """Whether the data rule out θ = 0 or θ = 1; without a mode, given the latent values."""
    mode = fit.mode if fit.problem.has_mode else find_mode(_baseline(fit).surface.problem)
    return mode.theta_constrained
