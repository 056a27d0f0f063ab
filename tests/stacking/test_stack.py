import numpy as np
import pytest
import xarray as xr

import mtzrf
from mtzrf.earth import Profile, converted_rays, reference_profile
from mtzrf.receiver import FREQUENCY_HZ, band_filters, to_lags
from mtzrf.stacking import predict
from mtzrf.stacking.sums import gauss_nodes, lagrange_weights, slowness_histogram
from mtzrf.synthetic import Discontinuity, mantle

FITTED = {"depth_km": slice(310, 750)}


def misfit(stack, profile):
    return (stack["amplitude"] - predict(stack, profile)).sel(FITTED)


def test_the_prediction_matches_a_stack_of_raw_records_made_by_another_engine(clean_stack, true_mantle):
    peak = clean_stack["amplitude"].sel(FITTED).max("depth_km")
    assert (misfit(clean_stack, true_mantle).std("depth_km") < 0.012 * peak).all()


@pytest.mark.parametrize("d410", [(418, 10, 5.15), (416, 10, 5.9), (416, 18, 5.15)])
def test_a_slightly_wrong_mantle_does_not_match(clean_stack, true_mantle, d410):
    wrong = mantle(Discontinuity(*d410), Discontinuity(515, 24, 1.5), Discontinuity(667, 14, 6.4))
    near = {"depth_km": slice(390, 440), "high_hz": 0.5}
    assert (
        abs(misfit(clean_stack, wrong).sel(near)).max()
        > 3 * abs(misfit(clean_stack, true_mantle).sel(near)).max()
    )


def test_the_prediction_holds_where_p_nearly_turns_in_the_transition_zone(true_mantle, functions_of):
    plan = {"n_stations": 2, "n_events": 12, "noise": 0.01, "aperture_km": 50, "distance_range_deg": (30, 33)}
    stack = mtzrf.stack(functions_of(true_mantle, **plan))
    assert (
        misfit(stack, true_mantle).std("depth_km") < 0.025 * stack["amplitude"].sel(FITTED).max("depth_km")
    ).all()


def test_a_fast_mantle_in_which_p_turns_is_predicted_without_garbage(clean_stack):
    usual = reference_profile()
    faster = np.interp(usual.depth_km, [700, 800], [1, 1.12])
    stack = predict(
        clean_stack, Profile(usual.depth_km, usual.vp_km_s * faster, usual.vs_km_s, usual.density_g_cm3)
    )
    assert np.abs(stack - predict(clean_stack, usual))[:, :150].max() < 0.002
    assert np.abs(stack).max() < 0.1


@pytest.mark.parametrize("elevation_m", [0.0, 3000.0])
def test_a_spike_at_each_records_delay_stacks_at_its_depth_below_sea_level(noisy_functions, elevation_m):
    functions = noisy_functions.isel(record=slice(None, None, 20))
    functions = functions.assign(elevation_m=functions["elevation_m"] + elevation_m)
    delay_s, slowness = converted_rays(
        reference_profile(), functions.distance_deg, functions.event_depth_km, [500]
    )
    delay_s += elevation_m / 1000 * (np.sqrt(4.48**-2 - slowness**2) - np.sqrt(8.04**-2 - slowness**2))
    spikes = to_lags(0.5 * np.exp(-2j * np.pi * FREQUENCY_HZ * delay_s) * (FREQUENCY_HZ < 2))
    ideal = functions.assign(
        radial=functions["radial"].copy(data=spikes),
        blur=xr.ones_like(functions.blur),
        mask=xr.ones_like(functions["mask"]),
    )
    amplitude = mtzrf.stack(ideal, crust={"estimate": False}, delay_scatter=False)["amplitude"]
    np.testing.assert_allclose(amplitude.sel(depth_km=500), 0.5, rtol=0.002)
    np.testing.assert_allclose(amplitude.sel(depth_km=498), amplitude.sel(depth_km=502), rtol=0.005)


def test_the_farthest_five_percent_are_dropped_and_named(noisy_functions):
    functions = noisy_functions.isel(record=slice(200)).copy(deep=True)
    functions["radial"][[3, 77]] += 0.05 * np.sin(functions["lag_s"])
    stack = mtzrf.stack(functions)
    outliers = np.flatnonzero(stack["reason"] == "outlier")
    assert len(outliers) == 10
    assert {3, 77} <= set(outliers)
    assert stack.attrs["n_rf"] == np.count_nonzero(stack["weight"]) == np.count_nonzero(stack["reason"] == "")


def test_both_error_estimates_match_the_actual_error(noisy_stack, true_mantle):
    error = misfit(noisy_stack, true_mantle)
    from_covariance = noisy_stack["amplitude_sd"][-1].copy(data=np.sqrt(np.diag(noisy_stack["covariance"])))
    assert 0.7 < (error / noisy_stack["amplitude_sd"]).std() < 1.3
    assert 0.7 < (error[-1] / from_covariance).std() < 1.3


def test_copies_of_a_record_under_other_station_names_do_not_shrink_the_errors(noisy_functions):
    once = noisy_functions.isel(record=slice(None, None, 24)).drop_dims(["rejected", "sensor"])
    copies = xr.concat([once.assign(station=once["station"].str + str(n)) for n in range(9)], "record")
    few, many = (mtzrf.stack(functions, outlier_fraction=0) for functions in (once, copies))
    assert many["amplitude_sd"].mean() / few["amplitude_sd"].mean() == pytest.approx(1, abs=0.1)
    assert np.sqrt(np.trace(many["covariance"]) / np.trace(few["covariance"])) > 0.85


def test_the_order_of_the_records_does_not_matter(noisy_functions):
    functions = noisy_functions.isel(record=slice(None, None, 16))
    shuffled = functions.isel(record=np.random.default_rng(0).permutation(functions.sizes["record"]))
    np.testing.assert_allclose(
        mtzrf.stack(functions)["amplitude"], mtzrf.stack(shuffled)["amplitude"], atol=1e-7
    )


def test_one_event_still_gives_errors(noisy_functions):
    stack = mtzrf.stack(noisy_functions.isel(record=slice(12)))
    assert stack.attrs["n_events"] == 1
    assert (stack["amplitude_sd"] > 1e-4).all()


@pytest.mark.parametrize("count", [0, 1])
def test_too_few_to_stack_is_said(noisy_functions, count):
    with pytest.raises(mtzrf.InputError, match="two or more"):
        mtzrf.stack(noisy_functions.isel(record=slice(count)))


def test_bands_are_butterworth_filters_run_both_ways():
    from scipy.signal import butter, freqs

    gains = band_filters(0.03, [0.2, 0.5])
    frequency = FREQUENCY_HZ[: gains.shape[1]]
    high_pass = freqs(*butter(2, 0.03, "high", analog=True), frequency)[1]
    low_pass = freqs(*butter(4, 0.2, analog=True), frequency)[1]
    np.testing.assert_allclose(gains[0], np.abs(high_pass * low_pass) ** 2, atol=1e-12)


def test_nodes_of_an_even_spread_are_gauss_legendres():
    nodes = gauss_nodes(slowness_histogram(np.linspace(0.04, 0.08, 40_000), np.ones(40_000)))
    np.testing.assert_allclose(nodes, 0.06 + 0.02 * np.polynomial.legendre.leggauss(4)[0], atol=3e-5)
    slowness = np.random.default_rng(0).uniform(0.04, 0.08, 9)
    np.testing.assert_allclose(lagrange_weights(nodes, slowness) @ nodes**3, slowness**3)
