"""What a reader of a fit must know, each with its cure."""

import math

import numpy as np

from ..inference.mode import Mode
from ..inference.record import Record
from ..inference.summary import MAX_R_HAT, MIN_ESS, convergence, is_mixed
from ..model.problem import Problem


def warnings_for(fit: Record) -> list[str]:
    problem, mode, summary = fit.problem, fit.mode, fit.summary
    found = [*problem.series.source.warnings, *sampling_warnings(fit)]
    found += _timescale(problem, summary["tau"]["median"] if summary else mode.tau)
    found += _moving_average(problem, mode)
    if "sigma2" in mode.edges and not problem.settings.has_densities:
        found.append(
            "White noise alone (the errors, or jitter) explains the scatter, so no correlated "
            "variability is detected. Quote sd as an upper limit, and not tau, phi or theta."
        )
    elif mode.edges and problem.settings.method != "nuts":
        edges = " and ".join(f"{name} = {mode.values()[name]:.4g}" for name in mode.edges)
        found.append(
            f"The maximum is on an edge of the allowed range ({edges}), where the standard error "
            "is undefined. Use the credible interval from method nuts."
        )
    return found


def sampling_warnings(fit: Record) -> list[str]:
    problem, draws, summary = fit.problem, fit.draws, fit.summary
    found: list[str] = []
    if draws is None or problem.settings.method != "nuts":
        return found
    if draws.divergences:
        stricter = problem.settings.stricter_accept
        found.append(
            f"NUTS had {draws.divergences} divergence{'s' * (draws.divergences > 1)}, so the tails "
            f"may be biased. Run again with target_accept {stricter:g} (--target-accept)."
        )
    r_hat, ess = convergence(summary)
    if problem.settings.chains == 1:
        found.append("Convergence cannot be checked with one chain. Use 4 (--chains).")
    elif not is_mixed(summary):
        found.append(
            f"The chains have not converged: R-hat reaches {r_hat:.3f} and bulk ESS falls to "
            f"{ess:.0f} (wanted: at most {MAX_R_HAT}, at least {MIN_ESS}). Run longer, with more "
            "draws and tuning (--draws, --tune)."
        )
    return found


def _timescale(problem: Problem, tau: float) -> list[str]:
    series = problem.series
    if "phi" in problem.fixed:
        return []
    if tau > series.baseline / 10:
        return [
            f"The timescale tau ({tau:.3g}) is more than a tenth of the baseline "
            f"({series.baseline:.4g}), so it is poorly measured and tends to come out too short. "
            "Quote it as a lower limit, or use a longer series."
        ]
    if tau < series.median_gap:
        return [
            f"The timescale tau ({tau:.3g}) is below the cadence (median gap "
            f"{series.median_gap:.3g}), so few pairs of points resolve it. Quote it as an upper "
            "limit. If the errors may be too small, try jitter (--jitter)."
        ]
    return []


def _moving_average(problem: Problem, mode: Mode) -> list[str]:
    series = problem.series
    found: list[str] = []
    if "theta" in problem.fixed:
        return found
    # Where each visit has several exposures, the median gap is the one inside a visit.
    gap, name = float(np.quantile(np.diff(series.times), 0.8)), "gap between visits"
    if gap < 30 * series.median_gap:
        gap, name = series.median_gap, "median gap"
    width = min(gap / 4, (problem.settings.period or math.inf) / 30)  # or it would blur the cycle
    if gap > 10 * series.time_unit and width > 2 * series.time_unit:
        found.append(
            f"The time unit ({series.time_unit:.3g}, at most the smallest gap) is far below the "
            f"{name} ({gap:.3g}). The effect of theta shrinks with the unit, so this can hide a "
            "real moving-average term. Merge close points with min_gap, for example "
            f"--min-gap {float(f'{width:.1g}'):g}."
        )
    if not mode.theta_constrained:
        simpler = "iar" if "phi" not in problem.parts.absent else "white"
        found.append(
            "theta is not constrained by the data: 0 and 1 both fit about as well as the best "
            f"value, as is usual for quasars. Do not quote it; model {simpler} (--model {simpler}) "
            "leaves it out."
        )
    return found
