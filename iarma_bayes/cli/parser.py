"""The command line's options. An option left out is None, and takes the library's default."""

import argparse
import re
from typing import Any, NoReturn

from ..base.text import printable
from ..base.version import __version__
from ..io.examples import EXAMPLES
from ..io.options import DATE_ORDERS, WILD
from ..model.settings import (
    METHODS,
    MODEL_NAMES,
    MODELS,
    NO_PERIOD,
    NOISES,
    PRIORS,
    SAMPLERS,
    SEARCH,
    SEARCH_HARMONICS,
    VARIANTS,
    Settings,
)

NAMED_PRIOR = re.compile(r"(?s)\s*(\w+(?:\[.*\])?)\s*=\s*(.*?)\s*")
_SWITCH: dict[str, Any] = {"action": "store_true", "default": None}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"iarma-bayes: error: {printable(message)}. See {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="iarma-bayes",
        description="Bayesian iARMA fits of light curves and other irregularly sampled series.",
        epilog="To try it: iarma-bayes example cvnovar && iarma-bayes fit cvnovar.csv",
    )
    parser.add_argument("--version", action="version", version=f"iarma-bayes {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, given: str, *groups: Any) -> None:
        # No abbreviations: an option added later would make a script's short form ambiguous.
        usage = f"iarma-bayes {name} {given} [options]".replace("  ", " ")
        sub = commands.add_parser(
            name, help=summary, description=summary, usage=usage, allow_abbrev=False
        )
        sub.prog = f"iarma-bayes {name}"
        for add in groups:
            add(sub)

    files, rest = "FILE [FILE ...]", (_model, _cycle, _sampler, _reading)
    one = _one_model, _method, _common
    command(
        "fit",
        "the posterior of a light curve, beside its MLE",
        files,
        _file,
        _out,
        *one,
        _bands,
        *rest,
    )
    command(
        "compare", "which model predicts best", files, _file, _out, _compare, _common, _bands, *rest
    )
    command(
        "period",
        "is it periodic? A search against red noise",
        files,
        _file,
        _out,
        _common,
        _search,
        _series,
        _reading,
    )
    command("predict", "the light curve at new times, as CSV", files, _predict, *one, _bands, *rest)
    command(
        "catalog",
        "a posterior for every object, on Dask",
        "INPUT [INPUT ...] --out DIR",
        _catalog,
        *one,
        _bands,
        *rest,
    )
    command(
        "inspect",
        "the columns, rows and cadence that a fit would use",
        files,
        _file,
        _json,
        _chosen,
        _series,
        _reading,
    )
    command("simulate", "draw a series from the model, as CSV", "", _simulate)
    command("example", "write out a real light curve to try", "NAME", _example)
    return parser


def _file(parser: argparse.ArgumentParser, what: str = "a light curve or table") -> None:
    parser.add_argument("file", metavar="FILE", help=f"{what}; - is standard input")
    parser.add_argument(
        "more", nargs="*", metavar="FILE", help="more bands, each named by its stem"
    )


def _chosen(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--band", help="which band, where there are several")
    add("--bands", metavar="A,B", help="all, or some, together; the first is the reference")
    add("--object", metavar="ID", help="which object, where there are several")


def _common(parser: argparse.ArgumentParser) -> None:
    _chosen(parser)
    parser.add_argument(
        "--seed", type=int, help="repeats a result (random; 0 in period and catalog)"
    )


def _series(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("bands and instruments").add_argument
    add("--instrument-col", metavar="COL", help="each label gets its own offset and noise")
    if parser.prog.endswith("catalog"):
        add("--redshift-col", metavar="COL", help="each object's redshift")
    else:
        add("--instruments", **_SWITCH, help="the files are instruments, and not bands")
    return add


def _bands(parser: argparse.ArgumentParser) -> None:
    add = _series(parser)
    add("--lags", **_SWITCH, help="fit each band's lag; positive is later than the reference")
    ends = "of the lags (a third of the baseline either way)"
    add("--lag-range", type=float, nargs=2, metavar=("LOW", "HIGH"), help=ends)
    add("--redshift", type=float, metavar="Z", help="add timescales and lags in the rest frame")


def _json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")


def _overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")


def _out(parser: argparse.ArgumentParser) -> None:
    _json(parser)
    parser.add_argument("-o", "--out", metavar="DIR", help="write the fit, tables and report.html")
    _overwrite(parser)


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
    _overwrite(parser)
    _json(parser)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers between commas, not {text!r}") from None


def _predict(parser: argparse.ArgumentParser) -> None:
    _file(parser, "a saved fit or its folder, or a light curve")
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
    _overwrite(parser)
    _json(parser)


def _reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading").add_argument
    for role in ("time", "value", "error"):
        add(f"--{role}-col", metavar="COL", help=f"the {role} column: a name, or a position from 0")
    for role in ("band", "object"):
        add(f"--{role}-col", metavar="COL", help=f"likewise; none joins all {role}s")
    add("--table", metavar="NAME", help="which HDU, sheet or nested column")
    add("--no-errors", dest="errors", action="store_false", default=None, help="ignore the errors")
    add("--keep-flagged", **_SWITCH, help="keep rows that have quality flags")
    clip = f"remove outliers beyond K robust standard deviations ({WILD:g})"
    add("--clip", type=float, nargs="?", const=WILD, metavar="K", help=clip)
    add("--match-radius", type=float, metavar="ARCSEC", help="ids this close are one object (1)")
    add("--skip-bad-rows", **_SWITCH, help="leave out malformed rows and negative errors")
    add("--date-order", choices=DATE_ORDERS, help="for dates such as 01/02/2024")
    add("--decimal", metavar="MARK", help=". or , for numbers such as 1,234")
    add("--encoding", help="of a text file that is not Unicode (cp1252)")
    add("--min-gap", type=float, metavar="W", help="merge points until no gap is below W")
    add("--time-unit", type=float, metavar="U", help="unit of phi and theta (the smallest gap)")


def _mean(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def _prior(text: str) -> str:
    if text not in PRIORS and not NAMED_PRIOR.fullmatch(text):
        raise argparse.ArgumentTypeError(
            f'expected default, flat or NAME=PRIOR such as "tau=LogUniform(2, 500)", not {text!r}'
        )
    return text


def _one_model(parser: argparse.ArgumentParser) -> None:
    auto = "try the remedies that the checks point to, and keep the simplest model that fits"
    parser.add_argument("--auto", **_SWITCH, help=auto)
    parser.add_argument("--model", choices=MODEL_NAMES, help=f"default: {Settings.model}")


def _method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=METHODS, help=f"default: {Settings.method}")


def _period(text: str) -> str | float:
    try:
        return text if text in (SEARCH, NO_PERIOD) else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or {SEARCH}, not {text!r}") from None


def _range(add: Any) -> None:
    add("--min-period", type=float, metavar="P", help="the shortest to search (from the cadence)")
    add("--max-period", type=float, metavar="P", help="the longest (2/3 of the baseline)")


def _gaussian(add: Any) -> None:
    own = 'default, flat, or a parameter\'s own: "tau=LogUniform(2, 500)", theta=0.5; repeatable'
    add("--prior", type=_prior, action="append", metavar="P", help=own)
    add("--mean", type=_mean, metavar="M", help="fit (the default), sample, or a number")
    add("--error-scale", **_SWITCH, help="fit a factor on the quoted errors")
    add("--log", **_SWITCH, help="model the logarithm of a flux")
    add("--trend", type=int, metavar="DEGREE", help="fit a polynomial trend with the noise")


def _model(parser: argparse.ArgumentParser) -> None:
    _gaussian(add := parser.add_argument_group("model").add_argument)
    add(
        "--jitter",
        action=argparse.BooleanOptionalAction,
        help="fit extra white noise (on for bands)",
    )
    add("--noise", choices=NOISES, help="student allows for outliers (gaussian)")
    add("--limits", action=argparse.BooleanOptionalAction, help="fit upper limits as censored data")


def _cycle(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("period").add_argument
    add(
        "--period",
        type=_period,
        metavar="P",
        help=f"a known period; or {SEARCH}, to find and fit one",
    )
    add(
        "--harmonics",
        type=int,
        metavar="K",
        help=f"of that period (1; {SEARCH_HARMONICS} in a search)",
    )
    _range(add)


def _search(parser: argparse.ArgumentParser) -> None:
    _range(add := parser.add_argument_group("search").add_argument)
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
    _gaussian(add)


def _sampler(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add("--draws", type=int, metavar="N", help=f"draws in each chain ({Settings.draws})")
    add("--tune", type=int, metavar="N", help=f"warm-up steps in each chain ({Settings.tune})")
    add("--chains", type=int, metavar="N", help=f"number of chains ({Settings.chains})")
    add("--cores", type=int, metavar="N", help="cores to use (all)")
    add("--target-accept", type=float, metavar="A", help=f"for NUTS ({Settings.target_accept})")
    add("--sampler", choices=SAMPLERS, help=f"default: {Settings.sampler}")
    add("--keep-latents", **_SWITCH, help="save each Student-t weight")
    add("--ci-prob", type=float, metavar="P", help=f"probability in intervals ({Settings.ci_prob})")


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
    add("--log", **_SWITCH, help="the model is of the logarithm")
    add("--limits", type=float, metavar="L", help="values below L become upper limits")
    when = parser.add_mutually_exclusive_group().add_argument
    when("-n", "--n", type=int, default=100, help="points, with gaps of 1 + Exp(1) units (100)")
    when("--times", metavar="FILE", help="use the times of this light curve")
    add("--band", help="of --times")
    add("--object", metavar="ID", help="of --times")
    add("--time-unit", type=float, metavar="U", help="1, or the smallest gap of --times")
    add("--seed", type=int)
    add("-o", "--out", default="-", metavar="FILE", help="default: standard output")
    _overwrite(parser)


def _example(parser: argparse.ArgumentParser) -> None:
    names = "; ".join(f"{name}: {what}" for name, what in EXAMPLES.items())
    parser.add_argument("name", choices=EXAMPLES, metavar="NAME", help=names)
    parser.add_argument("-o", "--out", metavar="FILE", help="default: NAME.csv; - prints it")
    _overwrite(parser)
