"""A built catalog beside the swarm's truth."""

import numpy as np
import pandas as pd

from mtzrf.catalog.synthetic.swarm import START, WELL_RECORDED, Swarm
from mtzrf.catalog.tables import Floats
from mtzrf.earth.geodesy import RADIUS_KM

_SAME_EVENT_S = 1.0  # a quarter of the least time between two true events


def matched(swarm: Swarm, events: pd.DataFrame) -> pd.DataFrame:
    """The true events that were found, each with the columns of the nearest in time, ending in ``_found``."""
    found = events.assign(after_s=_after_s(events)).sort_values("after_s").add_suffix("_found")
    truth = swarm.events.assign(after_s=_after_s(swarm.events))
    keys = {"left_on": "after_s", "right_on": "after_s_found"}
    pairs = pd.merge_asof(truth, found, **keys, tolerance=_SAME_EVENT_S, direction="nearest")
    return pairs.dropna(subset="after_s_found")


def errors_km(pairs: pd.DataFrame) -> Floats:
    """East, north and down, as columns."""
    north, east, down = (
        pairs[f"{name}_found"] - pairs[name] for name in ("latitude", "longitude", "depth_km")
    )
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(pairs["latitude"]))
    return np.column_stack([RADIUS_KM * np.radians(east), RADIUS_KM * np.radians(north), down])


def relative_errors_km(pairs: pd.DataFrame) -> Floats:
    """Of each relocated event: how far it lies from its true place within its cluster."""
    pairs = pairs.dropna(subset="cluster_found")
    errors = pd.DataFrame(errors_km(pairs), index=pairs.index)
    return np.linalg.norm(errors - errors.groupby(pairs["cluster_found"]).transform("median"), axis=1)


def fault_found(pairs: pd.DataFrame, faults: pd.DataFrame, name: str) -> pd.Series | None:
    """The largest accepted strand of the cluster that holds most of a true fault's events."""
    clusters = pairs.loc[pairs["fault"] == name, "cluster_found"].mode()
    rows = faults[faults["cluster"].isin(clusters) & faults["accepted"]]
    return rows.iloc[0] if len(rows) else None


def truth_table(swarm: Swarm, events: pd.DataFrame, faults: pd.DataFrame) -> pd.DataFrame:
    """Text in the columns ``quantity``, ``truth`` and ``found``."""
    pairs = matched(swarm, events)
    true_large, large = (np.sum(table["magnitude"] >= WELL_RECORDED) for table in (swarm.events, pairs))
    rows = [
        (f"Events of ML {WELL_RECORDED} or more", f"{true_large}", f"{large}"),
        (
            "Smaller events, most of them in the noise",
            f"{len(swarm.events) - true_large}",
            f"{len(pairs) - large}",
        ),
        ("Events that did not happen", "0", f"{len(events) - len(pairs)}"),
        ("Largest ML", f"{swarm.events['magnitude'].max():.2f}", _text(events["magnitude"].max(), "{:.2f}")),
    ]
    misses = {
        "ML": (np.abs(pairs["magnitude_found"] - pairs["magnitude"]), "{:.2f}"),
        "hypocentre": (1000 * np.linalg.norm(errors_km(pairs), axis=1), "{:.0f} m"),
        "place within a cluster": (1000 * relative_errors_km(pairs), "{:.0f} m"),
    }
    rows += [
        (f"Median error of {what}", "", _text(pd.Series(x).median(), form))
        for what, (x, form) in misses.items()
    ]
    for fault in swarm.faults.itertuples():
        row = fault_found(pairs, faults, fault.fault)
        for angle, true_deg in (("strike", fault.strike_deg % 180), ("dip", fault.dip_deg)):
            value, sd = (np.nan, np.nan) if row is None else row[[f"{angle}_deg", f"{angle}_deg_sd"]]
            found = _text(value, f"{{:.1f}} +- {sd:.1f}")
            rows.append((f"{angle.title()} of fault {fault.fault} (degrees)", f"{true_deg:.1f}", found))
    return pd.DataFrame(rows, columns=["quantity", "truth", "found"])


def _after_s(events: pd.DataFrame) -> pd.Series:
    return (events["time"] - START).dt.total_seconds()


def _text(value: float, form: str) -> str:
    return "none" if pd.isna(value) else form.format(value)
