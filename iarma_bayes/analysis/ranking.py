"""Rank models of one series by how well they predict it."""

from dataclasses import dataclass, replace
from functools import cached_property

import arviz_stats
import numpy as np
import pandas as pd

from ..base.errors import InputError
from ..base.text import listed
from ..data.series import Series
from ..inference.result import Record, run
from ..model.settings import model_name
from .crossvalidation import lfo, loo, loo_by_subject
from .warnings import cadence_warnings, sampling_warnings, warnings_for

CRITERIA = {"loo": "leave-one-out", "lfo": "leave-future-out", "subject": "leave-one-subject-out"}
SMALL_DIFFERENCE = 4  # below this the standard error of a difference is itself unreliable


@dataclass(frozen=True, eq=False)
class Ranking:
    """What an `iarma_bayes.Comparison` holds."""

    table: pd.DataFrame
    fits: dict[str, Record]
    criterion: str
    remarks: tuple[str, ...] = ()

    @property
    def best(self) -> str:
        return str(self.table.index[0])

    @cached_property
    def verdict(self) -> str:
        table = self.table
        names = {name: model_name(name) for name in table.index}
        tied = [names[name] for name in table.index[table["tied"]]]
        opening = f"By {CRITERIA[self.criterion]} cross-validation,"

        def margin(position: int) -> str:
            row = table.iloc[position]
            return (
                f"{abs(row['elpd_diff']):.1f} ± {row['dse']:.1f} in expected log predictive density"
            )

        if len(tied) == 1:
            second = names[table.index[1]]
            return f"{opening} {tied[0]} predicts best, ahead of {second} by {margin(1)}."
        sentence = (
            f"{opening} {listed(tied)} predict about equally well: "
            "these data cannot tell them apart"
        )
        if len(tied) == len(table):
            return f"{sentence}."
        behind = int(np.flatnonzero(~table["tied"])[0])
        return (
            f"{sentence}, while {names[table.index[behind]]} trails the best by {margin(behind)}."
        )

    @cached_property
    def warnings(self) -> list[str]:
        """The best model's warnings, and any trouble in sampling the others."""
        others = [
            f"{name}: {text}"
            for name, fit in self.fits.items()
            for text in sampling_warnings(fit)
            if name != self.best
        ]
        of_best = warnings_for(self.fits[self.best])
        cadence = [text for fit in self.fits.values() for text in cadence_warnings(fit)]
        return list(dict.fromkeys([*self.remarks, *of_best, *cadence, *others]))


def _same_points(one: Series, other: Series) -> bool:
    return one.points.same_as(other.points) and not (
        one.measurements.sides.any() or other.measurements.sides.any()
    )


def _on_the_same_rows(fits: dict[str, Record]) -> tuple[dict[str, Record], list[str]]:
    """The fits as they are to be scored: all by measurement, or all by point. And any warning."""
    (first_name, first), *rest = fits.items()
    problems = [fit.problem for fit in fits.values()]
    if all(
        fit.problem.rows.are_points and _same_points(fit.series, first.series)
        for fit in fits.values()
    ):
        return fits, []
    if all(
        p.can_separate and p.series.measurements.same_as(first.series.measurements)
        for p in problems
    ):
        return {
            n: replace(fit, problem=replace(fit.problem, separate=True)) for n, fit in fits.items()
        }, []
    for name, fit in rest:
        if (fit.series.design or first.series.design) and fit.series.n != first.series.n:
            raise InputError(
                f"{first_name} and {name} were fitted to different data: {first.series.n} points "
                f"and {fit.series.n}. Remove the rows that lack any covariate of either formula, "
                "and fit both again."
            )
        is_unmergeable = fit.series.source.channels or fit.series.design or first.series.design
        if is_unmergeable or not _same_points(fit.series, first.series):
            raise InputError(
                f"{first_name} and {name} were fitted to different data, so their scores cannot be "
                "compared. Fit both to the same series, and both with or without its limits "
                "and its subjects."
            )
    merged = {
        name: run(replace(fit.problem, separate=False)) if fit.problem.rows.grouped else fit
        for name, fit in fits.items()
    }
    return merged, [
        "Measurements at the same epoch were averaged for this ranking, since not every model can "
        "score them separately. To use their scatter too, add --jitter."
    ]


def rank(fits: dict[str, Record], criterion: str) -> Ranking:
    """Score fits of the same data by one of the `CRITERIA`, and put the best first."""
    comparable, remarks = _on_the_same_rows(fits)
    if criterion != "lfo":
        leave_out = loo if criterion == "loo" else loo_by_subject
        scores = {name: leave_out(fit, refit=True) for name, fit in comparable.items()}
        first_k = {name: score.influence_pareto_k.values for name, score in scores.items()}
        refits = {name: int((k > scores[name].good_k).sum()) for name, k in first_k.items()}
    else:
        scores = {name: lfo(fit) for name, fit in comparable.items()}
        first_k = {name: score.pareto_k.values for name, score in scores.items()}
        refits = {name: score.n_refits for name, score in scores.items()}
    table = arviz_stats.compare(scores, method="pseudo-bma", round_to="none")
    table = table[["rank", "elpd", "se", "elpd_diff", "dse", "p"]].rename_axis("model")
    table["tied"] = table["elpd_diff"].abs() < np.maximum(2 * table["dse"], SMALL_DIFFERENCE)
    table["max_k"] = pd.Series({name: k.max() for name, k in first_k.items()})
    table["refits"] = pd.Series(refits)
    evidence = {name: fit.log_evidence for name, fit in comparable.items()}
    if None not in evidence.values():
        table["log_evidence"] = logs = pd.Series(evidence)
        table["log10_bayes_factor"] = (logs - logs[table.index[0]]) / np.log(10)
    return Ranking(table, fits, criterion, tuple(remarks))
