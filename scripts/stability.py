#!/usr/bin/env python3
"""How far do choices that should not matter move the answer, against its whole error?

Each row changes one thing: the window, one heavy event, the deconvolution, the prior on gradients, or the tomography.
The exit status is 1 if one moves a depth, a contrast or the thickness by over 1.5 times its whole error.
"""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

import mtzrf
from mtzrf.workflow.parallel import Workers, lead

QUANTITIES = ["depth_410_km", "depth_660_km", "thickness_km", "contrast_410_pct", "contrast_660_pct"]
MOST_ERRORS = 1.5
WINDOWS_S = (130, 100)
HEAVIEST_EVENTS = 5
CHAINS = {
    "chains": 4,
    "min_steps": 6000,
    "max_steps": 6000,
}  # Monte Carlo error is a twentieth of the statistical


class Trial(NamedTuple):
    change: str
    functions: Callable[[], xr.Dataset]
    stack: Mapping[str, Any] = {}
    inversion: Mapping[str, Any] = {}


def summary(trial: Trial) -> pd.Series:
    logging.getLogger("mtzrf").setLevel(logging.ERROR)
    stack = mtzrf.stack(trial.functions(), **trial.stack)
    return mtzrf.summarize(mtzrf.invert(stack, **CHAINS, **trial.inversion)).iloc[0].rename(trial.change)


def without_tomography(records: Path) -> Iterator[Trial]:
    """The first is the one with which the others are compared."""
    read = partial(mtzrf.receiver_functions, records)
    yield Trial("no settings", read)
    for end_s in WINDOWS_S:
        yield Trial(f"window_end_s = {end_s}", partial(read, window_end_s=end_s))
    stack = mtzrf.stack(read())
    weights = stack["weight"].to_series().groupby(stack["event"].values).sum()
    for event in weights.nlargest(HEAVIEST_EVENTS).index:
        yield Trial(f"without {event}", partial(read, exclude_events=event))
    for method in ("multichannel", "water_level"):
        yield Trial(f"method = {method}", partial(read, method=method))
    yield Trial("gradient_sd_per_s = 0.001", read, inversion={"prior": {"gradient_sd_per_s": 0.001}})


def with_tomography(records: Path, models: list[Path]) -> Iterator[Trial]:
    read = partial(mtzrf.receiver_functions, records)
    first, *others = ({"files": [model], "relative_to": "prem"} for model in models)
    yield Trial(
        f"{models[0].stem}, and the rest as others", read, {"tomography": first, "other_tomographies": others}
    )
    for model, other in zip(models[1:], others, strict=True):
        yield Trial(model.stem, read, {"tomography": other})


def compare(trials: Iterator[Trial], workers: Workers) -> bool:
    """Print a table in Markdown, and say whether every change is within bounds."""
    first, *others = (outcome.result() for outcome in workers.map(summary, list(trials)))
    errors = first[[f"{name}_total" for name in QUANTITIES]].to_numpy(float)
    print(f"| | {' | '.join(QUANTITIES)} | largest change, in errors |\n|{'---|' * (len(QUANTITIES) + 2)}")
    cells = (f"{first[name]:.1f} ± {error:.2g}" for name, error in zip(QUANTITIES, errors, strict=True))
    print(f"| {first.name} | {' | '.join(cells)} | |")
    largest = [(abs(row[QUANTITIES] - first[QUANTITIES]) / errors).max() for row in others]
    for row, most in zip(others, largest, strict=True):
        print(f"| {row.name} | {' | '.join(f'{row[name]:.1f}' for name in QUANTITIES)} | {most:.1f} |")
    print(flush=True)
    return bool(max(largest) <= MOST_ERRORS)


def main(records: Path, models: list[Path], workers: Workers) -> int:
    logging.getLogger("mtzrf").setLevel(logging.ERROR)
    met = compare(without_tomography(records), workers)
    if len(models) > 1:
        met &= compare(with_tomography(records, models), workers)
    print(f"The mark of {MOST_ERRORS} errors is {'met' if met else 'MISSED'}.")
    return 0 if met else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", type=Path, help="a folder of one array's raw records")
    parser.add_argument(
        "--tomography",
        type=Path,
        nargs="*",
        default=[],
        help="two or more models, a file each; anomalies are from PREM",
    )
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    sys.exit(lead(partial(main, arguments.records, arguments.tomography), arguments.jobs))
