"""Responses and own variation (see `echoes`) as the blocks and loadings that the filter takes.

The loadings here are the vectors p and q of `core.kalman`. Let the process have the drift matrix F,
so that its covariance is pᵀe^(Fs)q at a separation s ≥ 0, and let Ŝ(x) be the two-sided Laplace
transform of that. Let a response have the rise time R and the decay time D, and put

    H(x) = 1/((1 + Rx)(1 − Dx))        c(x) = Ŝ(x)/(R + D)

Shift each band by the peak of its response. Then band b, a time s after band k, has the covariance

    pᵀH_b(−F) e^(Fs) H_k(F)q + c_b(1/D_b) e^(−s/D_b) H_k(−1/D_b) + H_b(1/R_k) e^(−s/R_k) c_k(1/R_k)

Each term is a factor of b, a decay in s, and a factor of k. So it is exact in the filter, with two
more states for each response. A band's own variation is one more, which only that band loads.

The terms have poles where two of their rates are equal, which cancel in the sum. Rates that are
closer than 0.2% are moved that far apart, which changes a width by about as much, and a centroid
not at all. Where three rates meet, rounding can still spoil the likelihood of very precise data.
Times are in time units.
"""

from typing import NamedTuple

from . import maths
from .echoes import own_share, rise_and_decay
from .maths import Number
from .parameters import Values
from .processes.base import Block, FirstOrder, SecondOrder

_SHORTEST = 1e-7  # a rise or decay time, in time units


class Loadings(NamedTuple):
    """The ``blocks`` of every state; and for each band its ``p`` and ``q``, with one entry a state.

    Every band has a variance of 1. The blocks of the process come first. The others have a weight
    of 0, since their part of the variance is in the loadings.
    ``peak_offsets`` has the peak of each response less its centroid, in the units of the times.
    """

    blocks: list[Block]
    peak_offsets: list[Number]
    p: list[list[Number]]
    q: list[list[Number]]


class _Response(NamedTuple):
    """Its rise and decay times, which are 0 for a band that is not blurred."""

    rise: Number = 0.0
    decay: Number = 0.0

    def transfer(self, x: Number) -> Number:
        """H(x)."""
        return 1 / ((1 + self.rise * x) * (1 - self.decay * x))

    def mirrored(self) -> "_Response":
        """The response whose H(x) is this one's H(−x)."""
        return _Response(self.decay, self.rise)


def _poles(block: Block) -> list[Number]:
    """The times 1/x at which Ŝ(x) is infinite.

    An underdamped block has none. It gives two all the same, since a formula cannot branch.
    """
    if isinstance(block, FirstOrder):
        return [-1 / block.log_phi]
    faster = block.a1 / 2 + maths.sqrt(maths.maximum(block.a1**2 / 4 - block.a2, 1e-300))
    return [1 / faster, faster / block.a2]


def _laplace_transform(block: Block, x: Number) -> Number:
    """The block's part of Ŝ(x)."""
    if isinstance(block, FirstOrder):
        return -2 * block.weight * block.log_phi / ((block.log_phi - x) * (block.log_phi + x))
    a1, a2, share, weight = block
    driving = 2 * a1 * weight * (a2 * (1 - share) - share * x * x)
    return driving / ((a2 + x * (x - a1)) * (a2 + x * (x + a1)))


def _second_order_transfer(
    block: SecondOrder, response: _Response
) -> tuple[Number, Number, Number]:
    """Entries (1, 1), (1, 2) and (2, 1) of the matrix H(−F).

    F = −cI + M, with M = [[b, 1], [−γ, −b]] and M² = −d²I, in the notation of `core.transitions`.
    """
    a1, a2, share, _ = block
    c, b, gamma = a1 / 2, a1 * (0.5 - share), a2 - a1 * a1 * share * (1 - share)
    square = a2 - c * c
    # (I − RF)(I + DF) = αI + βM, whose inverse is (αI − βM)/(α² + β²d²).
    difference, product = response.decay - response.rise, response.decay * response.rise
    alpha = 1 - c * difference - product * (c * c - square)
    beta = difference + a1 * product
    determinant = alpha * alpha + beta * beta * square
    return (alpha - beta * b) / determinant, -beta / determinant, beta * gamma / determinant


def _process_loadings(block: Block, response: _Response) -> tuple[list[Number], list[Number]]:
    """pᵀH(−F) and H(F)q, for the states of one block."""
    if isinstance(block, FirstOrder):
        rate = -block.log_phi
        return [response.transfer(rate)], [block.weight * response.mirrored().transfer(rate)]
    p_first, p_second, _ = _second_order_transfer(block, response)
    q_first, _, q_second = _second_order_transfer(block, response.mirrored())
    return [p_first, p_second], [block.weight * q_first, block.weight * q_second]


def _responses(values: Values, bands: tuple[str, ...]) -> list[_Response]:
    """Those of the ``bands``, with each rise or decay time moved off any pole."""
    poles = [pole for block in values["blocks"] for pole in _poles(block)]
    rises, decays = [], []
    for band in bands:
        width = values[f"width[{band}]"] / values.scales.time_unit
        rise, decay = rise_and_decay(width, values[f"skew[{band}]"])
        rises.append(maths.maximum(rise, _SHORTEST))
        decays.append(maths.apart(maths.maximum(decay, _SHORTEST), poles))
    return [
        _Response(maths.apart(rise, poles + decays), decay)
        for rise, decay in zip(rises, decays, strict=True)
    ]


def loadings(values: Values, bands: tuple[str, ...], response: bool, own: bool) -> Loadings:
    """For these ``bands``, of which all but the first may have a ``response``."""
    process: list[Block] = values["blocks"]
    blurred = _responses(values, bands[1:]) if response else []
    responses = [_Response()] * (len(bands) - len(blurred)) + blurred
    blocks, unit = list(process), values.scales.time_unit

    p: list[list[Number]] = [[] for _ in bands]
    q: list[list[Number]] = [[] for _ in bands]
    for block in process:
        for k, seen_through in enumerate(responses):
            more_p, more_q = _process_loadings(block, seen_through)
            p[k] += more_p
            q[k] += more_q
    for owner, (rise, decay) in enumerate(blurred, 1):
        blocks += [FirstOrder(-1 / decay, weight=0.0), FirstOrder(-1 / rise, weight=0.0)]
        c_decay, c_rise = (
            sum(_laplace_transform(block, 1 / time) for block in process) / (rise + decay)
            for time in (decay, rise)
        )
        for k, seen_through in enumerate(responses):
            p[k] += [c_decay if k == owner else 0.0, seen_through.transfer(1 / rise)]
            q[k] += [seen_through.mirrored().transfer(1 / decay), c_rise if k == owner else 0.0]

    peaks = []
    for k, band in enumerate(bands):
        variance = sum(left * right for left, right in zip(p[k], q[k], strict=True))
        factor = (values[f"loading[{band}]"] if own else 1.0) / maths.sqrt(variance)
        p[k], q[k] = [factor * x for x in p[k]], [factor * x for x in q[k]]
        if own:
            blocks.append(FirstOrder(-unit / values["own_tau"], weight=0.0))
            p[k] += [1.0 if other == band else 0.0 for other in bands]
            q[k] += [own_share(values, band) if other == band else 0.0 for other in bands]
        peaks.append(unit * (responses[k].rise - responses[k].decay))
    return Loadings(blocks, peaks, p, q)
