"""Observation times: the time unit, the gaps in that unit, and merging points that are close."""

import numpy as np

from ..base.errors import InputError
from ..core import SUBJECT_GAP


def rounding(times: np.ndarray) -> float:
    """How far a difference of these times can be off through rounding alone."""
    return 4 * float(np.spacing(np.abs(times).max()))


def float32_doubt(times: np.ndarray) -> str:
    """A message, if these sorted times were rounded to float32, in steps near their gaps."""
    some = times[:: 1 + times.size // 1000]
    if some.size < 2 or (some != some.clip(-1e38, 1e38).astype(np.float32)).any():
        return ""
    step, gaps = float(np.spacing(np.float32(np.abs(some).max()))), np.diff(times)
    # Round numbers, such as whole days, are exact: they leave the last bit unused, or it is 1.
    exact = not (some % (2 * step)).any() or step in (0.5, 1)
    if exact or np.quantile(gaps, 0.25) > 10 * step:
        return ""
    return (
        f"The times were rounded to float32, in steps of {step:.3g}, which is near their gaps. "
        "That distorts theta and short timescales. Get them in float64, or merge close points "
        f"with --min-gap {20 * step:.1g}."
    )


def gaps_within(times: np.ndarray, breaks: np.ndarray | None) -> np.ndarray:
    """The gaps between times, without those that ``breaks`` marks as leading to a new subject."""
    return np.diff(times) if breaks is None else np.diff(times)[~breaks]


def end_to_end(times: np.ndarray, breaks: np.ndarray | None, apart: float) -> np.ndarray:
    """Increasing times, with each subject moved to start this far after the one before it ends."""
    if breaks is None:
        return times
    return np.append(0.0, np.where(breaks, apart, np.diff(times)).cumsum())


def choose_unit(
    times: np.ndarray, time_unit: float | None, breaks: np.ndarray | None = None
) -> float:
    """The model's time unit: the smallest gap, or ``time_unit`` if that is no larger."""
    gaps = gaps_within(times, breaks)
    if not np.isfinite(times).all() or (gaps <= 0).any():
        raise InputError(
            "The times must be finite and strictly increasing. Sort them and merge repeats, or "
            "let iarma_bayes.Series.from_arrays do both."
        )
    if time_unit is None:
        return float(gaps.min()) if gaps.size else 1.0
    if not 0 < time_unit < np.inf:
        raise InputError(f"time_unit must be a positive number, not {time_unit}.")
    if gaps.size and gaps.min() < time_unit - min(rounding(times), 1e-3 * time_unit):
        raise InputError(
            f"The time unit {time_unit:g} is larger than the smallest gap, {gaps.min():.10g}. The "
            "iARMA covariance is valid only when every gap is at least one unit. Choose a smaller "
            f"unit, or merge close points with min_gap={time_unit:g} (--min-gap)."
        )
    return time_unit


def rounded_step(times: np.ndarray) -> float:
    """The step of a regular cadence, with gaps, whose times are off it by rounding alone; or 0.

    Calendar months count too. Nightly observations do not, unless their times of night are lost.
    """
    times = times[:2000]
    gaps = np.diff(times)
    usual = np.quantile(gaps, 0.25)
    step = gaps[(gaps > 0.6 * usual) & (gaps < 1.6 * usual)].mean() if gaps.size > 8 else 0.0
    if not step or not (resolution := _resolution(times)):
        return 0.0
    # The first estimate cannot count the steps across long gaps, so each one refines the next.
    for longest in (2.5, 8, 40, np.inf):
        short = gaps[gaps < longest * step]
        step = short.sum() / np.round(short / step).sum()
    counts = np.append(0, np.round(gaps / step).cumsum())
    step, start = np.polyfit(counts, times - times[0], 1)
    worst = np.abs(times - times[0] - start - step * counts).max()
    is_monthly = 30 < step < 31  # in days, from which the months stray by up to two
    allowed = 2.5 if is_monthly else min(0.75 * resolution, 0.35 * step)
    return float(step) if worst < allowed else 0.0


def _resolution(times: np.ndarray) -> float:
    """The largest power of ten, or half of one, of which all the times are multiples; or 0."""
    tolerance = rounding(times)
    for size in (x * 10.0**power for power in range(3, -7, -1) for x in (1, 0.5)):
        if (
            size > 10 * tolerance
            and np.abs(times - size * np.round(times / size)).max() <= tolerance
        ):
            return size
    return 0.0


def gaps_in_units(
    times: np.ndarray, time_unit: float, breaks: np.ndarray | None = None
) -> np.ndarray:
    """Δ, in which a gap that is short of 1 by rounding alone counts as 1."""
    gaps = np.diff(times) / time_unit
    gaps = np.where(gaps < 1 - 2e-3, gaps, np.maximum(gaps, 1.0))
    return gaps if breaks is None else np.where(breaks, SUBJECT_GAP, gaps)


def group_starts(times: np.ndarray, width: float) -> np.ndarray:
    """Where each group begins, if a group is a point and those less than ``width`` after it.

    Groups are measured from their first point, not chained, so a dense run of points becomes many
    bins and not one.
    """
    beyond = np.searchsorted(times, times + (width - rounding(times)))
    following = np.maximum(beyond, np.arange(1, times.size + 1)).tolist()
    starts, n = [], 0
    while n < times.size:
        starts.append(n)
        n = following[n]
    return np.array(starts)


def weighted_means(
    times: np.ndarray, values: np.ndarray, errors: np.ndarray | None, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The inverse-variance mean time and value of each group, and the error of that mean."""
    sizes = np.diff(starts, append=times.size)
    weights = np.ones(times.size)
    if errors is not None:
        # Relative to the group's best error: no overflow, and an error of 0 takes all the weight.
        best = np.minimum.reduceat(errors, starts)
        np.divide(np.repeat(best, sizes), errors, out=weights, where=errors > 0)
        weights **= 2
    total = np.add.reduceat(weights, starts)

    def mean(column: np.ndarray) -> np.ndarray:
        offsets = column - np.repeat(column[starts], sizes)
        return column[starts] + np.add.reduceat(weights * offsets, starts) / total

    return mean(times), mean(values), None if errors is None else best / np.sqrt(total)
