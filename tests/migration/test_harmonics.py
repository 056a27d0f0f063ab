"""Splitting is found where it is, and nothing is changed where it is not."""

import numpy as np
import pytest

import mtzrf
from mtzrf.earth import converted_rays
from mtzrf.migration import DEPTH_KM, DepthTraces, Migration, StackSettings, weigh
from mtzrf.migration.harmonics import Conversions
from mtzrf.synthetic import Splitting

NO_CRUST = {"crust": {"estimate": False}}


@pytest.fixture(scope="module")
def split_functions(true_mantle, functions_of):
    return functions_of(true_mantle, n_stations=2, n_events=24, noise=0.1, splitting=Splitting(130, 1.2))


def test_every_user_of_the_migration_gets_the_correction(split_functions):
    plain, corrected = (
        make(lambda: [split_functions], StackSettings(**NO_CRUST)).depth_traces()
        for make in (Migration.isotropic, Migration.of)
    )
    near = np.abs(DEPTH_KM - 667) < 30
    # Across the conversion, the transverse is as quiet as elsewhere.
    quiet = plain.transverse[:, np.abs(DEPTH_KM - 580) < 30].std()
    assert corrected.transverse[:, near].std() < 1.2 * quiet < plain.transverse[:, near].std()
    assert corrected.traces[:, near].mean(axis=0).max() > 1.1 * plain.traces[:, near].mean(axis=0).max()


def test_both_numbers_are_measured_and_a_transverse_of_the_wrong_sign_is_not_believed(split_functions):
    found = mtzrf.stack(split_functions, **NO_CRUST).attrs
    assert found["splitting"] == "corrected"
    assert found["fast_axis_deg"] == pytest.approx(130, abs=3)
    assert found["splitting_delay_s"] == pytest.approx(1.2, abs=0.1)
    flipped = split_functions.assign(transverse=-split_functions["transverse"])
    assert not mtzrf.stack(flipped, **NO_CRUST)["record_splitting_delay_s"].any()


def test_isotropic_records_are_left_exactly_as_they_are(noisy_functions, noisy_stack):
    untried = mtzrf.stack(noisy_functions, splitting={"estimate": False})
    assert (noisy_stack.attrs["splitting"], untried.attrs["splitting"]) == ("not significant", "not measured")
    assert noisy_stack.attrs["splitting_limit_s"] < 0.5
    assert np.isnan(noisy_stack.attrs["fast_axis_deg"])
    for name in ("amplitude", "covariance", "operator", "weight"):
        assert np.array_equal(noisy_stack[name], untried[name])


@pytest.mark.slow
def test_false_alarms_are_rare_under_turned_sensors_scattered_delays_and_few_events(
    true_mantle, functions_of
):
    random, settings = np.random.default_rng(0), StackSettings(**NO_CRUST)
    functions = functions_of(true_mantle, n_stations=12, n_events=60, seed=5, delay_scatter_s=0.8)
    station = np.unique(functions["station"], return_inverse=True)[1]
    turned = (functions["radial"] + 1j * functions["transverse"]) * np.exp(
        1j * np.radians(random.uniform(-10, 10, 12))[station, None]
    )
    functions = functions.assign(radial=turned.real, transverse=turned.imag)
    migration = Migration.isotropic(lambda: [functions], settings)
    depth, delay_s = migration.depth_traces(), converted_rays(migration.reference, 60.0, 0.0, DEPTH_KM)[0][0]
    by_azimuth = depth.records.groupby("event")["back_azimuth_deg"].first().sort_values().index
    alarms = 0
    for trial in range(120):
        count = (4, 8, 15, 40)[trial % 4]
        events = np.roll(by_azimuth, trial) if trial % 8 < 4 else random.permutation(by_azimuth)
        rows = depth.records["event"].isin(events[:count]).to_numpy() & (random.random(12) < 0.8)[station]
        some = DepthTraces(*(part[rows] for part in depth))
        conversions = Conversions(some, weigh(some, settings), delay_s, 0.5)
        alarms += conversions.measure().is_significant or conversions.by_station_sd() >= 3
    assert alarms <= 2
