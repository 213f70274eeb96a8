"""What people call their columns, outside any one survey. Names here are in the form of `key`."""

import re
import unicodedata
from functools import lru_cache


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DAYS = _words(
    "mjd hmjd bmjd bjd bjdtdb hjd jd rjd btjd bkjd mjdobs obsmjd obsjd midpointmjdtai expmidptmjd "
    "mhjd mbjd jdb juliandate julianday modifiedjuliandate"
)
# In order of preference, with the unit that the name implies.
TIMES = {
    **dict.fromkeys(DAYS, "d"),
    **dict.fromkeys(_words("time t times datetime timestamp obstime date dateobs obsdate"), ""),
    **dict.fromkeys(("day", "days"), "d"),
    **dict.fromkeys(("hour", "hours"), "h"),
    **dict.fromkeys(("minute", "minutes"), "min"),
    **dict.fromkeys(("second", "seconds", "met"), "s"),
    **dict.fromkeys(("year", "years"), "yr"),
    **dict.fromkeys(_words("epoch utc ut age timebinstart"), ""),
}
VALUES = _words(
    "mag magnitude m flux f fluxdensity value values y rate countrate counts brightness signal "
    "intensity rv vrad"
)
BANDS = _words(
    "band filter filtercode fid filterid passband bandpass photfilter filtername filt flt"
)
OBJECTS = _words(
    "objectid object oid objid diaobjectid sourceid asassnid dbid objectname targetid target "
    "starid starname star sourcename source id name"
)
FLAGS = _words("catflags flag flags quality qualityflag qflag flagged bad rejected")
LIMITS = _words(
    "isul ul limit islimit upperlimit isupperlimit upperlim uplim limitflag nondetection nondet "
    "nondetect fainterthan isfainterthan lessthan"
)
MAGNITUDE_LIMITS = _words(
    "diffmaglim maglim maglimit limmag limitmag limitingmag limitingmagnitude"
)
DETECTIONS = _words("detected detection isdetection isdetected")
# The cells of a column that says which rows are limits, whatever its name.
LIMIT_CELLS = {*_words("ul u < limit upper upperlimit upperlim nondet nondetection nd")}
DETECTION_CELLS = {"", *_words("d det detection detected = valid")}
BAND_NAMES = {*"ugrizyocUBVRIYJHKG", *_words("zg zr zi BP RP Ks W1 W2 NUV FUV")}
RA, DEC = _words("ra objra radeg raj2000 coordra"), _words("dec objdec decdeg dej2000 coorddec")
COUNTERS = ("", "index", "unnamed0", "indexlevel0", "row", "recno")

_ERROR_WORD = re.compile("uncertainty|error(?:s$)?|err(?:s$)?|sigma|unc|stdev|std|sig")
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")
_UNITS = {
    **dict.fromkeys(_words("d day days mjd jd hjd bjd"), "d"),
    **dict.fromkeys(_words("h hr hour hours"), "h"),
    **dict.fromkeys(_words("s sec seconds"), "s"),
    **dict.fromkeys(_words("yr year years"), "yr"),
    **{unit.lower(): unit for unit in _words("min mag mmag Jy mJy uJy nJy")},
}
# A number and then a space or a range, unless it is a power of ten, which scales a unit.
_REMARK = re.compile(r"(?i)\d[ -]?(sigma|σ)|(?!10+[ -]|0\.0*1 |1 ?/)\d[\d.,]*( |-\d)")
_SCALES = _words("utc ut ut1 tdb tai tt tcb tcg gmt")
_QUANTITY = "(?P<quantity>magnitude|mag|flux|rate|lc)"
_QUANTITY_FIRST = re.compile(rf"(?i){_QUANTITY}[ _.-]*(?P<label>[^\W_]+)")
_LABEL_FIRST = re.compile(rf"(?i)(?P<label>[^\W_]+?)[ _.-]*{_QUANTITY}")
_BAND = re.compile(
    ".*(band|filter|fid)(name|id|code)?|"
    "(obs)?(freq|frequency|nu|wave|wavelength|wl|lambda|energy)(eff|obs)?([kmg]?(hz|ev)|[num]m|a)?"
)


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without case, punctuation, bracketed units or a broker's prefix such as ``i:``."""
    text = unicodedata.normalize("NFKC", name).casefold().strip()
    text = re.sub(r"^[a-z]:", "", _BRACKETS.sub("", text)).replace("σ", "sigma")
    text = re.sub(r"(?<=jd)\s*-\s*[\d.]+", "", text)
    words = re.findall(r"[^\W_]+", text)
    if len(words) > 1 and _trailing_unit(name):
        words.pop()
    return "".join(words)


@lru_cache(maxsize=64)
def keys_of(names: tuple[str, ...]) -> list[str]:
    """The `key` of each, without a prefix that the time, value and band share, as cjd and cfid."""
    keys = [key(name) for name in names]
    for prefix in (k.removesuffix(band) for band in BANDS for k in keys if k.endswith(band)):
        rest = {k.removeprefix(prefix) for k in keys if k.startswith(prefix)}
        if prefix and rest & TIMES.keys() and any(map(is_value, rest)) and not rest & set(keys):
            return [k.removeprefix(prefix) for k in keys]
    return keys


def _trailing_unit(name: str) -> str:
    """The unit in a name such as time_s or flux/mJy."""
    found = re.fullmatch(r"(t|time|.*flux.*|.*jd)[ _/]+(\w+)", name.strip().casefold())
    return _UNITS.get(found[2], "") if found and found[2] not in ("h", "min") else ""


@lru_cache(maxsize=4096)
def unit_in(name: str) -> str:
    """The unit that a column's name states, if any: the last in square brackets, or else round."""
    found = _BRACKETS.findall(name.replace("（", "(").replace("）", ")"))
    if not found:
        return _trailing_unit(name)
    candidates = [in_round for in_round, _ in found] + [in_square for _, in_square in found]
    units = [text.strip() for text in candidates if text.strip() and not is_remark(text.strip())]
    return units[-1] if units else ""


def is_remark(text: str) -> bool:
    """Whether text in brackets is a remark such as "2.0 m deep" or "1 sigma", and so no unit."""
    return bool(_REMARK.match(text))


def is_unit(cell: str) -> bool:
    return not cell.strip("- ") or cell.casefold() in _UNITS or bool(_BRACKETS.fullmatch(cell))


def is_brightness_unit(unit: str) -> bool:
    return _UNITS.get(unit.lower(), "").endswith(("mag", "Jy"))


def time_unit(unit: str) -> str:
    """A time column's unit in its short form; days for any kind of Julian date."""
    if "jd" in unit.casefold():
        return "d"
    return "" if unit.casefold() in _SCALES else _UNITS.get(unit.lower(), unit)


def error_of(name: str, others: list[str]) -> str | None:
    """What this column is the error of: a key, "" if it does not say, or None if it is no error."""
    if name in ("e", "dy", "sd", "se"):
        return ""
    if name.startswith("mer") and f"mag{name[3:]}" in others:  # ASAS
        return f"mag{name[3:]}"
    rest, count = _ERROR_WORD.subn("", name, count=1)
    if count and (rest in ("", *others) or re.search("err(?!a)|^erra$|uncert|sigma", name)):
        return rest
    if name[:1] in ("e", "d", "s") and name[1:] in others and len(name) > 1:
        return name[1:]
    return name[:-1] if name.endswith("e") and name[:-1] in others and len(name) > 2 else None


def is_band(name: str) -> bool:
    """Whether a column of a few labels under this name tells bands apart, as frequencies do."""
    return bool(_BAND.fullmatch(name))


def is_magnitude(name: str) -> bool:
    return bool(re.fullmatch(r"mag(nitude)?(psf|ap|auto|corr)*.?|.{1,4}mag(nitude)?", name))


def is_value(name: str) -> bool:
    limit = re.search("lim|ul$|zp|ref|sky", name)
    return name in VALUES or (not limit and (is_magnitude(name) or "flux" in name))


def labelled_values(columns: list[str]) -> dict[str, int]:
    """The label and position of each of two or more columns such as mag_A, or such as g_flux."""
    keys = [key(column) for column in columns]
    owners = {error_of(name, keys) for name in keys}
    by_quantity: dict[str, dict[str, int]] = {}
    for position, column in enumerate(columns):
        name = _BRACKETS.sub("", column).strip()
        found = _QUANTITY_FIRST.fullmatch(name) or _LABEL_FIRST.fullmatch(name)
        if name in BAND_NAMES and keys[position] in owners:  # as B beside e_B
            by_quantity.setdefault("", {})[name] = position
        elif found and error_of(keys[position], keys) is None:
            by_quantity.setdefault(found["quantity"].lower(), {})[found["label"]] = position
    return next((labels for labels in by_quantity.values() if len(labels) > 1), {})


def count_roles(cells: list[str]) -> int:
    """How many of time, value, error and band these cells would name, as a header."""
    keys = [key(cell) for cell in cells]
    found = [
        any(name in TIMES for name in keys),
        any(is_value(name) for name in keys),
        any(error_of(name, keys) is not None for name in keys),
        any(name in BANDS for name in keys),
    ]
    return sum(found)
