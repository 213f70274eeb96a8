"""Options that several commands share. One that is left out is None, and takes its default."""

import argparse
import re
from typing import Any

from ..io.options import DATE_ORDERS, WILD
from ..model.settings import (
    METHODS,
    MODEL_NAMES,
    NO_PERIOD,
    NOISES,
    PRIORS,
    SAMPLERS,
    SEARCH,
    SEARCH_HARMONICS,
    Settings,
)

NAMED_PRIOR = re.compile(r"(?s)\s*(\w+(?:\[.*\])?)\s*=\s*(.*?)\s*")
SWITCH: dict[str, Any] = {"action": "store_true", "default": None}


def files(parser: argparse.ArgumentParser, what: str = "a light curve or table") -> None:
    parser.add_argument("file", metavar="FILE", help=f"{what}; - is standard input")
    parser.add_argument(
        "more", nargs="*", metavar="FILE", help="more bands, each named by its stem"
    )


def selection(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--band", help="which band, where there are several")
    add("--bands", metavar="A,B", help="all, or some, together; the first is the reference")
    add("--object", metavar="ID", help="which object, where there are several")


def common(parser: argparse.ArgumentParser) -> None:
    selection(parser)
    parser.add_argument(
        "--seed", type=int, help="repeats a result (random; 0 in period and catalog)"
    )


def instruments(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("bands and instruments").add_argument
    add("--instrument-col", metavar="COL", help="each label gets its own offset and noise")
    if parser.prog.endswith("catalog"):
        add("--redshift-col", metavar="COL", help="each object's redshift")
    else:
        add("--instruments", **SWITCH, help="the files are instruments, and not bands")
    return add


def bands(parser: argparse.ArgumentParser) -> None:
    add = instruments(parser)
    add("--lags", **SWITCH, help="fit each band's lag; positive is later than the reference")
    ends = "of the lags (a third of the baseline either way)"
    add("--lag-range", type=float, nargs=2, metavar=("LOW", "HIGH"), help=ends)
    add("--redshift", type=float, metavar="Z", help="add timescales and lags in the rest frame")


def json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")


def overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")


def out(parser: argparse.ArgumentParser) -> None:
    json(parser)
    parser.add_argument("-o", "--out", metavar="DIR", help="write the fit, tables and report.html")
    overwrite(parser)


def reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading").add_argument
    for role in ("time", "value", "error"):
        add(f"--{role}-col", metavar="COL", help=f"the {role} column: a name, or a position from 0")
    for role in ("band", "object"):
        add(f"--{role}-col", metavar="COL", help=f"likewise; none joins all {role}s")
    add("--table", metavar="NAME", help="which HDU, sheet or nested column")
    add("--no-errors", dest="errors", action="store_false", default=None, help="ignore the errors")
    add("--keep-flagged", **SWITCH, help="keep rows that have quality flags")
    clip = f"remove outliers beyond K robust standard deviations ({WILD:g})"
    add("--clip", type=float, nargs="?", const=WILD, metavar="K", help=clip)
    add("--match-radius", type=float, metavar="ARCSEC", help="ids this close are one object (1)")
    add("--skip-bad-rows", **SWITCH, help="leave out malformed rows and negative errors")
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


def choice(parser: argparse.ArgumentParser) -> None:
    auto = "try the remedies that the checks point to, and keep the simplest model that fits"
    parser.add_argument("--auto", **SWITCH, help=auto)
    parser.add_argument("--model", choices=MODEL_NAMES, help=f"default: {Settings.model}")


def method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=METHODS, help=f"default: {Settings.method}")


def _period(text: str) -> str | float:
    try:
        return text if text in (SEARCH, NO_PERIOD) else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or {SEARCH}, not {text!r}") from None


def period_range(add: Any) -> None:
    add("--min-period", type=float, metavar="P", help="the shortest to search (from the cadence)")
    add("--max-period", type=float, metavar="P", help="the longest (2/3 of the baseline)")


def gaussian(add: Any) -> None:
    own = 'default, flat, or a parameter\'s own: "tau=LogUniform(2, 500)", theta=0.5; repeatable'
    add("--prior", type=_prior, action="append", metavar="P", help=own)
    add("--mean", type=_mean, metavar="M", help="fit (the default), sample, or a number")
    add("--error-scale", **SWITCH, help="fit a factor on the quoted errors")
    add("--log", **SWITCH, help="model the logarithm of a flux")
    add("--trend", type=int, metavar="DEGREE", help="fit a polynomial trend with the noise")


def model(parser: argparse.ArgumentParser) -> None:
    gaussian(add := parser.add_argument_group("model").add_argument)
    add(
        "--jitter",
        action=argparse.BooleanOptionalAction,
        help="fit extra white noise (on for bands)",
    )
    add("--noise", choices=NOISES, help="student allows for outliers (gaussian)")
    add("--limits", action=argparse.BooleanOptionalAction, help="fit upper limits as censored data")


def cycle(parser: argparse.ArgumentParser) -> None:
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
    period_range(add)


def sampling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add("--draws", type=int, metavar="N", help=f"draws in each chain ({Settings.draws})")
    add("--tune", type=int, metavar="N", help=f"warm-up steps in each chain ({Settings.tune})")
    add("--chains", type=int, metavar="N", help=f"number of chains ({Settings.chains})")
    add("--cores", type=int, metavar="N", help="cores to use (all)")
    add("--target-accept", type=float, metavar="A", help=f"for NUTS ({Settings.target_accept})")
    add("--sampler", choices=SAMPLERS, help=f"default: {Settings.sampler}")
    add("--keep-latents", **SWITCH, help="save each Student-t weight")
    add("--ci-prob", type=float, metavar="P", help=f"probability in intervals ({Settings.ci_prob})")
