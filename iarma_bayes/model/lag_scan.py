"""What the scan of the lags found. `inference.lags` makes it, and a saved fit keeps it."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any


@dataclass(frozen=True)
class LagMode:
    """One posterior mode of one band's lag, whose mass lies in the ``window``.

    ``overlap`` is the share of points that have one of another band nearby at this lag.
    ``in_gaps`` says that most of the rest fall in gaps, rather than past the ends. ``sign`` is that
    of the band's correlation with the reference.
    """

    lag: float
    window: list[float]
    probability: float
    overlap: float
    in_gaps: bool
    sign: int = 1


@dataclass(frozen=True)
class BandScan:
    """One band's lag: the evidence against unrelated series, and the ``modes``, likeliest first.

    The evidence is NaN if its integral failed. ``curve`` has trial lags from across the ``range``,
    and the posterior density at each.
    """

    log10_bayes_factor: float
    range: list[float]
    modes: list[LagMode]
    curve: list[list[float]]


@dataclass(frozen=True)
class JointMode:
    """One mode of every lag at once, with the ``windows`` of the lags and their ``widths``.

    ``windows`` also has the side of 0 that each loading is on, and ``values`` the likeliest
    parameters.
    """

    probability: float
    windows: dict[str, list[float]]
    values: dict[str, float]
    widths: dict[str, float]


@dataclass(frozen=True)
class LagScan:
    """``bands`` has each fitted lag by its parameter's name. ``modes`` has the likeliest first."""

    bands: dict[str, BandScan]
    modes: list[JointMode]

    def to_json(self) -> dict[str, Any]:
        record = asdict(self)
        return {"bands": record["bands"], "cells": record["modes"]}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "LagScan":
        bands = {}
        for name, band in record["bands"].items():
            factor = band["log10_bayes_factor"]  # JSON has null for NaN
            modes = [LagMode(**mode) for mode in band["modes"]]
            curve = [[math.nan if x is None else x for x in row] for row in band["curve"]]
            bands[name] = BandScan(
                math.nan if factor is None else factor, band["range"], modes, curve
            )
        names = [item.name for item in fields(JointMode)]  # format 3 and earlier have one more
        joint_modes = []
        for stored in record["cells"]:
            joint_modes.append(JointMode(**{name: stored[name] for name in names}))
        return cls(bands, joint_modes)
