import arviz as az
import dense
import pytest

import iarma_bayes as ib

T, Y, _ = dense.series(1, 300, 0.8, 0.95)


@pytest.mark.parametrize("criterion", ["loo", "lfo"])
def test_the_generating_model_wins(criterion):
    result = ib.compare(T, Y, seed=1, criterion=criterion)
    assert list(result.table.index) == ["iarma", "iar", "ima", "white"]
    assert "iARMA predicts best, ahead of iAR" in result.verdict
    assert repr(result).replace("\n", " ").endswith(result.verdict)


def test_the_table_equals_plain_arviz():
    result = ib.compare(T, Y, seed=1, models=["iar", "iarma"])
    plain = az.compare({name: fit.idata for name, fit in result.fits.items()}, round_to="none")
    for column in ("elpd", "elpd_diff", "dse"):
        assert list(result.table[column]) == pytest.approx(list(plain[column]))


def test_a_tie_is_called_a_tie():
    result = ib.compare(*dense.series(2, 100, 0.8, 0)[:2], seed=1)
    assert "these data cannot tell them apart" in result.verdict
    assert set(result.table.index[result.table["tied"]]) == {"iarma", "iar"}


def test_fits_of_different_data_are_refused():
    one = ib.fit(T, Y, draws=100)
    for other in (ib.fit(T, Y + 1, draws=100), ib.fit(T[1:], Y[1:], draws=100)):
        with pytest.raises(ib.InputError, match="different data"):
            ib.compare([one, other])
    with pytest.raises(ib.InputError, match="needs a posterior"):
        ib.compare({"a": one, "b": ib.fit(T, Y, method="map")})
