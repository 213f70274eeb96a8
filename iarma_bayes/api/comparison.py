"""Rank models of one series by how well they predict it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from ..analysis.periods import resolved
from ..analysis.ranking import CRITERIA, Ranking, rank
from ..analysis.warnings import visit_width
from ..base.errors import InputError, check_choice
from ..base.files import plain
from ..data.series import Series
from ..inference.options import make_problem, revised_settings, with_options
from ..inference.precompile import start_background_compilation
from ..inference.result import run
from ..model.problem import Problem
from ..model.processes import PROCESSES
from ..model.settings import LAG_MODELS, MODELS, VARIANTS, Settings
from .fitting import prepared
from .result import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Models ranked by cross-validation.

    Attributes
    ----------
    table : pandas.DataFrame
        Best first. ``elpd`` (with ``se``) is the expected log predictive density, ``elpd_diff``
        (with ``dse``) the difference from the best, and ``p`` the effective number of parameters.
        ``tied`` marks those within 4, or two standard errors, of the best. ``max_k`` is the largest
        Pareto k before refits, and ``refits`` their number. By quadrature with proper priors there
        are also ``log_evidence``, and ``log10_bayes_factor`` against the first model.
    fits : dict of Fit
    criterion : {"loo", "lfo", "subject"}
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    criterion: str
    _remarks: tuple[str, ...] = ()

    @property
    def best(self) -> str:
        """The name of the model ranked first, which others may tie with."""
        return self.ranking.best

    @property
    def verdict(self) -> str:
        """One sentence to quote."""
        return self.ranking.verdict

    @property
    def warnings(self) -> list[str]:
        """The best model's warnings, and any trouble in sampling the others."""
        return self.ranking.warnings

    @cached_property
    def ranking(self) -> Ranking:
        """Internal: the comparison as the output modules take it."""
        records = {name: fit.record for name, fit in self.fits.items()}
        return Ranking(self.table, records, self.criterion, self._remarks)

    def to_dict(self) -> dict[str, Any]:
        """What ``iarma-bayes compare --json`` prints."""
        return plain(
            self.fits[self.best].series.account()
            | {
                "criterion": self.criterion,
                "best": self.best,
                "verdict": self.verdict,
                "ranking": self.table.reset_index().to_dict("records"),
                "warnings": self.warnings,
                "fits": {name: fit.to_dict() for name, fit in self.fits.items()},
            }
        )

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the best model's results and report, the ranking and other fits to ``folder``."""
        from ..output.folder import write

        write(self.fits[self.best].record, folder, overwrite, self.ranking)

    def __repr__(self) -> str:
        from ..output.terminal import as_text, comparison_view

        return as_text(comparison_view(self.ranking))

    def _repr_html_(self) -> str:
        from ..output.page import notebook_view

        return notebook_view(self.fits[self.best].record, self.ranking)


def compare(
    times: Any,
    values: Any = None,
    errors: Any = None,
    *,
    models: Sequence[str] | None = None,
    criterion: str = "loo",
    **options: Any,
) -> Comparison:
    """Fit several models to the same points and rank them.

    Takes the data and options of `fit`; or else, alone, a list or a dict of posteriors of the same
    data. ``models`` defaults to iarma, iar, ima and white, or with lags to iar and dho, and can
    name ciar. Each may add +student, +error_scale, +jitter, +log or +visits, as in
    "iarma+log+student". ``criterion`` is "loo"; "lfo" to score forecasts of each point after the
    first fifth; or "subject" to leave out whole subjects. Points with a bad Pareto k get exact
    refits. Raises InputError for fits of different data.
    """
    check_choice("criterion", criterion, tuple(CRITERIA))
    in_list = isinstance(times, list | tuple) and times and isinstance(times[0], Fit)
    in_dict = isinstance(times, Mapping) and not any(
        isinstance(x, Series | tuple) for x in times.values()
    )
    if isinstance(times, Fit) or in_dict or in_list:
        has_options = options or any(x is not None for x in (values, errors, models))
        if isinstance(times, Fit) or has_options:
            raise InputError("Pass fits as one list or dict, with no option but criterion.")
        return _ranked(dict(times) if isinstance(times, Mapping) else _named(times), criterion)
    if "model" in options:
        raise InputError("compare fits several models. Choose them with models=[...].")
    if options.get("method") not in (None, "nuts", "quadrature"):
        raise InputError("compare needs each model's posterior. Use method nuts or quadrature.")
    if options.pop("auto", False):
        raise InputError(
            'compare ranks the models that you name, such as "iarma+student". For auto, use fit.'
        )
    progress = options.pop("progress", False)
    series, settings = prepared(times, values, errors, **options)  # one seed repeats them all
    start_background_compilation(settings)
    usual = LAG_MODELS if settings.keeps_exact_times else MODELS
    names = list(dict.fromkeys([models] if isinstance(models, str) else models or usual))
    settings, search = resolved(series, settings)  # and one period serves them all
    problems = {name: _variant(series, settings, name) for name in names}
    used = {name for problem in problems.values() for name in problem.settings.user_priors}
    if unused := sorted(settings.user_priors.keys() - used - {"phi", "theta", "tau"}):
        raise InputError(f"A prior was given for {unused[0]!r}, which is not fitted in any model.")
    fits = {name: Fit(replace(run(one, progress), search=search)) for name, one in problems.items()}
    return _ranked(fits, criterion)


def _variant(series: Series, settings: Settings, name: str) -> Problem:
    """The problem that a name such as "iarma+log+student" describes."""
    model, *added = str(name).replace("-", "_").split("+")
    check_choice("models", model, tuple(PROCESSES), " (with any additions, such as +student)")
    options: dict[str, Any] = {"model": model}
    for word in added:
        check_choice("What follows + in a model", word, (*VARIANTS, "visits"))
        options |= VARIANTS.get(word, {})
    problem = make_problem(series, revised_settings(settings, series.errors is not None, **options))
    if "visits" not in added:
        return problem
    if (width := visit_width(problem)) is None:
        raise InputError(f"{name}: this series has no close exposures to group. Leave out +visits.")
    return with_options(problem, {"min_gap": width})


def _named(fits: Sequence[Fit]) -> dict[str, Fit]:
    named = {fit.settings.model: fit for fit in fits}
    if len(named) < len(fits):
        return {f"{fit.settings.model} {number}": fit for number, fit in enumerate(fits, 1)}
    return named


def _ranked(fits: dict[str, Fit], criterion: str) -> Comparison:
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("A comparison needs two or more fitted models.")
    ranking = rank({name: fit.record for name, fit in fits.items()}, criterion)
    return Comparison(ranking.table, fits, criterion, ranking.remarks)
