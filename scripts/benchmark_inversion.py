#!/usr/bin/env python3
"""The likelihood's speed against python-seispy, its error against the exact engine, and the sampler's speed.

With --ranks, how much faster two MPI ranks sample than one; that needs two idle cores.
Exit status: 0 if the targets are met, 1 if one is missed, 2 without python-seispy or mpirun.
"""

import argparse
import itertools
import logging
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
from benchmark_reflectivity import INTERVAL_S, N_SAMPLES, SLOWNESS_S_KM, layered_mantle
from obspy import Stream
from peers import best_seconds, seispy_name, seispy_synthetic

import mtzrf
from mtzrf.inversion import InversionSettings
from mtzrf.inversion.forward import Forward
from mtzrf.inversion.inverting import start_chains
from mtzrf.models.quantities import DISCONTINUITIES
from mtzrf.sampling.rounds import run_rounds
from mtzrf.stacking import predict
from mtzrf.storage import read_dataset, write_dataset
from mtzrf.synthetic import Discontinuity, make_study, mantle
from mtzrf.workflow.cores import one_thread
from mtzrf.workflow.parallel import Workers, lead

TARGET_SPEEDUP = 15
MOST_ERROR = 0.1  # of the noise of 4,000 records
TARGET_RANK_SPEEDUP = 1.7
TRUTH = mantle(Discontinuity(416, 10, 5.15), Discontinuity(515, 24, 1.5), Discontinuity(667, 14, 6.4))


def synthetic_stack(n_stations: int, n_events: int, noise: float = 1.0) -> xr.Dataset:
    study = make_study(TRUTH, n_stations=n_stations, n_events=n_events, noise=noise)
    stream = Stream([trace for event in range(n_events) for trace in study.stream(event)])
    return mtzrf.stack(mtzrf.receiver_functions(stream, study.inventory(), study.catalog()))


def posterior_corners(posterior: xr.DataTree, count: int) -> np.ndarray:
    draws = posterior["posterior"].to_dataset().stack(sample=("chain", "draw"))
    draws = draws.isel(sample=np.linspace(0, draws.sizes["sample"] - 1, count).astype(int))
    rows = []
    for d in DISCONTINUITIES:
        middle_km, half_km = draws[f"depth_{d}_km"], draws[f"width_{d}_km"] / 2
        rows.append(
            [
                middle_km - half_km,
                middle_km + half_km,
                draws[f"vs_top_{d}_km_s"],
                draws[f"vs_bottom_{d}_km_s"],
            ]
        )
    return np.moveaxis(np.array(rows), -1, 0)


def one_core() -> int:
    try:
        peer = seispy_synthetic(*layered_mantle(), SLOWNESS_S_KM, N_SAMPLES, INTERVAL_S)
    except ImportError as error:
        print(error, file=sys.stderr)
        return 2
    stack = synthetic_stack(n_stations=25, n_events=160)
    default, thesis = (mtzrf.log_probability(stack, preset=preset) for preset in ("default", "thesis"))
    calls = {f"{seispy_name()}, one elastic synthetic": peer}
    corners = np.hstack([default.anchor[1:-1, column].reshape(3, 2) for column in (0, 2)])
    for name, density in (("default likelihood", default), ("thesis likelihood", thesis)):
        calls[name] = partial(density, default.centre if density is default else corners.ravel())
    times_s = best_seconds(calls)
    peer_s, *ours_s = times_s.values()
    print(f"{'':48}{'µs':>8}{'speed-up':>10}{'s per 100,000':>15}")
    for name, time_s in times_s.items():
        print(f"{name:48}{1e6 * time_s:8.0f}{peer_s / time_s:9.0f}x{1e5 * time_s:15.1f}")

    print(f"\n{'sampler, warm-up included':28}{'CPU s':>8}{'least ESS':>11}{'ESS/s':>8}{'R-hat':>8}")
    mtzrf.invert(stack, chains=2, min_steps=1000, max_steps=1000)  # imports and compiles
    for sampler, settings in (("emcee", {"min_steps": 5000}), ("metropolis", {})):
        start_s = time.process_time()
        posterior = mtzrf.invert(stack, sampler=sampler, **settings)
        time_s, ess = time.process_time() - start_s, posterior.attrs["ess_min"]
        print(f"{sampler:28}{time_s:8.1f}{ess:11.0f}{ess / time_s:8.0f}{posterior.attrs['rhat_max']:8.3f}")

    window = default.window
    noise = stack["amplitude_sd"].values[:, window]
    forward = Forward.of(stack, default.anchor)
    knots = [thesis.model.knots(corners.ravel()) for corners in posterior_corners(posterior, 40)]
    fast = [forward.shortfall(stack, one)[:, window] / noise for one in knots]
    clean = synthetic_stack(n_stations=2, n_events=160, noise=0.001)
    with mock.patch("mtzrf.stacking.sums._NODE_COUNT", 8):
        finer = synthetic_stack(n_stations=2, n_events=160, noise=0.001)
    nodes = (predict(clean, TRUTH) - predict(finer, TRUTH))[:, window] / noise
    whole = (clean["amplitude"].values - predict(clean, TRUTH))[:, window] / noise
    errors = [np.sqrt(np.mean(np.square(error), axis=-1)).max() for error in (fast, nodes, whole)]
    print("\nRMS error in the worst band, over the noise of 4,000 records")
    print(f"  fast prediction against the exact engine, worst of 40 posterior draws: {errors[0]:.3f}")
    print(f"  four slowness nodes against eight: {errors[1]:.3f}")
    print(f"  (the prediction against noise-free raw records from another engine: {errors[2]:.3f})")
    met = peer_s / max(ours_s) >= TARGET_SPEEDUP and max(errors[:2]) < MOST_ERROR
    print(f"\nThe targets of {TARGET_SPEEDUP}x and {MOST_ERROR} are {'met' if met else 'MISSED'}.")
    return 0 if met else 1


def time_sampling(path: Path, workers: Workers) -> int:
    """Print the seconds that all rounds of the default chains take, once every rank has started."""
    settings = InversionSettings()
    density = mtzrf.log_probability(read_dataset(path, "stack"))
    runs = {"array": start_chains(density, settings, np.random.default_rng(0))}
    for _ in range(2):
        start_s = time.perf_counter()
        list(run_rounds(runs, 0, workers))
    print(time.perf_counter() - start_s)
    return 0


def two_ranks() -> int:
    if not (mpirun := shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")):
        print("This needs mpirun: pip install 'mtzrf[mpich]' brings one.", file=sys.stderr)
        return 2
    best_s = {1: np.inf, 2: np.inf}
    with tempfile.TemporaryDirectory() as scratch:
        write_dataset(path := Path(scratch, "stack.nc"), synthetic_stack(25, 40), "stack")
        for _, ranks in itertools.product(range(4), best_s):
            words = [mpirun, "-n", str(ranks), sys.executable, __file__, "--sample", str(path)]
            best_s[ranks] = min(best_s[ranks], float(subprocess.check_output(words)))
    speedup = best_s[1] / best_s[2]
    print(
        f"One rank samples in {best_s[1]:.1f} s, and two in {best_s[2]:.1f} s: {speedup:.2f} times as fast."
    )
    print(f"The target of {TARGET_RANK_SPEEDUP}x is {'met' if speedup >= TARGET_RANK_SPEEDUP else 'MISSED'}.")
    return 0 if speedup >= TARGET_RANK_SPEEDUP else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", action="store_true", help="compare two MPI ranks with one")
    parser.add_argument("--sample", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    logging.getLogger("mtzrf").setLevel(logging.ERROR)
    if arguments.sample:
        return lead(partial(time_sampling, arguments.sample), jobs=1)
    with one_thread():
        return two_ranks() if arguments.ranks else one_core()


if __name__ == "__main__":
    sys.exit(main())
