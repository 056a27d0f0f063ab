#!/usr/bin/env python3
"""A study the size of the thesis's in arrays, from raw synthetic records to the report.

    mpirun -n 2 python scripts/global_study.py -o global-study

67 arrays lie over mantles drawn from the thesis's Table 4.2. The records take 1 GB, and the same command carries on
after an interruption. The exit status is 1 if the mean 410 depth or olivine fraction does not come back.
"""

import argparse
import itertools
import logging
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import truncnorm

from mtzrf.mineral_physics import olivine_fraction
from mtzrf.study.demo import TITLE, Network, write_records
from mtzrf.study.folder import StudyFolder
from mtzrf.study.settings import load_settings
from mtzrf.study.stages import from_records
from mtzrf.workflow.parallel import Workers, lead
from mtzrf.workflow.stages import Run

TOLERANCES = {"depth_410_km": 1.0, "olivine_dry_pct": 3.0}

# Mean, standard deviation, least and most of the depth, width and contrast of the 410, 520 and 660.
SPREAD = np.array(
    [
        [(424.1, 5.8, 405, 440), (24.4, 6.1, 10.2, 35.1), (5.3, 1.2, 2.7, 8.7)],
        [(511.0, 12.9, 491, 550), (25.0, 4.2, 13.5, 35.4), (1.5, 0.8, 0.4, 4.3)],
        [(672.5, 8.1, 646, 687), (29.3, 5.4, 17.4, 38.3), (5.2, 1.2, 2.2, 8.0)],
    ]
)
UNITED_STATES = [
    *((46.5, longitude) for longitude in range(-121, -84, 5)),
    *((42.0, longitude) for longitude in range(-121, -70, 6)),
    *((37.0, longitude) for longitude in range(-119, -76, 6)),
    *((32.5, longitude) for longitude in range(-112, -81, 6)),
]
ALASKA = [(61, -150), (62, -160), (64, -143), (67.5, -158), (68, -147)]
ELSEWHERE = [
    *[(56, -115), (62, -92), (50, -78), (19, -99), (10, -68), (-14, -72), (-21, -48), (-33, -68), (-46, -72)],
    *[(65, -18), (63, 24), (53, -3), (47, 10), (40, -4), (39, 33), (32, -6), (9, 39), (5, 11), (-4, 34)],
    *[(-24, 26), (-20, 46), (24, 44), (42, 76), (30, 88), (47, 102), (43, 125), (36, 138), (-22, 134)],
    *[(-34, 146), (-43, 171), (-81, 110)],
]


def networks(seed: int) -> list[Network]:
    centres = [*UNITED_STATES, *ALASKA, *ELSEWHERE]
    mean, sd, least, most = np.moveaxis(SPREAD, -1, 0)
    ramps = truncnorm.rvs(
        (least - mean) / sd, (most - mean) / sd, mean, sd, (len(centres), 3, 3), random_state=seed
    )
    codes = map("".join, itertools.product("ABCDEFG", "0123456789"))
    return [Network(*parts) for parts in zip(codes, centres, ramps.round(2).tolist(), strict=False)]


def study(folder: Path, seed: int, workers: Workers) -> int:
    planned, records, start_s = networks(seed), folder / f"records-{seed}", time.perf_counter()
    if not records.is_dir():
        write_records(folder / "unfinished", planned, seed, workers)
        (folder / "unfinished").rename(records)
    written_s = time.perf_counter()
    flags = {"seed": seed, "mineral_physics": {"trusted_profile": "ak135"}, "maps": {"title": TITLE}}
    run = Run(StudyFolder(folder / "out"), load_settings([records], flags=flags), workers)
    from_records(run, "report")
    summary = run.results["summary"].set_index("array")
    print(f"{len(summary)} arrays and {summary['n_rf'].sum()} receiver functions, on {workers.size} workers")
    run_s = time.perf_counter() - written_s
    print(f"Making the records: {written_s - start_s:.0f} s. From them to the report: {run_s:.0f} s.")
    print(f"{summary['converged'].sum()} converged, and {len(run.failures)} units of work failed.\n")

    truth = pd.DataFrame({network.code: network.truth for network in planned}).T
    truth["olivine_dry_pct"] = 100 * olivine_fraction(truth["contrast_410_pct"].to_numpy())
    found, low, high = (
        summary[truth.columns + end].set_axis(truth.columns, axis=1) for end in ("", "_lo", "_hi")
    )
    table = pd.DataFrame(
        {
            "arrays": found.count(),
            "true mean": truth.mean(),
            "mean": found.mean(),
            "RMS error": ((found - truth) ** 2).mean() ** 0.5,
            "in 90% interval": 100 * (truth.ge(low) & truth.le(high)).mean(),
        }
    )
    print(table.round(2).to_string())
    met = all(abs(table["mean"] - table["true mean"])[name] <= most for name, most in TOLERANCES.items())
    print(
        f"\nThe targets of 1 km and 3 vol% are {'met' if met else 'MISSED'}. The report is {run.folder.report}"
    )
    return 0 if met and not run.failures else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("global-study"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    logging.basicConfig(format="%(levelname)s: %(message)s")
    sys.exit(lead(partial(study, arguments.output, arguments.seed), arguments.jobs))
