"""The interpolated cross-correlation, against pandas, known shifts and published lags."""

import dense
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import interp1d

import iarma_bayes as ib
from iarma_bayes.analysis.cross_correlation import Curve, cross_correlation, iccf

SHIFT = {"method": "map", "lags": True, "response": False, "own_variation": False}


def pulses(lag, seed):
    times = np.sort(np.random.default_rng(seed).uniform(0, 200, 300))
    return Curve(times, sum(np.exp(-(((times - lag - t) / 6) ** 2)) for t in (50, 90, 155)))


def test_r_is_the_mean_of_both_interpolations():
    a, b, lags = pulses(0, 1), pulses(7, 2), np.linspace(-30, 30, 13)

    def one_way(x, y, shift):
        between = interp1d(*y, bounds_error=False)(x.times + shift)
        return pd.Series(x.values).corr(pd.Series(between))

    expected = [(one_way(a, b, lag) + one_way(b, a, -lag)) / 2 for lag in lags]
    assert iccf(a, b, lags).r == pytest.approx(expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_shift_is_found_at_the_peak_or_the_trough(sign):
    times, values = pulses(7, 2)
    found = iccf(pulses(0, 1), Curve(times, sign * values), np.linspace(-30, 30, 601))
    assert (found.peak, found.centroid) == pytest.approx((7, 7), abs=0.15)
    assert found.r[found.lags == found.peak] == pytest.approx(sign, abs=0.01)


def test_the_centroid_keeps_to_the_highest_of_two_peaks():
    times, values = pulses(-12, 2)
    both = Curve(times, values + 0.95 * pulses(12, 2).values)
    found = iccf(pulses(0, 1), both, np.linspace(-20, 20, 401))
    assert found.r[found.lags > 5].max() > 0.8 * found.r.max()
    assert found.centroid == pytest.approx(found.peak, abs=1) and abs(found.peak) > 10


def test_nothing_is_extrapolated_or_interpolated_between_seasons():
    times = np.concatenate([np.arange(100.0), 365 + np.arange(100.0)])
    curve = Curve(times, np.sin(times / 9))
    found = iccf(curve, curve, np.array([0.0, 180, 365, 500]))
    assert np.isnan(found.r).tolist() == [False, True, False, True]
    assert np.isnan(iccf(curve, curve, np.array([170.0, 180]))[2:]).all()


def test_an_instruments_offset_is_taken_out():
    data, frames = dense.bands(3, sizes=(70, 60), lags=(0, 6)), []
    for band, (t, y, e) in data.items():
        camera = np.where(np.arange(t.size) % 3, "a", "b")
        columns = {"time": t, "flux": y + 20 * (camera == "b"), "error": e}
        frames.append(pd.DataFrame(columns | {"band": band, "camera": camera}))
    series = ib.read(pd.concat(frames), bands="g,r", instrument_col="camera")
    record = ib.fit(series, lag_range=(-20, 30), **SHIFT).record
    found = cross_correlation(record, "r")
    clean = iccf(*(Curve(t, y) for t, y, _ in data.values()), found.lags)
    assert found.lags[[0, -1]].tolist() == [-20, 30]
    assert found.r == pytest.approx(clean.r, abs=0.03)
    assert found.centroid == pytest.approx(6, abs=1.5)
    with pytest.raises(ib.InputError, match="band must be one of r"):
        cross_correlation(record, "g")


def test_a_slightly_deeper_trough_is_not_taken_for_a_negative_correlation():
    times = np.arange(100.0)
    noise = np.random.default_rng(1).normal(0, 0.5, 100) * (times > 70)
    wave, echo = np.sin(times / 10), np.sin((times - 15) / 10) + noise
    found = iccf(Curve(times, wave), Curve(times, echo), np.linspace(-30, 30, 61))
    assert -found.r.min() > found.r.max() and found.centroid == pytest.approx(15, abs=2)


# The trend of Mrk 335 gives its ICCF a shoulder, which draws out the centroid but not the peak.
@pytest.mark.parametrize(
    ("name", "season", "measure", "lag"),
    [
        ("ngc5548", (51142, 51456), "centroid", 25),
        ("3c120", None, "centroid", 25.6 * 1.033),
        ("mrk335", None, "peak", 14),
    ],
)
def test_published_lags(shared, name, season, measure, lag):
    paths = [shared / f"published/lags/{name}_{part}.txt" for part in ("continuum", "hbeta")]
    record = ib.fit(ib.read(paths, time_range=season), **SHIFT).record
    found = cross_correlation(record, f"{name}_hbeta")
    assert getattr(found, measure) == pytest.approx(lag, rel=0.05)
