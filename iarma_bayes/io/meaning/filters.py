"""The wavelength of a band, from its name. Every wavelength is in Å, in the observed frame."""

import re
from collections.abc import Iterable, Mapping

from ...base.errors import InputError
from ...base.text import listed

# Effective wavelengths. The surveys' versions of one filter differ by up to 5%.
_SDSS = {"u": 3557, "g": 4703, "r": 6176, "i": 7490, "z": 8947}
_LSST = {"u": 3751, "g": 4742, "r": 6173, "i": 7502, "z": 8679, "y": 9712}
_ZTF = {"g": 4746, "r": 6366, "i": 7829}
_PAN_STARRS = {"g": 4810, "r": 6170, "i": 7520, "z": 8660, "y": 9620}
_JOHNSON_COUSINS = {"U": 3585, "B": 4371, "V": 5478, "R": 6577, "I": 7891}
_TWO_MASS = {"J": 12388, "H": 16489, "K": 21636, "Ks": 21636}
_SWIFT_UV = {"UVW2": 1928, "UVM2": 2246, "UVW1": 2600}
_SWIFT = {"U": 3465, "B": 4392, "V": 5468, "u": 3465, "b": 4392, "v": 5468}

_USUAL = _LSST | _SDSS | _JOHNSON_COUSINS | _TWO_MASS | _SWIFT_UV
_BY_SURVEY = {
    **dict.fromkeys(("lsst", "rubin"), _LSST),
    **dict.fromkeys(("ps1", "panstarrs", "starrs"), _PAN_STARRS),
    **dict.fromkeys(("swift", "uvot"), _SWIFT),
    "ztf": _ZTF,
}
# A number after any other word is more likely an object's name or a year, as in NGC5548.
_BEFORE_WAVELENGTH = "hst|cos|stis|iue|uv|cont|continuum|flux|lambda|f|l|a"
_NUMBER = r"(\d{4,5}(?:\.\d+)?)"
_WAVELENGTH = re.compile(
    rf"(?i)(?:^|(?:^|[\W_])(?:{_BEFORE_WAVELENGTH})[\W_]?){_NUMBER}$"
    rf"|(?:^|[\W_]|{_BEFORE_WAVELENGTH}){_NUMBER}[ _]?(?:Å|AA?|angstroms?)$"
)
_DOUBTFUL_FACTOR = 1.5  # between a given wavelength and that of the filter's name


def _words(name: str) -> list[str]:
    return [word for word in re.split(r"[\W_]+", name) if word and word.casefold() != "band"]


def _filter(band: str) -> str:
    """The last word of a band's name, such as g in ground_g or g'."""
    last = "".join(_words(band)[-1:])
    return last.upper() if last.upper() in _SWIFT_UV else last


def by_name(band: str, survey: str = "") -> float | None:
    """The wavelength that a band's name holds, or that of the filter it names; or else None.

    The band's name, or else the ``survey``, may say whose version of the filter it is.
    """
    if written := _WAVELENGTH.search(band):
        return float(written[1] or written[2])
    words = [word.casefold() for word in (*_words(band), *_words(survey))]
    versions = next((_BY_SURVEY[word] for word in words if word in _BY_SURVEY), {})
    wavelength = (_USUAL | versions).get(_filter(band))
    return None if wavelength is None else float(wavelength)


def wavelengths(
    bands: Iterable[str], given: Mapping[str, float], survey: str = ""
) -> tuple[dict[str, float], list[str]]:
    """The wavelength of each band, and warnings about those that the user has ``given``.

    A given name is that of a band, or else of its filter: u serves for ground_u. Raises InputError
    if a band has no wavelength.
    """
    result, used, unknown, warnings = {}, set(), [], []
    for band in bands:
        usual, name = by_name(band, survey), band if band in given else _filter(band)
        if name in given:
            result[band] = given[name]
            used.add(name)
            if usual and not 1 / _DOUBTFUL_FACTOR < given[name] / usual < _DOUBTFUL_FACTOR:
                warnings.append(
                    f"Band {band} was given a wavelength of {given[name]:g} Å, far from the "
                    f"{usual:g} Å that its name implies. Check that --wavelengths is in Å."
                )
        elif usual:
            result[band] = usual
        else:
            unknown.append(band)
    if unknown:
        example = ",".join(f"{band}=WAVELENGTH" for band in unknown)
        raise InputError(
            f"No wavelength is known for {listed(unknown)}. Give each in Å, as --wavelengths "
            f"{example}, or leave such bands out."
        )
    if unused := [name for name in given if name not in used]:
        warnings.append(
            f"--wavelengths names {listed(unused)}, but no band of this fit has such a name, so "
            f"it was not used. The bands are {listed(list(result))}; case matters."
        )
    return result, warnings
