"""Every kind of model gives the numbers that release 2 gave, and opens the files that it saved."""

import json
from pathlib import Path

import kinds
import numpy as np
import pytest
from sampled import log_density
from surface import assert_holds

import iarma_bayes as ib

FOLDER = Path(__file__).parent / "data" / "fits-v2"
RELEASED = json.loads((FOLDER / "results.json").read_text())
EVERY_KIND = pytest.mark.parametrize("name", kinds.NAMES)


@EVERY_KIND
def test_the_log_density_and_its_gradient(name):
    then, problem = RELEASED[name]["density"], ib.load(FOLDER / f"{name}.nc").record.problem
    logp, gradient = log_density(problem, then["values"], then["weights"], then["censored"])
    assert logp == pytest.approx(then["logp"], abs=1e-8)
    assert gradient == pytest.approx(then["gradient"], rel=1e-5, abs=1e-4)  # both are differences


@pytest.mark.parametrize("name", [n for n in kinds.NAMES if RELEASED[n]["mle"]["loglik"]])
def test_the_maximum_likelihood_estimate(name):
    data, options = kinds.example(name)
    now, then = ib.fit(data, method="map", seed=1, **options).map, RELEASED[name]["mle"]
    # A lag can stop on any of several kinks close together.
    assert -1e-5 < now.loglik - then["loglik"] < (1e-3 if "lags" in name else 1e-5)
    assert now.edges == then["edges"]
    for parameter, error in then["se"].items():
        is_on_edge = "ma_share" in now.edges and parameter.startswith(("tau_perturb", "b0"))
        if error is not None and not is_on_edge:
            estimate = (then | then["terms"])[parameter]
            assert now.values()[parameter] == pytest.approx(estimate, abs=0.02 * error), parameter
            if not parameter.startswith("lag"):  # the release's Hessian measured only a kink
                assert now.se[parameter] == pytest.approx(error, rel=0.02), parameter


@EVERY_KIND
def test_a_saved_fit_gives_the_same_answers_and_saves_again(name, tmp_path):
    then, fit = RELEASED[name]["answers"], ib.load(FOLDER / f"{name}.nc")
    fit.save(tmp_path / "again.nc")
    now = kinds.answers(ib.load(tmp_path / "again.nc"))
    if "lags" in name:  # the release's test of the errors stopped on a kink, short of its maximum
        assert now["checks"]["errors"] <= then["checks"]["errors"]
        now["checks"]["errors"] = then["checks"]["errors"]
    # These p-values come from maxima that are found only roughly.
    assert np.log(list(now.pop("checks").values())) == pytest.approx(
        np.log(list(then["checks"].values())), abs=0.02
    )
    assert_holds(now, {key: then[key] for key in now}, rel=1e-6)


@pytest.mark.slow
@EVERY_KIND
def test_effective_draws_per_gradient(name):
    data, options = kinds.example(name)
    ratio = kinds.ess_per_gradient(data, options, range(8)) / RELEASED[name]["ess_per_gradient"]
    assert ratio > 0.8, ratio
