import json

import numpy as np
import pandas as pd
import pytest
from obspy.signal.trigger import classic_sta_lta

from mtzrf.catalog import detect
from mtzrf.catalog.picking.single_station import noise_level, sta_lta
from mtzrf.catalog.synthetic.records import swarm_records
from mtzrf.catalog.tables import nearest_in_time, seconds, timestamps
from mtzrf.errors import InputError

ORIGIN_BEFORE_P_S = 2 / 0.73


def test_the_ratio_is_obspys_but_for_where_its_windows_lie():
    samples = np.random.default_rng(0).normal(size=1000) * np.linspace(1, 9, 1000)
    ours = sta_lta(samples**2, 10, 150)[150:991] ** 2
    # ObsPy's long window holds its short one, and both end at the sample.
    assert 160 * ours / (10 * ours + 150) == pytest.approx(classic_sta_lta(samples, 10, 160)[159:])


def test_the_threshold_is_that_of_the_noise_however_busy_the_rest():
    ratio = np.random.default_rng(0).normal(1, 0.05, 30_000)
    ratio[:15_000:100] = 20
    assert noise_level(ratio, 4) == pytest.approx(1.2, abs=0.01)


def test_events_get_a_time_a_distance_and_a_size_across_midnight(record):
    p_times_s, scales = np.array([-70, -30, -1, 40]), np.array([1, 10, 3, 30])
    stream = record([], start_s=-120, length_s=240)
    for p_s, scale in zip(p_times_s, scales, strict=True):
        for trace, quake, noise in zip(stream, record([p_s], -120, 240), record([], -120, 240), strict=True):
            trace.data += scale * (quake.data - noise.data)
    known = pd.DataFrame({"time": timestamps([record.midnight_s - 33]), "magnitude": 2.0})
    found = detect(stream, known)
    assert seconds(found.events["time"]) - record.midnight_s == pytest.approx(
        p_times_s - ORIGIN_BEFORE_P_S, abs=0.15
    )
    assert found.events["distance_km"].to_numpy() == pytest.approx(2 * 7.9, abs=0.5)
    assert found.events["magnitude"].to_numpy() == pytest.approx(1 + np.log10(scales), abs=0.03)
    assert "".join(found.picks["phase"]) == "PS" * 4
    assert found.outages.empty


def test_the_papers_preset_keeps_the_swarm_within_a_second_and_a_half(record):
    found = detect(record([30, 80]), preset="van-der-elst")
    assert found.events.empty
    assert found.rejected.query("reason == 'S-P out of range'")["s_minus_p_s"].tolist() == pytest.approx(
        [2, 2], abs=0.06
    )


def test_noise_spikes_and_gaps_give_no_events(record):
    stream = record([], length_s=1800)
    for trace in stream:
        trace.data[20_000::17_000] += 5000
        trace.data[20_500::17_000] += 5000 * (1 + 3 * (trace.stats.channel != "HHZ"))
    found = detect(stream.cutout(stream[0].stats.starttime + 600, stream[0].stats.starttime + 700))
    assert found.events.empty
    assert len(set(seconds(found.rejected.query("sta_lta > 5")["time"]) // 170)) == 10
    assert "spike" in set(found.rejected["reason"])
    assert np.r_[
        seconds(found.outages["start"]), seconds(found.outages["end"])
    ] - record.midnight_s == pytest.approx([600, 700], abs=1)


def test_the_station_must_be_clear(record):
    stream = record([30]) + record([50, 80], station="B")
    assert len(detect(stream, station="b").events) == 2
    for settings, cause in (({}, "several stations"), ({"station": "C"}, "C has no records")):
        with pytest.raises(InputError, match=cause):
            detect(stream, **settings)
    with pytest.raises(InputError, match="too slowly"):
        detect(record([30], rate_hz=20), preset="van-der-elst")


def test_a_swarms_catalog_has_its_events_and_serves_trigger(small_swarm, catalog_command, tmp_path):
    station = small_swarm.stations["station"].iloc[0]
    swarm_records(small_swarm).select(station=station.split(".")[1]).write(tmp_path / "one.mseed")
    small_swarm.events.nlargest(4, "magnitude").to_csv(tmp_path / "known.csv", index=False)
    catalog_command(
        "detect", tmp_path / "one.mseed", "--events", tmp_path / "known.csv", "-o", tmp_path / "out"
    )
    found = pd.read_csv(tmp_path / "out/events.csv")
    row = nearest_in_time(seconds(found["time"]), seconds(small_swarm.events["time"]), 0.5)
    assert (row >= 0).sum() >= max(0.9 * len(found), 0.7 * len(small_swarm.events))
    error = found["magnitude"][row >= 0] - small_swarm.events["magnitude"].to_numpy()[row[row >= 0]]
    assert error.abs().median() < 0.25
    assert (tmp_path / "out/detections.png").stat().st_size > 10_000
    windows = "--at", found["time"][len(found) // 2], "--before", 0.0005, "--after", 0.0005
    catalog_command("trigger", tmp_path / "out/events.csv", *windows, "--mc", -1, "-o", tmp_path / "rates")
    assert json.loads((tmp_path / "rates/trigger.json").read_text())["n_before"] > 0
