"""How often trial stacks split a wide network: over one mantle, and over two.

Each network is made as raw records, 1,400 km wide, with the noise of real ones. The second mantle's 410 is
deeper beyond a line with a random direction and offset.
"""

import argparse

import numpy as np
import pandas as pd
from obspy import Stream

import mtzrf
from mtzrf.arrays import ArraySettings, split_by_trials, station_table
from mtzrf.arrays.splitting import trial_traces
from mtzrf.earth import azimuth_deg, distance_deg
from mtzrf.migration import StackSettings
from mtzrf.synthetic import Discontinuity, make_study, mantle

CENTRE = (-22.0, 27.0)
MANTLE = mantle(Discontinuity(416, 10, 5.15), Discontinuity(515, 24, 1.5), Discontinuity(667, 14, 6.4))
CASES = {
    "one mantle": (0, {}),
    "one mantle, noise doubled": (0, {"noise": 2}),
    "one mantle, station delays of 0.8 s": (0, {"delay_scatter_s": 0.8}),
    "a step of 6 km": (6, {}),
    "a step of 12 km": (12, {}),
}


def run(step_km, plan, seed):
    """Whether the network is split, and how far from the boundary the worst misplaced station lies."""
    random = np.random.default_rng(seed)
    normal_deg, offset_km = random.uniform(0, 360), random.uniform(0, 300)

    def beyond_km(*place):
        turn = np.radians(azimuth_deg(*CENTRE, *place) - normal_deg)
        return 111.2 * distance_deg(*CENTRE, *place) * np.cos(turn) - offset_km

    plan = plan | {"relief": lambda *place: (step_km * (beyond_km(*place) > 0), 0)} if step_km else plan
    sizes = {"n_stations": 40, "n_events": 40, "aperture_km": 1400, "sampling_rate_hz": 4}
    study = make_study(MANTLE, centre=CENTRE, seed=seed, **sizes, **plan)
    stream = Stream([trace for event in range(study.n_events) for trace in study.stream(event)])
    functions = mtzrf.receiver_functions(stream, study.inventory(), study.catalog())
    columns = ("station", "network", "event", "station_latitude", "station_longitude")
    stations = station_table(pd.DataFrame({name: functions[name].values for name in columns}))

    # The whole network is tried however many records pass selection, and its sides are not.
    settings = ArraySettings(split_records=functions.sizes["record"] - 1)
    first, *sides = split_by_trials(
        trial_traces(lambda: [functions], StackSettings()), stations, settings, seed
    )
    away_km = [beyond_km(side.stations["latitude"], side.stations["longitude"]) for side in sides]
    near, far = sorted(away_km, key=np.mean) if first.is_split else ([0], [0])
    return first.is_split, max(np.max(near), -np.min(far), 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=5, help="networks in each case")
    count = parser.parse_args().networks
    for name, case in CASES.items():
        split, misplaced_km = np.transpose([run(*case, seed) for seed in range(count)])
        worst = f"; misplaced stations within {misplaced_km.max():.0f} km of the boundary" if case[0] else ""
        print(f"{name}: {split.sum():.0f} of {count} split{worst}", flush=True)
