"""How often splitting is found, truly and falsely, and what comes back: the figures of docs/anisotropy.md."""

import argparse
import logging

import numpy as np
import xarray as xr
from obspy import Stream

import mtzrf
from mtzrf.earth import converted_rays
from mtzrf.migration import DEPTH_KM, DepthTraces, Migration, StackSettings, weigh
from mtzrf.migration.harmonics import Conversions
from mtzrf.migration.splitting import DIFFER_SD
from mtzrf.synthetic import Discontinuity, Splitting, make_study, mantle

MANTLE = mantle(Discontinuity(416, 12, 5.15), Discontinuity(515, 24, 1.5), Discontinuity(667, 14, 6.4))
# Stations, events, and the range of back azimuth in degrees.
SUBSETS = [(20, 50, 360), (10, 25, 360), (1, 100, 360), (20, 6, 360), (20, 20, 30)]


def functions_of(**plan) -> xr.Dataset:
    study = make_study(MANTLE, sampling_rate_hz=5.0, **plan)
    stream = Stream([trace for event in range(study.n_events) for trace in study.stream(event)])
    return mtzrf.receiver_functions(stream, study.inventory(), study.catalog())


def widths(seeds: int) -> None:
    """On 1,000 records, with one layer, and with axes at right angles under alternate stations."""
    for seed in range(20, 20 + seeds):
        axis_deg = 47 * seed % 180
        layers = [Splitting(axis_deg, 1.4), Splitting(axis_deg + 90, 1.4)][: 1 + (seed % 4 == 2)]
        stack = mtzrf.stack(functions_of(n_stations=25, n_events=40, seed=seed, splitting=layers))
        row = mtzrf.summarize(mtzrf.invert(stack, chains=2, min_steps=2000, max_steps=2000)).iloc[0]
        found = row[["fast_axis_deg", "splitting_delay_s", "width_410_km", "width_660_km"]]
        print(layers, row["splitting"], found.astype(float).round(2).to_dict(), flush=True)


def shares_found(functions: xr.Dataset, trials: int, *, mirror: bool) -> None:
    """In subsets of the records. A mirror image of an isotropic event is as likely as itself."""
    random, settings = np.random.default_rng(0), StackSettings()
    migration = Migration.isotropic(lambda: [functions], settings)
    depth, delay_s = migration.depth_traces(), converted_rays(migration.reference, 60.0, 0.0, DEPTH_KM)[0][0]
    records = depth.records
    azimuth_deg, event = records.groupby("event")["back_azimuth_deg"].first(), records["event"].factorize()[0]
    for n_stations, n_events, range_deg in SUBSETS:
        found = 0
        for _ in range(trials):
            near = abs((azimuth_deg - random.choice(azimuth_deg) + 180) % 360 - 180) <= range_deg / 2
            rows = records["event"].isin(random.permutation(azimuth_deg.index[near])[:n_events])
            rows &= records["station"].isin(random.permutation(records["station"].unique())[:n_stations])
            sign = random.choice(np.float32([1, -1 if mirror else 1]), len(azimuth_deg))[event, None]
            some = DepthTraces(
                *(part[rows.to_numpy()] for part in depth._replace(transverse=sign * depth.transverse))
            )
            conversions = Conversions(some, weigh(some, settings), delay_s, settings.high_hz[-1])
            found += conversions.measure().is_significant or conversions.by_station_sd() >= DIFFER_SD
        print(f"{n_stations} stations, {n_events} events over {range_deg}°: {found} of {trials}", flush=True)


def relief_km(latitude: float, longitude: float) -> tuple[float, float]:
    return 8 * np.sin(1.5 * latitude) * np.cos(longitude), -8 * np.sin(1.2 * longitude + latitude)


def rough_and_isotropic() -> xr.Dataset:
    """With relief, scattered delays, and sensors that are off by less than is ever corrected."""
    functions = functions_of(n_stations=20, n_events=120, seed=8, delay_scatter_s=0.8, relief=relief_km)
    station = np.unique(functions["station"], return_inverse=True)[1]
    turn = np.exp(1j * np.radians(np.random.default_rng(0).uniform(-10, 10, 20)))[station, None]
    motion = (functions["radial"] + 1j * functions["transverse"]) * turn
    return functions.assign(radial=motion.real, transverse=motion.imag)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--trials", type=int, default=100)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print("No splitting")
    shares_found(rough_and_isotropic(), arguments.trials, mirror=True)
    print("1.4 s")
    split = functions_of(n_stations=25, n_events=120, seed=9, splitting=Splitting(55, 1.4))
    shares_found(split, arguments.trials // 2, mirror=False)
    widths(arguments.seeds)
