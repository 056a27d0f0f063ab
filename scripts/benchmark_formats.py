#!/usr/bin/env python3
"""Time each parser of ours against the libraries that read the same bytes: ObsPy, pymseed and pandas.

Times are CPU times on one core, the best of a few rounds, in which the readers take turns.
Two jobs have no target. A whole day is decoded by the code that is there for windows. Tables are cut by Python's
own `csv` and `split`, since pandas can neither name a bad line nor tell a short row from empty cells.
Exit status: 0 if the targets are met, 1 if one is missed.
"""

import gc
import io
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy
import pandas as pd
import pymseed
from obspy.core import event as quakeml
from obspy.io.sac import arrayio

from mtzrf.catalog.formats.events import read_events_and_picks
from mtzrf.formats import miniseed, sac
from mtzrf.formats.columns import EVENT_COLUMNS
from mtzrf.formats.files import File
from mtzrf.formats.miniseed_kernels import COUNT, DATA_OFFSET, OFFSET, read_headers
from mtzrf.formats.quakeml import read_quakeml
from mtzrf.formats.stationxml import read_stationxml
from mtzrf.formats.tables import read_table
from mtzrf.workflow.cores import one_thread
from mtzrf.workflow.garbage import rare_collections

TARGET_SPEEDUP = 2.0  # over the fastest library
ROUNDS = 3
LEAST_ROUND_S = 0.2
START = obspy.UTCDateTime(2020, 1, 1)

Reader = Callable[[], object]


class Job(NamedTuple):
    name: str
    ours: Reader
    theirs: dict[str, Reader]
    has_target: bool = True


def written(content: object, format_name: str, **options: object) -> bytes:
    file = io.BytesIO()
    content.write(file, format_name, **options)
    return file.getvalue()


def noise(count: int, rate_hz: float) -> obspy.Trace:
    samples = np.random.default_rng(0).normal(0, 300, count).astype(np.int32)
    return obspy.Trace(
        samples, {"station": "A", "channel": "BHZ", "sampling_rate": rate_hz, "starttime": START}
    )


def decoding(name: str, content: bytes, has_target: bool) -> Job:
    [piece], _ = miniseed.scan("", content)

    def with_pymseed() -> np.ndarray:
        traces = pymseed.MS3TraceList.from_buffer(content, unpack_data=True)
        return np.concatenate([segment.np_datasamples for trace in traces for segment in trace], dtype=float)

    def checked() -> np.ndarray:
        """pymseed gives a damaged record's samples like any others, so their last is held against the stated one."""
        samples, records = with_pymseed(), read_headers(np.frombuffer(content, np.uint8))[0]
        stated = np.frombuffer(content, ">i4")[
            (records[:, OFFSET] + records[:, DATA_OFFSET]).astype(int) // 4 + 2
        ]
        assert np.array_equal(samples[records[:, COUNT].cumsum().astype(int) - 1], stated)
        return samples

    def ours() -> np.ndarray:
        [run] = miniseed.read(piece, content, -np.inf, np.inf)
        return run.samples

    assert np.array_equal(ours(), checked())
    theirs = {"pymseed": checked, "ObsPy": lambda: obspy.read(io.BytesIO(content), "MSEED")}
    return Job(name, ours, theirs, has_target)


def waveform_jobs() -> Iterator[Job]:
    window, day = noise(5300, 20), noise(8_640_000, 100)
    short, long = (written(trace, "MSEED", reclen=512, encoding="STEIM2") for trace in (window, day))
    yield Job(
        "miniSEED: each record's place and time",
        lambda: read_headers(np.frombuffer(long, np.uint8)),
        {
            "pymseed": lambda: [
                (r.reclen, r.starttime, r.endtime) for r in pymseed.MS3Record.from_buffer(long)
            ]
        },
    )
    yield decoding("miniSEED: a P window", short, has_target=True)
    yield decoding("miniSEED: a day at 100 Hz", long, has_target=False)
    content = written(window, "SAC")

    def with_obspy() -> object:
        floats, integers, texts, samples = arrayio.read_sac(io.BytesIO(content))
        return arrayio.header_arrays_to_dict(floats, integers, texts), samples

    yield Job("SAC: a P window", lambda: sac.parse(content, "<"), {"ObsPy": with_obspy})


def earthquakes(count: int, n_picks: int) -> obspy.Catalog:
    events = []
    for n in range(count):
        origin = quakeml.Origin(time=START + 600 * n, latitude=37.1, longitude=-121.5, depth=6500.0)
        picks = [
            quakeml.Pick(
                time=origin.time + 1 + k / 4,
                waveform_id=quakeml.WaveformStreamID("NC", f"S{k}", "", "HHZ"),
                phase_hint="P",
            )
            for k in range(n_picks)
        ]
        origin.arrivals = [
            quakeml.Arrival(pick_id=pick.resource_id, phase="P", time_weight=1) for pick in picks
        ]
        events.append(quakeml.Event(origins=[origin], magnitudes=[quakeml.Magnitude(mag=2.1)], picks=picks))
    return obspy.Catalog(events)


def metadata_jobs(folder: Path) -> Iterator[Job]:
    inventory = obspy.read_inventory()
    inventory.networks *= 10
    inventory.write(stations := str(folder / "stations.xml"), "STATIONXML")
    yield Job(
        "StationXML: 300 responses",
        lambda: read_stationxml(File(stations)),
        {"ObsPy": lambda: obspy.read_inventory(stations, "STATIONXML")},
    )
    catalog = earthquakes(200, 10)
    for name, format_name in (("QuakeML", "QUAKEML"), ("Nordic", "NORDIC"), ("hypoDD phases", "HYPODDPHA")):
        catalog.write(path := str(folder / format_name), format_name)
        yield Job(
            f"{name}: 200 events, 2,000 picks",
            lambda path=path, is_xml=name == "QuakeML": (
                read_quakeml(File(path), with_picks=True) if is_xml else read_events_and_picks(path)
            ),
            {"ObsPy": lambda path=path, format_name=format_name: obspy.read_events(path, format_name)},
        )


def table_job(folder: Path, count: int = 100_000) -> Job:
    rng, path = np.random.default_rng(0), folder / "events.csv"
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(10**12, size=count), "ms")
    numbers = {
        name: rng.uniform(0, 9, count).round(4) for name in ("latitude", "longitude", "depth_km", "magnitude")
    }
    pd.DataFrame({"time": times.strftime("%Y-%m-%dT%H:%M:%S.%fZ"), **numbers}).to_csv(path, index=False)

    def with_pandas() -> pd.DataFrame:
        return pd.read_csv(path, parse_dates=["time"], date_format="ISO8601", float_precision="round_trip")

    return Job(
        "A clean table: 100,000 events",
        lambda: read_table(path, EVENT_COLUMNS),
        {"pandas": with_pandas},
        False,
    )


def cpu_seconds(read: Reader) -> float:
    calls, start_s = 0, time.process_time()
    while time.process_time() - start_s < LEAST_ROUND_S:
        read()
        calls += 1
    gc.collect()  # pymseed frees its samples only then
    return (time.process_time() - start_s) / calls


def main() -> int:
    missed = []
    print(f"{'':40}{'mtzrf, ms':>10}   times as fast as")
    with (
        tempfile.TemporaryDirectory() as scratch,
        one_thread(),
        rare_collections(),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        for job in (*waveform_jobs(), *metadata_jobs(Path(scratch)), table_job(Path(scratch))):
            readers = [job.ours, *job.theirs.values()]
            for read in readers:  # these first calls, which import and compile, are not counted
                read()
            gc.freeze()
            ours_s, *theirs_s = np.min(
                [[cpu_seconds(read) for read in readers] for _ in range(ROUNDS)], axis=0
            )
            ratios = ", ".join(
                f"{name} {s / ours_s:.1f}" for name, s in zip(job.theirs, theirs_s, strict=True)
            )
            print(f"{job.name:40}{1e3 * ours_s:10.3f}   {ratios}{'' if job.has_target else ' (no target)'}")
            missed += [job.name] * bool(job.has_target and min(theirs_s) < TARGET_SPEEDUP * ours_s)
    print(f"\nThe target of {TARGET_SPEEDUP:g}x is {'MISSED by ' + '; '.join(missed) if missed else 'met'}.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
