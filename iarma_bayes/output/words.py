"""Numbers and findings as words, shared by the terminal and the page."""

import math
from typing import TYPE_CHECKING, NamedTuple

from ..base.text import listed
from ..data.clock import OBSERVER
from ..data.series import Series
from ..data.source import Source
from ..model.parameters import PER_COVARIATE, PER_TIME, TIME, VALUE_SQUARED
from ..model.processes import PROCESSES
from ..model.settings import model_name

if TYPE_CHECKING:
    from ..analysis.ranking import Ranking
    from ..inference.result import Record


class TextTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def number(value: float, precision: float = math.nan) -> str:
    """``value`` rounded to the second significant digit of ``precision``, or else to four."""
    if not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    if not precision > 0:
        return f"{value:.4g}"
    power = math.floor(math.log10(abs(value)))
    digits = min(max(power - math.floor(math.log10(precision)) + 2, 2), 12)
    if -4 <= power < 6:
        return f"{value:.{max(digits - 1 - power, 0)}f}"
    return f"{value:.{digits - 1}e}"


def factor(log10: float) -> str:
    """A Bayes factor from its logarithm: "0.089", or "10^26.2"."""
    return f"{float(f'{10**log10:.2g}'):g}" if abs(log10) < 4 else f"10^{log10:.1f}"


def in_units(text: str, units: str) -> str:
    return f"{text} {units}".strip()


def units_of(fit: "Record", name: str, vague: bool = False) -> str:
    """A parameter's units. If the source gives none: "", or with ``vague`` the column's name."""
    source, spec = fit.series.source, fit.problem.spec
    parameter = spec.parameters[spec.members(name)[0]]
    if parameter.unit in ("", PER_COVARIATE):  # the units of a covariate are not known
        return ""
    if parameter.unit == TIME:
        role, text = "time", source.time_units
    else:
        band = list(fit.series.bands)[parameter.band]
        role, text = "value", source.units_in(fit.problem.channel_of(band))
    if fit.settings.log and role == "value":
        text = "natural log" if vague else "in the logarithm"
    elif vague and not text:
        text = f"units of {column_name(source, role, f'the {role}s')}"
    if parameter.unit == PER_TIME:
        return f"{text} per {source.time_units or 'unit of time'}".strip()
    return f"{text}, squared" if text and parameter.unit == VALUE_SQUARED else text


def estimate(fit: "Record", name: str) -> str:
    """A parameter's value with its units, and its interval or standard error."""
    units = units_of(fit, name)
    if stats := fit.summary.get(name):
        precision = min(stats["median"] - stats["lower"], stats["upper"] - stats["median"])
        low, middle, high = (number(stats[key], precision) for key in ("lower", "median", "upper"))
        return f"{in_units(middle, units)} ({percent(fit)} interval {low} to {high})"
    error = fit.mode.se[name]
    spread = f"standard error {number(error, error)}" if error > 0 else "standard error undefined"
    return f"{in_units(number(fit.mode.values()[name], error), units)} ({spread})"


def column_name(source: Source, role: str, otherwise: str) -> str:
    """The name of the column with this role; ``otherwise`` if none, or if the bands' differ."""
    name = source.columns.get(role, otherwise)
    return otherwise if source.channels and " | " in name else name


def _picked(source: Source) -> list[str]:
    return [f"{role} {name}" for role in ("object", "band") if (name := getattr(source, role))]


def provenance(series: Series) -> list[str]:
    """Which columns were used, and what became of the rows."""
    source = series.source
    columns = ", ".join(f"{role} = {name}" for role, name in source.columns.items())
    what = ", ".join(filter(None, [source.survey, *_picked(source)]))
    first = f"{source.name}{f' ({what})' if what else ''}: {columns}.".lstrip(": ")
    return [*([first] if columns else []), series.describe(), *source.notes]


def cadence(series: Series) -> str:
    account = series.account()
    keys = "baseline", "smallest_gap", "median_gap", "largest_gap", "time_unit"
    span, least, usual, most, unit = (
        in_units(f"{account[key]:.6g}", series.source.time_units) for key in keys
    )
    return (
        f"{_origin(series.source)} Baseline {span}. Gaps from {least} to {most}, median {usual}. "
        f"Time unit {unit}."
    )


def _origin(source: Source) -> str:
    if source.time_origin is None:
        return "The origin of the times is not stated."
    frame = "at the observer" if source.time_frame == OBSERVER else source.time_frame
    details = ", ".join(filter(None, [source.time_scale.upper(), frame]))
    return f"Times are {source.clock.name}" + (f" ({details})." if details else ".")


def title(fit: "Record") -> str:
    settings = fit.settings
    prior = "flat priors" if settings.prior == "flat" else "default priors"
    if settings.has_user_densities:
        prior = "your priors"
    method = {
        "nuts": f"NUTS, {settings.chains} × {settings.draws} draws, {prior}, seed {settings.seed}",
        "quadrature": f"quadrature, {prior}, seed {settings.seed}",
        "map": f"MAP under {prior}" if settings.has_user_densities else "maximum likelihood",
        "bootstrap": f"residual bootstrap, {settings.draws} refits, seed {settings.seed}",
    }[settings.method]
    return f"{model(fit)}: {method}"


def model(fit: "Record") -> str:
    """The model's name and its additions, as in "iARMA in 2 bands with jitter"."""
    settings, spec = fit.settings, fit.problem.spec
    added = {
        "Student-t noise": settings.noise == "student",
        "an error scale": settings.error_scale,
        "jitter": spec.members("jitter")[0] in spec.parameters,
        "upper limits": fit.problem.has_limits,
        "lags": settings.lags,
        "responses": settings.response,
        "own variation": settings.own_variation,
        "covariates": spec.mean.covariates,
        "random effects": spec.effects.columns,
    }
    name = (
        "Damped random walk (iAR)" if settings.model == "iar" else PROCESSES[settings.model].title
    )
    if settings.log:
        name += " of the logarithm"
    bands, channels = len(fit.series.bands), len(fit.series.source.channels)
    if bands > 1:
        name += f" in {bands} bands"
    if channels > bands:
        name += f" from {channels} instruments"
    used = [text for text, present in added.items() if present]
    return f"{name} with {listed(used)}" if used else name


def heading(source: Source) -> str:
    """The file, and what in it was fitted."""
    what = " ".join(filter(None, [source.survey, ", ".join(_picked(source))]))
    name, *others = source.name.split(", ") if source.channels else [source.name]
    name = f"{name} and {len(others)} more" if len(others) > 1 else source.name
    return ": ".join(filter(None, [name, what])) or (
        "Regression" if source.design else "Light curve"
    )


def mode_name(fit: "Record") -> str:
    return "MAP" if fit.settings.has_user_densities else "MLE"


def ranking(comparison: "Ranking") -> TextTable:
    header = ["model", "elpd", "difference", "se", "tied with best", "largest k", "refits"]
    rows = [
        [
            model_name(name),
            f"{row['elpd']:.1f}",
            *([f"{row['elpd_diff']:.1f}", f"{row['dse']:.1f}"] if row["rank"] else ["", ""]),
            ("yes" if row["tied"] else "no") if row["rank"] else "best",
            f"{row['max_k']:.2f}",
            str(row["refits"]),
        ]
        for name, row in comparison.table.iterrows()
    ]
    if "log10_bayes_factor" in comparison.table:
        header.append("log10 BF")
        for cells, factor in zip(rows, comparison.table["log10_bayes_factor"], strict=True):
            cells.append(f"{factor:.2f}")
    return TextTable(header, rows)


def ranking_footnote(comparison: "Ranking") -> str:
    text = (
        "elpd is the expected log predictive density: higher is better. A tie is a difference "
        "below 4, or below two standard errors (se). k is the Pareto diagnostic of importance "
        "sampling; where it was too high, the model was refitted. "
        f"Seed {comparison.fits[comparison.best].settings.seed}."
    )
    if "log10_bayes_factor" in comparison.table:
        text += " BF is the Bayes factor against the first model; it depends on the priors' widths."
    return text


def percent(fit: "Record") -> str:
    return f"{100 * fit.settings.ci_prob:g}%"
