import shutil
from dataclasses import replace

import dense
import matplotlib.pyplot as plt
import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy.stats import norm

import iarma_bayes as ib
from iarma_bayes.data.source import Source

HOSTILE = "<script>document.title='ran'</script> $\\bad{$ [red] \x1b[2J"


@pytest.fixture(scope="module")
def comparison():
    t, y, e = dense.series(1, 80, noise=0.2, mu=17)
    y[30] += 9
    source = Source(HOSTILE, {"time": HOSTILE, "value": "mag"}, "d", magnitudes=True)
    series = replace(ib.Series.from_arrays(t, y, e), source=source)
    return ib.compare(series, models=["iarma", "iar"], seed=1)


@pytest.mark.slow
def test_the_page_in_a_browser(comparison, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("no chromium or google-chrome on the PATH")
    comparison.write(tmp_path)
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page()
        events = []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.goto(address := (tmp_path / "report.html").as_uri())
        assert events == [address]
        assert page.locator("script").count() == 0
        assert page.inner_text("h1").startswith("<script>document.title")
        headings = ["Findings", "Comparison", "Posterior", "Checks", "Data and methods"]
        assert page.locator("h2").all_inner_texts() == headings
        assert comparison.verdict in page.inner_text("body")
        assert page.locator("table").last.locator("tbody th").all_inner_texts() == ["30"]
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 6
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_users_text_stays_text_in_notebooks_and_terminals(comparison):
    for result in (comparison, comparison.fits["iar"]):
        assert "&lt;script&gt;" in result._repr_html_()
        assert "<script>" not in result._repr_html_()
        assert "[red]" in repr(result)
        assert "\x1b" not in repr(result)


_PERIODIC = "folded", "periodogram", "psd"


@pytest.mark.parametrize("name", _PERIODIC)
def test_plots_of_a_search(name):
    ax = getattr(ib.plots, name)(ib.find_period(ib.read(ib.example("dmcep")), min_period=1))
    ax.figure.canvas.draw()
    assert ax.has_data() and ax.get_xlabel()
    if name == "periodogram":
        periods, heights = ax.lines[0].get_data()
        assert periods[heights.argmax()] == pytest.approx(1 / 0.741015, rel=1e-3)


@pytest.mark.parametrize(
    "name",
    sorted(
        {*ib.plots.__all__}
        - {"comparison", "corner", "diagnostics", "aligned", "lag", *_PERIODIC}
        - {"cross_correlation", "lag_spectrum", "response", "subject", "subject_effects"}
    ),
)
def test_plots_draw_on_the_axes_given(comparison, name):
    figure, ax = plt.subplots()
    assert getattr(ib.plots, name)(comparison.fits["iarma"], ax=ax) is ax
    figure.canvas.draw()
    assert ax.has_data()
    assert ax.get_xlabel()
    assert ax.yaxis_inverted() == (name in ("light_curve", "one_step"))
    plt.close(figure)


def test_the_papers_figure_has_four_panels(comparison):
    axes = ib.plots.diagnostics(comparison.fits["iar"])
    assert [ax.has_data() for ax in axes.flat] == [True] * 4
    plt.close()


def test_the_page_opens_with_a_verdict_and_tau(comparison):
    fit = comparison.fits["iarma"]
    assert "caution: there are outliers" in repr(fit).replace("\n", " ")
    rows = [line.split()[0] for line in repr(fit).split("─\n")[1].splitlines()[:2]]
    assert rows == ["tau", "sd"]


def test_a_quasars_theta_is_marked_and_its_phi_and_priors_are_legible():
    t, y, e = dense.series(1, 100, 0.95, 0, noise=0.3)
    fit = ib.fit(np.append(t, t[-1] + 1e-5), np.append(y, y[-1]), np.append(e, 0.3), seed=1)
    assert "theta (upper limit)" in repr(fit)
    assert "cannot rule it out" in " ".join(repr(fit).split())
    phi, mu = (ib.plots.prior_posterior(fit, name) for name in ("phi", "mu"))
    phi.figure.canvas.draw()
    assert (phi.get_xlabel(), phi.xaxis.get_offset_text().get_text()) == ("1 − phi", "")
    x, density = mu.lines[0].get_data()
    np.testing.assert_allclose(density, norm.pdf(x, y.mean(), 3 * y.std()), rtol=0.08)
    axes = ib.plots.corner(fit, ["tau", "sd"])
    assert [ax.has_data() for ax in axes.flat] == [True, False, True, True]
    plt.close("all")
