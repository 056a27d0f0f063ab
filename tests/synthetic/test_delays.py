import numpy as np
import pytest
import xarray as xr
from obspy.taup import TauPyModel

from mtzrf.earth import Profile, azimuth_deg, distance_deg, reference_profile
from mtzrf.errors import InputError
from mtzrf.synthetic import Crust, Discontinuity, Lid, make_study, mantle, with_lid, write_tomography

AK135 = reference_profile()
PLAN = {"n_stations": 1, "n_events": 1, "noise": 0, "distance_range_deg": (58, 62), "aperture_km": 0}
TIME_S = np.arange(9000) / 100
MOHO_S, P410S_S, P660S_S = (3, 6), (40, 49), (62, 74)


def zone(d410_km=410, d660_km=660):
    return mantle(Discontinuity(d410_km, 4, 5), Discontinuity(520, 20, 1), Discontinuity(d660_km, 4, 6))


@pytest.fixture(scope="module")
def picks_s(vertical_and_radial):
    """Times of the Moho's, the 410's and the 660's conversions, indexed [station, conversion]."""

    def pick(profile, **changes):
        motion = vertical_and_radial(make_study(profile, **PLAN | changes))
        # Damping hides the record's end, so that plain division is exact.
        spectra = np.fft.rfft(motion * np.exp(-0.05 * np.arange(motion.shape[-1]) / 20), 8000)[..., :400]
        pulse = np.exp(-(((np.arange(400) / 400 - 0.05j / (2 * np.pi)) / 0.35) ** 2))
        traces = np.fft.irfft(spectra[:, 1] / spectra[:, 0] * pulse, 40_000)[:, :9000] * np.exp(0.05 * TIME_S)
        windows = [(start < TIME_S) & (end > TIME_S) for start, end in (MOHO_S, P410S_S, P660S_S)]
        return np.transpose([TIME_S[inside][traces[:, inside].argmax(axis=1)] for inside in windows])

    return pick


def taup_ray(phase):
    study = make_study(AK135, **PLAN)
    (quake,), (station,) = study.earthquakes, study.stations
    ends = quake.latitude, quake.longitude, station.latitude, station.longitude
    path = (
        TauPyModel("ak135").get_pierce_points(quake.depth_km, float(distance_deg(*ends)), [phase])[0].pierce
    )
    offsets_deg = {point["depth"]: np.degrees(path[-1]["dist"] - point["dist"]) for point in path}
    return ends[2:], azimuth_deg(*ends[2:], *ends[:2]), offsets_deg


def test_station_delays_have_the_stated_scatter_and_spare_the_crust(picks_s):
    plan = {"n_stations": 4, "crusts": Crust(33)}
    own_s = [station.delay_s for station in make_study(zone(), delay_scatter_s=0.8, **PLAN | plan).stations]
    assert (np.mean(own_s), np.std(own_s)) == pytest.approx((0, 0.8))
    moved_s = picks_s(zone(), delay_scatter_s=0.8, **plan) - picks_s(zone(), **plan)
    np.testing.assert_allclose(moved_s, np.outer(own_s, [0, 1, 1]), atol=0.05)


def test_relief_moves_conversions_as_moving_the_discontinuities_does(picks_s):
    usual_s = picks_s(zone())
    moved_s = picks_s(zone(), relief=lambda *_: (12, -15)) - usual_s
    # Deepening the 410 alters the velocities that the 660's conversion crosses, so move one at a time.
    expected_s = [
        0,
        (picks_s(zone(d410_km=422)) - usual_s)[0, 1],
        (picks_s(zone(d660_km=645)) - usual_s)[0, 2],
    ]
    np.testing.assert_allclose(moved_s[0], expected_s, atol=0.08)


def test_relief_is_asked_for_at_taups_piercing_points():
    asked = []
    make_study(AK135, relief=lambda *point: asked.append(point) or (0, 0), **PLAN).stream(0)
    for point, depth_km in zip(asked, (410, 660), strict=True):
        station, back_azimuth_deg, offsets_deg = taup_ray(f"P{depth_km}s")
        assert distance_deg(*station, *point) == pytest.approx(offsets_deg[depth_km], abs=0.005)
        assert azimuth_deg(*station, *point) == pytest.approx(back_azimuth_deg, abs=0.01)


def test_a_lid_scales_the_mantle_from_the_moho_and_fades_out():
    depth_km = np.array([10, 34.9, 35, 150, 200, 225, 250, 400])
    share = np.array([0, 0, 1, 1, 1, 0.5, 0, 0])
    change = np.divide(with_lid(AK135, 0.04, 0.02, 250).at(depth_km), AK135.at(depth_km)) - 1
    np.testing.assert_allclose(change, np.outer([0.02, 0.04, 0], share), atol=2e-4)


def test_a_lid_as_a_time_shift_matches_one_in_the_profile(picks_s):
    shifted_s, exact_s = picks_s(zone(), lid=Lid(0.04, 0.02, 250)), picks_s(with_lid(zone(), 0.04, 0.02, 250))
    assert (picks_s(zone()) - exact_s)[0, 1:].min() > 1
    np.testing.assert_allclose(shifted_s, exact_s, atol=0.05)


def test_a_lid_that_only_the_p_leg_crosses_delays_the_conversions(picks_s):
    (station, _, p_deg), (*_, s_deg) = taup_ray("P"), taup_ray("P410s")
    edge_deg = np.interp(190, *zip(*sorted(p_deg.items()), strict=True))
    assert s_deg[210] * 300 / 210 < edge_deg
    lid = Lid(0.05, 0.1, 300, lambda *point: distance_deg(*station, *point) > edge_deg)
    depth_km = np.arange(190.5, 300)
    slowness = [1 / AK135.at(depth_km)[0] / (1 + f * np.minimum((300 - depth_km) / 50, 1)) for f in (0, 0.1)]
    usual_s, fast_s = np.sqrt(np.square(slowness) - (0.0617 / (1 - depth_km / 6371)) ** 2).sum(axis=1)
    moved_s = picks_s(zone(), lid=lid) - picks_s(zone())
    np.testing.assert_allclose(moved_s[0], np.array([0, 1, 1]) * (usual_s - fast_s), atol=0.06)


def column(model, latitude, longitude):
    point = model.sel(latitude=latitude, longitude=longitude)
    return Profile(point.depth, point.vp, point.vs, np.ones(len(point.depth)))


def test_the_tomography_holds_the_lid_near_the_array_and_ak135_far_away(tmp_path):
    lid = Lid(0.04, 0.02, 250, lambda _, longitude: longitude < 0)
    write_tomography(
        tmp_path / "model.nc", make_study(zone(420), centre=(10, 179), lid=lid, **PLAN), step_deg=5
    )
    model = xr.load_dataset(tmp_path / "model.nc")
    assert model.vs.dims == ("depth", "latitude", "longitude")
    assert (np.diff(model.depth) > 0).all()
    depth_km = np.arange(0.5, 900)
    for place, truth in (
        ((10, -175), with_lid(zone(420), 0.04, 0.02, 250)),
        ((10, 175), zone(420)),
        ((-40, -100), AK135),
    ):
        np.testing.assert_allclose(column(model, *place).at(depth_km)[:2], truth.at(depth_km)[:2], rtol=3e-4)


def test_the_tomography_may_have_its_discontinuities_at_the_wrong_depths(tmp_path):
    study = make_study(with_lid(zone(420), 0.04, 0.02, 250), centre=(0, 0), **PLAN)
    write_tomography(tmp_path / "model.nc", study, discontinuities_km=(400, 670), step_deg=10)
    model = xr.load_dataset(tmp_path / "model.nc")
    for longitude, gain in (0, 1.04), (90, 1):
        depth_km, _, vs, _ = column(model, 0, longitude).table.T
        jumps_km = depth_km[1:][(np.diff(vs) > 0.1) & (depth_km[1:] > 100)]
        np.testing.assert_allclose(jumps_km, [400, 670], atol=0.2)
        assert np.interp(120, depth_km, vs) == pytest.approx(4.5 * gain)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: with_lid(AK135, 4, 2, 250), "fractions"),
        (lambda: with_lid(AK135, 0.04, 0.02, 350), "bottom"),
        (lambda: with_lid(AK135, -0.1, -0.1, 250), "as slow as crust"),
        (lambda: make_study(AK135, delay_scatter_s=0.5, **PLAN), "two stations"),
        (lambda: make_study(AK135, relief=lambda *_: 10, **PLAN).stream(0), "two numbers"),
        (lambda: make_study(AK135, lid=Lid(0.04, 0, 200, lambda *_: np.nan), **PLAN).stream(0), "strength"),
    ],
)
def test_impossible_structure_is_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
