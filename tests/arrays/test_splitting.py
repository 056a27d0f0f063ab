"""Trial splits, on traces whose mantle and noise are set directly."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from mtzrf.arrays import ArraySettings, assemble, split_by_trials
from mtzrf.arrays.splitting import Traces
from mtzrf.migration.moveout import DEPTH_KM


def traces(stations, depth_km=410, second=0, *, record=1.5, site=0, event=0, rolling=False, seed=0):
    """A pulse of height one and a second at 520 km, under the noise of each record, site and event."""
    random, count, n_events = np.random.default_rng(seed), len(stations), stations["n_rf"].iloc[0]

    def noise(rows, size):
        smooth = gaussian_filter1d(random.normal(size=(rows, len(DEPTH_KM))), 2.5)
        return size * smooth / smooth.std()

    def pulse(at_km):
        return np.exp(-0.5 * ((DEPTH_KM - np.broadcast_to(at_km, count)[:, None]) / 6) ** 2)

    station, source = np.divmod(np.arange(count * n_events), n_events)
    source += rolling * n_events * (stations["east_km"].to_numpy() > 0)[station]
    ground = pulse(depth_km) + np.reshape(second, (-1, 1)) * pulse(520) + noise(count, site)
    values = ground[station] + noise(len(station), record) + noise(2 * n_events, event)[source]
    return Traces(
        stations["station"].to_numpy(str)[station], source.astype(str), values, np.ones_like(values)
    )


def trials_of(stations, *mantle, **noise):
    return split_by_trials(traces(stations, *mantle, **noise), stations, ArraySettings(), 0)


def arrays_of(trials):
    return {frozenset(trial.stations["station"]) for trial in trials if not trial.is_split}


def parted(stations, labels):
    return {frozenset(names) for _, names in stations["station"].groupby(np.asarray(labels))}


@pytest.mark.parametrize(
    ("centre", "azimuth_deg", "offset_km"), [((-22, 27), 90, 0), ((10, 180), 35, 280), ((-89, 0), 200, -250)]
)
def test_two_mantles_are_parted_at_their_boundary(disc, centre, azimuth_deg, offset_km):
    stations, turn = disc(40, centre, n_rf=40), np.radians(azimuth_deg)
    beyond = stations["east_km"] * np.sin(turn) + stations["north_km"] * np.cos(turn) > offset_km
    trials = trials_of(stations, 410 + 14 * beyond.to_numpy())
    assert arrays_of(trials) == parted(stations, beyond)
    # The lag of a side with 200 of these records is known to about 0.9 km.
    assert abs(trials[0].numbers["lag_km"]) == pytest.approx(14, abs=2.7)
    assert abs(np.cos(np.radians(trials[0].numbers["cut_strike_deg"]) - turn)) < 0.3


def test_a_dozen_stations_are_enough_for_a_clear_difference(disc):
    stations = disc(12, n_rf=130)
    east = (stations["east_km"] > stations["east_km"].median()).to_numpy()
    assert arrays_of(trials_of(stations, 410 + 12 * east)) == parted(stations, east)


def test_three_mantles_give_three_named_arrays(disc):
    stations = disc(75, aperture_km=2000)
    strip = np.digitize(stations["east_km"], [-350, 300])
    depth_km = np.array([400, 415, 430])[strip]
    assembly = assemble(
        stations, ArraySettings(), trials=lambda tables: [trials_of(t, depth_km) for t in tables]
    )
    assert parted(assembly.members, assembly.members["array"]) == parted(stations, strip)
    assert assembly.members["reason"].str.contains("split: ").all()
    assert (
        np.isfinite(assembly.stacks).all(axis=(1, 2)).tolist()
        == assembly.decisions["p_value"].notna().tolist()
    )


def test_a_change_of_shape_splits_without_a_lag(disc):
    stations = disc(40)
    north = (stations["north_km"] > 0).to_numpy()
    trial = trials_of(stations, 410, 1.0 * north)[0]
    assert trial.outcome.startswith("split: correlation")
    assert trial.numbers["correlation"] == pytest.approx(1 / np.sqrt(2), abs=0.06)
    assert abs(trial.numbers["lag_km"]) < 2


@pytest.mark.parametrize("noise", [{"record": 6}, {"site": 0.6}, {"event": 1.5, "rolling": True}])
def test_noise_alone_does_not_split_one_mantle(disc, noise):
    trials = [trials_of(disc(32, seed=seed), seed=seed, **noise)[0] for seed in range(3)]
    assert np.median([trial.numbers["raw_correlation"] for trial in trials]) < 0.9
    assert not any(trial.is_split for trial in trials)


def test_scattered_delays_at_a_few_stations_are_not_taken_for_a_boundary(disc):
    depths_km = [np.random.default_rng(99 + seed).normal(410, 6, 14) for seed in range(12)]
    trials = [trials_of(disc(14, seed=n, n_rf=110), km, seed=n)[0] for n, km in enumerate(depths_km)]
    assert np.median([abs(trial.numbers["lag_km"]) for trial in trials]) > 4
    assert sum(trial.is_split for trial in trials) <= 1


def test_a_real_difference_below_the_thresholds_is_not_split_for_its_noise(disc):
    stations = disc(40, n_rf=100)
    north = (stations["north_km"] > 0).to_numpy()
    noisy = traces(stations, 410 + 15 * north, record=4.5)
    [trial] = split_by_trials(noisy, stations, ArraySettings(split_lag_km=30), 0)
    assert trial.numbers["p_value"] <= 0.01
    assert trial.numbers["raw_correlation"] < 0.9 < trial.numbers["correlation"]
    assert trial.outcome == "whole: the stacks are alike"


@pytest.mark.parametrize("plan", [{"aperture_km": 490}, {"n_rf": 37}])
def test_a_narrow_or_small_array_is_not_tried(disc, plan):
    assembly = assemble(disc(40, **plan), ArraySettings(), trials=lambda _: pytest.fail("tried"))
    assert set(assembly.members["array"]) == {"SY"}


def test_too_few_stations_for_any_cut_stay_whole(disc):
    [trial] = trials_of(disc(5, n_rf=400))
    assert trial.outcome == "whole: no cut leaves enough on both sides"
