"""The result of a fit."""

import os
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.lag_spectrum import LagSpectrum, lag_spectrum
from ..analysis.lags import lags
from ..analysis.moving_average import theta_evidence
from ..analysis.warnings import warnings_for
from ..base.errors import check_choice, check_count, check_probability
from ..data.series import Series
from ..inference.mode import Mode
from ..inference.records import Lag
from ..inference.result import Record
from ..model.settings import Settings
from ..output import periods, tables

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm
    import xarray as xr
    from arviz_stats.utils import ELPDDataLFO, ELPDDataLOO


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, as `iarma_bayes.fit` returns it.

    ``record`` is internal, and not part of the public interface.
    """

    record: Record

    @property
    def map(self) -> Mode:
        """The maximum-likelihood estimate (the mode, under your own priors).

        It has ``phi``, ``theta``, ``sigma2``, ``mu``, ``tau``, ``sd``, ``loglik`` and ``se``.
        """
        return self.record.mode

    @property
    def versions(self) -> dict[str, str]:
        """The libraries that made the fit."""
        return self.record.versions

    @property
    def series(self) -> Series:
        """The points that were fitted, and how many rows were read, dropped and merged."""
        return self.record.series

    @property
    def settings(self) -> Settings:
        """Every option, the seed included."""
        return self.record.settings

    @property
    def divergences(self) -> int:
        return self.record.divergences

    @property
    def log_evidence(self) -> float | None:
        """The log probability density of the data: by quadrature with proper priors, else None."""
        return self.record.log_evidence

    @cached_property
    def warnings(self) -> list[str]:
        """What to know before quoting this fit, each with what to try."""
        return list(warnings_for(self.record))

    @property
    def checks(self) -> dict[str, dict[str, Any]]:
        """For each test of the model: ``passed``, ``p_value`` and, if it failed, the ``remedy``."""
        return tables.check_results(self.record)

    @property
    def auto(self) -> dict[str, Any] | None:
        """How ``auto=True`` chose this model, or None.

        ``options`` or ``flags`` repeat the fit without it. ``path`` has each step's ``options``,
        LOO ``gain`` and ``se``, and whether it was ``kept``. ``failing`` names failed checks.
        """
        return tables.choice(self.record)

    @property
    def period_search(self) -> dict[str, Any] | None:
        """What ``period="search"`` found, as ``iarma-bayes period --json`` has it; or None."""
        return periods.as_dict(self.record)

    @property
    def modes(self) -> list[dict[str, Any]]:
        """The posterior modes of dho or ciar, likeliest first, each with its ``probability``.

        ``rings`` is True for a clear cycle, in the range ``periods``. Each has the medians of
        ``quasi_period``, ``quality``, ``tau`` and ``sd``, and says whether it was ``sampled``.
        """
        return [dict(mode) for mode in self.record.modes]

    @property
    def lags(self) -> dict[str, Lag]:
        """For each band with a fitted lag: whether it is ``detected``, and its ``modes``.

        ``log10_bayes_factor`` is against unrelated series. Each mode has its ``probability``,
        ``lag``, ``lower`` and ``upper``. ``overlap`` is the fraction of points near one of another
        band at that lag, and ``in_gaps`` is True if most others fall in gaps, not beyond the ends.
        """
        return deepcopy(lags(self.record))

    @property
    def lag_spectrum(self) -> LagSpectrum | None:
        """The fit of lag = a·[(λ/λ₀)^b − 1]; or None without ``wavelengths``.

        ``power_law`` has ``a``, ``b``, ``chi2``, ``dof`` and ``p_value``, and ``thin_disc`` has
        them at b = 4/3. ``bands`` has each band's ``lag`` and its ``departure`` from the relation,
        and ``outlier`` names any that departs significantly. With a ``redshift``, all are in the
        rest frame. docs/wavelengths.md lists every key.
        """
        return deepcopy(lag_spectrum(self.record))

    @property
    def moving_average(self) -> dict[str, Any] | None:
        """Whether the data need the moving-average term; or None if θ is not fitted.

        ``needed`` follows from ``log10_bayes_factor``, which is against θ = 0. ``effect`` is θ's
        effect across a ``gap``, θ^(gap / time unit), and ``effect_upper`` its upper limit.
        """
        evidence = theta_evidence(self.record)
        return None if evidence is None else dict(evidence)

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model, built on first use. For predictive checks, see `idata_for`."""
        from ..pymc.model import build

        return build(self.record.problem)

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The draws, the data and the pointwise LOO terms, as ArviZ takes them.

        For ``az.psense``, ``az.loo_pit`` and predictive plots, use `idata_for`.
        """
        from ..analysis.datatree import to_datatree

        return to_datatree(self.record)

    def idata_for(self, check: str) -> "xr.DataTree":
        """The posterior, with the groups that one of ArviZ's checks needs.

        "loo_pit" has a draw of each point given the others, "ppc" has whole new series, and
        "psense" the log prior and the joint likelihood. The points are not independent, so one
        check's groups give wrong answers in another.
        """
        from ..analysis.predictive import for_check

        return for_check(self.record, check)

    def summary(self) -> "pd.DataFrame":
        """One row for each parameter: statistics of the draws, then ``map`` and ``map_se``."""
        return tables.summary(self.record)

    def to_dict(self) -> dict[str, Any]:
        """What ``iarma-bayes fit --json`` prints. Undefined numbers are None."""
        return tables.as_dict(self.record)

    def loo(self, refit: bool = False, by: str = "point") -> "ELPDDataLOO":
        """What ``az.loo(fit.idata)`` gives, in bounded memory however long the series.

        With ``refit``, each point with a bad Pareto k is scored by an exact refit without it.
        ``by="subject"`` leaves out whole subjects, and so scores the prediction of a new one.
        """
        from ..analysis.crossvalidation import loo, loo_by_subject

        check_choice("by", by, ("point", "subject"))
        return (loo if by == "point" else loo_by_subject)(self.record, refit)

    def lfo(self, min_points: int | None = None) -> "ELPDDataLFO":
        """Leave-future-out: one-step forecasts of each point after the first ``min_points``.

        The default is a fifth of the series, and at least 10 points or half of it.
        """
        from ..analysis.crossvalidation import lfo

        return lfo(self.record, min_points)

    def loo_pit(self) -> np.ndarray:
        """(N,): where each value falls in its leave-one-out distribution. It should be uniform."""
        from ..analysis.crossvalidation import loo_pit

        return loo_pit(self.record, np.arange(self.record.problem.rows.size))

    def residuals(self) -> "pd.DataFrame":
        """The paper's one-step ``prediction``, ``mse``, ``state`` and standardised ``residual``.

        They are taken at `map`. ``row`` is each point's first row in the source, counted from 0.
        With jitter or any other part of the noise, every measurement has a row of its own.
        """
        from ..analysis.residuals import one_step

        return one_step(self.record)

    def ljung_box(self, lags: int | None = None) -> "pd.DataFrame":
        """The residuals' ``acf``, and the Ljung-Box ``statistic`` and ``p_value``, by lag (10)."""
        from ..analysis.residuals import ljung_box

        return ljung_box(self.record, lags)

    def outliers(self) -> "pd.DataFrame":
        """Outlying points, worst first, with source ``row`` and LOO residual ``z``."""
        from ..analysis.residuals import outliers

        return outliers(self.record)

    def outlier_probability(self) -> np.ndarray:
        """For each row of `residuals`: the probability that its noise is over 4 times its scale.

        It needs ``noise="student"``.
        """
        from ..analysis.residuals import outlier_probability

        return outlier_probability(self.record).copy()

    def structure_function(self) -> "pd.DataFrame":
        """The ``observed`` root-mean-square difference by ``lag``, and its predictive band."""
        from ..analysis.residuals import structure_function

        return structure_function(self.record)

    def merged(self) -> "pd.DataFrame":
        """The ``time``, ``value`` and ``error`` of every row, minus its instrument's offset.

        The errors are those of the fitted noise, with the uncertainty of the instrument's offset.
        """
        from ..analysis.merging import calibrated

        return calibrated(self.record)

    def _level(self, ci_prob: float | None) -> float:
        level = self.settings.ci_prob if ci_prob is None else ci_prob
        check_probability("ci_prob", level)
        return level

    def psd(self, frequencies: Any = None, ci_prob: float | None = None) -> "pd.DataFrame":
        """The power spectrum's ``mean``, ``median``, ``lower`` and ``upper``, for iar, dho or ciar.

        ``frequencies`` are in cycles per unit of the times. The density is one-sided: its integral
        from 0 to infinity is sd². It leaves out the mean and the measurements' noise.
        """
        from ..analysis.spectrum import spectrum

        return spectrum(self.record, frequencies, self._level(ci_prob))

    def predict(
        self,
        times: Any,
        *,
        kind: str = "signal",
        errors: Any = None,
        ci_prob: float | None = None,
        draws: int | None = None,
        band: str | None = None,
        subject: object = None,
    ) -> "pd.DataFrame":
        """``mean``, ``sd``, ``lower`` and ``upper`` at each of ``times``, over the posterior.

        ``kind="measurement"`` adds jitter and ``errors`` (by default the median error). ``draws``
        thins the posterior, for speed. A fit with no posterior predicts at `map`. With several
        bands it gives each in turn, with a column that names it, or only this ``band``.

        With covariates, ``times`` is a table: a DataFrame or a dict with the column of times and
        each column that the formulas use. A fitted subject is named by ``subject``, or by the
        table's column of subjects. Without either, the prediction is for a new subject.

        For θ > 0 the covariance depends on the schedule. Each time is answered as if it were the
        one extra observation, and a time within one unit of an observation takes that
        observation's smoothed value.
        """
        import pandas as pd

        from ..analysis import new_rows
        from ..analysis.prediction import predict, warn_of_close_times

        new, columns = new_rows.parse(self.series, times, subject)
        level, thinned = self._level(ci_prob), self.record.draws
        if draws is not None:
            thinned = thinned.thinned(check_count("draws", draws, 1))
        warn_of_close_times(self.record.problem, thinned, new)
        table = predict(self.record.problem, thinned, new, kind, errors, level, band)
        columns = columns.rename(columns={name: f"covariate_{name}" for name in table.columns})
        for_each_band = columns.iloc[np.arange(len(table)) % len(columns)]
        return pd.concat([table, for_each_band.reset_index(drop=True)], axis=1)

    def sample_paths(
        self,
        times: Any,
        size: int = 100,
        *,
        kind: str = "signal",
        errors: Any = None,
        seed: int | None = None,
        band: str | None = None,
        subject: object = None,
    ) -> np.ndarray:
        """Joint paths (``size``, M) at M ``times``, in one ``band`` if there are several.

        ``times`` and ``subject`` are as in `predict`. With θ above 0, the times must increase and
        come after the last observation.
        """
        from ..analysis import new_rows
        from ..analysis.prediction import sample_paths

        rng = np.random.default_rng([self.settings.seed, 3] if seed is None else seed)
        size = check_count("size", size, 1)
        new, _ = new_rows.parse(self.series, times, subject)
        return sample_paths(
            self.record.problem, self.record.draws, new, size, kind, errors, rng, band
        )

    def simulate(
        self,
        times: Any = None,
        errors: Any = None,
        *,
        size: int | None = None,
        seed: int | np.random.Generator | None = None,
    ) -> Series | list[Series]:
        """A new campaign from the fitted model, as a `Series` to fit; or a list of ``size``.

        Each comes from one posterior draw, or from `map` if there is no posterior. Unlike
        `sample_paths`, it does not pass through the fitted data, and its subjects are new ones.

        ``times`` are by default the fitted ones. New ones are an array, or a dict with an array for
        each band or instrument. With covariates or subjects they are a table, as in `predict`.

        ``errors`` is a number, an array with one for each time, or a dict of those. The default is
        the fitted errors, or at new times their median in each band or instrument. With ``log``,
        that default keeps each error as a fraction of its value.

        Raises InputError for a fit with upper limits, unless ``times`` are given.
        """
        from ..analysis.new_campaigns import simulate

        count = 1 if size is None else check_count("size", size, 1)
        rng = np.random.default_rng(seed)
        drawn = simulate(self.record.problem, self.record.draws, times, errors, count, rng)
        return drawn[0] if size is None else drawn

    def subject_effects(self, ci_prob: float | None = None) -> "pd.DataFrame":
        """Each ``subject``'s random ``effect``: its ``mean``, ``sd``, ``lower`` and ``upper``.

        An effect is the subject's difference from the population's coefficient.
        """
        from ..analysis.subject_effects import estimates

        return estimates(self.record, self._level(ci_prob))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for `iarma_bayes.load` or ArviZ, replacing ``path`` atomically."""
        from ..output.storage import save

        save(self.record, path)

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write fit.nc, report.html and the tables of docs/saving.md to ``folder``."""
        from ..output.folder import write

        write(self.record, folder, overwrite)

    def __reduce__(self) -> tuple[Any, ...]:  # without the PyMC model, which cannot be pickled
        return type(self), (self.record,)

    def __repr__(self) -> str:
        from ..output.terminal import as_text, fit_view

        return as_text(fit_view(self.record))

    def _repr_html_(self) -> str:
        from ..output.page import notebook_view

        return notebook_view(self.record)
