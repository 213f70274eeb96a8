"""Rows as the process sees them: in the units of the reference band, and shifted by their lags."""

from typing import NamedTuple

import numpy as np

from ..core import smoother
from ..core.fast import loaded
from ..core.transitions import apply_loadings, transitions
from ..data import schedule
from ..model.parameters import Draws
from ..model.problem import Problem
from ..model.processes.base import block_table

_UNSEEN = 1e20  # a variance, in units of the process's, that leaves a point no weight


class Merged(NamedTuple):
    """The ``order`` that sorts rows and then new times by time; their ``bands`` and ``gaps``."""

    order: np.ndarray
    bands: np.ndarray
    gaps: np.ndarray


def _loading_arrays(problem: Problem, draws: Draws) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The blocks (S, K, 4), the peak offsets (S, B) and the loadings (S, B, 2, J)."""
    with np.errstate(divide="ignore"):
        blocks, peak_offsets, p, q = problem.spec.loadings(problem.values(draws))
    variance = draws["sd"] ** 2
    offsets, loadings = np.empty((draws.size, len(p))), np.empty((draws.size, len(p), 2, len(p[0])))
    for band, state in np.ndindex(len(p), len(p[0])):
        offsets[:, band] = peak_offsets[band]
        loadings[:, band, 0, state] = p[band][state]
        loadings[:, band, 1, state] = variance * q[band][state]
    return block_table(blocks, variance), offsets, loadings


class Alignment(NamedTuple):
    """How S ``draws`` see the M rows, in the terms of `core.smoother`.

    Usually the rows keep their order, and ``times`` (1, N) has their epochs. With lags or own
    variation, each draw has its own ``order`` (S, M) and ``times`` (S, M), every row is an epoch,
    and each band is moved back by its one of the ``shifts`` (S, B). ``gains`` has what each row's
    signal is multiplied by, in the rows' own order. Responses and own variation have ``loadings``
    (S, B, 2, J), which `core.transitions` describes.
    """

    problem: Problem
    draws: Draws
    blocks: np.ndarray
    n_second_order: int
    gains: np.ndarray | None
    order: np.ndarray | None
    times: np.ndarray
    ends: np.ndarray
    gaps: np.ndarray
    shifts: np.ndarray | None = None
    loadings: np.ndarray | None = None

    @classmethod
    def of(cls, problem: Problem, draws: Draws) -> "Alignment":
        series, spec, (blocks, n_second_order) = problem.series, problem.spec, problem.blocks(draws)
        gains = problem.gains(draws) if len(spec.bands.channels) > 1 else None
        process = problem, draws, blocks, n_second_order, gains
        if not problem.settings.keeps_exact_times:
            return cls(*process, None, series.times[None], problem.rows.ends, series.gaps[None])
        shifts, loadings = np.zeros((draws.size, len(spec.bands.names))), None
        shifts += problem.per_row(draws, "lag", spec.bands.first_channels)
        if spec.has_loadings:
            blocks, peak_offsets, loadings = _loading_arrays(problem, draws)
            shifts += peak_offsets
        times = problem.times - series.times[0] - shifts[:, problem.bands]
        order = np.argsort(times, axis=1, kind="stable")
        times = np.take_along_axis(times, order, axis=1)
        ends, gaps = np.arange(problem.rows.size) + 1, np.diff(times) / series.time_unit
        rows = order, times, ends, np.ascontiguousarray(gaps)
        return cls(problem, draws, blocks, n_second_order, gains, *rows, shifts, loadings)

    def steps(self, s: int) -> np.ndarray:
        """The transitions of `core.kalman` under draw s."""
        steps = transitions(self.blocks[s], self.n_second_order, self.gaps[s % len(self.gaps)])
        if self.loadings is not None:
            apply_loadings(steps, self.n_second_order, self.loadings[s], self._bands(s))
        return steps

    def _bands(self, s: int) -> np.ndarray:
        """(M,): the band of each row, in the order of draw s."""
        assert self.order is not None
        return self.problem.bands[self.order[s]]

    def at_rows(self, x: np.ndarray, r: np.ndarray, with_later: bool) -> np.ndarray:
        """As `smoother.at_rows`, given x and r from `to_process`."""
        if self.loadings is None:
            rows = x, r, self.ends, self.gaps
            return smoother.at_rows(self.blocks, self.n_second_order, *rows, with_later)
        moments = np.empty((2, *x.shape))
        for s, blocks in enumerate(self.blocks):
            points = self.loadings[s], self._bands(s), x[s], r[s], self.gaps[s]
            moments[:, s] = loaded.at_points(blocks, self.n_second_order, *points, with_later)
        return moments

    def with_times(self, s: int, times: np.ndarray, band: int) -> "Merged":
        """The rows under draw s, together with `shifted` ``times`` (T,) in a band."""
        every = np.append(self.times[s], times)
        order = np.argsort(every, kind="stable")
        bands = np.append(self._bands(s), np.full(times.size, band))[order]
        return Merged(order, bands, np.diff(every[order]) / self.problem.series.time_unit)

    @property
    def has_theta(self) -> bool:
        """Whether there is a moving-average term, which ties the process to the observed times."""
        return bool((self.blocks[:, self.n_second_order :, 1] > -np.inf).any())

    def to_process(self, array: np.ndarray, power: int) -> np.ndarray:
        """Divide the rows (S, M) by their bands' amplitudes, and sort them by lagged time.

        ``power`` is 1 for values, and 2 for variances.
        """
        if self.gains is not None:
            array = array / self.gains**power
        if self.order is not None:
            array = np.take_along_axis(array, self.order, axis=1)
        return np.ascontiguousarray(array)

    def to_rows(self, array: np.ndarray, power: int) -> np.ndarray:
        """The inverse of `to_process`."""
        if self.order is not None:
            unsorted = np.empty(array.shape)
            np.put_along_axis(unsorted, self.order, array, axis=1)
            array = unsorted
        return array if self.gains is None else array * self.gains**power

    def shifted(self, times: np.ndarray, channel: int) -> np.ndarray:
        """The ``times`` (T,) of a channel, counted as the epochs are: (1, T), or (S, T)."""
        if self.shifts is None:
            return times[None]
        band = self.problem.spec.bands.of_channel[channel]
        return times - self.problem.series.times[0] - self.shifts[:, band, None]

    def _interpolate_band(
        self, x: np.ndarray, r: np.ndarray, times: np.ndarray, band: int
    ) -> np.ndarray:
        """With loadings, the new times are rows of the band whose noise is immense."""
        assert self.loadings is not None
        moments = np.empty((2, *times.shape))
        for s, blocks in enumerate(self.blocks):
            order, bands, gaps = self.with_times(s, times[s], band)
            unseen = np.full(times.shape[1], _UNSEEN * self.draws["sd"][s] ** 2)
            points = np.append(x[s], 0 * unseen)[order], np.append(r[s], unseen)[order], gaps
            every = loaded.at_points(
                blocks, self.n_second_order, self.loadings[s], bands, *points, True
            )
            moments[:, s] = every[:, np.argsort(order)[x.shape[1] :]]
        return moments

    def interpolate(
        self, x: np.ndarray, r: np.ndarray, times: np.ndarray, channel: int = 0
    ) -> np.ndarray:
        """Means and variances (2, S, T) at `shifted` times, given x and r from `to_process`.

        With θ above 0, a time within one unit of an epoch takes that epoch's place.
        """
        if self.loadings is not None:
            return self._interpolate_band(x, r, times, self.problem.spec.bands.of_channel[channel])
        series, unit = self.problem.series, self.problem.series.time_unit
        zipped = zip(self.times, times, strict=True)
        following = np.array([np.searchsorted(epochs, new, side="right") for epochs, new in zipped])
        padded = np.pad(self.times, ((0, 0), (1, 1)), constant_values=((0, 0), (-np.inf, np.inf)))
        since = (times - np.take_along_axis(padded, following, axis=1)) / unit
        until = (np.take_along_axis(padded, following + 1, axis=1) - times) / unit
        if self.has_theta:
            slack = min(schedule.rounding(series.times) / unit, 1e-3)
            is_close = np.minimum(since, until) < 1 - slack
            following += is_close & (until < since)
            since, until = np.where(is_close, 0, np.maximum(since, 1)), np.maximum(until, 1)
        since, until = np.nan_to_num([since, until], posinf=1)
        rows = x, r, self.ends, self.gaps
        return smoother.interpolate(
            self.blocks, self.n_second_order, *rows, following - 1.0, since, until
        )
