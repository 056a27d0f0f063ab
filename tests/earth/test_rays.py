import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mtzrf.earth import RADIUS_KM, Profile, conversion_delay, converted_rays, direct_p, reference_profile


@pytest.fixture(params=["ak135", "iasp91"])
def model_and_table(request, shared_data):
    return request.param, pd.read_csv(shared_data / "reference" / "pds_delays" / f"{request.param}.csv")


def test_direct_p_matches_the_reference_table(model_and_table):
    model, table = model_and_table
    time_s, slowness_s_km = direct_p(table.distance_deg, table.source_depth_km, model)
    np.testing.assert_allclose(time_s, table.p_time_s, atol=0.01, rtol=0)
    np.testing.assert_allclose(slowness_s_km, table.p_slowness_s_km, atol=2e-5, rtol=0)


def test_delays_match_the_reference_table(model_and_table):
    model, table = model_and_table
    profile = reference_profile(model)
    for depth_km, rows in table.groupby("conversion_depth_km"):
        delay_s, slowness = converted_rays(
            profile, rows.distance_deg, rows.source_depth_km, [depth_km], model
        )
        np.testing.assert_allclose(delay_s[:, 0], rows.delay_s, atol=0.005, rtol=0)
        np.testing.assert_allclose(slowness[:, 0], rows.pds_slowness_s_km, atol=2e-5, rtol=0)
        plane_s = conversion_delay(profile, depth_km, rows.p_slowness_s_km)
        np.testing.assert_allclose(plane_s, rows.plane_wave_delay_s, atol=0.005, rtol=0)


@settings(max_examples=8)
@given(st.floats(30, 90), st.integers(0, 690))
def test_delays_match_taup_at_any_geometry(distance, depth):
    from obspy.taup import TauPyModel

    p, p410s, p660s = (
        TauPyModel("ak135").get_travel_times(depth, distance, [n])[0].time for n in ("P", "P410s", "P660s")
    )
    delay_s, _ = converted_rays(reference_profile(), distance, depth, [410, 660])
    assert direct_p(distance, depth)[0] == pytest.approx(p, abs=0.02)
    assert delay_s[0] == pytest.approx([p410s - p, p660s - p], abs=0.02)


def test_plane_wave_delay_in_a_uniform_sphere_follows_straight_chords():
    profile = Profile([0, 1000], [8, 8], [4.5, 4.5], [3.3, 3.3])
    slowness = 0.07

    def tau(velocity, radius):
        nearest = slowness * RADIUS_KM * velocity
        return (np.sqrt(radius**2 - nearest**2) - nearest * np.arccos(nearest / radius)) / velocity

    s, p = (tau(velocity, RADIUS_KM) - tau(velocity, RADIUS_KM - 600) for velocity in (4.5, 8))
    assert conversion_delay(profile, 600, slowness) == pytest.approx(s - p, abs=1e-4)


def test_no_ray_is_invented_in_the_triplications_or_the_core_shadow():
    time_s, _ = direct_p([20, 30, 90, 105, np.nan, 60, 60], [10, 700, 700, 10, 10, np.nan, 5000])
    assert np.isfinite(time_s).tolist() == [False, True, True, False, False, False, False]


@given(st.floats(29, 94), st.floats(0, 700))
def test_delay_grows_with_depth_and_never_exceeds_the_plane_wave_delay(distance, source_depth):
    depth_km = np.arange(0, 850, 10.0)
    delay_s, _ = converted_rays(reference_profile(), distance, source_depth, depth_km)
    plane_s = conversion_delay(reference_profile(), depth_km, direct_p(distance, source_depth)[1])
    assert (np.diff(delay_s) > 0).all()
    assert (delay_s <= plane_s + 2e-3).all()
