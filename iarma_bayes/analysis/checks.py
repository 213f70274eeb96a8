"""Tests of whether a model suits its data, each with a remedy. docs/checks.md explains them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from ..base.errors import InputError
from ..inference.conditioning import Conditional, conditionals, log_densities, standardised
from ..inference.lags.scan import log_factor_without_lag
from ..inference.objective import Objective
from ..inference.optimize import find_mode, quick_maximum
from ..inference.options import with_options
from ..inference.records import Options
from ..inference.result import Record, cached_per_fit
from ..inference.surrogates import alone
from ..model import logarithm
from ..model.parameters import Draws, vector_of
from ..model.priors import UserPriors
from ..model.problem import Problem
from ..model.settings import flags
from .lags import lags
from .second_echo import second_echo

LEVEL = 0.01  # of each test, so that the four together fail at most 4% of good fits
NAMES = ("correlation", "outliers", "errors", "brightness")
TOGETHER = "bands"  # a fifth, where there are several
RESPONSE = "response"  # a sixth, where they have responses
NO_OPTION = "none of the options helps"
_APPROXIMATE = "Treat the intervals as approximate"


class Trial(NamedTuple):
    """The maximum of the likelihood with other ``options``: its ``gain`` in log L, and where."""

    options: Options
    gain: float
    values: dict[str, float]


class Check(NamedTuple):
    """A test, and the ``fault`` that its failure shows. Any ``trials`` begin with the remedy.

    The remedy is to add ``options``; or else ``advice``, a sentence without its capital and stop.
    Advice that no option helps begins with `NO_OPTION`.
    """

    p_value: float
    fault: str
    options: Mapping[str, object] = {}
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
    objective: Objective
    loglik: float
    values: dict[str, float]


@cached_per_fit
def _baseline(fit: Record) -> _Baseline:
    """The likelihood of the same rows with Gaussian noise, with its maximum and parameters.

    Where there are latent values it takes one draw of them as known. That is a fair test, since
    the data together with such a draw are distributed as the model says.
    """
    problem, settings = fit.problem, fit.settings
    start = {name: fit.at_mode[name].item() for name in problem.spec.names}
    every_row = problem.rows.size == fit.series.measurements.size
    if problem.has_mle and every_row and not settings.has_user_densities:
        return _Baseline(Objective(problem, screening=True), fit.mode.loglik, start)
    problem = replace(problem, separate=True)
    fixed = {name: x for name, x in settings.user_priors.items() if isinstance(x, float)}
    if problem.has_mle:
        problem = replace(problem, settings=replace(settings, prior=UserPriors(fixed)))
    else:
        rows = next(conditionals(problem, fit.at_mode))
        noise = [parameter.name for parameter in problem.spec.noise.parameters]
        problem = problem.with_rows(
            (rows.x + problem.mean(fit.at_mode))[0],
            np.sqrt(rows.r[0]) if rows.r.any() else None,
            prior=UserPriors({n: x for n, x in fixed.items() if vector_of(n) not in noise}),
            **dict.fromkeys(("jitter", "error_scale", "keep_latents"), False),
            noise="gaussian",
        )
        start = {name: x for name, x in start.items() if vector_of(name) not in noise}
    objective = Objective(problem, screening=True)
    return _Baseline(objective, *quick_maximum(objective, start))


def attempt(fit: Record, **options: Any) -> Trial:
    """What the same rows gain from other settings, or from a ``min_gap``."""
    objective, loglik, _ = _baseline(fit)
    other = with_options(objective.problem, options, objective.problem.can_separate)
    best = quick_maximum(other)
    return Trial(options, best.loglik - loglik, best.values)


def _with_noise(fit: Record, name: str) -> Trial:
    """What the same rows gain from fitting ``name``, which is jitter or error_scale."""
    objective, loglik, values = _baseline(fit)
    entries = {
        n: objective.widened.spec.parameters[n] for n in objective.fixed if vector_of(n) == name
    }
    steps = (
        math.exp(objective.problem.scales.log_point_scatter) * objective.problem.data_scales.ratios
    )
    start = {n: 1.0 if name == "error_scale" else 0.3 * steps[p.band] for n, p in entries.items()}
    best = quick_maximum(objective.with_fixed({}, freed=name), values | start)
    usual = float(np.median([best.values[entry] for entry in entries]))
    return Trial({name: True}, best.loglik - loglik, best.values | {name: usual})


def why_no_log(fit: Record) -> str:
    """Why the logarithm is not an option for this fit, or ""."""
    declared, settings = fit.problem.spec.parameters, fit.settings
    in_units = any(declared[name].unit.startswith("value") for name in fit.problem.spec.user_priors)
    if settings.log:
        return "the fit already uses --log"
    if in_units or isinstance(settings.mean, float):
        return "a prior or fixed value is in the original units of the data"
    if logarithm.obstacle(fit.series.measurements, fit.series.source):
        return "some values are not above 0"
    return ""


def _alternates(problem: Problem, step: Conditional) -> bool:
    """Whether the values themselves, less the mean, are clearly anticorrelated at lag 1."""
    if not problem.rows.are_points:
        return False
    return bool(autocorrelation(step.x[0], 1)[0][0] * math.sqrt(problem.rows.size) < -2)


def _correlation(fit: Record, step: Conditional) -> Check:
    p_value = autocorrelation(step.z[0], min(10, step.z.size // 2))[2][-1]
    fault = "correlation is left in the residuals"
    if not fit.problem.spec.process.oscillates and _alternates(fit.problem, step):
        return Check(p_value, "neighbouring points are negatively correlated", {"model": "ciar"})
    if fit.problem.spec.absent and not fit.settings.keeps_exact_times:
        return Check(p_value, fault, {"model": "iarma"})
    if fit.choice is not None:  # which has looked for a period, and tried the other processes
        return Check(p_value, fault, advice=f"add --trend if the series drifts. {_APPROXIMATE}")
    if fit.problem.has_subjects:
        advice = "add the shape of the mean to --covariates, or a slope to --subject-effects"
        return Check(p_value, fault, advice=advice)
    advice = "add --period if the series has a cycle, or --trend if it drifts, as either biases tau"
    if not fit.problem.spec.process.oscillates:
        advice += ". If it varies on two timescales, use --model dho"
    if len(fit.series.bands) > 1 and not fit.settings.own_variation:
        advice += ". If each band also varies by itself, add --own-variation"
    return Check(p_value, fault, advice=advice)


def outlier_test(problem: Problem, draws: Draws) -> float:
    """Simes's test of the leave-one-out residuals, which sees one wild point or many mild ones."""
    each = np.sort(2 * ndtr(-np.abs(standardised(problem, draws))))
    return each.size * float((each / np.arange(1, each.size + 1)).min())


def _outliers(fit: Record) -> Check:
    p_value = outlier_test(fit.problem, fit.at_mode)
    if fit.problem.spec.noise.student:
        advice = f"{NO_OPTION}, as the signal itself has jumps or flares. {_APPROXIMATE}"
        return Check(p_value, "the residuals have heavy tails", advice=advice)
    options: Options = {"noise": "student"}
    if fit.problem.scales.usual_variance and not fit.problem.spec.noise.components:
        options["error_scale"] = True  # or the tails would absorb a wrong scale
    if not fit.problem.can_separate:
        options["jitter"] = True
    return Check(p_value, "there are outliers or heavy tails", options)


def _errors(fit: Record) -> Check:
    """Likelihood-ratio tests of a factor on the errors, and of jitter."""
    problem = fit.problem
    fitted, count = {*map(vector_of, problem.spec.parameters)}, problem.channels.max() + 1
    candidates = ["error_scale", "jitter"] if problem.scales.usual_variance else ["jitter"]
    trials = [_with_noise(fit, name) for name in candidates if name not in fitted]
    if not trials:
        return Check(1.0, "")
    trials.sort(key=lambda trial: -trial.gain)
    best = trials[0]
    # Jitter cannot be negative, which halves its p-value.
    each = [chdtrc(count, 2 * max(t.gain, 0)) / (1 + ("jitter" in t.options)) for t in trials]
    if problem.rows.errors is None:
        fault = "the points have uncorrelated scatter, but no measurement errors were given"
    elif "error_scale" in best.options and best.values["error_scale"] < 1:
        fault = "the quoted errors are too large"
    else:
        fault = "the quoted errors are too small"
    return Check(min(1.0, len(each) * min(each)), fault, best.options, trials=tuple(trials))


def _brightness(fit: Record, step: Conditional, errors: Check) -> Check:
    """The correlation of each residual's size with the rank of the level forecast for its row."""
    problem, fault = fit.problem, "the scatter grows with the mean"
    level = (problem.mean(fit.at_mode) + step.centre)[0]
    if problem.series.source.channels:  # whose bands have different levels
        level = (step.centre / problem.gains(fit.at_mode))[0]
    source = fit.series.source
    is_magnitude = np.array([source.is_magnitude(c) for c in range(problem.channels.max() + 1)])
    bright = _ranks(np.where(is_magnitude[problem.channels], -level, level))
    size = abs(step.z[0])
    size -= size.sum() / size.size
    spread = math.sqrt((bright @ bright) * (size @ size) / (size.size - 1))
    p_value = float(ndtr(-(bright @ size) / spread)) if spread else 1.0
    jitter_helps = any("jitter" in trial.options and trial.gain > 1 for trial in errors.trials)
    if fit.series.source.magnitudes and jitter_helps:
        return Check(p_value, fault, {"jitter": True})  # a floor under the bright points' errors
    if reason := "the values are magnitudes" if fit.series.source.magnitudes else why_no_log(fit):
        advice = f"{NO_OPTION}: the usual remedy is --log, but {reason}. {_APPROXIMATE}"
        return Check(p_value, fault, advice=advice)
    trials = (attempt(fit, log=True),) if p_value < LEVEL and problem.has_mle else ()
    return Check(p_value, fault, {"log": True}, trials=trials)


def _bands(fit: Record) -> Check:
    """Likelihood ratios of each band as a random walk of its own, against it given the others."""
    objective, loglik, values = _baseline(fit)
    problem, gains = objective.problem, {}
    for band, name in enumerate(fit.series.bands):
        in_band = problem.bands == band
        rest = log_densities(replace(problem, hidden=in_band), problem.draws(values), earlier=True)
        with suppress(InputError):  # too few of its points are left
            apart = quick_maximum(alone(problem, band)).loglik
            gains[name] = apart + rest[0, ~in_band].sum() - loglik
    worst = max(gains, key=gains.__getitem__, default="")
    p_value = min(1.0, len(gains) * chdtrc(2, 2 * max(gains[worst], 0))) if gains else 1.0
    if p_value < LEVEL and (fit.period or _follows(fit, worst)):  # or they share the cycle
        return Check(p_value, f"{worst} follows the other bands only in part", advice=_remedy(fit))
    advice = f"a separate model describes {worst} better than the joint one, so fit that band alone"
    if not fit.settings.lags:
        advice += ", or add --lags if it may trail the others"
    if not fit.settings.own_variation:
        advice += (
            ". If it falls as they rise, as a magnitude does beside a flux, add --own-variation"
        )
    return Check(p_value, "the bands do not vary together", advice=advice)


def _remedy(fit: Record) -> str:
    """The advice for a band that follows the others only in part."""
    settings = fit.settings
    if not settings.lags and not settings.own_variation:
        return "add --lags if it trails them, or --own-variation if it also varies by itself"
    if not settings.lags:
        return "add --lags, in case it trails them or is smoother"
    if not settings.own_variation:
        return "let it also vary by itself, with --own-variation"
    if not settings.response:
        return "let it be smoother than the reference, with --response"
    return f"make the band with the sharpest variations the reference. {_APPROXIMATE}"


def _response(fit: Record) -> Check:
    """Whether any band also echoes the reference at a second lag."""
    objective, _, values = _baseline(fit)
    problem, draws = objective.problem, objective.problem.draws(values)
    tests = {
        band: second_echo(problem, draws, band, *lag["range"]) for band, lag in lags(fit).items()
    }
    if not tests:
        return Check(1.0, "")
    band = min(tests, key=lambda name: tests[name].p_value)
    p_value, lag = min(1.0, len(tests) * tests[band].p_value), tests[band].lag
    where = f"{lag:.3g} {fit.series.source.time_units}".strip()
    advice = (
        f"{NO_OPTION}, as the fitted response has one peak. The lag of {band} may be that of one "
        "peak, and not the centroid of both"
    )
    return Check(p_value, f"{band} seems to have a second echo, near {where}", advice=advice)


def _follows(fit: Record, name: str) -> bool:
    """Whether a band shares some of the others' signal, with a Bayes factor of 100."""
    if fitted := lags(fit):
        relevant = [fitted[name]] if name in fitted else fitted.values()
        return any(lag["detected"] for lag in relevant)
    band = list(fit.series.bands).index(name)
    others = [band] if band else range(1, len(fit.series.bands))
    return any(log_factor_without_lag(fit.problem, other) > math.log(100) for other in others)


@cached_per_fit
def checks(fit: Record) -> dict[str, Check]:
    step = next(conditionals(fit.problem, fit.at_mode, earlier=True))
    errors = _errors(fit)
    each = _correlation(fit, step), _outliers(fit), errors, _brightness(fit, step, errors)
    results = dict(zip(NAMES, each, strict=True))
    if len(fit.series.bands) > 1:
        results[TOGETHER] = _bands(fit)
    if fit.settings.response:
        results[RESPONSE] = _response(fit)
    return {
        name: _unless_rejected(fit, check)._replace(p_value=float(check.p_value))
        for name, check in results.items()
    }


def _unless_rejected(fit: Record, check: Check) -> Check:
    """The check without its remedy, if ``auto`` has already tried that and found no gain."""
    for step in fit.choice["path"] if fit.choice else ():
        if not step["kept"] and check.options and check.options.items() <= step["options"].items():
            advice = f"{NO_OPTION}, as --auto found that {check.remedy} predicts no better"
            return Check(check.p_value, check.fault, advice=f"{advice}. {_APPROXIMATE}")
    return check


def failing(fit: Record) -> dict[str, Check]:
    return {name: check for name, check in checks(fit).items() if not check.passed}


@cached_per_fit
def is_white(fit: Record) -> bool:
    """Whether white noise explains the series as well, by Akaike's criterion."""
    objective, loglik, values = _baseline(fit)
    problem = objective.problem
    settings = problem.settings
    if "tau" in problem.fixed or "theta" in settings.user_priors or settings.keeps_exact_times:
        return False
    if "phi" not in objective.axes:
        count = sum(p.name in problem.priors for p in problem.spec.process.parameters) - 1
        return attempt(fit, model="white").gain > -count
    white, scatter = objective.with_fixed({"phi": 0.0, "theta": 0.0}), problem.scales.scatter
    start = white.point_of(values | problem.least_squares | {"sd": scatter, "sigma2": scatter**2})
    fewer_parameters = 1 if "theta" in problem.fixed else 2
    return loglik - white.loglik(white.minimise(start)[1]) < fewer_parameters


@cached_per_fit
def theta_constrained(fit: Record) -> bool:
    """Whether the data rule out θ = 0 or θ = 1; without a mode, given the latent values."""
    mode = fit.mode if fit.problem.has_mle else find_mode(_baseline(fit).objective.problem)
    return mode.theta_constrained
