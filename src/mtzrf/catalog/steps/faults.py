"""The strikes and dips of clusters."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mtzrf.catalog.relocation.faults import Faults, fit_faults, with_clusters
from mtzrf.catalog.steps.step import Call, Figures, Result, count, step, tables_of


def faults(events: Any, *, seed: int = 0, **settings: Any) -> pd.DataFrame:
    """The plane of each strand of each cluster, the largest first. A strike is from 0 to 180 degrees east of north.

    The columns are ``cluster, strand, n_events, strike_deg, dip_deg``, each angle's ``_sd``, ``dip_direction_deg,
    accepted, reason``, the centre's ``latitude, longitude, depth_km``, ``length_km, width_km, thickness_km`` and
    ``variance_ratio``. A dip that the events do not fix is NaN. The keywords are the settings of `[faults]`.
    """
    return run.from_python("faults", events, seed=seed, **settings).faults


@step("read", "faults")
def run(call: Call, events: Any) -> Result[Faults]:
    settings = call.settings.faults
    events = with_clusters(call.events(events, "latitude", "longitude"), settings)
    found = fit_faults(events, settings, call.work.seed)
    files = tables_of(found, "faults", "strands")
    return Result(found, files, _figures(found), _lines(found, settings.min_events))


def _figures(found: Faults) -> Figures:
    from mtzrf.catalog.figures.relocation import faults_figure

    yield "faults.png", lambda: faults_figure(found.events, found.faults)


def _lines(found: Faults, min_events: int) -> Iterator[str]:
    strands, events = found
    accepted, large = strands[strands["accepted"]], (strands["n_events"] >= min_events).sum()
    yield f"Strikes are accepted for {len(accepted):,} of {count(large, 'strand')} of {min_events} events or more."
    if strays := len(events) - events["strand"].count():
        yield f"Events on no strand: {strays:,} of {len(events):,}."
    for fault in accepted.head(3).itertuples():
        dip = (
            f" and dips {fault.dip_deg:.1f} ± {fault.dip_deg_sd:.1f}° towards {fault.dip_direction_deg:.0f}°"
        )
        yield (
            f"Cluster {fault.cluster}, strand {fault.strand}, of {fault.n_events:,} events, strikes "
            f"{fault.strike_deg:.1f} ± {fault.strike_deg_sd:.1f}°{dip * pd.notna(fault.dip_deg)}."
        )
