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
    `ABOVE` its entry in ``values``. Epoch n is made of those from ``starts[n]`` on.
    """

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None
    source: np.ndarray
    sides: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(
        cls,
        times: np.ndarray,
        values: np.ndarray,
        errors: np.ndarray | None,
        source: np.ndarray,
        sides: np.ndarray | None = None,
    ) -> "Rows":
        """Those at one time share an epoch."""
        first = np.ones(times.size, bool)
        first[1:] = times[1:] > times[:-1]
        starts = first.nonzero()[0]
        sides = np.zeros(times.size, np.int8) if sides is None else sides.astype(np.int8)
        return cls(times, values, errors, source, sides, starts)

    @property
    def size(self) -> int:
        return self.times.size

    @property
    def grouped(self) -> bool:
        """Whether any epoch has several rows."""
        return self.starts.size < self.size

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
        errors = None if self.errors is None else self.errors[index]
        return Rows.of(
            self.times[index], self.values[index], errors, self.source[index], self.sides[index]
        )

    def joined(self, other: "Rows") -> "Rows":
        names = "times", "values", "errors", "source", "sides"
        both = {
            name: np.concatenate([column, getattr(other, name)])
            for name in names
            if (column := getattr(self, name)) is not None
        }
        return replace(self, **both).take(np.lexsort([both["source"], both["times"]]))

    def same_as(self, other: "Rows") -> bool:
        """Whether these are the same measurements, however they are grouped."""
        names = "times", "values", "errors", "sides"
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The time, value and error of each epoch."""
        if not self.grouped:
            return self.times, self.values, self.errors
        return schedule.weighted_means(self.times, self.values, self.errors, self.starts)
