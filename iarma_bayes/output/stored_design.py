"""A series' covariates and subjects, as a saved fit holds them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.design import Column, Design


def pack(design: Design) -> tuple[dict[str, Any], xr.Dataset]:
    """A record for JSON, and the variables as ``column_0`` and so on. Categories become codes."""
    record = {item.name: getattr(design, item.name) for item in fields(design)}
    table, categories, columns = record.pop("table"), {}, {}
    for k, name in enumerate(design.variables):
        column = table[name]
        if column.dtype == "category":
            categories[name], column = list(column.cat.categories), column.cat.codes
        columns[f"column_{k}"] = "measurement", column.to_numpy()
    return record | {"variables": design.variables, "categories": categories}, xr.Dataset(columns)


def unpack(record: Mapping[str, Any], columns: Mapping[str, np.ndarray]) -> Design:
    """The reverse of `pack`. The formulas stay text."""
    table = {name: columns[f"column_{k}"] for k, name in enumerate(record["variables"])}
    for name, categories in record["categories"].items():
        table[name] = pd.Categorical.from_codes(table[name], categories)
    return Design(
        covariates=record["covariates"],
        columns=tuple(Column(*column) for column in record["columns"]),
        subject_col=record["subject_col"],
        subjects=tuple(record["subjects"]),
        subject_effects=record["subject_effects"],
        effects=tuple(Column(*column) for column in record["effects"]),
        time_variable=record["time_variable"],
        references=tuple(record["references"]),
        table=pd.DataFrame(table) if table else pd.DataFrame(index=range(1)),
    )
