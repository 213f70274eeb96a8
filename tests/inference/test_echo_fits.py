"""Fits with responses and own variation: what they recover, and what they say."""

import json
from dataclasses import replace
from pathlib import Path

import dense
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp

import iarma_bayes as ib
from iarma_bayes.api.fitting import prepared

SHORT = {"chains": 2, "draws": 400, "tune": 300, "seed": 1}
DAYS = np.arange(-200, 300, 0.1)


def walk(rng, tau):
    kept = np.exp(-0.1 / tau)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(DAYS.size))


def echo(seed, delays, own=0.0, sign=1, error=0.05, tau=20):
    """A line that is the mean of the continuum at these ``delays``, plus its ``own`` variation."""
    rng = np.random.default_rng(seed)
    driver, a, b = walk(rng, tau), *np.sort(rng.uniform(0, 300, (2, 150)))
    line = sign * np.mean([np.interp(b - delay, DAYS, driver) for delay in delays], axis=0)
    line += own * np.interp(b, DAYS, walk(rng, 300))
    continuum = np.interp(a, DAYS, driver)
    return {
        "c": (a, rng.normal(continuum, error), error),
        "line": (b, rng.normal(line, error), error),
    }


def said(fit):
    return " ".join(repr(fit).split())


@pytest.fixture(scope="module")
def blurred():
    """An exponential response that starts at 3.5, whose centroid is 12 and width 8.5."""
    delays = 3.5 - 8.5 * np.log((np.arange(2000) + 0.5) / 2000)
    return ib.fit(echo(1, delays, own=0.2), lags=True, redshift=1.0, **SHORT)


def test_a_skewed_response_gives_its_centroid_and_width(blurred):
    summary, lag = blurred.summary(), blurred.lags["line"]
    assert summary.lower["lag[line]"] < 12 < summary.upper["lag[line]"] < 17
    assert summary.lower["width[line]"] < 8.5 < summary.upper["width[line]"]
    assert summary["median"]["width_rest[line]"] == pytest.approx(
        summary["median"]["width[line]"] / 2
    )
    assert lag["detected"] and lag["differs_from_zero"] and lag["probability_positive"] == 1
    assert "Its response has a width of" in said(blurred)
    assert blurred.checks["response"]["passed"]
    assert list(blurred.idata.posterior["correlation"].sel(band="c").values[0, :2]) == [1, 1]


def test_the_response_plot_has_an_area_of_one_and_the_fitted_centroid(blurred):
    delays, heights = ib.plots.response(blurred).lines[0].get_data()
    assert np.trapezoid(heights, delays) == pytest.approx(1, abs=0.03)
    assert np.average(delays, weights=heights) == pytest.approx(12, abs=2.5)
    lags, r = ib.plots.cross_correlation(blurred).lines[0].get_data()
    assert 4 < lags[np.nanargmax(r)] < 16
    plt.close("all")


def test_it_is_saved_whole(blurred, tmp_path):
    blurred.write(tmp_path)
    again = ib.load(tmp_path / "fit.nc")
    assert again.to_dict() == blurred.to_dict()
    assert again.predict([50.0]).equals(blurred.predict([50.0]))
    assert "centroid of that response" in (tmp_path / "report.html").read_text()


def test_a_stored_fit_of_format_4_opens():
    fit = ib.load(Path(__file__).parents[1] / "data" / "fit-v4.nc")
    assert fit.settings.response and fit.settings.own_variation
    assert fit.lags["line"]["modes"][0]["sign"] == -1
    assert fit.summary()["median"]["lag[line]"] == pytest.approx(9, abs=1)


def test_an_opposed_shift_has_a_negative_correlation_and_an_unresolved_width():
    fit = ib.fit(echo(2, [9.0], sign=-1), lags=True, **SHORT)
    summary = fit.summary()
    assert summary.lower["lag[line]"] < 9 < summary.upper["lag[line]"] < 10
    assert summary["median"]["correlation[line]"] < -0.95
    assert "width[line] (upper limit)" in said(fit) and "inversely related" in said(fit)


def test_a_point_estimate_is_quoted_alike_everywhere_and_idle_parameters_are_fixed():
    prior = {"loading": 1, "skew": 1}
    fit = ib.fit(echo(3, np.linspace(5, 15, 20)), lags=True, prior=prior, method="map", seed=1)
    assert fit.lags["line"]["modes"][0]["lag"] == fit.map.values()["lag[line]"]
    assert "own_tau (fixed)" in said(fit) and "own_sd[c] (fixed)" in said(fit)
    shift = ib.fit(echo(3, [9.0]), lags=True, prior={"width": 0}, method="map", seed=1)
    assert "skew[line] (fixed)" in said(shift)


def test_joint_lags_that_disagree_with_those_of_pairs_are_warned_of():
    fit = ib.fit(dense.bands(12, sizes=(70, 60, 60), lags=(0, 12, 7)), lags=True, **SHORT)
    assert not any("joint fit disagrees" in text for text in fit.warnings)
    trace = fit.record.trace
    pulled = trace._replace(values=trace.values | {"lag[i]": trace.values["lag[i]"] - 3})
    warnings = ib.Fit(replace(fit.record, trace=pulled)).warnings
    assert any("reference alone, for the lag of i (" in text for text in warnings)


def test_a_reference_that_follows_is_warned_of():
    data = echo(3, [15.0])
    for bands, is_warned in ((data, False), (dict(reversed(data.items())), True)):
        warnings = ib.fit(bands, lags=True, method="map", seed=1).warnings
        assert any("Put c first" in text for text in warnings) == is_warned


def test_related_series_need_not_have_a_lag():
    fit = ib.fit(echo(3, [0.0]), lags=True, **SHORT)
    assert fit.lags["line"]["detected"] and not fit.lags["line"]["differs_from_zero"]
    assert "which cannot be told from 0" in said(fit)


@pytest.mark.parametrize("correlation", [0.6, 0.0, -0.9])
def test_own_variation_without_lags_gives_the_correlation(correlation):
    rng = np.random.default_rng(4)
    first, other, t = walk(rng, 4), walk(rng, 4), np.sort(rng.uniform(-150, 300, 250))
    second = correlation * first + np.sqrt(1 - correlation**2) * other
    data = {
        n: (t, rng.normal(np.interp(t, DAYS, x), 0.1), 0.1)
        for n, x in (("a", first), ("b", second))
    }
    fit = ib.fit(data, own_variation=True, ci_prob=0.99, **SHORT)
    row = fit.summary().loc["correlation[b]"]
    assert row["lower"] < correlation < row["upper"] < row["lower"] + 0.6
    assert fit.settings.model == "iar" and not fit.lags
    assert "The correlation of b with a is" in said(fit)


def test_magnitudes_beside_fluxes_need_own_variation():
    (a, flux, _), (b, other, _) = echo(5, [0.0], sign=-1).values()
    bands = {
        "x": ib.read({"mjd": a, "flux": 9 + flux, "flux_err": 0.05 + 0 * a}, units="d,Jy"),
        "v": ib.read({"mjd": b, "mag": 15 + other, "magerr": 0.05 + 0 * b}, units="d,mag"),
    }
    with pytest.raises(ib.InputError, match=r"v is in magnitudes and x is not.*--own-variation"):
        ib.fit(bands)
    fit = ib.fit(bands, own_variation=True, method="map")
    assert fit.map.values()["correlation[v]"] < -0.9
    assert [ib.plots.light_curve(fit, band=band).yaxis_inverted() for band in "xv"] == [False, True]
    plt.close("all")


def test_two_peaks_fail_the_check_of_the_response():
    fit = ib.fit(echo(6, [10.0, 10.0, 10.0, 40.0, 40.0], tau=8), lags=True, method="map", seed=1)
    assert not fit.checks["response"]["passed"]
    assert any("second echo, near 4" in text or "near 39" in text for text in fit.warnings)


def test_an_error_that_two_bands_share_is_no_lag():
    rng = np.random.default_rng(7)
    t, shared = np.arange(0, 300, 2.0) + rng.uniform(0, 1, 150), rng.normal(0, 0.3, 150)
    data = {
        n: (t, np.interp(t, DAYS, walk(rng, 300)) + rng.normal(shared, 0.05), 0.05) for n in "ab"
    }
    fit = ib.fit(data, lags=True, response=False, method="map", seed=1)
    assert fit.lags["b"]["log10_bayes_factor"] > 2 and not fit.lags["b"]["detected"]
    assert "share only noise" in said(fit)


def test_the_bayes_factor_and_the_modes_agree_with_a_dense_integral():
    """Over the lag, the loading of the second band, and the timescale of the own variation."""
    data = dense.bands(31, sizes=(16, 12), lags=(0, 7), span=80)
    known = {"tau": 20.0, "sd[g]": 1.0, "sd[r]": 0.5, "jitter": 0.05, "mu[g]": 10, "mu[r]": 11}
    prior = known | {
        "loading[g]": 0.95,
        "loading[r]": "Uniform(-1, 1)",
        "own_tau": "LogUniform(5, 500)",
    }
    fit = ib.fit(data, lags=True, response=False, lag_range=(-25, 25), prior=prior, method="map")
    t, y, e = map(np.concatenate, zip(*data.values(), strict=True))
    later, lags = np.arange(28) >= 16, np.append(np.linspace(-25, 25, 201), 1e6)
    angles = (np.arange(40) + 0.5) / 40 * np.pi
    loading = np.where(later, np.cos(angles)[:, None], 0.95)[:, None, :, None]
    own_tau = np.geomspace(5, 500, 13)[1::2, None, None]
    sd, x, logs = np.where(later, 0.5, 1.0), y - 10 - later, []
    for lag in lags:
        apart, shared = abs(np.subtract.outer(*[t - lag * later] * 2)), loading * loading.mT
        own = np.equal.outer(later, later) * (1 - shared) * np.exp(-apart / own_tau)
        matrix = np.outer(sd, sd) * (shared * np.exp(-apart / 20) + own) + np.diag(e**2 + 0.05**2)
        each = -0.5 * (np.linalg.slogdet(matrix)[1] + np.linalg.solve(matrix, x) @ x)
        logs.append(logsumexp(each, b=np.sin(angles)[:, None]))
    *related, unrelated = logs
    wanted = (logsumexp(related) - np.log(201) - unrelated) / np.log(10)
    assert fit.lags["r"]["log10_bayes_factor"] == pytest.approx(wanted, abs=0.1)
    positive = np.exp(logsumexp(related[101:]) - logsumexp(related))
    assert fit.lags["r"]["probability_positive"] == pytest.approx(positive, abs=0.05)


def test_an_instrument_has_a_scale_and_is_merged_by_it():
    t, y, e = dense.bands(8, sizes=[160], tau=40)["g"]
    parts = {"a": (t[::2], y[::2], e[::2]), "b": (t[1::2], 3 + 1.6 * y[1::2], 1.6 * e[1::2])}
    fit = ib.fit(parts, instruments=True, instrument_scale=True, model="iar", **SHORT)
    assert fit.summary()["median"]["scale[b]"] == pytest.approx(1.6, rel=0.07)
    assert fit.merged()["value"].to_numpy() == pytest.approx(y, abs=0.12)


@pytest.mark.parametrize(
    ("rows", "response", "own"), [(100, True, True), (1500, True, False), (5000, False, False)]
)
def test_many_long_bands_are_simplified_with_a_warning(rows, response, own):
    rng = np.random.default_rng(0)
    data = {f"b{k}": (rng.uniform(0, 1e3, rows), rng.normal(size=rows), 0.1) for k in range(12)}
    series, settings = prepared(data, None, None, lags=True)
    assert (settings.response, settings.own_variation) == (response, own)
    assert sum("To save time" in text for text in series.source.warnings) == 2 - response - own
    assert prepared(data, None, None, lags=True, own_variation=True)[1].own_variation


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": True}, "response needs lags"),
        ({"own_variation": True, "model": "iarma"}, "Own variation needs a process in continuous"),
        ({"own_variation": True, "instruments": True}, "two bands or more"),
        ({"instrument_scale": True}, "two instruments or more"),
        ({"lags": True, "prior": {"skew": 1.5}}, "valid range"),
        ({"lags": True, "prior": {"loading[g]": -1}}, "valid range"),
        ({"lags": True, "response": False, "prior": {"width": 1}}, "not fitted"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.fit(dense.bands(1), **options)


def test_a_catalogue_from_before_responses_resumes_with_its_model(tmp_path):
    frame = pd.concat(
        pd.DataFrame({"time": t, "value": y, "error": e}).assign(object=seed, band=band)
        for seed in (1, 2)
        for band, (t, y, e) in echo(seed, [5.0]).items()
    )
    options = {"bands": "c,line", "lags": True, "method": "map", "workers": 0}
    old = ib.fit_catalog(frame, tmp_path, response=False, own_variation=False, **options)
    record = json.loads((tmp_path / "run.json").read_text())
    for name in ("response", "own_variation", "instrument_scale"):
        del record["settings"][name]
    (tmp_path / "run.json").write_text(json.dumps(record))
    for _ in range(2):
        pd.testing.assert_frame_equal(ib.fit_catalog(frame, tmp_path, **options), old)
    new = ib.fit_catalog(frame, tmp_path, overwrite=True, **options)
    assert list(new["lag[line]_mle"]) == pytest.approx([5, 5], abs=0.5)
    assert new["lag[line]_differs_from_zero"].all() and new["response_passed"].all()
    assert (new["correlation[line]_mle"] > 0.9).all()


@pytest.mark.slow
def test_an_oscillator_with_a_response():
    times = dict.fromkeys("gr", np.sort(np.random.default_rng(1).uniform(0, 300, 120)))
    truth = {"model": "dho", "quasi_period": 60, "quality": 0.7, "ma_share": 0.05, "sd": 1}
    series = ib.simulate(times, **truth, lag=12, width=6, errors=0.05, seed=2)
    summary = ib.fit(series, model="dho", lags=True, ci_prob=0.99, **SHORT).summary()
    for name, value in (("lag[r]", 12), ("width[r]", 6)):
        assert summary.lower[name] < value < summary.upper[name]
