"""The commands, and the options that each has to itself."""

import argparse
from typing import Any, NoReturn

from ..base.text import printable
from ..base.version import __version__
from ..io.examples import EXAMPLES
from ..model.settings import (
    METHODS,
    MODEL_NAMES,
    MODELS,
    NOISES,
    SEARCH_HARMONICS,
    VARIANTS,
    Settings,
)
from . import shared


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"iarma-bayes: error: {printable(message)}. See {self.prog} --help.\n")


def _commands() -> dict[str, tuple[str, str, list[Any]]]:
    """Each one's summary, its arguments, and its groups of options with the common ones first."""
    files, saved = "FILE [FILE ...]", [shared.files, shared.out]
    rest = [shared.common, shared.bands, shared.model, shared.cycle, shared.sampling]
    rest += [shared.reading]
    one, read = [shared.choice, shared.method, *rest], [shared.instruments, shared.reading]
    return {
        "fit": ("the posterior of a light curve, beside its MLE", files, [*saved, *one]),
        "compare": ("which model predicts best", files, [*saved, _compare, *rest]),
        "period": (
            "is it periodic? A search against red noise",
            files,
            [*saved, shared.common, _search, *read],
        ),
        "predict": ("the light curve at new times, as CSV", files, [_predict, *one]),
        "catalog": (
            "a posterior for every object, on Dask",
            "INPUT [INPUT ...] --out DIR",
            [_catalog, *one],
        ),
        "inspect": (
            "the columns, rows and cadence that a fit would use",
            files,
            [shared.files, shared.json, shared.selection, *read],
        ),
        "simulate": ("draw a series from the model, as CSV", "", [_simulate]),
        "example": ("write out a real light curve to try", "NAME", [_example]),
    }


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="iarma-bayes",
        description="Bayesian iARMA fits of light curves and other irregularly sampled series.",
        epilog="To try it: iarma-bayes example cvnovar && iarma-bayes fit cvnovar.csv",
    )
    parser.add_argument("--version", action="version", version=f"iarma-bayes {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, given, groups) in _commands().items():
        # No abbreviations: an option added later would make a script's short form ambiguous.
        usage = f"iarma-bayes {name} {given} [options]".replace("  ", " ")
        sub = commands.add_parser(
            name, help=summary, description=summary, usage=usage, allow_abbrev=False
        )
        sub.prog = f"iarma-bayes {name}"
        for add in groups:
            add(sub)
    return parser


def _compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    added = f"+{', +'.join(VARIANTS)} or +visits"
    models = f"{','.join(MODELS)} by default; also dho and ciar. Each may add {added}"
    add("--models", type=lambda text: text.split(","), metavar="A,B", help=models)
    add("--method", choices=METHODS[:2], help="quadrature adds Bayes factors (nuts)")
    add("--criterion", choices=("loo", "lfo"), default="loo", help="lfo scores forecasts (loo)")


def _catalog(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", nargs="+", metavar="INPUT", help="a folder, files, a glob, or a table of objects")
    add("-o", "--out", required=True, metavar="DIR", help="the same command resumes from it")
    add("--workers", type=int, metavar="N", help="local worker processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")
    add("--compare", action="store_true", help="add LOO differences between the four models")
    add("--keep-draws", type=int, default=0, metavar="N", help="keep N thinned draws of each")
    add("--csv", action="store_true", help="also write results.csv")
    shared.overwrite(parser)
    shared.json(parser)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers between commas, not {text!r}") from None


def _predict(parser: argparse.ArgumentParser) -> None:
    shared.files(parser, "a saved fit or its folder, or a light curve")
    when = parser.add_mutually_exclusive_group().add_argument
    when("--times", type=_numbers, nargs="+", metavar="T", help="default: 200 across the data")
    when("--grid", type=float, nargs=3, metavar=("START", "STOP", "N"), help="N even steps")
    add = parser.add_argument
    add("--kind", choices=("signal", "measurement"), default="signal", help="default: signal")
    add("--error", type=float, metavar="E", help="of a new measurement (the median error)")
    add(
        "--paths",
        type=int,
        metavar="K",
        help="give K joint paths; at future times, unless theta is 0",
    )
    add("-o", "--out", default="-", metavar="FILE", help="default: standard output")
    shared.overwrite(parser)
    shared.json(parser)


def _search(parser: argparse.ArgumentParser) -> None:
    shared.period_range(add := parser.add_argument_group("search").add_argument)
    add("--harmonics", type=int, metavar="K", help=f"at most so many ({SEARCH_HARMONICS})")
    add("--false-alarm", type=int, metavar="N", help="calibrate on N series of noise alone")
    add("--cores", type=int, metavar="N", help="cores to use (all)")
    add(
        "--ci-prob",
        type=float,
        metavar="P",
        help=f"probability in the interval ({Settings.ci_prob})",
    )
    add = parser.add_argument_group("noise").add_argument
    add("--model", choices=MODEL_NAMES, help="default: iar; dho is stricter")
    add("--jitter", action=argparse.BooleanOptionalAction, help="extra white noise (on)")
    shared.gaussian(add)


def _simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--phi", type=float, default=0.5, help="default: %(default)s")
    add("--theta", type=float, default=0.5, help="default: %(default)s")
    add("--sigma2", type=float, default=1.0, help="default: %(default)s")
    add("--mu", type=float, default=0.0, help="the mean (0)")
    add("--error", type=float, help="measurement standard deviation (none)")
    add("--error-scale", type=float, metavar="F", help="the true errors are F times those given")
    add("--jitter", type=float, metavar="J", help="extra white noise (0)")
    add("--noise", choices=NOISES, help="default: gaussian")
    add("--nu", type=float, help="degrees of freedom of Student-t noise")
    add("--log", **shared.SWITCH, help="the model is of the logarithm")
    add("--limits", type=float, metavar="L", help="values below L become upper limits")
    when = parser.add_mutually_exclusive_group().add_argument
    when("-n", "--n", type=int, default=100, help="points, with gaps of 1 + Exp(1) units (100)")
    when("--times", metavar="FILE", help="use the times of this light curve")
    add("--band", help="of --times")
    add("--object", metavar="ID", help="of --times")
    add("--time-unit", type=float, metavar="U", help="1, or the smallest gap of --times")
    add("--seed", type=int)
    add("-o", "--out", default="-", metavar="FILE", help="default: standard output")
    shared.overwrite(parser)


def _example(parser: argparse.ArgumentParser) -> None:
    names = "; ".join(f"{name}: {what}" for name, what in EXAMPLES.items())
    parser.add_argument("name", choices=EXAMPLES, metavar="NAME", help=names)
    parser.add_argument("-o", "--out", metavar="FILE", help="default: NAME.csv; - prints it")
    shared.overwrite(parser)
