"""The functions that most users call."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ..analysis.periods import resolved
from ..base.errors import InputError
from ..data.joint import from_named
from ..data.series import Series
from ..inference.lags.scan import with_lag_scan
from ..inference.options import (
    make_problem,
    settings_from,
    simplified_for_many_bands,
    with_model_note,
    with_panel_defaults,
    with_prior_notes,
)
from ..inference.precompile import start_background_compilation
from ..inference.result import run
from ..io.meaning import filters
from ..model.settings import Settings
from .result import Fit

if TYPE_CHECKING:
    import pymc as pm

_BESIDE_ARRAYS = (
    "upper_limits",
    "magnitudes",
    "covariates",
    "formula",
    "subjects",
    "subject_effects",
)


def fit(
    times: ArrayLike | Series | Mapping[Any, Any],
    values: ArrayLike | None = None,
    errors: ArrayLike | None = None,
    *,
    model: str | None = None,
    method: str = "nuts",
    prior: str | Mapping[str, Any] = "default",
    mean: str | float = "fit",
    time_unit: float | None = None,
    jitter: bool | None = None,
    seed: int | None = None,
    min_gap: float | None = None,
    progress: bool = False,
    auto: bool = False,
    noise: str | None = None,
    error_scale: bool | None = None,
    log: bool | None = None,
    limits: bool | None = None,
    upper_limits: ArrayLike | None = None,
    magnitudes: bool | None = None,
    keep_latents: bool = False,
    trend: int = 0,
    period: float | str | None = None,
    harmonics: int | None = None,
    min_period: float | None = None,
    max_period: float | None = None,
    covariates: Any = None,
    formula: str | None = None,
    subjects: ArrayLike | None = None,
    subject_effects: str | None = None,
    instruments: bool = False,
    instrument_scale: bool = False,
    lags: bool = False,
    lag_range: Sequence[float] | None = None,
    response: bool | None = None,
    own_variation: bool | None = None,
    redshift: float | None = None,
    wavelengths: bool | Mapping[str, float] = False,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
    sampler: str = "nutpie",
    ci_prob: float = 0.95,
) -> Fit:
    """Fit an iARMA model to one series, or to several that measure one process.

    An option left as None takes its default, and ``auto`` may change it.
    If the times have units, then durations, periods and lags may be Astropy quantities.

    Parameters
    ----------
    times, values, errors : array_like, shape (N,)
        In any order. Rows with NaN or a mask are left out and equal times are merged; the
        series counts both. Dates become MJD. ``errors`` are standard deviations, and optional.
        A `Series` from `iarma_bayes.read` can stand for all three. So can a dict of them, or of
        tuples of those arrays, each of which is a band; the first is the reference.
    model : {"iarma", "iar", "ima", "white", "dho", "ciar"}, optional
        The default is "iarma", or "iar" with ``lags`` or ``own_variation``. "iar" is the damped
        random walk (θ = 0), "ima" has φ = 0 and "white" has both at 0. "dho" is the damped
        harmonic oscillator, CARMA(2, 1), and "ciar" the complex autoregression; both can oscillate.
    method : {"nuts", "quadrature", "map", "bootstrap"}
        "quadrature" integrates the posterior of a Gaussian model on a grid, which is quicker and
        gives ``Fit.log_evidence``; it draws ``chains`` × ``draws`` times.
        "map" finds only the mode under flat priors (the MLE), or under your own. "bootstrap" adds
        ``draws`` refits of series rebuilt from resampled residuals.
    prior : {"default", "flat"} or mapping
        A mapping from a parameter's name to text such as "LogUniform(2, 500)", a number that fixes
        it, or a PyMC distribution made with ``.dist``. Give phi or tau, and sigma2 or sd.
    mean : {"fit", "sample"} or float
        Fit the mean, or fix it at the sample mean or at a number.
    time_unit : float, optional
        The unit of φ, θ and σ². It defaults to the smallest gap, and cannot exceed it.
    jitter : bool, optional
        Fit extra white noise. It is off for one series, and on for bands or instruments.
    seed : int, optional
        The same seed gives the same draws. If none is given, ``Fit.settings`` has the one chosen.
    min_gap : float, optional
        Merge close points by weighted mean until no gap is below this.
    progress : bool
        Show the sampler's progress.
    auto : bool
        Try the remedies that the checks suggest, and keep the simplest model that predicts as
        well as the best. Options that you give stay as they are. ``Fit.auto`` lists the steps.
    noise : {"gaussian", "student"}, optional
        Gaussian by default. Student-t noise allows for outliers; it has a fitted ``nu`` and no MLE.
    error_scale : bool, optional
        Fit a factor on the quoted errors. Off by default.
    log : bool, optional
        Model the natural logarithm of a flux. Every value must be above 0. Off by default.
    limits : bool, optional
        Fit upper limits as censored data. There is then no MLE.
    upper_limits : array_like of bool, shape (N,), optional
        Marks the values that are limits, and turns ``limits`` on unless that is False.
    magnitudes : bool, optional
        Larger values are fainter, so that a measurement lies above its limit.
    keep_latents : bool, default False
        Put each row's Student-t ``weight`` in the posterior, and in the saved fit.
    trend : int, default 0
        Degree of a polynomial in the mean, fitted jointly with the noise.
    period : float or "search", optional
        A known period in the mean; or find the best as `find_period` does, and fit it. "none"
        keeps ``auto`` from adding one.
    harmonics : int, optional
        The number of harmonics of the period: 1 by default, or 4 after a search.
    min_period, max_period : float, optional
        The range of a search. With a number for ``period``, they make it a parameter between them.
    covariates : DataFrame or dict of array_like, optional
        Columns to regress on, with one entry for each time. Text is taken as categories. Their
        coefficients are named ``beta[dose]`` and so on, and mu is then the intercept.
    formula : str, optional
        The terms to make of the ``covariates``, such as "dose + age * group". The default has each.
    subjects : array_like, shape (N,), optional
        The subject of each row. Subjects are independent series that share the parameters.
    subject_effects : str, default "1"
        A formula for each subject's random effects: "1 + age" adds a slope to the intercept.
    instruments : bool, default False
        The series in a dict are instruments of one band, each with its own offset and noise.
    instrument_scale : bool, default False
        Each instrument but a band's first also has a ``scale``, a factor on the band's variations.
    lags : bool, default False
        Fit each band's lag behind the reference. The model is then "iar", unless you name another.
    lag_range : (float, float), optional
        The bounds of each lag's uniform prior: a third of the baseline either way by default.
    response : bool, optional
        Blur each band's echo by a response whose centroid is the lag, and whose ``width`` and
        ``skew`` are fitted. It is on with ``lags``. Turn it off for the images of a lens.
    own_variation : bool, optional
        Give each band a slow process of its own, such as microlensing, and report its
        ``correlation`` with the reference, which may be negative. It is on with ``lags``.
        Many long bands go without this, and then without responses, with a warning.
    redshift : float, optional
        Adds each timescale and lag in the rest frame, as ``tau_rest`` and the like.
    wavelengths : bool or mapping, default False
        Fit the lags against wavelength, for `Fit.lag_spectrum`. Common filters are known by name.
        A mapping from bands to observed wavelengths in Å overrides those, or adds others.
    draws, tune, chains, cores, target_accept
        For NUTS. The defaults are 1000, 500, 4, all cores and 0.9. Subjects with 50,000 points or
        more get 400 draws, 100 tuning steps and 0.8, unless you give one of those three.
    sampler : {"nutpie", "pymc", "numpyro"}
    ci_prob : float, default 0.95
        The probability inside each equal-tailed interval.

    Raises
    ------
    InputError
        For data or settings that cannot be fitted. It is a ValueError.
    """
    options = dict(locals())  # every argument, since this is the first statement
    del options["progress"], options["auto"]
    series, settings = prepared(**options)
    start_background_compilation(settings)
    series = with_model_note(series, settings, model)
    if not auto:
        settings, search = resolved(series, settings)
        return Fit(replace(run(make_problem(series, settings), progress), search=search))
    given = {name for name, value in options.items() if value is not None}
    from ..analysis.choosing import choose

    return Fit(choose(series, settings, given, progress))


def build_model(
    times: Any,
    values: Any = None,
    errors: Any = None,
    *,
    time_unit: Any = None,
    min_gap: Any = None,
    **options: Any,
) -> "pm.Model":
    """A readable `pm.Model` with the density that `fit` samples.

    It takes the arguments of `fit`, except ``auto`` and ``progress``.
    """
    from ..pymc.model import build

    spacing = {"time_unit": time_unit, "min_gap": min_gap}
    series, settings = prepared(times, values, errors, **spacing, **options)
    return build(with_lag_scan(make_problem(series, resolved(series, settings)[0])))


def prepared(times: Any, values: Any, errors: Any, **options: Any) -> tuple[Series, Settings]:
    """The series and the settings that the arguments of `fit` describe."""
    spacing = {name: options.pop(name, None) for name in ("time_unit", "min_gap")}
    marks = {name: options.pop(name, None) for name in _BESIDE_ARRAYS}
    if (instruments := options.pop("instruments", False)) and not isinstance(times, Mapping):
        raise InputError("instruments needs a dict of series. For files, give it to read.")
    if isinstance(times, Series | Mapping):
        if any(array is not None for array in (values, errors, *marks.values())):
            raise InputError(
                "A Series holds its own values, errors, limits, covariates and subjects. Pass it "
                "alone, and give any formula to read."
            )
        if isinstance(times, Series):
            series = times.rescheduled(**spacing)
        else:
            named = {name: _as_series(name, data) for name, data in times.items()}
            series = from_named(named, instruments, **spacing)
    elif values is None:
        raise InputError(
            "Give both times and values. For a file or a table, use fit(read(source))."
        )
    else:
        series = Series.from_arrays(times, values, errors, **spacing, **marks)
    if options.get("limits") is None:
        marked = marks["upper_limits"] is not None and series.set_aside is not None
        options["limits"] = marked or bool(series.measurements.sides.any())
    series, options = simplified_for_many_bands(series, with_panel_defaults(series, options))
    settings = settings_from(series.source.time_units, bool(series.source.channels), **options)
    if settings.wavelengths:
        series, settings = _with_wavelengths(series, settings)
    return with_prior_notes(series, settings), settings


def _with_wavelengths(series: Series, settings: Settings) -> tuple[Series, Settings]:
    """The settings with every band's wavelength, and the series with any warnings about them."""
    if not settings.lags:
        raise InputError("wavelengths needs lags. Give lags (--lags) as well.")
    if len(series.bands) < 2:
        raise InputError("Lags need two series or more. Give several files, or --bands.")
    if not settings.has_posterior:
        raise InputError(
            "Lags are fitted against wavelength by their posterior draws, and method "
            f"{settings.method} makes none. Use method nuts, or leave out --wavelengths."
        )
    source = series.source
    every, doubts = filters.wavelengths(series.bands, settings.band_wavelengths, source.survey)
    warnings = list(dict.fromkeys(source.warnings + doubts))  # a series may be fitted again
    series = replace(series, source=replace(source, warnings=warnings))
    return series, replace(settings, wavelengths=every)


def _as_series(name: object, data: object) -> Series:
    """The entry ``name`` of a dict of bands or instruments, as a Series."""
    if isinstance(data, Series):
        return data
    if not (isinstance(data, tuple) and len(data) in (2, 3)):
        raise InputError(
            f"{name!r} must be a Series, or a tuple of times, values and perhaps errors. For a "
            "table of columns, use fit(read(table))."
        )
    try:
        return Series.from_arrays(*data)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a file written by `Fit.save`. Nothing in it is executed.

    Raises InputError if the file is damaged, is not a saved fit, or comes from a newer release.
    """
    from ..output import storage

    return Fit(storage.load(path))
