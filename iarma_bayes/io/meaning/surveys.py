"""Survey conventions. To add a survey, add a row to `SURVEYS`, and one to docs/files.md.

Names match in any case and punctuation, and a table without a header has the names "0", "1", ...
Whatever a row leaves out is found by the common names in `names`.
"""

import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Measure(NamedTuple):
    """A value column and its error, or two between a comma for an asymmetric one.

    ``zero_point`` names a column that turns counts into µJy. Where a row has no error, the column
    ``limit`` bounds its value. Or a row is undetected where it lacks the other error ``seen_by``,
    and then its limit is not one on this value. ``signed`` magnitudes have the sign of the flux.
    """

    value: str
    error: str
    units: str = ""
    zero_point: str = ""
    warning: str = ""
    limit: str = ""
    seen_by: str = ""
    signed: bool = False


class Flag(NamedTuple):
    """A row is flagged ``above`` or ``below`` a level; or else by any of ``bits``, or by any code
    in its cell that is not ``harmless``."""

    above: float = 0.0
    below: float = -math.inf
    bits: int = 0
    harmless: tuple[str, ...] = ()


class Band(NamedTuple):
    """The columns of one band, in a table that has the bands side by side."""

    time: str
    value: str
    error: str
    flag: str = ""
    limit: str = ""


@dataclass(frozen=True)
class Survey:
    """A table belongs to the first survey whose ``marks``, ``width`` and ``text`` it matches.

    ``marks`` are columns that must be there. ``width`` is the number of columns where there is no
    header, and ``text`` a pattern for the file's name or comments. ``times`` and ``measures`` are
    in order of preference. Each value of the columns ``baselines`` has a zero level of its own,
    and the columns ``labels`` may tell series apart.
    """

    name: str
    marks: tuple[str, ...] = ()
    width: int = 0
    text: str = ""
    times: tuple[str, ...] = ()
    measures: tuple[Measure, ...] = ()
    band: str = ""
    flags: dict[str, Flag] = field(default_factory=dict)
    wide: dict[str, Band] = field(default_factory=dict)
    units: str = ""
    time_units: str = "d"
    baselines: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()


def _set(columns: str, **rule: Any) -> dict[str, Flag]:
    return dict.fromkeys(columns.split(), Flag(**rule))


def _at_least(level: float) -> Flag:
    return Flag(math.inf, level)


def _wise(end: str) -> Survey:
    columns = {f"W{n}": (f"w{n}mpro{end}", f"w{n}sigmpro{end}") for n in range(1, 5)}
    bands = {name: Band("mjd", *pair, limit=pair[0]) for name, pair in columns.items()}
    flags = {"qual_frame": _at_least(1), "qi_fact": _at_least(0.1)}
    return Survey("WISE", ("mjd",), wide=bands, flags=flags, units="mag")


def _swift(value: str, units: str) -> Survey:
    measure = Measure(value, f"{value}pos,{value}neg", units, limit=value)
    return Survey(
        "Swift XRT", (value, f"{value}pos"), measures=(measure,), time_units="s", labels=("block",)
    )


def _mission(marks: str, bits: int, telescope: str = "") -> Survey:
    measures = (Measure(name, f"{name}_err") for name in ("flux", "pdcsap_flux", "sap_flux"))
    return Survey(
        "Kepler/K2/TESS",
        ("time", *marks.split()),
        text=telescope,
        measures=tuple(measures),
        flags=_set("sap_quality quality", bits=bits),
    )


def _stripe82(first: int) -> dict[str, Band]:
    return {b: Band(*(str(first + 3 * n + k) for k in range(3))) for n, b in enumerate("ugriz")}


_DIFFERENCE = (
    "These are difference magnitudes, which are not the source's brightness and hide the sign of "
    "the change. Use corrected magnitudes or forced photometry if you can."
)
_RUBIN_FLAGS = _set(
    "psfFlux_flag forced_PsfFlux_flag psfDiffFlux_flag pixelFlags_saturatedCenter "
    "pixelFlags_crCenter pixelFlags_nodataCenter diff_PixelFlags_nodataCenter invalidPsfFlag"
)
_ZTF_FORCED_FLAGS = {
    "infobitssci": Flag(2**25 - 1),
    "scisigpix": Flag(25),
    "sciinpseeing": Flag(4),
    "procstatus": Flag(harmless=("0", "57")),
}
_ZTF_ALERT_FLAGS = {"dubious": Flag(), "tag": Flag(harmless=("valid", "upperlim"))}
_KEPLER_BITS, _TESS_BITS = 1130799, 17087  # the default masks of lightkurve 2.6

# fmt: off
SURVEYS = (
    Survey("ZTF forced photometry", ("forcediffimflux", "zpdiff"), times=("jd",),
           measures=(Measure("forcediffimflux", "forcediffimfluxunc", "uJy", "zpdiff"),
                     Measure("forcediffimfluxap", "forcediffimfluxuncap", "uJy", "zpdiff")),
           flags=_ZTF_FORCED_FLAGS, baselines=("rfid", "field")),
    Survey("ZTF forced photometry", ("forcediffimflux", "magzpsci"), times=("jd",),
           measures=(Measure("forcediffimflux", "forcediffimfluxunc", "uJy", "magzpsci"),),
           flags=_ZTF_FORCED_FLAGS, baselines=("rfid", "field")),
    Survey("ZTF alerts", ("fid", "magpsf"), flags=_ZTF_ALERT_FLAGS, units="mag", measures=(
        Measure("magpsf_corr", "sigmapsf_corr_ext", limit="diffmaglim", seen_by="sigmapsf"),
        Measure("magpsf_corr", "sigmapsf_corr", limit="diffmaglim", seen_by="sigmapsf"),
        Measure("magpsf", "sigmapsf", warning=_DIFFERENCE, limit="diffmaglim"))),
    Survey("ZTF alerts", ("fid", "mag_corr"), flags=_set("dubious"), units="mag", measures=(
        Measure("mag_corr", "e_mag_corr_ext", limit="diffmaglim", seen_by="e_mag"),
        Measure("mag_corr", "e_mag_corr", limit="diffmaglim", seen_by="e_mag"),
        Measure("mag", "e_mag", warning=_DIFFERENCE, limit="diffmaglim"))),
    Survey("ZTF", ("catflags", "mag"), times=("mjd", "hmjd", "hjd"), flags=_set("catflags"),
           measures=(Measure("mag", "magerr", "mag"),)),
    Survey("Rubin", ("midpointMjdTai",), flags=_RUBIN_FLAGS, units="nJy",
           measures=(Measure("scienceFlux", "scienceFluxErr"), Measure("psfFlux", "psfFluxErr"))),
    Survey("Rubin", ("psfDiffFlux",), flags=_RUBIN_FLAGS, units="nJy",
           measures=(Measure("psfFlux", "psfFluxErr"), Measure("psfDiffFlux", "psfDiffFluxErr"))),
    Survey("ASAS-SN", ("camera", "mag", "flux"), times=("hjd", "jd"), flags=_set("quality"),
           measures=(Measure("mag", "mag_err", "mag", limit="limit"),
                     Measure("flux", "flux_err", "mJy"))),
    Survey("ATLAS", ("uJy", "duJy"), band="F", flags={"err": Flag(), "mag5sig": _at_least(10)},
           measures=(Measure("uJy", "duJy", "uJy"), Measure("m", "dm", "mag", signed=True))),
    Survey("Gaia", ("rejected_by_variability", "flux"),
           measures=(Measure("flux", "flux_error", "e-/s"),),
           flags=_set("rejected_by_photometry rejected_by_variability")),
    Survey("Gaia", units="e-/s", wide={
        "G": Band("g_transit_time", "g_transit_flux", "g_transit_flux_error",
                  "variability_flag_g_reject"),
        "BP": Band("bp_obs_time", "bp_flux", "bp_flux_error", "variability_flag_bp_reject"),
        "RP": Band("rp_obs_time", "rp_flux", "rp_flux_error", "variability_flag_rp_reject")},
           flags=_set("rejected_by_photometry")),
    _mission("sap_quality", _KEPLER_BITS),
    _mission("quality", _KEPLER_BITS, "TELESCOP = Kepler"),
    _mission("quality", _TESS_BITS, "TELESCOP = TESS"),
    _mission("sap_flux", _TESS_BITS),
    _wise(""),
    _wise("_ep"),
    _swift("Rate", "ct/s"),
    _swift("Flux", ""),
    Survey("SNANA", ("mjd", "fluxcal"), measures=(Measure("fluxcal", "fluxcalerr"),)),
    Survey("Fermi-LAT", ("met", "flux_low", "fit_convergence"), flags=_set("fit_convergence"),
           measures=(Measure("flux", "flux_low,flux_high"),)),
    Survey("Fermi-LAT", ("Julian Date", "TS"), flags=_set("MINUIT_Return_Code"),
           measures=(Measure("Photon Flux", "Photon Flux Error"),
                     Measure("Energy Flux", "Energy Flux Error"))),
    Survey("MACHO", ("mjd", "mag", "err"), text=r"Field\W+Tile\W+Seq",
           measures=(Measure("mag", "err", "mag"),)),
    Survey("OGLE", width=3, text=r"\AOGLE", times=("0",), measures=(Measure("1", "2", "mag"),)),
    Survey("SDSS Stripe 82", width=17, wide=_stripe82(0), units="mag"),
    Survey("SDSS Stripe 82", width=17, wide=_stripe82(2), units="mag"),
)
# fmt: on

# Other spellings of a band, by the column that holds them ("" for any).
_NUMBERED = {"1": "g", "2": "r", "3": "i"}
_BAND_ALIASES = {
    "": {
        **{f"z{band}": band for band in "gri"},
        **{f"{survey}{band}": band for survey in ("ztf", "lsst", "sdss") for band in "ugrizy"},
    },
    "fid": _NUMBERED,
    "filterid": _NUMBERED,
}


def usual_band(label: str, column: str = "") -> str:
    """The usual name of a band: g for zg or ZTF_g, and for 1 in the column fid."""
    aliases = _BAND_ALIASES[""] | _BAND_ALIASES.get(column, {})
    return aliases.get(re.sub(r"\.0$|[-_/ ]", "", label.casefold()), label)
