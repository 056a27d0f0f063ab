"""ETAS and nearest neighbours on 38,000 events, beside sums over all pairs; and whether the errors hold.

The direct ETAS sum gives one value of the likelihood, where a fit needs a hundred or more with their gradients.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from costs import command_cost

from mtzrf.catalog.statistics.neighbours import nearest_neighbours
from mtzrf.catalog.statistics.rate_models import NAMES, Exposure, Sequence, fit_etas, with_errors
from mtzrf.catalog.synthetic.sequence import START, TRUTH, cascade

N_EVENTS, N_CATALOGS = 38_000, 200
MOST_MB, LEAST_COVERAGE = 1000, 0.9


def as_sequence(events: pd.DataFrame, duration: float | None = None) -> Sequence:
    days = ((events["time"] - START) / pd.Timedelta(days=1)).to_numpy()
    return Sequence(
        days, events["magnitude"].to_numpy() - TRUTH["mc"], Exposure.whole(0, duration or days[-1])
    )


def direct_log_likelihood(sequence: Sequence, mu: float, k: float, alpha: float, c: float, p: float) -> float:
    days, size = sequence.days, k * np.exp(alpha * sequence.excess)
    rates = [mu + size[:n] @ (1 + (days[n] - days[:n]) / c) ** -p for n in np.searchsorted(days, days)]
    expected = size @ (1 - (1 + (sequence.duration - days) / c) ** (1 - p)) * c / (p - 1)
    return np.log(rates).sum() - mu * sequence.duration - expected


def direct_parents(
    years: np.ndarray, latitude: np.ndarray, longitude: np.ndarray, magnitude: np.ndarray
) -> list:
    north, east = np.radians(latitude), np.radians(longitude)
    x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    weight, parents = 10.0**-magnitude, [-1]
    for n in range(1, len(years)):
        chord = np.sqrt((x[:n] - x[n]) ** 2 + (y[:n] - y[n]) ** 2 + (z[:n] - z[n]) ** 2)
        km = np.maximum(2 * 6371 * np.arcsin(chord / 2), 0.001)
        parents.append(np.argmin((years[n] - years[:n]) * km**1.6 * weight[:n]))
    return parents


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def errors_hold() -> bool:
    """The catalogs are from a cascade that shares no code with the fit. Their main shock is not the model's."""
    fits = [fit_etas(as_sequence(cascade(seed, main_shock=False), 366.0)) for seed in range(N_CATALOGS)]
    table, coverages = pd.DataFrame([with_errors(fit, NAMES) for fit in fits]), []
    print(
        f"{N_CATALOGS} catalogs of a year: truth, median fit, and how often the 95% interval holds the truth"
    )
    for name in NAMES:
        coverages.append(np.mean([low <= TRUTH[name] <= high for low, high in table[f"{name}_interval"]]))
        print(f"  {name:6}{TRUTH[name]:6g}{table[name].median():9.4g}{coverages[-1]:8.1%}")
    return min(coverages) >= LEAST_COVERAGE


def main() -> bool:
    coverage_holds = errors_hold()
    events = cascade(0, 15_000.0)[:N_EVENTS]
    sequence = as_sequence(events)
    fit, fit_s = timed(fit_etas, sequence)
    direct, direct_s = timed(direct_log_likelihood, sequence, *fit[:5])
    print(
        f"{len(events):,} events. ETAS with errors: {fit_s:.1f} s; one direct likelihood: {direct_s:.1f} s, "
        f"and it differs by {abs(direct - fit.log_likelihood):.1e}"
    )
    marks = sequence.days / 365.25, *events[["latitude", "longitude", "magnitude"]].to_numpy().T
    nearest_neighbours(*(values[:10] for values in marks), 1.0, 1.6, 0.001)
    found, search_s = timed(nearest_neighbours, *marks, 1.0, 1.6, 0.001)
    parents, pairs_s = timed(direct_parents, *marks)
    n_wrong = np.sum(found.parent != parents)
    print(
        f"Nearest neighbours: {search_s:.2f} s; over all pairs: {pairs_s:.1f} s; parents that differ: {n_wrong}"
    )
    with tempfile.TemporaryDirectory() as folder:
        events.to_csv(path := Path(folder, "events.csv"), index=False)
        total_s, peak_mb = command_cost("catalog", "stats", path, "-o", Path(folder, "out"))
    print(f"The whole command, with figures: {total_s:.1f} s and {peak_mb:.0f} MB (at most {MOST_MB})")
    agree = abs(direct - fit.log_likelihood) < 1e-3 and not n_wrong
    return bool(
        coverage_holds and agree and peak_mb < MOST_MB and fit_s < 2 * direct_s and search_s < pairs_s / 3
    )
