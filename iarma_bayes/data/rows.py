"""Measurements one by one, before those of one epoch are merged into a point."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import schedule

BELOW, ABOVE = -1, 1


@dataclass(frozen=True, eq=False)
class Rows:
    """M measurements in time order. ``source`` has their rows in the source, counted from 0.

    ``sides`` is 0 for a detection. For a limit it says where the measurement lies: `BELOW` or
    `ABOVE` its entry in ``values``. Epoch n is made of those from ``starts[n]`` on. Where there
    are several bands or instruments, ``channels`` has each row's place in `Source.channels`.
    """

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None
    source: np.ndarray
    sides: np.ndarray
    starts: np.ndarray
    channels: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        times: np.ndarray,
        values: np.ndarray,
        errors: np.ndarray | None,
        source: np.ndarray,
        sides: np.ndarray | None = None,
        channels: np.ndarray | None = None,
    ) -> "Rows":
        """Those at one time share an epoch."""
        first = np.ones(times.size, bool)
        first[1:] = times[1:] > times[:-1]
        starts = first.nonzero()[0]
        sides = np.zeros(times.size, np.int8) if sides is None else sides.astype(np.int8)
        return cls(times, values, errors, source, sides, starts, channels)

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
        return self.channels is None and not self.grouped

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
        errors, channels = (None if x is None else x[index] for x in (self.errors, self.channels))
        given = self.times[index], self.values[index], errors, self.source[index]
        return Rows.of(*given, self.sides[index], channels)

    def joined(self, *others: "Rows") -> "Rows":
        every = {
            name: np.concatenate([column, *(getattr(other, name) for other in others)])
            for name in ("times", "values", "errors", "source", "sides", "channels")
            if (column := getattr(self, name)) is not None
        }
        keys = [every[name] for name in ("source", "channels", "times") if name in every]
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
