"""Survey conventions. To add a survey, add a row to `SURVEYS`, and one to docs/files.md.

Names match in any case and punctuation, and a table without a header has the names "0", "1", ...
Whatever a row leaves out is found by the common names in `names`.
"""

from dataclasses import dataclass, field
from typing import NamedTuple


class Measure(NamedTuple):
    """A value column and its error. ``zero_point`` names a column that turns counts into µJy."""

    value: str
    error: str
    units: str = ""
    zero_point: str = ""
    warning: str = ""


class Band(NamedTuple):
    """The columns of one band, in a table that has the bands side by side."""

    time: str
    value: str
    error: str
    flag: str = ""


@dataclass(frozen=True)
class Survey:
    """A table belongs to the first survey whose ``marks``, ``width`` and ``text`` it matches.

    ``marks`` are columns that must be there. ``width`` is the number of columns where there is no
    header, and ``text`` a pattern for the file's name or comments. ``times`` and ``measures`` are
    in order of preference. A row is flagged where a column in ``flags`` exceeds the number given.
    """

    name: str
    marks: tuple[str, ...] = ()
    width: int = 0
    text: str = ""
    times: tuple[str, ...] = ()
    measures: tuple[Measure, ...] = ()
    band: str = ""
    flags: dict[str, float] = field(default_factory=dict)
    wide: dict[str, Band] = field(default_factory=dict)
    units: str = ""


def _set(columns: str) -> dict[str, float]:
    return dict.fromkeys(columns.split(), 0)


def _stripe82(first: int) -> dict[str, Band]:
    return {b: Band(*(str(first + 3 * n + k) for k in range(3))) for n, b in enumerate("ugriz")}


_DIFFERENCE = (
    "These are difference magnitudes, which are not the source's brightness and hide the sign of "
    "the change. Use corrected magnitudes or forced photometry if you can."
)
_RUBIN_FLAGS = _set(
    "psfFlux_flag forced_PsfFlux_flag psfDiffFlux_flag pixelFlags_saturatedCenter "
    "pixelFlags_crCenter diff_PixelFlags_nodataCenter invalidPsfFlag"
)

# fmt: off
SURVEYS = (
    Survey("ZTF forced photometry", ("forcediffimflux", "zpdiff"), times=("jd",),
           measures=(Measure("forcediffimflux", "forcediffimfluxunc", "uJy", "zpdiff"),
                     Measure("forcediffimfluxap", "forcediffimfluxuncap", "uJy", "zpdiff")),
           flags={"infobitssci": 2**25 - 1, "scisigpix": 25, "sciinpseeing": 4, "procstatus": 0}),
    Survey("ZTF alerts", ("fid", "magpsf"), flags=_set("dubious tag"), units="mag",
           measures=(Measure("magpsf_corr", "sigmapsf_corr_ext"),
                     Measure("magpsf_corr", "sigmapsf_corr"),
                     Measure("magpsf", "sigmapsf", warning=_DIFFERENCE))),
    Survey("ZTF alerts", ("fid", "mag_corr"), flags=_set("dubious"), units="mag",
           measures=(Measure("mag_corr", "e_mag_corr_ext"), Measure("mag_corr", "e_mag_corr"),
                     Measure("mag", "e_mag", warning=_DIFFERENCE))),
    Survey("ZTF", ("catflags", "mag"), times=("mjd", "hmjd", "hjd"), flags=_set("catflags"),
           measures=(Measure("mag", "magerr", "mag"),)),
    Survey("Rubin", ("midpointMjdTai",), flags=_RUBIN_FLAGS, units="nJy",
           measures=(Measure("scienceFlux", "scienceFluxErr"), Measure("psfFlux", "psfFluxErr"))),
    Survey("Rubin", ("psfDiffFlux",), flags=_RUBIN_FLAGS, units="nJy",
           measures=(Measure("psfFlux", "psfFluxErr"), Measure("psfDiffFlux", "psfDiffFluxErr"))),
    Survey("ASAS-SN", ("camera", "mag", "flux"), times=("hjd", "jd"), flags=_set("quality"),
           measures=(Measure("mag", "mag_err", "mag"), Measure("flux", "flux_err", "mJy"))),
    Survey("ATLAS", ("uJy", "duJy"), band="F", flags=_set("err"),
           measures=(Measure("uJy", "duJy", "uJy"), Measure("m", "dm", "mag"))),
    Survey("Gaia", ("rejected_by_variability", "flux"),
           measures=(Measure("flux", "flux_error", "e-/s"),),
           flags=_set("rejected_by_photometry rejected_by_variability")),
    Survey("Gaia", ("g_transit_time",), units="e-/s", wide={
        "G": Band("g_transit_time", "g_transit_flux", "g_transit_flux_error",
                  "variability_flag_g_reject"),
        "BP": Band("bp_obs_time", "bp_flux", "bp_flux_error", "variability_flag_bp_reject"),
        "RP": Band("rp_obs_time", "rp_flux", "rp_flux_error", "variability_flag_rp_reject")},
           flags=_set("rejected_by_photometry")),
    Survey("Kepler/K2/TESS", ("time", "sap_flux"), flags=_set("sap_quality quality"),
           measures=(Measure("flux", "flux_err"), Measure("pdcsap_flux", "pdcsap_flux_err"),
                     Measure("sap_flux", "sap_flux_err"))),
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
BAND_ALIASES = {
    "": {
        **{f"z{band}": band for band in "gri"},
        **{f"{survey}{band}": band for survey in ("ztf", "lsst", "sdss") for band in "ugrizy"},
    },
    "fid": _NUMBERED,
    "filterid": _NUMBERED,
}
