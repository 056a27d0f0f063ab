import numpy as np
import obspy
import pandas as pd
import pytest

from mtzrf.catalog import correlate
from mtzrf.catalog.formats.differential import read_times
from mtzrf.catalog.relocation import differential
from mtzrf.catalog.tables import timestamps

KEYS = ["event_1", "event_2", "station", "phase"]


def wavelet(time_s, seed):
    """A smooth onset and a coda of 3 to 14 Hz, in closed form, so that it can be shifted exactly."""
    frequency_hz, phase = np.random.default_rng(seed).uniform([3, 0], [14, 2 * np.pi], (12, 2)).T
    wave, near = np.zeros(len(time_s)), (time_s > 0) & (time_s < 5)
    t = time_s[near]
    wave[near] = (
        (1 - np.exp(-((t / 0.08) ** 2)))
        * np.exp(-t / 0.4)
        * np.cos(2 * np.pi * frequency_hz * t[:, None] + phase).sum(axis=1)
    )
    return wave


def records(case, rates_hz=(100,), noise=0.002, gain=lambda event, component: 1):
    """S is five times P on every component. Each event's record starts off the clock's whole samples."""
    stream, random = obspy.Stream(), np.random.default_rng(0)
    for event, station in np.ndindex(case.travel_s.shape[:2]):
        rate_hz, start_s = rates_hz[(event + station) % len(rates_hz)], round(random.uniform(-9, -8), 4)
        begin = obspy.UTCDateTime(round(case.origins_s[event] + start_s, 4))
        time_s = begin.timestamp - case.origins_s[event] + np.arange(round(24 * rate_hz)) / rate_hz
        for n, component in enumerate("ZNE"):
            p, s = (wavelet(time_s - case.travel_s[event, station, k], (station, n, k)) for k in (0, 1))
            data = gain(event, component) * (p + 5 * s) + noise * random.standard_normal(len(time_s))
            header = {"network": "XX", "station": f"S{station}", "channel": f"HH{component}"}
            stream += obspy.Trace(data, header | {"starttime": begin, "sampling_rate": rate_hz})
    return stream


def picks_of(case):
    event, station, phase = np.indices(case.travel_s.shape).reshape(3, -1)
    errors_s = np.random.default_rng(1).normal(0, 0.04, len(event))
    return pd.DataFrame(
        {
            "event_id": case.events["event_id"].to_numpy()[event],
            "station": case.stations["station"].to_numpy()[station],
            "phase": np.array(["P", "S"])[phase],
            "time": timestamps(case.origins_s[event] + case.travel_s.ravel() + errors_s),
        }
    )


def measured(case, stream, picks=None, **settings):
    """With each time's error."""
    picks = picks_of(case) if picks is None else picks
    times = correlate(stream, case.events, picks, case.stations, case.model, **settings)
    both = times.astype(dict.fromkeys(KEYS, str)).merge(case.times(), on=KEYS, suffixes=("", "_true"))
    return both.assign(error_s=(both["dt_s"] - both["dt_s_true"]).abs())


@pytest.mark.parametrize("rates_hz", [(100,), (50, 100, 250)])
def test_known_shifts_are_found_to_a_twentieth_of_a_sample(swarm, rates_hz):
    case = swarm(4, 0.05)
    times = measured(case, records(case, rates_hz))
    assert len(times) == 6 * 14
    # At S0 the far larger S trails P by 0.7 s, and would take over an untrimmed P window.
    assert times["error_s"].max() < 0.0005
    assert times["correlation"].between(0.95, 1).all()


def test_of_a_stations_two_sensors_the_live_one_is_used(swarm):
    case = swarm(4, 0.05)
    stream = records(case)
    for trace in stream.select(station="S0"):
        trace.stats.location = "10"
    times = measured(case, stream + records(case, gain=lambda *_: 0).select(station="S0"))
    assert len(times) == 6 * 14
    assert times["error_s"].max() < 0.0005


def test_unpicked_arrivals_are_used_only_if_asked_and_above_the_noise(swarm):
    case = swarm(3, 0.05)
    stream, picks = records(case), picks_of(case)
    picks = picks[~picks["station"].isin(["XX.S1", "XX.S2"])]
    for trace in stream.select(station="S2"):
        trace.data = np.sin(2 * np.pi * 7 * trace.times())
    times = measured(case, stream, picks)
    assert times["station"].value_counts().reindex(["XX.S1", "XX.S2"], fill_value=0).tolist() == [6, 0]
    assert times["error_s"].max() < 0.0005
    assert "XX.S1" not in set(measured(case, stream, picks, unpicked=False)["station"])


def test_the_better_horizontal_serves_and_inverted_waves_do_not(swarm):
    case = swarm(3, 0.05)
    times = measured(
        case, records(case, gain=lambda event, c: {(0, "N"): 0, (1, "Z"): -1}.get((event, c), 1))
    )
    assert (times["phase"] == "S").sum() == 3 * 7
    assert set(times.loc[times["phase"] == "P", "event_1"] + times.loc[times["phase"] == "P", "event_2"]) == {
        "13"
    }
    assert times["error_s"].max() < 0.0005


def test_a_gap_or_another_sensor_costs_only_its_own_times(swarm, caplog):
    case = swarm(3, 0.05)
    stream = records(case)
    gapped = stream.select(station="S3", channel="HHZ")[0]
    at = round((case.origins_s[0] + case.travel_s[0, 3, 0] - gapped.stats.starttime.timestamp) * 100)
    gapped.data[at + 20 : at + 60] = 0
    for trace in stream.select(station="S4")[:3]:
        trace.stats.channel = "HN" + trace.stats.channel[-1]
    times = measured(case, stream)
    assert len(times) == 3 * 14 - 2 - 4
    assert "1 picks are not correlated" in caplog.text
    assert times["error_s"].max() < 0.0005


def test_an_event_listed_twice_is_not_matched_with_itself(swarm):
    case = swarm(2, 0.05)
    stream, picks = records(case), picks_of(case)
    twin = case.events[:1].assign(
        event_id="9", depth_km=5.5, time=case.events["time"][0] + pd.Timedelta("20ms")
    )
    times = correlate(stream, pd.concat([case.events, twin]), picks, case.stations, case.model)
    assert set(map(frozenset, zip(times["event_1"], times["event_2"], strict=True))) == {
        frozenset("12"),
        frozenset("92"),
    }


def test_nearest_pairs_agree_with_a_full_search():
    points = np.random.default_rng(0).uniform(0, 10, (60, 3))
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    nearest = {
        (min(a, b), max(a, b)) for a in range(60) for b in np.argsort(distance[a])[1:6] if distance[a, b] < 3
    }
    assert list(zip(*differential.nearest_pairs(points, np.arange(1, 6), 3.0), strict=True)) == sorted(
        nearest
    )


@pytest.mark.parametrize("count", [0, 1])
def test_too_few_events_give_an_empty_table(swarm, count):
    case = swarm(1)
    waveforms = differential.Waveforms({}, None)
    rest = picks_of(case), case.stations, case.model, differential.RelocateSettings(), differential.Work()
    assert differential.differential_times(waveforms, case.events[:count], *rest).shape == (0, 7)


def test_the_command_relocates_from_records_and_resumes(catalog_command, swarm, tmp_path, monkeypatch):
    case = swarm(5, 0.1)
    records(case).write(tmp_path / "records.mseed", "MSEED")
    tables = {"events": case.events, "stations": case.stations, "model": case.model, "picks": picks_of(case)}
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    monkeypatch.chdir(tmp_path)

    def run(*flags):
        (tmp_path / "out/events.csv").unlink(missing_ok=True)
        catalog_command(
            "relocate",
            "events.csv",
            "--stations",
            "stations.csv",
            "--model",
            "model.csv",
            *flags,
            "-o",
            "out",
        )
        return pd.read_csv("out/events.csv")

    first = run("--waveforms", "records.mseed", "--picks", "picks.csv")
    assert np.abs(case.errors_km(first)).max() < 0.02
    assert len(read_times(tmp_path / "out" / "dt.cc")) == 10 * 14
    monkeypatch.setattr(differential, "cut_windows", None)
    assert run("--waveforms", "records.mseed", "--picks", "picks.csv").equals(first)
    assert np.abs(case.errors_km(run("--times", "out/dt.cc"))).max() < 0.02
    assert (tmp_path / "out/dt.cc").is_file()


def test_alpine_multiplet_agrees_with_obspy(shared_data):
    from obspy.signal.cross_correlation import correlate_template

    folder = shared_data / "local" / "alpine_fault_multiplet"
    streams = [obspy.read(path).select(station="GCSZ") for path in sorted((folder / "waveforms").iterdir())]
    station = pd.read_csv(folder / "stations.csv").query("station.str.contains('GCSZ')", engine="python")
    starts_s = np.array([stream[0].stats.starttime.timestamp for stream in streams])
    place = {
        "latitude": station["latitude"].item(),
        "longitude": station["longitude"].item(),
        "depth_km": 8.0,
    }
    events = pd.DataFrame({"event_id": list(map(str, range(14))), "time": timestamps(starts_s + 40), **place})
    picks = events[["event_id"]].assign(
        station=station["station"].item(), phase="S", time=timestamps(starts_s + 42.5)
    )
    model = pd.DataFrame({"depth_km": [0.0], "vp_km_s": 6.0, "vs_km_s": 3.5})
    # One station gives a pair too few times, so it is listed under three names.
    names = ["A", "B", "C"]
    copies = obspy.Stream()
    for name in names:
        for trace in sum(streams, obspy.Stream()).copy():
            trace.stats.station = name
            copies += trace
    picks, stations = (
        pd.concat([table.assign(station=name) for name in names]) for table in (picks, station)
    )
    times = correlate(
        copies, events, picks, stations, model, s_window_s=(-0.4, 2.0), min_good_times=3, unpicked=False
    )

    fine = [
        [
            trace.detrend().filter("bandpass", freqmin=1, freqmax=20, zerophase=True).data[3800:4800]
            for trace in stream
            if trace.stats.channel[-1] != "Z"
        ]
        for stream in streams
    ]
    fine = np.fft.irfft(np.fft.rfft(fine), 20_000)
    times, errors = times[times["station"] == "A"], []
    for row in times.itertuples():
        a, b = fine[int(row.event_1)], fine[int(row.event_2)]
        values = np.array([correlate_template(b[k, 7200:14000], a[k, 8200:13000]) for k in (0, 1)]).max(
            axis=0
        )
        errors.append([row.dt_s + (values.argmax() - 1000) / 2000, row.correlation - values.max()])
    assert len(times) == 14 * 13 / 2
    assert (np.abs(errors).max(axis=0) < [0.0005, 0.01]).all()
