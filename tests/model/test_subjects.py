"""Many subjects in one table, against dense algebra and nlme's published fits."""

import arviz as az
import dense
import numpy as np
import pandas as pd
import panels
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

import iarma_bayes as ib

FORMULA = "y ~ dose + time + group"
QUICK = {"seed": 1, "chains": 2, "draws": 300, "tune": 300}
FIXED = {"phi": 0.6, "theta": 0.4, "subject_sd": 1.5, "subject_sd[time]": 0.3}
FIXED["subject_corr[Intercept,time]"] = -0.4


def series(table, effects="1 + time"):
    return ib.read(table, covariates=FORMULA, subject_col="id", subject_effects=effects)


@pytest.fixture(scope="module")
def table():
    return panels.table(0, subjects=25)


@pytest.fixture(scope="module")
def at_mode(table):
    return ib.fit(series(table), method="map", prior=FIXED)


@pytest.fixture(scope="module")
def sampled(table):
    return ib.fit(series(table), **QUICK)


def draw(fit, index):
    return {name: values[index] for name, values in fit.record.draws.items()}


@pytest.mark.parametrize("effects", ["0", "1", "1 + time"])
@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_is_dense_and_the_coefficients_are_gls(effects, seed):
    table = panels.table(seed, noise=0.3)
    table = pd.concat([table, table[:4].assign(y=table["y"][:4] + 0.5, dose=1.0)])  # tied times
    mode = ib.fit(series(table, effects), method="map", jitter=True).map
    at = mode.values()
    matrix = panels.covariance(table, at) + at["jitter"] ** 2 * np.eye(len(table))
    assert mode.loglik == pytest.approx(dense.gaussian(matrix, table["y"] - panels.mean(table, at)))
    x = np.column_stack(
        [np.ones(len(table)), table[["dose", "time"]], table["group"] == "b", table["group"] == "c"]
    ).astype(float)
    weighted = np.linalg.solve(matrix, x)
    gls = np.linalg.solve(x.T @ weighted, weighted.T @ table["y"])
    names = ["mu", "beta[dose]", "beta[time]", "beta[group=b]", "beta[group=c]"]
    assert [at[name] for name in names] == pytest.approx(gls, abs=1e-4)


def test_arrays_and_a_table_give_one_fit(table, at_mode):
    options = {"formula": "dose + time + group", "subject_effects": "1 + time", "prior": FIXED}
    fit = ib.fit(
        table["time"], table["y"], covariates=table, subjects=table["id"], method="map", **options
    )
    assert fit.map.values() == pytest.approx(at_mode.map.values(), rel=1e-5)
    new = {"time": [30.0], "dose": 2, "group": "a"}
    assert fit.predict(new, subject="s3")["mean"][0] == pytest.approx(
        at_mode.predict(new, subject="s3")["mean"][0], rel=1e-5
    )


@pytest.mark.parametrize("subject", ["s0", "s1", ""])
def test_predictions_are_dense_conditionals(table, at_mode, subject):
    at, size = at_mode.map.values(), len(table)
    new = pd.DataFrame({"time": [25.0, 27.0], "dose": [1.0, 9.0], "group": "b", "id": subject})
    predicted = at_mode.predict(new)
    x = table["y"] - panels.mean(table, at)
    for k in range(2):  # each is the only extra observation
        rows = pd.concat([table, new[k : k + 1]])
        mean, variance = dense.condition(panels.covariance(rows, at), x, [size], range(size))
        assert predicted["mean"][k] == pytest.approx(mean[0] + panels.mean(new, at)[k])
        assert predicted["sd"][k] ** 2 == pytest.approx(variance[0, 0])
    rows = pd.concat([table, new])
    mean, matrix = dense.condition(panels.covariance(rows, at), x, [size, size + 1], range(size))
    paths = at_mode.sample_paths(new, 4000, seed=1) - panels.mean(new, at)
    whitened = np.linalg.solve(np.linalg.cholesky(matrix), (paths - mean).T)
    assert whitened.mean(axis=1) == pytest.approx([0, 0], abs=0.06)
    assert np.cov(whitened) == pytest.approx(np.eye(2), abs=0.08)


def test_random_effects_are_dense_conditionals(table, at_mode):
    at, own = at_mode.map.values(), table[table["id"] == "s1"]
    prior, columns = panels.effects_covariance(at), np.column_stack([own["time"] ** 0, own["time"]])
    gain = prior @ columns.T @ np.linalg.inv(panels.covariance(own, at))
    found = at_mode.subject_effects().query("subject == 's1'")
    assert list(found["effect"]) == ["Intercept", "time"]
    assert list(found["mean"]) == pytest.approx(gain @ (own["y"] - panels.mean(own, at)))
    assert list(found["sd"] ** 2) == pytest.approx(np.diag(prior - gain @ columns @ prior))


def test_the_terms_of_loo_by_point_are_dense(table, sampled):
    at, rows = draw(sampled, 17), table.iloc[sampled.residuals()["row"]]
    x = rows["y"].to_numpy() - panels.mean(rows, at)
    centre, variance = dense.leave_one_out(panels.covariance(rows, at), x)
    terms = sampled.idata["log_likelihood"]["y"].values[0, 17]
    assert terms == pytest.approx(norm.logpdf(x, centre, np.sqrt(variance)))
    assert sampled.loo().elpd == pytest.approx(az.loo(sampled.idata).elpd, abs=0.05)


def test_loo_by_subject_is_near_a_refit_without_it(table, sampled):
    own, others = table[table["id"] == "s4"], table[table["id"] != "s4"]
    without = ib.fit(series(others), **QUICK)
    terms = [
        multivariate_normal(panels.mean(own, at), panels.covariance(own, at)).logpdf(own["y"])
        for at in (draw(without, index) for index in range(0, 600, 2))
    ]
    scores = sampled.loo(by="subject", refit=True)
    assert scores.n_data_points == 25
    exact = logsumexp(terms) - np.log(len(terms))
    assert float(scores.elpd_i.sel(subject="s4")) == pytest.approx(exact, abs=0.3)


def test_a_comparison_by_subject_prefers_the_true_covariates(table, sampled):
    empty = ib.fit(ib.read(table, value_col="y", subject_col="id"), **QUICK)
    result = ib.compare({"empty": empty, "full": sampled}, criterion="subject")
    assert result.best == "full"
    assert "leave-one-subject-out" in result.verdict
    with pytest.raises(ib.InputError, match="one series"):
        sampled.lfo()


def test_a_saved_fit_predicts_alike_and_the_folder_is_whole(table, sampled, tmp_path, run):
    sampled.write(tmp_path / "out")
    loaded = ib.load(tmp_path / "out" / "fit.nc")
    new = pd.DataFrame({"time": [25.0, 3.0], "dose": [1, 2], "group": ["c", "a"], "id": ["s2", ""]})
    pd.testing.assert_frame_equal(loaded.predict(new), sampled.predict(new))
    assert loaded.to_dict() == sampled.to_dict()
    new.to_csv(tmp_path / "new.csv", index=False)
    printed = run("predict", tmp_path / "out", "--at", tmp_path / "new.csv", "--json").json
    assert printed["mean"] == pytest.approx(list(sampled.predict(new)["mean"]))
    assert printed["subject"] == ["s2", ""]
    assert len(pd.read_csv(tmp_path / "out" / "subject_effects.csv")) == 50
    assert "A sample of subjects" in (tmp_path / "out" / "report.html").read_text()
    assert list(loaded.idata.posterior["beta"]["covariate"]) == [
        "dose",
        "time",
        "group=b",
        "group=c",
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"model": "dho", "method": "map"},
        {"model": "ciar", "method": "map"},
        {"method": "bootstrap", "draws": 20, "model": "iar"},
        {"method": "quadrature"},
        {"noise": "student"},
        {"log": True},
        {"trend": 0, "period": 7.0, "method": "map"},
    ],
    ids=str,
)
def test_every_kind_of_fit_finds_the_effect_of_the_dose(table, options):
    data = table.assign(y=np.exp(table["y"])) if "log" in options else table
    fit = ib.fit(series(data), **QUICK | options)
    assert fit.record.estimate("beta[dose]") == pytest.approx(0.5, abs=0.15)
    assert np.isfinite(fit.predict(table[:3], kind="measurement")["lower"]).all()
    assert "beta[dose]" in repr(fit)


def test_a_panel_without_its_option_is_recognised(table):
    regular = table.sort_values(["id", "time"]).rename(columns={"id": "patient"})
    with pytest.raises(ib.InputError, match="--subject-col patient"):
        ib.read(regular, value_col="y")


def test_a_panel_in_order_of_time_is_recognised_in_a_regression():
    table = panels.table(1, subjects=40).sort_values("time").rename(columns={"id": "mouse"})
    with pytest.raises(ib.InputError, match="mouse seems to identify 40 subjects"):
        ib.read(table.drop(columns="group"), covariates="y ~ dose")


def test_a_misnamed_column_of_subjects_is_warned_of(at_mode, caplog):
    at_mode.predict({"time": [50], "dose": 1, "group": "a", "ID": "s1"})
    assert "no column id, so the predictions are for a new subject" in caplog.text


def test_a_subject_s_curve_is_the_mean_plus_its_effects(table, at_mode):
    own, effects = table[table["id"] == "s1"], at_mode.subject_effects().query("subject == 's1'")
    intercept, slope = effects["mean"]
    curve = ib.plots.subject(at_mode, "s1").lines[0].get_data()
    expected = panels.mean(own, at_mode.map.values()) + intercept + slope * own["time"].to_numpy()
    assert np.interp(own["time"], *curve) == pytest.approx(expected)
    points = ib.plots.subject_effects(at_mode, "time").lines[-1].get_ydata()
    assert list(points) == sorted(at_mode.subject_effects().query("effect == 'time'")["mean"])


def test_a_time_too_close_for_theta_is_warned_of(at_mode, caplog):
    at_mode.predict({"time": [0.0, 0.4, 90.0], "dose": 1, "group": "a"}, subject="s1")
    assert "1 new time(s) are within one time unit" in caplog.text


def test_an_unknown_subject_is_not_taken_for_a_new_one(at_mode):
    with pytest.raises(ib.InputError, match="no subject 'S1'"):
        at_mode.predict({"time": [1], "dose": 1, "group": "a"}, subject="S1")


def test_blackmore_is_within_a_third_of_nlme_s_standard_errors(shared, run):
    formula = "log2(exercise + 5/60) ~ I(age - 8) * group"
    path = shared / "published" / "panels" / "blackmore.csv"
    found = run(
        "fit", path, "--covariates", formula, "--subject-col", "subject", "--seed", 1, "--json"
    )
    published = {
        "mu": (-0.307, 0.190),
        "beta[age - 8]": (0.0728, 0.0317),
        "beta[group=patient]": (-0.284, 0.245),
        "beta[(age - 8):group=patient]": (0.2274, 0.0397),
    }
    for name, (value, error) in published.items():
        assert found.json["posterior"][name]["median"] == pytest.approx(value, abs=error / 3)


def test_body_weight_is_within_nlme_s_standard_errors(shared, run):
    path = shared / "published" / "panels" / "bodyweight.csv"
    options = "--subject-col", "Rat", "--subject-effects", "1 + Time", "--seed", 1, "--json"
    posterior = run("fit", path, "--covariates", "weight ~ Time * C(Diet)", *options).json[
        "posterior"
    ]
    published = {"Time": (0.363, 0.09), "Time:Diet=2": (0.624, 0.15), "Time:Diet=3": (0.307, 0.15)}
    for name, (value, error) in published.items():
        assert posterior[f"beta[{name}]"]["median"] == pytest.approx(value, abs=error)
