"""Posterior draws by NUTS."""

import sys
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..model.problem import CENSORED, Problem

_STATS = ("diverging", "depth", "n_steps", "step_size", "energy", "logp", "mean_tree_accept")
_SATURATED = "reached_max_treedepth"  # the name that ArviZ looks for


class Draws(NamedTuple):
    """Arrays (chain, draw) of each fitted parameter, and of the sampler's statistics.

    ``censored`` (chain, draw, L) has the measurements behind the limits, on the model's scale.
    """

    values: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    censored: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.values.values())).shape

    @property
    def divergences(self) -> int:
        return int(np.sum(self.stats.get("diverging", 0)))


def sample(problem: Problem, progress: bool = False) -> Draws:
    """Draw from the posterior. The same settings give the same draws on any number of cores."""
    if problem.settings.sampler == "nutpie":
        return _with_nutpie(problem, progress)
    return _with_pymc(problem, progress)


def _with_nutpie(problem: Problem, progress: bool) -> Draws:
    import nutpie
    import pyarrow

    from .compiled import compiled_model, discard

    settings = problem.settings
    sampler = nutpie.sample(
        compiled_model(problem),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        target_accept=settings.target_accept,
        # A tuned chain needs a depth of about 3. On a very long series, the deep trees of early
        # warm-up would cost more than all the rest.
        maxdepth=10 if problem.series.n <= 200_000 else 5,
        seed=settings.seed % 2**64,
        progress_bar=progress,
        return_raw_trace=True,  # nutpie's own conversion takes longer than sampling a short series
        blocking=False,  # when it blocks, it answers Ctrl-C with a partial trace
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        if discard(problem):
            return _with_nutpie(problem, progress)
        raise InputError(
            f"NUTS could not run ({str(error).splitlines()[0]}). Check that the priors suit the "
            "scale of the data."
        ) from error
    values, stats = ([pyarrow.record_batch(b) for b in part] for part in trace.get_arrow_trace())

    def stack(batches: list[pyarrow.RecordBatch], name: str) -> np.ndarray:
        return np.stack([np.asarray(batch[name])[-settings.draws :] for batch in batches])

    censored = None
    if count := problem.censored.size:
        flat = [np.asarray(batch[CENSORED].flatten()).reshape(-1, count) for batch in values]
        censored = np.stack([chain[-settings.draws :] for chain in flat])
    return Draws(
        {name: stack(values, name) for name in problem.fitted},
        {name: stack(stats, name) for name in _STATS}
        | {_SATURATED: stack(stats, "maxdepth_reached")},
        censored,
    )


def _with_pymc(problem: Problem, progress: bool) -> Draws:
    from contextlib import redirect_stdout
    from importlib.util import find_spec

    import pymc as pm

    from ..pymc.isolation import isolated
    from ..pymc.model import build

    settings = problem.settings
    if settings.sampler == "numpyro" and find_spec("numpyro") is None:
        raise InputError("The numpyro sampler is not installed. Install this package's jax extra.")
    with redirect_stdout(sys.stderr):
        idata = isolated(pm.sample)(
            model=build(problem),
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores,
            target_accept=settings.target_accept,
            random_seed=settings.seed,
            nuts_sampler=settings.sampler,
            progressbar=progress,
            quiet=not progress,
            var_names=[*problem.fitted, *[CENSORED] * bool(problem.censored.size)],
            compute_convergence_checks=False,
        )
    stats = {name: array.values for name, array in idata.sample_stats.items() if array.ndim == 2}
    if _SATURATED not in stats:  # NumPyro gives only the depth, whose limit is 10
        stats[_SATURATED] = stats["tree_depth"] >= 10
    censored = idata.posterior[CENSORED].values if problem.censored.size else None
    return Draws({name: idata.posterior[name].values for name in problem.fitted}, stats, censored)
