"""Measurements one by one, before those of one epoch are merged into a point."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from . import schedule

BELOW, ABOVE = -1, 1


def _epoch_starts(times: np.ndarray, subjects: np.ndarray | None) -> np.ndarray:
    first = np.ones(times.size, bool)
    first[1:] = times[1:] > times[:-1]
    if subjects is not None:
        first[1:] |= subjects[1:] != subjects[:-1]
    return first.nonzero()[0]


@dataclass(frozen=True, eq=False)
class Rows:
    """M measurements in time order. ``source`` has their rows in the source, counted from 0.

    ``sides`` is 0 for a detection. For a limit it says where the measurement lies: `BELOW` or
    `ABOVE` its entry in ``values``. Epoch n is made of those from ``starts[n]`` on. Where there
    are several bands or instruments, ``channels`` has each row's place in `Source.channels`.

    ``subjects`` numbers each row's subject. The rows are then in order of subject, and of time
    within each. ``covariates`` (M, P) and ``effects`` (M, K) have the columns of a `Design`.
    """

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None
    source: np.ndarray
    sides: np.ndarray
    starts: np.ndarray
    channels: np.ndarray | None = None
    subjects: np.ndarray | None = None
    covariates: np.ndarray | None = None
    effects: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        times: np.ndarray,
        values: np.ndarray,
        errors: np.ndarray | None,
        source: np.ndarray,
        sides: np.ndarray | None = None,
        channels: np.ndarray | None = None,
        subjects: np.ndarray | None = None,
    ) -> "Rows":
        """Those of one subject at one time share an epoch."""
        sides = np.zeros(times.size, np.int8) if sides is None else sides.astype(np.int8)
        starts = _epoch_starts(times, subjects)
        return cls(times, values, errors, source, sides, starts, channels, subjects)

    @property
    def size(self) -> int:
        return self.times.size

    @property
    def grouped(self) -> bool:
        """Whether any epoch has several rows."""
        return self.starts.size < self.size

    @property
    def are_points(self) -> bool:
        """Whether each row is one point of one curve, so that its time names it."""
        return self.channels is None and self.subjects is None and not self.grouped

    @property
    def has_design(self) -> bool:
        """Whether the rows have subjects or covariates, so that they cannot be averaged."""
        return self.subjects is not None or self.covariates is not None

    @cached_property
    def breaks(self) -> np.ndarray | None:
        """(N − 1,): whether the next epoch is of another subject. None without subjects."""
        return None if self.subjects is None else np.diff(self.subjects[self.starts]) != 0

    def _columns(self) -> dict[str, np.ndarray]:
        """The arrays that have an entry for each row."""
        names = (item.name for item in fields(self) if item.name != "starts")
        return {name: column for name in names if (column := getattr(self, name)) is not None}

    @cached_property
    def counts(self) -> np.ndarray:
        """(N,): the number of rows in each epoch."""
        return self.ends - self.starts

    @cached_property
    def ends(self) -> np.ndarray:
        return np.concatenate([self.starts, [self.size]], dtype=np.int64)[1:]

    @cached_property
    def epochs(self) -> np.ndarray:
        """(M,): the epoch of each row."""
        return np.repeat(np.arange(self.starts.size), self.counts)

    def take(self, index: np.ndarray) -> "Rows":
        taken = {name: column[index] for name, column in self._columns().items()}
        return replace(self, **taken, starts=_epoch_starts(taken["times"], taken.get("subjects")))

    def joined(self, *others: "Rows") -> "Rows":
        every = {
            name: np.concatenate([column, *(getattr(other, name) for other in others)])
            for name, column in self._columns().items()
        }
        keys = [
            every[name] for name in ("source", "channels", "times", "subjects") if name in every
        ]
        return replace(self, **every).take(np.lexsort(keys))

    def same_as(self, other: "Rows") -> bool:
        """Whether these are the same measurements, however they are grouped."""
        names = "times", "values", "errors", "sides", "channels"
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The time, value and error of each epoch. Channels take the range of the first."""
        values, errors = self.values, self.errors
        if self.channels is not None:
            counts = np.maximum(np.bincount(self.channels), 1)
            levels = np.bincount(self.channels, values) / counts
            values = values - levels[self.channels]
            spreads = np.sqrt(np.bincount(self.channels, values**2) / counts)
            factors = (spreads[0] or 1) / np.where(spreads > 0, spreads, 1)[self.channels]
            values = levels[0] + values * factors
            errors = None if errors is None else errors * factors
        if not self.grouped:
            return self.times, values, errors
        return schedule.weighted_means(self.times, values, errors, self.starts)
