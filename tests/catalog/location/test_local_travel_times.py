import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.taup import TauPyModel
from pyproj import Geod

from mtzrf.catalog.formats.models import read_model
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.location.travel_times import TravelTimes

RADIUS_KM = 6371.0


def times_in(depth_km, vp_km_s):
    table = pd.DataFrame({"depth_km": depth_km, "vp_km_s": vp_km_s, "vs_km_s": np.divide(vp_km_s, 1.75)})
    return TravelTimes(read_model(table))


def test_rays_in_a_uniform_globe_are_chords():
    rng = np.random.default_rng(0)
    distance, depth, height = rng.uniform([0, -1, -3], [600, 200, 4], (500, 3)).T
    inner, outer = RADIUS_KM - depth, RADIUS_KM + height
    chord = np.hypot(outer - inner, 2 * np.sqrt(inner * outer) * np.sin(distance / RADIUS_KM / 2))
    times = times_in([0], [6.0])
    assert times.times_s(0, distance, depth, 1000 * height) == pytest.approx(chord / 6, rel=1e-5)
    assert times.times_s(1, distance, depth, 1000 * height) == pytest.approx(1.75 * chord / 6, rel=1e-5)
    downward = (inner**2 + chord**2 - outer**2) / (2 * inner * chord)
    takeoff_deg = times.takeoff_deg(0, distance, depth, 1000 * height)
    assert takeoff_deg == pytest.approx(np.degrees(np.arccos(downward)), abs=0.3)


def test_a_head_wave_overtakes_the_direct_wave():
    distance = np.linspace(0, 20, 81)
    direct, head = np.hypot(distance, 0.5) / 3, distance / 6 + 3.5 * np.sqrt(1 / 9 - 1 / 36)
    expected = np.where(distance > 3.5 * np.tan(np.pi / 6), np.minimum(direct, head), direct)
    # The closed forms of this test and the next are for a flat Earth.
    assert times_in([0, 2], [3.0, 6.0]).times_s(0, distance, 0.5, 0) == pytest.approx(expected, rel=4e-4)


def test_rays_in_a_gradient_are_arcs():
    distance, depth = np.meshgrid(np.linspace(0.1, 6, 20), np.linspace(0, 2, 7))
    expected = np.arccosh(1 + 0.25 * (distance**2 + depth**2) / (2 * 2 * (2 + 0.5 * depth))) / 0.5
    found = times_in([0, 10, 10], [2.0, 7.0, 7.0]).times_s(0, distance, depth, 0)
    assert found == pytest.approx(expected, rel=3e-4)


def test_first_arrivals_are_those_of_taup():
    taup = TauPyModel("ak135")
    layers = taup.model.s_mod.v_mod.layers[:20]
    nodes = [
        [layer[f"{end}_{name}"] for name in ("depth", "p_velocity", "s_velocity")]
        for layer in layers
        for end in ("top", "bot")
    ]
    times = TravelTimes(read_model(pd.DataFrame(nodes, columns=["depth_km", "vp_km_s", "vs_km_s"])))
    for depth_km in (8.0, 27.0, 120.0):
        for distance_km in (5.0, 90.0, 250.0, 800.0):
            for phase, names in enumerate((["p", "P", "Pn"], ["s", "S", "Sn"])):
                first = taup.get_travel_times(depth_km, np.degrees(distance_km / RADIUS_KM), names)[0]
                assert times.times_s(phase, distance_km, depth_km, 0) == pytest.approx(first.time, abs=0.003)
                assert times.takeoff_deg(phase, distance_km, depth_km, 0) == pytest.approx(
                    first.takeoff_angle, abs=0.5
                )


@settings(max_examples=30)
@given(st.dictionaries(st.integers(0, 300), st.integers(30, 80), min_size=1, max_size=6))
def test_any_layers_give_reciprocal_times_and_true_derivatives(layers):
    times = times_in(*np.transpose(sorted(layers.items())) / 10)
    distance, depth, other = np.random.default_rng(0).uniform([0.1, -2, -2], [150, 35, 9], (400, 3)).T
    time_s, by_distance, by_depth = times.rays(0, distance, depth, -1000 * other)
    assert times.times_s(0, distance, other, -1000 * depth) == pytest.approx(time_s, rel=1e-6)
    for slope, (along, down) in ((by_distance, (1e-4, 0)), (by_depth, (0, 1e-4))):
        after, before = (
            times.times_s(0, distance + k * along, depth + k * down, -1000 * other) for k in (1, -1)
        )
        assert (after - before) / 2e-4 == pytest.approx(slope, abs=2e-3)


@pytest.mark.parametrize("centre", [(0, 0), (37, -105), (-17, 179.9), (89.8, 40)])
def test_the_map_is_true_to_the_ellipsoid(centre):
    azimuth, range_km = np.arange(0, 360, 15.0), np.linspace(1, 500, 24)
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(
        [centre[1]] * 24, [centre[0]] * 24, azimuth, 1000 * range_km
    )
    east, north = Frame(*centre).to_km(latitude, longitude)
    assert east == pytest.approx(range_km * np.sin(np.radians(azimuth)), abs=0.002)
    assert north == pytest.approx(range_km * np.cos(np.radians(azimuth)), abs=0.002)
    assert np.array(Frame(*centre).to_degrees(east, north)) == pytest.approx(np.array([latitude, longitude]))
