import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import match
from mtzrf.catalog.matching.flags import passing_earthquakes, repeater_groups
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.stacking import calibrated_magnitudes
from mtzrf.errors import InputError


@pytest.fixture
def scene(scene_of):
    scene = scene_of(400)
    scene.add(20, 100, name="a")
    return scene


def test_buried_events_come_back_with_their_times_and_magnitudes(scene_of):
    scene = scene_of(700, 6)
    scene.add(20, 100, name="a")
    # The smallest has an RMS, at its loudest, of half the noise's.
    times_s, sizes = 60.003 + 31.317 * np.arange(20), np.geomspace(0.5, 3000, 20)
    for time_s, size in zip(times_s, sizes, strict=True):
        scene.add(time_s, size)
    found = match(*scene.inputs())
    assert scene.seconds(found.events) == pytest.approx([20, *times_s], abs=0.004)
    assert found.events["magnitude"].to_numpy() == pytest.approx([2, *np.log10(sizes)], abs=0.08)
    assert list(found.events["catalog_id"]) == ["a"] + 20 * [""]
    assert set(found.events["template_id"]) == {"a"}
    assert (found.events["depth_km"] == 8).all()
    assert not found.events["distant"].any()
    s_picks = found.picks.query("station == 'XX.S2' and phase == 'S'")
    assert scene.seconds(s_picks)[1:] == pytest.approx(times_s + scene.s_s[2], abs=0.004)


def test_a_small_event_is_found_just_after_a_huge_one(scene):
    scene.add(100, 1e5)
    scene.add(121, 1.5)
    events = match(*scene.inputs()).events
    assert scene.seconds(events) == pytest.approx([20, 100, 121], abs=0.01)
    assert events["magnitude"].to_numpy() == pytest.approx([2, 5, 0.18], abs=0.1)
    assert events["correlation"].max() <= 1


@pytest.mark.parametrize("preset", ["network", "parkfield", "single-station"])
def test_faults_in_the_records_cause_no_detections(scene_of, preset, caplog):
    scene = scene_of(900)
    scene.add(20, 100, name="a")
    scene.place(1e5 * scene.burst(7, 3, length_s=60), 100)
    scene.add(200, 1e5, source=9)
    scene.add(700, 3)
    scene.counts += 4000
    scene.counts[..., 26_000:28_000] = 0
    scene.counts[..., 30_000:30_012] = 0
    scene.counts[..., 32_000:33_000] = np.nan
    scene.counts[..., 35_000] = 1e7
    scene.counts[1:, :, 38_000:60_000] = np.nan
    found = match(*scene.inputs(), preset=preset)
    assert scene.seconds(found.events) == pytest.approx([20, 700], abs=0.02)
    assert "Spikes and steps were taken out" in caplog.text
    assert 800 < found.scans["scanned_s"].sum() < 870


def test_the_threshold_rises_where_stations_are_down(scene):
    scene.add(100, 3)
    scene.add(300, 3)
    scene.counts[1:, :, 25_000:] = np.nan
    events = match(*scene.inputs()).events
    assert list(events["n_channels"]) == list(events["n_agreeing"]) == [9, 9, 3]
    assert events["threshold"][2] / events["threshold"][1] == pytest.approx(np.sqrt(3), rel=0.02)


def test_nothing_is_lost_or_doubled_at_the_edges_of_chunks(scene):
    # The template starts 2 s after the origin.
    times_s = [57.98, 118, 178.02, 235, 242, 297.99]
    for time_s in times_s:
        scene.add(time_s, 3)
    whole, pieces = (match(*scene.inputs(), chunk_s=length_s) for length_s in (3600, 60))
    assert scene.seconds(pieces.events) == pytest.approx([20, *times_s], abs=0.004)
    for column in ("correlation", "magnitude"):
        assert pieces.events[column].to_numpy() == pytest.approx(whole.events[column], abs=1e-4)
    assert pieces.scans["scanned_s"].sum() == pytest.approx(whole.scans["scanned_s"].sum(), abs=0.1)


def test_events_whose_windows_overlap_are_both_found_unless_a_longer_separation_is_set(scene):
    for time_s, size in ((115, 4), (119, 2), (200, 4), (207, 2)):
        scene.add(time_s, size)
    events = match(*scene.inputs(), chunk_s=60).events
    assert scene.seconds(events) == pytest.approx([20, 115, 119, 200, 207], abs=0.01)
    assert events["magnitude"][1:3].tolist() == pytest.approx(np.log10([4, 2]), abs=0.1)
    found = match(*scene.inputs(), chunk_s=60, separation_s=6)
    assert scene.seconds(found.events) == pytest.approx([20, 115, 200, 207], abs=0.01)
    assert scene.seconds(found.rejected) == pytest.approx([119], abs=0.01)
    assert list(found.rejected["reason"]) == ["too close"]


def test_each_event_goes_to_its_own_template_and_repeaters_are_grouped(scene):
    scene.add(60, 100, source=2, name="b")
    scene.add(100, 50, name="twin of a")
    scene.add(140, 2, source=3, name="faint")
    for time_s, size, source in ((180.01, 30, 2), (220.01, 30, 1), (260, 1, 2)):
        scene.add(time_s, size, source)
    found = match(*scene.inputs(), min_snr=12)
    assert list(found.events["template_id"].str[-1]) == list("ababab")
    assert list(found.events["repeater_group"].fillna(0)) == [1, 2, 1, 2, 1, 0]
    assert list(found.templates["reason"]) == ["", "", "", "low signal-to-noise"]
    assert list(repeater_groups([[2], [0], [], [0, 1], [1], [3], [3]], 4).fillna(0)) == [0, 1, 0, 1, 1, 2, 2]


def test_a_shift_of_one_sample_forgives_small_errors_of_the_clocks(scene):
    scene.p_s, scene.s_s = (np.add(times_s, [-0.05, 0, 0.05]) for times_s in (scene.p_s, scene.s_s))
    scene.add(100, 30)
    scene.add(200, 30, source=5)
    stream, events, picks = scene.inputs()
    assert match(stream, events, picks, preset="parkfield").events["correlation"][1] > 0.95
    assert (
        match(stream, events, picks, preset="parkfield", shift_samples=0).events["correlation"][1:] < 0.5
    ).all()


def test_a_single_station_drops_redundant_templates_and_keeps_events_out_of_its_threshold(scene):
    quiet = match(*scene.inputs(), preset="single-station", only_stations=["s1"])
    scene.add(60, 30, name="twin")
    scene.add(100, 50, source=2, name="b")
    scene.add(150, 2)
    found = match(*scene.inputs(), preset="single-station", only_stations=["s1"])
    assert list(found.templates["reason"]) == ["", "redundant with a", ""]
    assert scene.seconds(found.events) == pytest.approx([20, 60, 100, 150], abs=0.01)
    assert set(found.picks["station"]) == {"XX.S1"}
    assert found.events["threshold"][0] == pytest.approx(quiet.events["threshold"][0], rel=0.15)


def test_templates_may_come_from_other_records_at_another_rate(scene, scene_of):
    later = scene_of(200, seed=5)
    later.add(77.777, 5)
    stream = later.stream().resample(40, window=None)
    sources, events, picks = scene.inputs()
    found = match(stream, events, picks.query("phase == 'P'"), templates=sources).events
    assert later.seconds(found) == pytest.approx([77.777], abs=0.004)
    assert found["magnitude"][0] == pytest.approx(0.7, abs=0.05)


def test_weak_matches_in_the_waves_of_distant_earthquakes_are_flagged(scene):
    scene.place(6 * scene.burst(7, 1000, length_s=40), 95)
    for time_s, size in ((100, 6), (200, 0.5), (212, 30), (300, 0.5)):
        scene.add(time_s, size)
    elsewhere = pd.DataFrame(
        {"event_id": ["far"], "time": scene.at(180), "latitude": 41.0, "longitude": 20.0}
    )
    events = match(*scene.inputs(), distant=elsewhere).events
    assert list(events["distant"]) == [False, True, True, False, False]
    assert list(events["distant_id"]) == ["", "", "far", "", ""]


def test_a_teleseism_is_blamed_during_its_p_wave_and_not_its_surface_waves():
    quakes = pd.DataFrame(
        {"event_id": ["big", "small"], "time": pd.Timestamp(0, tz="UTC"), "magnitude": [8, 3]}
    )
    quakes = quakes.assign(latitude=0.0, longitude=[47.0, 20.0], depth_km=10.0)
    # In iasp91, P takes 511 s to 47 degrees.
    start_s = np.array([280.0, 450, 511, 1300])
    assert passing_earthquakes(start_s, start_s + 6, np.zeros(4), np.zeros(4), quakes) == ["", "", "big", ""]


def test_a_stacked_template_gives_distances_magnitudes_and_a_discriminant(scene_of):
    scene, random = scene_of(1900, 1), np.random.default_rng(2)
    for n in range(4):
        scene.add(20 + 30 * n, 20 * (n + 1), name=f"t{n}")
    times_s, sizes = 150 + 30.01 * np.arange(56), 10 ** random.uniform(1, 2, 56)
    early_s, is_real = random.uniform(0, 0.8, 56), np.arange(56) % 3 > 0
    for time_s, size, sooner_s, real in zip(times_s, sizes, early_s, is_real, strict=True):
        if real:
            scene.add(time_s - sooner_s, size, later_s=sooner_s)
        else:
            scene.place(size * scene.burst(1001, 1.2), time_s + scene.s_s)
    reviewed = pd.concat(
        pd.DataFrame({"station": "S0", "phase": phase, "time": scene.at(at_s[:30][is_real[:30]])})
        for phase, at_s in (("P", times_s - early_s + scene.p_s), ("S", times_s + scene.s_s))
    )
    stream, events, picks = scene.inputs()
    picks["time"] += pd.to_timedelta(np.repeat([0.06, -0.05, 0.03, -0.04], 2), "s")
    # The station is 18 km above the events, whose S-P time is 2.25 s.
    station = pd.DataFrame({"station": ["S0"], "latitude": 40.0, "longitude": 20.001, "elevation_m": 1000.0})
    found = match(
        stream, events.assign(depth_km=17.0), picks, preset="stacked", reviewed=reviewed, stations=station
    )
    assert found.events["correlation"][:4].min() > 0.95
    # At five standard deviations, noise makes candidates too.
    is_planted = np.abs(scene.seconds(found.events)[:, None] - times_s).min(axis=1) < 1
    assert not found.events["reliable"][~is_planted][4:].any()
    new = found.events[is_planted]
    assert scene.seconds(new) == pytest.approx(times_s, abs=0.1)
    assert new["distance_km"][is_real].to_numpy() == pytest.approx(8 * (2.25 + early_s[is_real]), abs=0.7)
    assert new["magnitude"].to_numpy() == pytest.approx(np.log10(sizes), abs=0.1)
    assert list(new["reliable"]) == list(is_real)


def test_magnitudes_allow_for_distance_where_it_ranges_widely():
    km, magnitude = np.array([10.0, 15, 20, 30, 40]), np.array([1.0, 2, 1.5, 3, 2])
    known = pd.DataFrame({"distance_km": km, "magnitude": magnitude, "amplitude": 10**magnitude / km**2})
    assert calibrated_magnitudes(known, np.array([1.0]), np.array([100.0])) == pytest.approx([4])


def test_a_preset_sets_only_what_is_not_given():
    settings = MatchSettings(preset="parkfield", threshold=12)
    assert (settings.threshold, settings.shift_samples, settings.rate_hz) == (12, 1, 20)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"min_snr": 1e6}, r"low signal-to-noise: 1.*min_snr"),
        ({"band_hz": (2, 30)}, "rate_hz should be at least 75"),
        ({"only_stations": ["S9"]}, "S9 has no picks"),
        ({"treshold": 3}, "threshold"),
    ],
)
def test_settings_that_cannot_work_are_explained(scene, change, message):
    with pytest.raises(InputError, match=message):
        match(*scene.inputs(), **change)


def test_input_that_does_not_fit_together_is_explained(scene):
    stream, events, picks = scene.inputs()
    with pytest.raises(InputError, match="give both the same event_id"):
        match(stream, events.assign(event_id="z"), picks)
    with pytest.raises(InputError, match=r"no records: 1.*--templates"):
        match(stream.slice(stream[0].stats.starttime + 200), events, picks)
    with pytest.raises(InputError, match="preset stacked"):
        match(stream, events, picks, reviewed=picks)


@pytest.mark.parametrize("decay_s", [0.15, 1.5])
def test_a_simple_wavelet_is_found_when_faint_and_only_once_when_huge(scene_of, decay_s):
    scene, after_s = scene_of(500, 3 if decay_s > 1 else 1), np.arange(2500) / 100
    wavelet = np.sin(2 * np.pi * 6 * after_s) * np.exp(-after_s / decay_s)
    scene.burst = lambda *_: np.broadcast_to(wavelet, (len(scene.counts), 3, len(wavelet)))
    scene.add(20, 200, name="a")
    times_s = 70 + 50 * np.arange(8)
    for time_s, size in zip(times_s, np.geomspace(3, 1e5, 8), strict=True):
        scene.add(time_s, size)
    assert scene.seconds(match(*scene.inputs()).events) == pytest.approx([20, *times_s], abs=0.01)


def test_an_unrelated_earthquake_over_the_threshold_is_left_out_as_chance(scene_of):
    scene = scene_of(500, 1)
    brief = scene.burst
    scene.burst = lambda source, decay_s: brief(source, 0.3)
    scene.add(20, 100, name="a")
    for n in range(8):
        scene.add(70 + 50 * n, 1000, source=10 + n)
    found = match(*scene.inputs())
    assert len(found.events) == 1
    assert found.rejected["reason"].eq("chance").sum() >= 4
    assert len(match(*scene.inputs(), min_significance=0, min_stations=1).events) > 4
