"""The strikes of clusters."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mtzrf.catalog.relocation.faults import fault_strikes, with_clusters
from mtzrf.catalog.steps.step import Call, Figures, Result, step


def faults(events: Any, *, seed: int = 0, **settings: Any) -> pd.DataFrame:
    """The strike of each cluster, from 0 to 180 degrees east of north, the largest cluster first.

    The columns are ``cluster, n_events, strike_deg, strike_deg_sd, accepted, reason``, the centre's ``latitude,
    longitude, depth_km``, ``length_km``, ``variance_ratio``, and ``strand_strike_deg`` where most of the events line
    up at another strike. The keywords are the settings of `[faults]`.
    """
    return run.from_python("faults", events, seed=seed, **settings)


@step("read", "faults")
def run(call: Call, events: Any) -> Result[pd.DataFrame]:
    settings = call.settings.faults
    events = with_clusters(call.events(events, "latitude", "longitude"), settings)
    found = fault_strikes(events, settings, call.work.seed)
    return Result(found, {"faults.csv": found}, _figures(events, found), _lines(found, settings.min_events))


def _figures(events: pd.DataFrame, found: pd.DataFrame) -> Figures:
    from mtzrf.catalog.figures.relocation import faults_figure

    yield "faults.png", lambda: faults_figure(events, found)


def _lines(found: pd.DataFrame, min_events: int) -> Iterator[str]:
    accepted, large = found[found["accepted"]], (found["n_events"] >= min_events).sum()
    yield f"Strikes are accepted for {len(accepted):,} of {large:,} clusters of {min_events} events or more."
    for fault in accepted.head(3).itertuples():
        yield (
            f"Cluster {fault.cluster}, of {fault.n_events:,} events, strikes "
            f"{fault.strike_deg:.1f} ± {fault.strike_deg_sd:.1f}°."
        )
