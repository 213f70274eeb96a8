"""How the rows of a long table fall into groups, and into the distinct times of each group."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import Constant, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from ..base.errors import InputError
from ..data import schedule
from . import arguments

_TOLERANCE = 1e-9  # the relative difference that rounding could make within a group


def group_numbers(groups: Any, size: int) -> tuple[np.ndarray, list[object]]:
    """The number of each of ``size`` rows' group, and the label of each number."""
    try:
        if np.isscalar(groups):
            raise TypeError
        numbers, labels = pd.factorize(pd.Series(groups))
    except (TypeError, ValueError):
        raise InputError("groups must be a flat list, with one label for each time.") from None
    if numbers.size != size:
        raise InputError(
            f"There are {size} times, but groups has length {numbers.size}. Make them equal."
        )
    if (numbers < 0).any():
        raise InputError(
            f"The group of row {numbers.argmin()} is missing. Fill it in, or leave out that row."
        )
    return numbers, list(labels)


@dataclass(frozen=True, eq=False)
class Layout:
    """N rows in G groups, which have these ``labels``. An epoch is a distinct time of one group.

    The E epochs are in order of group, and of time within each. ``groups`` and ``epochs`` (N,)
    number those of each row. ``times`` (E,) has the time of each epoch, and ``breaks`` (E − 1,)
    says whether the next is in another group. ``sources`` pairs any `pm.Data` that all this was
    worked out from with the values that it had.
    """

    labels: list[object]
    groups: np.ndarray
    epochs: np.ndarray
    times: np.ndarray
    breaks: np.ndarray
    sources: list[tuple[TensorVariable, np.ndarray]]

    @classmethod
    def of(cls, times: TensorVariable, groups: ArrayLike | TensorVariable | None) -> "Layout":
        """Without ``groups`` there is one, whose times must not decrease."""
        known = _known("times", times)
        if known.ndim != 1 or not known.size or not np.isfinite(known).all():
            raise InputError("times must be a flat list of finite numbers, with one for each row.")
        sources = [(times, known)]
        if isinstance(groups, Variable):
            sources.append((groups, _known("groups", groups)))
            groups = sources[-1][1]
        elif groups is None and (np.diff(known) < 0).any():
            raise InputError("The times must not decrease. Sort them, or give groups.")
        numbers, labels = group_numbers(
            np.zeros(known.size) if groups is None else groups, known.size
        )
        if doubt := schedule.float32_doubt(np.unique(known)):
            warnings.warn(doubt, stacklevel=2)
        order = np.lexsort([known, numbers])
        is_first = np.append(True, (np.diff(known[order]) != 0) | (np.diff(numbers[order]) != 0))
        epochs, firsts = (is_first.cumsum() - 1)[np.argsort(order)], order[is_first]
        sources = [pair for pair in sources if not isinstance(pair[0], Constant)]
        return cls(labels, numbers, epochs, known[firsts], np.diff(numbers[firsts]) != 0, sources)

    def gaps(self, time_unit: Any, theta: TensorVariable) -> tuple[TensorVariable, float]:
        """The gaps (E − 1,) between the epochs in time units, and that unit."""
        if isinstance(time_unit, Variable):
            time_unit = float(_known("time_unit", variable := time_unit))
            self.sources.append((variable, np.array(time_unit)))
        if time_unit is None or not arguments.is_zero(theta):
            time_unit = schedule.choose_unit(self.times, time_unit, self.breaks)
        return pt.as_tensor(schedule.gaps_in_units(self.times, time_unit, self.breaks)), time_unit

    def checked_epochs(self) -> TensorVariable:
        """The ``epochs``, as a graph that raises an error once the ``sources`` have changed."""
        check = CheckAndRaise(
            InputError,
            "With groups, tied times or IARMA.latent, the times, groups and time unit are fixed "
            "when the variable is made. Make a new variable, or predict with "
            "iarma_bayes.conditional.",
        )
        unchanged = [_equals(data, pt.as_tensor(old)) for data, old in self.sources]
        epochs = pt.as_tensor(self.epochs.astype("int64"))
        return check(epochs, *unchanged) if unchanged else epochs

    def by_group(self, parameters: dict[str, TensorVariable]) -> dict[str, TensorVariable]:
        """Each scalar or column (N,) as a vector (G,); or (1,), if all of them are scalars."""
        if not any(value.ndim for value in parameters.values()):
            return {name: value[None] for name, value in parameters.items()}
        return {name: self._by_group(name, value) for name, value in parameters.items()}

    def _by_group(self, name: str, value: TensorVariable) -> TensorVariable:
        if not value.ndim:
            return pt.full(len(self.labels), value)
        if value.ndim > 1 or arguments.length_of(value) not in (None, self.groups.size):
            raise InputError(
                f"{name} must be a scalar, or have an entry for each of the {self.groups.size} "
                f"rows. For a vector with an entry for each group, give {name}[index], where index "
                "has each row's place in that vector. Groups and tied times cannot be batched."
            )
        value = pt.specify_shape(value, self.groups.size)
        firsts = value[np.unique(self.groups, return_index=True)[1]]
        differs = (abs(value - firsts[self.groups]) > _TOLERANCE * abs(value)).any()
        message = f"{name} differs between rows of one group. Give each group a single value."
        if (known := arguments.present_value(differs)) is not None and known:
            raise InputError(message)
        # JAX skips the check, and is left with the NaN.
        return CheckAndRaise(InputError, message)(pt.switch(differs, np.nan, firsts), ~differs)

    def check_ties(self, variances: TensorVariable) -> None:
        """Refuse rows that share an epoch without noise, if their ``variances`` (N,) are known."""
        is_tied = np.bincount(self.epochs)[self.epochs] > 1
        known = arguments.present_value(variances) if is_tied.any() else None
        if known is not None and (exact := np.flatnonzero(is_tied & (known == 0))).size:
            raise InputError(
                f"Row {exact[0]} shares its time, {self.times[self.epochs[exact[0]]]:.10g}, with "
                "another. Without noise, the times of a series must be strictly increasing. Give "
                "an error above 0, merge the repeats, or give groups if these are several series."
            )


def _equals(first: TensorVariable, second: TensorVariable) -> TensorVariable:
    """Whether two arrays, whose sizes may differ, have the same entries."""
    common = pt.eq(first.ravel()[: second.size], second.ravel()[: first.size])
    return pt.eq(first.size, second.size) & common.all()


def _known(name: str, value: TensorVariable) -> np.ndarray:
    known = arguments.present_value(value)
    if known is None:
        raise InputError(f"{name} must be known numbers here. Give an array or pm.Data.")
    return np.array(known)
