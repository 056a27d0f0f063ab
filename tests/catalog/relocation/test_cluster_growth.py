import itertools

import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import faults, relocate
from mtzrf.catalog.figures.relocation import relocation_figure
from mtzrf.catalog.relocation import relocating
from mtzrf.catalog.relocation.relocating import relocate_events
from mtzrf.catalog.relocation.settings import RelocateSettings
from mtzrf.catalog.tables import seconds
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError


def relocated(case, times, **settings):
    return relocate(case.events, times, case.stations, case.model, **{"resamples": 0} | settings)


def test_exact_times_restore_places_and_origin_times(swarm):
    case = swarm()
    found = relocated(case, case.times())
    assert (found["cluster"] == 1).all()
    assert np.abs(case.errors_km(found)).max() < 0.03 < np.median(np.abs(case.errors_km(case.events)))
    assert seconds(found["time"]) == pytest.approx(case.origins_s, abs=0.005)
    assert case.local_km(found).mean(axis=0) == pytest.approx(
        case.local_km(case.events).mean(axis=0), abs=1e-4
    )
    assert found["catalog_depth_km"].tolist() == case.events["depth_km"].tolist()
    assert (found["n_pairs"] == 39).all()


def test_a_poor_location_does_not_drag_good_ones(swarm):
    case = swarm(4, mislocation_km=0)
    case.events.loc[0, "depth_km"] -= 1.5
    plain = relocated(case, case.times())
    assert plain["depth_km"].to_numpy() == pytest.approx(case.true_km[:, 2] - 1.5 / 4, abs=0.05)
    case.events = case.events.assign(horizontal_error_km=[1, 0.1, 0.1, 0], depth_error_km=[2, 0.2, 0.2, 0])
    found = relocated(case, case.times())
    assert case.local_km(found) == pytest.approx(case.true_km, abs=0.05)
    assert seconds(found["time"]) == pytest.approx(case.origins_s, abs=0.01)


def test_a_catalog_needs_no_origin_times(swarm):
    case = swarm(5)
    case.events = case.events.drop(columns="time")
    found = relocated(case, case.times()).sort_values("event_id")
    assert np.abs(case.errors_km(found)).max() < 0.03
    assert found["time"].isna().all()


def test_skipped_cycles_do_little_harm(swarm):
    case = swarm()
    times = case.times(0.002)
    times.loc[np.random.default_rng(1).random(len(times)) < 0.1, "dt_s"] += 0.15
    assert np.median(np.abs(case.errors_km(relocated(case, times)))) < 0.01


def test_order_reversal_and_repeats_of_times_change_nothing(swarm):
    case = swarm(12)
    times = case.times(0.005)
    back = times.assign(event_1=times["event_2"], event_2=times["event_1"], dt_s=-times["dt_s"])
    worse = times.assign(dt_s=1.0, correlation=0.65)
    mixed = pd.concat([worse, back, times[::3]]).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(relocated(case, mixed), relocated(case, times), atol=1e-4, rtol=0)


@pytest.mark.parametrize(("bridges", "clusters"), [(3, 2), (4, 1)])
def test_two_clusters_join_at_one_per_cent_of_their_possible_links(swarm, bridges, clusters):
    case = swarm()
    within = [pair for part in (range(20), range(20, 40)) for pair in itertools.combinations(part, 2)]
    between = case.times(pairs=[(n, 20 + n) for n in range(bridges)]).assign(correlation=0.61)
    assert relocated(case, pd.concat([case.times(pairs=within), between]))["cluster"].nunique() == clusters


def test_events_that_fail_a_rule_stay_where_they_are(swarm):
    case = swarm(12)
    times = case.times()
    of = {name: (times["event_1"] == name) | (times["event_2"] == name) for name in "12"}
    times.loc[of["1"], "dt_s"] += np.random.default_rng(0).normal(0, 1, of["1"].sum())
    times.loc[of["2"] & (times["station"] > "XX.S1"), "correlation"] = 0.55  # four good times
    case.events.loc[2, "depth_km"] += 8
    case.events.loc[3, "depth_km"] = np.nan
    found = relocated(case, times)
    assert found["cluster"].isna().tolist() == 4 * [True] + 8 * [False]
    pd.testing.assert_frame_equal(found.loc[:3, case.events.columns], case.events[:4], check_dtype=False)


def test_bootstrap_errors_are_the_size_of_the_true_ones(swarm):
    case = swarm(60)
    found = relocated(case, case.times(0.01), resamples=30)
    errors_km = case.errors_km(found)
    across = np.sqrt(np.mean(errors_km[:, 0] ** 2 + errors_km[:, 1] ** 2))
    assert 0.6 < found["relative_error_horizontal_km"].median() / across < 1.8
    assert 0.6 < found["relative_error_depth_km"].median() / errors_km[:, 2].std() < 1.8


def test_errors_depend_on_the_seed_and_not_on_how_resamples_are_shared_out(swarm, monkeypatch):
    case = swarm(10)
    whole, other = (relocated(case, case.times(0.01), resamples=12, seed=seed) for seed in (0, 1))
    monkeypatch.setattr(relocating, "_TIMES_PER_UNIT", 1)
    assert relocated(case, case.times(0.01), resamples=12).equals(whole)
    assert not other.equals(whole)


def test_the_wrong_sign_is_refused_and_the_option_mends_it(swarm, caplog):
    case = swarm()
    times = case.times(0.005)
    flipped = times.assign(dt_s=-times["dt_s"])
    with pytest.raises(InputError, match=r"opposite sign.*--sign 2-1"):
        relocated(case, flipped)
    assert relocated(case, flipped, sign="2-1").equals(relocated(case, times))
    assert not caplog.records
    few = swarm(4)
    relocated(few, few.times(), sign="2-1")
    assert "may well be wrong" in caplog.text


def test_a_catalog_too_poor_to_tell_the_sign_is_not_refused(swarm, caplog):
    for seed in range(8):
        case = swarm(np.random.default_rng(99 + seed).normal([0, 0, 5], 0.005, (30, 3)), 0.5, seed)
        assert relocated(case, case.times(0.002))["cluster"].notna().all()
    assert "the sign 1-2" in caplog.text


def test_unlisted_stations_and_events_are_counted(swarm, caplog):
    case = swarm(6)
    times = case.times()
    found = relocate(case.events[1:], times, case.stations[1:], case.model, resamples=0)
    assert found["cluster"].notna().all()
    assert "70 differential times are skipped, of events" in caplog.text
    assert "30 differential times are skipped, at stations" in caplog.text
    with pytest.raises(InputError, match="All the differential times are at stations"):
        relocated(case, times.assign(station="ELSE"))
    with pytest.raises(InputError, match="not of clock times"):
        relocated(case, times.assign(dt_s=4000.0))


@pytest.mark.parametrize(("events", "rows"), [(0, 0), (1, 0), (3, 0), (3, 4)])
def test_few_or_no_events_and_times(swarm, events, rows):
    case = swarm(3)
    found = relocate_events(
        case.events[:events], case.times()[:rows], case.stations, case.model, RelocateSettings(), Work()
    )
    assert len(found) == events
    assert found["cluster"].isna().all()
    assert f"0 of {events}" in relocation_figure(found).get_suptitle()


@pytest.mark.parametrize(
    "files",
    [
        ("event.sel", "station.sel", "dt.cc"),
        ("growclust/IN/evlist.txt", "growclust/IN/stlist.txt", "growclust/IN/xcordata.txt.gz"),
    ],
)
def test_calaveras_agrees_with_hypodd(catalog_command, shared_data, tmp_path, files):
    folder = shared_data / "local" / "calaveras_relocation"
    events, stations, times = (folder / name for name in files)
    (tmp_path / "few.toml").write_text("[relocate]\nresamples = 5\n")
    inputs = events, "--stations", stations, "--model", folder / "growclust/IN/vzmodel.txt", "--times", times
    catalog_command("relocate", *inputs, "--config", tmp_path / "few.toml", "-o", tmp_path / "out")
    reference = np.loadtxt(folder / "hypoDD.reloc")
    found = pd.read_csv(tmp_path / "out" / "events.csv", index_col="event_id").loc[
        reference[:, 0].astype(int)
    ]
    apart_km = (found[["latitude", "longitude", "depth_km"]].to_numpy() - reference[:, 1:4]) * [111, 88.7, 1]
    for streak in (reference[:, 3] < 5.1, reference[:, 3] >= 5.1):
        apart_km[streak] -= np.median(apart_km[streak], axis=0)
    assert found["cluster"].notna().mean() >= 0.95
    assert np.median(np.hypot(apart_km[:, 0], apart_km[:, 1])) < 0.04
    assert np.median(np.abs(apart_km[:, 2])) < 0.1
    assert faults(found.assign(cluster=1), preset="thesis")["strike_deg"][0] == pytest.approx(138.5, abs=3)
    assert faults(found)["strike_deg"][:2].tolist() == pytest.approx([146, 146], abs=3)
