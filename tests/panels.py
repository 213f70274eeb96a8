"""Simulated long tables, and their covariance as a full matrix."""

import dense
import numpy as np
import pandas as pd


def table(seed, subjects=12, most=7, noise=0.0):
    """Ragged subjects in shuffled rows. The first has one row, and the smallest gap is 1."""
    rng, parts = np.random.default_rng(seed), []
    for k, size in enumerate([1, most, *rng.integers(1, most + 1, subjects - 2)]):
        times = rng.uniform(0, 3) + np.cumsum(1 + rng.exponential(size=size))
        if k == 1:
            times = np.append([0.0, 1.0], 1 + times[2:])
        process = np.linalg.cholesky(dense.covariance(times, 0.6, 0.4, 1)) @ rng.normal(size=size)
        dose, group = rng.normal(5, 2, size), "abc"[k % 3]
        mean = 3 + 0.5 * dose + 0.2 * times + (group == "b")
        own = rng.normal(0, 1.5) + rng.normal(0, 0.3) * times
        y = mean + own + process + noise * rng.normal(size=size)
        parts.append(
            pd.DataFrame({"id": f"s{k}", "time": times, "dose": dose, "group": group, "y": y})
        )
    return pd.concat(parts).sample(frac=1, random_state=seed).reset_index(drop=True)


def mean(rows, at):
    """That of the formula "dose + time + group"."""
    groups = rows["group"].map({"a": 0, "b": at["beta[group=b]"], "c": at["beta[group=c]"]})
    slopes = at["beta[dose]"] * rows["dose"] + at["beta[time]"] * rows["time"]
    return (at["mu"] + slopes + groups.astype(float)).to_numpy()


def effects_covariance(at):
    """Of the random intercept and the random slope in time."""
    sds = np.array([at.get("subject_sd", 0), at.get("subject_sd[time]", 0)])
    correlation = at.get("subject_corr[Intercept,time]", 0)
    return np.outer(sds, sds) * [[1, correlation], [correlation, 1]]


def covariance(rows, at):
    """Of the signal, without any jitter, in the order of the rows. The time unit is 1."""
    matrix = np.zeros((len(rows), len(rows)))
    for places in rows.groupby("id").indices.values():
        times = rows["time"].to_numpy()[places]
        distinct, epochs = np.unique(times, return_inverse=True)
        process = dense.covariance(distinct, at["phi"], at["theta"], at["sigma2"])
        columns = np.column_stack([np.ones(times.size), times])
        effects = columns @ effects_covariance(at) @ columns.T
        matrix[np.ix_(places, places)] = process[np.ix_(epochs, epochs)] + effects
    return matrix
