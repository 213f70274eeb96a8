"""Real files. Each expected count is worked out here with pandas or astropy, not the reader."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from astropy.table import Table

import iarma_bayes as ib

pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
KEPLER_MASK = sum(2 ** (bit - 1) for bit in (1, 2, 3, 4, 6, 9, 15, 17, 21))
QUASAR = 313875416793743402


def spaced(path, **options):
    return pd.read_csv(path, sep=r"\s+", **options)


def astropy(path, form, **options):
    return Table.read(path, format=form, **options).to_pandas()


def alerts(path):
    rows = pq.read_table(path, columns=["diaSource", "prvDiaSources"]).to_pylist()
    return pd.DataFrame([s for row in rows for s in [*row["prvDiaSources"], row["diaSource"]]])


# file: the options, how to load it, and which rows a fit should keep
CASES = {
    "asthma.csv": ((), pd.read_csv, "hour > 0"),
    "ocean_core.csv": ((), pd.read_csv, "time > 0"),
    "fermi_lcr_3c279_weekly_trimmed.csv": ((), pd.read_csv, "TS == TS"),
    "ztf_irsa_mrk335.csv": ((), pd.read_csv, "catflags == 0"),
    "ztf_irsa_yso_g.tbl": ((), lambda p: astropy(p, "ascii.ipac"), "catflags == 0"),
    "ztf_votable.xml": (
        ("--object", 686103400106565),
        lambda p: astropy(p, "votable", use_names_over_ids=True),
        "oid == 686103400106565 and catflags == 0",
    ),
    "alerce_detections_ZTF18aayusna.csv": (("--band", "r"), pd.read_csv, "fid == 2 and ~dubious"),
    "alerce_detections_10_objects.parquet": (
        ("--object", "ZTF17aaafyya", "--band", "r"),
        lambda p: pd.read_parquet(p).reset_index().drop_duplicates(["oid", "mjd", "magpsf_corr"]),
        "oid == 'ZTF17aaafyya' and fid == 2 and corrected and ~dubious",
    ),
    "s82_qso_1627677": (
        ("--band", "u"),
        lambda p: spaced(p, header=None).add_prefix("c"),
        "0 < c1 < 50 and c2 < 9",
    ),
    "s82_rrlyrae_long_table.parquet": (
        ("--object", 1375324, "--band", "r"),
        lambda p: pd.read_parquet(p).rename(columns={"#id": "id"}),
        "id == 1375324 and band == 'r' and 0 < flux < 50",
    ),
    "asassn_mrk335.csv": (("--band", "V"), pd.read_csv, "Filter == 'V' and mag_err < 99"),
    "atlas_forced_nsv18927.txt": (
        ("--band", "o"),
        spaced,
        "F == 'o' and duJy > 0 and mag5sig >= 10",
    ),
    "ztf_forced_pks1502.txt": (
        ("--band", "r"),
        lambda p: spaced(p, comment="#").rename(columns=lambda name: name.strip(",")),
        "filter == 'ZTF_r' and infobitssci < 33554432 and scisigpix <= 25 and sciinpseeing <= 4",
    ),
    "ogle_lmc_lpv_00007.dat": ((), lambda p: spaced(p, names=["t", "m", "e"]), "e > 0"),
    "macho_1.3444.614.B.mjd": ((), lambda p: spaced(p, skiprows=2), "Err > 0"),
    "gaia_epoch_votable.xml": (
        ("--band", "G"),
        lambda p: astropy(p, "votable"),
        "band == 'G' and ~rejected_by_variability",
    ),
    "rubin_alerts_fink.parquet": (
        ("--object", QUASAR, "--band", "i"),
        alerts,
        f"diaObjectId == {QUASAR} and band == 'i' and ~psfFlux_flag and ~forced_PsfFlux_flag",
    ),
    "k2_epic205905563_llc.fits": (
        (),
        lambda p: astropy(p, "fits", hdu=1).assign(bad=lambda d: d.SAP_QUALITY & KEPLER_MASK),
        "bad == 0 and PDCSAP_FLUX == PDCSAP_FLUX",
    ),
    "hegra_mrk421.ecsv": ((), lambda p: spaced(p, comment="#"), "flux == flux"),
}


@pytest.mark.parametrize("name", CASES)
def test_every_file_fits_with_the_right_rows(run, shared, name):
    options, load, kept = CASES[name]
    result = run("fit", shared / name, *options, "--draws", 150, "--seed", 1, "--json").json
    assert result["kept"] == len(load(shared / name).query(kept, engine="python"))
    assert result["read"] == result["kept"] + sum(result["dropped"].values())
    assert np.isfinite([result["posterior"]["sd"]["median"], result["map"]["loglik"]]).all()


def test_inspect_accounts_for_mrk335(run, shared):
    result = run("inspect", shared / "ztf_irsa_mrk335.csv", "--json").json
    assert (result["read"], result["n"], result["dropped"]) == (431, 391, {"flagged": 40})


def test_the_fermi_repository_reply(shared):
    path = shared / "published" / "fermi_J0210_weekly.json"
    series, reply = ib.read(path), json.loads(path.read_text())
    assert (series.n, series.dropped) == (581, {"upper limit": 141})
    _, low, high = np.transpose(reply["flux_error"])
    np.testing.assert_allclose(
        [series.errors, series.values], [(high - low) / 2, np.array(reply["flux"])[:, 1]]
    )
    assert (series.median_gap, series.source.time_units) == (pytest.approx(7), "d")
