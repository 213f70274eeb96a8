"""A fit as one netCDF file. docs/saving.md describes the format."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.datatree import base_groups, fits_in_memory, to_datatree
from ..analysis.moving_average import theta_evidence
from ..base.errors import InputError
from ..base.files import atomic, local_path, plain
from ..data.clock import MJD
from ..data.rows import Rows
from ..data.series import Series
from ..data.source import Channel, Source
from ..inference.mode import Mode
from ..inference.result import Record
from ..inference.trace import Diagnostics, Trace
from ..model.families import Distribution
from ..model.lag_scan import LagScan
from ..model.parameters import vector_of
from ..model.priors import Description
from ..model.problem import Problem
from ..model.processes import PROCESSES
from ..model.settings import Settings
from . import stored_design

FORMAT = "iarma-bayes fit"
FORMAT_VERSION = 4
_RECORDS = ("settings", "source", "map", "versions", "extras")  # version 1 has no extras
_GROUPS = (
    "observed_data",
    "constant_data",
    "source_rows",
    "posterior",
    "sample_stats",
    "bootstrap",
    "prior",
    "measurements",
    "set_aside",
    "limits",
    "epochs",
    "variables",
)


def _checksum(attrs: Mapping[Any, Any], groups: Mapping[str, xr.Dataset]) -> str:
    digest = hashlib.sha256(
        repr([*(str(attrs[n]) for n in _RECORDS if n in attrs), float(attrs["time_unit"])]).encode()
    )
    for group in _GROUPS:
        variables = groups[group].variables if group in groups else {}
        for name in sorted(map(str, variables)):
            if (values := variables[name].values).dtype.kind in "OU":
                digest.update(json.dumps(values.tolist()).encode())
            else:
                digest.update(np.ascontiguousarray(values, dtype="<f8").tobytes())
    return digest.hexdigest()


def _dataset(columns: Mapping[str, np.ndarray | None], dim: str) -> xr.Dataset:
    """The columns that are present, along ``dim``. ``starts`` has one entry for each epoch."""
    dims = {"starts": ("epoch",), "covariates": (dim, "covariate"), "effects": (dim, "effect")}
    return xr.Dataset({n: (dims.get(n, dim), x) for n, x in columns.items() if x is not None})


def save(fit: Record, path: str | os.PathLike[str]) -> None:
    path, series = local_path(path), fit.series
    groups = base_groups(fit)
    groups["source_rows"] = xr.Dataset(
        {"rows": ("kept", series.rows), "starts": ("point", series.starts)}
    )
    for name, rows in {"measurements": series.separate, "set_aside": series.set_aside}.items():
        if rows is not None:
            columns = {item.name: getattr(rows, item.name) for item in fields(rows)}
            groups[name] = _dataset(columns, "row")
    if series.has_labelled_rows:
        points = {"time": series.times, "y": series.values, "error": series.errors}
        groups["epochs"] = _dataset(points, "epoch")
    priors = fit.settings.user_priors
    extras = {
        "written_priors": [
            name for name in priors if isinstance(priors[name], Distribution | float)
        ],
        "schedule": {"min_gaps": series.min_gaps, "own_unit": series.own_unit},
        "choice": fit.choice,
        "integral": fit.integral,
        "search": fit.search,
        "modes": fit.modes,
        "moving_average": theta_evidence(fit),
        "lags": fit.problem.lags and fit.problem.lags.to_json(),
        "mode_diagnostics": fit.trace and fit.trace.diagnostics,
    }
    source = asdict(replace(series.source, design=None))
    if series.design is not None:
        source["design"], groups["variables"] = stored_design.pack(series.design)
    records = fit.settings.to_dict(), source, fit.mode.to_dict(), fit.versions, extras
    attrs: dict[str, object] = {
        n: json.dumps(plain(r)) for n, r in zip(_RECORDS, records, strict=True)
    }
    attrs |= {"format": FORMAT, "format_version": FORMAT_VERSION, "time_unit": series.time_unit}
    attrs["checksum"] = _checksum(attrs, groups)
    if "posterior" in groups and fits_in_memory(fit.problem):
        groups["log_likelihood"] = to_datatree(fit)["log_likelihood"].to_dataset()
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    content = tree.to_netcdf(engine="h5netcdf")  # in memory: HDF5 copes badly with a full disk
    with atomic(path) as partial:
        partial.write_bytes(content)


def load(path: str | os.PathLike[str]) -> Record:
    path = local_path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the .nc file that a fit was saved in.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            attrs = dict(tree.attrs)
            if attrs.get("format") != FORMAT:
                raise InputError(
                    f"{path} is not a fit saved by iarma-bayes. Try arviz.from_netcdf."
                )
            if attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {attrs['format_version']}, newer than this release "
                    f"reads ({FORMAT_VERSION}). Upgrade iarma-bayes."
                )
            groups = {name: tree[name].to_dataset().load() for name in _GROUPS if name in tree}
        if _checksum(attrs, groups) != attrs["checksum"]:
            raise ValueError("its checksum does not match")
        return _rebuild(attrs, groups)
    except (InputError, PermissionError):
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a saved fit ({error}). Copy it again, or fit again."
        ) from error


def _trend_rates(problem: Problem, values: dict[str, Any]) -> dict[str, Any]:
    """The slopes of linear trends, which versions 1 and 2 lack, where the ``values`` give them."""
    rates = {}
    for name, parameter in problem.spec.parameters.items():
        if vector_of(name) == "trend_rate" and parameter.derived is not None:
            with suppress(KeyError):
                rates[name] = parameter.derived(problem.values(values))
    return rates


def _rebuild(attrs: dict[Any, Any], groups: dict[str, xr.Dataset]) -> Record:
    settings, source, mode, versions, extras = (json.loads(attrs.get(n, "{}")) for n in _RECORDS)
    if isinstance(settings["prior"], dict):
        settings["prior"] = {
            name: prior if name in extras.get("written_priors", ()) else Description(prior)
            for name, prior in settings["prior"].items()
        }
    arrays = {
        group: {str(name): array.values for name, array in dataset.items()}
        for group, dataset in groups.items()
    }
    stored: dict[str, Any] = {n: {"errors": None} | group for n, group in arrays.items()}
    rows = {n: Rows(**stored[n]) for n in ("measurements", "set_aside") if n in stored}
    schedule = extras.get("schedule", {})
    points = arrays.get("epochs") or arrays["observed_data"] | arrays.get("constant_data", {})
    source["channels"] = tuple(Channel(*one) for one in source.get("channels", ()))
    if source.get("design"):
        source["design"] = stored_design.unpack(source["design"], arrays["variables"])
    if attrs["format_version"] < 3 and source.get("time_scale"):  # only dates, as MJD, had a scale
        source["time_origin"] = MJD
    series = Series(
        times=points.get("time", groups["observed_data"]["time"].values).copy(),
        values=points["y"],
        errors=points.get("error"),
        time_unit=float(attrs["time_unit"]),
        source=Source(**source),
        **arrays["source_rows"],
        separate=rows.get("measurements"),
        set_aside=rows.get("set_aside"),
        min_gaps=tuple(schedule.get("min_gaps", ())),
        own_unit=schedule.get("own_unit", False),
    )
    for record in (mode, mode["se"], mode["terms"]):
        record.update({name: math.nan for name, value in record.items() if value is None})
    if settings["model"] not in PROCESSES:
        raise InputError(
            f"This fit is of the model {settings['model']!r}, which is not known here. Import the "
            "file that registers it, and load the fit again."
        )
    lags = LagScan.from_json(extras["lags"]) if extras.get("lags") else None
    problem = Problem(series, Settings(**settings), lags=lags)

    mode = _trend_rates(problem, mode["terms"]) | mode
    mode["se"] = _trend_rates(problem, mode["se"]) | mode["se"]

    def parameters(group: str) -> dict[str, np.ndarray]:
        """The draws of the fitted parameters. Student-t weights are left, to be drawn again."""
        columns = problem.spec.unstacked(arrays.get(group, {}))
        columns = _trend_rates(problem, columns) | columns
        return {
            n: columns[n] for n in problem.fitted if n in columns and not np.isnan(columns[n]).all()
        }

    values = parameters("posterior") or parameters("bootstrap")
    censored = arrays.get("limits", {}).get("censored")
    modes = tuple(extras.get("modes", ()))
    diagnostics = {
        name: Diagnostics(*(math.nan if x is None else x for x in numbers))
        for name, numbers in (extras.get("mode_diagnostics") or {}).items()
    }
    stats = arrays.get("sample_stats", {})
    trace = Trace(values, stats, censored, modes, diagnostics or None) if values else None
    prior = {name: array[0] for name, array in parameters("prior").items()}
    results = {name: extras.get(name) for name in ("choice", "integral", "search")}
    results["saved_theta_evidence"] = extras.get("moving_average")
    if results["search"]:  # earlier versions did not test for these
        results["search"] = {"repeats": True, "artefact": ""} | results["search"]
    return Record(problem, Mode.from_dict(mode), trace, prior, versions, **results)
