#!/usr/bin/env python3
"""Time miniSEED on disk to stack.nc: against python-seispy, or with --scaling from 24,000 to 240,000 records.

Times are CPU times on one core. The scaling run needs 7 GB in the temporary folder (set TMPDIR to move it).
Exit status: 0 if the targets are met, 1 if one is missed or the codes disagree, 2 without python-seispy.
"""

import argparse
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from costs import command_cost
from numpy.typing import NDArray
from peers import seispy_name, seispy_stack

from mtzrf.storage import read_dataset
from mtzrf.study.folder import StudyFolder
from mtzrf.study.settings import load_settings
from mtzrf.study.stages import from_records
from mtzrf.synthetic import Discontinuity, make_study, mantle
from mtzrf.workflow.cores import one_thread
from mtzrf.workflow.garbage import rare_collections
from mtzrf.workflow.parallel import Workers
from mtzrf.workflow.stages import Run

TARGET_SPEEDUP = 8
MOST_MEMORY_GB = 2.0
MOST_GROWTH = 1.25  # of the time per record
TOLERANCE_KM = 10  # seispy's moveout takes P and Pds to have one slowness, which deepens the 660
DISTINCT_EVENTS = 10
ROUNDS = 2

_RECORD_BYTES = 4096
_DATE = slice(20, 24)  # year and day in a miniSEED record's header


def write_archive(folder: Path, n_stations: int, n_events: int, rate_hz: float) -> None:
    """A few synthetic events, repeated on later dates."""
    ramps = Discontinuity(410, 10, 5), Discontinuity(520, 20, 1.5), Discontinuity(660, 10, 6)
    study = make_study(
        mantle(*ramps), n_stations=n_stations, n_events=DISTINCT_EVENTS, sampling_rate_hz=rate_hz
    )
    study.write(folder)
    originals = sorted(folder.glob("waveforms/*"))
    contents = [np.fromfile(path, np.uint8).reshape(-1, _RECORD_BYTES) for path in originals]
    for path in originals:
        path.unlink()

    earthquakes = []
    for number in range(n_events):
        earthquake, records = (
            study.earthquakes[number % DISTINCT_EVENTS],
            contents[number % DISTINCT_EVENTS].copy(),
        )
        days = int(study.earthquakes[0].time_s // 86_400 - earthquake.time_s // 86_400) + 2 * number
        year, day = records[:, _DATE].copy().view(">u2").astype(int).T
        date = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]") + day - 1 + days
        start = date.astype("datetime64[Y]")
        fields = np.column_stack([start.astype(int) + 1970, (date - start).astype(int) + 1])
        records[:, _DATE] = fields.astype(">u2").view(np.uint8)
        records.tofile(folder / "waveforms" / f"{number:05}.mseed")
        earthquakes.append(earthquake._replace(time_s=earthquake.time_s + 86_400 * days))
    replace(study, earthquakes=tuple(earthquakes)).write_metadata(folder)


def our_stack(data: Path, out: Path) -> None:
    """All that `mtzrf rf` and `mtzrf stack` do, figures included, into an empty folder."""
    with rare_collections():  # as in every command
        from_records(Run(StudyFolder(out), load_settings([data]), Workers()), "stack")


def cpu_seconds(call: Callable[[], object]) -> float:
    start_s = time.process_time()
    call()
    return time.process_time() - start_s


def peaks_km(depth_km: NDArray[np.float64], amplitude: NDArray[np.float64]) -> NDArray[np.float64]:
    return depth_km[[np.where(abs(depth_km - near) < 40, amplitude, -np.inf).argmax() for near in (410, 660)]]


def against_seispy(scratch: Path, n_stations: int = 80, n_events: int = 300) -> int:
    data, depth_km = scratch / "data", np.arange(0.0, 801.0, 2.0)
    write_archive(data, n_stations, n_events, rate_hz=20.0)
    try:
        peer = partial(seispy_stack(data, depth_km), range(DISTINCT_EVENTS))
    except ImportError as error:
        print(error, file=sys.stderr)
        return 2

    # These first calls, which import and compile, are not counted.
    write_archive(scratch / "few", n_stations, DISTINCT_EVENTS, rate_hz=20.0)
    our_stack(scratch / "few", scratch / "out")
    stack = read_dataset(scratch / "out/arrays/SY/stack.nc", "stack")
    ours_km, theirs_km = (
        peaks_km(stack["depth_km"].values, stack["amplitude"].values[1]),
        peaks_km(depth_km, peer()),
    )
    print(
        f"{n_events} events at {n_stations} stations, 20 Hz; peaks at {ours_km} km, and seispy's at {theirs_km}"
    )
    if abs(ours_km - theirs_km).max() > TOLERANCE_KM:
        print(f"They differ by over {TOLERANCE_KM} km, so the times cannot be compared.", file=sys.stderr)
        return 1

    ours_s, theirs_s = [], []
    for _ in range(ROUNDS):
        shutil.rmtree(scratch / "out", ignore_errors=True)
        ours_s.append(cpu_seconds(partial(our_stack, data, scratch / "out")) / (n_stations * n_events))
        theirs_s.append(cpu_seconds(peer) / (n_stations * DISTINCT_EVENTS))
    speedup = min(theirs_s) / min(ours_s)
    print(f"\n{'':24}{'ms/record':>10}{'speed-up':>11}")
    for name, times_s in ((seispy_name(), theirs_s), ("mtzrf", ours_s)):
        print(f"{name:24}{1e3 * min(times_s):10.2f}{min(theirs_s) / min(times_s):10.1f}x")
    print(f"\nThe target of {TARGET_SPEEDUP}x is {'met' if speedup >= TARGET_SPEEDUP else 'MISSED'}.")
    return 0 if speedup >= TARGET_SPEEDUP else 1


def scaling(scratch: Path, n_stations: int = 100, events: tuple[int, ...] = (240, 2400)) -> int:
    data, out, each_s, most_gb = scratch / "data", scratch / "out", [], 0.0
    print(f"{'records':>8}{'command':>9}{'CPU s':>9}{'ms/record':>11}{'peak GB':>9}")
    for n_events in events:
        write_archive(data, n_stations, n_events, rate_hz=5.0)
        count = n_stations * n_events
        each_s.append(0.0)
        for name, *words in (("rf", data, "-o", out), ("stack", out)):
            time_s, peak_mb = command_cost(name, *words)
            peak_gb = peak_mb / 1e3
            each_s[-1] += time_s / count
            print(f"{count:8}{name:>9}{time_s:9.1f}{1e3 * time_s / count:11.2f}{peak_gb:9.2f}", flush=True)
            most_gb = max(most_gb, peak_gb)
        for folder in (data, out):
            shutil.rmtree(folder)
    growth = each_s[-1] / each_s[0]
    met = growth <= MOST_GROWTH and most_gb < MOST_MEMORY_GB
    print(f"\nTime per record changes by a factor of {growth:.2f}, and memory reaches {most_gb:.2f} GB.")
    print(f"The targets of {MOST_GROWTH} and {MOST_MEMORY_GB:g} GB are {'met' if met else 'MISSED'}.")
    return 0 if met else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scaling", action="store_true", help="measure how time and memory grow")
    benchmark = scaling if parser.parse_args().scaling else against_seispy
    with tempfile.TemporaryDirectory() as scratch, one_thread():
        return benchmark(Path(scratch))


if __name__ == "__main__":
    sys.exit(main())
