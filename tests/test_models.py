import runpy
from pathlib import Path

import arviz as az
import numpy as np
import pytest

MODELS = sorted((Path(__file__).parents[1] / "models").glob("*.py"))


@pytest.mark.slow
@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_the_script_recovers_what_it_simulates(path, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(path)])
    script = runpy.run_path(str(path), run_name="__main__")
    posterior = script["idata"].posterior
    for name, truth in script["TRUTH"].items():
        low, high = posterior[name].quantile([0.005, 0.995], ("chain", "draw")).values
        assert np.all((low < truth) & (truth < high)), name
        assert np.all(high - low < 4 * truth), name
        assert az.rhat(posterior, var_names=[name])[name].max() < 1.03
    assert script["idata"].sample_stats["diverging"].mean() < 0.005
