"""Results as terminal text. Everything goes through `Text`, so nothing is read as markup."""

import io
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from ..base.text import printable
from ..data.series import Series
from . import words

if TYPE_CHECKING:
    from ..analysis.ranking import Ranking
    from ..inference.result import Record


def lines(texts: Iterable[str], style: str = "") -> list[Text]:
    return [Text(printable(text), style=style) for text in texts]


def warning_lines(warnings: Iterable[str]) -> list[Text]:
    return [Text.assemble(("Warning: ", "bold yellow"), printable(text)) for text in warnings]


def grid(header: list[str], rows: list[list[str]], bold: tuple[str, ...] = ()) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    for position, name in enumerate(header):
        table.add_column(Text(name), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*lines(row), style="bold" if re.split(r"[ \[]", row[0])[0] in bold else "")
    return table


def text_view(texts: list[str]) -> RenderableType:
    return Group(*lines(texts))


def series_view(series: Series) -> RenderableType:
    return Group(
        *lines([*words.provenance(series), words.cadence(series)]),
        *warning_lines(series.source.warnings),
    )


def fit_view(fit: "Record") -> RenderableType:
    # These load the compiled kernels, which `inspect` does not need.
    from ..analysis.warnings import warnings_for
    from . import lag_spectrum, lags, moving_average, overview, periods

    return Group(
        *lines([*words.provenance(fit.series), *overview.choice(fit)]),
        *lines([periods.verdict(fit)] if fit.search else []),
        *lines(["", words.title(fit)], "bold"),
        grid(*overview.table(fit), bold=overview.HEADLINE),
        *lines([overview.footnote(fit)]),
        *lines([*lags.verdicts(fit), *lag_spectrum.verdicts(fit), *moving_average.verdicts(fit)]),
        *lines([overview.verdict(fit)], "bold"),
        *warning_lines(warnings_for(fit)),
    )


def search_view(fit: "Record") -> RenderableType:
    from . import periods

    return Group(
        *lines(words.provenance(fit.series)),
        grid(*periods.table(fit)),
        *lines([periods.footnote(fit)]),
        *warning_lines(periods.warnings(fit)),
        *lines(["", periods.verdict(fit)], "bold"),
    )


def comparison_view(comparison: "Ranking") -> RenderableType:
    return Group(
        *lines(words.provenance(comparison.fits[comparison.best].series)),
        grid(*words.ranking(comparison)),
        *lines([words.ranking_footnote(comparison)]),
        *warning_lines(comparison.warnings),
        *lines(["", comparison.verdict], "bold"),
    )


def as_text(view: RenderableType) -> str:
    buffer = io.StringIO()
    Console(file=buffer, width=100, color_system=None, force_jupyter=False).print(view)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def show(view: RenderableType) -> None:
    console = Console()
    if console.is_terminal:
        console.print(view)
    else:
        print(as_text(view))
