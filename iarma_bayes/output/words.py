"""Numbers and findings as words, shared by the terminal and the page."""

import math
from typing import TYPE_CHECKING

from ..data.series import Series
from ..model.parameter import TIME, VALUE_SQUARED
from ..model.settings import MODEL_NAMES

if TYPE_CHECKING:
    from ..analysis.ranking import Ranking
    from ..inference.record import Record


def number(value: float, precision: float = math.nan) -> str:
    """``value`` with enough digits to show two of ``precision``; four if that is unknown."""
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


def in_units(text: str, units: str) -> str:
    return f"{text} {units}".strip()


def units_of(fit: "Record", name: str, vague: bool = False) -> str:
    """A parameter's units. If the source gives none: "", or with ``vague`` the column's name."""
    source, unit = fit.series.source, fit.problem.parts.parameters[name].unit
    role, known = ("time", source.time_units) if unit == TIME else ("value", source.value_units)
    text = known or vague * f"units of {source.columns.get(role, f'the {role}s')}"
    return unit and text and text + ", squared" * (unit == VALUE_SQUARED)


def provenance(series: Series) -> list[str]:
    """Which columns were used, and what became of the rows."""
    source = series.source
    columns = ", ".join(f"{role} = {name}" for role, name in source.columns.items())
    picked = [f"{role} {name}" for role in ("object", "band") if (name := getattr(source, role))]
    what = ", ".join(filter(None, [source.survey, *picked]))
    first = f"{source.name}{f' ({what})' if what else ''}: {columns}.".lstrip(": ")
    return [*([first] if columns else []), series.describe(), *source.notes]


def cadence(series: Series) -> str:
    account = series.account()
    keys = "baseline", "smallest_gap", "median_gap", "largest_gap", "time_unit"
    span, least, usual, most, unit = (
        in_units(f"{account[key]:.6g}", series.source.time_units) for key in keys
    )
    return f"Baseline {span}. Gaps from {least} to {most}, median {usual}. Time unit {unit}."


def title(fit: "Record") -> str:
    settings = fit.settings
    prior = "your" if settings.has_densities else "flat" if settings.prior == "flat" else "default"
    prior += " priors"
    method = {
        "nuts": f"NUTS, {settings.chains} × {settings.draws} draws, {prior}, seed {settings.seed}",
        "map": f"mode under {prior}" if settings.has_densities else "maximum likelihood",
        "bootstrap": f"residual bootstrap, {settings.draws} refits, seed {settings.seed}",
    }[settings.method]
    return f"{MODEL_NAMES[settings.model]}: {method}"


def mode_name(fit: "Record") -> str:
    return "MAP" if fit.settings.has_densities else "MLE"


def table(fit: "Record") -> tuple[list[str], list[list[str]]]:
    """The summary as a header and rows of text, leaving out what the model lacks."""
    settings, values = fit.settings, fit.mode.values()
    header = ["parameter"]
    if fit.summary:
        header += ["median", f"{percent(fit)} interval"]
    if settings.method == "nuts":
        header += ["ESS", "R-hat"]
    header += [mode_name(fit), "se"]
    rows = []
    for name in fit.problem.parts.names:
        if name in fit.problem.fixed:
            if name not in fit.problem.parts.absent:
                rows.append([name, *[""] * (len(header) - 3), f"{values[name]:.6g}", "fixed"])
            continue
        row, error = [name], fit.mode.se[name]
        precision = error
        if stats := fit.summary.get(name):
            precision = min(stats["median"] - stats["lower"], stats["upper"] - stats["median"]) / 2
            low, middle, high = (number(stats[k], precision) for k in ("lower", "median", "upper"))
            row += [middle, f"{low} to {high}"]
            if settings.method == "nuts":
                row += [f"{stats['ess_bulk']:.0f}", number(stats["r_hat"], 0.01)]
        row.append(number(values[name], precision) + " (edge)" * (name in fit.mode.edges))
        rows.append([*row, number(error, error) if math.isfinite(error) else "undefined"])
    return header, rows


def footnote(fit: "Record") -> str:
    series = fit.series
    unit = in_units(f"{series.time_unit:.6g}", series.source.time_units)
    timescale = f"tau is the timescale in {series.source.time_units or 'the units of the times'}; "
    divergences = f" Divergences: {fit.divergences}." if fit.settings.method == "nuts" else ""
    return (
        f"phi, theta and sigma2 are per time unit ({unit}); "
        f"{timescale * ('tau' not in fit.problem.parts.absent)}sd is the stationary standard "
        f"deviation. Log-likelihood at the {mode_name(fit)}: {fit.mode.loglik:.3f}.{divergences}"
    )


def ranking(comparison: "Ranking") -> tuple[list[str], list[list[str]]]:
    header = ["model", "elpd", "difference", "se", "tied with best", "largest k", "refits"]
    rows = [
        [
            MODEL_NAMES.get(name, name),
            f"{row['elpd']:.1f}",
            *([f"{row['elpd_diff']:.1f}", f"{row['dse']:.1f}"] if row["rank"] else ["", ""]),
            ("yes" if row["tied"] else "no") if row["rank"] else "best",
            f"{row['max_k']:.2f}",
            str(row["refits"]),
        ]
        for name, row in comparison.table.iterrows()
    ]
    return header, rows


def ranking_footnote(comparison: "Ranking") -> str:
    return (
        "elpd is the expected log predictive density: higher is better. A tie is a difference "
        "below 4, or below two standard errors. Where Pareto k was bad the model was refitted "
        f"exactly. Seed {comparison.fits[comparison.best].settings.seed}."
    )


def percent(fit: "Record") -> str:
    return f"{100 * fit.settings.ci_prob:g}%"
