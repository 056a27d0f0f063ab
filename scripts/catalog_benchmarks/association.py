"""Association beside PyOcto, one thread each: two hours of the Central Italy picks, or else synthetic ones.

PyOcto needs NumPy 1 on Python 3.11, so it runs in an environment of its own, in the user's cache folder. It gets
every advantage that its tuning guide names: a uniform model, which is its quickest; a volume no larger than the
network; and several settings, of which the quickest that finds as many events counts. Its time is that of its
`associate` alone. Ours has the default settings, and includes checking the tables and tracing the rays.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from platformdirs import user_cache_path

from mtzrf.catalog import associate
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.tables import seconds, timestamps

PYOCTO = "0.2.2"
ITALY = Path(__file__).parents[3] / "shared" / "data" / "local" / "central_italy_picks"
START_S, DURATION_S = pd.Timestamp("2016-10-14T00:00Z").timestamp(), 7200
VP_KM_S, VS_KM_S = 6.2, 3.3  # those of REAL's own run on these picks
MATCH_S = 2.0
RECALL_SLACK = 0.01
ROUNDS = 3
"""The least time counts. Settings that take three times as long as the quickest run only once."""

QUICK = {
    "min_pick_fraction": 0.0,
    "refinement_iterations": 2,
    "location_split_depth": 4,
    "location_split_return": 2,
}
PEER_SETTINGS = {
    "defaults, tolerance 1 s": {"tolerance": 1.0},
    "12 picks, tolerance 0.5 s": {"tolerance": 0.5, "n_picks": 12},
    "12 picks, tolerance 0.5 s, quick location": {"tolerance": 0.5, "n_picks": 12, **QUICK},
    "10 picks, tolerance 1 s, quick location": {"tolerance": 1.0, **QUICK},
}

PEER_PROGRAM = """
import json, sys, time
import pandas as pd, pyocto

job = json.load(sys.stdin)
picks, stations, results = pd.DataFrame(job["picks"]), pd.DataFrame(job["stations"]), {}
for name, settings in job["settings"].items():
    model = pyocto.VelocityModel0D(*job["speeds"], settings.pop("tolerance"))
    limits = [(stations[axis].min(), stations[axis].max()) for axis in "xy"]
    associator = pyocto.OctoAssociator(
        *limits, (0, 20), model, time_before=45, n_s_picks=2, n_p_and_s_picks=2, n_threads=1, **settings
    )
    start_s = time.process_time()
    events, _ = associator.associate(picks, stations)
    results[name] = time.process_time() - start_s, list(events.get("time", []))
json.dump(results, sys.stdout)
"""


class Case(NamedTuple):
    title: str
    picks: pd.DataFrame
    stations: pd.DataFrame
    model: pd.DataFrame | Path
    origins_s: np.ndarray


def main() -> bool:
    python = _environment()
    case = _italy() if ITALY.is_dir() else _synthetic()
    print(f"{case.title}: {len(case.picks):,} picks, {len(case.origins_s)} known events")
    associate(case.picks.head(1000), case.stations, case.model)  # compiles
    runs: dict[str, list[tuple[float, list[float]]]] = {}
    settings = PEER_SETTINGS
    for _ in range(ROUNDS):
        start_s = time.process_time()
        events, _ = associate(case.picks, case.stations, case.model)
        runs.setdefault("mtzrf", []).append((time.process_time() - start_s, list(seconds(events["time"]))))
        results = _pyocto(python, case, settings)
        limit_s = 3 * min(cpu_s for cpu_s, _ in results.values())
        settings = {name: settings[name] for name, (cpu_s, _) in results.items() if cpu_s < limit_s}
        for name, result in results.items():
            runs.setdefault(f"PyOcto {PYOCTO}: {name}", []).append(result)
    rows = {
        name: (cpu_s, len(found_s), _recall(case.origins_s, found_s))
        for name, (cpu_s, found_s) in ((name, min(results)) for name, results in runs.items())
    }
    table = pd.DataFrame(rows.values(), list(rows), ["cpu_s", "events", "recall"])
    print(table.round(3).to_string())
    ours, peers = table.loc["mtzrf"], table.drop("mtzrf")
    rivals = peers[peers["recall"] >= min(ours["recall"], peers["recall"].max()) - RECALL_SLACK]
    ratio = rivals["cpu_s"].min() / ours["cpu_s"]
    print(f"mtzrf is {ratio:.1f} times as fast as {rivals['cpu_s'].idxmin()} (target: 1, at equal recall)")
    return bool(ratio >= 1 and ours["recall"] >= peers["recall"].max() - RECALL_SLACK)


def _recall(known_s: np.ndarray, found_s: list[float]) -> float:
    """The share of the known events that have a found one of their own within `MATCH_S`."""
    left, matched = sorted(found_s, reverse=True), 0
    for origin_s in np.sort(known_s):
        while left and left[-1] < origin_s - MATCH_S:
            left.pop()
        if left and left[-1] <= origin_s + MATCH_S:
            left.pop()
            matched += 1
    return matched / len(known_s)


def _environment() -> Path:
    """The Python that has PyOcto, which is installed at the first call."""
    folder = (
        user_cache_path("mtzrf") / f"pyocto-{PYOCTO}-python{sys.version_info.major}.{sys.version_info.minor}"
    )
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    if (
        python.exists()
        and subprocess.run([python, "-c", "import pyocto"], capture_output=True).returncode == 0
    ):
        return python
    print(f"Installing PyOcto in {folder}", flush=True)
    for step in (
        ["venv", "--clear", "--without-pip", folder],
        ["pip", "--python", python, "install", "--quiet", "--no-compile", f"pyocto=={PYOCTO}"],
    ):
        done = subprocess.run([sys.executable, "-m", *step], capture_output=True, text=True)
        if done.returncode:
            raise ImportError(f"This benchmark needs PyOcto, which could not be installed:\n{done.stderr}")
    return python


def _pyocto(python: Path, case: Case, settings: dict) -> dict[str, tuple[float, list[float]]]:
    place = case.stations["latitude"], case.stations["longitude"]
    east_km, north_km = Frame.around(*place).to_km(*place)
    stations = {
        "id": case.stations["station"],
        "x": east_km,
        "y": north_km,
        "z": -case.stations["elevation_m"] / 1e3,
    }
    picks = case.picks[["station", "phase"]].assign(time=seconds(case.picks["time"]))
    job = {
        "picks": picks.to_dict("list"),
        "stations": pd.DataFrame(stations).to_dict("list"),
        "speeds": [VP_KM_S, VS_KM_S],
        "settings": settings,
    }
    reply = subprocess.check_output([python, "-I", "-c", PEER_PROGRAM], input=json.dumps(job), text=True)
    return json.loads(reply)


def _italy() -> Case:
    """All of PhaseNet's picks. The known events are those that REAL finds."""
    tables = [
        pd.DataFrame(
            {"station": row["fname"].split("_")[5], "phase": phase, "sample": json.loads(row[column])}
        )
        for _, row in pd.read_csv(ITALY / "phasenet_picks.tsv", sep="\t").iterrows()
        for phase, column in (("P", "p_idx"), ("S", "s_idx"))
    ]
    picks = pd.concat(tables, ignore_index=True)
    picks = picks[picks["sample"] < 100 * DURATION_S].sort_values("sample", ignore_index=True)
    picks["time"] = timestamps(START_S + picks.pop("sample") / 100)
    columns = ["longitude", "latitude", "network", "station", "channel", "elevation_km"]
    listed = pd.read_csv(ITALY / "station.dat", sep=r"\s+", names=columns)
    stations = listed[["station", "latitude", "longitude"]].assign(elevation_m=1000 * listed["elevation_km"])
    origins_s = np.loadtxt(ITALY / "real" / "catalog_sel.txt", usecols=5)
    return Case(
        "Central Italy", picks, stations, ITALY / "itvel.nd", START_S + origins_s[origins_s < DURATION_S]
    )


def _synthetic(n_stations: int = 56, n_events: int = 200, n_false: int = 3000) -> Case:
    """Straight rays in PyOcto's own uniform model, with about as many stations and picks as in Italy."""
    rng = np.random.default_rng(0)
    sites = np.column_stack([rng.uniform(-35, 35, (n_stations, 2)), np.zeros(n_stations)])
    sources = rng.uniform([-25, -25, 2], [25, 25, 15], (n_events, 3))
    origins_s = START_S + rng.uniform(0, DURATION_S, n_events)
    range_km = np.linalg.norm(sources[:, None] - sites, axis=2)
    reached = range_km.argsort(axis=1).argsort(axis=1) < 10 / rng.random((n_events, 1))
    event, station, phase = np.nonzero(reached[..., None] & (rng.random((*reached.shape, 2)) < 0.8))
    time_s = origins_s[event] + range_km[event, station] / np.array([VP_KM_S, VS_KM_S])[phase]
    time_s = np.append(rng.normal(time_s, 0.15), START_S + rng.uniform(0, DURATION_S, n_false))
    names = np.array([f"S{n:02}" for n in range(n_stations)])
    picks = {
        "station": names[np.append(station, rng.integers(n_stations, size=n_false))],
        "phase": np.array(["P", "S"])[np.append(phase, rng.integers(2, size=n_false))],
        "time": timestamps(time_s),
    }
    latitude, longitude = Frame(42.75, 13.2).to_degrees(sites[:, 0], sites[:, 1])
    stations = pd.DataFrame(
        {"station": names, "latitude": latitude, "longitude": longitude, "elevation_m": 0.0}
    )
    model = pd.DataFrame({"depth_km": [0.0], "vp_km_s": VP_KM_S, "vs_km_s": VS_KM_S})
    return Case("Synthetic", pd.DataFrame(picks).sort_values("time"), stations, model, origins_s)
