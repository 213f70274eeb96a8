"""The likelihood of every kind of model, with its gradient.

A channel is one instrument in one band. Row i, in channel c, is

    yᵢ = Σₖ βₖ[c]·designₖᵢ + amplitude[c]·process(tᵢ − lag[c]) + noise of variance rᵢ
    rᵢ = (error_scale[c]²·errorᵢ² + jitter[c]²)/wᵢ + maskᵢ

where wᵢ is a Student-t weight, or 1, and the mask is a huge variance for a row that is held out.
The steps are to subtract the mean, divide by the amplitude, sort by lagged time, average the rows
at each epoch, and filter. The gradient reverses these steps. Rows of several subjects add random
effects, which `effects` integrates out.

``coefficients`` packs all the parameters into one vector, which has in turn:

* the blocks of the process, four numbers each (see `transitions`);
* the frequency of any harmonics whose period is fitted;
* the Cholesky factor of the covariance of any random effects, row by row;
* any loadings (see `transitions`), by which each channel sees the process in its own way;
* for each channel, its `AMPLITUDE`, `LAG`, `SCALE_SQUARED` and `JITTER_VARIANCE`, and then its β;
* the value behind each limit;
* with Student-t noise, 1/w for each row.
"""

import math
from typing import NamedTuple

import numpy as np

from . import effects, kalman
from .elementary import sin_cos
from .fast import loaded
from .jit import (
    Cube,
    Index,
    Matrix,
    OutCube,
    OutIndex,
    OutMatrix,
    OutVector,
    Vector,
    inline,
    kernel,
    summing_kernel,
)
from .points import rows_loglik

# Among the coefficients of a channel.
AMPLITUDE, LAG, SCALE_SQUARED, JITTER_VARIANCE, BETA = range(5)
QUOTED_VARIANCE, MASK, TIME, DESIGN = range(4)  # the rows of `Data.table`
# The entries of `Data.structure`.
BLOCKS, SECOND_ORDER, HARMONICS, LAGGED, EFFECTS, LOADINGS = range(6)
_X, _R, _D_X, _D_R, _SORTED_X = range(5)  # rows of the workspace; sorted copies of four follow


class Data(NamedTuple):
    """M rows at N epochs, channel after channel, and in order of time within each.

    ``table`` has the quoted variances, the mask, the times in time units since the harmonics' phase
    0, the columns of the mean, and those of any random effects. Channel c has the rows from
    ``channel_starts[c]`` to ``channel_starts[c + 1]``. ``order`` (M,) sorts all rows by time, and
    in that order the epochs have these ``epoch_ends`` (N,) and ``gaps`` (N − 1,); lags override all
    three. ``censored`` has the rows that are limits.

    ``structure`` has the number of blocks, the number of those that are of second order, the number
    of harmonics whose period is fitted, 1 if there are lags or loadings, the number of random
    effects, and that of the loadings. Those harmonics are the last terms of the mean, and their
    columns in the table hold only the constant that centres them.
    """

    values: OutVector
    table: OutMatrix
    channel_starts: OutIndex
    order: OutIndex
    epoch_ends: OutIndex
    gaps: OutVector
    censored: OutIndex
    structure: OutIndex


@inline
def _terms(table: Matrix, structure: Index) -> int:
    """The number of columns of the mean."""
    return len(table) - DESIGN - structure[EFFECTS]


@inline
def _channel(coefficients: Vector, table: Matrix, structure: Index, c: int) -> Vector:
    """The slice of the coefficients that starts at channel c."""
    first = 4 * structure[BLOCKS] + 1 + structure[EFFECTS] * structure[EFFECTS]
    first += structure[LOADINGS]
    return coefficients[first + c * (BETA + _terms(table, structure)) :]


@kernel
def _waves(times: Vector, frequency: float, count: int) -> OutMatrix:
    """(2·``count``, M): the sine and the cosine of each harmonic."""
    waves = np.empty((2 * count, times.size))
    for k in range(count):
        for i in range(times.size):
            waves[2 * k, i], waves[2 * k + 1, i] = sin_cos((k + 1) * frequency * times[i])
    return waves


@kernel
def _residuals(coefficients: Vector, data: Data, waves: Matrix, x: OutVector, r: OutVector) -> None:
    """Fill x with the residuals from the mean, and r with their variances, at amplitude 1."""
    table, channel_starts, terms = (
        data.table,
        data.channel_starts,
        _terms(data.table, data.structure),
    )
    latent = _channel(coefficients, table, data.structure, channel_starts.size - 1)
    inverse_weights = latent[data.censored.size :]
    for i in range(x.size):
        x[i] = data.values[i]
    for k in range(data.censored.size):
        x[data.censored[k]] = latent[k]
    for c in range(channel_starts.size - 1):
        channel = _channel(coefficients, table, data.structure, c)
        start, end = np.uint64(channel_starts[c]), np.uint64(channel_starts[c + 1])
        for k in range(terms):
            beta = channel[BETA + k]
            for i in range(start, end):
                x[i] -= beta * table[DESIGN + k, i]
        for k in range(len(waves)):
            beta = channel[BETA + terms - len(waves) + k]
            for i in range(start, end):
                x[i] -= beta * waves[k, i]
        per_amplitude = 1.0 / channel[AMPLITUDE]
        scale = channel[SCALE_SQUARED]
        jitter = channel[JITTER_VARIANCE]
        for i in range(start, end):
            inflation = inverse_weights[i] if inverse_weights.size else 1.0
            variance = (scale * table[QUOTED_VARIANCE, i] + jitter) * inflation + table[MASK, i]
            x[i], r[i] = x[i] * per_amplitude, variance * per_amplitude * per_amplitude


@summing_kernel
def _residuals_adjoint(
    coefficients: Vector, data: Data, waves: Matrix, work: Matrix, gradient: OutVector
) -> float:
    """Back-propagate from x and r to the coefficients. Returns the amplitudes' log Jacobian."""
    table, channel_starts, terms = (
        data.table,
        data.channel_starts,
        _terms(data.table, data.structure),
    )
    inverse_weights = _channel(coefficients, table, data.structure, channel_starts.size - 1)
    inverse_weights = inverse_weights[data.censored.size :]
    d_latent = _channel(gradient, table, data.structure, channel_starts.size - 1)
    d_inverse_weights, log_jacobian = d_latent[data.censored.size :], 0.0
    for c in range(channel_starts.size - 1):
        channel = _channel(coefficients, table, data.structure, c)
        d_channel = _channel(gradient, table, data.structure, c)
        start, end = np.uint64(channel_starts[c]), np.uint64(channel_starts[c + 1])
        per_amplitude = 1.0 / channel[AMPLITUDE]
        scale = channel[SCALE_SQUARED]
        jitter = channel[JITTER_VARIANCE]
        log_jacobian += (channel_starts[c + 1] - channel_starts[c]) * math.log(per_amplitude)
        d_log_amplitude = d_scale = d_jitter = 0.0
        for i in range(start, end):
            d_log_amplitude -= work[_D_X, i] * work[_X, i] + 2.0 * work[_D_R, i] * work[_R, i] + 1.0
            d_variance = work[_D_R, i] * (inverse_weights[i] if inverse_weights.size else 1.0)
            d_scale += d_variance * table[QUOTED_VARIANCE, i]
            d_jitter += d_variance
        d_channel[AMPLITUDE] = d_log_amplitude * per_amplitude
        d_channel[SCALE_SQUARED] = d_scale * per_amplitude * per_amplitude
        d_channel[JITTER_VARIANCE] = d_jitter * per_amplitude * per_amplitude
        if inverse_weights.size:
            for i in range(start, end):
                variance = (
                    (scale * table[QUOTED_VARIANCE, i] + jitter) * per_amplitude * per_amplitude
                )
                d_inverse_weights[i] = work[_D_R, i] * variance
        for k in range(terms):
            total = 0.0
            for i in range(start, end):
                total += work[_D_X, i] * table[DESIGN + k, i]
            d_channel[BETA + k] = -total * per_amplitude
        for k in range(len(waves)):
            term, total, time_weighted = BETA + terms - len(waves) + k, 0.0, 0.0
            for i in range(start, end):
                total += work[_D_X, i] * waves[k, i]
                time_weighted += work[_D_X, i] * waves[k ^ 1, i] * table[TIME, i]
            d_channel[term] -= total * per_amplitude
            # A sine's derivative is its cosine, and a cosine's is minus its sine.
            d_phase = 2.0 * math.pi * (k // 2 + 1) * (1 - 2 * (k % 2))
            gradient[4 * data.structure[BLOCKS]] -= (
                d_phase * channel[term] * time_weighted * per_amplitude
            )
        for k in range(data.censored.size):
            if channel_starts[c] <= data.censored[k] < channel_starts[c + 1]:
                d_latent[k] = work[_D_X, data.censored[k]] * per_amplitude
    return log_jacobian


@kernel
def _shifted(coefficients: Vector, data: Data) -> tuple[OutIndex, OutVector]:
    """The order of the rows after their lags, by merging the channels in turn; and their gaps."""
    channel_starts, size = data.channel_starts, data.table.shape[1]
    order, spare = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
    times, spare_times, new_times = np.empty(size + 1), np.empty(size + 1), np.empty(size + 1)
    for c in range(channel_starts.size - 1):
        lag = _channel(coefficients, data.table, data.structure, c)[LAG]
        old, new, end = np.uint64(0), np.uint64(channel_starts[c]), np.uint64(channel_starts[c + 1])
        for i in range(new, end):
            time = data.table[TIME, i] - lag
            new_times[i] = time if time < np.inf else 1e308
        times[new] = new_times[end] = np.inf  # sentinels for the end of each list
        for n in range(end):
            is_old = c > 0 and times[old] <= new_times[new]
            spare[n] = order[old] if is_old else np.int64(new)
            spare_times[n] = min(times[old], new_times[new]) if c > 0 else new_times[n]
            old, new = old + np.uint64(is_old), new + np.uint64(not is_old)
        order, spare, times, spare_times = spare, order, spare_times, times
    for n in range(size - 1):
        spare_times[n] = times[n + 1] - times[n]
    return order[:size], spare_times[: size - 1]


@kernel
def _channels(channel_starts: Index, order: Index) -> OutIndex:
    """The channel of each row, in this ``order``."""
    of_row, in_order = np.empty(order.size, np.int64), np.empty(order.size, np.int64)
    for c in range(channel_starts.size - 1):
        for i in range(np.uint64(channel_starts[c]), np.uint64(channel_starts[c + 1])):
            of_row[i] = c
    for n in range(order.size):
        in_order[n] = of_row[np.uint64(order[n])]
    return in_order


@kernel
def checked_loglik(
    blocks: Matrix, n_second_order: int, x: Vector, r: Vector, gaps: Vector
) -> tuple[float, OutMatrix, OutVector, OutVector, OutVector]:
    """log L of points from a user's own model, and its gradient in the blocks, x, r and the gaps.

    A negative gap or variance gives −inf. Raises ValueError if the lengths do not match.
    """
    if r.size != x.size or gaps.size != x.size - 1:
        raise ValueError("The series needs one time, and one error, for each value")
    d_blocks = np.empty(blocks.shape)
    d_x = np.empty(x.size)
    d_r = np.empty(x.size)
    d_gaps = np.empty(gaps.size)
    value = kalman.loglik_and_gradient(
        blocks, n_second_order, x, r, gaps, d_blocks, d_x, d_r, d_gaps
    )
    for n in range(x.size):
        if not (r[n] >= 0.0 and (n == gaps.size or gaps[n] >= 0.0)):
            value = -np.inf
    if value == -np.inf:
        return (
            value,
            np.zeros(blocks.shape),
            np.zeros(x.size),
            np.zeros(x.size),
            np.zeros(gaps.size),
        )
    return value, d_blocks, d_x, d_r, d_gaps


@kernel
def checked_loaded_loglik(
    blocks: Matrix, n_second_order: int, loadings: Cube, x: Vector, r: Vector, gaps: Vector
) -> tuple[float, OutMatrix, OutCube, OutVector, OutVector, OutVector]:
    """As `checked_loglik`, for points that each have ``loadings``, whose gradient comes second."""
    if r.size != x.size or gaps.size != x.size - 1 or len(loadings) != x.size:
        raise ValueError("The series needs one time, and one error, for each value")
    d_blocks, d_loadings = np.empty(blocks.shape), np.empty(loadings.shape)
    d_x, d_r, d_gaps = np.empty(x.size), np.empty(x.size), np.empty(gaps.size)
    points = blocks, n_second_order, loadings, np.arange(x.size), x, r, gaps
    value = loaded.loglik_and_gradient(*points, d_blocks, d_loadings, d_x, d_r, d_gaps)
    return value, d_blocks, d_loadings, d_x, d_r, d_gaps


@summing_kernel
def log_likelihood(coefficients: Vector, data: Data, gradient: OutVector) -> float:
    """log L, or −inf outside the support. It fills in the ``gradient`` in the ``coefficients``."""
    table = data.table
    channel_starts = data.channel_starts
    structure = data.structure
    order = data.order
    size, count, n_second_order = table.shape[1], structure[BLOCKS], structure[SECOND_ORDER]
    for k in range(gradient.size):
        gradient[k] = 0.0
    blocks = coefficients[: 4 * count].reshape((count, 4))
    d_blocks = gradient[: 4 * count].reshape((count, 4))
    waves = table[:0]
    if structure[HARMONICS]:
        waves = _waves(table[TIME], coefficients[4 * count], structure[HARMONICS])
    is_sorted = channel_starts.size == 2
    work = np.empty((4 if is_sorted else 8, size))
    _residuals(coefficients, data, waves, work[_X], work[_R])

    gaps, first = data.gaps, _X if is_sorted else _SORTED_X
    if structure[LAGGED]:
        order, gaps = _shifted(coefficients, data)
    x, r, d_x, d_r = work[first], work[first + 1], work[first + 2], work[first + 3]
    if not is_sorted:
        for n in range(size):
            x[n], r[n] = work[_X, np.uint64(order[n])], work[_R, np.uint64(order[n])]

    if structure[LAGGED]:
        d_gaps, d_times = np.empty(size - 1), work[_D_X]
        if structure[LOADINGS]:
            at, shape = 4 * count + 1, (channel_starts.size - 1, 2, count + n_second_order)
            loadings = coefficients[at : at + structure[LOADINGS]].reshape(shape)
            d_loadings = gradient[at : at + structure[LOADINGS]].reshape(shape)
            channels = _channels(channel_starts, order)
            points = blocks, n_second_order, loadings, channels, x, r, gaps
            value = loaded.loglik_and_gradient(*points, d_blocks, d_loadings, d_x, d_r, d_gaps)
        else:
            value = kalman.loglik_and_gradient(
                blocks, n_second_order, x, r, gaps, d_blocks, d_x, d_r, d_gaps
            )
        for n in range(size):
            d_times[np.uint64(order[n])] = (d_gaps[n - 1] if n else 0.0) - (
                d_gaps[n] if n < size - 1 else 0.0
            )
        for c in range(channel_starts.size - 1):
            total = 0.0
            for i in range(np.uint64(channel_starts[c]), np.uint64(channel_starts[c + 1])):
                total -= d_times[i]
            _channel(gradient, table, structure, c)[LAG] = total
    elif structure[EFFECTS]:
        rank, at = structure[EFFECTS], 4 * count + 1
        root = coefficients[at : at + rank * rank].reshape((rank, rank))
        d_root = gradient[at : at + rank * rank].reshape((rank, rank))
        for n in range(size):
            d_x[n] = d_r[n] = 0.0
        ends, z = data.epoch_ends, table[len(table) - rank :]
        value = effects.loglik(
            blocks, n_second_order, x, r, ends, gaps, z, root, d_blocks, d_x, d_r, d_root
        )
    else:
        value = rows_loglik(blocks, n_second_order, x, r, data.epoch_ends, gaps, d_blocks, d_x, d_r)

    if not is_sorted:
        for n in range(size):
            work[_D_X, np.uint64(order[n])], work[_D_R, np.uint64(order[n])] = d_x[n], d_r[n]
    value += _residuals_adjoint(coefficients, data, waves, work, gradient)
    return value if math.isfinite(value) else -np.inf
