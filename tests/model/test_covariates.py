"""Regression on one series, against dense algebra and statsmodels; and formulas as users' text."""

import dense
import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.arima.model import ARIMA

import iarma_bayes as ib

QUICK = {"seed": 1, "chains": 2, "draws": 300, "tune": 300}


def simulated(seed, n=80):
    rng = np.random.default_rng([seed, 1])
    times, noise, errors = dense.series(seed, n, noise=0.2)
    table = pd.DataFrame({"time": times, "dose": rng.uniform(1, 9, n), "error": errors})
    table["site"] = rng.choice(["north", "south"], n)
    return table.assign(value=10 + 0.5 * table["dose"] - 2 * (table["site"] == "south") + noise)


@pytest.fixture(scope="module")
def table():
    return simulated(0)


@pytest.fixture(scope="module")
def fit(table):
    return ib.fit(ib.read(table, covariates="dose + site"), method="map")


def test_regular_times_give_statsmodels_regression_with_arma_errors():
    rng, times = np.random.default_rng(3), np.arange(200.0)
    x = pd.DataFrame({"a": rng.normal(size=200), "b": rng.uniform(100, 101, 200)})
    y = ib.simulate(times, 0.6, 0.4, 1, seed=rng) + 2 * x["a"] - x["b"]
    mode = ib.fit(times, y, covariates=x, method="map").map
    at = mode.values()
    ours = [at[name] for name in ("mu", "beta[a]", "beta[b]", "phi", "theta", "sigma2")]
    peer = ARIMA(y, x, order=(1, 0, 1))
    assert mode.loglik == pytest.approx(peer.loglike(np.array(ours)), abs=1e-6)
    assert mode.loglik >= peer.fit().llf - 1e-6


def test_a_prediction_is_a_dense_conditional(table, fit):
    at, size = fit.map.values(), len(table)
    x = table["value"] - at["mu"] - at["beta[dose]"] * table["dose"]
    x -= at["beta[site=south]"] * (table["site"] == "south")
    times, errors = np.append(table["time"], table["time"].max() + 2), np.append(table["error"], 0)
    matrix = dense.covariance(times, at["phi"], at["theta"], at["sigma2"], errors)
    mean, variance = dense.condition(matrix, x, [size], range(size))
    [found] = fit.predict({"time": times[-1:], "dose": 4, "site": "south"}).to_dict("records")
    assert found["mean"] == pytest.approx(
        mean[0] + at["mu"] + 4 * at["beta[dose]"] + at["beta[site=south]"]
    )
    assert found["sd"] ** 2 == pytest.approx(variance[0, 0])


def test_nuts_and_quadrature_agree_whatever_the_units(table):
    nuts = ib.fit(ib.read(table, covariates="dose + site"), **QUICK).summary().loc["beta[dose]"]
    in_grams = ib.read(table.assign(dose=table["dose"] * 1e-6), covariates="dose + site")
    grid = ib.fit(in_grams, method="quadrature", seed=1).summary().loc["beta[dose]"]
    assert grid["median"] * 1e-6 == pytest.approx(nuts["median"], abs=nuts["sd"] / 4)
    assert grid["sd"] * 1e-6 == pytest.approx(nuts["sd"], rel=0.15)


def test_a_linear_trend_is_the_coefficient_of_time(table):
    trend = ib.fit(ib.read(table, error_col="error"), trend=1, method="map").map
    slope = ib.fit(ib.read(table, covariates="time", error_col="error"), method="map")
    assert trend.values()["trend_rate"] == pytest.approx(slope.map.values()["beta[time]"], rel=1e-4)
    assert trend.se["trend_rate"] == pytest.approx(slope.map.se["beta[time]"], rel=1e-2)
    assert len(slope.predict([1.0, 500.0])) == 2  # the times are all that it needs


def test_a_transform_keeps_the_scale_that_it_learnt_after_loading(table, tmp_path):
    fit = ib.fit(ib.read(table, covariates="scale(dose) + bs(time, df=4)"), method="map")
    fit.save(tmp_path / "fit.nc")
    one, all_rows = ib.load(tmp_path / "fit.nc").predict(table[5:6]), fit.predict(table)
    assert one["mean"][0] == pytest.approx(all_rows["mean"][5])


@pytest.mark.parametrize(
    "formula",
    [
        "I(open('{path}', 'w'))",
        "{{open('{path}', 'w')}}",
        "I(__import__('os').mkdir('{path}'))",
        "I(dose.to_csv('{path}'))",
        "np.save('{path}', dose)",
        "I([open('{path}', 'w') for x in dose])",
        "C(site, contr.treatment(open('{path}', 'w')))",
        "I(open('{path}', 'w')) ~ dose",
        "I(dose + 9**9**9)",
    ],
)
def test_a_formula_runs_no_code(table, tmp_path, formula):
    with pytest.raises(ib.InputError, match="formula"):
        ib.read(table, covariates=formula.format(path=tmp_path / "made"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("dose + I(2 * dose)", "collinear with dose"),
        ("I(0 * dose + 1)", "same in every row"),
        ("log(dose - 5)", "infinite or undefined"),
        ("dos", "dos"),
        ("(dose - 8) * site", "not arithmetic"),
        ("dose^2", "not arithmetic"),
        ("I(dose^2)", "For a power"),
        ("factor(site)", "write C"),
        ("C(site, contr.sum)", "may hold only"),
        ("0 + dose + site", "always has an intercept"),
        ("dose + (1 | site)", "--subject-col"),
    ],
)
def test_a_faulty_formula_is_explained(table, formula, message):
    with pytest.raises(ib.InputError, match=message):
        ib.read(table, covariates=formula)


def test_numbers_in_a_form_that_is_not_read_do_not_become_categories(table):
    doses = [f"({dose:.1f})" if k % 2 else f"{dose:.1f}" for k, dose in enumerate(table["dose"])]
    with pytest.raises(ib.InputError, match="dose holds numbers, but row 1"):
        ib.read(table.assign(dose=doses), covariates="dose")


def test_doubtful_covariates_are_remarked_on(table):
    coded = table.assign(dose=table["dose"].mask(table.index == 3, -999), diet=table.index % 3 + 1)
    source = ib.read(coded.assign(flag=table.index % 9 == 0), covariates="dose + diet").source
    assert "dose is -999 in 1 row" in " ".join(source.warnings)
    assert "--keep-flagged" in " ".join(source.warnings)
    assert "write C(diet)" in " ".join(source.notes)
    with pytest.raises(ib.InputError, match="intercept and not the mean"):
        ib.fit(ib.read(table, covariates="dose"), mean="sample")


def test_booleans_and_dates_of_a_file_can_be_given_again_in_python(table, tmp_path):
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(2 * table.index, "D")
    dated = table.assign(time=days.strftime("%Y-%m-%d"), high=table["dose"] > 5)
    dated.assign(high=dated["high"].map({True: "TRUE", False: "FALSE"})).to_csv(
        tmp_path / "a.csv", index=False
    )
    fit = ib.fit(ib.read(tmp_path / "a.csv", covariates="high", error_col="error"), method="map")
    arrays = ib.fit(days, table["value"], table["error"], covariates=dated[["high"]], method="map")
    assert list(fit.predict(dated[:5])["mean"]) == pytest.approx(
        list(arrays.predict(dated[:5])["mean"])
    )


def test_rows_without_a_covariate_are_counted_and_warned_of(table):
    series = ib.read(table.assign(dose=table["dose"].mask(table.index < 3)), covariates="dose")
    assert series.dropped == {"missing covariate": 3}
    assert "3 row(s) have no dose" in series.source.warnings[0]


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ([1.0], "needs dose and site"),
        ({"dose": [1], "site": "north"}, "column time"),
        ({"time": [1], "dose": 1, "site": "east"}, "no site 'east'"),
        ({"time": [1], "dose": np.nan, "site": "north"}, "dose is missing"),
        ({"time": [1], "dose": "high", "site": "north"}, "fitted as a number"),
    ],
)
def test_a_faulty_table_of_new_rows_is_explained(fit, new, message):
    with pytest.raises(ib.InputError, match=message):
        fit.predict(new)


def test_each_band_has_its_own_coefficient(tmp_path):
    parts = []
    for slope, (band, (t, y, e)) in zip((1.0, -0.5), dense.bands(1).items(), strict=False):
        airmass = np.random.default_rng(len(parts)).uniform(1, 2, t.size)
        columns = {"time": t, "mag": y + slope * airmass, "magerr": e, "airmass": airmass}
        parts.append(pd.DataFrame(columns).assign(band=band))
    fit = ib.fit(ib.read(pd.concat(parts), bands="all", covariates="airmass"), model="iar", **QUICK)
    fit.write(tmp_path)
    summary = ib.load(tmp_path / "fit.nc").summary()
    for band, slope in (("g", 1.0), ("r", -0.5)):
        row = summary.loc[f"beta[airmass][{band}]"]
        assert row["median"] == pytest.approx(slope, abs=3 * row["sd"])
    assert list(fit.predict({"time": [1.0], "airmass": [1.5]})["band"]) == ["g", "r"]


def test_a_catalogue_has_every_coefficient_and_resumes(tmp_path, caplog):
    tables = [simulated(seed).assign(object=f"o{seed}") for seed in range(3)]
    tables[2]["site"] = tables[2]["site"].replace("north", "west")
    options = {"covariates": "dose + site", "method": "map", "workers": 0}
    options["prior"] = {"beta[dose]": "Normal(0, 100)"}
    rows = ib.fit_catalog(pd.concat(tables), tmp_path, **options)
    alone = ib.fit(ib.read(tables[1], covariates="dose + site"), method="map").map.values()
    assert rows["beta[dose]_mle"][1] == pytest.approx(alone["beta[dose]"], rel=1e-4)
    assert list(rows["beta[site=west]_mle"].notna()) == [False, False, True]
    assert "differ in their reference categories (site=north; site=south)" in caplog.text
    pd.testing.assert_frame_equal(ib.fit_catalog(pd.concat(tables), tmp_path, **options), rows)
