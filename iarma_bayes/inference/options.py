"""From a user's options to `Settings` and a `Problem`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import InputError
from ..base.limits import check_limit
from ..data.arrays import as_duration, unit_of
from ..data.series import Series
from ..model.mean import BETA
from ..model.parameters import vector_of
from ..model.priors import Prior, UserPriors
from ..model.problem import Problem
from ..model.settings import Settings
from ..model.specification import ModelSpec
from ..model.subjects import SUBJECT_CORR, SUBJECT_SD

# The time that a gradient takes grows as rows × bands². Past these sizes, each default of lags is
# turned off in turn: the size, what the model then lacks, and the flag that keeps it.
_LARGEST = {
    "own_variation": (2e6, "no band varies by itself", "--own-variation"),
    "response": (8e6, "each lag is a pure shift", "--response"),
}
_FEW_BANDS = 6  # so few are never simplified
# The parameters that these options add to a model of several bands or instruments.
_ADDS = {
    "lags": ("lag",),
    "response": ("width", "skew"),
    "own_variation": ("loading", "own_tau"),
    "instrument_scale": ("scale",),
}
_LARGE_PANEL = 50_000  # points
_SHORT_RUN = {"draws": 400, "tune": 100, "target_accept": 0.8}


def _pymc_prior(name: str, variable: object) -> Prior:
    from ..pymc.user_priors import PyMCPrior

    return PyMCPrior(name, variable)


def user_priors(given: Mapping[str, Any]) -> UserPriors | str:
    """The ``prior`` of `Settings` that has these priors and fixed values."""
    return UserPriors(given, _pymc_prior) or "default"


def _as_lag(lag: Any, units: str) -> float:
    if not unit_of(lag):
        return lag
    return lag.value and math.copysign(as_duration(abs(lag), "lag_range", units), lag.value)


def settings_from(
    time_units: str | None = None, has_channels: bool = False, **options: Any
) -> Settings:
    """None means the default: jitter if the series ``has_channels``; and with lags, the model iar,
    responses and own variation.

    With ``time_units``, periods and lags may have units of their own.
    """
    for name in ("period", "min_period", "max_period"):
        if time_units is not None and not isinstance(options.get(name), str | None):
            options[name] = as_duration(options[name], name, time_units)
    if time_units is not None and np.iterable(options.get("lag_range")):
        options["lag_range"] = [_as_lag(end, time_units) for end in options["lag_range"]]
    for name in ("response", "own_variation"):
        if options.get(name) is None:
            options[name] = options.get("lags")
    if (options.get("lags") or options["own_variation"]) and options.get("model") is None:
        options["model"] = "iar"
    if has_channels and options.get("jitter") is None:
        options["jitter"] = True
    if isinstance(options.get("prior"), Mapping):
        options["prior"] = UserPriors(options["prior"], _pymc_prior)
    settings = Settings.from_options(**options)
    _check_counts(settings)
    return settings


def with_panel_defaults(series: Series, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with a shorter run of NUTS for a large panel unless the user chose its length.

    Each step is then slow, but the posterior is nearly normal and NUTS starts with its Hessian.
    """
    is_large = series.breaks is not None and series.n >= _LARGE_PANEL
    is_gaussian = options.get("noise") != "student" and not options.get("limits")
    is_chosen = any(options.get(name) is not None for name in _SHORT_RUN)
    if is_large and is_gaussian and not is_chosen and options.get("method") in (None, "nuts"):
        return options | _SHORT_RUN
    return options


def _check_counts(settings: Settings) -> None:
    """`Settings` does not check these limits itself, because a saved fit must always open."""
    check_limit("draws", settings.draws, limits.MAX_DRAWS)
    check_limit("tune", settings.tune, limits.MAX_TUNE)
    check_limit("chains", settings.chains, limits.MAX_CHAINS)
    check_limit("cores", settings.cores or 1, limits.MAX_CORES)
    check_limit("trend", settings.trend, limits.MAX_TREND, "Use a lower degree.")
    check_limit("harmonics", settings.harmonics or 1, limits.MAX_HARMONICS)
    if settings.has_posterior:
        iterations = settings.chains * (settings.draws + settings.tune)
        check_limit("chains × (draws + tune)", iterations, limits.MAX_ITERATIONS)


def _check_size(problem: Problem) -> None:
    """Raise InputError if the draws of this problem would take too long, or not fit in memory."""
    settings, points = problem.settings, problem.rows.size
    if settings.method == "map":
        return
    draws = settings.chains * settings.draws if settings.has_posterior else settings.draws
    cure = "Use fewer --draws or --chains."
    check_limit("chains × draws × points", draws * points, limits.MAX_DRAWS_TIMES_POINTS, cure)
    values = len(problem.spec.names) + problem.censored.size
    # Only nutpie can sample the weights of Student-t noise without storing them.
    if settings.keep_latents or (settings.noise == "student" and settings.sampler != "nutpie"):
        values += points
    what = f"chains × draws × the {values:,} values in each draw"
    check_limit(what, draws * values, limits.MAX_STORED_VALUES, cure)


def with_model_note(series: Series, settings: Settings, model: str | None) -> Series:
    """The series with a note, if the user named no ``model`` and other options chose it."""
    if model is not None or not settings.keeps_exact_times:
        return series
    return _with_note(series, model_note(settings))


def model_note(settings: Settings) -> str:
    """Why the model is not the usual one, for settings that keep the exact times."""
    subject = "Lags need" if settings.lags else "Own variation needs"
    return f"{subject} a process in continuous time, so the model is iar, the damped random walk."


def _with_note(series: Series, note: str) -> Series:
    notes = list(dict.fromkeys([*series.source.notes, note]))  # a series may be fitted again
    return replace(series, source=replace(series.source, notes=notes))


def simplified_for_many_bands(
    series: Series, options: dict[str, Any]
) -> tuple[Series, dict[str, Any]]:
    """Turn off the defaults of lags that would take hours with so many bands, and say so."""
    count, rows = len(series.bands) if options.get("lags") else 0, series.measurements.size
    for name, (largest, lacking, flag) in _LARGEST.items():
        if count > _FEW_BANDS and rows * count**2 > largest and options.get(name) is None:
            options = options | {name: False}
            warning = (
                f"To save time with {count} bands and {rows:,} rows, {lacking}. That can bias the "
                f"lags and narrow their intervals. Choose fewer with --bands, or add {flag}."
            )
            warnings = list(dict.fromkeys([*series.source.warnings, warning]))
            series = replace(series, source=replace(series.source, warnings=warnings))
    return series, options


def with_prior_notes(series: Series, settings: Settings) -> Series:
    """The series with remarks on the user's priors that do not apply just as they were given."""
    source = series.source
    if not settings.has_user_densities:
        return series
    spec = ModelSpec.of(settings, series.errors is not None, source.channels, series.design)
    notes = [
        f"The prior for {name} was truncated to its valid range: {prior.text()}."
        for name, prior in spec.truncated.items()
    ]
    warnings = []
    for name in spec.members("lag") if settings.lag_range else ():
        prior, (low, high) = spec.user_priors.get(name), settings.lag_range or (0, 0)
        if prior is None or isinstance(prior, float):
            continue
        if prior.support[0] < low or prior.support[1] > high:
            warnings.append(
                f"Your prior for {name} reaches beyond --lag-range, and was used in its place. To "
                f"keep both, give a TruncatedNormal or Uniform prior from {low:g} to {high:g}."
            )
    notes = list(dict.fromkeys(source.notes + notes))  # a series may be fitted again
    warnings = list(dict.fromkeys(source.warnings + warnings))
    return replace(series, source=replace(source, notes=notes, warnings=warnings))


def _with_noise_to_scale(series: Series, settings: Settings) -> Settings:
    """Add jitter under Student-t noise if an error is 0, as that row would have no noise at all."""
    errors = series.measurements.errors
    if settings.noise == "student" and errors is not None and not errors.all():
        return replace(settings, jitter=True)
    return settings


def make_problem(series: Series, settings: Settings) -> Problem:
    """The problem to fit. Raises InputError if its draws would be too many for its points."""
    series = series.with_limits(settings.limits)
    problem = Problem(series, _with_noise_to_scale(series, settings))
    if settings.own_variation and "loading" not in problem.spec.vectors:
        raise InputError("Own variation needs two bands or more. Give several files, or --bands.")
    kinds = {series.source.is_magnitude(k): c.band for k, c in enumerate(series.source.channels)}
    if len(kinds) > 1 and not settings.own_variation:
        raise InputError(
            f"{kinds[True]} is in magnitudes and {kinds[False]} is not, so one falls as the other "
            "rises. Add --own-variation, which allows that, or convert one of them."
        )
    if settings.instrument_scale and "scale" not in problem.spec.vectors:
        raise InputError(
            "--instrument-scale needs a band with two instruments or more. Give --instrument-col, "
            "or several files with --instruments."
        )
    _check_size(problem)
    return problem


def with_options(
    problem: Problem, options: Mapping[str, Any], separate: bool | None = None
) -> Problem:
    """The same rows under other settings, or another ``min_gap``. Unused priors are dropped."""
    changes = {name: value for name, value in options.items() if name != "min_gap"}
    series = problem.series.rescheduled(min_gap=options.get("min_gap"))
    settings = revised_settings(problem.settings, series.errors is not None, **changes)
    return Problem(
        series, _with_noise_to_scale(series, settings), separate=separate, lags=problem.lags
    )


def is_of_design(name: str) -> bool:
    """Whether a parameter comes with the covariates or the subjects, and not with the settings."""
    return vector_of(name) in (BETA, SUBJECT_SD, SUBJECT_CORR)


def revised_settings(
    settings: Settings, has_errors: bool, bands: bool = True, **changes: Any
) -> Settings:
    """The settings with these changes, and without priors on parameters that the model then lacks.

    Unless it keeps its ``bands``, priors that name a band are dropped too.
    """
    settings = replace(settings, **changes)
    if not isinstance(settings.prior, UserPriors):
        return settings
    spec = ModelSpec.of(settings, has_errors)
    used = {name for name, p in spec.parameters.items() if not p.is_derived} - spec.absent
    if bands:
        used.add("offset")
        used.update(*(names for option, names in _ADDS.items() if getattr(settings, option)))
    kept = {
        name: prior
        for name, prior in settings.prior.items()
        if (vector_of(name) if bands else name) in used or (bands and is_of_design(name))
    }
    if kept and len(kept) == len(settings.prior):
        return settings
    return replace(settings, prior=user_priors(kept))
