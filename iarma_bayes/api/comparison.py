"""Rank models of one series by how well they predict it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from ..analysis.ranking import CRITERIA, Ranking, rank
from ..base.errors import InputError, check_choice
from ..base.files import plain
from ..inference.options import settings_from, with_model
from ..inference.record import run
from ..model.problem import Problem
from ..model.settings import MODELS
from .fitting import as_series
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
        Pareto k before refits, and ``refits`` their number.
    fits : dict of Fit
    criterion : {"loo", "lfo"}
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    criterion: str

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
        """For the layers below. It is not part of the public interface."""
        records = {name: fit.record for name, fit in self.fits.items()}
        return Ranking(self.table, records, self.criterion)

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
        """As `Fit.write` for the best model, with the ranking and the other fits."""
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

    Takes the data and options of `fit`; or else, alone, a list or a dict of NUTS fits of the same
    data. ``models`` defaults to iarma, iar, ima and white. ``criterion`` is "loo", or "lfo" to
    score forecasts of each point after the first fifth. Points with a bad Pareto k get exact
    refits. Raises InputError for fits of different data.
    """
    check_choice("criterion", criterion, tuple(CRITERIA))
    in_list = isinstance(times, list | tuple) and times and isinstance(times[0], Fit)
    if isinstance(times, Mapping | Fit) or in_list:
        if (
            isinstance(times, Fit)
            or options
            or any(x is not None for x in (values, errors, models))
        ):
            raise InputError("Pass fits as one list or dict, with no option but criterion.")
        return _ranked(dict(times) if isinstance(times, Mapping) else _named(times), criterion)
    if "model" in options or options.get("method", "nuts") != "nuts":
        raise InputError("compare samples each model with NUTS. Choose them with models=[...].")
    spacing = options.pop("time_unit", None), options.pop("min_gap", None)
    progress = options.pop("progress", False)
    series = as_series(times, values, errors, *spacing)
    names = list(dict.fromkeys([models] if isinstance(models, str) else models or MODELS))
    for name in names:
        check_choice("models", name, tuple(MODELS))
    settings = settings_from(series.source.time_units, **options)  # one seed repeats them all
    problems = {name: Problem(series, with_model(settings, name)) for name in names}
    return _ranked({name: Fit(run(one, progress)) for name, one in problems.items()}, criterion)


def _named(fits: Sequence[Fit]) -> dict[str, Fit]:
    named = {fit.settings.model: fit for fit in fits}
    if len(named) < len(fits):
        return {f"{fit.settings.model} {number}": fit for number, fit in enumerate(fits, 1)}
    return named


def _ranked(fits: dict[str, Fit], criterion: str) -> Comparison:
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("A comparison needs two or more fitted models.")
    table = rank({name: fit.record for name, fit in fits.items()}, criterion).table
    return Comparison(table, fits, criterion)
