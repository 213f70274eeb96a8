"""The self-contained HTML report, and the view of a result in a notebook."""

import base64
import io
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import jinja2
import numpy as np

from ..analysis.lags import lags as fitted_lags
from ..analysis.warnings import warnings_for
from ..base.text import printable
from ..inference.result import Record
from ..model.parameters import vector_of
from . import lag_spectrum, lags, overview, periods, words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..analysis.ranking import Ranking

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("iarma_bayes.output"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_MAX_OUTLIERS = 25
_MAX_BANDS = 12
_MAX_PANELS = 24
Plot = Callable[..., object]  # it draws on its argument ``ax``


def _image(panels: Sequence[Plot], columns: int, height: float) -> str:
    """The panels as one PNG, in a data URL. It uses no pyplot, so no window and no global state."""
    from matplotlib.figure import Figure

    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(10, height * rows), layout="constrained")
    for position, draw in enumerate(panels, 1):
        draw(ax=figure.add_subplot(rows, columns, position))
    return _encoded(figure)


def _corner(fit: Record) -> str:
    from matplotlib.figure import Figure

    from .plots.estimates import corner, corner_names

    if fit.trace is None or (size := len(corner_names(fit))) < 2:
        return ""
    figure = Figure(figsize=(10, min(10, 2 * size)), layout="constrained")
    corner(fit, axes=figure.subplots(size, size))
    return _encoded(figure)


def _encoded(figure: "Figure") -> str:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer = io.BytesIO()
    figure.set_dpi(140)
    FigureCanvasAgg(figure).print_png(buffer)  # savefig would draw everything twice
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _context(fit: Record, comparison: "Ranking | None") -> dict[str, object]:
    """The template variables that the report and the notebook view share."""
    return {
        "title": words.title(fit),
        "provenance": [printable(line) for line in words.provenance(fit.series)],
        "table": overview.table(fit),
        "footnote": overview.footnote(fit),
        "headline": overview.HEADLINE,
        "outcome": overview.verdict(fit),
        "passed": not overview.faults(fit),
        "detections": " ".join(overview.detections(fit)),
        "choice": overview.choice(fit),
        "warnings": comparison.warnings if comparison else warnings_for(fit),
        "verdict": comparison and comparison.verdict,
        "ranking": comparison and words.ranking(comparison),
        "ranking_footnote": comparison and words.ranking_footnote(comparison),
    }


def notebook_view(fit: Record, comparison: "Ranking | None" = None) -> str:
    return _templates.get_template("notebook.html").render(_context(fit, comparison))


def _by_band(fit: Record, draw: Plot, height: float) -> str:
    panels = [partial(draw, fit, band=band) for band in list(fit.series.bands)[:_MAX_BANDS]]
    return _image(panels, 1, height if len(panels) == 1 else 2.5)


def _period_images(fit: Record) -> dict[str, str]:
    from . import plots

    return {
        "folded": _by_band(fit, plots.folded, 3.4) if fit.period else "",
        "periodogram": _image([partial(plots.periodogram, fit)], 1, 3.4) if fit.search else "",
    }


def render_search(fit: Record, in_notebook: bool = False) -> str:
    """The page of a period search, or its view in a notebook."""
    assert fit.search is not None
    return _templates.get_template("search.html").render(
        in_notebook=in_notebook,
        name=printable(words.heading(fit.series.source)),
        provenance=[printable(line) for line in words.provenance(fit.series)],
        verdict=periods.verdict(fit),
        significant=fit.search["significant"],
        warnings=periods.warnings(fit),
        peaks=(periods.table(fit), periods.footnote(fit)),
        images={} if in_notebook else _period_images(fit),
        methods=f"{periods.methods(fit)} We used iarma-bayes {fit.versions['iarma-bayes']}.",
    )


def _source_rows(fit: Record, index: int, row: int) -> str:
    if channels := fit.series.source.channels:
        return printable(f"{row} in {channels[fit.problem.channels[index]].label}")
    return ", ".join(map(str, [row] if fit.problem.rows.grouped else fit.series.source_rows(index)))


def _outlier_table(fit: Record) -> tuple[words.TextTable, int]:
    """The worst outliers, and how many more there are."""
    from ..analysis import residuals

    outliers = residuals.outliers(fit)
    header = ["source row", "time", "value", "leave-one-out residual (σ)"]
    if student := fit.problem.spec.noise.student:
        header.append("outlier probability")
    rows = []
    for point in outliers.head(_MAX_OUTLIERS).itertuples():
        source = _source_rows(fit, point.Index, point.row)
        rows.append([source, f"{point.time:.12g}", f"{point.value:.6g}", f"{point.z:+.3g}"])
        if student:
            rows[-1].append(f"{point.outlier_probability:.2f}")
    return words.TextTable(header, rows), len(outliers) - len(rows)


def _plotted_parameters(fit: Record) -> list[str]:
    """The parameters that get a panel with their posterior. Lags have a figure of their own."""
    fitted = [fit.problem.spec.parameters[name] for name in fit.problem.fitted]
    shown = [p for p in fitted if p.finding or p.vector == "correlation" or not p.is_derived]
    names = [p.name for p in shown if p.vector not in ("lag", "loading")]
    return sorted(names, key=lambda name: vector_of(name) not in overview.HEADLINE)[:_MAX_PANELS]


def _subject_images(fit: Record) -> dict[str, str]:
    from .plots import panels

    curves = [partial(panels.subject, fit, name) for name in panels.sample_of_subjects(fit, 9)]
    effects = [
        partial(panels.subject_effects, fit, column.label)
        for column in fit.problem.spec.effects.columns
    ]
    spread = _image(effects, min(len(effects), 2), 3.0) if effects else ""
    return {"subjects": _image(curves, 3, 2.4), "subject_effects": spread}


def _images(fit: Record, comparison: "Ranking | None") -> dict[str, str]:
    """The figures of the report, by name. One that does not apply is "" or absent."""
    from ..analysis.spectrum import has_spectrum
    from . import plots

    def panels(*functions: Plot) -> list[Plot]:
        return [partial(function, fit) for function in functions]

    images = {"light_curve": _by_band(fit, plots.light_curve, 3.8), **_period_images(fit)}
    if fit.problem.has_subjects:
        images |= _subject_images(fit)
    if len(fit.series.bands) > 1:
        images["aligned"] = _image(panels(plots.aligned), 1, 3.8)
    of_lags: list[Plot] = [plots.lag, plots.cross_correlation]
    if fit.settings.response:
        of_lags.append(plots.response)
    if lagged := [partial(draw, fit, band=band) for band in fitted_lags(fit) for draw in of_lags]:
        images["lags"] = _image(lagged, len(of_lags), 2.8)
    if lag_spectrum.table(fit):
        images["lag_spectrum"] = _image(panels(plots.lag_spectrum), 1, 4.2)
    if has_spectrum(fit):
        images["spectrum"] = _image(panels(plots.psd), 1, 3.4)
    if comparison:
        images["comparison"] = _image([partial(plots.comparison, comparison)], 1, 2)
    if fit.trace is not None and (names := _plotted_parameters(fit)):
        densities = [partial(plots.prior_posterior, fit, name) for name in names]
        images["posterior"] = _image(densities, 3, 2.4)
    images["corner"] = _corner(fit)
    residuals = panels(plots.one_step, plots.qq, plots.acf, plots.ljung_box)
    images["residuals"] = _image(residuals, 2, 3.1)
    predictive = panels(plots.structure_function)
    if fit.settings.has_posterior:
        predictive += panels(plots.loo_pit)
    images["predictive"] = _image(predictive, len(predictive), 3.3)
    return images


def render(fit: Record, comparison: "Ranking | None" = None) -> str:
    """The report on a fit, or on a comparison in which it came first."""
    from . import findings

    outliers, more_outliers = _outlier_table(fit)
    return _templates.get_template("report.html").render(
        _context(fit, comparison),
        name=printable(words.heading(fit.series.source)),
        posterior=fit.settings.has_posterior,
        has_mle=fit.problem.has_mle,
        shows_flat_steps=bool(np.any(fit.draws.get("theta", 0)))
        and fit.series.time_unit > fit.series.baseline / 2000,
        has_subjects=fit.problem.has_subjects,
        has_covariates=bool(fit.problem.spec.mean.covariates),
        has_offsets="offset" in fit.problem.spec.vectors,
        peaks=fit.search and (periods.table(fit), periods.footnote(fit)),
        lags=fitted_lags(fit) and lags.table(fit),
        has_responses=fit.settings.response,
        has_own_variation=fit.settings.own_variation,
        lag_spectrum=lag_spectrum.table(fit),
        reference=len(fit.series.bands) > 1 and printable(next(iter(fit.series.bands))),
        images=_images(fit, comparison),
        findings=findings.findings(fit),
        outliers=outliers,
        more_outliers=more_outliers,
        checks=overview.check_table(fit),
        methods=findings.methods(fit, comparison),
    )
