"""Draws from given parameters, against covariances that are made without the filter."""

import astropy.units as u
import dense
import numpy as np
import pytest
from scipy import stats
from scipy.signal import fftconvolve

import iarma_bayes as ib
from iarma_bayes.model.processes import PROCESSES
from iarma_bayes.model.processes.sum import sum_of

STEP, REACH = 0.02, 150.0  # of the grid on which responses are convolved
T = np.cumsum(np.random.default_rng(0).integers(1, 12, 40)) / 2
TIMES = {"g": T, "r": T[::2], "i": T[5:] + 0.5}
SD = {"g": 0.2, "r": 3.0, "i": 0.5}
WALK = {"tau": 12.0}
DHO = {"model": "dho", "quasi_period": 30.0, "quality": 2.0, "ma_share": 0.2}
ECHOES = {
    "lag": {"r": 6.0, "i": -2.5},
    "width": {"r": 4.0, "i": 2.0},
    "skew": {"r": 0.8, "i": -0.4},
}
ALIKE = {"width": {"r": 9.0, "i": 9.0}}  # every rise and decay time is equal
OWN = {"loading": {"g": 0.95, "r": -0.8}, "own_tau": 60.0}


def correlation(process, separations):
    if "quality" not in process:
        return np.exp(-abs(separations) / process["tau"])
    omega, share = 2 * np.pi / process["quasi_period"], process["ma_share"]
    c = omega / process["quality"] / 2
    d, s = np.sqrt(omega**2 - c**2), abs(separations)
    return np.exp(-c * s) * (np.cos(d * s) + (1 - 2 * share) * c / d * np.sin(d * s))


def response(lag, width, skew):
    """Weights on the grid, with this centroid, standard deviation and skew."""
    delays = np.arange(-REACH, REACH + STEP / 2, STEP)
    if not width:
        return 1.0 * (abs(delays - lag) < STEP / 2)
    decay = width * (np.sqrt(2 - skew**2) + skew) / 2
    rise, since_peak = decay - skew * width, delays - (lag - skew * width)
    weights = np.exp(-abs(since_peak) / np.where(since_peak > 0, decay, rise))
    weights /= weights.sum()
    assert weights @ delays == pytest.approx(lag, abs=1e-3)
    assert weights @ (delays - lag) ** 2 == pytest.approx(width**2, rel=1e-3)
    return weights


def covariance(model):
    """Of the bands in turn, by convolving the correlation with each pair of responses."""

    def entry(name, band, default=0.0):
        return model.get(name, {}).get(band, default)

    def cross(b, k, separations):
        weights = fftconvolve(responses[b], responses[k][::-1])
        grid = STEP * np.arange(-30_000, 30_001)
        return np.interp(separations, grid, fftconvolve(correlation(model, grid), weights, "same"))

    def block(b, k):
        separations = np.subtract.outer(TIMES[b], TIMES[k])
        shared = cross(b, k, separations) / np.sqrt(cross(b, b, 0) * cross(k, k, 0))
        loadings = entry("loading", b, 1.0) * entry("loading", k, 1.0)
        own = (1 - loadings) * np.exp(-abs(separations) / model.get("own_tau", 1)) if b == k else 0
        return SD[b] * SD[k] * (loadings * shared + own)

    responses = {b: response(*(entry(n, b) for n in ("lag", "width", "skew"))) for b in TIMES}
    return np.block([[block(b, k) for k in TIMES] for b in TIMES])


def stacked(campaigns):
    rows = campaigns[0].measurements
    order = np.argsort(rows.channels, kind="stable")
    return np.array([series.measurements.values[order] for series in campaigns])


def assert_white(draws, matrix):
    """The draws (S, M) are normal with a mean of 0 and this covariance."""
    z = np.linalg.solve(np.linalg.cholesky(matrix), draws.T).T
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-4
    assert z.var() == pytest.approx(1, abs=4 * np.sqrt(2 / z.size))
    assert abs(z.T @ z / len(z) - np.eye(len(matrix))).max() < 6 / np.sqrt(len(z))


@pytest.mark.parametrize("process", [WALK, DHO], ids=["iar", "dho"])
@pytest.mark.parametrize(
    "bands",
    [{}, {"lag": ECHOES["lag"]}, ECHOES, OWN, ECHOES | OWN, {"width": {"i": 3.0}}, ALIKE],
    ids=["plain", "shift", "response", "own", "both", "one-width", "alike"],
)
def test_bands_have_the_covariance_of_a_convolution(process, bands):
    errors, mu = {band: 0.03 * sd for band, sd in SD.items()}, {"g": 17, "r": -4, "i": 0}
    drawn = ib.simulate(TIMES, **process, **bands, sd=SD, mu=mu, errors=errors, size=300, seed=1)
    sizes = [times.size for times in TIMES.values()]
    noise = np.diag(np.repeat(list(errors.values()), sizes) ** 2)
    residuals = stacked(drawn) - np.repeat(list(mu.values()), sizes)
    assert_white(residuals, covariance(process | bands) + noise)


@pytest.mark.parametrize("process", [{"tau": 300.0}, DHO | {"ma_share": 0.0}], ids=["iar", "dho"])
def test_a_smooth_echo_without_noise_stays_smooth(process):
    times = dict.fromkeys("gri", np.arange(0, 100, 0.1))
    drawn = ib.simulate(times, **process, sd=1, lag=10, width=20, seed=1).bands["r"].values
    assert abs(drawn).max() < 5
    assert abs(np.diff(drawn, 2)).max() < 2e-3


def test_a_pure_shift_without_noise_repeats_the_reference():
    times = dict.fromkeys("gr", np.arange(50.0))
    bands = ib.simulate(times, tau=9, sd={"g": 1, "r": 2}, lag={"g": 0, "r": 7}, seed=1).bands
    np.testing.assert_allclose(bands["r"].values[7:], 2 * bands["g"].values[:-7], atol=1e-3)


S = np.subtract.outer(T, T)
SINGLE = {
    "iar": ({"tau": 12, "sd": 2}, 4 * correlation(WALK, S)),
    "iar-phi": ({"phi": 0.9, "sd": 2, "time_unit": 0.25}, 4 * 0.9 ** abs(S / 0.25)),
    "iarma": (
        {"tau": -0.5 / np.log(0.8), "theta": 0.6, "sigma2": 2},
        dense.covariance(T, 0.8, 0.6, 2, unit=0.5),
    ),
    "ima": ({"model": "ima", "theta": 0.9, "sigma2": 2}, dense.covariance(T, 0, 0.9, 2, unit=0.5)),
    "white": ({"model": "white", "sd": 3, "jitter": 4}, 25 * np.eye(T.size)),
    "dho": (DHO | {"sd": 2}, dense.oscillator(T, np.pi / 30, (np.pi / 15) ** 2, 0.2, 4)),
    "ciar": (
        {"model": "ciar", "tau": 20, "quasi_period": 9, "sd": 1},
        np.exp(-abs(S) / 20) * np.cos(2 * np.pi * S / 9),
    ),
}


@pytest.mark.parametrize("name", SINGLE)
def test_one_series_has_its_covariance_in_the_order_given(name):
    parameters, matrix = SINGLE[name]
    order = np.random.default_rng(2).permutation(T.size)
    drawn = ib.simulate(T[order], **parameters, mu=T[order], size=400, seed=1)
    assert_white(drawn[:, np.argsort(order)] - T, matrix)


def test_a_process_that_is_registered_later_needs_no_code(monkeypatch):
    monkeypatch.setitem(PROCESSES, "iar+dho", sum_of(PROCESSES["iar"], PROCESSES["dho"]))
    second = {f"{name}_2": value for name, value in DHO.items() if name != "model"}
    drawn = ib.simulate(T, model="iar+dho", tau_1=12, share_1=0.3, sd=1, **second, size=400, seed=1)
    assert_white(drawn, 0.3 * correlation(WALK, S) + 0.7 * correlation(DHO, S))


def test_one_time_is_enough():
    drawn = ib.simulate([3.0], tau=5, sd=2, size=400, seed=1)
    assert_white(drawn, np.array([[4.0]]))


def test_arrays_of_a_band_follow_its_times():
    times = {"g": T[::-1], "r": T[:9]}
    series = ib.simulate(times, tau=5, sd=1e-6, mu=times, errors={"g": 1e-8 * T[::-1], "r": 0})
    np.testing.assert_allclose(series.measurements.values, series.measurements.times, atol=1e-4)
    np.testing.assert_allclose(series.bands["g"].errors, 1e-8 * T)


def test_a_series_supplies_its_bands_times_and_errors():
    observed = ib.fit(dense.bands(3), model="iar", method="map").series
    drawn = ib.simulate(observed, tau=20, sd=1, lag=3, mu=100, seed=1)
    assert list(drawn.bands) == list(observed.bands)
    for name in ("times", "errors", "channels"):
        np.testing.assert_array_equal(*(getattr(s.measurements, name) for s in (drawn, observed)))
    assert abs(drawn.measurements.values - 100).max() < 6


def test_limits_are_marked_in_a_series():
    rows = ib.simulate(TIMES, tau=2, sd=1, errors=0.1, limits=-0.5, seed=1).measurements
    assert 0 < np.sum(rows.sides == -1) == np.sum(rows.values == -0.5) < rows.size


def test_quantities_are_converted():
    plain = ib.simulate(TIMES, tau=7, sd=0.2, lag=-0.5, width=2, mu=17, seed=1)
    times = {band: t * u.day for band, t in TIMES.items()}
    given = {"tau": 1 * u.week, "lag": -12 * u.hour, "width": 2 * u.day, "sd": 200 * u.mmag}
    drawn = ib.simulate(times, **given, mu=17 * u.mag, seed=1)
    np.testing.assert_allclose(drawn.values, plain.values)
    assert (drawn.source.time_units, drawn.source.magnitudes) == ("d", True)


def test_campaign_times():
    assert ib.campaign_times(40, 120, 2).tolist() == [0, 40, 80, 365.25, 405.25, 445.25]
    assert ib.campaign_times(0.1, 1.1).size == 11
    for arguments, message in [((1, 400, 2), "overlap"), ((0,), "positive"), ((1e-9,), "limit")]:
        with pytest.raises(ib.InputError, match=message):
            ib.campaign_times(*arguments)


@pytest.mark.parametrize(
    ("times", "given", "message"),
    [
        (T, {"tau": None}, r"give tau \(or phi\)\."),
        (T, {"model": "dho"}, "give ma_share and quality"),
        (T, {"phi": 0.5}, "follow from each other"),
        (T, {"quality": 3}, "iar has no parameter quality. It takes tau"),
        (T, {"model": "ciar", "quasi_period": 3, "quality": 3}, "quality follows from"),
        (T, {"model": "drw"}, "model must be one of"),
        (T, {"tau": 0}, r"tau must lie in \(0, inf\), not 0"),
        (T, {"tau": np.nan}, "tau must lie in"),
        (T, {"tau": [1, 2]}, "one number"),
        (T, {"tau": 3 * u.day}, "plain number"),
        (T, {"theta": 1}, r"theta must lie in \[0, 1\)"),
        (T, {"lag": 3}, "lag needs two bands"),
        (T, {"sd": {"g": 1}}, "the times have no bands"),
        (TIMES, {"sd": {"g": 1, "r": 1}}, r"give sd\[i\]"),
        (TIMES, {"tau": {"g": 1}}, "share one tau"),
        (TIMES, {"lag": {"z": 1}}, "Choose from g, r, i"),
        (TIMES, {"lag": {"g": 1}}, "g is the reference band"),
        (TIMES, {"lag": 1, "model": "iarma", "theta": 0.3}, "continuous time"),
        (TIMES, {"width": -1}, r"width\[r\] must lie in \[0, inf\)"),
        (TIMES, {"width": 1, "skew": 2}, r"must lie in \[-1, 1\]"),
        (TIMES, {"skew": 0.5}, "without width"),
        (TIMES, {"loading": 0.5}, "give own_tau"),
        (TIMES, {"correlation": 0.5}, r"follows from the other parameters.*loading\[r\]"),
        (TIMES, {"errors": {"g": 1}}, "no entry for r"),
        (TIMES, {"errors": T}, "each of the 20 times of r"),
        ({"g": T, "r": T[:3]}, {}, "r: Too few points"),
    ],
)
def test_a_wrong_parameter_is_explained(times, given, message):
    with pytest.raises(ib.InputError, match=message):
        ib.simulate(times, **{"tau": 5, "sd": 1} | given)
