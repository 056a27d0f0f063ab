from functools import cache

import numpy as np
import pandas as pd
import pytest
from obspy import Stream, Trace, UTCDateTime
from obspy.geodetics import gps2dist_azimuth
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from mtzrf.catalog import locate_tremor
from mtzrf.catalog.synthetic import distant
from mtzrf.catalog.tremor import locating
from mtzrf.catalog.tremor.envelopes import envelope
from mtzrf.catalog.tremor.window import correlations, mean_of_nearest, standardised
from mtzrf.errors import InputError
from mtzrf.records.continuous import index_waveforms

START = UTCDateTime(2022, 1, 1, 23, 50)
MODEL = pd.DataFrame({"depth_km": [0.0], "vp_km_s": [6.0], "vs_km_s": [3.5]})
SOURCE = -17.05, 179.95, 25.0


@cache
def network(count=9):
    """Across the dateline."""
    rng, turn = np.random.default_rng(0), np.linspace(0, 2 * np.pi, count, endpoint=False)
    radius = rng.uniform(0.1, 0.5, count)
    place = {"latitude": -17 + radius * np.cos(turn), "longitude": (radius * np.sin(turn)) % 360 - 180}
    return pd.DataFrame({"station": [f"S{n}" for n in range(count)], **place, "elevation_m": 0.0})


def km(latitude, longitude, to):
    return np.array(
        [gps2dist_azimuth(*place, *to[:2])[0] / 1000 for place in zip(latitude, longitude, strict=True)]
    )


def rough(rng, count):
    values = gaussian_filter1d(rng.normal(size=count), 8)
    return values / values.std()


def stream(rows):
    header = {"network": "XX", "channel": "HHZ", "sampling_rate": 5, "starttime": START}
    return Stream([Trace(np.array(row), header | {"station": f"S{n}"}) for n, row in enumerate(rows)])


def envelopes(length_s=300, noise=0.1, delays_s=0.0, source=SOURCE, seed=1):
    """Straight rays through a half-space."""
    rng, time_s = np.random.default_rng(seed), np.arange(-500, 5 * length_s) / 5
    arrivals_s = (
        np.hypot(km(network()["latitude"], network()["longitude"], source), source[2]) / 3.5 + delays_s
    )
    signal = rough(rng, len(time_s))
    shifted = [np.interp(time_s[500:] - at, time_s, signal) for at in arrivals_s]
    return stream([(9 + row + noise * rough(rng, len(row))) * rng.lognormal(0, 3) for row in shifted])


def locate(records, **settings):
    return locate_tremor(records, network(), MODEL, envelopes=True, **settings)


def miss_km(events, source=SOURCE):
    assert len(events)
    return km(events["latitude"], events["longitude"], source)


@pytest.mark.parametrize(
    ("name", "kind", "epicentre", "mark_km", "count"),
    [
        ("cascadia", "envelope", (47.994, -122.964), 15, 5),
        ("kilauea", "envelope", (19.406, -155.282), 1.5, 1),
        ("kilauea", "filtered", (19.406, -155.282), 1.5, 1),
    ],
)
def test_real_tremor_is_where_enveloc_puts_it(
    catalog_command, shared_data, tmp_path, name, kind, epicentre, mark_km, count
):
    folder = shared_data / "local/tremor_envelopes"
    words = [folder / f"{name}_short_{kind}.mseed", "--stations", folder / f"{name}_short_stations.xml"]
    words += ["--model", folder / "default_vel_model.tvel", "-o", tmp_path]
    catalog_command("tremor", *words, *["--envelopes"] * (kind == "envelope"))
    events = pd.read_csv(tmp_path / "events.csv")
    assert len(events) == count
    assert miss_km(events, epicentre).max() < mark_km


def test_a_source_is_found_between_the_nodes_whatever_the_gains():
    events = locate(envelopes(noise=0.01)).events
    assert miss_km(events) < 0.1
    assert events["depth_km"][0] == pytest.approx(SOURCE[2], abs=0.5)
    assert events["time"][0].timestamp() == (START + 150).timestamp


def test_the_demos_raw_tremor_is_located_and_its_noise_is_not():
    found = locate_tremor(distant.distant_records(), distant.distant_stations(), distant.MODEL)
    assert miss_km(found.events, distant.SITE).max() < 1
    assert found.events["depth_km"].median() == pytest.approx(distant.DEPTH_KM, abs=2)
    assert list(found.windows["outcome"].iloc[[0, -1]]) == ["no correlation"] * 2


def test_a_positive_station_term_is_a_late_arrival(tmp_path):
    late_s = np.array([2.0, 2, 1.5, 0, 0, 0, 0, 0, 1])
    network().assign(s_term_s=late_s).to_csv(tmp_path / "terms.csv")
    records = envelopes(noise=0.01, delays_s=late_s)
    assert miss_km(locate(records).events) > 2
    assert miss_km(locate(records, station_terms=tmp_path / "terms.csv").events) < 0.1


def test_jackknife_errors_are_the_size_of_the_misses():
    events = locate(envelopes(length_s=4500, noise=0.5)).events
    assert len(events) == 29
    assert events["start"].is_unique
    stated = np.mean(events["east_error_km"] ** 2 + events["north_error_km"] ** 2)
    assert 0.5 < np.sqrt(np.mean(miss_km(events) ** 2) / stated) < 1.3


def test_a_burst_on_a_level_of_zero_is_located_in_a_record_shorter_than_a_window():
    arrivals_s = np.hypot(km(network()["latitude"], network()["longitude"], SOURCE), SOURCE[2]) / 3.5
    rows = np.maximum(1 - ((np.arange(600) / 5 - 40 - arrivals_s[:, None]) / 8) ** 2, 0) ** 2
    assert miss_km(locate(stream(rows), smoothing_hz=0.2).events) < 0.5


def bursts(times_s, places, noise, length_s=900, seed=0):
    """Each rises and falls in some 20 s, and is rough on the way."""
    rng, time_s = np.random.default_rng(seed), np.arange(5 * length_s) / 5
    rows = np.array([2 + noise * rough(rng, len(time_s)) for _ in range(len(network()))])
    for peak_s, place in zip(times_s, places, strict=True):
        shape = (
            rng.uniform(3, 6)
            * np.exp(-(((time_s - peak_s) / 5) ** 2) / 2)
            * (1 + 0.1 * rough(rng, len(time_s)))
        )
        arrivals_s = np.hypot(km(network()["latitude"], network()["longitude"], place), place[2]) / 3.5
        rows += [np.interp(time_s - at, time_s, shape) for at in arrivals_s]
    return stream(rows)


def after_start_s(events):
    return (events["time"] - pd.Timestamp(START.datetime, tz="UTC")).dt.total_seconds().to_numpy()


@pytest.mark.parametrize("preset", ["default", "haiti"])
def test_bursts_from_different_places_are_each_found_once_at_their_own(preset):
    """They are spread as Aiken and others' nine are, over 20 by 18 km, and go on past midnight."""
    times_s = np.arange(60, 840, 35.0)
    places = SOURCE + np.random.default_rng(1).uniform(-1, 1, (len(times_s), 3)) * [0.08, 0.09, 0]
    found = locate(bursts(times_s, places, 0.1), bursts=preset == "default", preset=preset)
    events = found.events
    assert after_start_s(events) == pytest.approx(times_s, abs=3)
    misses_km = np.concatenate([miss_km(events[n : n + 1], place) for n, place in enumerate(places)])
    assert misses_km.max() < 2 < np.median(km(*places.T[:2], SOURCE))
    stated = np.mean(events["east_error_km"] ** 2 + events["north_error_km"] ** 2)
    assert 0.5 < np.sqrt(np.mean(misses_km**2) / stated) < 1.5
    assert events["depth_km"].median() == pytest.approx(25, abs=3)
    assert (events["depth_km"].round(6).nunique() == 1) == (preset == "haiti")
    assert list(found.bursts["event_id"]) == list(events["event_id"])


def test_a_lone_burst_is_one_event_and_noise_is_none():
    events = locate(bursts([400], [SOURCE], 0.3), bursts=True).events
    assert after_start_s(events) == pytest.approx([400], abs=3)
    assert miss_km(events) < 2
    assert locate(bursts([], [], 0.3), bursts=True).bursts.empty


def test_the_demos_bursts_come_at_the_crests_of_its_stress():
    events = locate_tremor(
        distant.distant_records(), distant.distant_stations(), distant.MODEL, bursts=True
    ).events
    shear = distant.true_shear().set_index("time")["love_shear_kpa"]
    crests = shear.index[find_peaks(shear, shear.max() / 10)[0]]
    assert (events["time"] - crests).dt.total_seconds().abs().max() < 1.5
    assert miss_km(events, distant.SITE).max() < 1


def test_cascadias_bursts_gather_where_enveloc_puts_the_whole(catalog_command, shared_data, tmp_path):
    folder = shared_data / "local/tremor_envelopes"
    words = [folder / "cascadia_short_envelope.mseed", "--stations", folder / "cascadia_short_stations.xml"]
    words += ["--model", folder / "default_vel_model.tvel", "--envelopes", "--bursts"]
    catalog_command("tremor", *words, "-o", tmp_path)
    events = pd.read_csv(tmp_path / "events.csv")
    assert len(events) > 5
    assert np.median(miss_km(events, (47.994, -122.964))) < 15


def test_searches_beyond_one_standard_deviation_have_no_say():
    points_km = np.array([[1.0, 0, 20], [-1, 0, 22], [0, 1, 24], [0, -1, 26], [30, 0, 60]])
    assert mean_of_nearest(points_km) == pytest.approx([0, 0, 23])


def test_a_held_depth_has_no_error():
    event = locate(envelopes(), depth_km=25).events.iloc[0]
    assert event["depth_km"] == 25
    assert np.isnan(event["depth_error_km"])


@pytest.mark.parametrize("kind", ["steady", "spikes", "swell", "glitches"])
def test_noise_gives_no_location(kind):
    rng, count = np.random.default_rng(2), 15000
    rows = np.array([9 + rough(rng, count) for _ in range(9)])
    if kind == "spikes":
        rows += gaussian_filter1d(2000.0 * (rng.random(rows.shape) < 1 / 1000), 8)
    if kind == "swell":  # as from wind over the whole network
        rows += 40 * (1 + np.sin(np.arange(count) / 1000))
    if kind == "glitches":  # as from shared telemetry
        rows += gaussian_filter1d(2000.0 * (rng.random(count) < 1 / 300), 8)
    found = locate(stream(rows))
    assert (len(found.events), len(found.windows)) == (0, 19)


def test_a_source_beyond_the_search_is_not_put_on_its_edge():
    far = -17.0, 178.6, 25.0
    assert list(locate(envelopes(noise=0.01, source=far)).windows["outcome"]) == ["outside"]
    assert miss_km(locate(envelopes(noise=0.01, source=far), margin_km=150).events, far) < 5


def test_bad_stations_are_left_out_and_named(caplog):
    records = envelopes()
    records[0].data[:] = 7.0
    records[1].data = 9 + rough(np.random.default_rng(5), 1500)
    records[2].data[700:730] = np.nan
    records[3].stats.station = "NEW"
    events = locate(records).events
    assert events["stations"][0].split() == ["XX.S2", *(f"XX.S{n}" for n in range(4, 9))]
    assert miss_km(events) < 1.5
    assert "XX.S0" in caplog.text
    assert "XX.NEW" in caplog.text


def test_an_envelope_is_the_root_mean_square_in_the_band_without_delay():
    time_s = np.arange(0, 200, 0.01)
    size = 2 + np.sin(2 * np.pi * time_s / 50)
    trace = Trace(
        size * np.sin(2 * np.pi * 6 * time_s) + 500 * np.sin(time_s),
        {"station": "A", "sampling_rate": 100, "channel": "HHZ"},
    )
    waveforms = index_waveforms(Stream([trace]))
    found = envelope(waveforms, waveforms.channels()[0], 20.0, 800, (2, 16), 0.5)
    assert found == pytest.approx(size[2000:18000:20] / np.sqrt(2), rel=0.003)


def test_each_lag_is_pearsons_coefficient():
    rows = standardised(np.random.default_rng(3).normal(size=(2, 200)))
    found = correlations(rows, np.array([0]), np.array([1]), 50)[0]
    assert found[50 + 30] == pytest.approx(np.corrcoef(rows[0, :-30], rows[1, 30:])[0, 1])
    assert found[50 - 7] == pytest.approx(np.corrcoef(rows[0, 7:], rows[1, :-7])[0, 1])


def test_a_run_resumes_and_redoes_only_what_has_changed(catalog_command, tmp_path, monkeypatch):
    network().to_csv(tmp_path / "stations.csv", index=False)
    MODEL.to_csv(tmp_path / "model.csv", index=False)
    (folder := tmp_path / "in").mkdir()
    records = envelopes(length_s=1200)

    def checkpoints():
        return {(path, path.stat().st_mtime_ns) for path in tmp_path.rglob("*.nc")}

    def run(*flags):
        before = checkpoints()
        inputs = folder, "--stations", tmp_path / "stations.csv", "--model", tmp_path / "model.csv"
        catalog_command("tremor", *inputs, "--envelopes", *flags, "-o", tmp_path / "out")
        return pd.read_csv(tmp_path / "out/events.csv"), len(checkpoints() - before)

    records.slice(endtime=START + 999.8).write(folder / "first.mseed")
    assert run()[1] == 2
    records.slice(START + 1000).write(folder / "second.mseed")
    longer, redone = run()
    (tmp_path / "out/events.csv").unlink()
    again, none = run()
    assert (len(longer), redone, none) == (7, 1, 0)
    pd.testing.assert_frame_equal(longer, again)
    assert (tmp_path / "out/tremor.png").stat().st_size > 10_000
    assert run("--depth", 20)[1] == 2
    monkeypatch.setattr(locating, "CHUNK_S", 10**9)
    assert locate(records).events["latitude"].to_numpy() == pytest.approx(longer["latitude"], abs=1e-6)


def test_bad_input_is_refused():
    apart, waves = envelopes(), stream(np.random.default_rng(0).normal(size=(9, 1500)))
    for n, trace in enumerate(apart):
        trace.stats.starttime += 1000 * n
    with pytest.raises(InputError, match="give --envelopes"):
        locate_tremor(envelopes(), network(), MODEL)
    with pytest.raises(InputError, match="leave out --envelopes"):
        locate(waves)
    with pytest.raises(InputError, match="takes 4 stations"):
        locate(envelopes()[:3])
    with pytest.raises(InputError, match="At no time"):
        locate(apart)
    with pytest.raises(InputError, match="band_hz"):
        locate(envelopes(), band_hz=(16, 2))
