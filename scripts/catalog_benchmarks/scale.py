"""Locate and relocate 3,800 and 38,000 synthetic events: time, peak memory and error against the truth.

Eight stations 30 km apart record faults of 50 to 1,500 events, as in the Raton Basin. The larger catalog has
more faults, not denser ones. Rays are straight chords through a uniform Earth, traced here.

Left out: picking, association and the correlation of waveforms, whose results are simulated, and files.
"""

import logging
import time

import numpy as np
import pandas as pd
from costs import call_apart

from mtzrf.catalog.formats.differential import times_table
from mtzrf.catalog.formats.models import read_model
from mtzrf.catalog.location.locating import locate_events
from mtzrf.catalog.location.settings import LocateSettings
from mtzrf.catalog.relocation.differential import nearest_pairs
from mtzrf.catalog.relocation.relocating import relocate_events
from mtzrf.catalog.relocation.settings import RelocateSettings
from mtzrf.catalog.tables import timestamps
from mtzrf.catalog.work import Work
from mtzrf.workflow.cores import one_thread

SIZES = 3_800, 38_000
MOST_GB, MOST_EXPONENT = 4.0, 1.2
SETTINGS = RelocateSettings()

VELOCITIES_KM_S = np.array([5.8, 3.35])
LATITUDE, LONGITUDE, KM_PER_DEG = 37.1, -104.8, np.array([88.9, 111.0])
STATIONS_KM = np.array([[-30, -28], [2, -33], [31, -27], [-17, 1], [16, -2], [-32, 29], [1, 32], [33, 26.0]])
START_S = 1.47e9
PICK_ERRORS_S = np.array([0.05, 0.1])
# Of a differential time: an error of each event's waveform, which all its pairs share, and one of its own.
WAVEFORM_ERROR_S, PAIR_ERROR_S = 0.002, 0.005
SKIPPED_CYCLES, CYCLE_S = 0.02, 0.1


def geographic(places_km):
    longitude, latitude = (places_km[:, :2] / KM_PER_DEG + [LONGITUDE, LATITUDE]).T
    return latitude, longitude


def local_km(events):
    east_north = (events[["longitude", "latitude"]].to_numpy() - [LONGITUDE, LATITUDE]) * KM_PER_DEG
    return np.column_stack([east_north, events["depth_km"]])


def geocentric_km(places_km, depth_km):
    """On WGS 84."""
    lat, lon = np.radians(geographic(places_km))
    squared = 0.00669438
    normal = 6378.137 / np.sqrt(1 - squared * np.sin(lat) ** 2)
    out, up = (normal - depth_km) * np.cos(lat), (normal * (1 - squared) - depth_km) * np.sin(lat)
    return np.column_stack([out * np.cos(lon), out * np.sin(lon), up])


def on_faults(count, random):
    """Vertical planes twice as long as deep, with 60 events to the square kilometre."""
    places = []
    for size in np.resize([50, 100, 100, 200, 200, 350, 500, 800, 1500], 9 * count // 3800):
        strike, length_km = random.uniform(0, np.pi), np.sqrt(2 * size / 60)
        along, down = random.uniform(-0.5, 0.5, (2, size)) * [[length_km], [length_km / 2]]
        centre = random.uniform([-28, -28, 4], [28, 28, 8])
        places.append(centre + np.column_stack([along * np.sin(strike), along * np.cos(strike), down]))
    return random.permutation(np.vstack(places))


def simulated_picks(arrivals_s, ids, names, random):
    event, channel = np.nonzero(random.random(arrivals_s.shape) < 0.85)
    errors_s = PICK_ERRORS_S[channel % 2] * random.standard_t(4, len(event))
    return pd.DataFrame(
        {
            "event_id": ids[event],
            "station": names[channel // 2],
            "phase": np.array(["P", "S"])[channel % 2],
            "time": timestamps(arrivals_s[event, channel] + errors_s),
            "probability": 1.0,
        }
    )


def simulated_times(events, true_km, travel_s, names, random):
    """Of the 300 nearest in the catalog. Correlation falls with true separation, and with an event's noise."""
    first, second = nearest_pairs(local_km(events), 1 + np.arange(SETTINGS.neighbours), 10.0)
    clarity = random.uniform(0.72, 1.0, travel_s.shape).astype(np.float32)
    travel_s = (travel_s + random.normal(0, WAVEFORM_ERROR_S, travel_s.shape)).astype(np.float32)
    columns = [[], [], [], [], []]
    for begin in range(0, len(first), 100_000):
        a, b = first[begin : begin + 100_000], second[begin : begin + 100_000]
        likeness = np.exp(-np.linalg.norm(true_km[a] - true_km[b], axis=1) / 2.5).astype(np.float32)
        correlation = likeness[:, None] * clarity[a] * clarity[b]
        enough = (correlation >= SETTINGS.good_correlation).sum(axis=1) >= SETTINGS.min_good_times
        pair, channel = np.nonzero(enough[:, None] & (correlation >= SETTINGS.min_correlation))
        skips = random.choice(
            [-1, 0, 1], len(pair), p=[SKIPPED_CYCLES / 2, 1 - SKIPPED_CYCLES, SKIPPED_CYCLES / 2]
        )
        errors_s = random.normal(0, PAIR_ERROR_S, len(pair)) + CYCLE_S * skips
        dt_s = travel_s[a[pair], channel] - travel_s[b[pair], channel] + errors_s.astype(np.float32)
        values = a[pair], b[pair], channel.astype(np.int8), dt_s, correlation[pair, channel]
        for column, part in zip(columns, values, strict=True):
            column.append(part)
    a, b, channel, dt_s, correlation = (np.concatenate(columns.pop(0)) for _ in range(5))
    return times_table(a, b, channel // 2, channel % 2, dt_s, correlation, False, events["event_id"], names)


def median_errors_m(errors_km, cluster):
    """Horizontal and vertical, without each cluster's mean, which differential times do not fix."""
    errors = pd.DataFrame(errors_km)
    errors_m = 1000 * (errors - errors.groupby(cluster).transform("mean"))
    return f"{np.hypot(errors_m[0], errors_m[1]).median():.0f}, {errors_m[2].abs().median():.0f}"


def measure(count):
    random = np.random.default_rng(count)
    true_km = on_faults(count, random)
    ids, names = np.arange(len(true_km)).astype(str), np.array([f"S{n}" for n in range(len(STATIONS_KM))])
    latitude, longitude = geographic(STATIONS_KM)
    stations = pd.DataFrame(
        {"station": names, "latitude": latitude, "longitude": longitude, "elevation_m": 2000.0}
    )
    vp, vs = VELOCITIES_KM_S
    model = read_model(pd.DataFrame({"depth_km": [0.0], "vp_km_s": vp, "vs_km_s": vs}))
    chords = geocentric_km(true_km, true_km[:, 2])[:, None] - geocentric_km(STATIONS_KM, -2.0)
    travel_s = (np.linalg.norm(chords, axis=2)[..., None] / VELOCITIES_KM_S).reshape(len(ids), -1)
    arrivals_s = travel_s + START_S + 3000.0 * np.arange(len(ids))[:, None]
    picks = simulated_picks(arrivals_s, ids, names, random)

    start = time.process_time()
    located = locate_events(picks, stations, model, LocateSettings(), Work()).events
    locate_s = time.process_time() - start
    located = located.dropna(subset="depth_km").reset_index(drop=True)
    order = located["event_id"].to_numpy(int)
    true_km, origins_s = true_km[order], (located["time"] - timestamps([0])[0]).dt.total_seconds().to_numpy()
    times = simulated_times(located, true_km, arrivals_s[order] - origins_s[:, None], names, random)

    start = time.process_time()
    relocated = relocate_events(located, times, stations, model, SETTINGS, Work())
    relocate_s = time.process_time() - start
    moved = relocated["cluster"].notna().to_numpy()
    cluster = relocated["cluster"][moved].to_numpy(int)
    stated_m = 1000 * relocated[["relative_error_horizontal_km", "relative_error_depth_km"]].median()
    return {
        "events": f"{len(ids):,}",
        "differential times": f"{len(times):,}",
        "relocated": f"{moved.mean():.1%}",
        "clusters of 40 or more": int(np.sum(np.bincount(cluster) >= 40)),
        "locating, CPU s": round(locate_s, 1),
        "relocating, CPU s": round(relocate_s, 1),
        "median error when located (across, down), m": median_errors_m(
            (local_km(located) - true_km)[moved], cluster
        ),
        "median error when relocated, m": median_errors_m((local_km(relocated) - true_km)[moved], cluster),
        "median bootstrap error, m": "{:.0f}, {:.0f}".format(*stated_m),
    }


def measure_warm(count):
    logging.getLogger("mtzrf").setLevel(logging.ERROR)
    with one_thread():
        measure(900)  # compiles or loads the kernels
        return measure(count)


def main() -> bool:
    results = []
    for count in SIZES:
        result, peak_mb = call_apart(measure_warm, count)
        results.append(result | {"peak memory, GB": round(peak_mb / 1e3, 2)})
    print(pd.DataFrame(results).T.to_string(header=False))
    small_s, large_s = (result["locating, CPU s"] + result["relocating, CPU s"] for result in results)
    exponent, peak_gb = np.log(large_s / small_s) / np.log(SIZES[1] / SIZES[0]), results[1]["peak memory, GB"]
    print(f"Time grows as events^{exponent:.2f} (target: at most {MOST_EXPONENT}).")
    print(f"Peak memory is {peak_gb:.2f} GB (target: under {MOST_GB:g}).")
    print("The settings are the defaults. Picks and differential times are simulated, and no files are read.")
    return bool(exponent <= MOST_EXPONENT and peak_gb < MOST_GB)
