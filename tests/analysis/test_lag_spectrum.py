"""Lag against wavelength: against SciPy's least squares, brute force and simulated lags."""

from dataclasses import replace

import astropy.units as u
import dense
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import iarma_bayes as ib
from iarma_bayes.analysis import lag_spectrum as spectra
from iarma_bayes.analysis.lag_spectrum import Likelihood, departures, relation
from iarma_bayes.io.meaning import filters

RATIOS = np.array([1928, 2600, 3472, 4776, 6176, 7648, 9157]) / 1367
# Each lag has an error of its own, and all share that of the reference.
COVARIANCE = np.diag(np.linspace(0.05, 0.2, 7) ** 2) + 0.15**2
SHIFT = {"lags": True, "response": False, "own_variation": False}
BANDS = {"g": 4703, "r": 6176, "i": 7490, "z": 8947, "y": 9712}


def law(ratios, a, b):
    return a * (ratios**b - 1)


def measured(rng, a=0.9, b=1.0):
    means = rng.multivariate_normal(law(RATIOS, a, b), COVARIANCE)
    return Likelihood(RATIOS, means, np.linalg.inv(COVARIANCE))


def least_squares(ratios, means, covariance):
    best, _ = optimize.curve_fit(law, ratios, means, (1, 1), covariance, absolute_sigma=True)
    residuals = means - law(ratios, *best)
    return best, residuals @ np.linalg.solve(covariance, residuals)


def test_the_thin_disc_is_generalised_least_squares():
    lags = measured(np.random.default_rng(1), 0.4, 4 / 3)
    [a], [[variance]] = optimize.curve_fit(
        lambda x, a: law(x, a, 4 / 3), RATIOS, lags.means, 1, COVARIANCE, absolute_sigma=True
    )
    found = relation(lags, False, 0.9)
    expected = [a, *stats.norm(a, variance**0.5).interval(0.9)]
    assert list(found["a"].values()) == pytest.approx(expected, rel=1e-6)
    assert found["p_value"] == pytest.approx(stats.chi2(6).sf(found["chi2"]))


def test_the_posterior_is_that_of_a_grid_over_both_parameters():
    lags = measured(np.random.default_rng(2))
    a, b = np.linspace(0.2, 3, 1401), np.linspace(0.4, 1.7, 651)
    x = law(RATIOS, 1, b[:, None])
    prior = np.sqrt(np.einsum("gi,ij,gj->g", x, lags.precision, x))
    density = stats.multivariate_normal(lags.means, COVARIANCE).pdf(a[:, None, None] * x) * prior
    found = relation(lags, True, 0.95)
    for name, grid, mass in [("a", a, density.sum(axis=1)), ("b", b, density.sum(axis=0))]:
        expected = np.interp([0.5, 0.025, 0.975], (mass.cumsum() - mass / 2) / mass.sum(), grid)
        assert list(found[name].values()) == pytest.approx(expected, abs=1e-3)
    assert found["chi2"] == pytest.approx(least_squares(RATIOS, lags.means, COVARIANCE)[1], 1e-3)
    assert found["dof"] == 5


@pytest.mark.parametrize(("a", "b"), [(0.4, 4 / 3), (3.0, 0.4)])
def test_intervals_and_p_values_are_calibrated(a, b):
    rng, held, p_values = np.random.default_rng(3), [], []
    for _ in range(300):
        draws = rng.multivariate_normal(measured(rng, a, b).means, COVARIANCE, 1000)
        found = relation(Likelihood.of(RATIOS, draws.T), True, 0.9)
        held.append([found[n]["lower"] < x < found[n]["upper"] for n, x in [("a", a), ("b", b)]])
        p_values.append(found["p_value"])
    assert np.mean(held, axis=0) == pytest.approx([0.9, 0.9], abs=0.05)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_very_precise_lags_are_resolved_by_the_grid():
    lags = Likelihood(RATIOS, law(RATIOS, 0.9, 1.2345), 1e6 * np.linalg.inv(COVARIANCE))
    _, covariance = optimize.curve_fit(
        law, RATIOS, lags.means, (1, 1), COVARIANCE / 1e6, absolute_sigma=True
    )
    b = relation(lags, True, 0.95)["b"]
    assert b["median"] == pytest.approx(1.2345, abs=1e-6)
    assert b["upper"] - b["lower"] == pytest.approx(3.92 * covariance[1, 1] ** 0.5, rel=0.02)


def test_a_logarithmic_relation_gives_a_small_b_and_a_finite_a():
    found = relation(Likelihood(RATIOS, 2 * np.log(RATIOS), np.linalg.inv(COVARIANCE)), True, 0.95)
    assert 0 < found["b"]["lower"] < found["b"]["upper"] < 0.4
    assert found["a"]["median"] * found["b"]["median"] == pytest.approx(2, rel=0.15)


def test_a_departure_is_the_residual_from_a_fit_without_that_band():
    lags = measured(np.random.default_rng(4))
    lags.means[2] += 0.7
    chi2, found = least_squares(RATIOS, lags.means, COVARIANCE)[1], departures(lags, True)
    for k, departure in enumerate(found[1:]):
        rest = np.arange(7) != k
        among = COVARIANCE[np.ix_(rest, rest)]
        best, smaller = least_squares(RATIOS[rest], lags.means[rest], among)
        residuals = lags.means - law(RATIOS, *best)
        excess = residuals[k] - COVARIANCE[k, rest] @ np.linalg.solve(among, residuals[rest])
        assert departure["excess"] == pytest.approx(excess, abs=5e-3)
        assert departure["sigma"] == pytest.approx(
            np.sign(excess) * (chi2 - smaller) ** 0.5, abs=0.02
        )
    assert np.argmax([abs(departure["sigma"]) for departure in found]) == 3


def test_the_reference_itself_can_depart():
    found = departures(Likelihood(RATIOS, law(RATIOS, 0.9, 1) - 1, np.linalg.inv(COVARIANCE)), True)
    assert found[0]["excess"] == pytest.approx(1, abs=0.01)
    assert found[0]["p_value"] == min(departure["p_value"] for departure in found) < 0.01


def test_few_campaigns_have_a_false_outlier():
    rng = np.random.default_rng(5)
    smallest = [min(d["p_value"] for d in departures(measured(rng), True)) for _ in range(400)]
    assert 0.015 < np.mean(np.array(smallest) < 0.05) < 0.075


@pytest.mark.parametrize(
    ("band", "wavelength"),
    [
        *{"u": 3557, "U": 3585, "r": 6176, "R": 6577, "i'": 7490, "I": 7891, "Ks": 21636}.items(),
        *{"ground_B": 4371, "swift_B": 4392, "uvw2": 1928, "PS1-y": 9620, "g-band": 4703}.items(),
        *{"HST1367": 1367, "5100": 5100, "5100 Å": 5100, "ngc5548_5100A": 5100}.items(),
        *dict.fromkeys(["NGC5548", "ngc_5548", "ngc5548_hbeta", "H_beta", "W1", "2", ""]).items(),
    ],
)
def test_wavelengths_by_name(band, wavelength):
    assert filters.by_name(band) == wavelength


def test_given_wavelengths_come_first_and_doubtful_ones_are_named():
    bands, given = ["ground_u", "swift_u", "r", "X"], {"u": 347, "swift_u": 3500, "X": 3, "R": 1}
    found, warnings = filters.wavelengths(bands, given, "ZTF alerts")
    assert found == {"ground_u": 347, "swift_u": 3500, "r": 6366, "X": 3}
    assert "ground_u was given a wavelength of 347" in warnings[0] and "names R," in warnings[1]


@pytest.fixture(scope="module")
def campaign():
    """Five bands whose lags follow a thin disc with a = 3."""
    lags = law(np.array(list(BANDS.values())) / 4703, 3, 4 / 3)
    return dense.bands(2, sizes=[60] * 5, lags=lags, span=100)


@pytest.fixture(scope="module")
def fit(campaign):
    known = {"prior": {"tau": 20, "jitter": 0.01}, "lag_range": (-10, 15), "redshift": 0.5}
    sampling = {"draws": 200, "tune": 200, "chains": 1, "cores": 1, "seed": 1}
    return ib.fit(campaign, wavelengths={"y": 971.2 * u.nm}, **SHIFT, **known, **sampling)


def with_lags(fit, means, doubts=()):
    """The fit with normal draws about these lags, and with the bands in ``doubts`` undetected."""
    record, rng = fit.record, np.random.default_rng(1)
    shape = record.trace.shape
    shared = rng.normal(0, 0.05, shape)
    draws = {f"lag[{b}]": x + shared + rng.normal(0, 0.05, shape) for b, x in means.items()}
    record = replace(record, trace=record.trace._replace(values=record.trace.values | draws))
    for band, lag in spectra.lags(record).items():
        lag["detected"] = band not in doubts
        lag["modes"] = [lag["modes"][0] | {"lag": means[band], "probability": 1, "overlap": 1}]
    return ib.Fit(record)


ON_THE_DISC = {band: law(x / 4703, 3, 4 / 3) for band, x in list(BANDS.items())[1:]}


def test_a_fit_gives_the_relation_in_the_rest_frame_and_keeps_it(fit, tmp_path):
    spectrum = fit.lag_spectrum
    assert fit.settings.wavelengths == pytest.approx(BANDS)
    assert spectrum["thin_disc"]["a"]["median"] == pytest.approx(3 / 1.5, abs=0.3)
    assert "In the rest frame (z = 0.5)" in repr(fit) and fit.to_dict()["lag_spectrum"] == spectrum
    fit.write(tmp_path)
    assert ib.load(tmp_path / "fit.nc").lag_spectrum == spectrum
    page = (tmp_path / "report.html").read_text()
    assert "lag against its wavelength" in page and "generalised least squares" in page
    assert "$a$ at $b = 4/3$" in (tmp_path / "table.tex").read_text()


def test_a_late_band_is_named_and_the_relation_given_without_it(fit):
    late = with_lags(fit, ON_THE_DISC | {"i": ON_THE_DISC["i"] + 0.9})
    spectrum = late.lag_spectrum
    assert (spectrum["outlier"], spectrum["departures_from"]) == ("i", "power_law")
    assert spectrum["bands"]["i"]["departure"]["excess"] == pytest.approx(0.9 / 1.5, abs=0.03)
    assert spectrum["without_outlier"]["b"]["median"] == pytest.approx(4 / 3, abs=0.1)
    assert "Band i varies 0.6" in " ".join(repr(late).split())
    assert with_lags(fit, ON_THE_DISC).lag_spectrum["outlier"] is None


@pytest.mark.parametrize(
    ("doubts", "relations", "words"),
    [
        ("z", 2, "leaves out the lag of z (not detected)."),
        ("iz", 1, "Fitting b needs measured lags at 3 wavelengths"),
        ("riz", 1, "r (not detected), i (not detected) and z (not detected)"),
        ("rizy", 0, "Lag could not be fitted against wavelength."),
    ],
)
def test_undetected_lags_are_left_out_and_named(fit, doubts, relations, words):
    fewer = with_lags(fit, ON_THE_DISC | dict.fromkeys(doubts, -8.0), doubts)
    fitted = [r for r in map(fewer.lag_spectrum.get, ("thin_disc", "power_law")) if r]
    assert [r["a"]["median"] for r in fitted] == pytest.approx([2] * relations, rel=0.1)
    assert words in " ".join(repr(fewer).split())
    ax = ib.plots.lag_spectrum(fewer)
    ax.figure.canvas.draw()
    grey = [line.get_xdata()[0] for line in ax.lines[-len(doubts) :]]
    assert grey == pytest.approx([BANDS[band] / 1.5 for band in doubts])
    plt.close()


@pytest.mark.parametrize(("share", "reason"), [(0.03, ""), (0.4, "several modes")])
def test_a_second_mode_is_ignored_only_if_it_is_slight(fit, share, reason):
    record = with_lags(fit, ON_THE_DISC).record
    record.draws["lag[i]"][: int(share * record.draws.size)] -= 10
    scan = record.problem.lags.bands["lag[i]"]
    main = replace(scan.modes[0], lag=1.72, window=[-3, 9], probability=1 - share)
    scan = replace(scan, modes=[main, replace(main, lag=-8.3, window=[-15, -3], probability=share)])
    scans = replace(record.problem.lags, bands=record.problem.lags.bands | {"lag[i]": scan})
    draws, record = record.draws, replace(record, problem=replace(record.problem, lags=scans))
    record.draws.update(draws)
    spectrum = spectra.lag_spectrum(record)
    assert spectrum["bands"]["i"]["left_out"] == reason
    assert spectrum["thin_disc"]["a"]["median"] == pytest.approx(2, abs=0.02)
    assert reason or spectra.likelihood_of(record).means[1] == pytest.approx(1.72, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("FILE --bands g,r --wavelengths", "wavelengths needs lags"),
        ("FILE --band g --lags --wavelengths", "Lags need two series"),
        ("FILE --bands g,r --lags --wavelengths --method map", "method map makes none"),
        ("FILE --bands all --lags --wavelengths g=4776", "--wavelengths line=WAVELENGTH"),
        ("--bands g,r --lags --wavelengths FILE", "put it before --wavelengths"),
        ("FILE --bands g,r --lags --wavelengths g=4776,r", "such as u=3472, not 'r'"),
        ("FILE --bands g,r --lags --wavelengths g=1,g=2", "g is named twice"),
        ("FILE --bands g,r --lags --wavelengths g=-1", "positive number of Å"),
    ],
)
def test_refusals(run, tmp_path, campaign, arguments, message):
    frames = [
        pd.DataFrame({"band": band, "time": t, "flux": y, "error": e})
        for band, (t, y, e) in zip(["g", "r", "line"], campaign.values(), strict=False)
    ]
    pd.concat(frames).to_csv(path := tmp_path / "bands.csv", index=False)
    refused = run("fit", *(path if word == "FILE" else word for word in arguments.split()))
    assert refused.status == 2 and message in refused.err


def test_a_fixed_lag_is_left_out_and_one_lag_gives_the_thin_disc(campaign):
    prior = {"tau": 20, "jitter": 0.01, "lag[r]": ON_THE_DISC["r"], "lag[z]": "Normal(4, 5)"}
    sampling = {"draws": 100, "tune": 100, "chains": 1, "cores": 1, "seed": 1}
    bands = {band: campaign[band] for band in "grz"}
    spectrum = ib.fit(bands, wavelengths=True, prior=prior, **SHIFT, **sampling).lag_spectrum
    assert spectrum["bands"]["r"]["left_out"] == "fixed" and spectrum["power_law"] is None
    lag, disc = spectrum["bands"]["z"]["lag"]["median"], spectrum["thin_disc"]
    assert law(8947 / 4703, disc["a"]["median"], 4 / 3) == pytest.approx(lag, rel=0.05)
    assert (disc["dof"], disc["p_value"]) == (0, None) and "priors" in spectrum["notes"][-1]


def test_without_wavelengths_there_is_no_spectrum(campaign):
    plain = ib.fit(*campaign["g"], method="map")
    assert plain.lag_spectrum is None
    with pytest.raises(ib.InputError, match="needs a fit with lags and wavelengths"):
        ib.plots.lag_spectrum(plain)
    with pytest.raises(ib.InputError, match="A catalogue has no lag spectrum"):
        ib.fit_catalog("nowhere", bands="all", lags=True, wavelengths=True)
