"""Against Andrea Chiang's solution of the 2019 Byron earthquake, and her Green's functions from Herrmann's code."""

import numpy as np
import obspy
import pandas as pd
import pytest

from mtzrf.catalog import moment_tensor
from mtzrf.catalog.formats.models import read_model
from mtzrf.catalog.formats.stations import read_stations
from mtzrf.catalog.planes import ELEMENTS, fault_vectors, rotation_deg
from mtzrf.catalog.sources.settings import MomentTensorSettings
from mtzrf.catalog.sources.tensors.greens import LayeredGreens, SuppliedGreens
from mtzrf.catalog.sources.tensors.plan import Plan
from mtzrf.catalog.sources.tensors.stations import Path
from mtzrf.errors import InputError

COLUMNS = [f"{name}_nm" for name in ELEMENTS]
DEVIATORIC = 1e15 * np.array([-3.099, 3.533, -0.433, -1.144, 0.835, 0.862])
FULL = 1e15 * np.array([-2.931, 3.717, -0.1661, -1.133, 0.8376, 0.8608])
HER_CHOICES = {
    "exclude": ["MCCM", "WELL", "SCZ", "BUCR"],
    "shifts_s": {"QRDG": 2, "RUSS": 2, "CVS": 1, "OAKV": 1, "FARB": 1, "SAO": 1, "CMB": 1, "MNRC": 2},
    "window_s": 150,
    "screen": False,
}


@pytest.fixture(scope="module")
def byron(shared_data):
    return shared_data / "local/byron_moment_tensor"


def prepared(byron, greens=None, **settings):
    files = byron / "prepared", byron / "quakes.xml", byron / "station.csv"
    return moment_tensor(*files, greens=greens or byron / "greens", **HER_CHOICES | settings)


def test_her_stations_and_shifts_give_her_full_tensor(byron):
    depths = prepared(byron, tensor="full").depths.set_index("depth_km")
    # Her azimuths are on the ellipsoid, and up to 0.12° from ours.
    assert depths["variance_reduction_percent"].tolist() == pytest.approx([74.47, 73.86, 70.68], abs=0.1)
    found = depths.loc[12]
    assert found[COLUMNS].to_numpy(float) == pytest.approx(FULL, abs=0.005 * 4.03e15)
    assert found["moment_nm"] == pytest.approx(4.03e15, rel=0.005)
    assert found[["dc_percent", "clvd_percent", "iso_percent"]].tolist() == pytest.approx([85, 10, 5], abs=1)
    assert found[["strike_deg", "dip_deg", "rake_deg"]].tolist() == pytest.approx([325, 85, -161], abs=1)


def test_the_deviatoric_tensor_matches_an_independent_fit(byron):
    [found] = prepared(byron, depths_km=[12]).mechanisms[COLUMNS].to_numpy()
    assert found == pytest.approx(DEVIATORIC, abs=0.005 * 3.85e15)


@pytest.mark.parametrize(("flag", "name"), [("--greens", "greens"), ("--model", "gil7.d")])
def test_raw_records_give_her_mechanism(byron, catalog_command, tmp_path, flag, name):
    depths = []
    if flag == "--model":
        pytest.importorskip("pygrt")
        depths = ["--depth", 6, "--depth", 12]  # for speed
    given = "--events", byron / "quakes.xml", "--stations", byron / "stations", flag, byron / name
    said = catalog_command("moment-tensor", byron / "raw", *given, *depths, "-o", tmp_path).said
    assert "disagree with its stated sensitivity" in said
    assert ("filtered already" in said) == (flag == "--greens")
    found = pd.read_csv(tmp_path / "mechanisms.csv").iloc[0]
    assert found["mw"] == pytest.approx(4.37, abs=0.1)
    ours = fault_vectors(*found[["strike_deg", "dip_deg", "rake_deg"]])
    assert rotation_deg(ours, fault_vectors(234, 71, -5)) < 15


def in_velocity(folder, copy, scale=1.0):
    """With no word of it in the headers, as Herrmann's programs leave them."""
    copy.mkdir()
    for file in folder.iterdir():
        [trace] = obspy.read(file, "SAC").differentiate()
        trace.data *= scale
        trace.write(str(copy / file.name), "SAC")
    return copy


def apart_deg(*mechanisms):
    return rotation_deg(*(fault_vectors(*one[["strike_deg", "dip_deg", "rake_deg"]]) for one in mechanisms))


@pytest.mark.slow
def test_velocity_on_either_side_gives_the_same_earthquake(byron, catalog_command, tmp_path):
    def solved(records, greens):
        given = "--events", byron / "quakes.xml", "--stations", byron / "stations", "--greens", greens
        catalog_command(
            "moment-tensor", records, *given, "-o", folder := tmp_path / f"{records.name}{greens.name}"
        )
        return pd.read_csv(folder / "mechanisms.csv").iloc[0]

    greens, metres = (
        in_velocity(byron / "greens", tmp_path / "cm"),
        in_velocity(byron / "prepared", tmp_path / "m", 0.01),
    )
    expected = solved(byron / "prepared", byron / "greens")
    for pair in (
        (byron / "raw", greens),
        (byron / "prepared", greens),
        (metres, byron / "greens"),
        (metres, greens),
    ):
        found = solved(*pair)
        assert found["mw"] == pytest.approx(4.3, abs=0.06)
        assert apart_deg(found, expected) < 12
    assert apart_deg(solved(byron / "prepared", greens), expected) < 1


@pytest.mark.slow
def test_a_model_of_inverse_q_gives_the_same_earthquake_and_the_catalogs_depth_is_in_its_range(
    byron, catalog_command, tmp_path
):
    pytest.importorskip("pygrt")
    text = (byron / "gil7.d").read_text().replace("600.00", "0.001667").replace("300.00", "0.003333")
    (tmp_path / "gil7.d").write_text(text)
    given = "--events", byron / "quakes.xml", "--stations", byron / "stations", "--model", tmp_path / "gil7.d"
    said = catalog_command("moment-tensor", byron / "raw", *given, "-o", tmp_path / "out").said
    found = pd.read_csv(tmp_path / "out/mechanisms.csv").iloc[0]
    assert found["mw"] == pytest.approx(4.32, abs=0.02)
    assert apart_deg(found, pd.Series({"strike_deg": 234, "dip_deg": 71, "rake_deg": -5})) < 15
    assert found["depth_lo_km"] < found["depth_km"] < 12 < found["depth_hi_km"] < 20
    assert f"at 6 km (0 to {found['depth_hi_km']:.0f} at 90%)" in said


def test_computed_functions_match_herrmanns(byron):
    pytest.importorskip("pygrt")
    settings, depths_km = MomentTensorSettings(), np.array([10.0, 12.0, 20.0])
    listed = read_stations(byron / "station.csv")
    paths = [Path(row.station, 0, round(float(row.distance)), 0, 0) for row in listed.itertuples()]
    ours, hers = (
        greens.functions(depths_km, paths, Plan((0.02, 0.05), 4.3, settings, greens_filtered=True), 150)
        for greens in (
            LayeredGreens(read_model(byron / "gil7.d"), 0, settings),
            SuppliedGreens(byron / "greens", settings),
        )
    )
    sizes = np.linalg.norm([ours, hers], axis=-1)
    assert np.min(np.vecdot(ours, hers) / sizes.prod(0)) > 0.98
    assert sizes[0] / sizes[1] == pytest.approx(1, abs=0.04)


def test_functions_are_known_by_their_headers_at_any_rate_and_start(byron, tmp_path):
    for n, file in enumerate(sorted(byron.glob("greens/*.12.0000.*"))):
        [trace] = obspy.read(file, "SAC")
        if trace.stats.channel[1:] != "EX" and "RUSS" not in file.name:  # as far away as QRDG
            trace.data = np.interp(np.arange(0, 255, 0.5), np.arange(256), trace.data)
            trace.data = np.pad(trace.data, (20, 0))
            trace.stats.delta, trace.stats.starttime = 0.5, trace.stats.starttime - 10
            trace.stats.sac.evdp = 12000
            trace.write(str(tmp_path / f"B{n:05}.sac"), "SAC", byteorder=">")
    (tmp_path / "README").write_text("gil7")
    [found] = prepared(byron, tmp_path).mechanisms[COLUMNS].to_numpy()
    assert found == pytest.approx(DEVIATORIC, abs=0.02 * 3.85e15)
    with pytest.raises(InputError, match=r"no whole set.*lack.*ZEX"):
        prepared(byron, tmp_path, tensor="full")


def test_a_band_other_than_that_of_the_files_is_noticed(byron, caplog):
    prepared(byron, band_hz=(0.02, 0.05))
    assert "look filtered" not in caplog.text
    prepared(byron, band_hz=(0.02, 0.1))
    assert "Green's functions look filtered to about" in caplog.text


def test_a_wrong_unit_or_depth_is_noticed(byron, caplog):
    prepared(byron, prepared_unit="m")
    assert "check units" in caplog.text
    with pytest.raises(InputError, match="depth of 11 km; choose from 10, 12"):
        prepared(byron, depths_km=[11])
