"""A fit's warnings. Each says what was seen, what it means for the result, and what to try."""

import math

import numpy as np
from scipy.special import chdtrc, chdtri

from ..base.text import listed
from ..data import outliers
from ..inference.result import Record, cached_per_fit
from ..inference.summary import convergence, is_mixed
from ..inference.trace import MAX_R_HAT, MIN_ESS
from ..model.problem import Problem
from .checks import TOGETHER, failing, is_white
from .diagnosis import leading_check, next_step
from .lags import DOMINANT, lag_warnings
from .periodicity import Missed, missed_period, unmodelled_cycle


@cached_per_fit
def warnings_for(fit: Record) -> list[str]:
    """Every warning about a fit, with the next step first."""
    warnings, cycle = quick_warnings(fit, missed_period(fit)), unmodelled_cycle(fit)
    if cycle and cycle.artefact:
        period = f"{cycle.period:.4g} {fit.series.source.time_units}".strip()
        warnings.append(
            f"The residuals vary on a cycle of {period}, which matches {cycle.artefact}. That is "
            "likely an artefact of the observing schedule, and was left in the noise. If such a "
            "cycle is expected, fit it with --period."
        )
    return warnings


def _about_the_data(fit: Record) -> list[str]:
    """The reader's warnings. That about outliers is kept only if it suits the model."""
    warnings, check = fit.series.source.warnings, leading_check(fit)
    others = [text for text in warnings if not outliers.is_warning(text)]
    if fit.problem.spec.noise.student or (check is not None and "log" in check.options):
        return others
    if not fit.settings.log or len(others) == len(warnings):
        return list(warnings)
    for name, band in fit.series.bands.items():  # the reader may not have known of the logarithm
        rows = band.measurements
        if (wild := outliers.wild(rows.values, rows.errors, log=True)).any():
            label = f"{name}: " if len(fit.series.bands) > 1 else ""
            others.append(label + outliers.warning(rows.source[wild]))
    return others


def quick_warnings(fit: Record, missed: Missed | None = None) -> list[str]:
    """The warnings that need no period search, given any ``missed`` period that one has found.

    A remark on theta waits until the model fits, and one on tau until any period is in the model.
    """
    problem, mode = fit.problem, fit.mode
    step = next_step(fit, missed)
    warnings = [*_inconsistent_epochs(problem), *([step] if step else []), *_about_the_data(fit)]
    if fit.settings.limits and not problem.has_limits:
        warnings.append("--limits has no effect: the series has no upper limit with a value.")
    warnings += sampling_warnings(fit)
    warnings += [
        *(fit.search["warnings"] if fit.search else []),
        *lag_warnings(fit),
        *_unrelated_bands(fit),
    ]
    if is_aliased_ciar(fit):
        warnings.append(
            "The period is under 2, in the units of the times, and the published CiAR has no such "
            "period. So phi_real and phi_imag are not its values: quote tau and quasi_period."
        )
    zero_amplitude = "sigma2" in mode.edges or {*problem.spec.members("sd")} <= {*mode.edges}
    no_signal = zero_amplitude and not problem.settings.has_user_densities
    if not no_signal and missed is None:
        warnings += _unmeasured_timescale(fit)
    if not (no_signal or step):
        warnings += cadence_warnings(fit)
    if no_signal:
        warnings.append(
            "The measurement errors (or jitter) account for all the scatter, so no correlated "
            "variability is detected. Quote sd as an upper limit; do not quote tau, phi or theta."
        )
    elif mode.edges and not problem.settings.has_posterior:
        edges = " and ".join(f"{name} = {mode.values()[name]:.4g}" for name in mode.edges)
        warnings.append(
            f"The maximum is on an edge of the allowed range ({edges}), where the standard error "
            "is undefined. Use the credible interval from --method nuts."
        )
    return warnings


def sampling_warnings(fit: Record) -> list[str]:
    """Warnings about a run of NUTS: several modes, divergences and poor convergence."""
    settings, trace = fit.settings, fit.trace
    warnings: list[str] = []
    if trace is None or settings.method != "nuts":
        return warnings
    if fit.integral:
        warnings.append(
            f"Quadrature gave way to NUTS, because {fit.integral['fallback']}. The estimates are "
            "from NUTS, which gives no log evidence."
        )
    warnings += [*_several_modes(fit), *_ambiguous_timescales(fit)]
    if trace.divergences:
        count = "1 divergence" if trace.divergences == 1 else f"{trace.divergences} divergences"
        warnings.append(
            f"NUTS had {count}, so the tails of the posterior may be biased. Run again with "
            f"--target-accept {settings.stricter_accept:g}."
        )
    r_hat, ess = convergence(fit.summary)
    if settings.chains == 1:
        warnings.append("Convergence cannot be checked with one chain. Use --chains 4.")
    elif not is_mixed(fit.summary):
        warnings.append(
            f"The chains have not converged: the largest R-hat is {r_hat:.3f} (it should be at "
            f"most {MAX_R_HAT}) and the smallest bulk ESS is {ess:.0f} (at least {MIN_ESS}), so "
            "the intervals are unreliable. Run longer, with more --draws and --tune."
        )
    return warnings


def _several_modes(fit: Record) -> list[str]:
    """Warn if no one mode dominates the posterior of an oscillating process."""
    if len(fit.modes) < 2 or fit.modes[0]["probability"] > DOMINANT:
        return []
    descriptions = []
    for mode in fit.modes:
        cycle = f"quasi_period {mode['quasi_period']:.5g} with quality {mode['quality']:.3g}"
        probability = f"{mode['probability']:.0%}{'' if mode['sampled'] else ', not sampled'}"
        descriptions.append(f"{cycle if mode['rings'] else 'no clear cycle'} ({probability})")
    return [
        f"The posterior has {len(fit.modes)} modes: {listed(descriptions)}. A single median and "
        "interval would mix them, so quote each mode. To fit one alone, restrict the prior: "
        '--prior "quasi_period=Uniform(A, B)".'
    ]


def _ambiguous_timescales(fit: Record) -> list[str]:
    """Warn if the decay seen in the data could be either timescale of an overdamped DHO."""
    draws = fit.draws
    if "tau_fast" not in draws:
        return []
    slow = (draws["tau"] > fit.series.baseline / 2) & (draws["quality"] < 0.5)
    swapped = slow & (draws["tau_fast"] > fit.series.median_gap)
    if not 0.1 < swapped.mean() < 0.9:
        return []
    tau, tau_fast = np.median(draws["tau"][~swapped]), np.median(draws["tau_fast"][swapped])
    return [
        "The data show one timescale, which could be either tau or tau_fast, so the posterior has "
        f"two branches. In {swapped.mean():.0%} of the draws tau_fast is about {tau_fast:.3g} and "
        f"tau is too long to measure; in the rest tau is about {tau:.3g}. The medians mix the two, "
        "so quote both solutions, or the power spectrum."
    ]


def _unrelated_bands(fit: Record) -> list[str]:
    """Warn of bands whose jitter clearly exceeds both their errors and the shared signal."""
    problem, bands = fit.problem, list(fit.series.bands)
    if len(bands) < 2 or "jitter" not in problem.spec.vectors or TOGETHER in failing(fit):
        return []
    channels = np.array([problem.channel_of(band) for band in bands])
    jitter, sd = (problem.per_row(fit.draws, name, channels) for name in ("jitter", "sd"))
    errors = np.sqrt([scales.usual_variance for scales in problem.data_scales.bands])
    mostly_jitter = ((jitter > 2 * sd) & (jitter > errors)).mean(axis=0) > DOMINANT
    if not (names := [bands[k] for k in np.flatnonzero(mostly_jitter)]):
        return []
    return [
        f"The bands hardly vary together: most of the variation in {listed(names)} is fitted as "
        "jitter (extra white noise), not as the shared signal. Check that the series are of one "
        "object, or fit them separately."
    ]


def is_aliased_ciar(fit: Record) -> bool:
    """Whether a CiAR's φ turns by more than π in a time of 1, which the published one cannot."""
    return "phi_imag" in fit.problem.fitted and fit.estimate("quasi_period") < 2


def _inconsistent_epochs(problem: Problem) -> list[str]:
    """Warn if the measurements at most epochs scatter by three times their errors or more."""
    series, rows = problem.series, problem.series.measurements
    if (
        series.source.channels
        or rows.has_design
        or not rows.grouped
        or rows.errors is None
        or not rows.errors.all()
    ):
        return []
    squares = ((rows.values - series.values[rows.epochs]) / rows.errors) ** 2
    repeated = (rows.counts > 1) & ~np.logical_or.reduceat(rows.sides, rows.starts)
    if not repeated.any():
        return []
    chi2, freedom = np.add.reduceat(squares, rows.starts)[repeated], rows.counts[repeated] - 1
    ratio = math.sqrt(np.median(chi2 / chdtri(freedom, 0.5)))
    if ratio < 3 or chdtrc(freedom.sum(), chi2.sum()) > 1e-4:
        return []
    text = (
        f"Measurements at the same epoch disagree by {ratio:.3g} times their errors, as happens "
        "when a table has mixed bands or objects. Separate them with --band-col or --object-col."
    )
    if not problem.spec.noise.components:
        text += " If they are one series, add --jitter."
    return [text]


def _longest_timescale(fit: Record) -> float:
    """The longest τ that is well measured. Many subjects make up for the shortness of each."""
    return fit.series.baseline if fit.problem.has_subjects else fit.series.baseline / 10


def tau_caveat(fit: Record) -> str:
    """Why τ is not a measurement: "white noise", "misfit", "lower limit", "upper limit" or ""."""
    series, tau = fit.series, fit.estimate("tau")
    longest = _longest_timescale(fit)
    shortest = series.median_gap / 3 if fit.problem.has_subjects else series.median_gap
    if "tau" in fit.problem.fixed or shortest <= tau <= longest:
        return ""
    if is_white(fit):
        return "white noise"
    if fit.problem.has_mle and (check := failing(fit).get("errors")) and check.trials:
        # A lower limit stands if τ is still too long once the errors are corrected.
        corrected = check.trials[0].values["tau"]
        if not min(tau, corrected) > longest:
            return "misfit"
    return "lower limit" if tau > longest else "upper limit"


def _unmeasured_timescale(fit: Record) -> list[str]:
    if not (caveat := tau_caveat(fit)):
        return []
    series, tau = fit.series, fit.estimate("tau")
    if tau > _longest_timescale(fit):
        where = f"more than a tenth of the baseline ({series.baseline:.4g})"
        if fit.problem.has_subjects:
            where = f"longer than any subject was followed for ({series.baseline:.4g})"
    else:
        where = f"below the cadence (median gap {series.median_gap:.3g})"
    if caveat == "white noise":
        meaning = "and uncorrelated (white) noise fits the series equally well. Do not quote tau."
    elif caveat == "misfit":
        meaning = (
            "but the scatter of the points does not match the assumed measurement errors, which "
            "biases tau. Do not quote it until the model fits."
        )
    elif caveat == "lower limit":
        meaning = (
            "so it is poorly measured and tends to come out too short. Quote the lower end of its "
            "interval as a lower limit, or use a longer series."
        )
    else:
        meaning = (
            "so few pairs of points resolve it. Quote the upper end of its interval as an upper "
            "limit."
        )
    return [f"The timescale tau ({tau:.3g}) is {where}, {meaning}"]


def visit_width(problem: Problem) -> float | None:
    """The min_gap that would merge the exposures of each visit, or None if they cannot hide θ."""
    series = problem.series
    # Where each visit has several exposures, the median gap is the one inside a visit.
    gap = series.gap_quantile(0.8)
    gap = series.median_gap if gap < 30 * series.median_gap else gap
    period = problem.settings.known_period or math.inf
    width = min(gap / 4, period / 30)  # a wider one would blur the cycle
    hides_theta = gap > 10 * series.time_unit and width > 2 * series.time_unit
    return float(f"{width:.1g}") if hides_theta else None


def cadence_warnings(fit: Record) -> list[str]:
    """Warn if a few close points make the time unit so short that θ has no effect."""
    width = visit_width(fit.problem)
    already_tried = fit.choice and fit.choice["tried_visits"]
    if not width or "theta" not in fit.problem.fitted or already_tried:
        return []
    return [
        f"The time unit ({fit.series.time_unit:.3g}) is far below the typical gap. Across a gap, "
        "theta acts as theta^(gap/unit), which is then almost 0, so a real moving-average term "
        f"could go undetected. To test for one, merge close points with --min-gap {width:g}."
    ]
