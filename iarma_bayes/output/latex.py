"""A fit's parameters as a LaTeX table, which needs no package."""

import math
import re
import unicodedata
from decimal import Decimal
from itertools import batched
from typing import Literal, NamedTuple

from ..analysis.lag_spectrum import Estimate, lag_spectrum
from ..analysis.lags import is_untested, lags
from ..base.text import printable
from ..inference.result import Record
from ..inference.summary import is_mixed
from . import overview, words

_ROWS_PER_TABLE = 32  # a longer one would run off its page, with its caption and footnotes
_PLAIN_POWERS = range(-3, 5)  # the powers of ten of the numbers that are written without one
_SYMBOLS = {
    **{name: rf"$\{name}$" for name in ("phi", "theta", "mu", "tau", "nu", "beta")},
    "sigma2": r"$\sigma^2$",
}
_GREEK = {
    "α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "ε": "epsilon", "ζ": "zeta", "η": "eta",
    "θ": "theta", "ι": "iota", "κ": "kappa", "λ": "lambda", "μ": "mu", "µ": "mu", "ν": "nu",
    "ξ": "xi", "π": "pi", "ρ": "rho", "σ": "sigma", "τ": "tau", "υ": "upsilon", "φ": "phi",
    "χ": "chi", "ψ": "psi", "ω": "omega", "Γ": "Gamma", "Δ": "Delta", "Θ": "Theta", "Λ": "Lambda",
    "Π": "Pi", "Σ": "Sigma", "Φ": "Phi", "Ψ": "Psi", "Ω": "Omega",
}  # fmt: skip
_ESCAPES = {
    **{character: rf"\{character}" for character in "#$%&_{}"},
    **{character: f"${character}$" for character in "<>|"},
    **{character: rf"$\{name}$" for character, name in _GREEK.items()},
    **{power: f"$^{digit}$" for digit, power in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    "\\": r"$\backslash$", "^": r"\^{}", "~": r"\~{}", "`": r"\`{}", '"': r'\texttt{"}',
    "Å": r"\AA{}", "ø": r"\o{}", "Ø": r"\O{}", "ß": r"\ss{}", "æ": r"\ae{}", "ł": r"\l{}",
    "−": "$-$", "⁻": "$^-$", "×": r"$\times$", "·": r"$\cdot$", "±": r"$\pm$", "°": r"$^\circ$",
    "′": "$'$", "–": r"\textendash{}",
}  # fmt: skip
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030a": "r",
    "\u030c": "v", "\u0327": "c",
}  # fmt: skip
# A footnote for each of `overview.caveat`'s remarks. Any other remark is its own footnote.
_FOOTNOTES = {
    "not detected": "Not detected: it holds only if the series are known to be related.",
    "not tested": "The evidence for this lag could not be computed.",
    "several modes": "The posterior has several modes, which one value does not describe.",
    "little overlap": "The series overlap little at this lag, so it may be an artefact.",
    "prior only": "The posterior is almost the prior: the data do not constrain it.",
    "not measured": "Not measured: white noise fits the series equally well.",
    "do not quote": "Biased, because the model does not fit.",
    "lower limit": "Only a lower limit.",
    "upper limit": "Only an upper limit.",
    "edge": "On an edge of its range, where the standard error is undefined.",
    "fixed": "Fixed.",
}


class Row(NamedTuple):
    """The cells of one row, as LaTeX, and the ``remark`` that it has a footnote for, if any."""

    name: str
    value: str
    unit: str
    remark: str = ""
    is_limit: bool = False


def limit_of(fit: Record, name: str) -> Literal["upper", "lower", ""]:
    """Which kind of limit the data give for a fitted parameter; or "" if it is not just a limit."""
    remark = overview.caveat(fit, name)  # which covers tau, theta and the widths
    if remark == "lower limit":
        return "lower"
    if remark == "upper limit":
        return "upper"
    amplitudes, edges = {"sigma2", *fit.problem.spec.members("sd")}, set(fit.mode.edges)
    has_no_signal = "sigma2" in edges or amplitudes - {"sigma2"} <= edges
    if name in amplitudes and has_no_signal and not fit.settings.has_user_densities:
        return "upper"
    return ""


def escaped(text: str) -> str:
    """``text`` as ASCII that LaTeX prints and does not obey."""
    text = "".join(map(_character, unicodedata.normalize("NFC", printable(text))))
    return re.sub(r"-(?=-)", "-{}", text)  # two hyphens would make a dash


def _character(character: str) -> str:
    """One that plain LaTeX cannot print is given by its Unicode number."""
    if character in _ESCAPES or character.isascii():
        return _ESCAPES.get(character, character)
    decomposed = unicodedata.normalize("NFD", character)
    letter, accent = decomposed[0], decomposed[1:]
    if letter.isascii() and letter.isalpha() and accent in _ACCENTS:
        return rf"\{_ACCENTS[accent]}{{{letter}}}"
    return f"(U+{ord(character):04X})"


def _power(number: float, digits: int) -> int:
    """The power of ten of a number's first digit, once it is rounded to so many ``digits``."""
    return int(f"{number:.{digits - 1}e}".partition("e")[2])


def _rounded(number: float, place: int, scale: int) -> str:
    """``number`` to the nearest 10^place, in units of 10^scale."""
    return f"{Decimal(round(Decimal(number).scaleb(-place))).scaleb(place - scale):f}"


def _scale(size: float) -> int:
    """The power of ten to take out of numbers of this ``size``."""
    power = _power(size, 2)
    return 0 if power in _PLAIN_POWERS else power


def plain_number(number: float, digits: int) -> str:
    """A number to so many significant ``digits``, for LaTeX's mathematics."""
    if not math.isfinite(number):
        return r"\cdots" if math.isnan(number) else r"\infty" if number > 0 else r"-\infty"
    if number == 0:
        return "0"
    scale = _scale(number)
    text = _rounded(number, _power(number, digits) - digits + 1, scale)
    return rf"{text} \times 10^{{{scale}}}" if scale else text


def _exact(number: float) -> str:
    """A fixed value, with no more digits than it has."""
    if not math.isfinite(number):
        return plain_number(number, 1)
    digits = len(Decimal(f"{number:.10g}").normalize().as_tuple().digits)
    return plain_number(number, digits)


def with_errors(value: float, below: float, above: float | None = None) -> str:
    """A value with its errors ``below`` and ``above``, or ± the first, for LaTeX's mathematics.

    Each error has two significant digits, and the value is rounded as the smaller one is.
    """
    errors = [below] if above is None else [below, above]
    positive = [error for error in errors if error > 0]
    if not (positive and all(map(math.isfinite, [value, *errors]))):
        return plain_number(value, 4)
    place = _power(min(positive), 2) - 1
    scale = _scale(max(abs(value), min(positive)))

    def error_text(error: float) -> str:
        own_place = max(place, _power(error, 2) - 1) if error > 0 else place
        if own_place - scale > _PLAIN_POWERS.stop:  # a long tail, far beyond the value
            return plain_number(error / 10.0**scale, 2)
        return _rounded(error, own_place, scale)

    text = _rounded(value, place, scale)
    if above is None:
        text += rf" \pm {error_text(below)}"
    else:
        text += f"^{{+{error_text(above)}}}_{{-{error_text(below)}}}"
    return rf"({text}) \times 10^{{{scale}}}" if scale else text


def _interval(median: float, lower: float, upper: float) -> str:
    return with_errors(median, median - lower, upper - median)


def _label(name: str) -> str:
    """A parameter's name, with its symbol if it has one, and its band or term in brackets."""
    stem, bracket, entry = name.partition("[")
    observed = stem.removesuffix("_rest")
    label = _SYMBOLS.get(observed) or escaped(observed.replace("_", " "))
    if observed != stem:
        label += r"$_\mathrm{rest}$"
    return f"{label} [{escaped(entry)}" if bracket else label


def _row(fit: Record, name: str) -> Row:
    label, unit = _label(name), escaped(words.units_of(fit, name))
    if name in fit.problem.fixed:
        return Row(label, _exact(fit.problem.fixed[name]), unit, "fixed")
    limit, remark = limit_of(fit, name), overview.caveat(fit, name)
    if not (stats := fit.summary.get(name)):  # there is no interval, whose end could be a limit
        remark = f"{limit} limit" if limit else remark or ("edge" if name in fit.mode.edges else "")
        return Row(label, with_errors(fit.mode.values()[name], fit.mode.se[name]), unit, remark)
    if limit:
        sign = "<" if limit == "upper" else ">"
        return Row(label, f"{sign} {plain_number(stats[limit], 2)}", unit, is_limit=True)
    return Row(label, _interval(stats["median"], stats["lower"], stats["upper"]), unit, remark)


def _evidence_rows(fit: Record) -> list[Row]:
    footnote = "The Bayes factor for a relation with the reference, against unrelated series."
    return [
        Row(
            rf"$\log_{{10}}$ BF [{escaped(band)}]", f"{lag['log10_bayes_factor']:.1f}", "", footnote
        )
        for band, lag in lags(fit).items()
        if not is_untested(lag)
    ]


def _lag_spectrum_rows(fit: Record) -> list[Row]:
    if (spectrum := lag_spectrum(fit)) is None:
        return []
    unit, z = escaped(fit.series.source.time_units), spectrum["redshift"]
    wavelength = spectrum["bands"][spectrum["reference"]]["wavelength"] / (1 + (z or 0))
    footnote = (
        r"Of lag $= a\,[(\lambda/\lambda_0)^b - 1]$ in the "
        rf"{'observed' if z is None else 'rest'} frame, with $\lambda_0 = {wavelength:.0f}$~\AA."
    )

    def row(name: str, estimate: Estimate, unit: str) -> Row:
        return Row(name, _interval(**estimate), unit, footnote)

    rows = []
    if free := spectrum["power_law"]:
        rows += [row("$a$", free["a"], unit), row("$b$", free["b"], "")]
    if fixed := spectrum["thin_disc"]:
        rows.append(row("$a$ at $b = 4/3$", fixed["a"], unit))
    return rows


def _caption(fit: Record, has_limits: bool) -> str:
    settings, percent = fit.settings, words.percent(fit)
    sentences = [f"{words.heading(fit.series.source)}.", f"{words.model(fit)}."]
    if settings.method == "map":
        kind = "maximum a posteriori" if settings.has_user_densities else "maximum-likelihood"
        sentences.append(f"Values are {kind} estimates ± one standard error.")
    elif settings.method == "bootstrap":
        sentences.append(f"Values are bootstrap medians with {percent} percentile intervals.")
    else:
        sentences.append(
            f"Values are posterior medians, and the errors span equal-tailed {percent} credible "
            "intervals."
        )
    if "phi" in overview.reported(fit):
        unit = words.in_units(f"{fit.series.time_unit:.6g}", fit.series.source.time_units)
        sentences.append(f"The coefficients φ and σ² refer to a time unit of {unit}.")
    if settings.method == "nuts" and not is_mixed(fit.summary):
        sentences.append("The chains have not converged.")
    if has_limits:
        one_sided = f"{50 * (1 + settings.ci_prob):g}%"
        sentences.append(f"A limit is one end of such an interval ({one_sided} one-sided).")
    if settings.redshift is not None:
        sentences.append(f"The rest frame is at a redshift of {settings.redshift:g}.")
    return escaped(" ".join(sentences))


def _float(caption: str, rows: tuple[Row, ...]) -> str:
    """One table environment, with its own footnotes."""
    remarks = dict.fromkeys(row.remark for row in rows if row.remark)
    marks = {remark: rf"$^\mathrm{{({chr(ord('a') + k)})}}$" for k, remark in enumerate(remarks)}
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{caption}}}",
        r"\smallskip",
        r"\renewcommand{\arraystretch}{1.2}",
        r"\begin{tabular}{lll}",
        r"\hline",
        r"Parameter & Value & Unit \\",
        r"\hline",
        *(
            rf"{row.name}{marks.get(row.remark, '')} & ${row.value}$ & {row.unit} \\"
            for row in rows
        ),
        r"\hline",
        r"\end{tabular}",
    ]
    for remark, mark in marks.items():
        footnote = _FOOTNOTES.get(remark) or f"{remark[0].upper()}{remark[1:].rstrip('.')}."
        lines.append(rf"\par{{\footnotesize {mark}{footnote}}}")
    return "\n".join([*lines, r"\end{table}", ""])


def table(fit: Record) -> str:
    """The text of table.tex: one table environment, or several if there are many parameters."""
    rows = [_row(fit, name) for name in overview.reported(fit)]
    rows += [*_evidence_rows(fit), *_lag_spectrum_rows(fit)]
    caption = _caption(fit, any(row.is_limit for row in rows))
    parts = batched(rows, _ROWS_PER_TABLE)
    return "\n".join(
        _float(f"{caption} (Continued.)" if k else caption, part) for k, part in enumerate(parts)
    )
