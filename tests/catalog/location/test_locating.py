import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import locate
from mtzrf.errors import InputError


def located(made, **settings):
    return locate(made.picks, made.stations, made.model, **settings)


@pytest.mark.parametrize(
    "plan",
    [
        {},
        {"centre": (-17.0, 180.0)},
        {"centre": (-89.95, 10.0)},
        {"elevations_m": (1500, 3500), "depths_km": (-1, 2), "network_km": 8, "events_km": 4},
        {"elevations_m": (-4000, -500), "depths_km": (5, 12)},
        {"network_km": 0.5, "events_km": 0.3, "depths_km": (0.1, 0.5)},
        {"network_km": 300, "events_km": 200, "depths_km": (50, 400)},
        {"events_km": 100},
    ],
    ids=["plain", "dateline", "pole", "mountains", "sea floor", "mine", "slab", "outside"],
)
def test_exact_picks_give_the_hypocentre(survey, misses, plan):
    made = survey(**plan)
    found = misses(located(made).events, made.events)
    assert found[["across_km", "down_km"]].abs().max(axis=None) < 4e-4 * plan.get("network_km", 25) + 0.001
    assert found["late_s"].abs().max() < 0.005
    assert found["longitude"].between(-180, 180).all()
    assert set(found["status"]) == {"located"}


def test_elevations_matter(survey, misses):
    made = survey(elevations_m=(1500, 3500))
    made.stations["elevation_m"] = 0.0
    assert misses(located(made).events, made.events)["down_km"].median() < -2


@pytest.mark.parametrize(
    "plan",
    [{}, {"n_stations": 5}, {"events_km": 60}, {"depths_km": (0, 4)}],
    ids=["inside", "sparse", "outside", "shallow"],
)
def test_errors_hold_the_truth_at_their_stated_rate(survey, misses, plan):
    made = survey(600, noise_s=0.04, seed=1, **plan)
    found = misses(located(made).events, made.events)
    turn = np.radians(found["towards_deg"] - found["error_azimuth_deg"])
    sds = found["across_km"] * np.hypot(
        np.cos(turn) / found["horizontal_error_km"], np.sin(turn) / found["minor_error_km"]
    )
    true_km = found["depth_km"] + found["down_km"]
    assert np.mean(sds < 2.448) == pytest.approx(0.95, abs=0.03)
    assert np.mean(sds < 1.177) == pytest.approx(0.5, abs=0.08)
    assert true_km.between(found["depth_low_km"], found["depth_high_km"]).mean() == pytest.approx(
        0.95, abs=0.03
    )
    assert np.mean(found["late_s"].abs() < found["time_error_s"]) == pytest.approx(0.68, abs=0.08)


def test_outliers_are_named_and_move_nothing(survey, misses):
    made, rng = survey(150, 12, noise_s=0.03), np.random.default_rng(2)
    clean = misses(located(made).events, made.events)
    false = rng.random(len(made.picks)) < 0.15
    shift_s = false * rng.choice([-1, 1], len(false)) * rng.uniform(0.7, 30, len(false))
    made.picks = made.picks.assign(time=made.picks["time"] + pd.to_timedelta(shift_s, "s"), false=false)
    events, picks, *_ = located(made)
    assert np.mean(picks["outlier"] == picks["false"].astype(bool)) > 0.995
    assert (picks["weight"][picks["outlier"]] == 0).all()
    assert events["n_outliers"].sum() == picks["outlier"].sum()
    assert misses(events, made.events)["across_km"].quantile(0.95) < 1.5 * clean["across_km"].quantile(0.95)


def test_geometry_and_residuals_are_those_of_a_cross():
    offsets = np.array([[0.1, 0], [0, 0.1], [-0.1, 0], [0, -0.1]])
    stations = pd.DataFrame(offsets, columns=["latitude", "longitude"]).assign(station=list("NESW"))
    range_km = np.array([11.0574, 11.1319] * 2)
    picks = pd.DataFrame(
        {"event_id": "a", "station": name, "phase": phase, "time": pd.Timestamp(time_s, unit="s", tz="UTC")}
        for phase, speed in (("P", 6), ("S", 3))
        for name, time_s in zip("NESW", 1e9 + np.hypot(range_km, 11.1) / speed, strict=True)
    )
    events, picks, *_ = locate(picks, stations, pd.DataFrame({"depth_km": [0], "vp": [6], "vs": [3]}))
    values = events.loc[0, ["depth_km", "gap_deg", "nearest_km", "n_p", "n_s", "rms_s"]]
    assert list(values) == pytest.approx([11.1, 90, 11.057, 4, 4, 0], abs=0.02)
    east = picks[picks["station"] == "E"].iloc[0]
    assert [east["azimuth_deg"], east["takeoff_deg"]] == pytest.approx([90, 135], abs=0.2)


def test_the_order_of_picks_does_not_count(survey):
    made = survey(noise_s=0.05)
    before = located(made).events
    made.picks, made.stations = made.picks.sample(frac=1, random_state=0), made.stations[::-1]
    pd.testing.assert_frame_equal(located(made).events, before, atol=1e-3)


def test_an_event_with_too_few_picks_keeps_its_row(survey, caplog):
    made = survey(3)
    made.picks = made.picks[(made.picks["event_id"] != "e1") | (made.picks["station"] < "S02")]
    made.stations = made.stations[:-1]
    events, picks, *_ = located(made)
    assert list(events["status"]) == ["located", "too few picks", "located"]
    assert list(events["latitude"].isna()) == [False, True, False]
    assert len(picks) == len(made.picks)
    assert "4 picks are skipped" in caplog.text
    assert "1 of 3 events have no location" in caplog.text


def test_a_line_of_stations_cannot_tell_its_sides_apart(survey, misses):
    made = survey(10, noise_s=0.03, line=True)
    found = misses(located(made).events, made.events)
    unflagged = found[found["status"] == "located"]
    assert len(unflagged) <= 2
    assert (unflagged["across_km"] < 2.448 * unflagged["horizontal_error_km"]).all()
    assert found["horizontal_error_km"].min() > 1


def test_depth_keeps_to_its_limits(survey):
    made = survey(noise_s=0.01, depths_km=(8, 12))
    bounded = located(made, max_depth_km=7).events
    assert bounded["depth_km"].to_numpy() == pytest.approx(7)
    assert "located" not in set(bounded["status"])
    fixed, _, refined, _ = located(made, min_depth_km=10, max_depth_km=10)
    assert refined is None
    assert (fixed[["depth_km", "depth_error_km"]] == [10, 0]).all(axis=None)
    with pytest.raises(InputError, match="swap them"):
        located(made, min_depth_km=10, max_depth_km=5)


def test_no_event_is_put_in_the_water_of_a_model(survey):
    made = survey(60, noise_s=0.1, elevations_m=(-3500, -3000), depths_km=(3.5, 4))
    assert located(made).events["depth_km"].min() < 2
    made.model = pd.DataFrame({"depth_km": [0, 3], "vp_km_s": [1.5, 6.0], "vs_km_s": [0, 3.5]})
    assert located(made).events["depth_low_km"].min() == 3


def test_the_analysts_alpine_fault_locations_are_found(shared_data, misses):
    folder = shared_data / "local" / "alpine_fault_events"
    picks, analyst = (
        pd.read_csv(folder / name).rename(columns={"sfile": "event_id"})
        for name in ("picks.csv", "events.csv")
    )
    vp = np.array([5.5, 6.0, 6.8, 8.0])
    model = pd.DataFrame({"depth_km": [0, 5, 35, 48], "vp_km_s": vp, "vs_km_s": vp / 1.7})
    found = misses(locate(picks, folder / "stations.csv", model).events, analyst)
    assert found["latitude"].count() == 35
    assert found["across_km"].median() < 1.5
    assert found["down_km"].abs().median() < 2.5


def test_picks_that_come_in_a_catalog_keep_its_magnitudes(survey, misses, tmp_path):
    made, lines = survey(3), []
    for n, event in enumerate(made.events.itertuples()):
        lines.append(f"# {event.time:%Y %m %d %H %M %S}.0 37.5 -105.5 30.0 {n + 1.5} 0.1 0.1 0.1 {n}")
        for pick in made.picks[(made.picks["event_id"] == event.event_id) & (n < 2)].itertuples():
            lines.append(f"{pick.station} {(pick.time - event.time).total_seconds():.4f} 1.0 {pick.phase}")
    (tmp_path / "phase.dat").write_text("\n".join(lines))
    events = locate(tmp_path / "phase.dat", made.stations, made.model).events
    assert list(events["magnitude"]) == [1.5, 2.5, 3.5]
    assert list(events["status"]) == ["located", "located", "too few picks"]
    assert misses(events, made.events.assign(event_id=list("012")))["across_km"].max() < 0.01


def test_a_misplaced_station_and_a_wrong_vs_are_each_told_of(survey, caplog):
    made = survey(noise_s=0.02)
    locate(made.picks, made.stations, made.model)
    assert not caplog.text
    moved = made.stations.assign(latitude=made.stations["latitude"] + (made.stations["station"] == "S03"))
    locate(made.picks, moved, made.model)
    assert "Most picks at S03 are outliers" in caplog.text
    assert "does not fit" not in caplog.text
    locate(made.picks, made.stations, made.model.assign(vs_km_s=2.9))
    assert "The model does not fit" in caplog.text
