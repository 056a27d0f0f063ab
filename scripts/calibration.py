#!/usr/bin/env python3
"""Do the 90% intervals hold the truth 90% of the time?

Draws mantles from the default prior, makes noisy raw records over each, runs the whole pipeline, and counts.
Each mantle's result is kept in the output folder, so the same command carries on after an interruption.
It also runs under mpirun. The exit status is 1 if a mark is missed.
"""

import argparse
import logging
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from obspy import Stream

import mtzrf
from mtzrf.earth import reference_profile
from mtzrf.inversion import InversionSettings
from mtzrf.models.quantities import DISCONTINUITIES
from mtzrf.storage import write_table
from mtzrf.synthetic import make_study
from mtzrf.workflow.fingerprint import generator
from mtzrf.workflow.parallel import Workers, lead

QUANTITIES = [q for d in DISCONTINUITIES for q in (f"depth_{d}_km", f"width_{d}_km", f"contrast_{d}_pct")]
GEOMETRIES = ((25, 40), (40, 25), (20, 50))  # stations and events: 1,000 records each


def one_mantle(folder: Path, geometry: list[int] | None, number: int) -> pd.DataFrame:
    """The summary's row for one mantle, with its truth."""
    stations, events = geometry or GEOMETRIES[number % len(GEOMETRIES)]
    path = folder / f"mantle_{number:04d}_{stations}x{events}.csv"
    if not path.exists():
        logging.getLogger("mtzrf").setLevel(logging.ERROR)
        model = InversionSettings().ramps_in(reference_profile())
        [parameters] = model.draw(generator(number, "mantle"), 1)
        study = make_study(model.profile(parameters), n_stations=stations, n_events=events, seed=number)
        stream = Stream([trace for event in range(events) for trace in study.stream(event)])
        functions = mtzrf.receiver_functions(stream, study.inventory(), study.catalog())
        row = mtzrf.summarize(mtzrf.invert(mtzrf.stack(functions, seed=number), seed=number))
        truth = {f"{name}_true": float(value) for name, value in model.describe(parameters).items()}
        write_table(path, row.assign(**truth))
    return pd.read_csv(path)


def tabulate(rows: pd.DataFrame) -> pd.DataFrame:
    """For each quantity, the coverage over all mantles, and the errors where its discontinuity is detected."""
    table = {}
    for name in [*QUANTITIES, "thickness_km"]:
        truth = rows[f"{name}_true"]
        needed = [d for d in DISCONTINUITIES if f"_{d}_" in name] or [410, 660]
        seen = rows[[f"detected_{d}" for d in needed]].all(axis=1)
        error = (rows[name] - truth)[seen]
        table[name] = {
            "coverage %": 100 * truth.between(rows[f"{name}_lo"], rows[f"{name}_hi"]).mean(),
            "detected": seen.sum(),
            "median sd": rows.loc[seen, f"{name}_sd"].median(),
            "median |error|": error.abs().median(),
            "mean error": error.mean(),
        }
    return pd.DataFrame(table).T


def calibrate(folder: Path, mantles: int, geometry: list[int] | None, workers: Workers) -> int:
    results = []
    for outcome in workers.map(partial(one_mantle, folder, geometry), range(mantles)):
        results.append(outcome.result())
        print(f"{len(results)} of {mantles} mantles", file=sys.stderr, flush=True)
    rows = pd.concat(results, ignore_index=True)
    table = tabulate(rows)
    coverage = table.loc[QUANTITIES, "coverage %"]
    contrast_sd = np.median(rows["contrast_410_pct_sd"])
    marks = {
        f"overall coverage {coverage.mean():.1f}% (85 to 95)": 85 <= coverage.mean() <= 95,
        f"least coverage {coverage.min():.1f}% (80 or more)": coverage.min() >= 80,
        f"median sd of the 410's contrast {contrast_sd:.2f} points (0.6 or less)": contrast_sd <= 0.6,
    }
    print(table.round(2).to_string())
    print(f"{rows['converged'].sum()} of {mantles} inversions converged")
    for mark, met in marks.items():
        print(f"{'met' if met else 'MISSED'}: {mark}")
    return 0 if all(marks.values()) else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("calibration"), help="empty it if mtzrf changes"
    )
    parser.add_argument("--mantles", type=int, default=100)
    parser.add_argument("--geometry", type=int, nargs=2, metavar=("STATIONS", "EVENTS"))
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    sys.exit(
        lead(partial(calibrate, arguments.output, arguments.mantles, arguments.geometry), arguments.jobs)
    )
