"""The error raised for input that the user can put right, and common checks of options."""

from numbers import Integral
from typing import Any


class InputError(ValueError):
    """Bad data or settings. The message names the cause and the cure."""


class TooFewPoints(InputError):
    """A series too short to fit. A catalogue reports its number of ``points``."""

    points = 0


def reason(error: Exception) -> str:
    """The error on one line, with its kind unless it was written for the user."""
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


def check_choice(name: str, value: Any, allowed: tuple[str, ...], other: str = "") -> None:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}{other}, not {value!r}.")


def check_count(name: str, value: Any, smallest: int) -> int:
    if not isinstance(value, (int, Integral)) or int(value) < smallest:
        raise InputError(f"{name} must be a whole number, {smallest} or more, not {value!r}.")
    return int(value)


def check_probability(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} must lie between 0 and 1 (such as 0.95), not {value!r}.")
