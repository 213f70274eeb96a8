"""The table of results: its columns, and a fit as one of its rows."""

import json
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..analysis.checks import NAMES as CHECKS
from ..analysis.checks import RESPONSE, TOGETHER, checks, failing, theta_constrained
from ..analysis.lags import lags
from ..analysis.moving_average import theta_evidence
from ..analysis.warnings import quick_warnings, warnings_for
from ..base.files import plain
from ..base.version import __version__
from ..data.series import Series
from ..data.source import Channel
from ..inference.mode import NO_MLE
from ..inference.options import is_of_design
from ..inference.result import Record
from ..inference.summary import convergence
from ..io.meaning.surveys import usual_band
from ..io.options import ALL, NONE, Options
from ..model.parameters import vector_of
from ..model.settings import LAG_MODELS, MODELS, SEARCH, Settings, flags
from ..model.specification import ModelSpec

if TYPE_CHECKING:
    from ..analysis.ranking import Ranking

FORMAT = "iarma-bayes catalog"
FORMAT_VERSION = 2
BANDS = "bands"  # in a row, but no column: those for which it needs columns
COEFFICIENTS = "coefficients"  # likewise: the parameters of its covariates and subjects
OK, NOT_CONVERGED = "ok", "not converged"
FITTED = (OK, NOT_CONVERGED)  # any other status is the reason that there is no fit
_STATISTICS = ("median", "lower", "upper", "mean", "sd", "ess_bulk", "r_hat")
_THETA = ("log10_bayes_factor", "effect", "effect_upper", "gap")
_SCORES = ("elpd", "elpd_diff", "dse", "tied")


@dataclass(frozen=True)
class Job:
    """Everything that a row depends on, besides its object."""

    options: Options
    settings: Settings
    compare: bool
    keep_draws: int
    auto: tuple[str, ...] | None = None  # with auto, the options that it must leave alone
    reference: str | None = None  # the band that lags are against, once the run has chosen it

    @property
    def needs_reference(self) -> bool:
        """Whether there are lags, and the user has not named the band that they are against."""
        return self.settings.lags and self.options.bands == ALL

    def to_dict(self) -> dict[str, Any]:
        extras = {"compare": self.compare, "keep_draws": self.keep_draws, "auto": self.auto}
        everything = asdict(self.options) | self.settings.to_dict() | extras
        return json.loads(json.dumps(everything, default=str))

    @property
    def compared(self) -> list[str]:
        usual = LAG_MODELS if self.settings.keeps_exact_times else MODELS
        return list(dict.fromkeys([*usual, self.settings.model])) if self.compare else []

    def _possible(self) -> list[Settings]:
        """Settings that between them have every parameter that a row may have."""
        settings = self.settings
        if self.options.redshift_col is not None:
            settings = replace(settings, redshift=0.0)
        if self.auto is None:
            return [settings]
        widest = replace(settings, method="nuts", noise="student", error_scale=True)
        widest = widest if "period" in self.auto else replace(widest, period=SEARCH)
        others = () if "model" in self.auto else ("dho", "ciar")
        return [widest, *(replace(widest, model=model) for model in others)]

    @property
    def named_bands(self) -> tuple[str, ...]:
        return (
            tuple(map(usual_band, given)) if isinstance(given := self.options.bands, tuple) else ()
        )

    def _names(self, bands: tuple[str, ...]) -> list[str]:
        """Plain sd and mu are those of an object's reference, which can be any of ``all`` bands."""
        found = [name for settings in self._possible() for name in ModelSpec.of(settings).names]
        if self.options.bands:
            first = ["\0"] * (not self.named_bands)
            channels = tuple(map(Channel, [*first, *bands]))
            found += [
                n
                for s in self._possible()
                for n in ModelSpec.of(s, False, channels).names
                if "\0" not in n
            ]
        return list(dict.fromkeys(found))

    def schema(
        self, bands: tuple[str, ...] | None = None, coefficients: tuple[str, ...] = ()
    ) -> pa.Schema:
        """With columns for these ``coefficients`` and ``bands`` (by default, the options')."""
        text, real, whole, switch = pa.string(), pa.float64(), pa.int64(), pa.bool_()
        possible = [ModelSpec.of(settings) for settings in self._possible()]
        names = [*self._names(self.named_bands if bands is None else bands), *coefficients]
        columns = dict.fromkeys(("object", "band", "status"), text) | {"n": whole}
        columns |= dict.fromkeys(("time_unit", "baseline", "median_gap"), real)
        columns |= {f"{n}_{s}": real for n in names for s in (*_STATISTICS, "mle", "mle_se")}
        columns |= dict.fromkeys(("loglik", "ess_bulk", "r_hat"), real)
        columns |= {"divergences": whole, "retried": switch, "theta_constrained": switch}
        columns |= {"theta_needed": switch}
        columns |= {f"theta_{key}": real for key in _THETA}
        if self.settings.method == "quadrature":
            columns |= {"method": text, "log_evidence": real}
            columns |= {f"log_evidence_{model}": real for model in self.compared}
        if possible[0].settings.period == SEARCH:
            columns |= {"period_significant": switch}
            columns |= dict.fromkeys(("period_log10_bayes_factor", "period_probability"), real)
        if any(spec.process.oscillates for spec in possible):
            columns |= {"modes": whole, "mode_probability": real}
        for name in (name for name in names if vector_of(name) == "lag"):
            columns |= {f"{name}_detected": switch, f"{name}_modes": whole}
            columns |= {f"{name}_differs_from_zero": switch}
            columns |= {
                f"{name}_{key}": real for key in ("log10_bayes_factor", "probability", "overlap")
            }
        if self.options.redshift_col is not None or self.settings.redshift is not None:
            columns |= {"redshift": real}
        if self.options.covariates:
            columns |= {"reference_categories": text}
        if self.options.instrument_col not in (None, NONE):
            columns |= {"instruments": text}
        check_names = [*CHECKS, TOGETHER] if self.options.bands else list(CHECKS)
        for name in [*check_names, RESPONSE] if self.settings.response else check_names:
            columns |= {f"{name}_passed": switch, f"{name}_p_value": real}
        if self.auto is not None:
            columns |= {"auto_flags": text, "auto_gain": real}
        if self.compare:
            columns |= {
                f"{s}_{m}": switch if s == "tied" else real for m in self.compared for s in _SCORES
            }
            columns |= {"best_model": text, "verdict": text}
        columns |= {"seed": whole, "merged": whole}
        columns |= dict.fromkeys(("dropped", "notes", "warnings", "columns"), text)
        columns |= dict.fromkeys(("time_units", "value_units", "source"), text)
        if self.keep_draws:
            columns |= {f"{name}_draws": pa.list_(real) for name in names}
        marks = {"format": FORMAT, "format_version": FORMAT_VERSION, "iarma-bayes": __version__}
        # With this record, pandas gives a column the same type whether or not it has gaps.
        nullable = {whole: pd.Int64Dtype(), switch: pd.BooleanDtype()}
        empty = pa.schema(columns).empty_table().to_pandas(types_mapper=nullable.get)
        record = pa.Schema.from_pandas(empty, preserve_index=False).metadata
        return pa.schema(columns, record | {key: str(value) for key, value in marks.items()})


def of_series(series: Series) -> dict[str, Any]:
    source = series.source
    dropped = {reason: n for reason, n in source.dropped.items() if reason != "other band"}
    return {
        "band": ",".join(series.bands),
        BANDS: [channel.band for channel in source.channels if channel.band],
        "n": series.n,
        "time_unit": series.time_unit,
        "baseline": series.baseline,
        "median_gap": series.median_gap,
        "merged": series.merged,
        "reference_categories": series.design and ", ".join(series.design.references),
        "dropped": ", ".join(f"{count} {reason}" for reason, count in dropped.items()),
        "notes": " | ".join(source.notes),
        "columns": ", ".join(source.columns.values()),
        "time_units": source.time_units,
        "value_units": source.value_units,
    }


def warnings(fit: Record) -> list[str]:
    """The look for a missed period takes longer than any method but NUTS, and a fifth of that."""
    if fit.settings.method != "nuts":
        return quick_warnings(fit)
    likely = fit.estimate("tau") < fit.series.baseline / 30 or failing(fit)
    return warnings_for(fit) if likely else quick_warnings(fit)


def of_fit(fit: Record, keep_draws: int) -> dict[str, Any]:
    row: dict[str, Any] = {"loglik": fit.mode.loglik, "warnings": " | ".join(warnings(fit))}
    row |= of_series(fit.series)  # limits or grouping may have changed it
    if not fit.problem.has_mle:
        row["notes"] = " | ".join([*fit.series.source.notes, NO_MLE])
    if fit.settings.log:
        row["value_units"] = f"ln {row['value_units']}".strip()
    if "theta" in fit.problem.fitted:
        row["theta_constrained"] = bool(theta_constrained(fit))
    row |= {f"theta_{key}": value for key, value in (theta_evidence(fit) or {}).items()}
    for name, check in checks(fit).items():
        row |= {f"{name}_passed": check.passed, f"{name}_p_value": check.p_value}
    if fit.choice is not None:
        row["auto_flags"] = flags(fit.choice["options"])
        row["auto_gain"] = sum(step["gain"] or 0.0 for step in fit.choice["path"] if step["kept"])
    estimates = fit.mode.values()
    spec = fit.problem.spec
    first = {name: p.name for name, vector in spec.vectors.items() if (p := vector.entries[0])}
    columns = dict(zip(spec.names, spec.names, strict=True)) | first
    row[COEFFICIENTS] = list(filter(is_of_design, columns))
    for column, name in columns.items():
        row |= {f"{column}_mle": estimates[name], f"{column}_mle_se": fit.mode.se[name]}
        row |= {f"{column}_{key}": value for key, value in fit.summary.get(name, {}).items()}
    row |= _of_bands(fit) if fit.series.source.channels else {}
    row["redshift"] = fit.settings.redshift
    if found := fit.search:
        row |= {f"period_{key}": found[key] for key in ("significant", "log10_bayes_factor")}
        row["period_probability"] = found["peaks"][0]["probability"]
    if fit.modes:
        row |= {"modes": len(fit.modes), "mode_probability": fit.modes[0]["probability"]}
    if fit.integral is not None:
        row |= {"method": fit.settings.method, "log_evidence": fit.log_evidence}
    if fit.settings.has_posterior:
        row["r_hat"], row["ess_bulk"] = convergence(fit.summary)
        row["divergences"] = fit.divergences
    for name, values in fit.trace.values.items() if keep_draws and fit.trace else ():
        kept = np.linspace(0, values.size, min(keep_draws, values.size), endpoint=False)
        row[f"{name}_draws"] = values.ravel()[kept.astype(int)].tolist()
    return row


def _of_bands(fit: Record) -> dict[str, Any]:
    """Instruments differ from object to object, so their estimates share one column, as JSON."""
    vectors = [v for v in fit.problem.spec.vectors.values() if v.dim == "instrument"]
    own = {entry.name: fit.estimate(entry.name) for vector in vectors for entry in vector.members}
    row: dict[str, Any] = {"instruments": json.dumps(plain(own))}
    for lag in lags(fit).values():
        found = lag | lag["modes"][0] | {"modes": len(lag["modes"])}
        keys = (
            "detected",
            "differs_from_zero",
            "modes",
            "log10_bayes_factor",
            "probability",
            "overlap",
        )
        row |= {f"{lag['parameter']}_{key}": found[key] for key in keys}
    return row


def of_comparison(comparison: "Ranking") -> dict[str, Any]:
    scores = comparison.table.to_dict("index")
    row = {f"{score}_{model}": scores[model][score] for model in scores for score in _SCORES}
    row |= {f"log_evidence_{model}": fit.log_evidence for model, fit in comparison.fits.items()}
    return row | {"best_model": comparison.best, "verdict": comparison.verdict}
