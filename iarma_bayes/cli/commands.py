"""One function for each command."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError, check_count
from ..base.files import atomic, check_writable, local_path, stem
from ..base.limits import MAX_TIMES, check_simulations
from ..base.partials import remove_abandoned
from ..base.text import printable
from ..data.series import Series
from ..io import examples, new_table
from ..io.options import NAMES as READING
from ..io.options import Options
from ..io.reader import read, whole_table
from ..model.settings import PRIORS, Settings
from ..output import folder, terminal, words
from .shared import NAMED_PRIOR

if TYPE_CHECKING:
    from ..api.result import Fit

_FORMATS = ("date_order", "decimal", "encoding")  # options that also apply to predict's --at


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _reading(arguments: Namespace) -> dict[str, Any]:
    return _given(arguments, READING)


def _settings(arguments: Namespace) -> dict[str, Any]:
    given = _given(arguments, [*(item.name for item in fields(Settings)), "auto"])
    return given | ({"prior": _priors(given["prior"])} if "prior" in given else {})


def _priors(texts: list[str]) -> str | dict[str, str]:
    """Combine the repeated --prior options into the ``prior`` argument of `fit`."""
    pairs = [NAMED_PRIOR.fullmatch(text).groups() for text in texts if text not in PRIORS]  # type: ignore
    if not pairs:
        return texts[-1]
    if "flat" in texts:
        raise InputError("--prior flat cannot go with other priors. Use Uniform ones in its place.")
    if len(priors := {name: prior for name, prior in pairs}) < len(pairs):
        raise InputError("--prior names one parameter twice. Give each one prior.")
    return priors


def _series(arguments: Namespace) -> Series:
    files = [arguments.file, *arguments.more]
    return read(files, **_reading(arguments), **_given(arguments, ["instruments", "log"]))


def _print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def _output_file(out: str) -> Path | None:
    """The file that --out names, checked to be writable; or None for standard output."""
    if out == "-":
        return None
    path = local_path(out)
    check_writable(path, is_folder=False)
    return path


def _exists_already(path: Path) -> InputError:
    return InputError(f"{path} exists already. Choose another --out, or pass --overwrite.")


def _write(text: str, path: Path | None, overwrite: bool) -> None:
    """Write to ``path``, or else print. Writing the same text again needs no ``overwrite``."""
    if path is None:
        sys.stdout.write(text)
        return
    content = text.encode()
    if path.exists() and not overwrite and path.read_bytes() != content:
        raise _exists_already(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as temporary:
        temporary.write_bytes(content)
    remove_abandoned(path.parent)
    print(f"Wrote {printable(str(path))}", file=sys.stderr)


def _deliver(arguments: Namespace, compute: Callable[..., Any], view: Callable[[Any], Any]) -> None:
    """Compute a result, print it, and write it to --out, which is checked before the work."""
    out = local_path(arguments.out) if arguments.out else None
    if out is not None:
        folder.check_free(out, arguments.overwrite)
    result = compute(_series(arguments), progress=sys.stderr.isatty(), **_settings(arguments))
    try:
        if arguments.json:
            _print_json(result.to_dict())
        else:
            terminal.show(view(result))
        sys.stdout.flush()
    finally:  # a closed pipe must not cost the files
        if out is not None:
            result.write(out, arguments.overwrite)
            print(f"Wrote {printable(str(out / 'report.html'))}", file=sys.stderr)


def fit(arguments: Namespace) -> None:
    from ..api import fitting

    _deliver(arguments, fitting.fit, lambda result: terminal.fit_view(result.record))


def period(arguments: Namespace) -> None:
    from ..api.periods import find_period

    compute = partial(find_period, **_given(arguments, ["false_alarm"]))
    _deliver(arguments, compute, lambda result: terminal.search_view(result.record))


def inspect(arguments: Namespace) -> None:
    series = _series(arguments)
    if arguments.json:
        _print_json(series.account())
    else:
        terminal.show(terminal.series_view(series))


def compare(arguments: Namespace) -> None:
    from ..api import comparison

    compute = partial(comparison.compare, models=arguments.models, criterion=arguments.criterion)
    _deliver(arguments, compute, lambda result: terminal.comparison_view(result.ranking))


def catalog(arguments: Namespace) -> None:
    from ..catalog import products, run

    out = local_path(arguments.out)
    names = "workers", "scheduler", "compare", "keep_draws", "csv", "overwrite"
    options = _given(arguments, names) | _reading(arguments) | _settings(arguments)
    try:
        stored, counts = run.run(arguments.input, out, progress=True, **options)
    except KeyboardInterrupt:
        print("Finished objects are kept: the same command resumes.", file=sys.stderr)
        raise
    except OSError as error:
        raise OSError(f"{error}. Finished objects are kept: the same command resumes.") from error
    results = str(out / "results")
    if arguments.json:
        _print_json({"results": results, "rows": sum(counts.values()), "status": counts})
    else:
        lines = [f"{count:>9,}  {status}" for status, count in list(counts.items())[:10]]
        terminal.show(terminal.text_view([f"{sum(counts.values()):,} rows in {results}", *lines]))
    if failure := products.total_failure(stored, counts):
        raise InputError(failure)


def _is_saved(arguments: Namespace) -> bool:
    path = local_path(arguments.file)
    return not arguments.more and (path.suffix == ".nc" or path.is_dir())


def _saved_or_fitted(arguments: Namespace) -> "Fit":
    from ..api import fitting

    path = local_path(arguments.file)
    if not _is_saved(arguments):
        return fitting.fit(_series(arguments), progress=sys.stderr.isatty(), **_settings(arguments))

    refitting = (_settings(arguments) | _reading(arguments)).keys() - {"seed", "ci_prob"}
    refitting -= set(_FORMATS if arguments.at else ())
    refitting |= _given(arguments, ["instruments"]).keys()
    if refitting:
        option = "no-errors" if "errors" in refitting else min(refitting).replace("_", "-")
        raise InputError(
            f"--{option} cannot change a saved fit. Leave it out, or give the light curve."
        )
    return fitting.load(path / "fit.nc" if path.is_dir() else path)


def _count_times(arguments: Namespace) -> int:
    """The number of times that predict is asked for, checked against the limits."""
    count = sum(map(len, arguments.times)) if arguments.times else 200
    if arguments.grid:
        if not (arguments.grid[2].is_integer() and 1 <= arguments.grid[2] <= MAX_TIMES):
            raise InputError(
                f"The N of --grid must be a whole number from 1 to the limit of {MAX_TIMES:,}."
            )
        count = int(arguments.grid[2])
    if arguments.paths is not None:
        check_simulations("paths", check_count("paths", arguments.paths, 1), count)
    return count


def _is_repeatable(arguments: Namespace) -> bool:
    """Whether predict gives the same table each time that it is run with these arguments."""
    if arguments.seed is not None or _is_saved(arguments):
        return True
    return arguments.method == "map" and arguments.paths is None


def predict(arguments: Namespace) -> None:
    import pandas as pd

    out, count = _output_file(arguments.out), _count_times(arguments)
    if out is not None and out.exists() and not (arguments.overwrite or _is_repeatable(arguments)):
        raise _exists_already(out)
    formats = Options(**_given(arguments, _FORMATS))
    at = whole_table(arguments.at, formats) if arguments.at else None
    band = None
    stems = [stem(Path(name).name) for name in (arguments.file, *arguments.more)]
    named = arguments.more and arguments.band in stems
    if named or arguments.bands or _is_saved(arguments):  # then --band is the one to predict
        band, arguments.band = arguments.band, None
    result = _saved_or_fitted(arguments)
    fitted = result.series.times
    start, stop = arguments.grid[:2] if arguments.grid else (fitted.min(), fitted.max())
    times = np.concatenate(arguments.times or [np.linspace(start, stop, count)])
    where: Any = times
    if at is not None:
        where = new_table.columns(at, result.series, formats)
        times = where["time"]
    options = {"kind": arguments.kind, "errors": arguments.error, "band": band}
    options["subject"] = arguments.subject
    if arguments.paths is None:
        table = result.predict(where, ci_prob=arguments.ci_prob, **options)
    else:
        paths = result.sample_paths(where, arguments.paths, seed=arguments.seed, **options)
        table = pd.DataFrame({"time": times} | {f"path_{k}": p for k, p in enumerate(paths)})
    for line in [*words.provenance(result.series), *(f"Warning: {w}" for w in result.warnings)]:
        print(printable(line), file=sys.stderr)
    if arguments.json:
        content = table.to_dict("list") | {"kind": arguments.kind, "warnings": result.warnings}
        text = json.dumps(content) + "\n"
    else:
        text = folder.with_safe_labels(table).to_csv(index=False)
    try:
        _write(text, out, arguments.overwrite)
    except (InputError, OSError):
        if out is not None:  # the table may have taken a long fit, so it is printed instead
            sys.stdout.write(text)
        raise


def simulate(arguments: Namespace) -> None:
    from . import simulation

    out = _output_file(arguments.out)
    _write(simulation.as_csv(arguments), out, arguments.overwrite)


def example(arguments: Namespace) -> None:
    name = arguments.name
    out = _output_file(arguments.out or f"{name}.csv")
    credit = f"# {name}: {examples.EXAMPLES[name]}\n# {examples.CREDIT}\n"
    text = credit + examples.example(name).read_text()
    _write(text, out, arguments.overwrite)
    print(examples.CREDIT, file=sys.stderr)
