import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import match
from mtzrf.errors import InputError


def add_pulses(scene, times_s, sizes=300, components=(1, 1, 1)):
    """At the first station."""
    pulse = scene.burst(77, 0.15) * np.reshape(components, (3, 1))
    pulse[1:] = 0
    for time_s, size in zip(times_s, np.broadcast_to(sizes, len(times_s)), strict=True):
        scene.place(size * pulse, time_s)


def test_frequent_pulses_stay_out_of_templates(scene_of, caplog):
    scene = scene_of(300)
    scene.add(20, 20, name="a")
    scene.add(150, 3)
    add_pulses(scene, range(26, 280, 40), components=(0, 1, 1))
    scene.counts[1:, :, 20_000:] = np.nan
    found = match(*scene.inputs())
    assert found.templates[["n_channels", "n_pulses"]].values.tolist() == [[7, 2]]
    assert scene.seconds(found.events) == pytest.approx([20, 150], abs=0.01)
    assert "XX.S0..HHN, XX.S0..HHZ" in caplog.text


def test_a_lone_stations_template_of_pulses_is_refused(scene_of):
    scene = scene_of(300, 1)
    scene.add(20, 8, name="a")
    add_pulses(scene, range(26, 280, 40))
    with pytest.raises(InputError, match="instrument's pulses"):
        match(*scene.inputs())


@pytest.mark.parametrize("n_stations", [3, 5])
def test_rare_pulses_in_a_template_make_no_earthquakes(scene_of, n_stations):
    scene = scene_of(900, n_stations)
    scene.add(20, 20, name="a")
    scene.add(600, 3)
    add_pulses(scene, [26, 300, 500, 800], [300, 900, 40, 300])
    found = match(*scene.inputs())
    assert scene.seconds(found.events) == pytest.approx([20, 600], abs=0.01)
    assert list(found.rejected["reason"]) == 3 * ["unconfirmed"]
    assert len(match(*scene.inputs(), min_stations=1).events) == 5


@pytest.mark.parametrize("n_stations", [1, 3])
def test_brief_earthquakes_that_repeat_at_one_size_are_no_pulses(scene_of, n_stations):
    scene = scene_of(200, n_stations)
    usual = scene.burst
    scene.burst = lambda source, decay_s: usual(source, 0.15)
    for time_s in range(20, 180, 20):
        scene.add(time_s, 50, name="a" * (time_s == 100))
    found = match(*scene.inputs())
    assert found.templates["n_pulses"][0] == 0
    assert scene.seconds(found.events) == pytest.approx(range(20, 180, 20), abs=0.01)


@pytest.mark.parametrize("n_stations", [2, 3])
def test_sensors_that_die_neither_veto_a_detection_nor_lower_its_magnitude(scene_of, n_stations):
    scene = scene_of(400, n_stations)
    scene.add(20, 100, name="a")
    scene.add(300, 10)
    scene.counts[1:, :, 20_000:] = 0.01 * scene.random.normal(size=(n_stations - 1, 3, 20_000))
    events = match(*scene.inputs()).events
    assert events["magnitude"].tolist() == pytest.approx([2, 1], abs=0.05)
    assert events["n_channels"].tolist() == [3 * n_stations, 3]


def test_of_a_stations_two_sensors_the_live_one_is_used(scene_of):
    scene = scene_of(100, 2)
    scene.add(20, 100, name="a")
    stream, events, picks = scene.inputs()
    for trace in stream.select(station="S0"):
        trace.stats.location = "10"
    stream += scene_of(100, 1, seed=3).stream()
    assert match(stream, events, picks).templates["n_channels"][0] == 6


def test_the_pulses_of_an_alpine_fault_station_make_no_earthquakes(catalog_command, shared_data, tmp_path):
    folder = shared_data / "local/alpine_fault_events"
    said = catalog_command("match", folder / "waveforms", "--events", folder / "sfiles", "-o", tmp_path).said
    events, known = (
        pd.read_csv(tmp_path / "events.csv"),
        pd.read_csv(folder / "events.csv", index_col="sfile"),
    )
    assert events["catalog_id"].notna().all()
    assert known["earthquake"][events["catalog_id"]].nunique() == len(events) >= 24
    assert "AF.LABE..SHN, AF.LABE..SHZ" in said
