"""The priors that a user gives."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, NoReturn, Protocol

from ..base.errors import InputError

if TYPE_CHECKING:  # NumPy loads only when it is needed, so that --help is quick
    import numpy as np

    from .maths import Number


class Prior(Protocol):
    """A `families.Distribution`, a PyMC distribution, or the `Description` of one."""

    @property
    def support(self) -> tuple[float, float]: ...

    @property
    def family(self) -> str:
        """One of `families.FAMILIES`, with its ``arguments``; or ""."""

    @property
    def arguments(self) -> tuple[float, ...]: ...

    @property
    def power(self) -> float: ...

    @property
    def is_proper(self) -> bool: ...

    def log_density(self, values: "Number") -> "Number": ...

    def truncated(self, low: float, high: float) -> "Prior | None":
        """A normal prior between these ends; None for any other kind."""

    def text(self, digits: int | None = None) -> str: ...

    def draw(self, rng: "np.random.Generator", size: int) -> "np.ndarray | None":
        """Draws, or None if the prior is improper."""


class Description(str):
    """What is saved of a PyMC distribution. It can look like a text prior and mean another."""

    family, arguments, power, is_proper = "", (), 1.0, False

    def text(self, digits: int | None = None) -> str:
        return str(self)

    def truncated(self, low: float, high: float) -> None:
        return None

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise InputError(
            f"The prior {self} is only a description of a PyMC distribution, as in a loaded fit. "
            "To fit again, pass the distribution itself. Priors given as text survive saving."
        )

    draw = log_density = _refuse

    @property
    def support(self) -> tuple[float, float]:
        self._refuse()


class UserPriors(dict[str, Any]):
    """Priors by parameter, as they were given. In ``parsed``, each is a `Prior` or a fixed value.

    ``adopt`` makes a `Prior` of a name and anything that is neither a number nor text.
    """

    def __init__(
        self, given: Mapping[str, Any], adopt: Callable[[str, Any], Prior] | None = None
    ) -> None:
        from .families import parse

        super().__init__(given)
        self.parsed: dict[str, Prior | float] = {}
        for name, prior in given.items():
            if isinstance(prior, Description):
                self.parsed[name] = prior
            elif isinstance(prior, str):
                self.parsed[name] = parse(name, prior)
            elif isinstance(prior, Real) and not isinstance(prior, bool):
                self[name] = self.parsed[name] = float(prior)
            elif adopt is not None:
                self.parsed[name] = adopt(name, prior)
            else:
                raise InputError(f"The prior for {name} must be a number or text.")

    def to_dict(self) -> dict[str, str | float]:
        return {n: p if isinstance(p, float) else p.text() for n, p in self.parsed.items()}


def check_range(name: str, prior: Prior | float, ends: tuple[float, float], closed: bool) -> None:
    """Refuse a prior that reaches beyond ``ends``. If ``closed``, the lower end may be fixed."""
    low, high = ends
    valid = f"the valid range ({low:g}, {high:g})"
    if isinstance(prior, float):
        if not (low < prior < high or (closed and prior == low > -math.inf)):
            raise InputError(f"{name} cannot be fixed at {prior:g}. Give a value inside {valid}.")
    elif not isinstance(prior, Description):
        least, most = prior.support
        if least < low or most > high:
            example = "Beta" if high == 1 else "LogUniform" if low else "LogNormal or LogUniform"
            raise InputError(
                f"The prior for {name} has support ({least:g}, {most:g}), outside {valid}. Use "
                f"one that stays inside it, such as {example}, Uniform or pm.Truncated.dist."
            )
