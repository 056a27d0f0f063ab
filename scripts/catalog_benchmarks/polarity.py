"""First motions: how often the stated uncertainty holds the truth, and the time for an event."""

import time

import numpy as np
import pandas as pd

from mtzrf.catalog import polarity
from mtzrf.catalog.planes import Plane, fault_vectors, rotation_deg
from mtzrf.catalog.synthetic.polarities import random_polarities

EVENTS = 300
# Stations, the share of wrong polarities, and the error of take-off angles: each ray's own, and an event's.
CASES = [
    (10, 0.1, 10, 0),
    (30, 0.1, 10, 0),
    (100, 0.1, 10, 0),
    (30, 0, 0, 0),
    (30, 0.2, 10, 0),
    (30, 0.1, 5, 10),
]


def main() -> bool:
    holds = True
    for n, case in enumerate(CASES):
        table, truth = random_polarities(np.random.default_rng(n), EVENTS, *case)
        start_s = time.process_time()
        found = polarity(table).mechanisms
        each_ms = 1000 * (time.process_time() - start_s) / EVENTS
        error_deg = pd.Series(
            rotation_deg(*(fault_vectors(*t[[*Plane._fields]].to_numpy().T) for t in (found, truth)))
        )
        covered = (error_deg <= found["uncertainty_deg"]).mean()
        grades = error_deg.groupby(found["quality"]).agg(["size", "median"])
        by_grade = ", ".join(
            f"{size} {grade} at {median:.0f}°" for grade, size, median in grades.itertuples()
        )
        print(
            f"{case}: {covered:.0%} covered, median error {error_deg.median():.0f}° ({by_grade}), {each_ms:.0f} ms"
        )
        holds &= case[1:] != (0.1, 10, 0) or 0.85 <= covered <= 0.96
    return holds
