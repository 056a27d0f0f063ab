"""Both pickers: seconds for a station-day, and their agreement with other people's picks.

The accuracy needs the data in ../shared/data/local. Without it, PhaseNet is timed with the cached weights.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import obspy
import pandas as pd

from mtzrf.catalog import pick
from mtzrf.catalog.picking.picker import choose_picker, pick_waveforms
from mtzrf.catalog.picking.settings import PickSettings
from mtzrf.catalog.picking.weights import cached_weights
from mtzrf.catalog.tables import seconds, timestamps
from mtzrf.catalog.work import Work
from mtzrf.records.continuous import index_waveforms
from mtzrf.storage.folder import Folder
from mtzrf.workflow.stages import Run, Stage

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "local"
# The analyst of the Alpine Fault picked this long before the visible onsets.
ALPINE_LEAD_S = 0.1


def main() -> bool:
    weights = DATA / "phasenet_weights" if DATA.is_dir() else cached_weights()
    methods = {"sta_lta": None} | ({"phasenet": weights} if weights else {})
    speed(methods)
    if not DATA.is_dir():
        print(f"The accuracy is not measured: there is no {DATA}")
        return True
    rows = [
        {"data": name, "method": method, **score(pick(stream, path, method=method), reference)}
        for name, stream, reference in (*northern_california(), iceland(), alpine_fault())
        for method, path in methods.items()
    ]
    table = pd.DataFrame(rows).set_index(["data", "method"])
    print(f"\nPercent of the reference's picks that are met\n{table.round().astype(int).to_string()}")
    mark = table.loc["NCEDC", "phasenet"]
    return bool(mark["P 0.1 s"] >= 90 and mark["S 0.1 s"] >= 80)


def speed(methods: dict[str, Path | None]) -> None:
    """From miniSEED files to picks, with checkpoints, beside ObsPy's reading, filtering and STA/LTA alone."""
    from obspy.signal.trigger import classic_sta_lta

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        day = station_day()
        day.write(folder / "day.mseed", "MSEED")
        day.slice(endtime=day[0].stats.starttime + 100).write(folder / "start.mseed", "MSEED")
        start_s = time.process_time()
        for trace in obspy.read(folder / "day.mseed").filter("bandpass", freqmin=2, freqmax=32):
            classic_sta_lta(trace.data, 50, 300)
        peer_s = time.process_time() - start_s
        print("CPU seconds for a day of three components at 100 Hz, with an earthquake every two minutes")
        print(f"{'ObsPy: read, filter, STA/LTA':30} {peer_s:5.1f}")
        for method, weights in methods.items():
            pick(folder / "start.mseed", weights, method=method)  # compiles
            spent_s = []
            for _ in range(2):
                start_s = time.process_time()
                picks = with_checkpoints(folder / "day.mseed", weights, method, folder / method)
                spent_s.append(time.process_time() - start_s)
            print(
                f"{method:30} {spent_s[0]:5.1f}  {spent_s[0] / peer_s:.1f} x ObsPy; "
                f"{len(picks):,} picks; {spent_s[1]:.2f} from checkpoints"
            )


def with_checkpoints(records: Path, weights: Path | None, method: str, output: Path) -> pd.DataFrame:
    """As the command picks, but with no table or figure written."""

    def make(run: Run) -> pd.DataFrame:
        picker = choose_picker(weights, PickSettings(method=method))
        return pick_waveforms(index_waveforms(records), picker, Work(run=run))

    run = Run(Folder(output), None)
    run.carry_out([Stage("pick", make, outputs=["checkpoints/*/*"])])
    return run.results["pick"]


def station_day() -> obspy.Stream:
    random, after_s = np.random.default_rng(0), np.arange(1500) / 100
    counts = random.normal(0, 50, (3, 720, 12_000))
    for delay, sizes in ((3000, (1, 1, 3)), (3300, (6, 6, 2))):
        wave = random.normal(0, 200, (3, 720, len(after_s))) * np.exp(-after_s / 1.5)
        counts[..., delay : delay + len(after_s)] += np.reshape(sizes, (3, 1, 1)) * wave
    return as_stream("DAY", counts.reshape(3, -1).astype(np.int32), 1_700_006_400.0)


def as_stream(station: str, rows: np.ndarray, start_s: float) -> obspy.Stream:
    header = {"station": station, "sampling_rate": 100, "starttime": start_s}
    return obspy.Stream(
        [obspy.Trace(row.copy(), header | {"channel": f"HH{c}"}) for row, c in zip(rows, "ENZ", strict=True)]
    )


def northern_california() -> Iterator[tuple[str, obspy.Stream, pd.DataFrame]]:
    """A minute of each record, with P from 5 to 30 s in, at a random time. Then those with a vertical alone."""
    folder, random = DATA / "ncedc_analyst_picks", np.random.default_rng(0)
    streams, rows = {}, []
    for n, record in enumerate(pd.read_csv(folder / "picks.csv").itertuples()):
        first, start_s = random.integers(2500), random.integers(10**11) / 100
        samples = np.load(folder / "waveforms" / record.fname)["data"][first : first + 6000].T
        streams[f"S{n}"] = as_stream(f"S{n}", samples, start_s)
        for phase, sample in (("P", record.itp), ("S", record.its)):
            rows.append((f"S{n}", phase, start_s + (sample - first) / 100, samples[:2].any()))
    table = pd.DataFrame(rows, columns=["station", "phase", "time", "horizontal"])
    table["time"] = timestamps(table["time"])
    for name, part in (("NCEDC", table), ("NCEDC, vertical alone", table[~table["horizontal"]])):
        yield name, obspy.Stream([trace for s in part["station"].unique() for trace in streams[s]]), part


def iceland() -> tuple[str, obspy.Stream, pd.DataFrame]:
    table = pd.read_csv(DATA / "iceland_dike_swarm/picks.csv").query("PickTime != '-1'")
    table = table.rename(columns={"Station": "station", "Phase": "phase", "PickTime": "time"})
    return "Iceland", obspy.read(DATA / "iceland_dike_swarm/*.mseed"), table


def alpine_fault() -> tuple[str, obspy.Stream, pd.DataFrame]:
    """The first solution of each earthquake, at the stations that were picked."""
    folder = DATA / "alpine_fault_events"
    table, stream = pd.read_csv(folder / "picks.csv").query("has_waveform"), obspy.Stream()
    events = pd.read_csv(folder / "events.csv").drop_duplicates("earthquake")
    for event in events.itertuples():
        picked = set(table["station"][table["sfile"] == event.sfile])
        stream.extend(
            [t for t in obspy.read(folder / "waveforms" / event.waveform) if t.stats.station in picked]
        )
    table = table[table["sfile"].isin(events["sfile"])]
    return "Alpine Fault", stream, table.assign(time=timestamps(seconds(table["time"]) + ALPINE_LEAD_S))


def score(picks: pd.DataFrame, reference: pd.DataFrame) -> dict[str, float]:
    """The percentages met, and the count of our picks that are over 0.5 s from any in the reference."""
    same = picks["station"].str.split(".").str[-1].to_numpy()[:, None] == reference["station"].to_numpy()
    same &= picks["phase"].to_numpy()[:, None] == reference["phase"].to_numpy()
    apart_s = np.where(same, abs(seconds(picks["time"])[:, None] - seconds(reference["time"])), np.inf).round(
        4
    )
    met = {
        f"{phase} {limit_s} s": 100 * np.mean(apart_s.min(axis=0)[reference["phase"] == phase] <= limit_s)
        for phase in "PS"
        for limit_s in (0.1, 0.5)
    }
    return {"reference": len(reference), **met, "others": np.sum(apart_s.min(axis=1) > 0.5)}
