#!/usr/bin/env python3
"""How often is a layer found where there is none, and how often where there is one?

Each mantle has only the 410, 520 and 660. Half of them lie under a lid with a sharp base, a mid-lithospheric step or
a thick crust, whose multiples arrive with the conversions. Each is taken from raw records to the choice of layers.
Then one layer's predicted conversion is added to its stack, at a few contrasts, and the choice is made again. Results
are kept in the output folder, so the same command carries on after an interruption. It also runs under mpirun. The
exit status is 1 if more than one mantle in 20 gets a false layer.
"""

import argparse
import logging
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from obspy import Stream

import mtzrf
from mtzrf.earth import Profile
from mtzrf.inversion import InversionSettings
from mtzrf.inversion.selection import choose
from mtzrf.stacking import predict
from mtzrf.storage import write_table
from mtzrf.synthetic import Crust, Discontinuity, make_study, mantle
from mtzrf.workflow.fingerprint import generator
from mtzrf.workflow.parallel import Workers, lead

ABOVE = ("nothing", "lid", "nothing", "mid-lithospheric step", "nothing", "thick crust")
GEOMETRIES = {100: (4, 25), 300: (10, 30), 1000: (25, 40)}  # records: stations and events
LAYERS = {"x": (260, 340, 1), "lvl": (340, 380, -1), "590": (565, 615, -1), "720": (705, 730, 1)}
CONTRASTS_PCT = (2, 4)
MOST_FALSE = 0.05


def with_drop(profile: Profile, depth_km: float, width_km: float, drop: float) -> Profile:
    """Faster from the Moho down to a ramp, by this share in Vs and half of it in Vp."""
    ramp_km = depth_km + np.array([-width_km, width_km]) / 2
    nodes = np.column_stack([ramp_km, *profile.at(ramp_km)])
    table = np.insert(profile.table, profile.depth_km.searchsorted(ramp_km), nodes, axis=0)
    faster = drop * np.interp(table[:, 0], ramp_km, [1, 0]) * (table[:, 1] > 7.5)
    return profile.with_table(table * (1 + np.outer(faster, [0, 0.5, 1, 0])))


def found_in(stack: xr.Dataset, **settings: object) -> str:
    verdicts = choose(stack, InversionSettings(**settings)).verdicts
    return " ".join(verdicts["layer"][verdicts["verdict"] == "found"])


def one_mantle(folder: Path, number: int) -> pd.DataFrame:
    """A row for the mantle as it is, and one for each contrast of a layer."""
    path = folder / f"mantle_{number:04d}.csv"
    if not path.exists():
        logging.getLogger("mtzrf").setLevel(logging.ERROR)
        random = generator(number, "mantle")
        ranges = [
            [(400, 425), (4, 25), (4, 7)],
            [(505, 535), (15, 30), (0, 2)],
            [(650, 675), (2, 20), (5, 8)],
        ]
        ramps = [Discontinuity(*(random.uniform(*span) for span in spans)) for spans in ranges]
        above, records = ABOVE[number % 6], list(GEOMETRIES)[number // 6 % 3]
        profile = plain = mantle(*ramps)
        if above == "lid":
            profile = with_drop(plain, *random.uniform([90, 2, 0.05], [220, 25, 0.09]))
        elif above == "mid-lithospheric step":
            profile = with_drop(plain, *random.uniform([70, 1, 0.04], [130, 10, 0.08]))
        middle_km = random.uniform(60, 75) if above == "thick crust" else random.uniform(30, 45)
        nearest_deg = random.choice([30.0, 30.0, 45.0, 65.0])
        study = make_study(
            profile,
            n_stations=GEOMETRIES[records][0],
            n_events=GEOMETRIES[records][1],
            seed=number,
            sampling_rate_hz=5.0,
            distance_range_deg=(nearest_deg, 90.0),
            crusts=[Crust(middle_km + random.normal(0, 2), 6.3, random.uniform(1.7, 1.82)) for _ in range(3)],
        )
        stream = Stream([trace for event in range(study.n_events) for trace in study.stream(event)])
        stack = mtzrf.stack(mtzrf.receiver_functions(stream, study.inventory(), study.catalog()), seed=number)
        rows = [{"layer": "", "contrast_pct": 0, "found": found_in(stack)}]
        for turn, contrast_pct in enumerate(CONTRASTS_PCT):
            name = list(LAYERS)[(number + number // 12 + turn) % 4]
            top_km, bottom_km, sign = LAYERS[name]
            layer = Discontinuity(random.uniform(top_km, bottom_km), 10, sign * contrast_pct)
            deeper = ramps[0]._replace(contrast_pct=ramps[0].contrast_pct + contrast_pct * (name == "lvl"))
            added = predict(stack, mantle(deeper, *ramps[1:], layer)) - predict(stack, plain)
            found = found_in(stack.assign(amplitude=stack["amplitude"] + added), layers=[name])
            rows.append({"layer": name, "contrast_pct": contrast_pct, "found": found})
        write_table(path, pd.DataFrame(rows).assign(above=above, records=records))
    return pd.read_csv(path, dtype={"layer": str, "found": str}, keep_default_na=False)


def calibrate(folder: Path, mantles: int, workers: Workers) -> int:
    outcomes = workers.map(partial(one_mantle, folder), range(mantles))
    rows = pd.concat([outcome.result() for outcome in outcomes], ignore_index=True)
    rows["any"] = rows["found"] != ""
    bare, layered = rows[rows["layer"] == ""], rows[rows["layer"] != ""]
    print("False layers, by what lies above:\n", bare.groupby("above")["any"].agg(["sum", "size"]))
    for by in ("records", "layer"):
        print(
            f"\nLayers found, by {by}:\n",
            layered.groupby([by, "contrast_pct"])["any"].agg(["sum", "size"]).unstack(),
        )
    met = bare["any"].mean() <= MOST_FALSE
    print(
        f"\n{bare['any'].sum()} of {len(bare)} have a false layer: the mark is {'met' if met else 'MISSED'}."
    )
    return 0 if met else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("calibration"), help="empty it if mtzrf changes"
    )
    parser.add_argument("--mantles", type=int, default=60)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    sys.exit(lead(partial(calibrate, arguments.output, arguments.mantles), arguments.jobs))
