"""Every fault of records at once, and every layout of files, through the command."""

import copy
import shutil
from dataclasses import replace

import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr
from obspy.io.sac import SACTrace
from scipy.signal import resample_poly

from mtzrf.earth import direct_p, distance_deg
from mtzrf.study.folder import StudyFolder
from mtzrf.study.functions import read_index, read_pieces, select
from mtzrf.study.settings import load_settings
from mtzrf.synthetic import make_study
from mtzrf.synthetic.metadata import event_name

pytestmark = pytest.mark.slow

DAY_S = 86_400
FIRST_EXPERIMENT = 12  # events; the other four are ten years later
SPOILT = {
    (1, "S001"): "gap",
    (2, "S002"): "dead channel",
    (3, "S003"): "spike",
    (4, "S004"): "clipped",
    (5, "S005"): "not a number",
    (6, "S006"): "missing component",
}
PERIODS_S = (120, 120, 20)
MISORIENTED = {"S007": 55, "S008": 180, "S009": 0, "S010": -120}


def with_p_at_midnight(study):
    first, station = study.earthquakes[0], study.stations[0]
    distance = distance_deg(station.latitude, station.longitude, first.latitude, first.longitude)
    time_s = first.time_s // DAY_S * DAY_S - round(float(direct_p(distance, first.depth_km)[0])) - 30
    return replace(study, earthquakes=(first._replace(time_s=time_s), *study.earthquakes[1:]))


def by_day(trace):
    """Its parts on either side of midnight."""
    midnight = obspy.UTCDateTime(trace.stats.endtime.date)
    parts = trace.slice(None, midnight - 1e-6, False), trace.slice(midnight, None, False)
    return [part for part in parts if len(part)]


def turn(first, second, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    first.data, second.data = cos * first.data + sin * second.data, cos * second.data - sin * first.data


def resample(traces, factor):
    for trace in traces:
        trace.data = resample_poly(trace.data, factor, 1, window=("kaiser", 10), padtype="line")
        trace.stats.sampling_rate *= factor


def pendulum(period_s, frequency_hz=()):
    """A sensor's poles, and its response relative to that at 1 Hz."""
    poles = 2 * np.pi / period_s * np.array([-1 + 1j, -1 - 1j]) / 2**0.5
    s = 2j * np.pi * np.append(frequency_hz, 1.0)
    shape = s**2 / (s - poles[0]) / (s - poles[1])
    return list(poles), shape[:-1] / abs(shape[-1])


def awkward_metadata(study):
    inventory = study.inventory()
    [network] = inventory
    at = {station.code: station for station in network}
    at["S001"][1].azimuth, at["S001"][2].azimuth = 12, 102
    for channel in at["S002"]:
        channel.code = f"EH{channel.code[-1]}"
    at["S003"][0].dip = 90
    negative = at["S003"][1].response
    negative.instrument_sensitivity.value *= -1
    negative.response_stages[0].stage_gain *= -1
    for channel, period_s in zip(at["S004"], PERIODS_S, strict=True):
        [stage] = channel.response.response_stages
        stage.zeros, stage.poles = [0j, 0j], pendulum(period_s)[0]
    for channel in at["S005"]:
        channel.response.response_stages = []
    for location, band in (("10", "BH"), ("", "HH")):
        for channel in copy.deepcopy(at["S011"].channels[:3]):
            channel.location_code, channel.code = location, band + channel.code[-1]
            at["S011"].channels.append(channel)

    later = copy.deepcopy(network)
    for node in (network, *network, *(channel for station in network for channel in station)):
        node.end_date = obspy.UTCDateTime(2022, 1, 1)
    for node in (later, *later, *(channel for station in later for channel in station)):
        node.start_date = obspy.UTCDateTime(2029, 1, 1)
    inventory.networks.append(later)

    catalog = study.catalog()
    catalog[1].preferred_origin_id = None
    min(catalog, key=lambda event: event.origins[0].depth).origins[0].depth = None
    again = study.catalog()[-1].origins[0]
    again.time, again.latitude, again.resource_id = again.time + 2, again.latitude + 0.05, "smi:other/origin"
    catalog.append(obspy.core.event.Event(origins=[again]))
    return inventory, catalog


def awkward_records(study, event):
    """Z and two horizontals by station: the same ground motion, as `awkward_metadata` describes it."""
    stream = study.stream(event)
    for trace in stream:
        trace.data = trace.data.astype(float)
    at = {station.code: list(stream.select(station=station.code)) for station in study.stations}
    turn(*at["S001"][1:], 12)
    for trace in at["S002"]:
        trace.stats.channel = f"EH{trace.stats.channel[-1]}"
    for trace in at["S003"][:2]:
        trace.data *= -1
    for trace, period_s in zip(at["S004"], PERIODS_S, strict=True):
        response = pendulum(period_s, np.fft.rfftfreq(4 * len(trace), trace.stats.delta))[1]
        trace.data = np.fft.irfft(np.fft.rfft(trace.data, 4 * len(trace)) * response)[: len(trace)]

    resample(at["S005"], 2)
    at["S005"][1].stats.sampling_rate = 40.000016
    resample(at["S006"], 5)
    for trace, skipped in zip(at["S006"], (0, 2, 1503), strict=True):
        trace.stats.starttime += skipped * trace.stats.delta
        trace.data = trace.data[skipped:]
    early = at["S006"][1]
    early.data, early.stats.sampling_rate = early.data[::5], 20
    at["S009"][0].data = np.ma.masked_where(abs(at["S009"][0].times() - 270) < 2, at["S009"][0].data)
    for location, band in (("10", "BH"), ("", "HH")):
        for trace in copy.deepcopy(at["S011"][:3]):
            trace.stats.location, trace.stats.channel = location, band + trace.stats.channel[-1]
            trace.data = trace.data[::-1]  # so that the wrong choice would show
            at["S011"].append(trace)

    if event < FIRST_EXPERIMENT:  # what the metadata do not say
        turn(*at["S007"][1:], 55)
        at["S008"][0].data *= -1
        at["S009"][2].data *= -1
        turn(*at["S010"][1:], -120 * (event >= 7))
    return at


def spoil(traces, fault):
    vertical = traces[0]
    time_s, peak = vertical.times() - 100, abs(vertical.data).max()
    match fault:
        case "gap":
            vertical.data = np.ma.masked_where(abs(time_s - 40) < 1, vertical.data)
        case "dead channel":
            traces[1].data[:] = 7
        case "spike":
            vertical.data[abs(time_s - 50).argmin()] = 30 * peak
        case "clipped":
            vertical.data = vertical.data.clip(-0.3 * peak, 0.3 * peak)
        case "not a number":
            vertical.data[abs(time_s - 20).argmin()] = np.nan
        case "missing component":
            del traces[2]


def write_sac(traces, study, event, folder):
    """By turns: depth in km, depth in metres, no origin time, and no event. Longitudes run to 360."""
    earthquake = study.earthquakes[event]
    for trace in traces:
        sac = SACTrace.from_obspy_trace(trace)
        sac.stla, sac.stlo = study.stations[-1].latitude, study.stations[-1].longitude % 360
        if event % 4 < 3:
            sac.evla, sac.evlo = earthquake.latitude, earthquake.longitude % 360
            sac.evdp = earthquake.depth_km * (1000 if event % 4 == 1 else 1)
        if event % 4 < 2:
            sac.o = obspy.UTCDateTime(earthquake.time_s) - sac.reftime
        sac.write(str(folder / f"{event}.{trace.id}.sac"))


def write_faulty(study, folder):
    folder.mkdir()
    inventory, catalog = awkward_metadata(study)
    inventory.write(folder / "stations.xml", "STATIONXML")
    catalog.write(folder / "events.xml", "QUAKEML")
    for event in range(study.n_events):
        at = awkward_records(study, event)
        write_sac(at.pop("S012"), study, event, folder)
        for station, traces in at.items():
            spoil(traces, SPOILT.get((event, station)))
        for trace in obspy.Stream([trace for traces in at.values() for trace in traces]).split():
            for part in by_day(trace):
                part.data = part.data.astype(np.float32)
                with (folder / f"{part.stats.starttime.date}.mseed").open("ab") as file:
                    part.write(file, "MSEED")
    last = max(folder.glob("*.mseed"))
    shutil.copy(last, folder / "copy.mseed")
    (folder / "truncated.mseed").write_bytes(last.read_bytes()[:300])
    (folder / "empty.sac").touch()
    (folder / "README").write_text("Records of the experiment.\n")
    (folder / "map.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(2000))


@pytest.fixture(scope="module")
def runs(command, true_mantle, tmp_path_factory):
    """The study, the clean and the faulty archive's output folders, and what the second run said."""
    plan = {"n_stations": 12, "n_events": 16, "noise": 0.4, "network": "XA", "centre": (-20, 180)}
    study = with_p_at_midnight(make_study(true_mantle, **plan))
    later = [one._replace(time_s=one.time_s + 3650 * DAY_S) for one in study.earthquakes[FIRST_EXPERIMENT:]]
    study = replace(study, earthquakes=(*study.earthquakes[:FIRST_EXPERIMENT], *later))

    folder = tmp_path_factory.mktemp("archives")
    study.write(folder / "clean")
    write_faulty(study, folder / "faulty")
    config = folder / "chains.toml"
    config.write_text(
        "arrays.one_array = true\n[inversion]\nchains = 2\nmin_steps = 3000\nmax_steps = 3000\n"
    )
    for name in ("clean", "faulty"):
        ended = command("run", folder / name, "-o", folder / f"{name}_out", "--config", config)
        assert ended.status == 0, ended.err
    return study, folder / "clean_out", folder / "faulty_out", ended.err


def test_the_faulty_archive_gives_the_clean_answer_within_its_error_bar(runs):
    clean, faulty = (pd.read_csv(folder / "summary.csv").iloc[0] for folder in runs[1:3])
    for name in (410, 660):
        assert clean[f"contrast_{name}_pct"] > 10 * clean[f"contrast_{name}_pct_sd"]
        for key in (f"depth_{name}_km", f"width_{name}_km", f"contrast_{name}_pct"):
            assert faulty[key] == pytest.approx(clean[key], abs=clean[f"{key}_sd"]), key
    assert distance_deg(faulty["latitude"], faulty["longitude"], -20, 180) < 1


def test_every_station_gives_its_clean_receiver_functions(runs):
    """A fault at one station could hide within the stack's error bar."""
    clean, faulty = (mean_by_station(folder) for folder in runs[1:3])
    assert faulty.keys() == clean.keys()
    for station, mean in clean.items():
        assert np.abs(faulty[station] - mean).max() < 0.02 * mean.max(), station


def mean_by_station(out):
    folder, sums = StudyFolder(out), {}
    index = read_index(folder, load_settings())
    for event, piece in enumerate(read_pieces(folder, select(index, index.stations["station"]))):
        for station, radial in zip(piece["station"].values, piece["radial"].values, strict=True):
            if (event, station[-4:]) not in SPOILT:
                sums[station[-4:]] = sums.get(station[-4:], 0) + radial
    return sums


def test_every_spoilt_record_and_no_other_is_rejected_with_its_reason(runs):
    study, _, folder, _ = runs
    rejected = pd.read_csv(folder / "rejected.csv").query("reason != 'outlier'")
    assert {(row.event, row.station): row.cause for row in rejected.itertuples()} == {
        (event_name(study.earthquakes[event]), f"XA_2019.{station}"): reason
        for (event, station), reason in SPOILT.items()
    }


def test_each_record_counts_once_and_the_two_experiments_are_two_networks(runs):
    stations = pd.read_csv(runs[2] / "stations.csv")
    counts = dict(zip(stations["station"], stations["n_kept"] + stations["n_lost"], strict=True))
    assert counts == {
        f"{network}.{station.code}": count
        for network, count in (("XA_2019", FIRST_EXPERIMENT), ("XA_2029", 4))
        for station in runs[0].stations
    }


def test_the_misoriented_sensors_and_no_others_are_corrected(runs):
    found = pd.read_csv(runs[2] / "stations.csv").query("corrected").set_index("station")
    assert list(found.index) == [f"XA_2019.{code}" for code in MISORIENTED]
    assert abs((found["turn_deg"] - list(MISORIENTED.values()) + 180) % 360 - 180).max() < 3
    assert list(found["mirrored"] == "yes") == [False, False, True, False]
    assert f"from event {event_name(runs[0].earthquakes[7])}" in found["note"].iloc[-1]


@pytest.mark.parametrize("name", ["README", "map.png", "empty.sac", "truncated.mseed"])
def test_clutter_is_named_once(runs, name):
    assert runs[3].count(name) == 1


def test_event_files_day_files_and_an_sds_tree_give_one_stack(command, true_mantle, tmp_path):
    study = with_p_at_midnight(make_study(true_mantle, n_stations=2, n_events=3, noise=0.2))
    random, margin = np.random.default_rng(0), 3 * 3600 * 20
    for event in range(study.n_events):
        for trace in study.stream(event):
            start, end = trace.stats.starttime, trace.stats.endtime
            before, after = random.normal(0, trace.data[:1000].std(), (2, margin)).astype(np.int32)
            trace.data = np.concatenate([before, trace.data, after])
            trace.stats.starttime -= margin * trace.stats.delta
            files = [(f"events/{event}.mseed", trace.slice(start - 30, end + 30))]
            for part in by_day(trace):
                stats, day = part.stats, part.stats.starttime.strftime("%Y.%j")
                sds = f"sds/{day[:4]}/SY/{stats.station}/{stats.channel}.D/{part.id}.D.{day}"
                files += [(f"days/{day}.mseed", part), (sds, part)]
            for name, part in files:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                with (tmp_path / name).open("ab") as file:
                    part.write(file, "MSEED", encoding="STEIM2", reclen=512)
    study.write_metadata(tmp_path / "metadata")

    stacks = []
    for layout in ("events", "days", "sds"):
        out = tmp_path / f"{layout}_out"
        assert command("rf", tmp_path / layout, tmp_path / "metadata", "-o", out).status == 0
        assert command("stack", out).status == 0
        stacks.append(xr.load_dataset(out / "arrays/SY/stack.nc"))
        assert stacks[-1].attrs["n_rf"] == 6
        np.testing.assert_allclose(stacks[-1]["amplitude"], stacks[0]["amplitude"], atol=1e-6)
