"""A shuffled long table with ragged groups, and its covariance as a full matrix."""

import dense
import numpy as np
import xarray as xr

UNIT = 0.5
LABELS = np.array(["c", "a", "single", "b"])


def table(ties):
    """The times, the index of the group in `LABELS`, the values and the errors of each row."""
    rng = np.random.default_rng(5)
    times = [UNIT * dense.series(k, 7)[0][:size] + k / 8 for k, size in enumerate([7, 4, 1, 5])]
    if ties:
        times = [np.append(t, t[[1, 1, 3]]) if t.size > 4 else t for t in times]
    index = np.repeat(np.arange(4), [t.size for t in times])
    order = rng.permutation(index.size)
    values, errors = rng.normal(2, 1.5, index.size), rng.uniform(0.2, 0.6, index.size)
    return np.concatenate(times)[order], index[order], values, errors


def covariance(times, index, phi, theta, sigma2, errors=0.0):
    """Each parameter is a scalar, or has an entry for each group."""
    matrix = np.diag(np.zeros(times.size) + np.square(errors))
    for k in np.unique(index):
        rows = np.flatnonzero(index == k)
        distinct, places = np.unique(times[rows], return_inverse=True)
        parameters = (x[k] if np.ndim(x) else x for x in (phi, theta, sigma2))
        block = dense.covariance(distinct, *parameters, unit=UNIT)
        matrix[np.ix_(rows, rows)] += block[np.ix_(places, places)]
    return matrix


def posterior(draws, **values):
    """One chain in which every draw has these values."""
    arrays = {
        name: (
            ("chain", "draw", *[f"{name}_dim"] * np.ndim(value)),
            np.broadcast_to(value, (1, draws, *np.shape(value))),
        )
        for name, value in values.items()
    }
    return xr.DataTree.from_dict({"posterior": xr.Dataset(arrays)})
