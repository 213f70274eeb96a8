"""The frequencies to search, and a coarse scan of all of them under two kinds of noise."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ...base.errors import InputError
from ...data.series import MIN_POINTS, Series
from ...model.settings import SEARCH_HARMONICS, Settings
from ..importance import log_sum
from ..marginal import NO_WAVES, Marginal, Noises, Waves

# The default range stops at this many cycles in a median gap, or in the baseline.
_IN_A_GAP, _IN_THE_BASELINE = 50, 30_000
_FEWEST_CYCLES = 1.5
_MOST_FREQUENCIES, _MOST_WORK, _MOST_HARMONICS = 30_000_000, 1e11, 20


class Span(NamedTuple):
    """``size`` even frequencies from ``low`` to ``high``, for up to so many ``harmonics``."""

    low: float
    high: float
    size: int
    harmonics: int

    @classmethod
    def of(cls, series: Series, settings: Settings) -> "Span":
        """Raises InputError for a range that is empty, or too fine to search."""
        gap = series.median_gap
        if_uneven = max(gap / _IN_A_GAP, min(series.baseline / _IN_THE_BASELINE, 2 * gap))
        shortest = settings.min_period or 2 * series.regular_step or if_uneven
        longest = settings.max_period or series.baseline / _FEWEST_CYCLES
        if shortest >= longest:
            raise InputError(
                f"There is no period to search between {shortest:.4g} and {longest:.4g}; the ends "
                "that you did not give come from the times. Give both --min-period and "
                "--max-period, in the units of the times."
            )
        room = max((series.n - MIN_POINTS) // 4, 1)
        harmonics = settings.harmonics or min(room, SEARCH_HARMONICS)
        if harmonics > _MOST_HARMONICS:
            raise InputError(f"A search takes at most {_MOST_HARMONICS} harmonics. Ask for fewer.")
        count = (4 + harmonics) * series.baseline * (1 / shortest - 1 / longest)
        most = min(_MOST_FREQUENCIES, _MOST_WORK / series.n / max(harmonics / 4, 1) ** 2)
        if count > most:
            enough = 1.1 / (most / (4 + harmonics) / series.baseline + 1 / longest)
            raise InputError(
                f"Periods down to {shortest:.3g} over a baseline of {series.baseline:.4g} need "
                f"{count:.2g} frequencies, and {most:.2g} is the most for {series.n:,} points. Use "
                f"--min-period {enough:.2g} or more, or search a narrow range of periods at a time."
            )
        return cls(1 / longest, 1 / shortest, max(int(count), 16), harmonics)

    @property
    def step(self) -> float:
        return (self.high - self.low) / self.size

    @property
    def frequencies(self) -> np.ndarray:
        return self.low + self.step * (np.arange(self.size) + 0.5)

    def log_prior(self, frequencies: np.ndarray) -> np.ndarray:
        """The log density of the frequency's log-uniform prior."""
        return -np.log(frequencies) - math.log(math.log(self.high / self.low))

    def log_average(self, logs: np.ndarray) -> float:
        """The log of the prior mean of exp(``logs``), which has a value at each frequency."""
        return float(log_sum(logs + self.log_prior(self.frequencies)) + math.log(self.step))


class NoiseModel[N](Protocol):
    """What a search needs of a `Marginal`, or of a sum of them. N is its kind of `Noises`."""

    def waves(self, count: int) -> Waves: ...

    def log_evidence(
        self, noises: N, frequencies: np.ndarray | None, waves: Waves, rescaled: bool
    ) -> np.ndarray: ...


def red_and_white(marginal: Marginal, point: np.ndarray) -> tuple[Noises, Noises]:
    """The noise at a ``point`` without a period, which absorbs a strong cycle; and white noise."""
    red, problem = marginal.noises(point[None]), marginal.problem
    variance = problem.scales.scatter**2
    shares = variance / (problem.quoted + problem.mask_variance + 0.1 * variance)
    white = np.zeros((1, 3, problem.series.n))
    white[0, 0] = np.sqrt(np.add.reduceat(shares, problem.rows.starts) / problem.rows.counts)
    return red, red._replace(filters=white)


def scan[N](model: NoiseModel[N], noises: tuple[N, N], span: Span) -> list[np.ndarray]:
    """Rough log Bayes factors (F,) of a period in `red_and_white` noise, against red noise alone.

    Only the overall scale of the noise is fitted at each frequency.
    """
    waves, frequencies = model.waves(span.harmonics), span.frequencies[None]
    null = model.log_evidence(noises[0], None, NO_WAVES, True)[0, 0]
    curves = (model.log_evidence(noise, frequencies, waves, True)[0] for noise in noises)
    return [np.nan_to_num(curve - null, nan=-1e300) for curve in curves]
