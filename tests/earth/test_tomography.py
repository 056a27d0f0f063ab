import netCDF4
import numpy as np
import pytest

from mtzrf import InputError
from mtzrf.earth import Profile, reference_profile
from mtzrf.earth.emc import velocities
from mtzrf.earth.tomography import read_tomography
from mtzrf.earth.tomography_settings import TomographySettings

AK135 = reference_profile("ak135")
DEPTHS = np.arange(0.0, 1001, 10)
LATITUDES, LONGITUDES = np.arange(-90.0, 91, 30), np.arange(-180.0, 181, 30)
AXES = {"depth": DEPTHS, "latitude": LATITUDES, "longitude": LONGITUDES}
# One second of delay is about 9 km of depth.
NEARLY_ZERO_S = 0.02


def write(path, variables, axes=AXES, attributes=(), order=(0, 1, 2), file_format="NETCDF3_CLASSIC"):
    """Values broadcast over depth, latitude and longitude; a flat array is by depth."""
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        for name, nodes in axes.items():
            file.createDimension(name, len(nodes))
            file.createVariable(name, "f4", (name,))[:] = nodes
        for name, values in variables.items():
            variable = file.createVariable(name, "f4", [list(axes)[n] for n in order])
            variable.setncatts(dict(attributes))
            values = values[:, None, None] if np.ndim(values) == 1 else values
            variable[:] = np.broadcast_to(values, [len(nodes) for nodes in axes.values()]).transpose(order)
    return str(path)


def model(*files, near=None, reference=AK135, **settings):
    return read_tomography(TomographySettings(files=files, **settings), reference, near=near)


def delays_s(tomography, latitude=0, longitude=0):
    """The vertical S-minus-P delay anomalies down to 410 and 660 km."""
    depth = np.arange(0.25, 660, 0.5)
    vp, vs, _ = AK135.at(depth)
    dlnvp, dlnvs, _ = tomography.anomalies(latitude, longitude, depth)
    return 0.5 * np.cumsum((1 / (1 + dlnvs) - 1) / vs - (1 / (1 + dlnvp) - 1) / vp)[[819, -1]]


def moved(depth, upper_km=410, lower_km=660):
    """Vp and Vs of ak135 with its gradients extended to jumps at other depths."""
    speeds = np.array(AK135.at(depth)[:2])
    for old, new in ((410, upper_km), (660, lower_km)):
        side, step = ("below", 1) if new < old else ("above", -1)
        at_jump, beside = (np.array(AK135.at([z], side)[:2]) for z in (old, old + step))
        swept = (depth >= min(old, new)) & (depth < max(old, new))
        speeds = np.where(swept, at_jump + (beside - at_jump) * step * (depth - old), speeds)
    return speeds


def smeared(depth):
    return np.mean([moved(depth + shift, 400, 670) for shift in np.arange(-25, 26)], axis=0)


@pytest.mark.parametrize(
    ("depth", "speeds"),
    [
        (DEPTHS, lambda z: moved(z, 400, 670)),
        (DEPTHS, lambda z: moved(z, 410, 650)),
        (DEPTHS[8:], smeared),
        (np.array([80.0, 200, 300, 400, 500, 600, 700, 800, 1000]), lambda z: moved(z, 400, 670)),
    ],
)
def test_a_models_own_jumps_cause_no_delay(tmp_path, depth, speeds):
    vp, vs = speeds(depth)
    tomography = model(write(tmp_path / "m.nc", {"vp": vp, "vs": vs}, AXES | {"depth": depth}))
    assert delays_s(tomography) == pytest.approx([0, 0], abs=NEARLY_ZERO_S)
    assert np.abs(tomography.anomalies(0, 0, np.arange(901))[:2]).max() < 0.004
    assert np.abs(np.interp(DEPTHS, depth, vs) / AK135.at(DEPTHS)[1] - 1)[30:].max() > 0.015


def test_topography_in_a_regional_model_causes_no_delay(tmp_path):
    vs = np.transpose([moved(DEPTHS, 410 + up, 660 - up)[1] for up in (-30, 0, 30)])[:, None, :]
    axes = {"depth": DEPTHS, "latitude": [-5, 5], "longitude": [175, -180, -175]}
    tomography = model(write(tmp_path / "m.nc", {"vs": vs}, axes))
    for longitude in (175, 178, 185):
        assert tomography.anomalies(0, longitude, DEPTHS[:91])[2].all()
        assert delays_s(tomography, 0, longitude) == pytest.approx([0, 0], abs=NEARLY_ZERO_S)
    assert not np.any(tomography.anomalies([0, 0, 6, np.nan], [0, 174, 180, 180], 200))


@pytest.mark.parametrize("moho_km", [0, 10, 48, 72])
def test_a_fast_lid_gives_its_delay_under_any_crust(tmp_path, moho_km):
    depth = np.arange(0.0, 1000, 2)
    vp, vs = moved(np.maximum(depth, 36), 400, 670) * np.where(depth < 201, [[1.02], [1.04]], 1)
    crust = np.clip((moho_km - depth) / 10 + 0.5, 0, 1)
    speeds = {"vp": vp + crust * (6.9 - vp), "vs": (vs + crust * (3.9 - vs)) * (depth > 4)}
    tomography = model(write(tmp_path / "m.nc", speeds, AXES | {"depth": depth}))
    lid = np.arange(37.75, 201, 0.5)
    true = 0.5 * np.sum((1 / 1.04 - 1) / AK135.at(lid)[1] - (1 / 1.02 - 1) / AK135.at(lid)[0])
    assert delays_s(tomography) == pytest.approx([true, true], abs=NEARLY_ZERO_S)
    np.testing.assert_allclose(tomography.anomalies(0, 0, [-1, 20, 35, 45])[1], [0, 0, 0, 0.04], atol=1e-6)


def test_slow_mantle_is_not_taken_for_crust(tmp_path):
    vs = AK135.at(DEPTHS)[1] * np.where(DEPTHS < 150, 0.9, 1)
    assert model(write(tmp_path / "m.nc", {"vs": vs})).anomalies(0, 0, 60)[1] == pytest.approx(-0.1, abs=1e-6)


def pattern(latitude, longitude):
    return 0.02 * np.cos(np.radians(latitude)) * np.sin(np.radians(longitude - 20)) + latitude / 9000


@pytest.mark.parametrize(
    ("file", "name", "form", "attributes", "settings"),
    [
        ("m", "Vs", "km/s", {"units": "km.s-1"}, {}),
        ("m", "vs", "m/s", {}, {}),
        ("m", "v", "km/s", {}, {}),
        ("m", "vp", "vp", {"units": "kmps"}, {}),
        ("m", "dvs", "percent", {"units": "%"}, {}),
        ("m_dvs", "v", "percent", {}, {}),
        ("m", "v", "percent", {"long_name": "Shear velocity anomaly"}, {}),
        ("m", "dlnVs", "fraction", {"units": "1"}, {}),
        ("m", "dvs", "difference", {"units": "km/s"}, {}),
        ("m", "v", "fraction", {}, {"wave": "S", "unit": "fraction"}),
    ],
)
@pytest.mark.parametrize("upside_down", [False, True])
def test_every_layout_gives_the_same_anomalies(tmp_path, file, name, form, attributes, settings, upside_down):
    depth, latitude, longitude = DEPTHS[::5], np.arange(-87.5, 90, 5), np.arange(-180, 181, 5)
    axes, order = {"depth": depth, "latitude": latitude, "longitude": longitude}, (0, 1, 2)
    if upside_down:
        depth, latitude, longitude = depth[::-1], latitude[::-1], np.arange(2.5, 360, 5)
        axes, order = {"Z": -1000 * depth, "Lat": latitude, "LON": longitude}, (2, 0, 1)
    anomaly = pattern(latitude[:, None], longitude)
    vp, vs, _ = AK135.at(depth[:, None, None])
    values = {
        "km/s": vs * (1 + anomaly),
        "m/s": 1000 * vs * (1 + anomaly),
        "vp": vp * (1 + 0.55 * anomaly),
        "percent": 100 * anomaly + 0 * vs,
        "fraction": anomaly + 0 * vs,
        "difference": vs * anomaly,
    }[form]
    values[8:12:3, 9, 9] = 9999, -99999
    path = write(tmp_path / f"{file}.nc", {name: values}, axes, attributes, order)
    y, x, z = np.random.default_rng(0).uniform([-30, -360, 40], [87, 360, 900], (500, 3)).T
    tomography = model(path, relative_to="ak135", **settings)
    dlnvp, dlnvs, covered = tomography.anomalies(y, x, z)
    np.testing.assert_allclose([dlnvp / 0.55, dlnvs], [pattern(y, x)] * 2, atol=5e-5)
    assert covered.all()
    assert tomography.anomalies([90, -90], 0, 100)[2].all()


def test_the_layout_of_glad_m25(tmp_path):
    depth = np.sort(
        np.r_[-5:20, 20:80:2, 80:800:5, 800:2891:15, 2891, 410.01, 650.01].astype(float), kind="stable"
    )
    axes = {"depth": depth, "latitude": np.arange(-90, 91, 10), "longitude": np.arange(-180, 181, 10)}
    anomaly = pattern(axes["latitude"][:, None], axes["longitude"])
    vp, vs = (moved(depth, 407, 650.005) * (depth > 5))[:, :, None, None] * (1 + anomaly)
    options = {"axes": axes, "attributes": {"units": "km.s-1"}, "file_format": "NETCDF4_CLASSIC"}
    files = (
        write(tmp_path / "glad-m25-vs.r0.0-n4c.nc", {"vsv": vs, "vsh": 1.03 * vs}, **options),
        write(tmp_path / "glad-m25-vp.r0.0-n4c.nc", {"vpv": vp, "vph": 1.02 * vp}, **options),
    )
    z, true = np.arange(40, 901), 1 + pattern(-20, 180)
    for anisotropy, p, s in (("vertical", 1, 1), ("voigt", (1 + 4 * 1.02**2) / 5, (2 + 1.03**2) / 3)):
        tomography = model(*files, anisotropy=anisotropy, near=([-22, -18], [179, -179]))
        dlnvp, dlnvs, _ = tomography.anomalies(-20, 180, z)
        np.testing.assert_allclose(1 + dlnvp, true * p**0.5, atol=1e-6)
        np.testing.assert_allclose(1 + dlnvs, true * s**0.5, atol=1e-6)
    assert tomography.anomalies([-37, -20, -20, -20], [180, 163, -163, 0], 300)[2].tolist() == [1, 1, 1, 0]
    assert tomography.s.values.size < vs.size / 20


def test_anomalies_from_another_background_equal_its_velocities(tmp_path):
    iasp91, depth = reference_profile("iasp91"), np.arange(50.0, 1001, 5)
    axes = AXES | {"depth": depth}
    relative = model(write(tmp_path / "a.nc", {"dvs": 1.0}, axes, {"units": "%"}), relative_to="iasp91")
    absolute = model(write(tmp_path / "b.nc", {"vs": 1.01 * iasp91.at(depth)[1]}, axes))
    assert delays_s(relative) == pytest.approx(delays_s(absolute), abs=0.005)
    # PREM's Vs is 4.41885 km/s above its jump at 220 km, and 4.64391 below.
    prem = model(str(tmp_path / "a.nc"), relative_to="prem").anomalies(0, 0, [219.999, 220])[1]
    np.testing.assert_allclose((1 + prem) * AK135.at(220)[1], 1.01 * np.array([4.41885, 4.64391]), rtol=1e-4)


def test_a_repeated_depth_stays_a_jump_and_a_shallow_model_ends(tmp_path):
    depth = np.array([300.0, 220, 220, 100])
    vs = AK135.at(depth)[1] * [1.01, 1.01, 0.98, 0.98]
    tomography = model(write(tmp_path / "m.nc", {"vs": vs}, AXES | {"depth": depth}))
    _, dlnvs, covered = tomography.anomalies(0, 0, [45, 219, 221, 300, 301])
    np.testing.assert_allclose(dlnvs, [-0.02, -0.02, 0.01, 0.01, 0], atol=1e-6)
    assert covered.tolist() == [True, True, True, True, False]


@pytest.mark.parametrize(("upper_km", "lower_km"), [(400, 670), (410, 660), (420, 650)])
def test_a_marked_jump_keeps_the_anomalies_beside_it(tmp_path, upper_km, lower_km):
    depth = np.sort(np.append(DEPTHS, [upper_km, lower_km]))
    slab = 0.02 * np.isin(depth, [380, 440, 630, 690])
    vs = moved(depth - 1e-6 * (np.diff(depth, append=0) == 0), upper_km, lower_km)[1] * (1 + slab)
    tomography = model(write(tmp_path / "m.nc", {"vs": vs}, AXES | {"depth": depth}))
    z = np.arange(300, 800)
    np.testing.assert_allclose(tomography.anomalies(0, 0, z)[1], np.interp(z, depth, slab), atol=1e-6)


def test_removing_the_mean_leaves_the_lateral_part(tmp_path):
    slower = Profile(AK135.depth_km, AK135.vp_km_s, 0.98 * AK135.vs_km_s, AK135.density_g_cm3)
    vs = slower.at(DEPTHS[:, None, None])[1] * (1 + pattern(LATITUDES[:, None], LONGITUDES))
    tomography = model(write(tmp_path / "m.nc", {"vs": vs}), remove_mean=True, near=(30, 120))
    np.testing.assert_allclose(tomography.anomalies(30, 120, DEPTHS[5:91])[1], pattern(30, 120), atol=1e-6)


def test_no_files_mean_no_anomaly():
    assert not np.any(model().anomalies([[0], [1]], 0, [100, 200]))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"dvs": 2.0}, "relative_to ="),
        ({"dvs": 0.02}, "percent or a fraction"),
        ({"v": -2.0}, "P or of S"),
        ({"vs": AK135.at(DEPTHS)[0]}, "no mantle S velocity"),
        ({"rho": 4.5}, "not a velocity"),
        ({"a": 4.5, "b": 8}, "set variable to one of: a, b"),
        ({"vs": np.nan}, "only fill values"),
        ({}, "nothing on a grid"),
    ],
)
def test_doubt_is_refused_with_its_remedy(tmp_path, variables, message):
    with pytest.raises(InputError, match=f"m.nc: .*({message})"):
        model(write(tmp_path / "m.nc", variables))


def test_damaged_missing_and_rival_files_are_refused(tmp_path):
    first, second = (write(tmp_path / name, {"vs": AK135.at(DEPTHS)[1]}) for name in "ab")
    with pytest.raises(InputError, match="give one model"):
        model(first, second)
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:-5000])
    (tmp_path / "b").write_text("<html>")
    for name, message in (("a", "truncated"), ("b", "cannot be read"), ("c", "no such file")):
        with pytest.raises(InputError, match=message):
            model(str(tmp_path / name))


@pytest.mark.parametrize(
    ("name", "wave", "depth_km", "places", "values"),
    [
        ("S362ANI+M_vs", "S", 200, ([-26, 44], [26, -110]), [4.6074, 4.5497]),
        ("SAW642ANb_vs", "S", 200, ([-26, 44], [26, -110]), [4.5181, 4.4303]),
        ("SAW642ANb_vp", "P", 200, ([-26, 44], [26, -110]), [8.0859, 8.0065]),
        ("SEMum_vs", "S", 200, ([-26, 44], [26, -110]), [4.6459, 4.4745]),
        ("HMSL-S06_dvs", "S", 155, ([-28, 44], [26, -110]), [3.754, 3.981]),
        ("NWUS11-P_percent", "P", 200, ([32, 44], [-104, -110]), [np.nan, -0.6390]),
    ],
)
def test_published_models_give_their_node_values(shared_data, name, wave, depth_km, places, values):
    path = shared_data / "earth" / "tomography" / f"{name}.nc"
    (velocity,) = velocities(path, TomographySettings())
    *anomalies, covered = model(str(path), relative_to="ak135").anomalies(*places, depth_km)
    anomaly, speed = anomalies["PS".index(wave)], AK135.at(depth_km)["PS".index(wave)]
    read = np.where(covered, 100 * anomaly if velocity.relative else speed * (1 + anomaly), np.nan)
    assert velocity.wave == wave
    np.testing.assert_allclose(read, values, atol=1e-4)
