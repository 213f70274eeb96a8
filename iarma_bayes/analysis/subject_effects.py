"""Each subject's random effects, given the data."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..base.errors import InputError
from ..inference import subjects
from ..inference.alignment import Alignment
from ..inference.conditioning import batches
from ..inference.result import Record, cached_per_fit
from .new_rows import NewRows

_MOST_DRAWS = 200


def population_and_subject_means(fit: Record, new: NewRows) -> tuple[np.ndarray, np.ndarray]:
    """Draws (S, T) of the population's mean at one subject's ``new`` rows, and of its own mean.

    Its own adds its random effects, but not the process.
    """
    problem, draws = fit.problem, fit.draws.thinned(_MOST_DRAWS)
    population = problem.mean(draws, new.times, None, new.covariates)
    if not problem.spec.effects.columns:
        return population, population
    rng, offsets = np.random.default_rng([problem.settings.seed, 9]), []
    for batch in batches(problem, draws):
        subject = int(new.subjects[0])
        past = subjects.history(problem, batch.draws, batch.x, batch.r, subject, new.times)
        given = subjects.posterior(*past)
        effects = given.draw(rng) if draws.size > 1 else given.means
        loadings = problem.effect_loadings(batch.draws, new.effects)
        offsets.append(np.einsum("sk,skt->st", effects[:, 0], loadings))
    return population, population + np.vstack(offsets)


@cached_per_fit
def _moments(fit: Record) -> tuple[np.ndarray, np.ndarray]:
    """The posterior means and standard deviations (G, K) of the effects."""
    problem, draws = fit.problem, fit.draws.thinned(_MOST_DRAWS)
    identity, means, squares = np.eye(len(problem.spec.effects.columns)), [], []
    for batch in batches(problem, draws):
        view = Alignment.of(problem, batch.draws)
        standardised = subjects.posterior(
            view, batch.x, batch.r, problem.effect_loadings(batch.draws)
        )
        to_effects = problem.effect_loadings(batch.draws, identity)
        mean = standardised.means @ to_effects
        variance = np.square(np.einsum("sjk,sgji->sgki", to_effects, standardised.roots)).sum(
            axis=-1
        )
        means.append(mean.sum(axis=0))
        squares.append((mean**2 + variance).sum(axis=0))
    mean = np.sum(means, axis=0) / draws.size
    return mean, np.sqrt(np.maximum(np.sum(squares, axis=0) / draws.size - mean**2, 0))


def estimates(fit: Record, ci_prob: float) -> pd.DataFrame:
    """A row for each subject and effect. The interval is that of a normal with this mean and sd."""
    names = [column.label for column in fit.problem.spec.effects.columns]
    if not names or fit.series.subjects is None:
        raise InputError("This fit has no random effects. Name its subjects with --subject-col.")
    mean, sd = (array.ravel() for array in _moments(fit))
    labels, half_width = pd.unique(fit.series.subjects), ndtri((1 + ci_prob) / 2) * sd
    table = {"subject": labels.repeat(len(names)), "effect": np.tile(names, labels.size)}
    return pd.DataFrame(
        table | {"mean": mean, "sd": sd, "lower": mean - half_width, "upper": mean + half_width}
    )
