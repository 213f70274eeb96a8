"""A model whose parameters are given, as for a simulation, and not fitted."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from ..base.errors import InputError
from ..base.text import listed
from ..data.arrays import as_duration, as_numbers, as_times, unit_of
from ..data.source import Source
from ..data.units import as_known, as_variance, error_unit
from .bands import Bands
from .parameters import FRACTION, TIME, VALUE, VALUE_SQUARED, Parameter, vector_of
from .settings import Settings
from .specification import ModelSpec

# What a band has if it is left out: no delay, no blurring, and no variation of its own.
_DEFAULTS = {"lag": 0.0, "width": 0.0, "skew": 0.0, "loading": 1.0}
_OF_BANDS = {*_DEFAULTS, "own_tau", "correlation", "own_sd"}
_NEEDS = {"skew": "width", "own_tau": "loading"}
_CLOSED = ("width", "skew", "loading")  # these may be at an end of their range


def settings_for(model: str | None, names: Collection[str], source: Source) -> Settings:
    """The simplest model that has the parameters with these ``names``."""
    stems = {vector_of(name) for name in names}
    of_bands = sorted(stems & _OF_BANDS)
    if of_bands and len(Bands(source.channels).names) < 2:
        raise InputError(
            f"{of_bands[0]} needs two bands or more. Give the times as a dict with an entry for "
            "each band (--bands)."
        )
    for name, needed in _NEEDS.items():
        if name in stems and needed not in stems:
            raise InputError(f"{name} has no effect without {needed}. Give {needed} as well.")
    if model is None:
        model = "iarma" if "theta" in stems and not of_bands else "iar"
    return Settings(
        model=model,
        lags=bool(stems & {"lag", "width"}),
        response="width" in stems,
        own_variation=bool(stems & {"loading", "correlation", "own_sd"}),
    )


def checked_values(
    spec: ModelSpec, given: Mapping[str, object], source: Source
) -> dict[str, float]:
    """A number for each parameter but those of the mean, in the units of the ``source``.

    A parameter of the bands is ``given`` as one value for all, or as a mapping from their names.
    """
    free = [name for name in spec.adjustable if name not in spec.terms]
    values = {name: _DEFAULTS[vector_of(name)] for name in free if vector_of(name) in _DEFAULTS}
    for name, value in _by_entry(spec, given).items():
        if name in free:
            values[name] = _checked_number(spec.parameters[name], value, source)
        elif not _is_implied(spec, name, value):
            raise InputError(_why_unknown(spec, name, free))
    for name in values:
        if (alternative := spec.parameters[name].alternative) in values:
            raise InputError(f"{name} and {alternative} follow from each other. Give one of them.")
    missing = [
        name
        for name in free
        if name not in values and spec.parameters[name].alternative not in values
    ]
    if missing:
        raise InputError(
            f"To simulate model {spec.process.name}, give {_described(spec, missing)}. On the "
            "command line, a parameter without an option is given as --set NAME=VALUE."
        )
    return dict(spec.process.fixed) | values


def check_bands(what: str, named: Collection[object], bands: tuple[str, ...]) -> None:
    """Raise InputError unless every band that is ``named`` for ``what`` is one of the ``bands``."""
    if not bands[0]:
        raise InputError(f"{what} is given by band, but the times have no bands. Give one value.")
    for band in named:
        if str(band) not in bands:
            raise InputError(
                f"{what} is given for {band}, which has no times. Choose from {', '.join(bands)}."
            )


def _by_entry(spec: ModelSpec, given: Mapping[str, object]) -> dict[str, object]:
    """The values under names such as sd[r]. A band's own value overrides one for all bands."""
    shared: dict[str, object] = {}
    by_band: dict[str, object] = {}
    for name, value in given.items():
        if isinstance(value, Mapping):
            if name in spec.parameters and name not in spec.vectors:
                raise InputError(f"All bands share one {name}. Give it as one number.")
            check_bands(name, value, spec.bands.names)
            by_band |= {f"{name}[{band}]": entry for band, entry in value.items()}
        elif name in spec.vectors:
            shared |= dict.fromkeys(spec.members(name), value)
        else:
            by_band[name] = value
    return shared | by_band


def _is_implied(spec: ModelSpec, name: str, value: object) -> bool:
    """Whether the model has this value anyway, as it has a lag of 0 in the reference band."""
    reference = spec.bands.names[0]
    implied = {f"{stem}[{reference}]": 0.0 for stem in ("lag", "width", "skew")}
    implied |= spec.process.fixed
    return name in implied and np.array_equal(as_numbers(value, f"values of {name}"), implied[name])


def _why_unknown(spec: ModelSpec, name: str, free: list[str]) -> str:
    stem, reference = vector_of(name), spec.bands.names[0]
    if stem in ("lag", "width", "skew") and name == f"{stem}[{reference}]":
        return (
            f"{reference} is the reference band, so it has no {stem}. Leave it out, or put another "
            "band first."
        )
    takes = f"It takes {_described(spec, free)}"
    if name in spec.parameters and spec.parameters[name].is_derived:
        return f"In this model {name} follows from the other parameters. {takes}."
    return f"Model {spec.process.name} has no parameter {name}. {takes}; or choose another model."


def _described(spec: ModelSpec, names: list[str]) -> str:
    """The names in a phrase, in which a pair of alternatives appears once."""
    phrases = []
    for name in names:
        parameter = spec.parameters[name]
        if parameter.alternative not in names:
            phrases.append(name)
        elif parameter.default_prior:
            phrases.append(f"{name} (or {parameter.alternative})")
    return listed(phrases)


def _checked_number(parameter: Parameter, value: object, source: Source) -> float:
    name, (low, high) = parameter.name, parameter.range
    if isinstance(value, bool | str) or np.asarray(value, object).ndim:
        raise InputError(f"To simulate, {name} must be one number, not {value!r}.")
    number = _in_units(parameter, value, source)
    is_closed = parameter.stem in _CLOSED
    may_be_low = is_closed or parameter.range == FRACTION
    may_be_high = is_closed and high < math.inf
    if low < number < high or (may_be_low and number == low) or (may_be_high and number == high):
        return number
    interval = f"{'[' if may_be_low else '('}{low:g}, {high:g}{']' if may_be_high else ')'}"
    raise InputError(f"{name} must lie in {interval}, not {number:g}.")


def _in_units(parameter: Parameter, value: object, source: Source) -> float:
    """A number as it is, and a quantity in the units of the times or of the values."""
    what = f"values of {parameter.name}"
    if parameter.unit == TIME:
        number, unit = as_times(value)
        if not (unit and number):
            return float(number)
        length = as_duration(abs(value), parameter.name, source.time_units)  # type: ignore[arg-type]
        return math.copysign(length, number)
    if parameter.unit == VALUE_SQUARED:
        return float(as_variance(value, source.value_units))
    if parameter.unit == VALUE and unit_of(value):
        return float(as_known(value, what, error_unit(source.value_units)))
    return float(as_numbers(value, what))
