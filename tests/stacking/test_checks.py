import numpy as np
import pytest
from obspy.taup import TauPyModel

import mtzrf
from mtzrf.earth import azimuth_deg, distance_deg
from mtzrf.earth.rays import later_delays
from mtzrf.stacking import predict
from mtzrf.synthetic import Crust


def test_piercing_points_are_taups(clean_stack):
    for record in (clean_stack.isel(record=n) for n in (0, 20, 50)):
        station = record["station_latitude"].item(), record["station_longitude"].item()
        for name in (410, 660):
            point = record[f"latitude_{name}"].item(), record[f"longitude_{name}"].item()
            ray = (
                TauPyModel("ak135")
                .get_pierce_points(30, record["distance_deg"].item(), [f"P{name}s"])[0]
                .pierce
            )
            expected_deg = np.degrees(ray["dist"][-1] - ray["dist"][ray["depth"] == name][-1])
            assert distance_deg(*station, *point) == pytest.approx(expected_deg, rel=0.04)
            assert azimuth_deg(*station, *point) == pytest.approx(record["back_azimuth_deg"].item())


def test_the_slant_stack_tells_conversions_from_the_crusts_multiple(true_mantle, functions_of):
    stack = mtzrf.stack(functions_of(true_mantle, n_stations=1, n_events=40, noise=0.01, crusts=Crust(60)))

    def slowness(first_s, last_s):
        return stack["slant"].sel(slant_delay_s=slice(first_s, last_s)).max("slant_delay_s").idxmax().item()

    expected = stack["conversion_slowness_s_deg"].interp(conversion_depth_km=[416, 667]).values
    assert [slowness(42, 52), slowness(64, 74)] == pytest.approx(expected, abs=0.025)
    assert slowness(22, 28) > 0.01  # PpPs


def test_the_transverse_stack_of_a_flat_earth_is_its_noise(noisy_stack):
    assert 0.6 < (noisy_stack["transverse"] / noisy_stack["transverse_sd"]).std() < 1.4


def test_a_false_arrival_at_each_records_pcp_is_masked(noisy_functions, noisy_stack):
    pcp_s = later_delays(noisy_functions["distance_deg"], noisy_functions["event_depth_km"])[:, 1]
    since_s = noisy_functions["lag_s"].values - pcp_s[:, None]
    false = -0.01 * (1 - 2 * since_s**2) * np.exp(-(since_s**2)) * (pcp_s[:, None] > 36)
    spoilt = noisy_functions.assign(radial=noisy_functions["radial"] + false.astype(np.float32))
    errors = [
        abs(mtzrf.stack(spoilt, mask_phases=masked)["amplitude"] - clean["amplitude"]).max()
        for masked, clean in ((True, noisy_stack), (False, mtzrf.stack(noisy_functions, mask_phases=False)))
    ]
    assert errors[0] < 0.2 * errors[1]


def test_a_depth_that_every_record_masks_counts_for_little(true_mantle, functions_of):
    plan = {
        "n_stations": 6,
        "n_events": 8,
        "aperture_km": 20,
        "distance_range_deg": (59.5, 60.5),
        "noise": 0.3,
    }
    stack = mtzrf.stack(functions_of(true_mantle, **plan))
    sd = stack["unmasked_share"].copy(data=np.sqrt(np.diag(stack["covariance"])))
    assert stack["unmasked_share"].sel(depth_km=416) < 0.01
    assert sd.sel(depth_km=416) > 10 * sd.sel(depth_km=666)
    assert np.isfinite(predict(stack, true_mantle)).all()


def test_a_flat_earth_shows_no_scatter_and_a_useful_limit_on_it(noisy_stack):
    assert not noisy_stack["scatter_s"].any()
    assert (noisy_stack["scatter_limit_s"] < 0.45).all()
    assert not noisy_stack["static_s"].any()
