"""Bands and instruments, which measure one process. A plain series is one band without a name.

    row = its band's mean + its instrument's offset + sd[band]/sd · process(t − lag[band]) + noise

The process has the sd of the first band, the reference. A channel is one instrument in one band.
An instrument's scale multiplies all but mu, its offset and the noise. `echoes` adds responses and
own variation.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.source import Channel
from .families import Distribution
from .parameters import POSITIVE, REAL, TIME, VALUE, Parameter, PosteriorGuess
from .scales import Scales

BAND, INSTRUMENT = "band", "instrument"
UNNAMED = (Channel(""),)


class Vector(NamedTuple):
    """A parameter with an entry for each of the ``labels`` of a dimension.

    An entry of None has the value ``absent``. ``places`` (C,) has the entry that each channel
    uses. One band without a name has one entry, and "" for its ``dim``.
    """

    name: str
    dim: str
    labels: tuple[str, ...]
    entries: tuple[Parameter | None, ...]
    places: np.ndarray
    absent: float = 0.0

    @property
    def members(self) -> list[Parameter]:
        return [entry for entry in self.entries if entry]


OFFSET = Parameter(
    "offset",
    "offset from the first instrument",
    REAL,
    VALUE,
    default_prior=lambda scales: Distribution("Normal", (0, 3 * scales.spread)),
    flat_prior=Distribution("Flat"),
)
SCALE = Parameter(
    "scale",
    "factor on the variations that an instrument measures",
    POSITIVE,
    default_prior=lambda scales: Distribution("LogNormal", (0, 0.5)),
    location=lambda values: PosteriorGuess(0.0, 0.1),
)


def lag(ends: tuple[float, float] | None) -> Parameter:
    """A lag between these ``ends``, or else within a third of the baseline."""

    def prior(scales: Scales) -> Distribution:
        return Distribution("Uniform", ends or (-scales.baseline / 3, scales.baseline / 3))

    return Parameter("lag", "lag", REAL, TIME, default_prior=prior)


@dataclass(frozen=True)
class Bands:
    channels: tuple[Channel, ...] = UNNAMED

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(channel.band for channel in self.channels))

    @cached_property
    def of_channel(self) -> np.ndarray:
        """(C,): the number of each channel's band."""
        return np.array([self.names.index(channel.band) for channel in self.channels])

    @cached_property
    def first_channels(self) -> list[int]:
        """(B,): the channel of each band's first instrument."""
        bands = [channel.band for channel in self.channels]
        return [bands.index(name) for name in self.names]

    def by_band(self, parameter: Parameter, without_first: bool = False) -> Vector:
        entries = tuple(
            None if without_first and band == 0 else _entry(parameter, name, band)
            for band, name in enumerate(self.names)
        )
        dim = BAND if self.names[0] else ""
        return Vector(parameter.name, dim, self.names, entries, self.of_channel)

    def correlated(self, parameter: Parameter) -> Vector:
        """By band, for an amplitude or a term of the mean, whose errors the bands largely share.

        Each default prior is widened, so that together they say no more than one would.
        """
        if self.channels == UNNAMED:
            return self.by_band(parameter)

        def wider(scales: Scales) -> Distribution:
            assert parameter.default_prior is not None
            prior = parameter.default_prior(scales)
            centre, width = prior.arguments
            return Distribution(prior.family, (centre, width * math.sqrt(len(self.names))))

        # Flat priors on several amplitudes would leave the posterior improper.
        flat = parameter.flat_prior if parameter.range == REAL else None
        return self.by_band(
            replace(parameter, default_prior=wider, flat_prior=flat, alternative="", derived=None)
        )

    def by_channel(self, parameter: Parameter, without_first: bool = False) -> Vector:
        """``without_first`` leaves out the first instrument of each band."""
        labels = tuple(channel.label for channel in self.channels)
        entries = tuple(
            None if without_first and k in self.first_channels else _entry(parameter, label, band)
            for k, (label, band) in enumerate(zip(labels, self.of_channel.tolist(), strict=True))
        )
        has_instruments = any(channel.instrument for channel in self.channels)
        dim = INSTRUMENT if has_instruments else BAND if labels[0] else ""
        return Vector(parameter.name, dim, labels, entries, np.arange(len(labels)))


def _entry(parameter: Parameter, label: str, band: int) -> Parameter:
    if not label:
        return parameter
    name = f"{parameter.name}[{label}]"
    return replace(parameter, name=name, vector=parameter.name, band=band, finding="")
