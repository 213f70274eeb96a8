"""The commands, and the options that each has to itself."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from ..base.text import printable
from ..base.version import __version__
from ..io.examples import EXAMPLES
from ..model.settings import METHODS, MODELS, NOISES, SEARCH_HARMONICS, VARIANTS
from . import shared

# The start of a negative number in any spelling, or of a list of numbers. No option starts so.
_NEGATIVE_NUMBER = re.compile(r"(?i)-(\.?\d|inf(inity)?$)")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # argparse's own pattern takes -1e2 for an option, and there is no public way to change it.
        self._negative_number_matcher = _NEGATIVE_NUMBER

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"iarma-bayes: error: {printable(message)}. See {self.prog} --help.\n")


class _Command(NamedTuple):
    summary: str
    arguments: str  # as the usage line shows them
    option_groups: list[Callable[[argparse.ArgumentParser], object]]  # the commonest first


def _commands() -> dict[str, _Command]:
    files = "FILE [FILE ...]"
    in_out = [shared.files, shared.out]
    reading = [shared.regression, shared.instruments, shared.reading]
    fitting = [shared.common, shared.regression, shared.bands, shared.model, shared.cycle]
    fitting += [shared.sampling, shared.reading]
    one_model = [shared.choice, shared.method, *fitting]
    return {
        "fit": _Command("fit a model to a series, and check it", files, [*in_out, *one_model]),
        "compare": _Command("find which model predicts best", files, [*in_out, _compare, *fitting]),
        "period": _Command(
            "search for a period, allowing for red noise",
            files,
            [*in_out, shared.common, _search, *reading],
        ),
        "predict": _Command("interpolate or forecast, as CSV", files, [_predict, *one_model]),
        "catalog": _Command(
            "fit many objects in parallel", "INPUT [INPUT ...] --out DIR", [_catalog, *one_model]
        ),
        "inspect": _Command(
            "show the columns, rows and cadence that a fit would use",
            files,
            [shared.files, shared.json, shared.selection, *reading],
        ),
        "simulate": _Command(
            "draw a series or several bands from a model, as CSV", "", [_simulate]
        ),
        "example": _Command("write out a real light curve to try", "NAME", [_example]),
    }


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="iarma-bayes",
        description="Bayesian iARMA fits of light curves and other irregularly sampled series.",
        epilog="To try it: iarma-bayes example eb && iarma-bayes fit eb.csv --period 1.3240021 "
        "--harmonics 8",
    )
    parser.add_argument("--version", action="version", version=f"iarma-bayes {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, arguments, groups) in _commands().items():
        # No abbreviations: an option added later would make a script's short form ambiguous.
        usage = f"iarma-bayes {name} {arguments} [options]".replace("  ", " ")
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
    add("--method", choices=METHODS[:2], help="nuts (default); quadrature adds Bayes factors")
    criteria = "what to leave out: a point (loo, the default), the future (lfo), or a subject"
    add("--criterion", choices=("loo", "lfo", "subject"), default="loo", help=criteria)


def _catalog(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", nargs="+", metavar="INPUT", help="a folder, files, a glob, or a table of objects")
    add("-o", "--out", required=True, metavar="DIR", help="output folder; rerun to resume")
    add("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")
    add("--compare", action="store_true", help="also rank the models by cross-validation")
    add("--keep-draws", type=int, default=0, metavar="N", help="save N draws for each object")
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
    when("--grid", type=float, nargs=3, metavar=("START", "STOP", "N"), help="N equally spaced")
    when("--at", metavar="FILE", help="a table of new times, with any covariates and subjects")
    add = parser.add_argument
    add("--subject", metavar="ID", help="the subject to predict (default: a new one)")
    kinds = "signal (default), or measurement, which includes the noise"
    add("--kind", choices=("signal", "measurement"), default="signal", help=kinds)
    add("--error", type=float, metavar="E", help="error of a new measurement (default: the median)")
    paths = "draw K sample paths; unless theta is 0, the times must follow the data"
    add("--paths", type=int, metavar="K", help=paths)
    add("-o", "--out", default="-", metavar="FILE", help="default: standard output")
    shared.overwrite(parser)
    shared.json(parser)


def _search(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("search").add_argument
    shared.period_range(add)
    harmonics = f"largest number of harmonics (default: {SEARCH_HARMONICS})"
    add("--harmonics", type=int, metavar="K", help=harmonics)
    false_alarm = "estimate the false-alarm probability from N simulated noise series"
    add("--false-alarm", type=int, metavar="N", help=false_alarm)
    shared.cores_and_interval(add)
    add = parser.add_argument_group("noise").add_argument
    add(
        "--model",
        metavar="NAME",
        help="as in fit. Default: damped random walk (iar); dho is stricter",
    )
    add("--jitter", action=argparse.BooleanOptionalAction, help="extra white noise (default: on)")
    shared.gaussian(add)


def _by_band(text: str) -> float | dict[str, float]:
    if "=" in text:
        return shared.named_numbers(text)
    try:
        return float(text)
    except ValueError:
        message = f"expected a number, or one for each band such as g=1,r=2, not {text!r}"
        raise argparse.ArgumentTypeError(message) from None


def _simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--seed", type=int, help="random seed")
    add("-o", "--out", default="-", metavar="FILE", help="default: standard output")
    shared.overwrite(parser)

    defaults = "Without any of these but phi, theta and sigma2, those are 0.5, 0.5 and 1."
    add = parser.add_argument_group("process", defaults).add_argument
    add("--model", metavar="NAME", help="as in fit (default: iarma with theta, and otherwise iar)")
    add("--tau", type=float, help="timescale")
    add("--sd", type=_by_band, help="standard deviation")
    others = "other parameters, named as fit reports them: quality=5 or skew[r]=0.5; repeatable"
    add("--set", type=shared.named_numbers, action="append", metavar="NAME=X", help=others)
    add("--phi", type=float, help="autoregressive coefficient, in place of --tau")
    add("--theta", type=float, help="moving-average coefficient")
    add("--sigma2", type=float, help="innovation variance, in place of --sd")

    group = parser.add_argument_group("times")
    when, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    when("-n", "--n", type=int, default=100, help="points, with gaps of 1 + Exp(1) units (100)")
    when("--cadence", type=float, metavar="DAYS", help="observe this often in each season")
    files = (
        "use this light curve's bands, times and errors; with only phi, theta and sigma2, its times"
    )
    when("--times", metavar="FILE", help=files)
    add("--season", type=float, metavar="DAYS", help="length of a season (default: 180)")
    add("--seasons", type=int, metavar="N", help="number of seasons, a year apart (default: 1)")
    add("--band", help="the band to take from the --times file")
    add("--object", metavar="ID", help="the object to take from the --times file")
    add("--time-unit", type=float, metavar="U", help="default: 1 with -n, or the smallest gap")

    by_band = (
        "These, --sd, --mu, --error and --jitter take one number, or a list such as r=15,i=20."
    )
    add = parser.add_argument_group("bands", by_band).add_argument
    add("--bands", metavar="A,B", help="the bands to draw; the first is the reference")
    add("--lag", type=_by_band, help="delay behind the reference (default: 0)")
    add("--width", type=_by_band, help="standard deviation of the response (default: 0)")

    add = parser.add_argument_group("mean and noise").add_argument
    add("--mu", type=_by_band, default=0.0, help="mean (default: 0)")
    add("--error", type=_by_band, help="measurement standard deviation")
    add("--error-scale", type=float, metavar="F", help="the true errors are F times those given")
    add("--jitter", type=_by_band, metavar="J", help="standard deviation of extra white noise")
    add("--noise", choices=NOISES, help="default: gaussian")
    add("--nu", type=float, help="degrees of freedom of Student-t noise")
    add("--log", **shared.SWITCH, help="the model describes the logarithm of the values")
    add("--limits", type=float, metavar="L", help="values below L become upper limits")


def _example(parser: argparse.ArgumentParser) -> None:
    names = "; ".join(f"{name}: {what}" for name, what in EXAMPLES.items())
    parser.add_argument("name", choices=EXAMPLES, metavar="NAME", help=names)
    parser.add_argument("-o", "--out", metavar="FILE", help="default: NAME.csv; - prints it")
    shared.overwrite(parser)
