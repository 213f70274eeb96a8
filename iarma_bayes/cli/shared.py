"""Options that several commands share. One that is left out is None, and takes its default."""

import argparse
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..io.options import DATE_ORDERS, WILD
from ..model.settings import (
    METHODS,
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
AddArgument = Callable[..., argparse.Action]


def files(parser: argparse.ArgumentParser, what: str = "a light curve or table") -> None:
    parser.add_argument("file", metavar="FILE", help=f"{what}; - is standard input")
    parser.add_argument(
        "more", nargs="*", metavar="FILE", help="more bands, each named after its file"
    )


def selection(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--band", help="the band to use, if there are several")
    add("--bands", metavar="A,B", help="bands to fit together, or all; the first is the reference")
    add("--object", metavar="ID", help="the object to use, if there are several")


def common(parser: argparse.ArgumentParser) -> None:
    selection(parser)
    seed = "random seed (default: a new one; 0 in period and catalog)"
    parser.add_argument("--seed", type=int, help=seed)


def instruments(parser: argparse.ArgumentParser) -> AddArgument:
    add = parser.add_argument_group("bands and instruments").add_argument
    add("--instrument-col", metavar="COL", help="fit an offset and noise for each label in COL")
    add("--instrument-scale", **SWITCH, help="also fit a factor on each instrument's variations")
    if parser.prog.endswith("catalog"):
        add("--redshift-col", metavar="COL", help="the column with each object's redshift")
    else:
        add("--instruments", **SWITCH, help="the files are instruments, and not bands")
    return add


def named_numbers(
    text: str, quantity: str = "value", expected: str = "NAME=NUMBER"
) -> dict[str, float]:
    """Read ``text`` such as "g=1,r=2". Errors call a number ``quantity``, a pair ``expected``."""
    numbers = {}
    for pair in text.split(","):
        name, _, number = (part.strip() for part in pair.rpartition("="))
        if name in numbers:
            raise argparse.ArgumentTypeError(f"{name} is named twice. Give it one {quantity}")
        with suppress(ValueError):
            numbers[name] = float(number)
        if not name or name not in numbers:
            raise argparse.ArgumentTypeError(f"expected {expected}, not {pair!r}")
    return numbers


def _wavelengths(text: str) -> dict[str, float]:
    if "=" not in text:
        raise argparse.ArgumentTypeError(
            f"expected wavelengths in Å such as u=3472,g=4776, not {text!r}. If that is a file, "
            "put it before --wavelengths"
        )
    return named_numbers(text, "wavelength", "a band and its wavelength in Å, such as u=3472")


def bands(parser: argparse.ArgumentParser) -> None:
    add = instruments(parser)
    add("--lags", **SWITCH, help="fit each band's lag; positive if it follows the reference")
    ends = "range of lags to consider (default: a third of the baseline either way)"
    add("--lag-range", type=float, nargs=2, metavar=("LOW", "HIGH"), help=ends)
    response = "fit the width and skew of each band's response (default: with --lags)"
    add("--response", action=argparse.BooleanOptionalAction, help=response)
    own = "let each band also vary by itself, as under microlensing (default: with --lags)"
    add("--own-variation", action=argparse.BooleanOptionalAction, help=own)
    add("--redshift", type=float, metavar="Z", help="add timescales and lags in the rest frame")
    if parser.prog.endswith("fit"):
        add(
            "--wavelengths",
            type=_wavelengths,
            nargs="?",
            const=True,
            metavar="u=3472,...",
            help="fit lag against wavelength; give those, in angstroms, of any uncommon filters",
        )


def regression(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("covariates and subjects").add_argument
    formula = 'columns to regress on, such as "dose + age * group" or "log(y) ~ dose"'
    add("--covariates", metavar="FORMULA", help=formula)
    add("--subject-col", metavar="COL", help="each label in COL is an independent series")
    effects = 'each subject\'s random effects (default: "1", an intercept), such as "1 + age"'
    add("--subject-effects", metavar="FORMULA", help=effects)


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
        add(f"--{role}-col", metavar="COL", help=f"the {role} column; none joins all {role}s")
    add("--table", metavar="NAME", help="which HDU, sheet or nested column")
    add("--no-errors", dest="errors", action="store_false", default=None, help="ignore the errors")
    add("--keep-flagged", **SWITCH, help="keep rows that have quality flags")
    clip = f"remove outliers beyond K robust standard deviations (K is {WILD:g} if omitted)"
    add("--clip", type=float, nargs="?", const=WILD, metavar="K", help=clip)
    radius = "treat ids this close on the sky as one object (default: 1)"
    add("--match-radius", type=float, metavar="ARCSEC", help=radius)
    add("--skip-bad-rows", **SWITCH, help="leave out malformed rows and negative errors")
    add("--date-order", choices=DATE_ORDERS, help="for dates such as 01/02/2024")
    add("--decimal", metavar="MARK", help=". or , for numbers such as 1,234")
    add("--encoding", help="encoding of a text file that is not Unicode (default: cp1252)")
    offset = "add this to the times; for several files, one number each, with commas between"
    add("--time-offset", metavar="T", help=offset)
    season = "keep only these times, as the fit reports them; an end may be a date, or inf"
    add("--time-range", nargs=2, metavar=("START", "END"), help=season)
    units = "units of a file that states none: of the times, then of the values, as in d,mag"
    add("--units", metavar="TIME[,VALUE]", help=units)
    add("--min-gap", type=float, metavar="W", help="merge points until no gap is below W")
    unit = "the time step that phi, theta and sigma2 refer to (default: the smallest gap)"
    add("--time-unit", type=float, metavar="U", help=unit)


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
    auto = "try the remedies that the checks suggest, and keep the simplest model that fits"
    parser.add_argument("--auto", **SWITCH, help=auto)
    models = (
        f"{Settings.model} (the default), iar (the damped random walk), ima, white, dho (the "
        "damped harmonic oscillator) or ciar (the complex autoregression)"
    )
    parser.add_argument("--model", metavar="NAME", help=models)


def method(parser: argparse.ArgumentParser) -> None:
    methods = (
        f"default: {Settings.method} (MCMC); quadrature integrates the posterior on a grid, map "
        "gives only the MLE, and bootstrap adds intervals to the MLE"
    )
    parser.add_argument("--method", choices=METHODS, help=methods)


def _period(text: str) -> str | float:
    try:
        return text if text in (SEARCH, NO_PERIOD) else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or {SEARCH}, not {text!r}") from None


def period_range(add: AddArgument) -> None:
    add("--min-period", type=float, metavar="P", help="shortest period (default: from the cadence)")
    add("--max-period", type=float, metavar="P", help="longest period (default: 2/3 of baseline)")


def gaussian(add: AddArgument) -> None:
    """The options of the model that a period search also takes."""
    prior = 'default, flat, or one parameter\'s: "tau=LogUniform(2, 500)" or theta=0.5; repeatable'
    add("--prior", type=_prior, action="append", metavar="P", help=prior)
    add("--mean", type=_mean, metavar="M", help="fit (the default), sample, or a number")
    add("--error-scale", **SWITCH, help="fit a factor on the quoted errors")
    add("--log", **SWITCH, help="model the logarithm of a flux")
    add("--trend", type=int, metavar="DEGREE", help="fit a polynomial trend with the noise")


def model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    gaussian(add)
    jitter = "fit extra white noise (default: only with several bands or instruments)"
    add("--jitter", action=argparse.BooleanOptionalAction, help=jitter)
    add("--noise", choices=NOISES, help="default: gaussian; student allows for outliers")
    add("--limits", action=argparse.BooleanOptionalAction, help="fit upper limits as censored data")


def cycle(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("period").add_argument
    add("--period", type=_period, metavar="P", help=f"a known period, or {SEARCH} to find one")
    harmonics = f"number of harmonics (default: 1, or {SEARCH_HARMONICS} in a search)"
    add("--harmonics", type=int, metavar="K", help=harmonics)
    period_range(add)


def cores_and_interval(add: AddArgument) -> None:
    add("--cores", type=int, metavar="N", help="cores to use (default: all)")
    probability = f"probability in each credible interval (default: {Settings.ci_prob})"
    add("--ci-prob", type=float, metavar="P", help=probability)


def sampling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add("--draws", type=int, metavar="N", help=f"draws in each chain (default: {Settings.draws})")
    add("--tune", type=int, metavar="N", help=f"warm-up steps (default: {Settings.tune})")
    add("--chains", type=int, metavar="N", help=f"number of chains (default: {Settings.chains})")
    accept = f"NUTS acceptance rate; raise it after divergences (default: {Settings.target_accept})"
    add("--target-accept", type=float, metavar="A", help=accept)
    add("--sampler", choices=SAMPLERS, help=f"implementation of NUTS (default: {Settings.sampler})")
    add("--keep-latents", **SWITCH, help="save each point's weight under Student-t noise")
    cores_and_interval(add)
