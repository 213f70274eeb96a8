"""What is made from a finished table: counts, the CSV copy and the overview plot."""

import csv
import math
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from ..base.files import atomic
from ..base.text import printable, spreadsheet_safe, spreadsheet_text
from .rows import FITTED, OK
from .store import Store

_MOST_POINTS = 20_000
_STYLES = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"], "os^Dv<"


def tally(store: Store) -> dict[str, int]:
    """The number of rows with each status, whose details are cut so that like ones add up."""
    counts: Counter[str] = Counter()
    for table in store.tables(["status"]):
        counts.update(map(_kind, table["status"].to_pylist()))
    return dict(counts.most_common())


def reference_categories(store: Store) -> list[str]:
    """The distinct entries of that column, which a catalogue with covariates has."""
    tables = store.tables(["reference_categories"])
    return sorted({text for table in tables for text in table.column(0).to_pylist() if text})


def _kind(status: str) -> str:
    return re.split(r"[:(]|\. ", status)[0].strip(" .")


def total_failure(store: Store, counts: dict[str, int]) -> str:
    """Why no object was fitted; or "" if one was, or there are none. ``counts`` is the `tally`."""
    if not counts or any(status in counts for status in FITTED):
        return ""
    (kind, count), total = next(iter(counts.items())), sum(counts.values())
    example = next(row for row in store.labels() if _kind(row.status) == kind)
    return (
        f"No object was fitted. {count:,} of {total:,} rows failed like the one for "
        f"{example.object or example.source!r}: {example.status}"
    )


def write_csv(store: Store) -> None:
    names = [name for name in store.schema.names if not name.endswith("_draws")]

    def cell(name: str, value: Any) -> Any:
        if isinstance(value, str):
            return (spreadsheet_text if name in ("object", "source") else spreadsheet_safe)(value)
        return "" if isinstance(value, float) and math.isnan(value) else value

    # The byte-order mark is what tells Excel that the file is UTF-8.
    with (
        atomic(store.folder / "results.csv") as path,
        path.open("w", newline="", encoding="utf-8-sig") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(names)
        for table in store.tables(names):
            writer.writerows([cell(*item) for item in row.items()] for row in table.to_pylist())


def write_overview(store: Store, estimate: str, total: int) -> None:
    """τ against sd, by band. ``estimate`` is "median" or "mle"."""
    from matplotlib.figure import Figure

    from ..output.plots.style import plain_log_ticks

    names = ["status", "band", "baseline", "time_units", "value_units"]
    step = 1 + total // _MOST_POINTS
    parts = store.tables([*names, f"tau_{estimate}", f"sd_{estimate}"])
    table = pa.concat_tables(part[::step] for part in parts)
    status, bands, baseline, time_units, value_units, tau, sd = (
        c.to_numpy() for c in table.columns
    )
    shown = (status == OK) & (tau > 0) & (sd > 0)
    figure = Figure(figsize=(7, 5), layout="constrained")
    ax = figure.add_subplot(xscale="log", yscale="log")
    size = 16 if shown.sum() < 1000 else 5
    for n, (band, _) in enumerate(Counter(bands[shown]).most_common()):
        colour, marker = (style[n % 6] for style in _STYLES)
        own = shown & (bands == band)
        faces = np.where(tau[own] > baseline[own] / 10, "white", colour)
        ax.scatter(
            tau[own],
            sd[own],
            size,
            marker=marker,
            facecolors=faces,
            edgecolors=colour,
            linewidths=0.7,
            alpha=0.75,
        )
        if band and n < 12:
            ax.plot([], [], marker, color=colour, label=f"band {printable(band)[:20]}")
    if ax.get_legend_handles_labels()[0]:
        for text in figure.legend(loc="outside right center", frameon=False).get_texts():
            text.set_parse_math(False)
    for axis, name, units in (
        (ax.xaxis, "timescale τ", time_units),
        (ax.yaxis, "standard deviation sd", value_units),
    ):
        kinds = set(units[shown])
        unit = "mixed units" if len(kinds) > 1 else "".join(kinds) or "units of the input"
        axis.set_label_text(f"{name} ({printable(unit)[:40]})", parse_math=False)
        if shown.any():
            plain_log_ticks(axis)
    what = "Posterior medians" if estimate == "median" else "Maximum-likelihood estimates"
    ax.set_title(
        f"{what} of {shown.sum():,} of {total:,} series\nOpen: τ is above a tenth of the "
        "baseline, so a lower limit",
        loc="left",
        fontsize="medium",
    )
    ax.spines[["top", "right"]].set_visible(False)
    with atomic(store.folder / "overview.png") as path:
        figure.savefig(path, format="png", dpi=130)
