"""The scan of the lags, against brute force, and NUTS on bands."""

import arviz as az
import dense
import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp

import iarma_bayes as ib
from iarma_bayes.inference.lags.modes import split_modes

SHIFT = {"lags": True, "response": False, "own_variation": False}
KNOWN = {"tau": 8.0, "sd": 1.0, "jitter": 0.05, "mu": 0.0}


def twins():
    """The reference nearly repeats itself after 40, so the other can match either half."""
    (t, y, e), rng = dense.bands(11, sizes=[25], tau=8, span=38)["g"], np.random.default_rng(5)
    noisy = [y - 10 + rng.normal(0, 0.1, 25) for _ in range(3)]
    first = np.append(t, t + 40), np.append(*noisy[:2]), np.tile(e, 2)
    return {"a": first, "b": (t[::3] + 25.1, noisy[2][::3], 2 * e[::3])}


def brute_force(data, lags):
    """log L under `KNOWN` at each lag."""
    t, y, e = map(np.concatenate, zip(*data.values(), strict=True))
    later = np.arange(t.size) >= data["a"][0].size
    apart = (abs(np.subtract.outer(t - lag * later, t - lag * later)) for lag in lags)
    return np.array([dense.gaussian(np.exp(-d / 8) + np.diag(e**2 + 0.05**2), y) for d in apart])


def test_modes_are_weighed_by_mass_and_not_by_height():
    x = np.linspace(-20, 20, 4001)
    density = 0.7 / 2 * np.exp(-(((x + 8) / 2) ** 2) / 2) + 0.3 / 0.1 * np.exp(
        -(((x - 9) / 0.1) ** 2) / 2
    )
    wide, narrow = split_modes(x, np.log(density + 1e-20), density)
    assert (wide.peak, wide.probability, wide.width) == pytest.approx((-8, 0.7, 2), abs=0.03)
    assert (narrow.peak, narrow.probability) == pytest.approx((9, 0.3), abs=0.01)
    assert wide.boundaries[1] == narrow.boundaries[0] > 0


def test_two_modes_have_their_true_probabilities():
    data, lags = twins(), np.linspace(-35, 35, 3501)
    fit = ib.fit(data, **SHIFT, lag_range=(-35, 35), prior=KNOWN, method="map", seed=1)
    logs, found = brute_force(data, lags), fit.lags["b"]
    later = np.exp(logsumexp(logs[lags > 5]) - logsumexp(logs))
    assert 0.1 < later < 0.9
    by_lag = sorted(found["modes"], key=lambda mode: mode["lag"])
    assert [mode["lag"] for mode in by_lag] == pytest.approx([-14.9, 25.1], abs=0.5)
    assert by_lag[1]["probability"] == pytest.approx(later, abs=0.01)
    assert fit.map.loglik >= logs.max() - 0.05
    assert any("has 2 modes" in text for text in fit.warnings)
    assert "lag[b] (several modes)" in repr(fit)


def test_a_positive_lag_is_later_and_any_band_can_be_the_reference():
    data = dense.bands(12, sizes=(70, 60, 60), lags=(0, 12, -7))
    for order, wanted in (("gri", [12, -7]), ("irg", [19, 7])):
        fit = ib.fit({name: data[name] for name in order}, lags=True, method="map", seed=1)
        assert [lag["modes"][0]["lag"] for lag in fit.lags.values()] == pytest.approx(wanted, abs=1)
        assert all(lag["detected"] for lag in fit.lags.values())
    assert fit.settings.model == "iar"
    assert "so the model is iar" in repr(fit)
    assert "centroid of the band's response" in " ".join(repr(fit).split())
    assert fit.lags["r"]["range"] == pytest.approx(
        [-fit.series.baseline / 3, fit.series.baseline / 3]
    )


def test_a_fixed_lag_ties_its_band_to_the_reference():
    data = dense.bands(12, sizes=(70, 60, 60), lags=(0, 12, -7))
    prior = {"lag[r]": 12, "lag[i]": "Normal(-5, 4)"}
    fit = ib.fit(data, lags=True, prior=prior, method="map", seed=1)
    assert list(fit.lags) == ["i"]
    assert fit.lags["i"]["modes"][0]["lag"] == pytest.approx(-7, abs=1)


def test_unrelated_series_have_no_lag_and_fail_the_check():
    data = {name: dense.bands(seed, sizes=[80])["g"] for name, seed in (("a", 13), ("b", 14))}
    fit = ib.fit(data, lags=True, method="map", seed=1)
    assert not fit.lags["b"]["detected"]
    assert any("No lag of b is detected" in text for text in fit.warnings)
    assert "do not vary together" in " ".join(ib.fit(data, method="map").warnings)
    assert ib.fit(dense.bands(13, sizes=(80, 80)), method="map").checks["bands"]["passed"]


def test_a_blurred_echo_is_detected():
    t, y, e = dense.bands(15, sizes=[300], tau=30, span=300)["g"]
    later = t[60::2] + 0.3
    echo = np.mean([np.interp(later - lag, t, y) for lag in np.linspace(0, 40, 41)], axis=0)
    data = {"a": (t, y, e), "b": (later, np.random.default_rng(1).normal(echo, 0.01), 0.01)}
    fit = ib.fit(data, lags=True, method="map", seed=1)
    assert fit.lags["b"]["detected"]
    assert 10 < fit.lags["b"]["modes"][0]["lag"] < 30
    assert "do not vary together" not in " ".join(fit.warnings)


def test_a_mode_in_the_seasonal_gaps_is_doubted():
    data = {
        name: dense.bands(seed, sizes=[250], span=1400)["g"]
        for name, seed in (("a", 16), ("b", 17))
    }
    data = {name: tuple(x[one[0] % 365 < 140] for x in one) for name, one in data.items()}
    fit = ib.fit(data, lags=True, lag_range=(-20, 250), method="map", seed=1)
    best = fit.lags["b"]["modes"][0]
    assert 130 < best["lag"] < 235 and best["overlap"] < 0.3 and best["in_gaps"]
    assert any("as between seasons" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": True, "model": "iarma"}, "continuous time"),
        ({"lag_range": (0, 5)}, "needs lags"),
        ({"lags": True, "lag_range": (5, 0)}, "the lower first"),
        ({"lags": True, "lag_range": 5}, "two numbers"),
        ({"lags": True, "instruments": True}, "two series or more"),
        ({"lags": True, "prior": {"lag[g]": 1}}, "not fitted"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.fit(dense.bands(1), **options)


@pytest.mark.parametrize(
    ("name", "days", "redshift", "published", "error"),
    [
        ("mrk335", None, 0.0258, 14.0, 0.9),
        ("3c120", None, 0.033, 25.6, 2.4),
        ("ngc5548", 300, 0, 20, 2),
    ],
)
def test_published_lags(shared, name, days, redshift, published, error):
    data = {
        k: np.loadtxt(shared / f"published/lags/{name}_{k}.txt") for k in ("continuum", "hbeta")
    }
    data = {k: tuple(x[x[:, 0] < x[0, 0] + (days or np.inf)].T) for k, x in data.items()}
    fit = ib.fit(data, lags=True, redshift=redshift, method="map", seed=1)
    combined = np.hypot(error, fit.map.se["lag_rest[hbeta]"])
    assert fit.map.values()["lag_rest[hbeta]"] == pytest.approx(published, abs=2 * combined)
    shift = ib.fit(data, **SHIFT, redshift=redshift, method="map", seed=1)
    assert shift.map.values()["lag_rest[hbeta]"] == pytest.approx(published, abs=error)
    assert fit.lags["hbeta"]["detected"] == (name != "3c120")  # which has one rise and fall


@pytest.mark.slow
def test_nuts_draws_both_modes_in_proportion(tmp_path):
    """Each mode's lower end lies in a long, thin tail, which takes many draws to pin down."""
    data, lags = twins(), np.linspace(-35, 35, 7001)
    fit = ib.fit(data, **SHIFT, lag_range=(-35, 35), prior=KNOWN, draws=8000, seed=1)
    logs, draws = brute_force(data, lags), np.sort(fit.idata.posterior["lag"].sel(band="b"), None)
    running = np.exp(logs - logsumexp(logs)).cumsum()
    assert abs(np.interp(draws, lags, running) - np.linspace(0, 1, draws.size)).max() < 0.04
    assert all(mode["upper"] - mode["lower"] < 3 for mode in fit.lags["b"]["modes"])
    fit.write(tmp_path)
    again = ib.load(tmp_path / "fit.nc")
    assert again.to_dict() == fit.to_dict()
    assert again.predict([50.0]).equals(fit.predict([50.0]))


@pytest.mark.slow
def test_nuts_on_bands_agrees_with_a_plain_pymc_model(tmp_path):
    data = dense.bands(21, sizes=(14, 12), together=True, span=60)
    own = {
        "tau": "LogNormal(2.5, 0.7)",
        "sd": "LogNormal(-0.5, 1)",
        "jitter": "HalfNormal(0.2)",
        "mu": "Normal(10.5, 2)",
    }
    fit = ib.fit(data, model="iar", prior=own, seed=1, redshift=1)
    t, y, e = map(np.concatenate, zip(*data.values(), strict=True))
    band = np.repeat([0, 1], [14, 12])
    with pm.Model(coords={"band": ["g", "r"]}):
        tau, sd = pm.LogNormal("tau", 2.5, 0.7), pm.LogNormal("sd", -0.5, 1, dims="band")[band]
        jitter, mu = (
            pm.HalfNormal("jitter", 0.2, dims="band"),
            pm.Normal("mu", 10.5, 2, dims="band"),
        )
        matrix = sd[:, None] * sd * pm.math.exp(-abs(t[:, None] - t) / tau)
        pm.MvNormal("y", mu[band], matrix + np.eye(26) * (e**2 + jitter[band] ** 2), observed=y)
        wanted = pm.sample(1500, chains=2, random_seed=1, target_accept=0.95).posterior
    for name in own:
        ours, theirs = (
            x[name].quantile([0.1, 0.5, 0.9], ("chain", "draw"))
            for x in (fit.idata.posterior, wanted)
        )
        assert (abs(ours - theirs) < 0.12 * (theirs[2] - theirs[0])).all(), name
    assert az.summary(fit.idata).loc["sd[r]", "r_hat"] < 1.02
    assert fit.loo().elpd == pytest.approx(az.loo(fit.idata).elpd)
    fit.save(tmp_path / "fit.nc")
    assert ib.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    assert az.from_netcdf(tmp_path / "fit.nc").posterior["sd"].dims == ("chain", "draw", "band")
    assert ib.compare(data, models=["iar", "white"], prior=own, seed=1, draws=300).best == "iar"


@pytest.mark.slow
def test_lags_with_outliers_and_limits():
    data, named = dense.bands(22, sizes=(70, 60), lags=(0, 9)), {}
    data["g"][1][[10, 40]] += 6
    for name, (t, y, e) in data.items():
        floor = np.quantile(y, 0.1)
        named[name] = ib.Series.from_arrays(t, np.maximum(y, floor), e, upper_limits=y < floor)
    fit = ib.fit(named, lags=True, noise="student", limits=True, seed=1, draws=400)
    [mode] = fit.lags["r"]["modes"]
    assert mode["lower"] - 0.5 < 9 < mode["upper"] + 0.5 < mode["lower"] + 5
    worst = fit.outliers().head(2)
    assert sorted(worst["row"]) == [10, 40] and set(worst["band"]) == {"g"}
    assert np.isfinite(fit.loo().elpd)
