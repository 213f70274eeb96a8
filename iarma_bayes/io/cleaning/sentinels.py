"""Numbers that stand for "no measurement", and values far from all the others."""

import numpy as np

_NINES = np.array([9.999, 99, 99.9, 99.99, 99.999, 99.9999, 999, 999.9, 999.99, 999.999, 9999])
_NINES = np.append(_NINES, [9999.9, 9999.99, 99999, 999999])
_MAGNITUDE_MARKS = np.array([-9.999, 29.999])


def _among(numbers: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Equality to the precision of float32, in which many files hold them."""
    found = np.zeros(numbers.size, dtype=bool)
    low, high = np.fmin.reduce(numbers, initial=np.inf), np.fmax.reduce(numbers, initial=-np.inf)
    for mark in marks[(marks > low - 0.5) & (marks < high + 0.5)]:
        found |= (numbers >= mark - 2e-7 * abs(mark)) & (numbers <= mark + 2e-7 * abs(mark))
    return found


def could_be_magnitudes(values: np.ndarray) -> bool:
    sizes = np.abs(values[:10_000])
    if not (large := sizes[sizes >= 50]).size:
        return True
    return bool((~_among(large, _NINES) & (np.abs(large - 100) > 1)).sum() <= (sizes < 50).sum())


def in_values(values: np.ndarray, magnitudes: bool) -> np.ndarray:
    """Where a value is a sentinel. A flux of −99 is one only if the others are far from it."""
    if magnitudes:
        return (values >= 50) | (values <= -50) | _among(values, _MAGNITUDE_MARKS)
    sizes = np.abs(values)
    nines, hundred = _among(sizes, _NINES), np.abs(sizes - 100) <= 1
    if not (nines | hundred).any():
        return nines
    rest = values[np.isfinite(values) & ~nines & ~hundred]
    if not rest.size:
        return nines & (values < 0)
    low, high, width = rest.min(), rest.max(), np.ptp(np.quantile(rest, [0.25, 0.75]))
    beyond = np.maximum(low - values, values - high)
    clear = (beyond > 3 * width) | ((values < 0) & (low >= 0))
    # Magnitudes under another name, where a survey has added a correction to its 99.99.
    corrected = hundred & (beyond > 20 * width) & (np.abs(rest).max() < 50)
    return (nines & clear) | corrected


def repeated(values: np.ndarray) -> float | None:
    """A number like −99 that is in the range of the data, but far commoner than any other."""
    values = values[:50_000]
    if _among(np.abs(values), _NINES).sum() < 3:
        return None
    distinct, counts = np.unique(values, return_counts=True)
    top = np.argsort(counts)[::-1][:2]
    suspect = top.size > 1 and counts[top[0]] >= 3 * counts[top[1]]
    return float(distinct[top[0]]) if suspect and _among(np.abs(distinct), _NINES)[top[0]] else None


def in_errors(errors: np.ndarray, values: np.ndarray, magnitudes: bool) -> np.ndarray:
    negative = _among(errors, -np.append(_NINES, [1, 9, 9.9, 9.99]))
    if magnitudes:
        return negative | (errors >= 9)
    marked = _among(errors, np.append(_NINES, 100))
    if not marked.any():
        return negative
    rest = errors[(errors > 0) & ~marked]
    large = errors > 10 * np.median(rest) if rest.size else False
    return negative | (marked & (large | ((errors == values) & (errors % 1 > 0))))


def in_times(times: np.ndarray) -> np.ndarray:
    """Where a time is a sentinel: −99 or the like far from the others, or 0 among Julian dates."""
    ends = np.array([np.fmin.reduce(times, initial=1e300), np.fmax.reduce(times, initial=-1e300)])
    if ends[0] >= 1 and not _among(ends, _NINES).any():
        return np.zeros(times.size, dtype=bool)
    sizes = np.abs(times)
    nines, zero = _among(sizes, _NINES), sizes < 1  # a 0 to which a correction may have been added
    rest = times[np.isfinite(times) & ~nines & ~zero]
    if rest.size < 5:
        return np.zeros(times.size, dtype=bool)
    far = np.maximum(rest.min() - times, times - rest.max()) > 3 * np.ptp(rest)
    return (
        (nines & far)
        | (nines & (times < 0) & (rest.min() > 1000))
        | (zero & far & (rest.min() > 4e4))
    )


def stray_time(times: np.ndarray) -> int | None:
    """The first or last of increasing times, if it lies far beyond the span of all the others."""
    if times.size < 10:
        return None
    inner = 5 * (times[-2] - times[1])
    return 0 if times[1] - times[0] > inner else -1 if times[-1] - times[-2] > inner else None
