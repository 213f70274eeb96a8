"""Rows that share an epoch, pooled into one point: `core.epochs` as a graph."""

import numpy as np
import pytensor.tensor as pt

from ..model.maths import Number


def pooled(x: Number, r: Number, epochs: Number, count: Number) -> tuple[Number, Number, Number]:
    """The values and variances of ``count`` epochs, and what log L gains.

    Rows have the values x, the variances r and these ``epochs``. A row by itself may have r = 0.
    """
    zeros = pt.zeros((count,))
    is_shared = zeros[epochs].inc(1.0) > 1
    weights = 1 / pt.switch(is_shared[epochs], r, 1.0)
    precisions = zeros[epochs].inc(weights)
    means = zeros[epochs].inc(weights * x) / precisions
    squares = (weights * (x - means[epochs]) ** 2 - pt.log(weights / (2 * np.pi))).sum()
    gain = -(squares + pt.log(precisions / (2 * np.pi)).sum()) / 2
    return means, pt.switch(is_shared, 1 / precisions, zeros[epochs].inc(r)), gain
