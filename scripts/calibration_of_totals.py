#!/usr/bin/env python3
"""Do intervals of 1.645 whole errors hold the truth 90% of the time, in Earths that the prior does not describe?

Two Earths in three are rocks in phase equilibrium, and the rest are ramps whose contrasts no gradient makes up for.
Each has its own Q, crusts, scattering, later phases, and 8 to 60 events. Results are kept in the output folder, so the
same command carries on after an interruption. It also runs under mpirun. The exit status is 1 if the mark is missed.
"""

import argparse
import logging
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from obspy import Stream

import mtzrf
from mtzrf.earth import Profile, attenuation_of, reference_profile
from mtzrf.storage import write_table
from mtzrf.synthetic import Crust, Discontinuity, make_study, mantle, sediment
from mtzrf.workflow.fingerprint import generator
from mtzrf.workflow.parallel import Workers, lead

QUANTITIES = ["contrast_410_pct", "contrast_660_pct", "width_410_km", "width_660_km", "thickness_km"]
MARK_PCT = (85, 97)
RATE_HZ = 5.0
CHAINS = {"chains": 2, "min_steps": 4000, "max_steps": 4000}

Truth = dict[int, Discontinuity]


def rock(folder: Path, number: int) -> tuple[Profile, Truth]:
    """One of the folder's profiles, faded into ak135 from 340 up to 300 km, and from 800 down to 900."""
    listed = pd.read_csv(folder / "discontinuities.csv").query("rock in ('pyrolite', 'harzburgite')")
    rocks = list(listed.groupby(["set", "rock", "potential_k"]))
    (constants, name, potential_k), own = rocks[number % len(rocks)]
    table = pd.read_csv(folder / f"profiles/{constants.lower().replace('_', '')}_{name}_{potential_k}.csv")
    usual, depth_km = reference_profile(), table["depth_km"].to_numpy()
    values = table[["vp_km_s", "vs_km_s", "density_g_cm3"]].to_numpy()
    values += np.interp(depth_km, [300, 340], [1, 0])[:, None] * (np.transpose(usual.at(depth_km)) - values)
    inside = np.column_stack([depth_km, values])[depth_km >= 300]
    profile = usual.with_table(
        [*usual.table[usual.depth_km < 300], *inside, *usual.table[usual.depth_km > 900]]
    )
    rows = own.set_index("name")[["depth_km", "width_km", "contrast_pct"]]
    return profile, {name: Discontinuity(*rows.loc[name]) for name in (410, 660)}


def ramps(random: np.random.Generator) -> tuple[Profile, Truth]:
    """Ramps between ak135's own gradients, so that the lower mantle is as much faster as they add up to."""
    ranges = {
        410: [(395, 425), (4, 30), (3, 8)],
        520: [(500, 540), (15, 35), (0, 2.5)],
        660: [(645, 680), (2, 25), (4, 8)],
    }
    truth = {
        name: Discontinuity(*(random.uniform(*span) for span in spans)) for name, spans in ranges.items()
    }
    usual = [
        truth[410]._replace(contrast_pct=4.22),
        truth[520]._replace(contrast_pct=0),
        truth[660]._replace(contrast_pct=6.05),
    ]
    profile, faster = mantle(*usual), 1
    for ramp, own in zip(usual, truth.values(), strict=True):
        below = np.clip((profile.depth_km - ramp.depth_km) / ramp.width_km + 0.5, 0, 1)
        faster = faster * (1 + below * (own.contrast_pct - ramp.contrast_pct) / 100)
    return profile.with_table(profile.table * np.power.outer(faster, [0, 0.8, 1, 0.8])), truth


def scatter(stream: Stream, share: float, random: np.random.Generator) -> None:
    """Add to each vertical a coda of its own, with this share of its energy."""
    lag_s = np.arange(500) / RATE_HZ
    for trace in stream.select(component="Z"):
        coda = random.standard_normal(len(lag_s)) * np.exp(-lag_s / 20) * (lag_s > 2)
        after_p = trace.data * (trace.times() > 96)
        added = np.convolve(after_p, coda * np.sqrt(share / (1 - share)) / np.linalg.norm(coda))
        trace.data = np.rint(trace.data + added[: len(trace)])


def one_earth(rocks: Path, folder: Path, number: int) -> pd.DataFrame:
    """The summary's row for one Earth, with its truth."""
    path = folder / f"earth_{number:04d}.csv"
    if not path.exists():
        logging.getLogger("mtzrf").setLevel(logging.ERROR)
        random = generator(number, "earth")
        profile, truth = ramps(random) if number % 3 == 2 else rock(rocks, number - number // 3)
        q = attenuation_of(profile)
        factor = np.where(q.depth_km < 670, 1.5 ** random.normal(), 1)
        profile = replace(profile, attenuation=q._replace(qp=q.qp * factor, qs=q.qs * factor))
        middle_km, covers = random.uniform(28, 55), [None, None, sediment(random.uniform(0.3, 1.5))]
        crusts = [
            Crust(middle_km + random.normal(0, 3), 6.3, random.uniform(1.7, 1.82), cover) for cover in covers
        ]
        study = make_study(
            profile,
            n_stations=int(random.integers(8, 21)),
            n_events=int(random.integers(8, 61)),
            seed=number,
            sampling_rate_hz=RATE_HZ,
            crusts=crusts,
            phases=("PP", "PcP", "pP", "sP"),
            delay_scatter_s=random.uniform(0, 0.5),
        )
        stream = Stream([trace for event in range(study.n_events) for trace in study.stream(event)])
        scatter(stream, random.uniform(0, 0.2), random)
        functions = mtzrf.receiver_functions(stream, study.inventory(), study.catalog())
        row = mtzrf.summarize(mtzrf.invert(mtzrf.stack(functions, seed=number), seed=number, **CHAINS))
        true = [truth[410].contrast_pct, truth[660].contrast_pct, truth[410].width_km, truth[660].width_km]
        true.append(truth[660].depth_km - truth[410].depth_km)
        write_table(
            path, row.assign(**{f"{name}_true": value for name, value in zip(QUANTITIES, true, strict=True)})
        )
    return pd.read_csv(path)


def tabulate(rows: pd.DataFrame) -> pd.DataFrame:
    """For each quantity, over the Earths in which its discontinuities are detected."""
    table = {}
    for name in QUANTITIES:
        seen = rows[
            rows[[f"detected_{d}" for d in (410, 660) if str(d) in name or name == "thickness_km"]].all(
                axis=1
            )
        ]
        error = seen[name] - seen[f"{name}_true"]
        table[name] = {
            "coverage %": 100 * (error.abs() <= 1.645 * seen[f"{name}_total"]).mean(),
            "statistical alone %": 100
            * seen[f"{name}_true"].between(seen[f"{name}_lo"], seen[f"{name}_hi"]).mean(),
            "detected": len(seen),
            "median whole error": seen[f"{name}_total"].median(),
            "RMS error": np.sqrt((error**2).mean()),
            "mean error": error.mean(),
        }
    return pd.DataFrame(table).T


def calibrate(rocks: Path, folder: Path, earths: int, workers: Workers) -> int:
    outcomes = workers.map(partial(one_earth, rocks, folder), range(earths))
    table = tabulate(pd.concat([outcome.result() for outcome in outcomes], ignore_index=True))
    met = table["coverage %"].between(*MARK_PCT).all()
    print(table.round(2).to_string())
    print(f"The mark of {MARK_PCT[0]} to {MARK_PCT[1]}% for each is {'met' if met else 'MISSED'}.")
    return 0 if met else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rocks", type=Path, help="a folder with discontinuities.csv and profiles/, from Perple_X"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("calibration"), help="empty it if mtzrf changes"
    )
    parser.add_argument("--earths", type=int, default=45)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    sys.exit(lead(partial(calibrate, arguments.rocks, arguments.output, arguments.earths), arguments.jobs))
