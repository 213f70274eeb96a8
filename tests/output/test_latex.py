"""The LaTeX table: its numbers against the summary, and its text against LaTeX itself."""

import re
import shutil
import subprocess

import dense
import numpy as np
import pytest

import iarma_bayes as ib
from iarma_bayes.output import latex

AWKWARD = r"a_b$&%#{}~^\input{x}<β>é--光"
SHIFT = {"method": "map", "lags": True, "response": False, "own_variation": False}


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((12.34, 0.93, 1.41), "12.34^{+1.4}_{-0.93}"),
        ((-0.51234, 0.0123, 0.0456), "-0.512^{+0.046}_{-0.012}"),
        ((1234.5, 123, 456), "1230^{+460}_{-120}"),
        ((10.2, 6.2, 437), "10.2^{+440}_{-6.2}"),
        ((5.4321, 0.0996, 0.0996), "5.43^{+0.10}_{-0.10}"),
        ((-0.001, 0.5, 0.5), "0.00^{+0.50}_{-0.50}"),
        ((1.32400213, 1.2e-7), r"1.32400213 \pm 0.00000012"),
        ((1.234e-15, 2.1e-17, 3.4e-17), r"(1.234^{+0.034}_{-0.021}) \times 10^{-15}"),
        ((6.02e23, 1.5e22), r"(6.02 \pm 0.15) \times 10^{23}"),
        ((12.0, 3.0, 4.5e12), r"12.0^{+4.5 \times 10^{12}}_{-3.0}"),
        ((0.0, 0.0, 0.25), "0.00^{+0.25}_{-0.00}"),
        ((3.14159, np.nan), "3.142"),
        ((np.inf, np.nan), r"\infty"),
    ],
)
def test_rounding(numbers, text):
    assert latex.with_errors(*numbers) == text


def cells(fit):
    """The value and the unit of each row, by its label."""
    rows = re.findall(r"^(.*) & \$(.*)\$ & (.*) \\\\$", latex.table(fit.record), re.MULTILINE)
    return {label: (value, unit) for label, value, unit in rows}


def walk(tau, seed=1, **options):
    t, y, e = dense.bands(seed, sizes=[150], tau=tau, span=300)["g"]
    return ib.fit(t, y, e, **{"model": "iar", "method": "quadrature", "seed": 1} | options)


def test_values_are_the_medians_and_the_ends_of_the_intervals():
    fit = walk(8, ci_prob=0.68, mean=10.25, redshift=1)
    for label, name in [(r"$\tau$", "tau"), (r"$\tau$$_\mathrm{rest}$", "tau_rest"), ("sd", "sd")]:
        median, above, below = map(float, re.findall(r"-?[\d.]+", cells(fit)[label][0]))
        expected = fit.summary().loc[name, ["median", "upper", "lower"]].tolist()
        assert [median, median + above, median + below] == pytest.approx(expected, abs=above / 9)
    assert cells(fit)[r"$\mu$$^\mathrm{(a)}$"][0] == "10.25"
    text = latex.table(fit.record)
    assert r"68\% credible" in text and r"$^\mathrm{(a)}$Fixed." in text and "theta" not in text


@pytest.mark.parametrize(("tau", "limit", "sign"), [(300, "lower", ">"), (0.7, "upper", "<")])
def test_a_timescale_that_is_not_measured_is_a_limit(tau, limit, sign):
    fit = walk(tau, redshift=1)
    limits = [latex.limit_of(fit.record, name) for name in ("tau", "tau_rest", "mu")]
    assert limits == [limit, limit, ""]
    found, number = cells(fit)[r"$\tau$"][0].split()
    assert (found, float(number)) == (sign, pytest.approx(fit.summary()[limit]["tau"], rel=0.05))
    assert r"97.5\% one-sided" in latex.table(fit.record)


def test_the_amplitude_of_no_signal_is_an_upper_limit():
    values = np.random.default_rng(1).normal(0, 0.7, 80)  # less scatter than the errors allow
    fit = ib.fit(np.arange(80.0), values, np.ones(80), model="iar", method="quadrature", seed=1)
    sign, number = cells(fit)["sd"][0].split()
    assert (sign, float(number)) == ("<", pytest.approx(fit.summary()["upper"]["sd"], rel=0.05))


def test_the_mle_has_its_standard_error_and_unit():
    fit = ib.fit(ib.read(ib.example("cvnovar"), units="d,mag"), model="iar", method="map")
    value, unit = cells(fit)["sd"]
    numbers = [float(x) for x in value.split(r"\pm")]
    assert numbers == pytest.approx([fit.map.sd, fit.map.se["sd"]], abs=fit.map.se["sd"] / 20)
    assert unit == "mag" and "maximum-likelihood" in latex.table(fit.record)


@pytest.fixture(scope="module")
def unrelated():
    first, second = (dense.bands(seed, sizes=[40], tau=3)["g"] for seed in (1, 2))
    return ib.fit({"g": first, AWKWARD: second}, redshift=0.1, **SHIFT)


def test_an_undetected_lag_has_a_footnote(unrelated):
    labels = [label for label in cells(unrelated) if label.startswith("lag")]
    assert [label.endswith(r"$^\mathrm{(a)}$") for label in labels] == [True, True]
    assert r"$^\mathrm{(a)}$Not detected" in latex.table(unrelated.record)


def test_users_text_stays_text():
    assert latex.escaped(AWKWARD + "\n") == (
        r"a\_b\$\&\%\#\{\}\~{}\^{}$\backslash$input\{x\}$<$$\beta$$>$\'{e}-{}-(U+5149)"
        r"$\backslash$n"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_plain_latex_compiles_it(unrelated, tmp_path, monkeypatch):
    monkeypatch.setattr(latex, "_ROWS_PER_TABLE", 6)
    every_character = latex.escaped(" ".join([*latex._ESCAPES, *map(chr, range(0x180))]))
    (tmp_path / "table.tex").write_text(text := latex.table(unrelated.record), "ascii")
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}\input{{table}} {every_character}"
        r"\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert "(Continued.)" in text
