"""Survey conventions. To add a survey, add a row to `SURVEYS`, and one to docs/files.md.

Names match in any case and punctuation, and a table without a header has the names "0", "1", ...
Whatever a row leaves out is found by the common names in `names`.
"""

import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...data.clock import BARYCENTRIC, HELIOCENTRIC, MJD, OBSERVER, Clock

_DAYS = Clock(units="d")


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
    """A row is flagged ``above`` or ``below`` a level, by any of ``bits``, or by any code in its
    cell that is not ``harmless``. In a cell with a character for each of ``width`` bands, it is
    flagged unless the one at ``character`` is 0."""

    above: float = 0.0
    below: float = -math.inf
    bits: int = 0
    harmless: tuple[str, ...] = ()
    character: int | None = None
    width: int = 0


class Band(NamedTuple):
    """The columns of one band, in a table that has the bands side by side."""

    time: str
    value: str
    error: str
    flags: dict[str, Flag] | None = None
    limit: str = ""


@dataclass(frozen=True)
class Survey:
    """A table belongs to the first survey whose ``marks``, ``width`` and ``text`` it matches.

    ``marks`` are columns that must be there. ``width`` is the number of columns where there is no
    header, and ``text`` a pattern for the file's name or comments. ``times`` and ``measures`` are
    in order of preference. Each value of the columns ``baselines`` has a zero level of its own,
    as do the times between ``template_changes``. The columns ``labels`` may tell series apart, and
    so may restarts of the times if the survey writes ``blocks``. ``clock`` is that of times that
    say nothing else.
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
    clock: Clock = _DAYS
    baselines: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    template_changes: tuple[float, ...] = ()
    blocks: bool = False


def _set(columns: str, **rule: Any) -> dict[str, Flag]:
    return dict.fromkeys(columns.split(), Flag(**rule))


def _at_least(level: float) -> Flag:
    return Flag(math.inf, level)


def _wise(end: str, moon_width: int) -> Survey:
    bands = {}
    for n in range(1, 5):
        value, error = f"w{n}mpro{end}", f"w{n}sigmpro{end}"
        own = {
            "cc_flags": Flag(character=n - 1, width=4),
            "moon_masked": Flag(character=n - 1, width=moon_width),
        }
        bands[f"W{n}"] = Band("mjd", value, error, own, limit=value)
    flags = {"qual_frame": _at_least(1), "qi_fact": _at_least(0.1), "saa_sep": _at_least(1e-9)}
    return Survey("WISE", ("mjd",), wide=bands, flags=flags, units="mag")


def _swift(value: str, units: str) -> Survey:
    measure = Measure(value, f"{value}pos,{value}neg", units, limit=value)
    marks, seconds = (value, f"{value}pos"), Clock(units="s")
    return Survey("Swift XRT", marks, measures=(measure,), clock=seconds, labels=("block",))


def _mission(marks: str, bits: int, origin: float, telescope: str = "") -> Survey:
    measures = [Measure(name, f"{name}_err") for name in ("flux", "pdcsap_flux", "sap_flux")]
    for detrended in ("det_flux", "kspsap_flux"):  # QLP has errors only for its detrended flux
        measures.append(Measure("sap_flux", f"{detrended}_err"))
    measures += [Measure(name, f"{name}_err") for name in ("det_flux", "kspsap_flux")]
    return Survey(
        "Kepler/K2/TESS",
        ("time", *marks.split()),
        text=telescope,
        measures=tuple(measures),
        flags=_set("sap_quality quality", bits=bits),
        clock=Clock(origin, "d", "tdb", BARYCENTRIC),
    )


def _rubin_forced(mark: str) -> Survey:
    measures = Measure("psfFlux", "psfFluxErr"), Measure("psfDiffFlux", "psfDiffFluxErr")
    return Survey("Rubin", (mark,), measures=measures, flags=_RUBIN_FLAGS, units="nJy")


def _stripe82(first: int) -> dict[str, Band]:
    times = {band: first + 3 * n for n, band in enumerate("ugriz")}
    return {band: Band(str(k), str(k + 1), str(k + 2)) for band, k in times.items()}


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
_KEPLER, _TESS = (_KEPLER_BITS, 2_454_833.0), (_TESS_BITS, 2_457_000.0)
_DES_BITS = 1016  # the bits of SNANA's PHOTFLAG that DES rejects; higher ones mark detections
_GAIA_TIME = Clock(2_455_197.5, "d", "tcb", BARYCENTRIC)
_SHORT_HJD = Clock(2_450_000.0, "d", frame=HELIOCENTRIC)
_PLAIN_MJD = Clock(MJD, "d", frame=OBSERVER)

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
    *map(_rubin_forced, ["psfDiffFlux", "expMidptMJD", *_RUBIN_FLAGS]),
    Survey("ASAS", ("hjd", "mer_0", "grade"), flags={"grade": Flag(harmless=("a", "b"))},
           clock=_SHORT_HJD, blocks=True),
    Survey("ASAS-SN", ("camera", "mag", "flux"), times=("hjd", "jd"), flags=_set("quality"),
           measures=(Measure("mag", "mag_err", "mag", limit="limit"),
                     Measure("flux", "flux_err", "mJy"))),
    Survey("ATLAS", ("uJy", "duJy"), band="F", flags={"err": Flag(), "mag5sig": _at_least(10)},
           measures=(Measure("uJy", "duJy", "uJy"), Measure("m", "dm", "mag", signed=True)),
           template_changes=(58417, 58882)),
    Survey("Gaia", ("rejected_by_variability", "flux"),
           measures=(Measure("flux", "flux_error", "e-/s"),), clock=_GAIA_TIME,
           flags=_set("rejected_by_photometry rejected_by_variability")),
    Survey("Gaia", units="e-/s", clock=_GAIA_TIME, wide={
        "G": Band("g_transit_time", "g_transit_flux", "g_transit_flux_error",
                  _set("variability_flag_g_reject")),
        "BP": Band("bp_obs_time", "bp_flux", "bp_flux_error", _set("variability_flag_bp_reject")),
        "RP": Band("rp_obs_time", "rp_flux", "rp_flux_error", _set("variability_flag_rp_reject"))},
           flags=_set("rejected_by_photometry")),
    _mission("sap_quality", *_KEPLER),
    _mission("quality", *_KEPLER, "TELESCOP = Kepler"),
    _mission("quality", *_TESS, "TELESCOP = TESS"),
    _mission("sap_flux", *_TESS),
    _wise("", 2),
    _wise("_ep", 4),
    _swift("Rate", "ct/s"),
    _swift("Flux", ""),
    Survey("SNANA", ("mjd", "fluxcal"), measures=(Measure("fluxcal", "fluxcalerr"),),
           flags=_set("photflag", bits=_DES_BITS)),
    Survey("Fermi-LAT", ("met", "flux_low", "fit_convergence"), flags=_set("fit_convergence"),
           measures=(Measure("flux", "flux_low,flux_high"),)),
    Survey("Fermi-LAT", ("Julian Date", "TS"), flags=_set("MINUIT_Return_Code"),
           measures=(Measure("Photon Flux", "Photon Flux Error"),
                     Measure("Energy Flux", "Energy Flux Error"))),
    Survey("MACHO", ("mjd", "mag", "err"), text=r"Field\W+Tile\W+Seq",
           measures=(Measure("mag", "err", "mag"),)),
    Survey("OGLE", width=3, text=r"\AOGLE", times=("0",), measures=(Measure("1", "2", "mag"),),
           clock=_SHORT_HJD),
    Survey("SDSS Stripe 82", width=17, wide=_stripe82(0), units="mag", clock=_PLAIN_MJD),
    Survey("SDSS Stripe 82", width=17, wide=_stripe82(2), units="mag", clock=_PLAIN_MJD),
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
