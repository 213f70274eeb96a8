"""The maximum of a joint likelihood is the global one, and the evidence for a lag is a number."""

import math
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest

import iarma_bayes as ib


def pair(seed, shared=1.0, own=0.0, lag=0.0):
    """Two bands of 70 and 50 points. The second is ``shared`` times the first, plus its ``own``."""
    rng = np.random.default_rng(seed)
    a, b = np.sort(rng.uniform(0, 200, 70)), np.sort(rng.uniform(0, 200, 50))

    def walk(t):
        covariance = np.exp(-abs(t - t[:, None]) / 40)
        return np.linalg.cholesky(covariance) @ rng.normal(size=t.size)

    x = walk(np.append(a, b - lag))
    second = shared * x[70:] + own * walk(b) + rng.normal(0, 0.1, 50)
    return {"a": (a, x[:70] + rng.normal(0, 0.1, 70), 0.1), "b": (b, second, 0.1)}


def maximum(data, **options):
    return ib.fit(data, method="map", seed=1, **options).map.loglik


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("shared", "own"), [(1, 0), (-1, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize("model", ["iar", "iarma"])
def test_freeing_a_parameter_or_swapping_the_reference_never_lowers_it(seed, shared, own, model):
    data = pair(seed, shared, own)
    free = maximum(data, model=model)
    assert maximum(dict(reversed(data.items())), model=model) == pytest.approx(free, abs=0.02)
    for fixed in ({"tau": 2}, {"tau": 20}, {"tau": 200}, {"jitter[a]": 0.0}, {"sd[b]": 0.01}):
        assert maximum(data, model=model, prior=fixed) < free + 0.02, fixed


@pytest.mark.parametrize("seed", range(3))
def test_nor_with_a_lag_whatever_its_range(seed):
    data = pair(seed, own=0.3, lag=10)
    fits = [ib.fit(data, lags=True, lag_range=r, method="map", seed=1) for r in ((0, 20), None)]
    free = fits[1].map.loglik
    assert fits[0].map.loglik == pytest.approx(free, abs=0.02)
    p_values = [fit.checks["errors"]["p_value"] for fit in fits]
    assert p_values[0] == pytest.approx(p_values[1], rel=0.05)
    swapped = (
        maximum(one, lags=True, response=False) for one in (data, dict(reversed(data.items())))
    )
    assert next(swapped) == pytest.approx(next(swapped), abs=0.02)  # only a band can be blurred
    for lag in (8, 9, 10, 11, 12):
        assert maximum(data, lags=True, prior={"lag": lag}) < free + 0.02


def test_the_standard_error_of_a_lag_is_the_width_of_its_peak_and_is_flagged():
    data = pair(1, lag=10)
    fit, posterior = (ib.fit(data, lags=True, method=m, seed=1) for m in ("map", "nuts"))
    assert fit.map.se["lag[b]"] == pytest.approx(posterior.summary().loc["lag[b]", "sd"], rel=0.3)
    assert "Quote the interval from --method nuts" in " ".join(fit.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_an_error_scale_leaves_the_evidence_for_a_lag_much_as_it_was(seed):
    data = {name: (t, y, 0.25) for name, (t, y, _) in pair(seed, lag=10).items()}  # too large
    honest = ib.fit(pair(seed, lag=10), lags=True, method="map", seed=seed)
    scaled = ib.fit(data, lags=True, error_scale=True, method="map", seed=seed)
    factors = [fit.lags["b"]["log10_bayes_factor"] for fit in (honest, scaled)]
    assert factors[1] == pytest.approx(factors[0], abs=1.5)


def test_evidence_that_could_not_be_computed_is_no_verdict(tmp_path):
    record = ib.fit(pair(0, lag=10), lags=True, method="map", seed=1).record
    scan = record.problem.lags
    bands = {name: replace(band, log10_bayes_factor=math.nan) for name, band in scan.bands.items()}
    problem = replace(record.problem, lags=replace(scan, bands=bands))
    ib.Fit(replace(record, problem=problem)).save(tmp_path / "fit.nc")
    text = repr(ib.load(tmp_path / "fit.nc"))
    assert "could not be computed" in text
    assert "nan" not in text.split() and "not detected" not in text


def test_priors_that_print_alike_are_scanned_apart():
    series = ib.fit(pair(0, lag=10), method="map").series
    for centre in (100.1, 100.4):
        fit = ib.fit(series, lags=True, method="map", prior={"lag": pm.Normal.dist(centre, 0.05)})
        assert fit.lags["b"]["modes"][0]["lag"] == pytest.approx(centre, abs=0.1)


def test_a_prior_that_overrides_the_lag_range_is_warned_of():
    options = {"lags": True, "lag_range": (0, 20), "method": "map"}
    for prior, warned in (("Normal(10, 5)", True), ("TruncatedNormal(10, 5, 0, 20)", False)):
        warnings = ib.fit(pair(0, lag=10), prior={"lag": prior}, **options).warnings
        assert any("beyond --lag-range" in text for text in warnings) == warned
