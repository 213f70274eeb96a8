"""Programs and files made with a release keep working. Anything may be added, and nothing taken."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import surface
from surface import assert_holds

import iarma_bayes as ib
from iarma_bayes.model.settings import CHOSEN

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "released-1.json").read_text())
STORED = json.loads((DATA / "fits-v1" / "results.json").read_text())
IARMA = ("phi", "theta", "sigma2")


def test_signatures_and_defaults():
    now = surface.signatures()
    # fit names the options that it took as **options, and shows None where it decides for the user.
    released = dict(RELEASED["signatures"])
    released["fit"] = [
        [name, kind, "None" if name in ("model", "jitter") else default]
        for name, kind, default in released["fit"]
        if kind != "VAR_KEYWORD"
    ]
    # These were required, and became optional when tau and sd could take the place of two of them.
    for function, optional in {"IARMA.dist": (*IARMA, "times"), "simulate": IARMA}.items():
        released[function] = [
            [name, kind, "None" if name in optional else default]
            for name, kind, default in released[function]
        ]
    for name, arguments in released.items():
        positional = [a for a in arguments if a[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert [a for a in arguments if a not in now[name]] == [], name
        assert all(a[2] is not None or "VAR" in a[1] for a in now[name] if a not in arguments), name
    assert RELEASED["defaults"].items() <= surface.defaults().items()


def test_fit_names_every_setting_with_its_default():
    defaults = ib.fit.__kwdefaults__
    for name, value in surface.defaults().items():
        if name in (*CHOSEN, "seed", "response", "own_variation"):
            assert defaults[name] is None, name
        elif name != "method":
            assert defaults[name] == value, name
    unset = dict.fromkeys(defaults) | {"method": "map", "seed": 1}
    assert vars(ib.fit(surface.T, surface.Y, **unset).settings) == surface.defaults()
    with pytest.raises(TypeError, match="chain"):
        ib.fit(surface.T, surface.Y, chain=2)


def test_flags():
    now, commands = surface.flags(), surface.commands()
    for name, (count, default, choices) in RELEASED["flags"].items():
        command, flag = name.split()
        # simulate applies these defaults itself, unless it is given another model.
        is_deferred = command == "simulate" and flag.removeprefix("--") in IARMA
        assert now[name][:2] == [count, None if is_deferred else default], name
        needed = ["FILE", "--out", "DIR"] if command == "catalog" else ["FILE"]
        for choice in choices:
            commands[command].parse_args([*needed, flag, choice] if flag[0] == "-" else [choice])


@pytest.mark.parametrize(
    ("options", "last"),
    [
        ({}, -2.7011420422492742),
        ({"errors": 0.3, "mu": 2, "jitter": 0.1, "error_scale": 1.5}, -0.6476159272055013),
        ({"errors": 0.2, "noise": "student", "nu": 3, "size": 2}, -1.6350602456299597),
    ],
)
def test_a_seed_simulates_the_same_values(options, last):
    values = ib.simulate([4.5, 0, 1, 7, 2.25], 0.7, 0.4, 1.3, seed=5, **options)
    assert values.flat[-1] == pytest.approx(last, rel=1e-12)


@pytest.mark.parametrize(
    ("flags", "last"),
    [("", [1.0621138389153804]), ("--phi 0.8 --error 0.2", [0.4634206748230921, 0.2])],
)
def test_a_seed_simulates_the_same_table(run, flags, last):
    row = run("simulate", "-n", 3, "--seed", 1, *flags.split()).out.splitlines()[-1]
    assert list(map(float, row.split(","))) == pytest.approx([3.381482170497823, *last], rel=1e-12)


@pytest.mark.parametrize("part", ["members", "json_keys", "table_columns"])
def test_names(part):
    now = getattr(surface, part)()
    for kind, names in RELEASED[part].items():
        assert set(names) - set(now[kind]) == set(), kind


def test_catalogue_columns():
    for name, columns in surface.catalogue_columns().items():
        assert RELEASED["catalogue_columns"][name].items() <= columns.items()


@pytest.mark.parametrize("name", surface.FITS)
def test_maximum_likelihood_numbers(name):
    now, then = surface.estimate(name), RELEASED["fits"][name]
    assert_holds(now, then, rel=1e-4)
    assert now["map"]["loglik"] == pytest.approx(then["map"]["loglik"], abs=1e-8)


@pytest.mark.parametrize("name", STORED)
def test_a_version_1_fit_loads_whole_and_saves_again(name, tmp_path):
    then = STORED[name]
    ib.load(DATA / "fits-v1" / name).write(tmp_path)
    for fit in map(ib.load, (DATA / "fits-v1" / name, tmp_path / "fit.nc")):
        assert_holds(fit.to_dict(), then["json"])
        assert_holds(fit.predict([3.3, 400]).to_dict("list"), then["predict"], rel=1e-6)
        assert_holds(list(fit.residuals()["residual"]), then["residuals"])
        assert fit.series.source_rows(0) == then["rows"]
        assert fit.versions == then["versions"]
        assert set(then["groups"]) <= set(fit.idata.children)
        if "loo" in then:
            assert_holds(fit.loo().elpd_i.values.tolist(), then["loo"])


def test_a_version_1_catalogue_resumes_as_one_table(tmp_path):
    out = shutil.copytree(DATA / "catalog-v1", tmp_path / "out")
    before = pd.read_parquet(out / "results")
    fresh = ib.fit_catalog(DATA / "catalog-v1.csv", workers=0)
    ib.fit_catalog(DATA / "catalog-v1.csv", out, workers=0, csv=True)
    after = pd.read_parquet(out / "results")
    pd.testing.assert_frame_equal(after[before.columns][:1], before)
    pd.testing.assert_frame_equal(after[1:], fresh[1:])
    assert list(pd.read_csv(out / "results.csv").columns) == list(fresh.columns)


def test_a_version_1_catalogue_is_not_resumed_under_a_newer_setting(tmp_path):
    out = shutil.copytree(DATA / "catalog-v1", tmp_path / "out")
    with pytest.raises(ib.InputError, match="log was False, and is now True"):
        ib.fit_catalog(DATA / "catalog-v1.csv", out, workers=0, log=True)
