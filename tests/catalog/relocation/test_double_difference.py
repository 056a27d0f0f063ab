import itertools

import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import faults, relocate
from mtzrf.catalog.relocation import double_difference
from mtzrf.catalog.tables import seconds, timestamps
from mtzrf.errors import InputError


def picks_of(case, error_s=0.0, seed=0):
    """Every station has a delay that the model lacks."""
    event, station, phase = np.indices(case.travel_s.shape).reshape(3, -1)
    noise_s = np.random.default_rng(seed).normal(0, error_s, len(event))
    times_s = case.origins_s[event] + case.travel_s.ravel() + 0.3 * np.sin(station + phase) + noise_s
    return pd.DataFrame(
        {
            "event_id": case.events["event_id"].to_numpy()[event],
            "station": case.stations["station"].to_numpy()[station],
            "phase": np.array(["P", "S"])[phase],
            "time": timestamps(times_s),
        }
    )


def relocated(case, times=None, **given):
    return relocate(case.events, times, case.stations, case.model, **{"resamples": 0} | given)


def test_exact_picks_restore_places_and_origin_times_whatever_the_stations_delays(swarm):
    case = swarm(mislocation_km=0.5)
    found = relocated(case, picks=picks_of(case))
    assert (found["cluster"] == 1).all()
    assert np.abs(case.local_km(found) - case.true_km).max() < 0.01
    assert seconds(found["time"]) == pytest.approx(case.origins_s, abs=0.002)


def test_wrong_picks_do_little_harm_and_those_of_no_probability_none(swarm):
    case = swarm()
    picks = picks_of(case, 0.005)
    wrong = np.random.default_rng(1).random(len(picks)) < 0.08
    spoilt = picks.assign(time=picks["time"] + pd.to_timedelta(0.7 * wrong, "s"))
    assert np.median(np.abs(case.errors_km(relocated(case, picks=spoilt)))) < 0.02
    ignored = relocated(case, picks=spoilt.assign(probability=1.0 * ~wrong))
    pd.testing.assert_frame_equal(ignored, relocated(case, picks=picks[~wrong]))


def test_an_event_whose_picks_fit_nowhere_stays_where_it_was(swarm):
    case = swarm(30)
    picks = picks_of(case, 0.005)
    picks.loc[:13, "time"] += pd.to_timedelta(np.random.default_rng(0).normal(0, 1000, 14).astype(int), "ms")
    found = relocated(case, picks=picks)
    assert found["cluster"].isna().tolist() == [True] + 29 * [False]
    assert found["depth_km"][0] == case.events["depth_km"][0]


def test_picks_place_two_clumps_against_each_other_and_correlations_sharpen_each(swarm):
    true_km = np.random.default_rng(0).normal([0, 0, 4], 0.1, (40, 3)) + np.repeat(
        [[0, 0, 0], [1, 0, 2]], 20, 0
    )
    case = swarm(true_km)
    case.events.loc[20:, "depth_km"] += 0.3
    case.events.loc[:19, "depth_km"] -= 0.3
    within = [pair for part in (range(20), range(20, 40)) for pair in itertools.combinations(part, 2)]
    times = case.times(0.002, within)
    assert np.abs(case.errors_km(relocated(case, times))[:, 2]).min() > 0.2
    found = relocated(case, times, picks=picks_of(case, 0.03))
    errors_km = case.errors_km(found).reshape(2, 20, 3)
    assert (found["cluster"] == 1).all()
    assert np.abs(errors_km).max() < 0.1
    assert errors_km.std(axis=1).max() < 0.01


def test_errors_cover_the_truth_though_each_pick_enters_many_pairs(swarm):
    across, down = [], []
    for seed in range(3):
        case = swarm(60, seed=seed)
        found = relocated(case, picks=picks_of(case, 0.02, seed), resamples=40)
        errors_km = case.errors_km(found)
        across += list(np.hypot(*errors_km[:, :2].T) / found["relative_error_horizontal_km"])
        down += list(errors_km[:, 2] / found["relative_error_depth_km"])
    assert np.sqrt(np.mean(np.square([across, down]), axis=1)) == pytest.approx([1, 1], abs=0.35)
    assert np.mean(np.abs(down) < 2) > 0.88


def test_a_catalog_solved_in_groups_is_the_same(swarm, monkeypatch):
    case = swarm()
    whole = relocated(case, picks=picks_of(case, 0.01))
    monkeypatch.setattr(double_difference, "_GROUP", 7)
    assert case.local_km(relocated(case, picks=picks_of(case, 0.01))) == pytest.approx(
        case.local_km(whole), abs=1e-3
    )


def test_few_events_and_input_that_does_not_fit_together(swarm, caplog):
    case = swarm(2)
    picks = picks_of(case)
    assert np.abs(case.errors_km(relocated(case, picks=picks, resamples=5))).max() < 0.01
    assert relocated(case, picks=picks[picks["station"] < "XX.S2"])["cluster"].isna().all()
    assert "No pair of events has 5 times" in caplog.text
    assert relocated(case, picks=picks[:14])["cluster"].isna().all()
    with pytest.raises(InputError, match="give both the same event_id"):
        relocated(case, picks=picks.assign(event_id="other"))
    with pytest.raises(InputError, match="from picks already"):
        relocated(case, case.times().assign(picked=True), picks=picks)
    with pytest.raises(InputError, match="Give --times, --picks or both"):
        relocated(case)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "across_km"),
    [
        (("--times", "dt.ct", "--times", "dt.cc"), 0.02),
        (("--picks", "Calaveras.pha", "--times", "dt.cc"), 0.02),
        (("--picks", "Calaveras.pha"), 0.05),
    ],
)
def test_the_streaks_of_calaveras_are_as_far_apart_as_in_hypodd(
    catalog_command, shared_data, tmp_path, monkeypatch, given, across_km
):
    monkeypatch.chdir(shared_data / "local/calaveras_relocation")
    inputs = "event.sel", "--stations", "station.sel", "--model", "growclust/IN/vzmodel.txt"
    catalog_command("relocate", *inputs, *given, "-o", tmp_path)
    reference = np.loadtxt("hypoDD.reloc")
    found = pd.read_csv(tmp_path / "events.csv", index_col="event_id").loc[reference[:, 0].astype(int)]
    upper = reference[:, 3] < 5.1
    assert found["depth_km"][~upper].median() - found["depth_km"][upper].median() == pytest.approx(
        2.04, abs=0.3
    )
    apart_km = (found[["latitude", "longitude", "depth_km"]].to_numpy() - reference[:, 1:4]) * [111, 88.7, 1]
    for streak in (upper, ~upper):
        apart_km[streak] -= np.median(apart_km[streak], axis=0)
    assert found["cluster"].eq(1).mean() >= 0.95
    assert np.median(np.hypot(apart_km[:, 0], apart_km[:, 1])) < across_km
    assert np.median(np.abs(apart_km[:, 2])) < 0.1
    assert faults(found).loc[0, ["strike_deg", "dip_deg"]].tolist() == pytest.approx([146, 84], abs=3)
