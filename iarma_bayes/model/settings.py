"""What to fit and how, checked once."""

import math
import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError, check_choice, check_count, check_probability
from .priors import Prior, UserPriors

if TYPE_CHECKING:
    from .processes import Process

MODELS = ("iarma", "iar", "ima", "white")  # those that a comparison ranks by default
LAG_MODELS = ("iar", "dho")  # and those that it ranks with lags
SEARCH, SEARCH_HARMONICS = "search", 4
NO_PERIOD = "none"  # as a period, it keeps auto from adding one
METHODS = ("nuts", "quadrature", "map", "bootstrap")
NOISES = ("gaussian", "student")
# What can follow a model's name in a comparison, as in iarma+student. So can "visits".
VARIANTS: dict[str, dict[str, Any]] = {
    "student": {"noise": "student"},
    "error_scale": {"error_scale": True},
    "jitter": {"jitter": True},
    "log": {"log": True},
}
# The options that auto may set, unless the user has.
CHOSEN = (
    "model",
    "period",
    "noise",
    "error_scale",
    "jitter",
    "log",
    "limits",
    "min_gap",
    "draws",
    "tune",
    "target_accept",
)
_SWITCHES = (
    "error_scale",
    "log",
    "limits",
    "keep_latents",
    "lags",
    "response",
    "own_variation",
    "instrument_scale",
)
PRIORS = ("default", "flat")
SAMPLERS = ("nutpie", "pymc", "numpyro")


def processes() -> "dict[str, Process]":
    """Every process by name. They load when first asked for, so that --help needs no NumPy."""
    from .processes import PROCESSES

    return PROCESSES


def _angstroms(band: str, wavelength: object) -> float:
    """One band's wavelength, which may be an Astropy quantity."""
    if hasattr(wavelength, "to_value"):
        with suppress(TypeError, ValueError):
            wavelength = wavelength.to_value("Angstrom")
    if isinstance(wavelength, Real) and wavelength is not True and 0 < float(wavelength) < math.inf:
        return float(wavelength)
    raise InputError(f"The wavelength of {band} must be a positive number of Å, not {wavelength}.")


@dataclass(frozen=True)
class Settings:
    """The options of `iarma_bayes.fit`, which documents them."""

    model: str = "iarma"
    method: str = "nuts"
    prior: str | Mapping[str, Any] = "default"
    mean: str | float = "fit"
    jitter: bool = False
    trend: int = 0
    period: float | str | None = None
    harmonics: int | None = None
    draws: int = 1000
    tune: int = 500
    chains: int = 4
    cores: int | None = None
    target_accept: float = 0.9
    sampler: str = "nutpie"
    ci_prob: float = 0.95
    seed: int = field(default_factory=lambda: secrets.randbits(32))
    noise: str = "gaussian"
    error_scale: bool = False
    log: bool = False
    limits: bool = False
    keep_latents: bool = False
    min_period: float | None = None
    max_period: float | None = None
    lags: bool = False
    lag_range: tuple[float, float] | None = None
    redshift: float | None = None
    response: bool = False
    own_variation: bool = False
    instrument_scale: bool = False
    wavelengths: bool | Mapping[str, float] = field(default=False, hash=False)

    @classmethod
    def from_options(cls, **options: Any) -> "Settings":
        """Settings from keyword options, where None means the default."""
        known = [item.name for item in fields(cls)]
        if unknown := [name for name in options if name not in known]:
            raise TypeError(f"Unknown option {unknown[0]!r}. The options are {', '.join(known)}.")
        return cls(**{name: value for name, value in options.items() if value is not None})

    def __post_init__(self) -> None:
        choices = {"model": processes(), "method": METHODS, "sampler": SAMPLERS, "noise": NOISES}
        for name, allowed in choices.items():
            check_choice(name, getattr(self, name), tuple(allowed))
        if not isinstance(self.prior, Mapping):
            check_choice(
                "prior", self.prior, PRIORS, ' or a mapping such as {"tau": "Gamma(2, 1)"}'
            )
        elif not isinstance(self.prior, UserPriors):
            object.__setattr__(self, "prior", UserPriors(self.prior))
        if isinstance(self.mean, Real) and math.isfinite(self.mean):
            object.__setattr__(self, "mean", float(self.mean))
        else:
            check_choice("mean", self.mean, ("fit", "sample"), " or a number")
        object.__setattr__(self, "jitter", bool(self.jitter))
        for name in _SWITCHES:
            if getattr(self, name) not in (True, False):
                message = f"{name} must be True or False."
                if name == "error_scale":
                    message += ' To fix it at a value, add prior={"error_scale": value}.'
                raise InputError(message)
            object.__setattr__(self, name, bool(getattr(self, name)))
        least = {"draws": 10, "tune": 10, "chains": 1, "cores": 1, "trend": 0, "harmonics": 1}
        for name, smallest in {**least, "seed": 0}.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_count(name, getattr(self, name), smallest))
        for name in ("target_accept", "ci_prob"):
            check_probability(name, getattr(self, name))
        self._check_period()
        self._check_lags()
        self._check_wavelengths()
        if self.noise == "student" and self.method != "nuts":
            raise InputError(
                "Student-t noise has a weight for each row that must be sampled, so there is no "
                f"MLE, and no {self.method}. Use method nuts."
            )
        if self.keep_latents and self.noise != "student":
            raise InputError(
                "keep_latents keeps the weights of Student-t noise. Add it (--noise student)."
            )
        if self.has_user_densities and self.method == "bootstrap":
            raise InputError("The bootstrap refits the MLE and uses no prior. Use method nuts.")

    def _check_period(self) -> None:
        if isinstance(self.period, str) and self.period == NO_PERIOD:
            object.__setattr__(self, "period", None)
        period, low, high = self.period, self.min_period, self.max_period
        for name, value in {"period": period, "min_period": low, "max_period": high}.items():
            word = name == "period" and isinstance(value, str) and value == SEARCH
            if not (word or value is None or (isinstance(value, Real) and 0 < value < math.inf)):
                other = f" or {SEARCH}" if name == "period" else ""
                raise InputError(f"{name} must be a positive number{other}, not {value}.")
        for name in ("harmonics", "min_period", "max_period"):
            if getattr(self, name) is not None and period is None:
                raise InputError(f"{name} needs a period. Give period (--period) as well.")
        if low and high and low >= high:
            raise InputError(f"min_period ({low:g}) must be below max_period ({high:g}).")
        if period == SEARCH:
            if "period" in self.user_priors:
                raise InputError(
                    "A search takes no prior on period. Use min_period and max_period."
                )
        elif (low or high) and not (low and high and low <= self.known_period <= high):
            raise InputError(
                "To fit a period near the one given, set min_period below it and max_period above "
                f"it. To look for one, use period {SEARCH}."
            )

    def _check_lags(self) -> None:
        if self.keeps_exact_times and not processes()[self.model].is_continuous:
            subject = "Lags need" if self.lags else "Own variation needs"
            raise InputError(
                f"{subject} a process in continuous time, which {self.model} is not. Use model "
                "iar, dho or ciar (--model), or leave out the model."
            )
        if self.response and not self.lags:
            raise InputError("response needs lags. Give lags (--lags) as well.")
        if self.lag_range is not None:
            ends = tuple(self.lag_range) if isinstance(self.lag_range, Iterable) else ()
            numbers = len(ends) == 2 and all(isinstance(end, Real) for end in ends)
            if not (numbers and -math.inf < ends[0] < ends[1] < math.inf):
                raise InputError(
                    f"lag_range must be two numbers, the lower first, not {self.lag_range}."
                )
            if not self.lags:
                raise InputError("lag_range needs lags. Give lags (--lags) as well.")
            object.__setattr__(self, "lag_range", (float(ends[0]), float(ends[1])))
        if (z := self.redshift) is not None:
            if isinstance(z, bool) or not (isinstance(z, Real) and -0.1 < float(z) < 100):
                raise InputError(f"redshift must be a number from -0.1 to 100, not {z!r}.")
            object.__setattr__(self, "redshift", float(z))

    def _check_wavelengths(self) -> None:
        """That they need lags is left to `fit`, since simpler versions of a model lack those."""
        if isinstance(self.wavelengths, bool):
            return
        if not isinstance(self.wavelengths, Mapping):
            raise InputError(
                'wavelengths must be True, or a mapping from bands to Å such as {"u": 3472}, not '
                f"{self.wavelengths!r}."
            )
        in_angstroms = {str(band): _angstroms(band, x) for band, x in self.wavelengths.items()}
        object.__setattr__(self, "wavelengths", in_angstroms or True)

    @property
    def band_wavelengths(self) -> Mapping[str, float]:
        """The wavelengths in Å that were given. In a finished fit they are those of every band."""
        return self.wavelengths if isinstance(self.wavelengths, Mapping) else {}

    @property
    def known_period(self) -> float:
        """The period that is fixed, or near which one is fitted; else 0."""
        return 0.0 if self.period is None or self.period == SEARCH else float(self.period)

    @property
    def keeps_exact_times(self) -> bool:
        """Whether each row stands at its own time, so that the process must be continuous."""
        return self.lags or self.own_variation

    @property
    def has_posterior(self) -> bool:
        return self.method in ("nuts", "quadrature")

    @property
    def stricter_accept(self) -> float:
        """The target_accept to try after divergences: a tenth of the rejection rate."""
        return round(1 - (1 - self.target_accept) / 10, 12)

    @property
    def user_priors(self) -> Mapping[str, Prior | float]:
        """The user's priors, and the values that they fixed."""
        return self.prior.parsed if isinstance(self.prior, UserPriors) else {}

    @property
    def has_user_densities(self) -> bool:
        """Whether the user's priors move the mode, so that it is not an MLE."""
        return not all(isinstance(prior, float) for prior in self.user_priors.values())

    def to_dict(self) -> dict[str, Any]:
        """The settings as plain JSON values; PyMC distributions become descriptions."""
        plain = {item.name: getattr(self, item.name) for item in fields(self)}
        if isinstance(self.prior, UserPriors):
            plain["prior"] = self.prior.to_dict()
        return plain


def flags(options: Mapping[str, Any]) -> str:
    """Options of `iarma_bayes.fit`, as the command line takes them."""
    words = [
        f"--{name.replace('_', '-')}" + ("" if value is True else f" {value}")
        for name, value in options.items()
    ]
    return " ".join(words)


def model_name(name: str) -> str:
    """For a sentence: "iarma+log" as "iARMA+log"."""
    first, *rest = name.split("+")
    return "+".join([processes()[first].title if first in processes() else first, *rest])
