"""The matched filter: its time beside ObsPy's `correlation_detector`, and its memory for one day and for ten."""

import tempfile
import time
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
from costs import call_apart

from mtzrf.catalog import match
from mtzrf.catalog.tables import seconds, timestamps

START_S, DAY_S, RATE_HZ = 1_700_006_400.0, 86_400, 50
N_TEMPLATES = 30
LEAST_RATIO, MOST_GROWTH = 5.0, 1.1


def main() -> bool:
    return all([speed(), memory()])


def speed() -> bool:
    """Ours is all of `match`, from raw records. ObsPy is given filtered records and ready templates."""
    from obspy.signal.cross_correlation import correlation_detector

    stream, events, picks = swarm(10, N_TEMPLATES, 3600, START_S)
    match(stream.slice(endtime=stream[0].stats.starttime + 100), events[:1], picks)  # compiles
    start_s = time.process_time()
    found = match(stream, events, picks).events
    ours_s = time.process_time() - start_s
    stream.filter("bandpass", freqmin=2, freqmax=16, zerophase=True)
    templates = [obspy_template(stream, own) for _, own in picks.groupby("event_id")]
    start_s = time.process_time()
    theirs, _ = correlation_detector(stream, templates, float(found["threshold"].median()), 6)
    theirs_s = time.process_time() - start_s
    print(f"CPU seconds for {N_TEMPLATES} templates, {len(stream)} channels and an hour at {RATE_HZ} Hz")
    print(f"ObsPy {theirs_s:5.1f}  {len(theirs)} detections")
    print(f"mtzrf {ours_s:5.1f}  {len(found)} detections; {theirs_s / ours_s:.1f} times faster")
    return theirs_s >= LEAST_RATIO * ours_s and len(found) == 2 * N_TEMPLATES


def memory() -> bool:
    """Each run is a process of its own, which reads a miniSEED file for each day."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{day}.mseed") for day in range(10)]
        for day, path in reversed(list(enumerate(paths))):
            stream, events, picks = swarm(1, 3, DAY_S, START_S + day * DAY_S)
            stream.write(path, "MSEED")
        print("Peak memory for 3 templates and 3 channels")
        peaks = []
        for days in (1, 10):
            count, megabytes = call_apart(count_detections, paths[:days], events, picks)
            print(f"{days:2} days {megabytes:5.0f} MB  {count} detections")
            peaks.append(megabytes)
    return peaks[1] <= MOST_GROWTH * peaks[0]


def count_detections(paths: list[Path], events: pd.DataFrame, picks: pd.DataFrame) -> int:
    return len(match(paths, events, picks).events)


def swarm(
    n_stations: int, n_events: int, duration_s: int, start_s: float
) -> tuple[obspy.Stream, pd.DataFrame, pd.DataFrame]:
    """Events of unlike waveforms, each of which comes again at the size of the noise."""
    sources = np.random.default_rng(0)
    counts = np.random.default_rng(int(start_s)).normal(0, 50, (n_stations, 3, duration_s * RATE_HZ))
    decay, picks = np.exp(-np.arange(10 * RATE_HZ) / RATE_HZ / 1.5), []
    origins_s = 30 + 110 * np.arange(n_events)
    for event, origin_s in enumerate(origins_s):
        for station, p_s in enumerate(sources.uniform(2, 8, n_stations)):
            for phase, travel_s in (("P", p_s), ("S", 1.73 * p_s)):
                first = round((origin_s + travel_s) * RATE_HZ)
                wave = sources.normal(0, 100, (3, len(decay))) * decay
                for at, size in ((first, 30), (first + 55 * RATE_HZ, 1)):
                    counts[station, :, at : at + len(decay)] += size * wave
                picks.append((f"e{event}", f"S{station}", phase, start_s + first / RATE_HZ))
    header = {"sampling_rate": RATE_HZ, "starttime": start_s}
    traces = [
        obspy.Trace(row.astype(np.int32), header | {"station": f"S{station}", "channel": f"HH{code}"})
        for station, rows in enumerate(counts)
        for row, code in zip(rows, "ENZ", strict=True)
    ]
    table = pd.DataFrame(picks, columns=["event_id", "station", "phase", "time"])
    events = pd.DataFrame({"event_id": table["event_id"].unique(), "time": timestamps(start_s + origins_s)})
    return obspy.Stream(traces), events, table.assign(time=timestamps(table["time"]))


def obspy_template(stream: obspy.Stream, picks: pd.DataFrame) -> obspy.Stream:
    template = obspy.Stream()
    for station, phase, time_s in zip(picks["station"], picks["phase"], seconds(picks["time"]), strict=True):
        start = obspy.UTCDateTime(time_s - 1)
        chosen = stream.select(station=station, channel="HHZ" if phase == "P" else "HH[EN]")
        template += chosen.slice(start, start + 6 - 1 / RATE_HZ)
    return template
