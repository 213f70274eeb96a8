"""The modes of each band's lag, from its scan and its draws, and the warnings about them."""

import math

import numpy as np

from ..base.text import listed
from ..inference.records import Lag, LagMode
from ..inference.result import Record, cached_per_fit
from ..model.lag_scan import BandScan

# The log10 Bayes factor of a detection. Unrelated series reach a factor of 20 at most once in 20
# times, if the model suits them.
_DETECTION = math.log10(20)
DOMINANT = 0.95  # the probability above which one mode stands for the whole posterior
_DISAGREEMENT = 0.01  # the p-value at which joint lags are said to differ from those of pairs
_MIN_OVERLAP = 0.5
_MIN_PROBABILITY = 0.05  # of a mode that is worth a warning
_MIN_DRAWS = 20  # of a mode that gets an interval


def mode_of_each_draw(fit: Record, name: str) -> np.ndarray:
    """(S,): the number of the mode of the lag ``name`` that each draw lies in, or −1 for none."""
    assert fit.problem.lags is not None
    scanned, draws = fit.problem.lags.bands[name].modes, fit.draws[name]
    if len(scanned) == 1 and fit.settings.has_posterior:
        return np.zeros(draws.size, int)
    low, high = np.array([mode.window for mode in scanned]).T[:, :, None]
    inside = (draws >= low) & (draws <= high)
    if (loading := name.replace("lag", "loading", 1)) in fit.draws:
        inside &= np.outer([mode.sign for mode in scanned], fit.draws[loading]) >= 0
    distances = abs(draws - np.array([[mode.lag] for mode in scanned]))
    return np.where(inside.any(axis=0), np.where(inside, distances, np.inf).argmin(axis=0), -1)


def _modes(fit: Record, name: str) -> list[LagMode]:
    """The modes of the lag ``name``, each with the median and interval of the draws in it.

    Without a posterior, the mode that has the point estimate takes that as its lag.
    """
    assert fit.problem.lags is not None
    labels, tail, modes = mode_of_each_draw(fit, name), (1 - fit.settings.ci_prob) / 2, []
    for k, mode in enumerate(fit.problem.lags.bands[name].modes):
        members, lag, lower, upper = fit.draws[name][labels == k], mode.lag, None, None
        if members.size >= _MIN_DRAWS:
            lag, lower, upper = np.quantile(members, [0.5, tail, 1 - tail]).tolist()
        elif members.size and not fit.settings.has_posterior:
            lag = members.item()
        modes.append(
            LagMode(
                lag=lag,
                lower=lower,
                upper=upper,
                probability=mode.probability,
                overlap=mode.overlap,
                in_gaps=mode.in_gaps,
                sign=mode.sign,
            )
        )
    return modes


def _probability_below(scan: BandScan, lag: float) -> float:
    """By the scan, which sees the band and the reference alone."""
    trial_lags, density = np.nan_to_num(scan.curve)
    cumulative = np.append(0, np.cumsum(np.diff(trial_lags) * (density[1:] + density[:-1])))
    return float(np.interp(lag, trial_lags, cumulative) / cumulative[-1])


def _probability_positive(fit: Record, name: str, scan: BandScan) -> float:
    if fit.settings.has_posterior:
        return float(np.mean(fit.draws[name] > 0))
    return 1 - _probability_below(scan, 0.0)


def _shares_only_noise(fit: Record, name: str) -> bool:
    """Whether a band matches the reference at a lag of 0, and only from point to point."""
    assert fit.problem.lags is not None
    gap = fit.problem.scales.usual_gap_as_time
    lag = fit.problem.lags.modes[0].values[name]
    return bool(fit.estimate("tau") < gap and abs(lag) < gap / 10)


def _lag(fit: Record, name: str, scan: BandScan) -> Lag:
    detected = scan.log10_bayes_factor >= _DETECTION and not _shares_only_noise(fit, name)
    positive = _probability_positive(fit, name, scan)
    return Lag(
        parameter=name,
        detected=detected,
        log10_bayes_factor=scan.log10_bayes_factor,
        differs_from_zero=detected and abs(2 * positive - 1) > fit.settings.ci_prob,
        probability_positive=positive,
        range=scan.range,
        modes=_modes(fit, name),
    )


@cached_per_fit
def lags(fit: Record) -> dict[str, Lag]:
    """Each fitted lag, by the name of its band."""
    if not fit.problem.lags:
        return {}
    bands, parameters = list(fit.series.bands), fit.problem.spec.parameters
    scans = fit.problem.lags.bands
    return {bands[parameters[name].band]: _lag(fit, name, scan) for name, scan in scans.items()}


def is_unresolved(fit: Record, width: str) -> bool:
    """Whether the data fail to rule out a much smaller ``width``, so that it is only a limit.

    That is so unless widths below a fifth of the median are 20 times less likely than in the prior.
    """
    if not fit.settings.has_posterior:
        return width in fit.mode.edges
    prior = fit.prior.get(width)
    if prior is None:  # as in a catalogue
        prior = fit.problem.priors[width].draw(np.random.default_rng(0), 4000)
    draws, small = fit.draws[width], np.median(fit.draws[width]) / 5
    return prior is None or bool(
        20 * (np.sum(draws < small) + 0.5) > draws.size * np.mean(prior < small)
    )


def is_untested(lag: Lag) -> bool:
    """Whether the Bayes factor could not be computed."""
    return math.isnan(lag["log10_bayes_factor"])


def is_shared_noise(lag: Lag) -> bool:
    """Whether the lag is not detected despite its Bayes factor; see `_shares_only_noise`."""
    return not lag["detected"] and lag["log10_bayes_factor"] >= _DETECTION


def _reaches_an_end(lag: Lag) -> bool:
    """Whether the likeliest mode comes within a hundredth of the range of either end."""
    best, (low, high) = lag["modes"][0], lag["range"]
    ends = [best["lag"] if end is None else end for end in (best["lower"], best["upper"])]
    return any(min(x - low, high - x) < 0.01 * (high - low) for x in ends)


def is_plausible(lag: Lag) -> bool:
    """Whether a lag, detected or not, would be a measurement if the series are related."""
    best = lag["modes"][0]
    is_single = best["probability"] >= 0.9 and best["overlap"] >= _MIN_OVERLAP
    is_possible = lag["log10_bayes_factor"] > 0 and not is_shared_noise(lag)
    return is_single and is_possible and not _reaches_an_end(lag)


def caveat(lag: Lag) -> str:
    """A short remark on why a lag is not a measurement, or ""."""
    best, *others = lag["modes"]
    if is_untested(lag):
        return "not tested"
    if not lag["detected"]:
        return "not detected"
    if others and best["probability"] < DOMINANT:
        return "several modes"
    return "little overlap" if best["overlap"] < _MIN_OVERLAP else ""


def _band_warnings(band: str, lag: Lag) -> list[str]:
    warnings, modes = [], lag["modes"]
    if is_untested(lag):
        return [
            f"The evidence for a lag of {band} could not be computed, so the lag is neither "
            "detected nor ruled out. Fit again, with another --seed."
        ]
    if is_shared_noise(lag):
        return [
            f"No lag of {band} is detected: it matches the reference only from point to point, at "
            "a lag of 0. An error that is common to simultaneous measurements does that. To look "
            "for a real lag, give a --lag-range that leaves out 0."
        ]
    if not lag["detected"]:
        advice = "Do not quote the lag."
        if is_plausible(lag):
            advice = "Quote the lag only if you know on other grounds that it is an echo."
        warnings.append(
            f"No lag of {band} is detected: unrelated series can resemble each other as much by "
            f"chance, and a detection needs a Bayes factor of {10**_DETECTION:.0f}. {advice}"
        )
        modes = modes[:1]  # which explains the peak that the table shows
    if len(modes) > 1:
        values = listed([f"{mode['lag']:.4g} ({mode['probability']:.0%})" for mode in modes])
        warnings.append(
            f"The lag of {band} has {len(modes)} modes: {values}. A single median and interval "
            "would mix them, so quote each mode. To fit one alone, narrow --lag-range."
        )
    for mode in modes:
        if mode["overlap"] < _MIN_OVERLAP and mode["probability"] >= _MIN_PROBABILITY:
            where = "in their gaps, as between seasons" if mode["in_gaps"] else "beyond their ends"
            warnings.append(
                f"At a lag of {mode['lag']:.4g}, {band} has little overlap with the other series "
                f"({mode['overlap']:.0%}): its points fall {where}. Few data can test such a lag, "
                "so it may be an artefact of the sampling."
            )
    if _reaches_an_end(lag) and (lag["detected"] or len(lag["modes"]) == 1):
        warnings.append(
            f"The lag of {band} reaches an end of its range, so the true lag may lie outside. "
            "Widen --lag-range."
        )
    return warnings


def _leading_bands(fit: Record) -> list[str]:
    """Warn of bands that clearly vary before the reference, whose own blur is not modelled."""
    gap = fit.problem.scales.usual_gap_as_time
    leading = [
        band
        for band, lag in lags(fit).items()
        if lag["differs_from_zero"] and lag["modes"][0]["lag"] < -2 * gap
    ]
    if not (leading and fit.settings.response):
        return []
    first = min(leading, key=lambda band: lags(fit)[band]["modes"][0]["lag"])
    return [
        f"The reference follows {listed(leading)}. The model lets only the other bands be blurred, "
        f"so that can bias the lags. Put {first} first, or for a lens add --no-response."
    ]


def _disagreement(fit: Record) -> list[str]:
    """Warn of lags that the other bands pull far from where the reference alone puts them."""
    if fit.problem.lags is None or len(fit.series.bands) < 3 or not fit.settings.has_posterior:
        return []
    pulled = []
    for band, lag in lags(fit).items():
        scan, joint = fit.problem.lags.bands[lag["parameter"]], lag["modes"][0]["lag"]
        below = _probability_below(scan, joint)
        if lag["detected"] and 2 * min(below, 1 - below) < _DISAGREEMENT / len(lags(fit)):
            pulled.append(f"{band} ({joint:.3g}, against {scan.modes[0].lag:.3g})")
    if not pulled:
        return []
    advice = "Fit each band with the reference alone (--bands), and compare."
    if (loading := fit.problem.spec.members("loading")[0]) in fit.problem.priors:
        advice += f' If the reference drives the others, add --prior "{loading}=1".'
    return [
        f"The joint fit disagrees with each band's fit against the reference alone, for the lag of "
        f"{listed(pulled)}. Those bands share something that the reference lacks, such as a slow "
        f"component or a night's calibration error, which can bias the joint lags. {advice}"
    ]


def lag_warnings(fit: Record) -> list[str]:
    """Warnings of lags that are undetected, multimodal, poorly sampled or at a prior's bound."""
    warnings = [text for band, lag in lags(fit).items() for text in _band_warnings(band, lag)]
    warnings += [*_leading_bands(fit), *_disagreement(fit)]
    if fit.settings.method == "map" and any(
        lag["detected"] or is_plausible(lag) for lag in lags(fit).values()
    ):
        warnings.append(
            "The MLE of a lag can lie far out in its posterior, and its standard error is only "
            "half the width of one mode. Quote the interval from --method nuts."
        )
    if fit.problem.lags and lags(fit) and fit.settings.has_posterior:
        covered = sum(mode.probability for mode in fit.problem.lags.modes)
        if covered < 0.9:
            warnings.append(
                f"The lags have so many modes that the draws cover only {covered:.0%} of the "
                "posterior. Narrow --lag-range, or leave out the bands whose lags are in doubt."
            )
    return warnings
