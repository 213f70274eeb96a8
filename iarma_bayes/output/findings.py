"""The prose of the report: its findings, and a methods paragraph for a paper."""

from typing import TYPE_CHECKING

from ..analysis import residuals
from ..analysis.moving_average import theta_evidence
from ..base.text import listed
from ..inference.result import Record
from ..model.mean import BETA
from ..model.parameters import vector_of
from ..model.settings import model_name
from . import lag_spectrum, periods
from .overview import caveat, detections
from .words import estimate, in_units, percent, units_of

if TYPE_CHECKING:
    from ..analysis.ranking import Ranking

# What follows a finding, by its caveat. A parameter with any other caveat has no finding.
_CAVEATS = {
    "": "",
    "lower limit": " The series is too short to measure it well, so treat it as a lower limit.",
    "upper limit": " Most gaps between points are longer than this, so treat it as an upper limit.",
}
_CRITERIA = {
    "loo": "leave-one-out cross-validation (PSIS-LOO; Vehtari, Gelman and Gabry 2017)",
    "lfo": "leave-future-out cross-validation (Bürkner, Gabry and Vehtari 2020)",
    "subject": "leave-one-subject-out cross-validation (PSIS; Vehtari, Gelman and Gabry 2017)",
}


def findings(fit: Record) -> list[str]:
    """The results that can be quoted, as sentences."""
    spec, fitted = fit.problem.spec, fit.problem.fitted
    sentences = detections(fit)
    if len(fit.series.bands) > 1:
        pairs = zip(fit.series.bands, spec.members("sd"), strict=True)
        if sds := [f"{estimate(fit, name)} in {band}" for band, name in pairs if name in fitted]:
            sentences.append(f"The signal has a standard deviation of {listed(sds)}.")
    for name in sorted(fitted, key=lambda name: (vector_of(name) != BETA, name != "sd")):
        template = spec.parameters[name].finding
        if name == "theta" and caveat(fit, name):  # its own sentence gives the limit
            continue
        if template and (remark := caveat(fit, name)) in _CAVEATS:
            sentences.append(template.format(estimate(fit, name)) + _CAVEATS[remark])
    if count := len(residuals.outliers(fit)):
        subject = "1 point lies" if count == 1 else f"{count} points lie"
        sentences.append(f"{subject} far from what the others predict, and stayed in the fit.")
    return sentences


def methods(fit: Record, comparison: "Ranking | None" = None) -> str:
    """The model and the inference, as a paragraph."""
    sentences = _model(fit)
    if fit.search is not None:
        sentences.append(periods.methods(fit))
    if fit.choice is not None:
        sentences.append(
            "The model was selected by residual tests and approximate leave-one-out "
            "cross-validation."
        )
    sentences += _inference(fit)
    if lag_spectrum.verdicts(fit):
        sentences.append(lag_spectrum.METHODS)
    if theta_evidence(fit) is not None:
        sentences.append("The Bayes factor for θ was computed by nested Laplace approximations.")
    if comparison:
        models = listed([model_name(name) for name in comparison.fits])
        sentences.append(f"We compared the models {models} by {_CRITERIA[comparison.criterion]}.")
    return " ".join(sentences)


def _model(fit: Record) -> list[str]:
    problem, series, spec = fit.problem, fit.series, fit.problem.spec
    data = f"{series.n} points"
    if problem.rows.grouped:
        data = f"{problem.rows.size} measurements at {series.n} epochs"
    if fit.settings.log:
        data = f"the natural logarithm of {data}"
    parts = [phrase.format(f" {series.source.time_units}".rstrip()) for phrase in spec.mean.phrases]
    if series.design is not None and series.design.covariates:
        parts.append(f'the covariates of the formula "{series.design.covariates}"')
    parts += [f"{parameter.label} for each subject" for parameter in spec.effects.sds]
    if series.errors is not None:
        parts.append("the quoted measurement errors")
    parts += [parameter.label for parameter in spec.noise.parameters]
    if problem.has_limits:
        parts.append(f"{problem.censored.size} upper limits as censored data")
    for name, value in spec.user_priors.items():
        if isinstance(value, float) and name != "mu":
            parts.append(in_units(f"{name} fixed at {value:g}", units_of(fit, name)))
    sentences = [
        f"We modelled {data} as a {spec.process.label}, using iarma-bayes "
        f"{fit.versions['iarma-bayes']}. The model included {listed(parts)}."
    ]
    if problem.has_subjects:
        count = series.subject_count
        sentences.append(f"The {count} subjects were independent, and shared the parameters.")
    if "phi" in spec.parameters:
        unit = in_units(f"{series.time_unit:.6g}", series.source.time_units)
        sentences.append(f"Its coefficients refer to a time unit of {unit}.")
    if len(series.bands) > 1:
        separate = "mean, amplitude, lag" if fit.settings.lags else "mean, amplitude"
        sentences.append(
            f"The bands {listed(list(series.bands))} shared one process, each with its own "
            f"{separate} and noise."
        )
    if fit.settings.response:
        sentences.append(
            "Every band but the first saw the process through a response with an exponential rise "
            "and decay, of fitted width and skew, and the lag is the centroid of that response."
        )
    if fit.settings.own_variation:
        sentences.append(
            "Each band also had an independent damped random walk of fitted amplitude. These had "
            "one timescale in common."
        )
    if "offset" in spec.vectors:
        calibration = "offset, scale" if "scale" in spec.vectors else "offset"
        sentences.append(f"Each instrument had its own {calibration} and noise.")
    return sentences


def _inference(fit: Record) -> list[str]:
    settings, versions = fit.settings, fit.versions
    summary = f"posterior medians with equal-tailed {percent(fit)} credible intervals"
    sentences = []
    if settings.has_posterior or settings.has_user_densities:
        sentences.append(_priors(fit))
    if settings.lags:
        sentences.append("We located the modes of each lag by a grid search over its prior range.")
    if settings.method == "nuts":
        sentences.append(
            "We sampled the posterior with the No-U-Turn Sampler (NUTS; Hoffman and Gelman 2014), "
            f"using PyMC {versions['pymc']} (Abril-Pla et al. 2023) and the {settings.sampler} "
            f"backend, in {settings.chains} chains of {settings.draws} draws after {settings.tune} "
            f"warm-up steps (seed {settings.seed})."
        )
        if (fit.problem.lags and len(fit.problem.lags.modes) > 1) or len(fit.modes) > 1:
            sentences.append(
                "Each posterior mode was sampled separately and weighted by its probability, "
                "estimated by importance sampling."
            )
        sentences.append(
            "We assessed convergence by R-hat and the effective sample size (Vehtari et al. 2021), "
            f"computed with ArviZ {versions['arviz']}, and report {summary}."
        )
    elif settings.method == "quadrature" and fit.integral:
        sentences.append(
            "We integrated the posterior numerically on an adaptive grid of "
            f"{fit.integral['nodes']:,} nodes, and report {summary}, from "
            f"{settings.chains * settings.draws} draws (seed {settings.seed})."
        )
    elif settings.method == "bootstrap":
        sentences.append(
            f"Intervals are percentiles of {settings.draws} residual-bootstrap refits "
            f"(seed {settings.seed})."
        )
    if fit.problem.has_mle:
        kind = "Maximum a posteriori" if settings.has_user_densities else "Maximum-likelihood"
        sentences.append(
            f"{kind} estimates were found by optimisation from several starting points, with "
            "standard errors from the Hessian."
        )
    return sentences


def _priors(fit: Record) -> str:
    """The priors that the method used, written as ``prior=`` takes them."""
    user_priors = fit.problem.spec.user_priors
    used = [
        f"{name} ~ {prior.text(None if name in user_priors else 5)}"
        for name, prior in fit.problem.priors.items()
        if fit.settings.has_posterior or name in user_priors
    ]
    return f"The priors were {'; '.join(used)}."
