"""Against plane-wave sums in a half-space, which share nothing with the inversion's Green's functions."""

from importlib import metadata
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from obspy.io.sac import SACTrace
from scipy.integrate import cumulative_trapezoid

from mtzrf.catalog import moment_tensor
from mtzrf.catalog.formats.greens import FUNCTIONS
from mtzrf.catalog.formats.models import read_model
from mtzrf.catalog.planes import ELEMENTS, as_matrix
from mtzrf.catalog.sources.settings import MomentTensorSettings
from mtzrf.catalog.sources.tensors import greens as functions
from mtzrf.catalog.sources.tensors import inverting
from mtzrf.catalog.sources.tensors.plan import Plan
from mtzrf.catalog.synthetic import regional
from mtzrf.catalog.synthetic.records import as_inventory
from mtzrf.errors import InputError

pytest.importorskip("pygrt")

COLUMNS = [f"{name}_nm" for name in ELEMENTS]


@pytest.fixture(scope="module")
def clean():
    return regional.regional_records(regional.true_tensor())


@pytest.fixture
def records(clean):
    return clean.copy()


@pytest.fixture
def inventory():
    return as_inventory(regional.stations())


def solved(records, inventory, events=None, **settings):
    events = regional.events() if events is None else events
    return moment_tensor(records, events, inventory, regional.model(), **{"depths_km": [10]} | settings)


def error(found, tensor=None):
    tensor = regional.true_tensor() if tensor is None else tensor
    ours = as_matrix(found.mechanisms[COLUMNS].dropna().to_numpy()[0])
    return np.linalg.norm(ours - tensor) / np.linalg.norm(tensor)


@pytest.mark.parametrize("band_hz", [(0.02, 0.05), (0.01, 0.05)])
def test_every_element_has_its_sign_and_size(inventory, band_hz):
    tensor = as_matrix(1e16 * np.array([0.9, -0.5, 0.7, -0.6, 0.8, 0.4]))
    found = solved(regional.regional_records(tensor, 0), inventory, tensor="full", band_hz=band_hz)
    assert error(found, tensor) < 0.005
    assert found.mechanisms["variance_reduction_percent"][0] > 99.99


def test_an_explosion_pushes_the_ground_away_and_is_isotropic(inventory):
    records = regional.regional_records(1e16 * np.eye(3), 0)
    assert solved(records, inventory, tensor="full").mechanisms["iso_percent"][0] > 99
    # Mogi's lasting displacement is outward. It is the integral of velocity, which is its spectrum near 0 Hz.
    north, east, _ = regional.velocity_spectra(np.eye(3))[0, 0].real
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(regional.AZIMUTHS_DEG[0])


def test_late_records_get_positive_shifts(records, inventory):
    delays_s = [2.0, -1.5, 0.5, 3.25, 0.0, 4.0]
    for n, trace in enumerate(records):
        trace.stats.starttime += delays_s[n // 3]
    found = solved(records, inventory)
    assert found.fits["shift_s"].tolist() == delays_s
    assert error(found) < 0.01


def test_directions_come_from_the_metadata(records, inventory):
    for station in inventory[0]:
        north, east, up = records.select(station=station.code)
        turned = (north.data + 1j * east.data) * np.exp(-1j * np.radians(130))
        north.data, east.data, up.data = turned.real.copy(), turned.imag.copy(), -up.data
        station[0].azimuth, station[1].azimuth, station[2].dip = 130, 220, 90
    assert error(solved(records, inventory)) < 0.01


def test_sac_headers_give_the_directions_that_metadata_lack(records, inventory, tmp_path):
    for station in inventory[0]:
        north, east, up = records.select(station=station.code)
        for trace, channel, angles in zip(
            (north, east, up), station, ((180, 90), (270, 90), (0, 180)), strict=True
        ):
            trace.data, trace.stats.sac = -trace.data, dict(zip(("cmpaz", "cmpinc"), angles, strict=True))
            trace.write(str(tmp_path / f"{trace.id}.sac"), "SAC")
            channel.azimuth = channel.dip = None
    assert error(solved(tmp_path, inventory)) < 0.01


def spoil(fault, traces):
    for trace in traces:
        trace.data = trace.data.astype(float)
        if fault == "tilt" and trace.stats.channel != "HHZ":
            trace.data += 3000 * np.sin(0.2 * trace.times())
        elif fault == "gap":
            trace.data[11000:11500] = np.nan
        elif fault == "zeros":
            trace.data[:11500] = 0
        elif fault == "clip":
            trace.data = trace.data.clip(-150, 150)
        elif isinstance(fault, float):
            trace.data *= fault


@pytest.mark.parametrize(
    ("fault", "used", "reason"),
    [
        (1000.0, "", "amplitude"),
        (5.0, "", "amplitude"),
        (0.1, "", "amplitude"),
        (-1.0, "", "poor fit"),
        (0.0, "", "dead channel"),
        ("gap", "", "gap"),
        ("zeros", "", "gap"),
        ("clip", "", "clipped"),
        ("tilt", "Z", "amplitude"),
    ],
)
def test_a_bad_station_is_left_out_with_its_reason(records, inventory, caplog, fault, used, reason):
    spoil(fault, records.select(station="R03"))
    found = solved(records, inventory)
    fits = found.fits.set_index("station")
    assert fits.loc["SY.R03", "used"] == used
    assert fits.loc["SY.R03", "reason"].startswith(reason)
    assert (fits.drop("SY.R03")["used"] == "ZRT").all()
    assert error(found) < 0.01
    assert "Stations left out" in caplog.text


def test_what_is_left_of_a_station_is_used(records, inventory):
    records.remove(records.select(station="R01", component="Z")[0])
    records.remove(records.select(station="R03", component="E")[0])
    records.remove(records.select(station="R04", component="N")[0])
    found = solved(records, inventory, exclude=["r02.t", "SY.R05"])
    assert found.fits["used"].tolist() == ["RT", "ZR", "Z", "Z", "", "ZRT"]
    assert error(found) < 0.01
    with pytest.raises(InputError, match="R77: has no records"):
        solved(records, inventory, exclude=["R77"])


def test_a_window_must_hold_the_surface_waves(clean, inventory):
    assert solved(clean, inventory, window_s=40).fits["used"].tolist() == ["ZRT"] * 3 + [""] * 3


def test_one_vertical_cannot_give_a_tensor(records, inventory):
    with pytest.raises(InputError, match="too few components"):
        solved(records.select(station="R01", component="Z"), inventory)


@pytest.mark.parametrize("motion", ["DISP", "VEL"])
@pytest.mark.parametrize("band_hz", [None, (0.02, 0.05)])
def test_prepared_records_are_filtered_once_and_their_unit_is_found(records, inventory, band_hz, motion):
    for trace in records:
        trace.data = trace.data.astype(float)
        trace.decimate(10, no_filter=True)
    records.remove_response(inventory, motion, water_level=None, pre_filt=(0.005, 0.01, 2, 4))
    if band_hz:
        records.filter("bandpass", freqmin=band_hz[0], freqmax=band_hz[1], corners=3, zerophase=True)
    for site in regional.stations().itertuples():
        back_deg = regional.azimuth_deg(site.latitude, site.longitude, regional.LATITUDE, regional.LONGITUDE)
        records.select(station=site.station[3:]).rotate("NE->RT", float(back_deg))
    assert error(solved(records, regional.stations())) < 0.03


@pytest.mark.parametrize(("in_velocity", "delay_s"), [(False, 0), (True, 0), (False, 2), (True, 2)])
def test_unfiltered_functions_serve_in_displacement_or_velocity(
    clean, inventory, tmp_path, in_velocity, delay_s
):
    """Herrmann's usual source pulse is two samples late."""
    plan = Plan((0.02, 0.1), 4.5, MomentTensorSettings())
    distances_km = regional.DISTANCES_KM.tolist()
    velocity = functions.LayeredGreens(read_model(regional.model()), 0, plan.settings)._compute(
        10, distances_km, plan, 512
    )
    samples = velocity if in_velocity else cumulative_trapezoid(velocity, dx=0.5, initial=0)
    for distance_km, rows in zip(distances_km, samples, strict=True):
        for name, row in zip(FUNCTIONS, rows, strict=True):
            header = {"delta": 0.5, "b": delay_s - 20.0, "dist": distance_km, "evdp": 10.0}
            SACTrace(data=row[:480].astype("f4"), **header).write(str(tmp_path / f"{distance_km:.0f}.{name}"))
    assert error(moment_tensor(clean, regional.events(), inventory, greens=tmp_path)) < 0.03


def test_the_search_goes_on_past_a_catalogs_wrong_depth(clean, inventory):
    found = moment_tensor(clean, regional.events().assign(depth_km=30), inventory, regional.model())
    assert found.mechanisms[["depth_lo_km", "depth_km", "depth_hi_km"]].iloc[0].tolist() == pytest.approx(
        [9, 10, 11], abs=0.1
    )


def test_noise_gives_no_tensor(inventory):
    with pytest.raises(InputError, match="no tensor fits"):
        solved(regional.regional_records(np.zeros((3, 3))), inventory)


def test_the_command_goes_on_past_bad_events(clean, inventory, catalog_command, tmp_path):
    clean.write(tmp_path / "all.mseed")
    inventory.write(tmp_path / "stations.xml", "STATIONXML")
    regional.model().to_csv(tmp_path / "model.csv", index=False)
    events = pd.concat([regional.events()] * 3).assign(event_id=["../good", "unrecorded", "breaks"])
    events["time"] += pd.to_timedelta([0, 86400, 90000], "s")
    events.to_csv(tmp_path / "events.csv", index=False)
    given = [
        tmp_path / "all.mseed",
        "--events",
        tmp_path / "events.csv",
        "--stations",
        tmp_path / "stations.xml",
    ]
    given += ["-o", tmp_path / "out"]
    depths = "--depth", 6, "--depth", 10, "--depth", 15
    with mock.patch.object(inverting, "solve_event", breaking):
        said = catalog_command(
            "moment-tensor", *given, "--model", tmp_path / "model.csv", *depths, status=1
        ).said
    assert "event breaks failed" in said
    found = pd.read_csv(tmp_path / "out/mechanisms.csv", keep_default_na=False)
    assert found["reason"].tolist() == ["", "no usable station (no record)", "failed"]
    good = found.loc[0, ["strike_deg", "dip_deg", "rake_deg", "mw", "depth_km"]].astype(float).tolist()
    assert good == pytest.approx([*regional.PLANE, regional.MW, regional.DEPTH_KM], rel=0.01)
    assert (tmp_path / "out/fits/event_good.png").is_file()
    assert "Give either --model" in catalog_command("moment-tensor", *given, status=2).said


def breaking(*arguments, solve=inverting.solve_event):
    if arguments[-1].event_id == "breaks":
        raise ArithmeticError("a bug")
    return solve(*arguments)


def test_the_cache_is_used_and_mended(clean, inventory, greens_cache):
    first = solved(clean, inventory).mechanisms
    with mock.patch.object(functions.subprocess, "run", side_effect=AssertionError):
        pd.testing.assert_frame_equal(solved(clean, inventory).mechanisms, first, check_exact=True)
    for file in greens_cache.rglob("10.000/62.000"):
        file.write_bytes(b"cut short")
    assert solved(clean, inventory).mechanisms[COLUMNS].to_numpy() == pytest.approx(first[COLUMNS], abs=1e12)
    slower = regional.model().assign(vs_km_s=3.0)
    assert error(moment_tensor(clean, regional.events(), inventory, slower, depths_km=[10])) > 0.05


def test_what_is_missing_is_named(clean, inventory):
    with pytest.raises(InputError, match=r"no response.*StationXML"):
        solved(clean, regional.stations())
    with (
        mock.patch.object(metadata, "version", side_effect=metadata.PackageNotFoundError),
        pytest.raises(InputError, match=r"mtzrf\[greens\]"),
    ):
        solved(clean, inventory)
